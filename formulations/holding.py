"""The fluid programs of a queue with evolving holding costs.

Gocmen, Lykouris, Sinha and Weng, "Scheduling with Uncertain Holding Costs and its Application to Content
Moderation", section 3.2. They are written for any chain: visits[a, i] is the expected number of periods that an
unserved job spends in i from a on, which on a tree is the paper's pi(i) / pi(a). The remaining cost is
remaining = visits cost, and the queue without service is unserved = arrivals visits.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fluidopt.formulations.terms import numbers, sums, total, weighted
from fluidopt.numerics.arrays import Sparse
from fluidopt.systems.holding import HoldingQueue


def _on_states(system: HoldingQueue, name: str) -> Any:
    model = pyo.ConcreteModel(name)
    model.states = pyo.Set(initialize=list(system.states), dimen=1)
    return model


def original_fluid(system: HoldingQueue) -> Any:
    """
    minimise    sum of cost[i] (queue[i] - service[i])
    subject to  queue[i] = arrivals[i] + sum over k of transitions[k, i] (queue[k] - service[k])
                0 <= service[i] <= queue[i],   sum of service[i] <= capacity

    The variable `waiting` stands for queue - service, which subtraction would lose where it is small.
    """
    model = _on_states(system, "original_fluid")
    model.waiting = pyo.Var(model.states, domain=pyo.NonNegativeReals)
    model.service = pyo.Var(model.states, domain=pyo.NonNegativeReals)
    model.queue = pyo.Expression(model.states, rule=lambda m, i: total([m.waiting[i], m.service[i]]))
    waiting = list(model.waiting.values())
    model.holding_cost = pyo.Objective(
        expr=weighted(numbers(system, system.cost).tolist(), waiting), sense=pyo.minimize
    )

    source, target = system.transitions.coordinates()
    carried = sums(target, source, numbers(system, system.transitions), waiting, len(waiting))
    model.flow_conservation = pyo.Constraint(model.states)
    for state, inflow, arrivals in zip(system.states, carried, numbers(system, system.arrivals).tolist(), strict=True):
        model.flow_conservation[state] = model.queue[state] - inflow == arrivals
    model.capacity = pyo.Constraint(["capacity"])
    model.capacity["capacity"] = total(model.service.values()) <= numbers(system, system.capacity).tolist()[0]
    return model


def simpler_fluid(system: HoldingQueue, visits: Sparse) -> Any:
    """
    minimise    arrivals . remaining - sum of remaining[a] service[a]
    subject to  sum over a of visits[a, i] service[a] <= unserved[i],   sum of service[a] <= capacity
    """
    remaining, unserved = visits.tocsr() @ system.cost.values, system.arrivals.values @ visits.tocsr()
    model = _on_states(system, "simpler_fluid")
    model.service = pyo.Var(model.states, domain=pyo.NonNegativeReals)
    service = list(model.service.values())
    prevented = weighted(remaining.tolist(), service)
    model.holding_cost = pyo.Objective(expr=float(system.arrivals.values @ remaining) - prevented, sense=pyo.minimize)

    removed = sums(visits.col, visits.row, visits.data, service, len(service))
    model.demand = pyo.Constraint(model.states)
    for state, jobs, limit in zip(system.states, removed, unserved.tolist(), strict=True):
        model.demand[state] = jobs <= limit
    model.capacity = pyo.Constraint(["capacity"])
    model.capacity["capacity"] = total(service) <= float(system.capacity.values[0])
    return model


def dual(system: HoldingQueue, visits: Sparse) -> Any:
    """
    minimise    capacity price + sum of unserved[i] state_dual[i]
    subject to  price + sum over i of visits[a, i] state_dual[i] >= remaining[a]

    Its value is the most cost that service prevents. Fix `price` to get the function of Lemma 3.1.
    """
    remaining, unserved = visits.tocsr() @ system.cost.values, system.arrivals.values @ visits.tocsr()
    capacity = float(system.capacity.values[0])
    model = _on_states(system, "dual")
    model.price = pyo.Var(bounds=(0, None if np.isfinite(capacity) else 0))
    model.state_dual = pyo.Var(model.states, domain=pyo.NonNegativeReals)
    duals = list(model.state_dual.values())
    worth = weighted([capacity if np.isfinite(capacity) else 0.0, *unserved.tolist()], [model.price, *duals])
    model.prevented_cost = pyo.Objective(expr=worth, sense=pyo.minimize)

    onward = sums(visits.row, visits.col, visits.data, duals, len(duals))
    model.cover = pyo.Constraint(model.states)
    for state, later, cost in zip(system.states, onward, remaining.tolist(), strict=True):
        model.cover[state] = model.price + later >= cost
    return model
