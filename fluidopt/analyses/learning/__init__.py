"""Planning when a client's type must be learned. `analysis` is the way in."""
