"""The static planning problem. `analysis` is the way in."""
