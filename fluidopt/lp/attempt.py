"""One way of solving a program.

HiGHS only proposes a basis. It is then judged in doubled precision and corrected until it is optimal there, and
in fractions if that still leaves its value or a tie in doubt.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import (
    TOLERANCE,
    TURNS_ON_ROUNDING,
    is_accurate,
    plain_conflict,
    polish,
)
from fluidopt.lp.highs import Highs, Vertex
from fluidopt.lp.precise.basis import Precise
from fluidopt.lp.precise.refinement import refined
from fluidopt.lp.program import Basis, Matrix, Outcome, Program, Solution
from fluidopt.lp.scaling import Scaling
from fluidopt.numerics.arrays import Floats

# Up to this many matrix entries fractions are cheap, and decide whatever the haze could matter to.
_SMALL = 2_000
_MOST_HAZE_IF_SMALL, _MOST_HAZE = 1e-22, 1e-12


class Attempt:
    """One scaling of a matrix, loaded in HiGHS."""

    def __init__(self, matrix: Matrix, balance: bool, options: Mapping[str, object]) -> None:
        self.scaling = Scaling(matrix, balance)
        self.options = options
        # The last basis that it reached, optimal or not.
        self.basis: Basis | None = None

    @cached_property
    def highs(self) -> Highs:
        return Highs(self.scaling.entries, self.options)

    @cached_property
    def matrix(self) -> Matrix:
        return Matrix(self.scaling.entries)

    def units(self, program: Program) -> Floats:
        """A typical level for each entry."""
        unit = self.scaling.unit
        return unit * self.scaling.typical(program.lower / unit, program.upper / unit)

    def _propose(self, program: Program) -> tuple[Vertex | None, Floats, Floats]:
        """What HiGHS finds, and by entry the units of levels and of duals in which it worked."""
        n, unit = program.columns, self.units(program)
        dual_unit = self.scaling.typical(program.cost * unit[:n]) / unit
        if not 0 < dual_unit.min() <= dual_unit.max() < np.inf:
            return None, unit, dual_unit
        vertex = self.highs.solve(program.cost / dual_unit[:n], program.lower / unit, program.upper / unit)
        return vertex and Vertex(vertex.x * unit[:n], vertex.y * dual_unit[n:], vertex.basis), unit, dual_unit

    @np.errstate(all="ignore")
    def roughly(self, program: Program) -> Solution | None:
        n = program.columns
        vertex, unit, dual_unit = self._propose(program)
        if vertex is None:
            return None
        return polish(program, vertex.x, vertex.y, (unit[:n], dual_unit[n:]), vertex.basis, plain=False)

    @np.errstate(all="ignore")
    def solve(self, program: Program, quick: bool) -> Outcome | None:
        n = program.columns
        self.basis = None
        vertex, unit, dual_unit = self._propose(program)
        if vertex is None:
            weights = self.highs.conflict() if quick else None
            return None if weights is None else plain_conflict(program, weights / unit[n:])
        if quick and (plain := polish(program, vertex.x, vertex.y, (unit[:n], dual_unit[n:]), vertex.basis, True)):
            return plain
        return self._refine(program, _basis_of(program, vertex), unit, dual_unit, quick)

    @np.errstate(all="ignore")
    def insist(self, program: Program, quick: bool) -> Outcome | None:
        """For a program that has an optimum: go on from where HiGHS stops, even if it finds none."""
        vertex, unit, dual_unit = self._propose(program)
        start = None if vertex else self.highs.last_basis()
        return None if start is None else self._refine(program, start, unit, dual_unit, quick)

    def _refine(self, program: Program, start: Basis, unit: Floats, dual_unit: Floats, quick: bool) -> Outcome | None:
        self.basis = start
        floors: list[Precise] = []
        for precise in refined(program, start, unit, dual_unit, self.matrix, self.options):
            self.basis = precise.basis
            if precise.is_optimal:
                return _settled(precise, unit, quick, floors)
            if not precise.gains.any():
                floors.append(precise)
        return None


def _basis_of(program: Program, vertex: Vertex) -> Basis:
    levels = np.concatenate([vertex.x, program.matrix.entries @ vertex.x])
    at_upper = program.upper - levels < levels - program.lower
    # A row's dual shows its side even where its terms are too large for its level to.
    at_upper[program.columns :] = np.where(vertex.y == 0, at_upper[program.columns :], vertex.y < 0)
    return Basis(vertex.basis, at_upper)


def _settled(vertex: Precise, unit: Floats, quick: bool, floors: list[Precise]) -> Outcome | None:
    """The solution at a vertex that is optimal in doubled precision, or what fractions make of it.

    `floors` are earlier vertices whose duals were feasible, and so bound the minimum too.
    """
    program = vertex.program
    minimum, error = vertex.value()
    if error > TOLERANCE / 2 * abs(minimum) and vertex.level_play.any():
        # The duals of flows far below the rounding of the others can be vast, and overstate what that rounding does.
        error = min([error, *(abs(minimum - floor) + doubt for floor, doubt in map(Precise.value, floors))])
    value = program.sign * minimum + 0.0
    check = replace(vertex.check, primal_value=value, dual_value=value, error=error)
    solution = Solution(vertex.levels, vertex.duals, vertex.above == 0, vertex.below == 0, check, vertex.basis.basic)
    most_haze = _MOST_HAZE_IF_SMALL if program.matrix.entries.nnz <= _SMALL else _MOST_HAZE
    is_clear = check.worst <= TOLERANCE and vertex.haze() <= most_haze
    if is_clear and (quick or is_accurate(check)):
        return solution
    try:
        outcome = in_fractions(program, unit, vertex, quick)
        return expected(outcome) if vertex.has_ties else outcome
    except UndecidedError:
        if is_clear:
            return solution  # with honest bounds, which are too far apart for the status "optimal"
        raise


def in_fractions(program: Program, unit: Floats, start: Precise | Basis | None, quick: bool = False) -> Outcome:
    from fluidopt.lp.exact.settling import InFractions

    return InFractions(program, unit, quick).solve(start)


def expected(outcome: Outcome) -> Solution:
    """Where an optimum is known to exist, only a tie that was taken literally can give another outcome."""
    if not isinstance(outcome, Solution):
        raise UndecidedError(TURNS_ON_ROUNDING)
    return outcome
