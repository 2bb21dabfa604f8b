"""From a Pyomo model to a matrix. Only these modules of the core import Pyomo."""

from fluidopt.lp import pyomo_start  # noqa: F401
