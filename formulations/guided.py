"""The program (7)-(8) of Hsu, Xu, Lin and Bell, "Integrate Learning and Control in Queueing Systems ...".

Client i gets tasks[i, s] of the tasks that server s has available in a slot.

    maximise     sum over i of log(sum over s of tasks[i, s]) / V  +  sum of (estimates[i, s] - gamma) tasks[i, s]
    capacity[s]  sum over i of tasks[i, s]  <= available[s]   for each server s
                 tasks >= 0
"""

import pyomo.environ as pyo

from fluidopt.formulations.terms import Model, Relation, finished, total
from fluidopt.numerics.arrays import Floats


def formulate(estimates: Floats, available: Floats, V: float, gamma: float) -> Model:
    model = pyo.ConcreteModel("utility_guided")
    model.clients = pyo.Set(initialize=range(len(estimates)))
    model.servers = pyo.Set(initialize=range(len(available)))
    model.tasks = pyo.Var(model.clients, model.servers, domain=pyo.NonNegativeReals)

    fairness = sum(pyo.log(total(model.tasks[i, s] for s in model.servers)) for i in model.clients) / V
    payoff = total((float(estimates[i, s] - gamma), model.tasks[i, s]) for i, s in model.tasks)
    model.utility = pyo.Objective(expr=fairness + payoff, sense=pyo.maximize)

    @model.Constraint(model.servers)
    def capacity(model: Model, s: int) -> Relation:
        return total(model.tasks[i, s] for i in model.clients) <= float(available[s])

    return finished(model)
