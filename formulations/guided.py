"""The program (7)-(8) of Hsu, Xu, Lin and Bell, "Integrate Learning and Control in Queueing Systems ...".

maximise    sum over l of log(sum over j of tasks[l, j]) / V  +  sum of (estimates[l, j] - gamma) tasks[l, j]
subject to  sum over l of tasks[l, j] <= capacity[j]   for each server j
            tasks >= 0
"""

from typing import Any

import pyomo.environ as pyo

from fluidopt.formulations.terms import total, weighted
from fluidopt.numerics.arrays import Floats


def formulate(estimates: Floats, capacity: Floats, V: float, gamma: float) -> Any:
    model = pyo.ConcreteModel("utility_guided")
    model.clients = pyo.Set(initialize=range(len(estimates)))
    model.servers = pyo.Set(initialize=range(len(capacity)))
    model.tasks = pyo.Var(model.clients, model.servers, domain=pyo.NonNegativeReals)
    fairness = sum(pyo.log(total(model.tasks[client, :])) for client in model.clients) / V
    payoff = weighted((estimates - gamma).ravel().tolist(), model.tasks.values())
    model.utility = pyo.Objective(expr=fairness + payoff, sense=pyo.maximize)
    model.capacity = pyo.Constraint(model.servers)
    for server, limit in enumerate(capacity.tolist()):
        model.capacity[server] = total(model.tasks[:, server]) <= limit
    return model
