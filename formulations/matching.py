"""Problem (22) of Huang, "The Value-of-Information in Matching with Queues", with time-sharing and V = 1.

    maximise    sum of U[n](target[n])  -  sum of cost[k, a] share[k, a]
    subject to  sum over a of share[k, a]                     <= probability[k]   for each state k
                sum of serves[k, a, n] share[k, a]            <= arrivals[n]      for each task n
                sum of uses[k, a, m] share[k, a]              <= arrivals[m]      for each resource m
                target[n] - sum of reward[k, a, n] share[k, a] <= 0               for each task n
                share, target >= 0

`share[k, a]` is the share of all slots that have state k and action a. The paper's admitted amounts are the left
sides of the two supply rows, and its gamma is `target`.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fluidopt.formulas.grammar import Call
from fluidopt.formulations.terms import sums, weighted
from fluidopt.systems.data import Pairs
from fluidopt.systems.matching import MatchingQueues
from fluidopt.utility_functions.utility import VARIABLE


def linear_part(system: MatchingQueues) -> Any:
    """The program without its utilities."""
    model = pyo.ConcreteModel("matching")
    model.states = pyo.Set(initialize=list(system.states.labels), dimen=1)
    model.tasks = pyo.Set(initialize=list(system.tasks.labels), dimen=1)
    model.resources = pyo.Set(initialize=list(system.resources.labels), dimen=1)
    owners = system.states.labels.take(system.state_of.tolist())
    model.actions = pyo.Set(initialize=list(zip(owners, system.actions, strict=True)), dimen=2)
    model.share = pyo.Var(model.actions, domain=pyo.NonNegativeReals)
    model.target = pyo.Var(model.tasks, domain=pyo.NonNegativeReals)
    share = list(model.share.values())
    model.cost = pyo.Expression(expr=weighted(system.cost.tolist(), share))
    model.value = pyo.Objective(expr=-model.cost, sense=pyo.maximize)

    def totals(table: Pairs) -> list[Any]:
        action, column = table.coordinates()
        return sums(column, action, table.values, share, table.shape[1])

    taken = sums(system.state_of, np.arange(len(share)), np.ones(len(share)), share, len(system.states))
    model.time, model.demand = pyo.Constraint(model.states), pyo.Constraint(model.tasks)
    model.capacity, model.earned = pyo.Constraint(model.resources), pyo.Constraint(model.tasks)
    for rows, sides, limits in (
        (model.time, taken, system.states),
        (model.demand, totals(system.serves), system.tasks),
        (model.capacity, totals(system.uses), system.resources),
    ):
        for name, side, limit in zip(limits.labels, sides, limits.values.tolist(), strict=True):
            rows[name] = side <= limit
    for task, earned in zip(model.tasks, totals(system.reward), strict=True):
        model.earned[task] = model.target[task] - earned <= 0
    return model


def concave(system: MatchingQueues) -> Any:
    """The program itself, for a nonlinear solver."""
    model = linear_part(system)
    pairs = zip(system.utilities, model.target.values(), strict=True)
    model.value.expr = sum(_expression(utility.tree, target) for utility, target in pairs) - model.cost
    return model


def outer(system: MatchingQueues, tangents: Sequence[Sequence[tuple[float, float]]]) -> Any:
    """An LP in which each utility lies below some lines, each given as its intercept and slope."""
    model = linear_part(system)
    model.utility, model.tangent = pyo.Var(model.tasks), pyo.ConstraintList()
    for task, lines in zip(model.tasks, tangents, strict=True):
        for intercept, slope in lines:
            model.tangent.add(model.utility[task] - slope * model.target[task] <= intercept)
    model.value.expr = sum(model.utility.values()) - model.cost
    return model


def _expression(node: Any, target: Any) -> Any:
    if not isinstance(node, Call):
        return target if node == VARIABLE else node
    parts = [_expression(argument, target) for argument in node.arguments]
    if node.function in ("min", "max"):
        way = 1 if node.function == "min" else -1
        return reduce(lambda a, b: pyo.Expr_if(way * (a - b) <= 0, a, b), parts)
    several: dict[str, Any] = {"+": sum, "*": math.prod, "**": lambda pair: pair[0] ** pair[1]}
    single: dict[str, Any] = {"-": lambda x: -x, "/": lambda x: 1 / x, "abs": abs}
    if node.function in several:
        return several[node.function](parts)
    return (single.get(node.function) or getattr(pyo, node.function))(parts[0])
