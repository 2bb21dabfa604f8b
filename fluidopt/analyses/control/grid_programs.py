"""The two linear programs on a grid: for the best plan, and for the best dual path.

Both are chains of stages. A stage lasts some time t, does the amounts U = u t, and has the rows

    G U + (what the levels take from it) = a t,        H U + idle = s t,

with one more row for each paid resource, which keeps its staff s the same through a period and within the cap.

For the plan a stage is a cell, and the levels are those at its edges. For the dual path a stage is one Bernstein
coefficient of a cell: the duals of its rows are y and -p, and each column of levels states one condition on y. At
degree 1 this is Pullan's (1993) program.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidopt.analyses.control.paths import DualPath, decay
from fluidopt.analyses.control.problem import Problem
from fluidopt.analyses.control.staircase import Staircase, solve_staircase
from fluidopt.numerics.arrays import Floats, Ints, Mask, Sparse

# In a unit of its own, no capacity needs to be larger. Beyond it, it is left out and left to the repair.
_AMPLE = 1e9
# Numbers that one program may keep, which is about a gigabyte.
MOST_NUMBERS = 100_000_000
# Up to this many entries, simplex is about as fast as the interior point method.
_MOST_FOR_SIMPLEX = 2_500
_DEGREE_WITH_ABANDONMENT = 4
# Numbers kept for each buffer, resource and activity in a stage, besides the band.
_VECTORS = 40


class _Levels(NamedTuple):
    """Columns of levels, in groups of one a buffer. Entry e is in group `group[e]` and stage `stage[e]`."""

    group: Ints
    stage: Ints
    entries: Floats  # entry x buffer
    cost: Floats  # by group and buffer
    start: Floats  # by buffer: what the first stage gets from the initial jobs


class GridPrograms:
    """Each row and column is measured in a unit of its own, and time in horizons."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._degree = _DEGREE_WITH_ABANDONMENT if problem.abandonment.any() else 1
        self._jobs, self._amounts = _natural_amounts(problem)
        work = (problem.usage * self._amounts).max(axis=1, initial=0.0)
        self._work = np.where(work > 0, work, 1.0)
        self._paid = np.flatnonzero(problem.wages > 0)
        self._rows = problem.buffers + problem.resources + len(self._paid)
        rows = [
            sparse.diags_array(1 / self._jobs) @ problem.outflow,
            sparse.csr_array(problem.usage / self._work[:, None]),
            sparse.csr_array((len(self._paid), problem.activities)),
        ]
        idle = sparse.eye_array(self._rows, problem.resources, k=-problem.buffers)
        self._block = sparse.hstack([sparse.vstack(rows) @ sparse.diags_array(self._amounts), idle], "csc")
        self._pairs = int((np.diff(self._block.indptr).astype(np.int64) ** 2).sum())

    def best_rates(
        self, times: Floats, accuracy: float, deadline: float, most_for_simplex: int = _MOST_FOR_SIMPLEX
    ) -> Floats | None:
        """Cell x activity."""
        problem = self._problem
        lengths = np.diff(times)
        program, _ = self._staircase(lengths, problem.period_of(times[:-1]), _levels_of_plan(problem, lengths))
        point = solve_staircase(program, accuracy, deadline, most_for_simplex)
        if point is None:
            return None
        by_stage = point.levels[: program.stages * self._block.shape[1]].reshape(program.stages, -1)
        rates: Floats = by_stage[:, : problem.activities] * self._amounts / lengths[:, None]
        return rates

    def best_dual(self, times: Floats, accuracy: float, deadline: float) -> DualPath | None:
        problem, degree = self._problem, self._degree
        lengths = np.diff(times)
        durations = np.repeat(lengths / (degree + 1), degree + 1)
        periods = np.repeat(problem.period_of(times[:-1]), degree + 1)
        program, money = self._staircase(durations, periods, _levels_of_dual(problem, lengths, degree))
        point = solve_staircase(program, accuracy, deadline, _MOST_FOR_SIMPLEX)
        if point is None:
            return None
        duals = money * (point.duals * program.binding).reshape(len(lengths), degree + 1, self._rows)
        values, prices, _ = np.split(duals, [problem.buffers, problem.buffers + problem.resources], axis=2)
        return DualPath(times, values / self._jobs, -prices / self._work)

    @property
    def usual_rates(self) -> tuple[Floats, Floats]:
        """Roughly, the jobs that each buffer can pass, and the work that each resource can find, per unit of time."""
        return self._jobs / self._problem.horizon, self._work / self._problem.horizon

    def entries(self, cells: int) -> int:
        """About how many the dual path's program has."""
        return int(cells * (self._degree + 1) * (self._block.nnz + 2 * self._problem.buffers))

    def numbers(self, cells: int) -> int:
        """How many numbers the interior point method keeps for that program."""
        band = self._rows**2 * min(self._degree, 2)
        vectors = _VECTORS * (self._rows + self._problem.activities)
        return cells * (self._degree + 1) * (band + min(band // 2, self._pairs) + vectors)

    def _staircase(self, durations: Floats, periods: Ints, levels: _Levels) -> tuple[Staircase, float]:
        """The program, and its unit of money."""
        problem, paid = self._problem, self._paid
        stages, buffers = len(durations), problem.buffers
        shares = durations / problem.horizon
        capacity = problem.capacity[periods] * problem.horizon / self._work
        is_limited = capacity < _AMPLE
        capacity = np.where(is_limited, capacity, 0.0)
        is_last = np.append(periods[1:] != periods[:-1], True)[:, None]

        arriving = problem.arrivals[periods] * durations[:, None]
        arriving[0] += levels.start
        is_paid = problem.wages > 0
        rhs = np.hstack([arriving / self._jobs, ~is_paid * capacity * shares[:, None], is_last * capacity[:, paid]])
        binding = np.hstack([np.ones((stages, buffers), bool), is_limited | is_paid, is_limited[:, paid] | ~is_last])

        rows = levels.stage[:, None] * self._rows + np.arange(buffers)
        columns = levels.group[:, None] * buffers + np.arange(buffers)
        shape = (stages * self._rows, levels.cost.size)
        links = [sparse.csc_array((levels.entries.ravel(), (rows.ravel(), columns.ravel())), shape=shape)]
        earned = np.append(problem.rewards * self._amounts, np.zeros(problem.resources))
        cost = [np.tile(-earned, stages), (levels.cost * self._jobs).ravel()]
        for place, resource in enumerate(paid):
            links.append(self._staff_columns(shares, is_last[:, 0], int(resource), place))
            cost += [problem.wages[resource] * self._work[resource] * shares, np.zeros(problem.periods)]

        costs = np.concatenate(cost)
        money = float(np.abs(costs).max(initial=0.0)) or 1.0
        linked = sparse.hstack(links, "csc")
        return Staircase(stages, self._block, linked, costs / money, rhs.ravel(), binding.ravel()), money

    def _staff_columns(self, shares: Floats, is_last: Mask, resource: int, place: int) -> Sparse:
        """A resource's staff in each stage, and then what each period leaves of its cap."""
        problem = self._problem
        each = np.arange(len(shares))
        capacity_rows = each * self._rows + problem.buffers + resource
        staff_rows = each * self._rows + problem.buffers + problem.resources + place
        inner, last = each[~is_last], each[is_last]
        rows = np.concatenate([capacity_rows, staff_rows, staff_rows[inner], staff_rows[last]])
        columns = np.concatenate([each, each, inner + 1, len(each) + np.arange(len(last))])
        entries = np.concatenate([-shares, np.ones(len(each)), -np.ones(len(inner)), np.ones(len(last))])
        return sparse.csc_array((entries, (rows, columns)), shape=(len(each) * self._rows, len(each) + len(last)))


def _levels_of_plan(problem: Problem, lengths: Floats) -> _Levels:
    """A cell's net inflow is (level at its end - left * level at its start) / once."""
    over = decay(problem.abandonment, lengths)
    at_end = lengths[:, None] / over.once
    at_start = at_end * over.left
    job_time = over.twice / over.once
    job_time[:-1] += (over.once - job_time * over.left)[1:]
    each = np.arange(len(lengths))
    return _Levels(
        group=np.concatenate([each, each[:-1]]),
        stage=np.concatenate([each, each[1:]]),
        entries=np.vstack([at_end, -at_start[1:]]),
        cost=job_time * problem.holding_cost,
        start=at_start[0] * problem.initial,
    )


def _levels_of_dual(problem: Problem, lengths: Floats, degree: int) -> _Levels:
    """A cell has a column for each coefficient of h + y' - theta y, and one for the jump at its end."""
    # Without abandonment the two coefficients of a straight line say the same.
    conditions = degree + 1 if problem.abandonment.any() or degree > 1 else 1
    cells, stages = np.arange(len(lengths)), len(lengths) * (degree + 1)
    stiffness = lengths[:, None] * problem.abandonment
    scale = degree + stiffness
    ones = np.ones_like(scale)
    cost = np.zeros((len(cells), conditions + 1, problem.buffers))
    cost[:, :-1] = (lengths[:, None] * problem.holding_cost / scale)[:, None]
    # Each part is a column within a cell, a stage within it, and the entries there.
    parts = [(conditions, degree, ones), (conditions, degree + 1, -ones)]
    for i in range(conditions):
        parts.append((i, i, (degree - 2 * i + stiffness) / scale))
        if i > 0:
            parts.append((i, i - 1, i / scale))
        if i < degree:
            parts.append((i, i + 1, (i - degree) / scale))
    group = np.concatenate([cells * (conditions + 1) + column for column, _, _ in parts])
    stage = np.concatenate([cells * (degree + 1) + offset for _, offset, _ in parts])
    entries = np.vstack([part for _, _, part in parts])
    inside = stage < stages
    return _Levels(group[inside], stage[inside], entries[inside], cost, problem.initial)


def _natural_amounts(problem: Problem) -> tuple[Floats, Floats]:
    """Roughly how many jobs can pass through each buffer and each activity. Never 0."""
    lengths = np.diff(problem.edges)
    own = problem.initial + lengths @ problem.arrivals
    available = (lengths @ problem.capacity)[:, None]
    usage = problem.usage
    limits = np.divide(available, usage, out=np.full(usage.shape, np.inf), where=(usage > 0) & (available > 0))
    most = limits.min(axis=0, initial=np.inf)
    feeds = sparse.coo_array(problem.feeds)
    jobs = own.copy()
    for _ in range(problem.buffers):
        before = jobs.copy()
        np.maximum.at(jobs, feeds.col, feeds.data * np.minimum(jobs[problem.drains], most)[feeds.row])
        if (jobs <= 2 * before).all():
            break
    jobs = np.where(jobs > 0, jobs, jobs.max(initial=0.0) or 1.0)
    return jobs, np.minimum(jobs[problem.drains], most)
