"""Where to put the edges of a grid.

The gap between a plan's cost and a dual path's value is the integral of

    x.(h + y' - theta y) + u.(H'p - G'y - r) + p.(s - H u),

and each product is at least 0, so the gap shows in which cells the grid is too coarse. An optimal plan changes only
when a level falls to 0, or when an activity's reduced cost or a price does so backward in time. Those cells are split
where their neighbours foretell such an event. An edge at which nothing happens is dropped.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.control.anchor import unslowed
from fluidopt.analyses.control.bounds import activity_slack, holding_slack
from fluidopt.analyses.control.paths import DualPath, Plan, decay, is_instant, net_inflow, price_integrals
from fluidopt.analyses.control.problem import Problem, cell_of
from fluidopt.numerics.arrays import Floats, Ints, Mask

_FIRST_CELLS = 4
# In units of the mean patience: the first of the cells that shrink, their growth, and a cell that is too long by far.
_FIRST_BEND, _NEXT_BEND, _STIFF = 1.5, 3.3, 20.0
_INSTANT = 2e-12
# This share of the jobs, lost within an instant, is no reason to shorten it.
_NONE_ABANDON = 1e-8
# The cells that hold this share of the gap are split.
_SHARE_TO_SPLIT = 0.95
# A level or reduced cost is 0 if it is this small beside its value at the cell's other end.
_GONE = 1e-3
# Foretold events nearer than this share of their cell, to each other or to its ends, count as one.
_SAME_EVENT = 1e-4
_MOST_EVENTS = 4
# An event matters if it loses this share of a cell's mean gap.
_LEAST_LOSS = 0.3
# A near neighbour is this multiple of the gap's square root away, as a share of the cell, but at most the second.
_REACH, _FARTHEST = 10.0, 0.2
_REACH_AFTER_STALLS = (1.0, 1.0, 0.25, 0.06)
_FEW_EDGES = 50
# No cell is shorter than this share of the time at its end.
_SHORTEST = 1e-13
_REAL_CHANGE = 1e-2
_STALLS_TO_SPLIT_ALL = 3


def first_grid(problem: Problem) -> Floats:
    """Equal cells, but with fast abandonment they shrink toward each period's ends, where values and levels bend.

    An activity that nothing slows can empty a buffer at once, and gets a very short cell at both ends of each period.
    """
    starts, lengths = problem.edges[:-1, None], np.diff(problem.edges)[:, None]
    count = -(-_FIRST_CELLS // problem.periods)
    points = [starts + lengths * np.arange(count) / count]
    if problem.abandonment.any():
        slowest, fastest = problem.abandonment[problem.abandonment > 0].min(), problem.abandonment.max()
        spans = _FIRST_BEND / fastest * _NEXT_BEND ** np.arange(3 + int(np.log(fastest / slowest) / np.log(_NEXT_BEND)))
        points.append((starts + lengths - spans)[2 * spans < lengths / count])
        points.append((starts + spans)[_STIFF * spans < lengths / count])
    if (unslowed(problem, np.isinf(problem.capacity) & (problem.wages == 0))).any():
        points.append(starts + lengths * np.array([_INSTANT, 1 - _INSTANT]))
    return with_edges(problem.edges, np.concatenate([part.ravel() for part in points]))


def with_edges(times: Floats, more: Floats) -> Floats:
    """The grid with these edges too, but for those that would make a cell too short."""
    more = np.unique(more[(more > 0) & (more < times[-1])])
    after = np.searchsorted(times, more)
    room = np.minimum(times[after] - more, more - times[after - 1])
    return np.union1d(times, more[np.minimum(room, np.diff(more, prepend=0.0)) > _SHORTEST * more])


def cell_gaps(problem: Problem, plan: Plan, dual: DualPath) -> Floats:
    """Each cell's part of the gap, for a plan and a path on the same grid."""
    times, levels, values = plan.times, plan.levels, dual.values
    lengths, periods = np.diff(times), problem.period_of(times[:-1])
    over = decay(problem.abandonment, lengths)
    job_time = over.once * levels[:-1] + over.twice * net_inflow(problem, times, plan.rates)
    staff = np.where(np.isinf(plan.staffing), 0.0, plan.staffing)
    flows = (dual.prices.mean(axis=1) * staff[periods]).sum(axis=1) - plan.rates @ problem.rewards
    flows -= (values.mean(axis=1) * problem.arrivals[periods]).sum(axis=1)
    # A jump in y at an edge is shared between the cells on its two sides.
    at_edges = np.vstack([values[0, 0], (values[:-1, -1] + values[1:, 0]) / 2, np.zeros(problem.buffers)])
    gaps = job_time @ problem.holding_cost + lengths * flows + np.diff((at_edges * levels).sum(axis=1))
    # Staff that is not worth its wage is no one cell's fault.
    gain = price_integrals(problem, dual) - np.diff(problem.edges)[:, None] * problem.wages
    cap = np.where(np.isinf(problem.capacity), 0.0, problem.capacity)
    misjudged = (cap * np.maximum(gain, 0.0) - staff * gain).sum(axis=1) / np.diff(problem.edges)
    total: Floats = np.maximum(gaps + lengths * misjudged[periods], 0.0)
    return total


def refined(problem: Problem, plan: Plan, dual: DualPath, negligible: float, gap: float, stalls: int) -> Floats:
    """The next grid. Dropping edges may cost `negligible` in all. `stalls` counts the last rounds without progress.

    An edge that should move can do so only if it has a near neighbour, so each end of a cell that is split gets two.
    The fault can also lie where the gap does not show, so after a stall every cell is split.
    """
    gaps = cell_gaps(problem, plan, dual)
    events = _worst(_emptyings(problem, plan, dual).joined(_startings(problem, plan, dual)), _LEAST_LOSS * gaps.mean())
    foretold = plan.times[events.cell] + events.share * np.diff(plan.times)[events.cell]

    # To drop the edges that the last round added could lead back to the same grid.
    is_stuck = stalls >= _STALLS_TO_SPLIT_ALL
    kept = np.arange(len(plan.times)) if is_stuck else _needed_edges(problem, plan, dual, negligible / len(gaps))
    times, gaps = plan.times[kept], np.add.reduceat(gaps, kept[:-1])
    lengths = np.diff(times)
    ranked = np.sort(gaps)[::-1]
    is_split = gaps >= ranked[np.searchsorted(np.cumsum(ranked), _SHARE_TO_SPLIT * ranked.sum())]
    is_split[cell_of(times, foretold)] = True
    # An edge is out of place by about the square root of the gap.
    reach = min(_FARTHEST, _REACH * np.sqrt(gap)) * _REACH_AFTER_STALLS[stalls % len(_REACH_AFTER_STALLS)]
    instants = _idle_instants(problem, times, plan.levels[kept], _LEAST_LOSS * gaps.mean())
    is_blamed = np.pad(is_split & instants, 1)
    is_split = (is_split | is_blamed[:-2] | is_blamed[2:]) & ~instants
    split_lengths = np.concatenate([[np.inf], np.where(is_split, lengths, np.inf), [np.inf]])
    is_suspect = np.full(len(times), stalls > 0)
    if problem.abandonment.any() and not is_stuck:
        # No edge is ever dropped here, so the plan's own changes are tried first.
        is_suspect &= np.isin(times, problem.edges) | np.pad(_changes(plan.rates, _REAL_CHANGE), 1)
    is_probed = np.isfinite(split_lengths[:-1]) | np.isfinite(split_lengths[1:]) | is_suspect
    more = [
        foretold,
        (times[:-1] + lengths / 2)[is_split | is_suspect[:-1] | is_suspect[1:]],
        (times[:-1] + np.minimum(split_lengths[:-2], reach * lengths))[is_probed[:-1]],
        (times[1:] - np.minimum(split_lengths[2:], reach * lengths))[is_probed[1:]],
    ]
    edges = np.concatenate(more)
    return with_edges(times, edges[~instants[cell_of(times, edges)]])


def _idle_instants(problem: Problem, times: Floats, levels: Floats, least: float) -> Mask:
    """By cell: an instant in which waiting costs less than `least`. Its part of the gap is its neighbours' fault."""
    lengths, holding = np.diff(times), levels @ problem.holding_cost
    is_cheap = lengths * np.maximum(holding[:-1], holding[1:]) < least
    idle: Mask = is_instant(problem, times) & is_cheap & (lengths * problem.abandonment.max() < _NONE_ABANDON)
    return idle


def with_room_to_move(problem: Problem, plan: Plan, shares: list[float]) -> Floats:
    """The plan's grid, with edges on both sides of each change of rates, at these shares of the time to the next."""
    times = plan.times
    is_moving = ~np.isin(times, problem.edges) | (len(times) <= _FEW_EDGES)
    edges = times[is_moving]
    scale = np.append(times[1], times[1:])[is_moving]
    return with_edges(times, np.concatenate([edges + way * share * scale for share in shares for way in (-1, 1)]))


def _needed_edges(problem: Problem, plan: Plan, dual: DualPath, allowed: float) -> Ints:
    """Without abandonment, an edge can go if the plan and the path could both run straight across it."""
    kept = np.arange(len(plan.times))
    if problem.abandonment.any():
        return kept
    periods = problem.period_of(dual.times[:-1])
    staff = np.where(np.isinf(plan.staffing), 0.0, plan.staffing)
    worth = np.einsum("nck,nk->nc", dual.values, problem.arrivals[periods])
    worth -= np.einsum("nci,ni->nc", dual.prices, staff[periods])
    holding = plan.levels @ problem.holding_cost
    while True:
        times = plan.times[kept]
        lengths = np.diff(times)
        first, last = worth[kept[:-1], 0], worth[kept[1:] - 1, -1]
        apart = lengths * (first + last) / 2
        together = (lengths[:-1] + lengths[1:]) * (first[:-1] + last[1:]) / 2
        loss = np.abs(_rise_if_straight(times, holding[kept])) + np.abs(together - apart[:-1] - apart[1:])
        dropped = _every_other(problem, times, loss <= allowed)
        if not dropped.any():
            return kept
        kept = kept[~dropped]


def tidied(problem: Problem, plan: Plan, dust: float, negligible: float) -> tuple[Floats, Floats]:
    """The times and rates of a plan with fewer cells, and no rate below the share `dust` of its activity's mean.

    Cells are merged if that costs at most `negligible` in all; or with abandonment, if their rates differ by dust or
    no job waits in them.
    """
    mean = np.diff(plan.times) @ plan.rates / problem.horizon
    is_used = mean > dust**2 * mean.max(initial=0.0)
    plan = replace(plan, rates=plan.rates * (is_used & (plan.rates > dust * mean)))
    allowed = negligible / len(plan.rates)
    while True:
        times, rates = plan.times, plan.rates
        is_clear = plan.levels.max(axis=1) <= dust**2 * problem.jobs
        is_idle = ~_changes(rates, dust) | (is_clear[:-2] & is_clear[1:-1] & is_clear[2:])
        if not problem.abandonment.any():
            is_idle = _rise_if_straight(times, plan.levels @ problem.holding_cost) <= allowed
        kept = ~_every_other(problem, times, is_idle)
        if kept.all():
            return times, rates
        amounts = np.add.reduceat(rates * np.diff(times)[:, None], np.flatnonzero(kept)[:-1], axis=0)
        plan = Plan(times[kept], amounts / np.diff(times[kept])[:, None], plan.levels[kept], plan.staffing)


def _changes(rates: Floats, share: float) -> Mask:
    """By inner edge: whether an activity's rate changes by more than this share of its rates on the two sides."""
    sizes = np.maximum(rates[1:] + rates[:-1], rates.mean(axis=0))
    changes: Mask = np.logical_or.reduce(np.abs(np.diff(rates, axis=0)) > share * sizes, axis=1)
    return changes


def _every_other(problem: Problem, times: Floats, is_idle: Mask) -> Mask:
    """By edge: those of the idle inner edges that can go at once, which are not neighbours and start no period."""
    is_idle = np.concatenate([[False], is_idle, [False]]) & ~np.isin(times, problem.edges)
    each = np.arange(len(times))
    place_in_run: Ints = each - np.maximum.accumulate(np.where(is_idle, 0, each))
    return np.equal(place_in_run % 2, 1)


def _rise_if_straight(times: Floats, heights: Floats) -> Floats:
    """By inner edge: how the area under a broken line rises if that corner is cut off."""
    lengths = np.diff(times)
    return np.diff(np.diff(heights) / lengths) * lengths[1:] * lengths[:-1] / 2


class _Events(NamedTuple):
    cell: Ints
    share: Floats  # how far along the cell it is foretold, which may be outside it
    loss: Floats  # about what it costs to have no edge there

    def joined(self, more: "_Events") -> "_Events":
        return _Events(
            np.append(self.cell, more.cell), np.append(self.share, more.share), np.append(self.loss, more.loss)
        )


def _emptyings(problem: Problem, plan: Plan, dual: DualPath) -> _Events:
    """A level that is gone by the end of a cell would have gone on falling as in the cell before."""
    levels, lengths = plan.levels, np.diff(plan.times)
    cells, buffers = np.nonzero(levels[1:] < _GONE * levels[:-1])
    level = levels[cells, buffers]
    falling = -net_inflow(problem, plan.times, plan.rates)[cells - 1, buffers]
    is_known = (falling > 0) & ~np.isin(plan.times[cells], problem.edges)
    wait = level / np.where(is_known, falling, 1.0)
    lost = np.maximum(problem.abandonment[buffers] * wait, np.finfo(float).tiny)
    shares = np.where(is_known, wait * (np.log1p(lost) / lost) / lengths[cells], 0.5)
    after = np.minimum(cells + 1, len(lengths) - 1)
    unpaid = holding_slack(problem, dual.times, dual.values).amount[:, 0] / lengths[:, None]
    weight = np.maximum(unpaid[cells, buffers], unpaid[after, buffers])
    return _Events(cells, shares, weight * level * lengths[cells] * np.minimum(np.abs(1 - shares), 1.0) / 2)


def _startings(problem: Problem, plan: Plan, dual: DualPath) -> _Events:
    """Likewise backward, for a reduced cost or a price that is gone at the start of a cell."""
    lengths = np.diff(plan.times)
    costs = np.concatenate([activity_slack(problem, dual.values, dual.prices).amount, dual.prices], axis=2)
    cells, columns = np.nonzero(costs[:, 0] < _GONE * costs[:, -1])
    cost = costs[cells, -1, columns]
    after = np.minimum(cells + 1, len(lengths) - 1)
    rising = dual.degree * (costs[after, 1, columns] - costs[after, 0, columns]) / lengths[after]
    is_known = (rising > 0) & ~np.isin(plan.times[cells + 1], problem.edges)
    shares = np.where(is_known, 1 - cost / np.where(is_known, rising, 1.0) / lengths[cells], 0.5)
    staff = plan.staffing[problem.period_of(plan.times[:-1])]
    flows = np.hstack([plan.rates, np.where(np.isinf(staff), 0.0, staff - plan.rates @ problem.usage.T)])
    weight = np.maximum(flows[cells, columns], flows[np.maximum(cells - 1, 0), columns])
    return _Events(cells, shares, weight * cost * lengths[cells] * np.minimum(np.abs(shares), 1.0) / 2)


def _worst(events: _Events, least: float) -> _Events:
    """Those that lose more than `least`: a few in each cell, and one of any that fall together."""
    chosen = np.flatnonzero(events.loss > least)
    shares = np.where(np.abs(events.share - 0.5) < 1, events.share, 0.5)
    chosen = chosen[np.lexsort((shares[chosen], events.cell[chosen]))]
    chosen = chosen[np.abs(np.diff((2 * events.cell + shares)[chosen], prepend=-1.0)) > _SAME_EVENT]
    chosen = chosen[np.lexsort((-events.loss[chosen], events.cell[chosen]))]
    cells = events.cell[chosen]
    chosen = chosen[np.arange(len(cells)) - np.searchsorted(cells, cells) < _MOST_EVENTS]
    return _Events(events.cell[chosen], shares[chosen], events.loss[chosen])
