"""The static planning LP.

Johari, Kamble and Kanoria, "Know Your Customer: Multi-armed Bandits with Capacity Constraints", section 5.1;
Hsu, Xu, Lin and Bell, "Integrate Learning and Control in Queueing Systems with Uncertain Payoffs", (4)-(6).

    maximise    sum of payoff[i, s] flow[i, s]
    subject to  sum over s of flow[i, s]              =  rate[i]       for each client i (<= if jobs may drop)
                sum over i of usage[i, s] flow[i, s]  <= capacity[s]   for each server s
                flow >= 0

The papers' routing matrix is flow[i, s] / rate[i]. In flows, the rates are right-hand sides.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fluidopt.formulations.terms import numbers, sums, total, weighted
from fluidopt.systems.planning import StaticPlanning


def formulate(system: StaticPlanning) -> Any:
    clients, servers = system.clients.labels, system.servers.labels
    client_of, server_of = system.payoff.coordinates()
    pairs = np.arange(len(system.payoff))

    model = pyo.ConcreteModel("static_planning")
    model.clients = pyo.Set(initialize=list(clients), dimen=1)
    model.servers = pyo.Set(initialize=list(servers), dimen=1)
    allowed = zip(clients.take(client_of.tolist()), servers.take(server_of.tolist()), strict=True)
    model.pairs = pyo.Set(initialize=list(allowed), dimen=2)
    model.flow = pyo.Var(model.pairs, domain=pyo.NonNegativeReals)
    flow = list(model.flow.values())

    model.payoff = pyo.Objective(expr=weighted(numbers(system, system.payoff).tolist(), flow), sense=pyo.maximize)

    model.demand = pyo.Constraint(model.clients)
    starts = system.payoff.starts.tolist()
    for i, (client, rate) in enumerate(zip(clients, numbers(system, system.clients).tolist(), strict=True)):
        served = total(flow[starts[i] : starts[i + 1]])
        model.demand[client] = served <= rate if system.may_drop else served == rate

    model.capacity = pyo.Constraint(model.servers)
    usage = np.ones(len(pairs)) if system.usage is None else numbers(system, system.usage)
    loads = sums(server_of, pairs, usage, flow, len(servers))
    for server, load, limit in zip(servers, loads, numbers(system, system.servers).tolist(), strict=True):
        model.capacity[server] = load <= limit
    return model
