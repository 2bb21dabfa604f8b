"""A network over a horizon. `analysis` is the way in, and `solving` the numerical method behind it."""
