"""Figures of answers. `drawing.plot` is the way in."""
