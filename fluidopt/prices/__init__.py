"""Saved price tables, read with the standard library alone. `loading.load_prices` is the way in."""
