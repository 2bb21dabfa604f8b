"""Proven intervals for prices.

The least cost V is convex in capacity, and an optimal price is a slope of it. So with L a lower bound on V(b), and U
the cost of any plan that is feasible at another capacity, every optimal price lies between

    (L - U(b + d)) / d    and    (U(b - d) - L) / d.

The interval is narrow if V is smooth and those plans are good, and holds both slopes at a kink. A step d near the
square root of the gap balances the gap against V's curvature.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.control import grids, paths
from fluidopt.analyses.control.best import checked_plan
from fluidopt.analyses.control.by_simplex import Simplex
from fluidopt.analyses.control.grid_programs import MOST_NUMBERS, GridPrograms
from fluidopt.analyses.control.problem import Problem
from fluidopt.analyses.control.solution import Solution
from fluidopt.analyses.control.threads import one_thread
from fluidopt.numerics.arrays import EPSILON, Floats, Mask
from fluidopt.numerics.jit import now
from fluidopt.text.progress import report

# However fast the solve was, the ranges may take this long. Otherwise they may take this multiple of its time.
_LEAST_SECONDS, _TIMES_THE_SOLVE = 2.0, 1.5
# As shares of the capacity.
_LEAST_STEP, _MOST_STEP = 1e-6, 1e-2
# A whole step can go past where the optimal bases hold.
_PARTS_OF_A_STEP = (1.0, 0.25)
# In steps and relative to its time, how far an edge of the plan may have to move.
_MOVES = (1.0, 6.0)
# An end this near the reported price, relatively, and but for so many widths of the bounds, is not worth another plan.
_TIGHT, _WIDTHS = 2e-3, 4.0
# A float means a number at most this far away, relatively.
_MEANING = 8 * EPSILON


class _End(NamedTuple):
    """One end of one price's range."""

    place: tuple[int, int]  # the price's row and resource
    step: float  # the change in capacity: positive for the low end


@one_thread()
def price_ranges(
    problem: Problem, solution: Solution, seconds: float, by_period: bool = False
) -> tuple[Floats, Floats]:
    """The low and high ends by resource, or by period and resource. An end for which time runs out is 0 or infinite.

    This takes at most `seconds`, and no longer than two seconds or a little more than the solve did.
    """
    deadline = now() + min(seconds, max(_LEAST_SECONDS, _TIMES_THE_SOLVE * solution.seconds))
    spans = np.eye(problem.periods, dtype=bool) if by_period else np.ones((1, problem.periods), dtype=bool)
    prices = solution.period_prices if by_period else solution.prices[None]
    search = _Search(problem, solution, spans, prices)
    search.along_the_course(deadline)
    search.on_a_grid(deadline)
    low, high = np.minimum(search.low, prices), np.maximum(search.high, prices)
    return (low, high) if by_period else (low[0], high[0])


class _Search:
    """Each row of `prices` is for the periods that the same row of `spans` marks."""

    def __init__(self, problem: Problem, solution: Solution, spans: Mask, prices: Floats) -> None:
        self._problem = problem
        self._solution = solution
        self._spans = spans
        self._prices = prices
        self._width = solution.bounds[1] - solution.bounds[0]
        self._share = min(max(math.sqrt(solution.gap), _LEAST_STEP), _MOST_STEP)
        self._programs = GridPrograms(problem)
        plan = solution.plan
        busiest = paths.peak_use(problem, plan.times, plan.rates)
        spare = np.array([(problem.capacity[span] * (1 - _LEAST_STEP) - busiest[span]).min(axis=0) for span in spans])
        self.low = np.zeros(prices.shape)
        # The plan itself is feasible without the capacity that it leaves spare.
        self.high = np.divide(self._width * (1 + _MEANING), spare, out=np.full(prices.shape, np.inf), where=spare > 0)
        self._ends = self._ends_to_seek(spare)

    def along_the_course(self, deadline: float) -> None:
        course = self._solution.course
        for part in _PARTS_OF_A_STEP:
            ends = [end._replace(step=part * end.step) for end in self._ends if self._is_loose(end)]
            if course is None or not ends:
                return
            capacities = np.vstack([self._moved([end]).capacity for end in ends])
            for end, plan in zip(ends, Simplex(self._problem).plans(course, capacities, deadline), strict=False):
                self._narrow([end], *plan)

    def on_a_grid(self, deadline: float) -> None:
        times = grids.with_room_to_move(self._problem, self._solution.plan, [move * self._share for move in _MOVES])
        if self._programs.numbers(len(times)) > MOST_NUMBERS:
            return
        # One plan with less of everything that has no price serves for all of those.
        unpriced = [end for end in self._ends if self._prices[end.place] * abs(end.step) <= self._width]
        groups = [unpriced, *([end] for end in self._ends)] if len(unpriced) > 1 else [[end] for end in self._ends]
        for done, group in enumerate(groups):
            if now() > deadline:
                return
            if any(map(self._is_loose, group)):
                report("finding the ranges of prices", done / len(groups))
                rates = GridPrograms(self._moved(group)).best_rates(times, self._share**2 / 10, deadline)
                if rates is not None:
                    self._narrow(group, times, rates)

    def _ends_to_seek(self, spare: Floats) -> list[_End]:
        """Those that a new plan may narrow, the weightiest prices first."""
        ends = []
        for (row, resource), price in np.ndenumerate(self._prices):
            capacity = self._problem.capacity[self._spans[row], resource]
            limited = capacity[(capacity > 0) & (capacity < np.inf)]
            step = self._share * float(limited.min() if len(limited) else self._programs.usual_rates[1][resource])
            if price * step > self._width:
                ends.append(_End((row, resource), step))
            if spare[row, resource] < step and capacity.all():
                ends.append(_End((row, resource), -step))
        return sorted(ends, key=lambda end: -self._prices[end.place] * abs(end.step))

    def _is_loose(self, end: _End) -> bool:
        price = self._prices[end.place]
        found = (self.low if end.step > 0 else self.high)[end.place]
        return bool(abs(found - price) > _TIGHT * price + _WIDTHS * self._width / abs(end.step))

    def _narrow(self, ends: list[_End], times: Floats, rates: Floats) -> None:
        """There is one end, or several that all step down."""
        cost = checked_plan(self._moved(ends), times, rates)[1]
        for place, step in ends:
            slope = (self._solution.bounds[0] - cost) / step
            if step > 0:
                self.low[place] = max(self.low[place], slope * (1 - _MEANING))
            else:
                self.high[place] = min(self.high[place], slope * (1 + _MEANING))

    def _moved(self, ends: list[_End]) -> Problem:
        """Rounded down by so much that a capacity meant is at most the one meant before, plus its step."""
        capacity = self._problem.capacity.copy()
        for (row, resource), step in ends:
            capacity[self._spans[row], resource] *= 1 - 3 * _MEANING
            capacity[self._spans[row], resource] += step - 3 * _MEANING * abs(step)
        return replace(self._problem, capacity=capacity)
