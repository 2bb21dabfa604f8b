"""Pyomo models, one file per kind of system. They define what every method must compute."""

from fluidopt.lp import pyomo_start  # noqa: F401
