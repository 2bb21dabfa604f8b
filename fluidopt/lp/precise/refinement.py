"""Iterative refinement of a basis (Gleixner, Steffy and Wolter, 2016).

When a model mixes very different sizes, the solver's tolerances hide its small parts. Shift the program to the
present vertex, magnify what is still wrong, and let the solver pivot on from there.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from fluidopt.lp.certificate import TOLERANCE
from fluidopt.lp.highs import Highs
from fluidopt.lp.precise.basis import LEAK, Precise, TooHardError
from fluidopt.lp.program import Basis, Matrix, Program
from fluidopt.numerics.arrays import Floats

# Each gains about nine digits.
_MOST_ROUNDS = 36
# The shares of its rounding by which a row that is not basic may give way, tried in turn.
_LEEWAYS = (0.0, 1 / 32, 1 / 4, 1.0)
# After magnifying, a bound this far off cannot matter, and a cost this large pins its entry anyway.
_FAR = 1e12
_MOST_ZOOM_BITS = 500


def refined(
    program: Program, basis: Basis, unit: Floats, dual_unit: Floats, scaled: Matrix, options: Mapping[str, object]
) -> Iterator[Precise]:
    """Ever better vertices, until one is optimal or HiGHS finds no correction. The units are by entry."""
    highs, leak = None, LEAK
    for _ in range(_MOST_ROUNDS):
        try:
            vertex = Precise(program, basis, unit, leak)
            if leak and vertex.is_optimal and vertex.check.worst > TOLERANCE:
                # What was cleared as having leaked in is real, as the far tail of a queue's length is.
                leak = 0.0
                vertex = Precise(program, basis, unit, leak)
        except TooHardError:
            return
        yield vertex
        if vertex.is_optimal:
            return
        highs = highs or Highs(scaled.with_slacks, options)
        better = _corrected(vertex, highs, unit, dual_unit)
        if better is None or _same(better, basis):
            return
        basis = better


def _same(one: Basis, other: Basis) -> bool:
    flipped = np.delete(one.at_upper != other.at_upper, one.basic)
    return bool(np.isin(one.basic, other.basic).all() and not flipped.any())


def _corrected(vertex: Precise, highs: Highs, unit: Floats, dual_unit: Floats) -> Basis | None:
    """`highs` holds the slack form, in which every entry is a column and every row is equal to 0."""
    entries, rows = len(unit), vertex.program.matrix.rows
    zoom = _zoom(vertex.outside / unit) / unit
    cost = np.clip(vertex.duals / dual_unit * _zoom(vertex.gains / dual_unit), -_FAR, _FAR)
    # Magnified, the rounding in equations that should agree is a contradiction, unless the rows may absorb it.
    rounding = np.append(np.zeros(entries - rows), vertex.row_rounding)
    for leeway in _LEEWAYS if rounding.any() else _LEEWAYS[:1]:
        give = leeway * rounding
        give[vertex.basis.basic] = rounding[vertex.basis.basic]
        lower = -(vertex.above + give) * zoom
        upper = (vertex.below + give) * zoom
        lower[lower < -_FAR] = -np.inf
        upper[upper > _FAR] = np.inf
        data = cost, np.append(lower, np.zeros(rows)), np.append(upper, np.zeros(rows))
        highs.start_from(vertex.basis.basic, *data)
        if step := highs.solve(*data):
            # HiGHS's own slack of a row stands for ours.
            basic = np.where(step.basis >= entries, step.basis - rows, step.basis)
            return Basis(basic, upper - step.x < step.x - lower)
    return None


def _zoom(violations: Floats) -> float:
    """The power of two that brings the worst violation near 1."""
    worst = float(violations.max(initial=0.0))
    if not worst > 0:
        return 1.0
    bits = -np.ceil(np.log2(worst))
    return float(np.exp2(np.clip(bits, -_MOST_ZOOM_BITS, _MOST_ZOOM_BITS)))
