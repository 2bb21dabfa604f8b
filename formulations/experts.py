"""The flow-conservation LP of a task-expert system.

Shah, Gulikers, Massoulie and Vojnovic, "Adaptive Matching for Expert Systems with Uncertain Task Types",
Theorems 1 and 4. An attempt of s at the belief y fails with the word f with probability
xi[s, y, f] = sum over c of y[c] (1 - p[s, c]) beta[s, c, f].

    maximise              rate,  or the common slack at a given rate
    arrivals[k]           admitted[k]  =  share[k] rate                               for each class k
    flow_conservation[z]  sum over s of flow[z, s] - sum of xi[s, y, f] flow[y, s] over the failures that lead to z
                              - sum of admitted[k] over the k with prior z  =  0      for each belief z
    capacity[s]           sum over z of flow[z, s] + slack  <= attempts[s]            for each expert s
                          flow >= 0

The paper prints xi as a product of two means, under which a posterior does not sum to 1. At a belief y where the
closure is cut, the task's type is revealed for free: revealed[y] leaves y, and y[c] of it enters the belief that is
sure of c. So the value of a cut closure is an upper bound.
"""

from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction

import pyomo.environ as pyo

from fluidopt.formulations.terms import Coefficient, Model, Relation, finished, rows_by_column, total
from fluidopt.systems.beliefs import Closure
from fluidopt.systems.experts import ExpertSystem
from fluidopt.text.labels import Label


def formulate(
    system: ExpertSystem,
    closure: Closure,
    number: Callable[[Coefficient], Coefficient],
    rate: float | Fraction | None = None,
) -> Model:
    """`system` and `closure` hold exact numbers; `number` turns one into a coefficient."""
    share = dict(zip(system.classes, system.shares.values / sum(system.shares.values), strict=True))
    attempts = dict(zip(system.experts.labels, system.experts.values, strict=True))
    classes_at = rows_by_column(zip(system.classes, closure.roots, strict=True))
    net = _net_outflows(system, closure)
    revealing = _revealing(closure)

    model = pyo.ConcreteModel("experts_with_types_revealed_at_the_cut" if closure.cut else "experts")
    model.experts = pyo.Set(initialize=list(system.experts.labels), dimen=1)
    model.classes = pyo.Set(initialize=list(system.classes), dimen=1)
    model.beliefs = pyo.Set(initialize=range(len(closure.beliefs)), dimen=1)
    model.kept = pyo.Set(initialize=[z for z in model.beliefs if z not in closure.cut], dimen=1)
    model.cut = pyo.Set(initialize=sorted(closure.cut), dimen=1)
    model.flow = pyo.Var(model.kept, model.experts, domain=pyo.NonNegativeReals)
    model.revealed = pyo.Var(model.cut, domain=pyo.NonNegativeReals)
    model.admitted = pyo.Var(model.classes, domain=pyo.NonNegativeReals)

    if rate is None:
        model.rate = pyo.Var(domain=pyo.NonNegativeReals)
        model.throughput = pyo.Objective(expr=model.rate, sense=pyo.maximize)
    else:
        model.slack = pyo.Var()
        model.least_slack = pyo.Objective(expr=model.slack, sense=pyo.maximize)

    @model.Constraint(model.classes)
    def arrivals(model: Model, k: Label) -> Relation:
        return model.admitted[k] == number(share[k]) * (model.rate if rate is None else rate)

    @model.Constraint(model.beliefs)
    def flow_conservation(model: Model, z: int) -> Relation:
        attempted = [(number(net[z][y, s]), model.flow[y, s]) for y, s in net[z]]
        revealed_here = [(1, model.revealed[z])] if z in closure.cut else []
        revealed_elsewhere = [(number(-chance), model.revealed[y]) for y, chance in revealing[z]]
        admitted = [(-1, model.admitted[k]) for k in classes_at[z]]
        return total(attempted + revealed_here + revealed_elsewhere + admitted) == 0

    @model.Constraint(model.experts)
    def capacity(model: Model, s: Label) -> Relation:
        used = [model.flow[z, s] for z in model.kept]
        # An expert who makes no attempts would hold the common slack at 0.
        slack = [model.slack] if rate is not None and attempts[s] else []
        return total(used + slack) <= number(attempts[s])

    return finished(model)


def _net_outflows(system: ExpertSystem, closure: Closure) -> list[dict[tuple[int, Label], Coefficient]]:
    """net[z][y, s]: the tasks that leave z, less those that enter it, for each attempt of s at y.

    It is summed exactly, since an attempt that changes nothing must cancel to 0.
    """
    experts = system.experts.labels
    speaker = experts.take(system.speakers.tolist())
    net: list[dict[tuple[int, Label], Coefficient]] = [defaultdict(int) for _ in closure.beliefs]
    for z, row in enumerate(net):
        if z not in closure.cut:
            row.update({(z, s): 1 for s in experts})
    for y, outcome, z, chance in closure.edges:
        net[z][y, speaker[outcome]] -= chance
    return net


def _revealing(closure: Closure) -> dict[int, list[tuple[int, Coefficient]]]:
    """For the belief that is sure of type c, each belief y at the cut with its y[c]."""
    sources = defaultdict(list)
    for y in sorted(closure.cut):
        for c, chance in closure.beliefs[y]:
            sources[closure.corners[c]].append((y, chance))
    return sources
