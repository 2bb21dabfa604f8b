"""Closed forms in one parameter, and exact answers at one point."""
