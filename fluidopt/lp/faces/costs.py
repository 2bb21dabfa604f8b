"""Whether pivots pay: they take a tiny share of a solver's time, but first their kernel must be compiled or loaded.

Times are estimated from sizes, and never measured, so that the same command takes the same road.
"""

from typing import cast

from fluidopt.lp.faces.search import search
from fluidopt.lp.program import Matrix
from fluidopt.numerics.jit import Kernel

# Fewer ends than this take the solver no longer than it takes to set up a face.
_MANY_ENDS = 24
# A warm solve, as measured on Netlib; and a ratio test, as a share of that.
_SECONDS_PER_SOLVE, _SECONDS_PER_TERM, _RATIO_TEST = 2e-3, 1e-6, 0.03
# Up to this many limits, ratio tests are quicker than pivots.
_FEW_LIMITS = 150
# The kernel takes this many times as long to compile as those of most analyses.
_COMPILING = 3.0

_KERNEL = cast(Kernel, search)


def are_pivots_ready() -> bool:
    return _KERNEL.is_loaded


def beats_solver(matrix: Matrix, ends: int) -> bool:
    return ends >= _MANY_ENDS and _KERNEL.pays(_solving(matrix, ends), _COMPILING)


def beats_ratios(matrix: Matrix, limits: int) -> bool:
    return limits > _FEW_LIMITS and _KERNEL.pays(_RATIO_TEST * _solving(matrix, 2 * limits), _COMPILING)


def _solving(matrix: Matrix, ends: int) -> float:
    return ends * (_SECONDS_PER_SOLVE + _SECONDS_PER_TERM * int(matrix.entries.nnz))
