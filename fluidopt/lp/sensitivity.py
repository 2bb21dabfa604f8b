"""Which prices are optimal, and for how long they hold.

A *limit* is an entry whose bound the user may move: usually a row that holds a capacity. Its price is the
gain per unit by which it is relaxed (raised, for an equality). The optimal duals form a polyhedron, and the
least and greatest price on it are the two one-sided derivatives of the optimum. Each derivative is itself an
LP: the cheapest direction from the optimal point that respects the bounds it sits on.
"""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import CLEAN, TIE, TOLERANCE, TURNS_ON_ROUNDING
from fluidopt.lp.program import Infeasible, Matrix, Program, Solution
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats, Ints, Sparse
from fluidopt.text.progress import report


class Sensitivity:
    """`vertex` is an optimal solution with its basis; `reported` fixes the duals to report."""

    def __init__(
        self, solver: Solver, program: Program, vertex: Solution, limits: Ints, reported: Solution | None = None
    ) -> None:
        self._solver, self.program, self._vertex, self.limits = solver, program, vertex, limits
        self._reported, self._extremes = reported, dict[tuple[int, float], Solution | Infeasible]()
        lower, upper = program.lower[limits], program.upper[limits]
        self._equality = lower == upper
        downward = np.isfinite(lower) & (np.isinf(upper) | vertex.at_lower[limits]) & ~self._equality
        self.side: Floats = np.where(downward, -1.0, 1.0)
        self.bounds: Floats = np.where(downward, lower, upper)
        self.tight = np.where(downward, vertex.at_lower[limits], vertex.at_upper[limits])
        assert vertex.basis is not None
        self._basis = vertex.basis
        self._degenerate = np.flatnonzero((vertex.at_lower | vertex.at_upper)[self._basis])

    @property
    def is_unique(self) -> bool:
        """True when the basis alone shows that there is one optimal dual."""
        return not len(self._degenerate)

    @cached_property
    def solution(self) -> Solution:
        """The optimal dual that puts the least worth on the limits, whichever vertex the solver found."""
        if self._reported is not None:
            return self._reported
        direction = self.canonical_direction()
        if self.is_unique or not direction.any():
            return self._vertex
        outcome = self.derivative(direction)
        if not isinstance(outcome, Solution):
            return self._vertex
        vertex = self._vertex
        # These duals price only bounds that the vertex is on, so they are optimal for it.
        check = replace(vertex.check, dual_residual=outcome.check.dual_residual)
        return replace(vertex, duals=outcome.duals, check=check, basis=outcome.basis)

    @property
    def prices(self) -> Floats:
        return self.prices_in(self.solution)

    def prices_in(self, solution: Solution) -> Floats:
        prices: Floats = -self.side * solution.duals[self.limits] + 0.0
        return prices

    def canonical_direction(self) -> Floats:
        """Relax each limit in proportion to its size. Powers of e break ties: no rational data cancel them."""
        count = len(self.limits)
        size = np.where(self.bounds != 0, np.abs(self.bounds), self._solver.units(self.program)[self.limits])
        weights = np.exp(-np.arange(count) / max(count, 1))
        return np.where(self.tight & ~self._equality, size, 0.0) * weights

    def derivative(self, relaxation: Floats) -> Solution | Infeasible:
        """The LP for relaxing the limits by these amounts; its duals are optimal for the program too."""
        lower = np.where(self._vertex.at_lower, 0.0, -np.inf)
        upper = np.where(self._vertex.at_upper, 0.0, np.inf)
        upper[self.limits] += np.where(self.side > 0, relaxation, 0.0)
        lower[self.limits] += np.where(self._equality, relaxation, np.where(self.side < 0, -relaxation, 0.0))
        outcome = self._solver.solve(replace(self.program, lower=lower, upper=upper, constant=0.0), quick=True)
        if not isinstance(outcome, Solution | Infeasible):
            raise UndecidedError("the price ranges could not be certified; solve without ranges")
        return outcome

    def extreme(self, limit: int, way: float) -> Solution | Infeasible:
        """Duals with the least price of one limit (`way` 1) or the greatest (-1); Infeasible if it has none."""
        if not self.tight[limit] or self._basis_survives(limit, way):
            return self._vertex
        return self._extremes.get((limit, way)) or self.derivative(way * (np.arange(len(self.limits)) == limit))

    def corners(self) -> list[Solution | Infeasible]:
        """The reported duals and those at the ends of each range. Columns that beat none of them change no range."""
        self._extremes = {(k, way): self.extreme(k, way) for k in range(len(self.limits)) for way in (1.0, -1.0)}
        ends = self._extremes.values()
        return list({end.duals[self.limits].tobytes(): end for end in (self.solution, *ends)}.values())

    def ranges(self) -> tuple[Floats, Floats]:
        """The least and the greatest optimal price of each limit."""
        prices = self.prices
        low, high = prices.copy(), prices.copy()
        for limit in () if self.is_unique else range(len(prices)):
            report(f"price range {limit + 1} of {len(prices)}")
            for way, ends in ((1.0, low), (-1.0, high)):
                if way > 0 and prices[limit] == 0 and not self._equality[limit]:
                    continue
                outcome = self.extreme(limit, way)
                ends[limit] = self.prices_in(outcome)[limit] if isinstance(outcome, Solution) else -way * np.inf
        low, high = snapped(low, prices), snapped(high, prices)
        if not ((low <= prices) & (prices <= high)).all():
            raise UndecidedError(TURNS_ON_ROUNDING)
        return low, high

    def spans(self) -> tuple[Floats, Floats]:
        """For each limit, the bounds between which its reported price stays optimal, all else fixed.

        That is the range of its level over the points that are complementary to the reported duals.
        """
        duals = self.solution.duals
        lower = np.where(duals < 0, self.program.upper, self.program.lower)
        upper = np.where(duals > 0, self.program.lower, self.program.upper)
        movable = lower < upper
        movable[self._basis] = False
        by_ratio = not movable.any() and self._factors is not None
        face = cache(lambda: _Face(self.program, lower, upper, self.limits))
        ends = np.empty((2, len(self.limits)))
        for limit, entry in enumerate(self.limits.tolist()):
            report(f"price span {limit + 1} of {len(self.limits)}")
            for row, way in enumerate((-1.0, 1.0)):
                side, free = self.side[limit], self._equality[limit]
                if (np.isinf(self.bounds[limit]) and way > 0) or (not (free or duals[entry]) and way == side):
                    ends[row, limit] = way * np.inf
                    continue
                own = (
                    -np.inf if free or side < 0 else self.program.lower[entry],
                    np.inf if free or side > 0 else self.program.upper[entry],
                )
                level = self._ratio_test(entry, lower, upper, way) if by_ratio else None
                if level is None:
                    level = face().reach(entry, own, way)
                ends[row, limit] = min(max(level, own[0]), own[1])
        # Where rows are tied by rounding, an end may fall just on the wrong side of the bound that it must hold.
        with np.errstate(invalid="ignore"):
            past = (ends - self.bounds) * [[1.0], [-1.0]]
        noise = TIE * np.abs(self._vertex.levels / self._units).max(initial=0.0) * self._units[self.limits]
        ends = np.where((past > 0) & (past <= noise), self.bounds, ends)
        return snapped(ends[0], self.bounds), snapped(ends[1], self.bounds)

    @cached_property
    def _basic_columns(self) -> Sparse:
        return self.program.matrix.of_entries(self._basis)

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        try:
            return splu(self._basic_columns) if len(self._basis) else None
        except RuntimeError:
            return None

    def _response(self, entry: int) -> Floats:
        """How the basic levels move when a nonbasic entry rises by one."""
        full = self.program.matrix.with_slacks
        column = np.zeros(full.shape[0])
        inside = slice(full.indptr[entry], full.indptr[entry + 1])
        column[full.indices[inside]] = -full.data[inside]
        response: Floats = self._factors.solve(column)
        # One step of refinement makes the small moves as accurate as the large.
        response += self._factors.solve(column - self._basic_columns @ response)
        return response

    def _basis_survives(self, limit: int, way: float) -> bool:
        entry = int(self.limits[limit])
        if self.is_unique:
            return True
        if self._factors is None or entry in self._basis:
            return False
        moves = way * self.side[limit] * self._response(entry)[self._degenerate]
        stuck = self._basis[self._degenerate]
        return not ((moves < 0) & self._vertex.at_lower[stuck] | (moves > 0) & self._vertex.at_upper[stuck]).any()

    def _ratio_test(self, entry: int, lower: Floats, upper: Floats, way: float) -> float | None:
        """How far the entry goes with this basis; None where that says nothing, or floats lose the answer."""
        levels, basis, own = self._vertex.levels, self._basis, float(self._vertex.levels[entry])
        if entry in basis:
            return None if lower[entry] == upper[entry] else own
        moves = way * self._response(entry)
        scaled = np.abs(moves) / self._units[basis]
        moving = scaled > _ROUNDING * scaled.max(initial=0.0)
        room = np.where(moves > 0, upper[basis], lower[basis]) - levels[basis]
        steps = room[moving] / moves[moving]
        if not np.isfinite(steps).any():
            return way * np.inf
        first = np.flatnonzero(moving)[steps.argmin()]
        end = own + way * max(float(steps.min()), 0.0)
        error = CLEAN * (abs(own) + abs(levels[basis[first]] / moves[first]))
        if abs(end) <= error <= _ROUNDING * abs(own):
            return 0.0
        return end if error <= TOLERANCE * abs(end) else None

    @cached_property
    def _units(self) -> Floats:
        return self._solver.units(self.program)


_ROUNDING = 1e-13


class _Face:
    """The points that are complementary to some duals, without the columns that they hold at zero."""

    def __init__(self, program: Program, lower: Floats, upper: Floats, limits: Ints) -> None:
        n = program.columns
        keep = (lower != 0) | (upper != 0)
        keep[n:] = keep[limits] = True
        self._position = np.cumsum(keep) - 1
        whole = program.matrix
        self._matrix = Matrix(whole.entries[:, keep[:n]], whole.meanings, int(whole.lengths[0].max(initial=0)))
        self._lower, self._upper = lower[keep], upper[keep]
        self._solver = Solver(self._matrix)
        sizes = np.abs(np.append(lower, upper))
        self._least = float(sizes.min(initial=np.inf, where=sizes > 0))

    def reach(self, entry: int, bounds: tuple[float, float], way: float) -> float:
        """How far the level of an entry goes up (`way` 1) or down (-1) when it has only these bounds."""
        entry, n = int(self._position[entry]), self._matrix.columns
        lower, upper = self._lower.copy(), self._upper.copy()
        lower[entry], upper[entry] = bounds
        pick = np.zeros(len(lower))
        pick[entry] = -way
        cost = pick[:n] + self._matrix.transposed @ pick[n:]
        program = Program(self._matrix, cost, lower, upper)
        outcome = self._solver.solve(program, quick=True)
        if isinstance(outcome, Solution) and outcome.check.error > TOLERANCE * max(abs(outcome.value), self._least):
            outcome = self._solver.solve(program)
        if isinstance(outcome, Infeasible):
            raise UndecidedError("the span of a price could not be certified; solve without ranges")
        return float(outcome.levels[entry]) if isinstance(outcome, Solution) else way * np.inf


def snapped(values: Floats, references: Floats) -> Floats:
    """The values, with those that agree with their reference to the tolerance made equal to it."""
    return np.where(np.isclose(values, references, rtol=TOLERANCE, atol=0.0), references, values)
