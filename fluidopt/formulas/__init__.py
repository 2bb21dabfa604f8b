"""Users' formulas: their grammar, and their values as numbers, as intervals and as rational functions."""
