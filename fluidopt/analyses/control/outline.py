"""What a reader wants to know of a plan: its backlogs, its shortages, and its paths as points."""

import numpy as np

from fluidopt.analyses.control.paths import by_period, levels_at
from fluidopt.analyses.control.problem import Problem
from fluidopt.analyses.control.solution import Solution
from fluidopt.numerics.arrays import Floats, Mask
from fluidopt.results.control import Backlogs
from fluidopt.results.paths import Curves, Paths
from fluidopt.systems.control import FluidControl
from fluidopt.text.labels import Labels

# A plan is optimal only within a tolerance, so each of these shares counts as nothing.
_NO_JOBS = 1e-9  # of the jobs that pass through a buffer
_DRAINED = 1e-5  # of a peak backlog
_IDLE = 1e-4  # of a capacity
_NO_PRICE = 1e-6  # of the highest worth of any capacity
_INSTANT = 1e-5  # of the horizon
# A cell is halved while a curve strays from its chord by this share of the curve's height, up to two limits.
_STRAY = 1e-3
_MOST_NUMBERS = 2_000_000
_MOST_HALVINGS = 12


def mean_use(problem: Problem, solution: Solution) -> Floats:
    """Period by resource."""
    plan = solution.plan
    work = np.diff(plan.times)[:, None] * (plan.rates @ problem.usage.T)
    use = by_period(problem, plan.times, work) / np.diff(problem.edges)[:, None]
    return np.minimum(use, plan.staffing)  # which a mean may pass by its rounding


def without_noise(problem: Problem, solution: Solution) -> Floats:
    """The prices by period, with 0 where an optimal plan never fills the resource: there, only the gap gives it one."""
    plan = solution.plan
    busiest = by_period(problem, plan.times, plan.rates @ problem.usage.T, np.maximum)
    is_spare = busiest < problem.capacity * (1 - _IDLE)
    return np.where(is_spare & solution.optimal, 0.0, solution.period_prices)


def cleaned(problem: Problem, solution: Solution, levels: Floats) -> Floats:
    """Levels of the plan, with 0 for what only rounding or the tolerance has left."""
    plan = solution.plan
    lengths = np.diff(plan.times)
    passing = problem.initial + np.diff(problem.edges) @ problem.arrivals + problem.feeds.T @ (lengths @ plan.rates)
    least = np.clip(_DRAINED * plan.levels.max(), _NO_JOBS * passing, _DRAINED * passing)
    return np.where(levels > least, levels, 0.0)


def backlogs(problem: Problem, solution: Solution, labels: Labels) -> Backlogs:
    """A level is monotone within a cell, so it peaks and empties at edges."""
    times, levels = solution.plan.times, cleaned(problem, solution, solution.plan.levels)
    peak = levels.max(axis=0)
    peak_edge = (levels >= peak * (1 - _NO_JOBS)).argmax(axis=0)
    is_drained = (levels <= _DRAINED * peak) & (np.arange(len(times))[:, None] >= peak_edge)
    total = levels.sum(axis=1)
    return Backlogs(
        labels,
        peak=peak,
        peak_time=times[peak_edge],
        empties=np.where(is_drained.any(axis=0), times[is_drained.argmax(axis=0)], np.nan),
        left=levels[-1],
        abandoned=np.where(peak > 0, solution.abandoned.sum(axis=0), 0.0),
        total_peak=float(total.max()),
        total_peak_time=float(times[(total >= total.max() * (1 - _NO_JOBS)).argmax()]),
        jobs=problem.jobs,
    )


def has_backlog(problem: Problem, solution: Solution) -> Mask:
    """By period."""
    is_queued = cleaned(problem, solution, solution.plan.levels).max(axis=1) > 0
    cells = (is_queued[:-1] | is_queued[1:]).astype(np.float64)
    return by_period(problem, solution.plan.times, cells) > 0


def shortages(problem: Problem, solution: Solution) -> list[list[tuple[float, float]]]:
    """By resource, the spells in which the plan uses all its stated capacity, and its price is above 0."""
    times = np.union1d(solution.plan.times, solution.dual.times)
    middles = (times[:-1] + times[1:]) / 2
    capacity = problem.capacity[problem.period_of(middles)]
    is_full = solution.plan.rates_at(middles) @ problem.usage.T >= capacity * (1 - _IDLE)
    # The price of all that a job needs is comparable between resources, whatever their units.
    worth = solution.dual.prices_at(middles) * problem.usage.max(axis=1, initial=0.0)
    is_short = is_full & (worth > _NO_PRICE * worth.max(initial=0.0))
    return [_spells(times, own.tolist(), _INSTANT * problem.horizon) for own in is_short.T]


def _spells(times: Floats, holds: list[bool], instant: float) -> list[tuple[float, float]]:
    spells: list[tuple[float, float]] = []
    for start, end in np.column_stack([times[:-1], times[1:]])[holds].tolist():
        if spells and start - spells[-1][1] <= instant:
            start = spells.pop()[0]
        spells.append((start, end))
    return [(start, end) for start, end in spells if end - start > instant]


def paths(system: FluidControl, problem: Problem, solution: Solution) -> Paths:
    plan, dual = solution.plan, solution.dual
    edges = _fine_enough(problem, solution)
    starts, ends = edges[:-1], edges[1:]

    def both(at_starts: Floats, at_ends: Floats) -> Floats:
        return np.stack([at_starts, at_ends], axis=1).reshape(2 * len(starts), *at_starts.shape[1:])

    levels = cleaned(problem, solution, levels_at(problem, plan, edges))
    rates = np.repeat(plan.rates_at(starts), 2, axis=0)
    resources = system.wages.labels
    curves = {
        "levels": Curves(system.buffers, both(levels[:-1], levels[1:])),
        "rates": Curves(system.activities, rates),
        "use": Curves(resources, rates @ problem.usage.T),
        "prices": Curves(resources, both(dual.prices_at(starts), dual.prices_at(ends, before=True))),
        "buffer_values": Curves(system.buffers, both(dual.values_at(starts), dual.values_at(ends, before=True))),
    }
    return Paths(both(starts, ends), curves)


def _fine_enough(problem: Problem, solution: Solution) -> Floats:
    """The edges of the plan and of the dual path, and more where abandonment bends them."""
    plan, dual = solution.plan, solution.dual
    edges = np.union1d(plan.times, dual.times)
    if not problem.abandonment.any() and dual.degree <= 1:
        return edges

    def curves(times: Floats, before: bool = False) -> Floats:
        parts = dual.values_at(times, before=before), dual.prices_at(times, before=before)
        return np.hstack([levels_at(problem, plan, times), *parts])

    for _ in range(_MOST_HALVINGS):
        middles = (edges[:-1] + edges[1:]) / 2
        first, last = curves(edges[:-1]), curves(edges[1:], before=True)
        height = np.maximum(np.abs(first), np.abs(last)).max(axis=0)
        strays = np.abs(curves(middles) - (first + last) / 2) > _STRAY * height + _NO_JOBS * height.max()
        if not strays.any() or first.size > _MOST_NUMBERS:
            break
        edges = np.union1d(edges, middles[strays.any(axis=1)])
    return edges
