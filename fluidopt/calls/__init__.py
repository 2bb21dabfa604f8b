"""A `control` model from a log of calls."""
