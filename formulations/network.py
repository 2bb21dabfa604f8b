"""The static planning problem of a processing network.

maximise    scale                                         (objective "capacity")
or          sum of reward[a] rate[a], with scale = 1      (objective "reward")
subject to  sum of rate[a] over the activities a that drain b
                - sum over a of next[a, b] rate[a]  =  scale * arrivals[b]   for each buffer b
            sum over a of uses[a, r] rate[a]        <= capacity[r]           for each resource r
            rate >= 0
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fluidopt.formulations.terms import numbers, sums, weighted
from fluidopt.systems.network import Network


def formulate(system: Network, objective: str | None = None) -> Any:
    """The program for the system's objective, or for another."""
    model = pyo.ConcreteModel("network")
    model.buffers = pyo.Set(initialize=list(system.buffers), dimen=1)
    model.resources = pyo.Set(initialize=list(system.resources.labels), dimen=1)
    model.activities = pyo.Set(initialize=list(system.activities), dimen=1)
    model.rate = pyo.Var(model.activities, domain=pyo.NonNegativeReals)
    rate = list(model.rate.values())

    if (objective or system.objective) == "capacity":
        model.scale = scale = pyo.Var(domain=pyo.NonNegativeReals)
        model.throughput = pyo.Objective(expr=scale, sense=pyo.maximize)
    else:
        scale = 1
        model.reward = pyo.Objective(expr=weighted(numbers(system, system.rewards).tolist(), rate), sense=pyo.maximize)

    source, target = system.feeds.coordinates()
    drained = sums(system.drains, np.arange(len(rate)), np.ones(len(rate)), rate, len(system.buffers))
    fed = sums(target, source, numbers(system, system.feeds), rate, len(system.buffers))
    model.flow_conservation = pyo.Constraint(model.buffers)
    for b, (buffer, arrivals) in enumerate(zip(system.buffers, numbers(system, system.arrivals).tolist(), strict=True)):
        model.flow_conservation[buffer] = drained[b] - fed[b] == scale * arrivals

    user, used = system.uses.coordinates()
    loads = sums(used, user, numbers(system, system.uses), rate, len(system.resources))
    model.capacity = pyo.Constraint(model.resources)
    for resource, load, limit in zip(model.resources, loads, numbers(system, system.resources).tolist(), strict=True):
        model.capacity[resource] = load <= limit
    return model
