"""The best utility of a matching system. `analysis` is the way in."""
