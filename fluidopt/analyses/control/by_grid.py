"""Plans and dual paths from a grid that is refined until their bounds meet. This works for every problem."""

from dataclasses import replace

import numpy as np

from fluidopt.analyses.control import grids
from fluidopt.analyses.control.best import POLISHED, Best
from fluidopt.analyses.control.grid_programs import MOST_NUMBERS, GridPrograms
from fluidopt.analyses.control.paths import DualPath, Plan
from fluidopt.analyses.control.problem import Problem
from fluidopt.numerics.jit import now
from fluidopt.text.progress import report

_MOST_ROUNDS = 200
# A round that leaves more than this share of the gap has stalled.
_STALLED, _MOST_STALLS = 0.6, 6
# The share of the gap that may be given away, to a solver's own error or with dropped edges.
_SPARE = 0.03
# The most that a round is expected to leave of the gap.
_BEST_ROUND = 1e-2
# Up to so many entries in its programs, a model is refined past its tolerance.
_CHEAP = 6_000
# A vertex takes far longer to find than an inner point, but makes a plan with few cells and true zeros.
_MOST_FOR_A_VERTEX = 15_000
# Tried in turn: the share of a rate, a value or a price that is taken for a solver's noise.
_DUST = (1e-4, 1e-6, 1e-9)
# Shares of the usual, that stand in for no capacity and for no arrivals.
_A_LITTLE_CAPACITY, _A_FEW_ARRIVALS = 1e-4, 1e-5
# A share of that nudge: enough to hold a dual path in place, and too little to move its bound or its prices.
_FAINT = 1e-2
_TO_FEEL_THE_NUDGE = 1e-7
# In one period, and in all.
_CELLS_IF_CLOSED, _MOST_CLOSED_CELLS = 16, 128


def refine(problem: Problem, best: Best, tolerance: float, deadline: float) -> None:
    programs = GridPrograms(problem)
    times = grids.first_grid(problem)
    stalls = 0
    last_width = np.inf
    for _ in range(_MOST_ROUNDS):
        cells = len(times) - 1
        aim = min(tolerance, POLISHED) if programs.entries(cells) <= _CHEAP else tolerance
        if (
            best.gap <= aim
            or (stalls and best.is_at_rounding)
            or programs.numbers(cells) > MOST_NUMBERS
            or now() > deadline
        ):
            return
        accuracy = _SPARE * max(aim, _BEST_ROUND * min(best.gap, _BEST_ROUND))
        rates = programs.best_rates(times, accuracy, deadline)
        if rates is None:
            return
        plan, upper = best.offer_plan(times, rates)
        # Values and prices that are free to drift can grow until they drown the others.
        is_drifting = stalls and best.gap > tolerance
        dual = (GridPrograms(_nudged(problem, _FAINT)) if is_drifting else programs).best_dual(
            times, accuracy, deadline
        )
        if dual is None:
            return
        dual, lower = best.offer_dual(dual)
        report(f"between {best.lower:.9g} and {best.upper:.9g} on {cells:,} cells")
        stalls = stalls + 1 if upper - lower >= _STALLED * last_width else 0
        last_width = min(last_width, upper - lower)
        if stalls > (2 if best.gap <= tolerance else _MOST_STALLS):
            return
        times = grids.refined(problem, plan, dual, accuracy * best.size, min(best.gap, 1.0), stalls)


def tidy_plan(problem: Problem, best: Best, tolerance: float, deadline: float) -> None:
    """Give up a little of the gap for a plan with no needless edge, and no rate that is nearly 0."""

    def offer_tidied(plan: Plan) -> None:
        for dust in _DUST:
            leeway = best.leeway(tolerance)
            if best.offer_plan(*grids.tidied(problem, plan, dust, leeway / 2), leeway)[0] is best.plan:
                return

    if now() > deadline:
        return
    offer_tidied(best.plan)
    programs, times = GridPrograms(problem), best.plan.times
    if programs.entries(len(times) - 1) <= _MOST_FOR_A_VERTEX:
        vertex = programs.best_rates(times, _SPARE * best.gap, deadline, most_for_simplex=_MOST_FOR_A_VERTEX)
        if vertex is not None:
            offer_tidied(best.offer_plan(times, vertex)[0])


def tidy_dual(problem: Problem, best: Best, tolerance: float) -> None:
    """Likewise, for no value or price that is nearly 0."""
    dual = best.dual
    brief_wait = _DUST[0] * problem.holding_cost.max() * np.diff(problem.edges).min()
    size = max(np.abs(dual.values).max(), brief_wait)
    for dust in _DUST:
        values = dual.values * (np.abs(dual.values) > dust * size)
        prices = dual.prices * (dual.prices * problem.usage.max(axis=1, initial=0.0) > dust * size)
        if best.offer_dual(DualPath(dual.times, values, prices), best.leeway(tolerance))[0] is best.dual:
            return


def settle_dual(problem: Problem, best: Best, tolerance: float, deadline: float) -> None:
    """With no capacity a price can be raised at will, and with no arrivals a value lowered.

    A little of each picks the least such price and then the greatest value: those of one more unit and one more job.
    """
    if (problem.capacity.all() and problem.arrivals.all()) or now() > deadline:
        return
    programs = GridPrograms(_nudged(problem))
    # The gap never asks for cells where a resource is closed, but its price needs them.
    closed = np.flatnonzero(~problem.capacity.all(axis=1))
    count = min(_CELLS_IF_CLOSED, _MOST_CLOSED_CELLS // max(len(closed), 1))
    within = np.linspace(problem.edges[closed], problem.edges[closed + 1], count, endpoint=False)
    times = grids.with_edges(best.dual.times, np.append(grids.first_grid(problem), within))
    if programs.numbers(len(times) - 1) <= MOST_NUMBERS:
        dual = programs.best_dual(times, _SPARE * min(max(best.gap, POLISHED), _TO_FEEL_THE_NUDGE), deadline)
        if dual is not None:
            best.offer_dual(dual, best.leeway(tolerance))


def _nudged(problem: Problem, share: float = 1.0) -> Problem:
    """With a little capacity and a few jobs wherever there are none."""
    jobs, work = GridPrograms(problem).usual_rates
    few = share * _A_FEW_ARRIVALS * jobs
    return replace(
        problem,
        initial=np.where(problem.initial > 0, problem.initial, few * _FAINT * problem.horizon),
        capacity=np.where(problem.capacity > 0, problem.capacity, share * _A_LITTLE_CAPACITY * work),
        arrivals=np.where(problem.arrivals > 0, problem.arrivals, few),
    )
