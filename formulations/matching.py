"""Problem (22) of Huang, "The Value-of-Information in Matching with Queues", with time-sharing and V = 1.

    maximise     sum of U[n](target[n])  -  sum of cost[k, a] share[k, a]
    time[k]      sum over a of share[k, a]                       <= probability[k]   for each state k
    demand[n]    sum of serves[k, a, n] share[k, a]              <= arrivals[n]      for each task n
    capacity[m]  sum of uses[k, a, m] share[k, a]                <= supply[m]        for each resource m
    earned[n]    target[n] - sum of reward[k, a, n] share[k, a]  <= 0                for each task n
                 share, target >= 0

`share[k, a]` is the share of all slots that have state k and action a. The paper's admitted amounts are the left
sides of `demand` and `capacity`, and its gamma is `target`.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import pyomo.environ as pyo
from pyomo.core.expr import NumericValue

from fluidopt.formulas.grammar import Call, Formula
from fluidopt.formulations.terms import Model, Relation, columns_by_row, finished, pairs_of, total
from fluidopt.systems.data import Pairs
from fluidopt.systems.matching import MatchingQueues
from fluidopt.text.labels import Label, Labels
from fluidopt.utility_functions.utility import VARIABLE

# A state, and the name of one of its actions.
_Action = tuple[Label, Label]


def linear_part(system: MatchingQueues) -> Model:
    """The program without its utilities."""
    states, tasks, resources = system.states.labels, system.tasks.labels, system.resources.labels
    actions = list(zip(states.take(system.state_of.tolist()), system.actions, strict=True))
    actions_of = columns_by_row(actions)
    probability = dict(zip(states, system.states.values.tolist(), strict=True))
    arrivals = dict(zip(tasks, system.tasks.values.tolist(), strict=True))
    supply = dict(zip(resources, system.resources.values.tolist(), strict=True))
    cost = dict(zip(actions, system.cost.tolist(), strict=True))
    serves = _by_column(system.serves, actions, tasks)
    uses = _by_column(system.uses, actions, resources)
    reward = _by_column(system.reward, actions, tasks)

    model = pyo.ConcreteModel("matching")
    model.states = pyo.Set(initialize=list(states), dimen=1)
    model.tasks = pyo.Set(initialize=list(tasks), dimen=1)
    model.resources = pyo.Set(initialize=list(resources), dimen=1)
    model.actions = pyo.Set(initialize=actions, dimen=2)
    model.share = pyo.Var(model.actions, domain=pyo.NonNegativeReals)
    model.target = pyo.Var(model.tasks, domain=pyo.NonNegativeReals)

    model.cost = pyo.Expression(expr=total((cost[k, a], model.share[k, a]) for k, a in model.actions))
    model.value = pyo.Objective(expr=-model.cost, sense=pyo.maximize)

    @model.Constraint(model.states)
    def time(model: Model, k: Label) -> Relation:
        return total(model.share[k, a] for a in actions_of[k]) <= probability[k]

    @model.Constraint(model.tasks)
    def demand(model: Model, n: Label) -> Relation:
        return total((serves[n][k, a], model.share[k, a]) for k, a in serves[n]) <= arrivals[n]

    @model.Constraint(model.resources)
    def capacity(model: Model, m: Label) -> Relation:
        return total((uses[m][k, a], model.share[k, a]) for k, a in uses[m]) <= supply[m]

    @model.Constraint(model.tasks)
    def earned(model: Model, n: Label) -> Relation:
        return model.target[n] - total((reward[n][k, a], model.share[k, a]) for k, a in reward[n]) <= 0

    return finished(model)


def concave(system: MatchingQueues) -> Model:
    """The program itself, for a nonlinear solver."""
    model = linear_part(system)
    utility = dict(zip(model.tasks, system.utilities, strict=True))
    model.value.expr = sum(_expression(utility[n].tree, model.target[n]) for n in model.tasks) - model.cost
    return model


def outer(system: MatchingQueues, tangents: Sequence[Sequence[tuple[float, float]]]) -> Model:
    """An LP in which each utility lies below some lines, each given as its intercept and slope."""
    model = linear_part(system)
    model.utility = pyo.Var(model.tasks)
    model.tangent = pyo.ConstraintList()
    for n, lines in zip(model.tasks, tangents, strict=True):
        for intercept, slope in lines:
            model.tangent.add(model.utility[n] - slope * model.target[n] <= intercept)
    model.value.expr = sum(model.utility[n] for n in model.tasks) - model.cost
    return model


def _by_column(table: Pairs, actions: list[_Action], columns: Labels) -> dict[Label, dict[_Action, float]]:
    """For each task or resource, the table's numbers by action."""
    found: dict[Label, dict[_Action, float]] = defaultdict(dict)
    for (action, column), value in zip(pairs_of(table, actions, columns), table.values.tolist(), strict=True):
        found[column][action] = value
    return found


def _expression(node: Formula | float, target: pyo.Var) -> NumericValue:
    """A utility's formula in Pyomo's terms."""
    if not isinstance(node, Call):
        return target if node == VARIABLE else node
    parts = [_expression(argument, target) for argument in node.arguments]
    match node.function:
        case "min" | "max":
            way = 1 if node.function == "min" else -1
            return reduce(lambda a, b: pyo.Expr_if(way * (a - b) <= 0, a, b), parts)
        case "+":
            return sum(parts)
        case "*":
            return math.prod(parts)
        case "**":
            return parts[0] ** parts[1]
        case "-":
            return -parts[0]
        case "/":
            return 1 / parts[0]
        case "abs":
            return abs(parts[0])
    return getattr(pyo, node.function)(parts[0])
