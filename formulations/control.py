"""Fluid control over time, with rates that are constant on each cell of a grid (Pullan, 1993).

Cell k has the length t[k], and lies in the period p. A job in buffer b abandons at the rate theta[b]. So of a job at
the cell's start left[k, b] = exp(-theta t) is there at its end, after a mean stay of once[k, b] = (1 - left) / theta.
A steady unit of inflow leaves once[k, b] jobs, which have stayed twice[k, b] = (t - once) / theta in all.

    minimise              sum of holding_cost[b] (once[k, b] level[k, b] + twice[k, b] inflow[k, b])
                          + sum of t[k] wage[r] staff[p, r]  -  sum of t[k] reward[a] rate[k, a]
    inflow[k, b]          =  arrivals[p, b] + sum of feeds[a, b] rate[k, a] - sum of rate[k, a] over the a that drain b
    start[b]              level[0, b]      =  initial[b]
    balance[k, b]         level[k + 1, b]  =  left[k, b] level[k, b] + once[k, b] inflow[k, b]
    capacity[k, r]        sum of uses[a, r] rate[k, a]  <=  staff[p, r] if r has a wage, and else available[p, r]
    staff_limit[p, r]     staff[p, r]  <=  available[p, r]
                          rate, level, staff >= 0

A level is monotone within a cell, so every solution is a plan that is feasible at every instant, with this exact cost.
The value is thus an upper bound on the least cost, and falls to it as the cells shrink.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.special import exprel, hyp1f1

from fluidopt.formulations.terms import Model, Relation, by_label, by_pair, finished, rows_by_column, total
from fluidopt.numerics.arrays import Floats
from fluidopt.systems.control import FluidControl, edges_of
from fluidopt.text.labels import Label


def formulate(system: FluidControl, times: Floats) -> Model:
    """`times` are the edges of the cells, among which are those of the periods."""
    activities, buffers, resources = system.activities, system.buffers, system.wages.labels
    initial = by_label(system, system.initial)
    holding_cost = by_label(system, system.holding_cost)
    wage = by_label(system, system.wages)
    reward = by_label(system, system.rewards)
    arrivals = by_pair(system, system.arrivals, system.periods.labels, buffers)
    available = by_pair(system, system.resources, system.periods.labels, resources)
    feeds = by_pair(system, system.feeds, activities, buffers)
    uses = by_pair(system, system.uses, activities, resources)
    draining = rows_by_column(zip(activities, buffers.take(system.drains.tolist()), strict=True))
    feeding = rows_by_column(feeds)
    using = rows_by_column(uses)
    t = np.diff(times).tolist()
    period = (np.searchsorted(edges_of(system), times[:-1], side="right") - 1).tolist()
    left, once, twice = _decay(system, np.diff(times))

    model = pyo.ConcreteModel("control")
    model.buffers = pyo.Set(initialize=list(buffers), dimen=1)
    model.resources = pyo.Set(initialize=list(resources), dimen=1)
    model.staffed = pyo.Set(initialize=resources.take(np.flatnonzero(system.staffed).tolist()), dimen=1)
    model.activities = pyo.Set(initialize=list(activities), dimen=1)
    model.periods = pyo.RangeSet(0, len(system.periods) - 1)
    model.cells = pyo.RangeSet(0, len(t) - 1)
    model.edges = pyo.RangeSet(0, len(t))
    model.time = pyo.Param(model.edges, initialize=dict(enumerate(times.tolist())))
    model.rate = pyo.Var(model.cells, model.activities, domain=pyo.NonNegativeReals)
    model.level = pyo.Var(model.edges, model.buffers, domain=pyo.NonNegativeReals)
    model.staff = pyo.Var(model.periods, model.staffed, domain=pyo.NonNegativeReals)

    @model.Expression(model.cells, model.buffers)
    def inflow(model: Model, k: int, b: Label) -> Relation:
        fed = total((feeds[a, b], model.rate[k, a]) for a in feeding[b])
        drained = total(model.rate[k, a] for a in draining[b])
        return arrivals[period[k], b] + fed - drained

    holding = pyo.quicksum(
        holding_cost[b] * (once[k, b] * model.level[k, b] + twice[k, b] * model.inflow[k, b])
        for k in model.cells
        for b in model.buffers
    )
    wages = total((t[k] * wage[r], model.staff[period[k], r]) for k in model.cells for r in model.staffed)
    rewards = total((t[k] * reward[a], model.rate[k, a]) for k in model.cells for a in model.activities if reward[a])
    model.cost = pyo.Objective(expr=holding + wages - rewards, sense=pyo.minimize)

    @model.Constraint(model.buffers)
    def start(model: Model, b: Label) -> Relation:
        return model.level[0, b] == initial[b]

    @model.Constraint(model.cells, model.buffers)
    def balance(model: Model, k: int, b: Label) -> Relation:
        return model.level[k + 1, b] == left[k, b] * model.level[k, b] + once[k, b] * model.inflow[k, b]

    @model.Constraint(model.cells, model.resources)
    def capacity(model: Model, k: int, r: Label) -> Relation:
        limit = model.staff[period[k], r] if r in model.staffed else available[period[k], r]
        return total((uses[a, r], model.rate[k, a]) for a in using[r]) <= limit

    @model.Constraint(model.periods, model.staffed)
    def staff_limit(model: Model, p: int, r: Label) -> Relation:
        return model.staff[p, r] <= available[p, r]

    return finished(model)


def _decay(system: FluidControl, lengths: Floats) -> list[dict[tuple[int, Label], float]]:
    """`left`, `once` and `twice`, in forms that keep their digits as theta goes to 0."""
    t = lengths[:, None]
    z = t * system.abandonment.values
    keys = [(k, b) for k in range(len(lengths)) for b in system.buffers]
    tables = np.exp(-z), t * exprel(-z), t * t * hyp1f1(1, 3, -z) / 2
    return [dict(zip(keys, table.ravel().tolist(), strict=True)) for table in tables]
