"""What a reader wants to know of a plan: its backlogs, its shortages, and its paths as points."""

import numpy as np

from fluidopt.analyses.control.paths import by_period, carried, decay, levels_at, net_inflow, peak_use
from fluidopt.analyses.control.problem import Problem
from fluidopt.analyses.control.solution import Solution
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.results.control import Backlogs
from fluidopt.results.paths import Curves, Paths
from fluidopt.systems.control import FluidControl
from fluidopt.text.labels import Labels

# A plan is optimal only within a tolerance, so each of these shares counts as nothing.
_NO_JOBS = 1e-9  # of the jobs that a buffer would hold if none were served
_DRAINED = 1e-5  # of a peak backlog
_IDLE = 1e-4  # of a capacity
_ROUNDING = 1e-9  # of a capacity, or of the horizon
_NO_PRICE = 1e-6  # of a resource's mean price
_NO_COST = 1e-6  # of the plan's costs and rewards
_PAUSE = 1e-4  # of a spell
# Where the cost is 0, a gain of up to so many widths of its bounds is rounding.
_WIDTHS = 100
# A cell is halved while a curve strays from its chord by this share of the curve's height, up to two limits.
_STRAY = 1e-3
_MOST_NUMBERS = 2_000_000
_MOST_HALVINGS = 12


def value(solution: Solution) -> float:
    """The plan's cost, or 0 where the bounds hold that and cannot tell them apart."""
    lower, upper = solution.bounds
    return 0.0 if lower <= 0 <= upper and solution.optimal and solution.gap <= _NO_COST else upper


def is_sharp(solution: Solution) -> bool:
    """Whether prices and times are worth quoting, as they may be where a very tight tolerance was missed."""
    return solution.optimal or solution.gap <= _NO_COST


def mean_use(problem: Problem, solution: Solution) -> Floats:
    """Period by resource."""
    plan = solution.plan
    work = np.diff(plan.times)[:, None] * (plan.rates @ problem.usage.T)
    use = by_period(problem, plan.times, work) / np.diff(problem.edges)[:, None]
    return up_to(plan.staffing, use)


def up_to(capacity: Floats, use: Floats) -> Floats:
    """The use, or the capacity where only rounding sets them apart."""
    return np.where(use < capacity * (1 - _ROUNDING), use, capacity)


def without_noise(problem: Problem, solution: Solution) -> Floats:
    """The prices by period, with 0 where an optimal plan never fills the resource: there, only the gap gives it one."""
    plan = solution.plan
    busiest = peak_use(problem, plan.times, plan.rates)
    is_spare = busiest < problem.capacity * (1 - _IDLE)
    return np.where(is_spare & is_sharp(solution), 0.0, solution.period_prices)


def cleaned(problem: Problem, solution: Solution, levels: Floats) -> Floats:
    """Levels of the plan, with 0 for what only rounding or the tolerance has left."""
    plan = solution.plan
    over = decay(problem.abandonment, np.diff(plan.times))
    entering = problem.arrivals[problem.period_of(plan.times[:-1])] + (problem.feeds.T @ plan.rates.T).T
    unserved = carried(problem.initial, over.left, over.once * entering).max(axis=0)
    least = np.clip(_DRAINED * plan.levels.max(), _NO_JOBS * unserved, _DRAINED * unserved)
    return np.where(levels > least, levels, 0.0)


def backlogs(problem: Problem, solution: Solution, labels: Labels) -> Backlogs:
    """A level is monotone within a cell, so it peaks at an edge."""
    times, levels = _snapped(problem, solution.plan.times), cleaned(problem, solution, solution.plan.levels)
    peak = levels.max(axis=0)
    peak_edge = (levels >= peak * (1 - _NO_JOBS)).argmax(axis=0)
    is_drained = (levels <= _DRAINED * peak) & (np.arange(len(times))[:, None] >= peak_edge)
    drained_edge = is_drained.argmax(axis=0)
    # Abandonment alone may leave next to nothing long before a cell ends.
    last_edge = np.maximum(drained_edge - 1, 0)
    empties = np.minimum(times[drained_edge], times[last_edge] + _time_to_fade(problem, solution, last_edge, peak))
    total = levels.sum(axis=1)
    return Backlogs(
        labels,
        peak=peak,
        peak_time=times[peak_edge],
        empties=np.where(is_drained.any(axis=0), empties, np.nan),
        left=levels[-1],
        abandoned=np.where(peak > 0, solution.abandoned.sum(axis=0), 0.0),
        total_peak=float(total.max()),
        total_peak_time=float(times[(total >= total.max() * (1 - _NO_JOBS)).argmax()]),
        jobs=problem.jobs,
    )


def _time_to_fade(problem: Problem, solution: Solution, cells: Ints, peak: Floats) -> Floats:
    """By buffer: how long after the start of its own cell it counts as drained. Infinite if service drains it."""
    plan, own = solution.plan, (cells, np.arange(problem.buffers))
    rate, drained = problem.abandonment, _DRAINED * peak
    inflow = net_inflow(problem, plan.times, plan.rates)[own]
    fades = (np.abs(inflow) < rate * drained) & (plan.levels[own] > drained)
    steady = inflow[fades] / rate[fades]
    time = np.full(problem.buffers, np.inf)
    time[fades] = np.log((plan.levels[own][fades] - steady) / (drained[fades] - steady)) / rate[fades]
    return time


def _snapped(problem: Problem, times: Floats) -> Floats:
    """What is done at once, as a period starts, takes a plan an instant. Such times are moved to that start."""
    starts = problem.edges[np.searchsorted(problem.edges, times, side="right") - 1]
    return np.where(times - starts < _ROUNDING * problem.horizon, starts, times)


def has_backlog(problem: Problem, solution: Solution) -> Mask:
    """By period."""
    is_queued = cleaned(problem, solution, solution.plan.levels).max(axis=1) > 0
    cells = (is_queued[:-1] | is_queued[1:]).astype(np.float64)
    return by_period(problem, solution.plan.times, cells) > 0


def shortages(problem: Problem, solution: Solution) -> list[list[tuple[float, float]]]:
    """By resource, the spells in which the plan uses all its stated capacity, and more is worth having."""
    times = np.union1d(solution.plan.times, solution.dual.times)
    middles = (times[:-1] + times[1:]) / 2
    periods = problem.period_of(times[:-1])
    use = solution.plan.rates_at(times[:-1]) @ problem.usage.T
    prices = solution.dual.prices_at(middles)
    gross = prices * np.diff(times)[:, None]
    is_priced = prices > _NO_PRICE * gross.sum(axis=0) / problem.horizon
    is_short = is_priced & (use >= problem.capacity[periods] * (1 - _IDLE))

    # What as much again would gain is in money, whatever a resource's units. A period's price is net of any wage.
    work = problem.usage.max(axis=1, initial=0.0) * problem.jobs / problem.horizon
    again = np.where(is_short, np.where(use > 0, use, work), 0.0)
    whole = by_period(problem, times, gross)
    net_share = np.divide(solution.period_prices, whole, out=np.zeros_like(whole), where=whole > 0)
    gains = again * gross * net_share[periods]
    least = _NO_COST * (solution.holding + solution.wages + abs(solution.rewards))
    if not value(solution):
        least += _WIDTHS * (solution.bounds[1] - solution.bounds[0])
    return [_spells(_snapped(problem, times), own, least) for own in gains.T]


def _spells(times: Floats, gains: Floats, least: float) -> list[tuple[float, float]]:
    """The runs of cells that gain something, and in all more than `least`."""
    spells: list[tuple[float, float, float]] = []
    for start, end, gain in np.column_stack([times[:-1], times[1:], gains])[gains > 0].tolist():
        if spells and start - spells[-1][1] <= _PAUSE * (end - spells[-1][0]):
            start, _, earlier = spells.pop()
            gain += earlier
        spells.append((start, end, gain))
    return [(start, end) for start, end, gain in spells if gain > least and end > start]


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
