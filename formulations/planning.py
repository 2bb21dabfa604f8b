"""The static planning LP.

Johari, Kamble and Kanoria, "Know Your Customer: Multi-armed Bandits with Capacity Constraints", section 5.1;
Hsu, Xu, Lin and Bell, "Integrate Learning and Control in Queueing Systems with Uncertain Payoffs", (4)-(6).

    maximise     sum of payoff[i, s] flow[i, s]
    demand[i]    sum over s of flow[i, s]              =  rate[i]        for each client i (<= if jobs may drop)
    capacity[s]  sum over i of usage[i, s] flow[i, s]  <= available[s]   for each server s
                 flow >= 0

The papers' routing matrix is flow[i, s] / rate[i]. In flows, the rates are right-hand sides.
"""

import pyomo.environ as pyo

from fluidopt.formulations.terms import (
    Model,
    Relation,
    by_label,
    by_pair,
    columns_by_row,
    finished,
    rows_by_column,
    total,
)
from fluidopt.systems.planning import StaticPlanning
from fluidopt.text.labels import Label


def formulate(system: StaticPlanning) -> Model:
    clients, servers = system.clients.labels, system.servers.labels
    rate = by_label(system, system.clients)
    available = by_label(system, system.servers)
    payoff = by_pair(system, system.payoff, clients, servers)
    usage = dict.fromkeys(payoff, 1.0) if system.usage is None else by_pair(system, system.usage, clients, servers)
    servers_of = columns_by_row(payoff)
    clients_of = rows_by_column(payoff)

    model = pyo.ConcreteModel("static_planning")
    model.clients = pyo.Set(initialize=list(clients), dimen=1)
    model.servers = pyo.Set(initialize=list(servers), dimen=1)
    model.pairs = pyo.Set(initialize=list(payoff), dimen=2)
    model.flow = pyo.Var(model.pairs, domain=pyo.NonNegativeReals)
    flow = dict(model.flow.items())  # the same variables as model.flow[i, s], and quicker to look up

    earned = total((payoff[pair], flow[pair]) for pair in model.pairs)
    model.payoff = pyo.Objective(expr=earned, sense=pyo.maximize)

    @model.Constraint(model.clients)
    def demand(model: Model, i: Label) -> Relation:
        served = total(flow[i, s] for s in servers_of[i])
        return served <= rate[i] if system.may_drop else served == rate[i]

    @model.Constraint(model.servers)
    def capacity(model: Model, s: Label) -> Relation:
        return total((usage[i, s], flow[i, s]) for i in clients_of[s]) <= available[s]

    return finished(model)
