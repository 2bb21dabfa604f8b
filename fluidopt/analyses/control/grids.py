"""Where to put the edges of a grid.

The gap between a plan's cost and a dual path's value is the integral of

    x.(h + y' - theta y) + u.(H'p - G'y - r) + p.(s - H u),

and each product is at least 0, so the gap shows in which cells the grid is too coarse. An optimal plan changes only
when a level falls to 0, or when an activity's reduced cost or a price does so backward in time. Those cells are split
where their neighbours foretell such an event. An edge at which nothing happens is dropped.
"""

import numpy as np

from fluidopt.analyses.control.bounds import activity_slack
from fluidopt.analyses.control.paths import DualPath, Plan, decay, net_inflow, price_integrals
from fluidopt.analyses.control.problem import Problem
from fluidopt.numerics.arrays import Floats, Ints, Mask

_FIRST_CELLS = 4
# The cells that hold this share of the gap are split.
_SHARE_TO_SPLIT = 0.95
# A level or reduced cost is 0 if it is this small beside its value at the cell's other end.
_GONE = 1e-3
# Foretold events nearer than this share of their cell, to each other or to its ends, count as one.
_SAME_EVENT = 1e-4
_MOST_EVENTS = 4
_NEAR_THE_END = 0.03
# No cell is shorter than this share of the time at its end.
_SHORTEST = 1e-13
_SAME_RATE = 1e-9


def first_grid(problem: Problem) -> Floats:
    """Equal cells, but with fast abandonment they shrink toward each period's end, where the values bend."""
    starts, lengths = problem.edges[:-1, None], np.diff(problem.edges)[:, None]
    count = -(-_FIRST_CELLS // problem.periods)
    points = [starts + lengths * np.arange(count) / count]
    if problem.abandonment.any():
        before_end = np.array([1.5, 5.0, 15.0]) / problem.abandonment.max()
        points.append((starts + lengths - before_end)[2 * before_end < lengths / count])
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


def refined(problem: Problem, plan: Plan, dual: DualPath, negligible: float, stalled: bool) -> Floats:
    """The next grid. Dropping edges may cost `negligible` in all. After a round that `stalled`, more is split."""
    times = plan.times
    lengths = np.diff(times)
    gaps = cell_gaps(problem, plan, dual)
    ranked = np.sort(gaps)[::-1]
    chosen = gaps >= ranked[np.searchsorted(np.cumsum(ranked), _SHARE_TO_SPLIT * ranked.sum())]
    cells, shares = _events(problem, plan, dual, chosen)
    halved = chosen.copy()
    if stalled:
        halved[1:] |= chosen[:-1] & (lengths[1:] > lengths[:-1])
        halved[:-1] |= chosen[1:] & (lengths[:-1] > lengths[1:])
    blind = halved if stalled else halved & (np.bincount(cells, minlength=len(lengths)) == 0)
    more = [times[cells] + shares * lengths[cells], (times[:-1] + lengths / 2)[halved]]
    more += [(times[:-1] + share * lengths)[blind] for share in (_NEAR_THE_END, 1 - _NEAR_THE_END)]
    if not (stalled or problem.abandonment.any()):
        loss = np.abs(_cost_of_merging(problem, plan)) + np.abs(_value_of_merging(problem, plan, dual))
        is_idle = (loss <= negligible / len(lengths)) & ~halved[1:] & ~halved[:-1]
        times = times[~_every_other(problem, times, is_idle)]
    return with_edges(times, np.concatenate(more))


def tidied(problem: Problem, plan: Plan, negligible: float) -> tuple[Floats, Floats]:
    """The times and rates of a plan with fewer cells, whose cost is at most about `negligible` more."""
    allowed = negligible / len(plan.rates)
    while True:
        times, rates = plan.times, plan.rates
        is_idle = (np.abs(np.diff(rates, axis=0)) <= _SAME_RATE * rates.max(axis=0)).all(axis=1)
        if not problem.abandonment.any():
            is_idle = _cost_of_merging(problem, plan) <= allowed
        kept = ~_every_other(problem, times, is_idle)
        if kept.all():
            return times, rates
        amounts = np.add.reduceat(rates * np.diff(times)[:, None], np.flatnonzero(kept)[:-1], axis=0)
        plan = Plan(times[kept], amounts / np.diff(times[kept])[:, None], plan.levels[kept], plan.staffing)


def _every_other(problem: Problem, times: Floats, is_idle: Mask) -> Mask:
    """By edge: those of the idle inner edges that can go at once, which are not neighbours and start no period."""
    is_idle = np.concatenate([[False], is_idle, [False]]) & ~np.isin(times, problem.edges)
    each = np.arange(len(times))
    place_in_run: Ints = each - np.maximum.accumulate(np.where(is_idle, 0, each))
    return np.equal(place_in_run % 2, 1)


def _cost_of_merging(problem: Problem, plan: Plan) -> Floats:
    """By inner edge, without abandonment: the rise in cost if its two cells had their mean rates."""
    lengths = np.diff(plan.times)
    slopes = np.diff(plan.levels @ problem.holding_cost) / lengths
    return np.diff(slopes) * lengths[1:] * lengths[:-1] / 2


def _value_of_merging(problem: Problem, plan: Plan, dual: DualPath) -> Floats:
    """By inner edge: the rise in value if the path ran straight through its two cells."""
    lengths, periods = np.diff(dual.times), problem.period_of(dual.times[:-1])
    staff = np.where(np.isinf(plan.staffing), 0.0, plan.staffing)
    worth = np.einsum("nck,nk->nc", dual.values, problem.arrivals[periods])
    worth -= np.einsum("nci,ni->nc", dual.prices, staff[periods])
    apart = lengths * worth.mean(axis=1)
    rise: Floats = (worth[:-1, 0] + worth[1:, -1]) / 2 * (lengths[1:] + lengths[:-1]) - apart[1:] - apart[:-1]
    return rise


def _events(problem: Problem, plan: Plan, dual: DualPath, chosen: Mask) -> tuple[Ints, Floats]:
    """Foretold events in the chosen cells: the cell of each, and how far along it."""
    times, levels = plan.times, plan.levels
    lengths = np.diff(times)[:, None]
    joins = ~np.isin(times[1:-1], problem.edges)

    # A level that is gone by the end of a cell would have gone on falling as in the cell before.
    falling = -net_inflow(problem, times, plan.rates)[:-1]
    empties = (chosen[1:] & joins)[:, None] & (levels[2:] < _GONE * levels[1:-1]) & (falling > 0)
    before, buffers = np.nonzero(empties)
    wait = levels[1:-1][empties] / falling[empties]
    lost = np.maximum(problem.abandonment[buffers] * wait, np.finfo(float).tiny)
    forward = wait * (np.log1p(lost) / lost) / lengths[before + 1, 0]

    # Likewise backward, for a reduced cost or a price that is gone at the start of a cell.
    costs = np.concatenate([activity_slack(problem, dual.values, dual.prices).amount, dual.prices], axis=2)
    rising = dual.degree * (costs[1:, 1] - costs[1:, 0]) / lengths[1:]
    begins = (chosen[:-1] & joins)[:, None] & (costs[:-1, 0] < _GONE * costs[1:, 0]) & (rising > 0)
    within = np.nonzero(begins)[0]
    backward = 1 - costs[1:, 0][begins] / rising[begins] / lengths[within, 0]

    cells, shares = np.concatenate([before + 1, within]), np.concatenate([forward, backward])
    is_inside = (shares > _SAME_EVENT) & (shares < 1 - _SAME_EVENT)
    order = np.lexsort((shares[is_inside], cells[is_inside]))
    cells, shares = cells[is_inside][order], shares[is_inside][order]
    is_new = np.diff(cells + shares, prepend=-1.0) > _SAME_EVENT
    cells, shares = cells[is_new], shares[is_new]
    # Where there are many, an even sample of them is enough for one round.
    rank = np.arange(len(cells)) - np.searchsorted(cells, cells)
    is_taken = rank % -(-np.bincount(cells)[cells] // _MOST_EVENTS) == 0
    return cells[is_taken], shares[is_taken]
