"""Small control problems, and ways to judge their answers that share no code with the method."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy import optimize, sparse

from fluidopt.analyses.control.problem import Problem


def problem_of(edges, buffers, capacity, activities, arrivals=0.0, wages=None):
    """Buffers are (initial, holding cost, abandonment), and activities (buffer, uses, feeds, reward).

    `uses` and `feeds` are by index, the later entries of both tuples may be left out, and `wages` is by resource.
    """
    periods, resources, wages = len(edges) - 1, np.shape(capacity)[-1], wages or {}
    initial, holding_cost, abandonment = np.array([(*buffer, 0.0)[:3] for buffer in buffers], dtype=float).T
    activities = [(*activity, *({}, 0.0)[len(activity) - 2 :]) for activity in activities]

    def matrix(place, columns):
        rows = [[activity[place].get(column, 0.0) for column in range(columns)] for activity in activities]
        return sparse.csr_array(np.array(rows, dtype=float).reshape(len(activities), columns))

    return Problem(
        edges=np.array(edges, dtype=float),
        initial=initial,
        holding_cost=holding_cost,
        abandonment=abandonment,
        arrivals=np.zeros((periods, len(buffers))) + arrivals,
        capacity=np.zeros((periods, resources)) + capacity,
        wages=np.array([wages.get(resource, 0.0) for resource in range(resources)]),
        staffed=np.array([resource in wages for resource in range(resources)], dtype=bool),
        drains=np.array([activity[0] for activity in activities], dtype=int),
        feeds=matrix(2, len(buffers)),
        uses=matrix(1, resources),
        rewards=np.array([activity[3] for activity in activities], dtype=float),
    )


def _written(numbers):
    return np.vectorize(lambda number: Fraction(repr(float(number))), otypes=[object])(numbers)


def _exact(numbers):
    return np.vectorize(Fraction, otypes=[object])(numbers)


def replayed(problem, plan):
    """The plan's cost on the decimals as written, in fractions or to 80 digits. Fails if it is ever infeasible."""
    feeds, uses, edges = _written(problem.feeds.toarray()), _written(problem.uses.toarray()), _written(problem.edges)
    holding_cost, rewards, wages = map(_written, (problem.holding_cost, problem.rewards, problem.wages))
    levels, cost = list(_written(problem.initial)), 0
    assert set(problem.edges) <= set(plan.times) and (plan.rates >= 0).all()
    for period, (start, end) in enumerate(pairwise(problem.edges)):
        length = edges[period + 1] - edges[period]
        staff = np.zeros(problem.resources, dtype=object)
        for cell in np.flatnonzero((plan.times >= start) & (plan.times < end)):
            time = length * np.diff(_exact(plan.times[cell : cell + 2]))[0] / (Fraction(end) - Fraction(start))
            rates = _exact(plan.rates[cell])
            staff = np.maximum(staff, rates @ uses)
            inflow = _written(problem.arrivals[period]) + rates @ feeds
            cost -= time * (rates @ rewards)
            for buffer, patience in enumerate(_written(problem.abandonment)):
                net = inflow[buffer] - sum(rates[problem.drains == buffer])
                levels[buffer], spent = _flowed(levels[buffer], net, patience, time)
                assert levels[buffer] >= 0, (cell, buffer)
                cost += holding_cost[buffer] * spent
        for used, capacity in zip(staff, problem.capacity[period], strict=True):
            assert capacity == math.inf or used <= _written(capacity)
        cost += length * (staff @ wages)
    return cost


def _flowed(level, inflow, abandonment, time):
    """The level after the time, and its integral."""
    if not abandonment:
        return level + inflow * time, (level + inflow * time / 2) * time
    with localcontext(prec=80):
        level, inflow, rate, time = (Decimal(x.numerator) / x.denominator for x in (level, inflow, abandonment, time))
        left = (-min(rate * time, Decimal(300))).exp()
        after = level * left + inflow * (1 - left) / rate
        return Fraction(after), Fraction((level + inflow * time - after) / rate)


def on_equal_cells(problem, cells):
    """The least cost of a plan with so many equal cells in each period, by SciPy's LP solver."""
    buffers, resources, activities = problem.buffers, problem.resources, problem.activities
    period = np.repeat(np.arange(problem.periods), cells)
    time = np.diff(problem.edges)[period, None] / cells
    theta = problem.abandonment
    safe = np.where(theta > 0, theta, 1.0)
    left = np.exp(-theta * time)
    once = np.where(theta > 0, (1 - left) / safe, time)
    twice = np.where(theta > 0, (time - once) / safe, time**2 / 2)
    each = sparse.eye_array(len(period))
    net = problem.feeds.toarray().T - (problem.drains == np.arange(buffers)[:, None])
    inflows = sparse.kron(each, net)
    # The columns are rates, the levels at the cells' ends, and each period's capacity.
    earlier = sparse.eye_array(left.size, k=-buffers, format="csr")
    carry = sparse.eye_array(left.size) - sparse.diags_array(left.ravel()) @ earlier
    staff = sparse.kron(np.eye(problem.periods)[period], np.eye(resources))
    rows = sparse.block_array(
        [
            [-sparse.diags_array(once.ravel()) @ inflows, carry, None],
            [sparse.kron(each, problem.uses.toarray().T), None, -staff],
        ]
    )
    added = once * problem.arrivals[period]
    added[0] += left[0] * problem.initial
    held_once, held_twice = (once * problem.holding_cost).ravel(), (twice * problem.holding_cost).ravel()
    cost = np.concatenate(
        [
            held_twice @ inflows - (time * problem.rewards).ravel(),
            held_once @ earlier,
            np.outer(np.diff(problem.edges), problem.wages).ravel(),
        ]
    )
    constant = held_twice @ problem.arrivals[period].ravel() + held_once[:buffers] @ problem.initial
    use = np.zeros(len(period) * resources)
    most = np.append(np.full(len(period) * (activities + buffers), np.inf), problem.capacity)
    limits = optimize.LinearConstraint(rows, np.append(added, use - np.inf), np.append(added, use))
    answer = optimize.milp(cost, constraints=limits, bounds=optimize.Bounds(0, most))
    return -math.inf if answer.status in (3, 4) else answer.fun + constant
