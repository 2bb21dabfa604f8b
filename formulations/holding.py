"""The fluid programs of a queue with evolving holding costs.

Gocmen, Lykouris, Sinha and Weng, "Scheduling with Uncertain Holding Costs and its Application to Content
Moderation", section 3.2. They are written for any chain: visits[a, i] is the expected number of periods that an
unserved job spends in i from a on, which on a tree is the paper's pi(i) / pi(a). The remaining cost is
remaining = visits cost, and the queue without service is unserved = arrivals visits.
"""

import math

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
from fluidopt.numerics.arrays import Sparse
from fluidopt.systems.holding import HoldingQueue
from fluidopt.text.labels import Label


def original_fluid(system: HoldingQueue) -> Model:
    """The paper's OriginalFluid.

        minimise              sum of cost[i] waiting[i]
        flow_conservation[i]  queue[i] - sum over k of transitions[k, i] waiting[k]  =  arrivals[i]   for each state i
        capacity              sum of service[i]                                      <= available
                              waiting, service >= 0

    The paper's variable is queue = waiting + service. Subtraction would lose `waiting` where it is small.
    """
    cost = by_label(system, system.cost)
    arrivals = by_label(system, system.arrivals)
    (available,) = by_label(system, system.capacity).values()
    transitions = by_pair(system, system.transitions, system.states, system.states)
    leading_to = rows_by_column(transitions)

    model = pyo.ConcreteModel("original_fluid")
    model.states = pyo.Set(initialize=list(system.states), dimen=1)
    model.waiting = pyo.Var(model.states, domain=pyo.NonNegativeReals)
    model.service = pyo.Var(model.states, domain=pyo.NonNegativeReals)
    model.queue = pyo.Expression(model.states, rule=lambda model, i: total([model.waiting[i], model.service[i]]))

    paid = total((cost[i], model.waiting[i]) for i in model.states)
    model.holding_cost = pyo.Objective(expr=paid, sense=pyo.minimize)

    @model.Constraint(model.states)
    def flow_conservation(model: Model, i: Label) -> Relation:
        carried = total((transitions[k, i], model.waiting[k]) for k in leading_to[i])
        return model.queue[i] - carried == arrivals[i]

    @model.Constraint(["capacity"])
    def capacity(model: Model, _: str) -> Relation:
        return total(model.service[i] for i in model.states) <= available

    return finished(model)


def simpler_fluid(system: HoldingQueue, visit_matrix: Sparse) -> Model:
    """The same program in the service rates alone.

    minimise   sum of arrivals[a] remaining[a]  -  sum of remaining[a] service[a]
    demand[i]  sum over a of visits[a, i] service[a]  <= unserved[i]   for each state i
    capacity   sum of service[a]                      <= available
               service >= 0
    """
    visits, remaining, unserved = _without_service(system, visit_matrix)
    available = float(system.capacity.values[0])
    before = rows_by_column(visits)

    model = pyo.ConcreteModel("simpler_fluid")
    model.states = pyo.Set(initialize=list(system.states), dimen=1)
    model.service = pyo.Var(model.states, domain=pyo.NonNegativeReals)

    at_stake = float(system.arrivals.values @ list(remaining.values()))
    prevented = total((remaining[a], model.service[a]) for a in model.states)
    model.holding_cost = pyo.Objective(expr=at_stake - prevented, sense=pyo.minimize)

    @model.Constraint(model.states)
    def demand(model: Model, i: Label) -> Relation:
        return total((visits[a, i], model.service[a]) for a in before[i]) <= unserved[i]

    @model.Constraint(["capacity"])
    def capacity(model: Model, _: str) -> Relation:
        return total(model.service[a] for a in model.states) <= available

    return finished(model)


def dual(system: HoldingQueue, visit_matrix: Sparse) -> Model:
    """Its value is the most cost that service prevents. Fix `price` to get the function of Lemma 3.1.

    minimise  available price + sum of unserved[i] state_dual[i]
    cover[a]  price + sum over i of visits[a, i] state_dual[i]  >= remaining[a]   for each state a
              price, state_dual >= 0
    """
    visits, remaining, unserved = _without_service(system, visit_matrix)
    available = float(system.capacity.values[0])
    after = columns_by_row(visits)

    model = pyo.ConcreteModel("dual")
    model.states = pyo.Set(initialize=list(system.states), dimen=1)
    # Unlimited capacity has no price, and adds nothing to the objective.
    model.price = pyo.Var(bounds=(0, None if available < math.inf else 0))
    model.state_dual = pyo.Var(model.states, domain=pyo.NonNegativeReals)

    of_capacity = (available if available < math.inf else 0.0, model.price)
    of_states = [(unserved[i], model.state_dual[i]) for i in model.states]
    model.prevented_cost = pyo.Objective(expr=total([of_capacity, *of_states]), sense=pyo.minimize)

    @model.Constraint(model.states)
    def cover(model: Model, a: Label) -> Relation:
        return model.price + total((visits[a, i], model.state_dual[i]) for i in after[a]) >= remaining[a]

    return finished(model)


def _without_service(
    system: HoldingQueue, matrix: Sparse
) -> tuple[dict[tuple[Label, Label], float], dict[Label, float], dict[Label, float]]:
    """`visits`, `remaining` and `unserved`, by label."""
    states = system.states
    pairs = zip(states.take(matrix.row.tolist()), states.take(matrix.col.tolist()), strict=True)
    remaining = matrix.tocsr() @ system.cost.values
    unserved = system.arrivals.values @ matrix.tocsr()
    return (
        dict(zip(pairs, matrix.data.tolist(), strict=True)),
        dict(zip(states, remaining.tolist(), strict=True)),
        dict(zip(states, unserved.tolist(), strict=True)),
    )
