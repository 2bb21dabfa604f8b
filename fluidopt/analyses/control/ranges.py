"""Proven intervals for prices.

The least cost V is convex in capacity, and an optimal price is a slope of it. So with L a lower bound on V(b), and U
the cost of any plan that is feasible at another capacity, every optimal price lies between

    (L - U(b + d)) / d    and    (U(b - d) - L) / d.

The interval is narrow if V is smooth and those plans are good, and holds both slopes at a kink. A step d near the
square root of the gap balances the gap against V's curvature.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.control import grids, paths
from fluidopt.analyses.control.best import checked_plan
from fluidopt.analyses.control.by_simplex import Simplex
from fluidopt.analyses.control.grid_programs import MOST_NUMBERS, GridPrograms
from fluidopt.analyses.control.problem import Problem
from fluidopt.analyses.control.solution import Solution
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

    price: int  # its row in the answer
    resource: int
    periods: Mask
    step: float  # the change in capacity: positive for the low end


def price_ranges(
    problem: Problem, solution: Solution, seconds: float, by_period: bool = False
) -> tuple[Floats, Floats]:
    """The low and high ends by resource, or by period and resource. An end for which time runs out is 0 or infinite.

    This takes at most `seconds`, and no longer than two seconds or a little more than the solve did.
    """
    deadline = now() + min(seconds, max(_LEAST_SECONDS, _TIMES_THE_SOLVE * solution.seconds))
    spans = np.eye(problem.periods, dtype=bool) if by_period else np.ones((1, problem.periods), dtype=bool)
    prices = solution.period_prices if by_period else solution.prices[None]
    low, high = np.zeros(prices.shape), np.full(prices.shape, np.inf)
    share = min(max(math.sqrt(solution.gap), _LEAST_STEP), _MOST_STEP)
    ends = _ends_to_seek(problem, solution, spans, prices, share, high)

    def narrow(end: _End, times: Floats, rates: Floats) -> None:
        cost = checked_plan(_moved(problem, end), times, rates)[1]
        slope = (solution.bounds[0] - cost) / end.step
        place = end.price, end.resource
        if end.step > 0:
            low[place] = max(low[place], slope * (1 - _MEANING))
        else:
            high[place] = min(high[place], slope * (1 + _MEANING))

    def is_loose(end: _End) -> bool:
        place = end.price, end.resource
        off = abs((low if end.step > 0 else high)[place] - prices[place])
        return bool(off > _TIGHT * prices[place] + _WIDTHS * (solution.bounds[1] - solution.bounds[0]) / abs(end.step))

    for part in _PARTS_OF_A_STEP:
        loose = [end._replace(step=part * end.step) for end in ends if is_loose(end)]
        for end, plan in zip(loose, _by_simplex(problem, solution, loose, deadline), strict=False):
            narrow(end, *plan)
    ends = [end for end in ends if is_loose(end)]
    times = grids.with_room_to_move(problem, solution.plan, [move * share for move in _MOVES])
    fits = GridPrograms(problem).numbers(len(times)) <= MOST_NUMBERS
    for done, end in enumerate(ends):
        if now() > deadline:
            break
        report("finding the ranges of prices", done / len(ends))
        if fits:
            rates = GridPrograms(_moved(problem, end)).best_rates(times, share**2 / 10, deadline)
            if rates is not None:
                narrow(end, times, rates)
    low, high = np.minimum(low, prices), np.maximum(high, prices)
    return (low, high) if by_period else (low[0], high[0])


def _ends_to_seek(
    problem: Problem, solution: Solution, spans: Mask, prices: Floats, share: float, high: Floats
) -> list[_End]:
    """The ends that need a new plan, the largest prices first. Others are put in `high`, or are 0 or infinite."""
    plan = solution.plan
    busiest = paths.by_period(problem, plan.times, plan.rates @ problem.usage.T, np.maximum)
    room = problem.capacity * (1 - _LEAST_STEP) - busiest
    usual = GridPrograms(problem).usual_rates[1]
    width = solution.bounds[1] - solution.bounds[0]
    ends, worths = [], []
    for (row, resource), price in np.ndenumerate(prices):
        capacity, spare = problem.capacity[spans[row], resource], float(room[spans[row], resource].min())
        size = float(capacity[(capacity > 0) & (capacity < np.inf)].min(initial=np.inf))
        size = size if size < math.inf else float(usual[resource])
        if spare > 0:
            # The plan itself is feasible with that much less.
            high[row, resource] = width / spare * (1 + _MEANING)
        steps = [share * size] if price * share * size > width else []
        if spare < share * size and capacity.all():
            steps.append(-share * size)
        ends += [_End(row, resource, spans[row], step) for step in steps]
        worths += [price * size] * len(steps)
    return [ends[place] for place in np.argsort(-np.array(worths), kind="stable")]


def _moved(problem: Problem, end: _End) -> Problem:
    """Rounded down by so much that the capacity meant is at most the one meant before, plus the step."""
    capacity = problem.capacity.copy()
    capacity[end.periods, end.resource] *= 1 - 3 * _MEANING
    capacity[end.periods, end.resource] += end.step - 3 * _MEANING * abs(end.step)
    return replace(problem, capacity=capacity)


def _by_simplex(
    problem: Problem, solution: Solution, ends: list[_End], deadline: float
) -> Iterator[tuple[Floats, Floats]]:
    if solution.course is not None and ends:
        capacities = np.vstack([_moved(problem, end).capacity for end in ends])
        yield from Simplex(problem).plans(solution.course, capacities, deadline)
