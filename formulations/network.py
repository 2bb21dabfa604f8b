"""The static planning problem of a processing network.

Activity a runs at rate[a]. Each run takes a job from its buffer, and sends it to b with probability feeds[a, b].

    maximise              scale                                       (objective "capacity")
    or                    sum of reward[a] rate[a], with scale = 1    (objective "reward")
    flow_conservation[b]  sum of rate[a] over the a that drain b
                          - sum over a of feeds[a, b] rate[a]  =  scale * arrivals[b]   for each buffer b
    capacity[r]           sum over a of uses[a, r] rate[a]     <= available[r]          for each resource r
                          rate >= 0
"""

import pyomo.environ as pyo

from fluidopt.formulations.terms import Model, Relation, by_label, by_pair, finished, rows_by_column, total
from fluidopt.systems.network import Network
from fluidopt.text.labels import Label


def formulate(system: Network, objective: str | None = None) -> Model:
    """The program for the system's objective, or for another."""
    activities, buffers, resources = system.activities, system.buffers, system.resources.labels
    arrivals = by_label(system, system.arrivals)
    available = by_label(system, system.resources)
    feeds = by_pair(system, system.feeds, activities, buffers)
    uses = by_pair(system, system.uses, activities, resources)
    draining = rows_by_column(zip(activities, buffers.take(system.drains.tolist()), strict=True))
    feeding = rows_by_column(feeds)
    using = rows_by_column(uses)

    model = pyo.ConcreteModel("network")
    model.buffers = pyo.Set(initialize=list(buffers), dimen=1)
    model.resources = pyo.Set(initialize=list(resources), dimen=1)
    model.activities = pyo.Set(initialize=list(activities), dimen=1)
    model.rate = pyo.Var(model.activities, domain=pyo.NonNegativeReals)

    if (objective or system.objective) == "capacity":
        model.scale = scale = pyo.Var(domain=pyo.NonNegativeReals)
        demand = {b: scale * arrivals[b] for b in buffers}
        model.throughput = pyo.Objective(expr=scale, sense=pyo.maximize)
    else:
        demand = arrivals
        reward = by_label(system, system.rewards)
        earned = total((reward[a], model.rate[a]) for a in model.activities)
        model.reward = pyo.Objective(expr=earned, sense=pyo.maximize)

    @model.Constraint(model.buffers)
    def flow_conservation(model: Model, b: Label) -> Relation:
        drained = total(model.rate[a] for a in draining[b])
        fed = total((feeds[a, b], model.rate[a]) for a in feeding[b])
        return drained - fed == demand[b]

    @model.Constraint(model.resources)
    def capacity(model: Model, r: Label) -> Relation:
        return total((uses[a, r], model.rate[a]) for a in using[r]) <= available[r]

    return finished(model)
