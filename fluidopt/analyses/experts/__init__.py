"""The capacity of an expert system. `analysis` is the way in."""
