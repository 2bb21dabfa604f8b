"""From a Pyomo model to a matrix. Only these modules of the core import Pyomo."""
