"""Solving or simulating a model at many points. `sweeping.sweep` is the way in."""
