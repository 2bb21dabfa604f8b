"""Weiss's (2008) simplex method, for one period without abandonment or staffing. It is exact unless there are ties.

An optimal plan is a sequence of bases of the `rates_program`, each one pivot from the last. Every variable has a
*state*: a slope has its level, which runs forward from time 0, and a control its reduced cost, which runs backward
from the horizon. The variable that leaves at an edge has the state 0 there, and these equations fix the durations.

The horizon grows from 0. Durations and states move linearly with it, until one would turn negative. At such a
*collision* the bases that shrank to nothing go, and others may come. If one is not enough, they are found by the same
method, on a small problem that magnifies that instant.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fluidopt.analyses.control.rates_program import Basis, RatesProgram, Stuck
from fluidopt.numerics.arrays import Floats, Ints, Mask

# Intervals vanish together if they do so within this share of the way. The next is tried if that makes no sense.
_TOGETHER = (1e-10, 1e-13, 1e-8)
_STILL = 1e-14
# What rounding may leave of a duration or a state that is 0.
_NOISE = 1e-15
_DEEPEST = 60
# After so many collisions in a row with no progress the next tolerance comes first, and then the method gives up.
_TRIES_IN_PLACE, _MOST_IN_PLACE = 10, 60


class Boundary(NamedTuple):
    """Each has a last axis of two: its value where the way starts, and its change from there to the end."""

    states: Floats  # by variable: a level at time 0, or a reduced cost at the horizon
    horizon: Floats


class Sequence:
    """The optimal bases, as the boundary moves along its way from 0 to 1.

    The states of the `settled` variables are taken to be positive throughout. `pulse` is called at every collision.
    """

    def __init__(
        self,
        program: RatesProgram,
        first: Basis,
        boundary: Boundary,
        settled: Mask,
        pulse: Callable[[], None],
        depth: int = 0,
    ) -> None:
        self._program = program
        self._boundary = boundary
        self._settled = settled
        self._pulse = pulse
        self._depth = depth
        self._is_slope = program.is_slope
        self._is_held = settled | (boundary.states != 0).any(axis=1)
        self.bases = [first]
        self.leavers: list[int] = []
        self._drifts = self._drifts_of([first])
        self.way = 0.0

    def follow(self, is_done: Callable[[list[Basis]], bool] = lambda _: False) -> None:
        """Go to the end of the way, or until the bases are as wanted."""
        in_place = 0
        while not is_done(self.bases):
            durations = self._lines()
            variables, edges = self._troughs()
            states = self._boundary.states[variables] + self._sums(variables, edges) @ durations
            interval, vanishing = _first_zero(durations)
            trough, touching = _first_zero(states)
            way = min(vanishing, touching)
            if way >= 1:
                self.way = 1.0
                return
            in_place = in_place + 1 if way <= self.way * (1 + _STILL) else 0
            if in_place > _MOST_IN_PLACE:
                raise Stuck
            self.way = max(self.way, way)
            self._pulse()
            tolerances = np.roll(_TOGETHER, -(in_place // _TRIES_IN_PLACE)).tolist() if in_place else _TOGETHER
            if vanishing <= way + tolerances[0] * abs(way):
                self._remove(interval, vanishing, durations, tolerances)
            else:
                self._touch(int(variables[trough]), int(edges[trough]))

    def durations(self) -> Floats:
        """As far along the way as it has come."""
        lines = self._lines()
        return lines[:, 0] + self.way * lines[:, 1]

    def _drifts_of(self, bases: list[Basis]) -> Floats:
        """Variable x basis: how fast each state changes, in its own direction of time."""
        return np.array([basis.numbers * (basis.is_basic == self._is_slope) for basis in bases]).T

    def _sums(self, variables: Ints, edges: Ints) -> Floats:
        return state_sums(self._drifts, self._is_slope, variables, edges)

    def _lines(self) -> Floats:
        """Interval x 2: each duration where the way starts, and its change to the end."""
        count = len(self.bases)
        leavers = np.array([*self.leavers, 0])
        equations = self._sums(leavers, np.arange(1, count + 1))
        targets = -self._boundary.states[leavers]
        equations[-1] = 1.0
        targets[-1] = self._boundary.horizon
        factors, order, fault = lapack.dgetrf(equations.T, overwrite_a=True)
        if fault:
            raise Stuck
        durations: Floats = lapack.dgetrs(factors, order, targets, trans=1)[0]
        return durations

    def _troughs(self) -> tuple[Ints, Ints]:
        """The variables and edges at which a state has a local minimum."""
        count, slopes = len(self.bases), int(self._is_slope.sum())
        falls = np.zeros((len(self._drifts), count + 2), dtype=bool)
        np.less(self._drifts, -_STILL, out=falls[:, 1:-1])
        is_trough = np.vstack([falls[:slopes, :-1] > falls[:slopes, 1:], falls[slopes:, 1:] > falls[slopes:, :-1]])
        is_trough[self._settled] = False
        is_trough[self.leavers, np.arange(1, count)] = False
        return np.divmod(is_trough.ravel().nonzero()[0], count + 1)

    def _remove(self, first: int, way: float, durations: Floats, tolerances: Iterable[float]) -> None:
        """This interval has shrunk to nothing, and perhaps its neighbours with it."""
        count = len(self.bases)
        lengths = durations[:, 0] + way * durations[:, 1]
        for tolerance in tolerances:
            is_gone = lengths <= -tolerance * abs(way) * durations[:, 1] + _NOISE * lengths.sum()
            start, stop = first, first + 1
            while start > 0 and is_gone[start - 1]:
                start -= 1
            while stop < count and is_gone[stop]:
                stop += 1
            if stop - start == count:
                continue
            leavers = self.bases[start - 1].leaving(self.bases[stop]) if start > 0 and stop < count else None
            if leavers is None or len(leavers) == 1:
                self._replace(start, stop, [])
                return
            if len(leavers) == 2:
                early, late = self._in_new_order(leavers, start, stop, durations[:, 1])
                self.bridge(start, stop, early, late)
                return
        raise Stuck

    def _in_new_order(self, leavers: Ints, start: int, stop: int, growth: Floats) -> list[int]:
        """Two states reach 0 at the same time, and from now on one does so sooner."""
        is_slope = self._is_slope[leavers]
        edges = np.where(is_slope, start, stop)
        states = self._boundary.states[leavers, 1] + self._sums(leavers, edges) @ growth
        drifts = self._drifts[leavers, np.where(is_slope, start - 1, stop)]
        delays = np.cumsum(growth)[edges - 1] + np.where(is_slope, -states, states) / drifts
        ordered: list[int] = leavers[np.argsort(delays)].tolist()
        return ordered

    def _touch(self, variable: int, edge: int) -> None:
        """A state has come down to 0 at this edge."""
        leaver = self.leavers[edge - 1] if 0 < edge < len(self.bases) else None
        if self._is_slope[variable]:
            self.bridge(edge, edge, variable, leaver)
        else:
            self.bridge(edge, edge, leaver, variable)

    def bridge(self, start: int, stop: int, early: int | None, late: int | None) -> None:
        """Put new bases in place of those from `start` to `stop`. Across them `early` leaves, and then `late`."""
        before = self.bases[start - 1] if start > 0 else None
        after = self.bases[stop] if stop < len(self.bases) else None
        free = self._is_slope & (before.is_basic if before else self._is_held)
        barred = ~self._is_slope & (~after.is_basic if after else self._is_held)
        if early is not None:
            free[early] = False
        if late is not None:
            barred[late] = False
        if after:
            middle = self._program.by_primal(after, free, barred)
        else:
            middle = self._program.by_dual(self.bases[-1], free, barred)
        distances = [len(side.leaving(middle)) for side in (before, after) if side]
        if set(distances) == {1}:
            self._replace(start, stop, [middle])
        elif distances != [0]:
            self._replace(start, stop, self._magnified(before, middle, after, early, late, free | barred))

    def _magnified(
        self, before: Basis | None, middle: Basis, after: Basis | None, early: int | None, late: int | None, held: Mask
    ) -> list[Basis]:
        """The bases between two others, or between one and an end of the horizon.

        On a horizon of 1, only `early` and `late` have boundary states. These start where `middle` alone is optimal,
        and move to where both would reach 0 at one instant. Shortly before that, the outer bases have appeared.
        """
        if self._depth >= _DEEPEST:
            raise Stuck
        states, settled = np.zeros((len(held), 2)), held.copy()
        for variable in (early, late):
            if variable is None:
                continue
            outer = before if self._is_slope[variable] else after
            drift = abs(outer.numbers[variable]) if outer else 0.0
            initial = 2 * max(abs(middle.numbers[variable]), drift) if held[variable] else 0.0
            states[variable] = initial, (drift / 2 if before and after else drift) - initial
            settled[variable] = False
        boundary = Boundary(states, np.array([1.0, 0.0]))
        inner = Sequence(self._program, middle, boundary, settled, self._pulse, self._depth + 1)
        # A state that starts at 0 collides at once.
        if early is not None and not held[early]:
            inner.bridge(0, 0, None, early)
        if late is not None and not held[late]:
            inner.bridge(len(inner.bases), len(inner.bases), late, None)

        def has_both(bases: list[Basis]) -> bool:
            return not any(len(side.leaving(end)) for side, end in ((before, bases[0]), (after, bases[-1])) if side)

        inner.follow(has_both)
        if not has_both(inner.bases):
            raise Stuck
        return inner.bases[bool(before) : len(inner.bases) - bool(after)]

    def _replace(self, start: int, stop: int, new: list[Basis]) -> None:
        around = self.bases[max(start - 1, 0) : start] + new + self.bases[stop : stop + 1]
        leavers = [one.leaving(later) for one, later in pairwise(around)]
        if any(len(leaver) != 1 for leaver in leavers):
            raise Stuck
        self.leavers[max(start - 1, 0) : stop] = [int(leaver[0]) for leaver in leavers]
        self.bases[start:stop] = new
        parts = [self._drifts[:, :start], *([self._drifts_of(new)] if new else []), self._drifts[:, stop:]]
        self._drifts = np.concatenate(parts, axis=1)


def state_sums(drifts: Floats, is_slope: Mask, variables: Ints, edges: Ints) -> Floats:
    """For each variable, the row that takes the durations to its state's change from the boundary to its edge."""
    is_before = np.arange(drifts.shape[1]) < edges[:, None]
    rows: Floats = drifts[variables] * (is_before == is_slope[variables, None])
    return rows


def _first_zero(lines: Floats) -> tuple[int, float]:
    """Which of these first reaches 0 from above, and where on the way.

    Rounding blurs the zero of a flat line, so the steepest is taken of those that may be first (Harris, 1973).
    """
    falling = (lines[:, 1] < -_STILL).nonzero()[0]
    if not len(falling):
        return -1, np.inf
    heights, falls = lines[falling, 0], -lines[falling, 1]
    zeros = heights / falls
    first = int(np.where(zeros <= ((heights + _NOISE) / falls).min(), falls, 0.0).argmax())
    return int(falling[first]), float(zeros[first])
