"""The flow-conservation LP of a task-expert system.

Shah, Gulikers, Massoulie and Vojnovic, "Adaptive Matching for Expert Systems with Uncertain Task Types",
Theorems 1 and 4. With xi[s, z, f] = sum over c of z[c] (1 - p[s, c]) beta[s, c, f]:

    maximise    rate,  or the common slack at a given rate
    subject to  admitted[k]  =  rate * share[k]                                       for each class k
                admitted with prior z + sum of xi[s, z', f] flow[s, z'] leading to z
                             =  sum over s of flow[s, z]                              for each belief z
                sum over z of flow[s, z] + slack  <=  attempts[s]                     for each expert s
                flow >= 0

The paper prints xi as a product of two means, under which a posterior does not sum to 1. At a belief where the
closure is cut, the task's type is revealed for free, so the value of a cut closure is an upper bound.
"""

from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import pyomo.environ as pyo

from fluidopt.formulations.terms import total, weighted
from fluidopt.systems.beliefs import Closure
from fluidopt.systems.experts import ExpertSystem


def formulate(
    system: ExpertSystem, closure: Closure, number: Callable[[Any], Any], rate: float | Fraction | None = None
) -> Any:
    """`system` and `closure` hold exact numbers; `number` turns one into a coefficient."""
    experts = system.experts.labels
    model = pyo.ConcreteModel("experts_with_types_revealed_at_the_cut" if closure.cut else "experts")
    model.experts = pyo.Set(initialize=list(experts), dimen=1)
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

    model.arrivals = pyo.Constraint(model.classes)
    for name, share in zip(system.classes, system.shares.values / sum(system.shares.values), strict=True):
        model.arrivals[name] = model.admitted[name] == number(share) * (model.rate if rate is None else rate)

    # Out minus in, summed exactly: an attempt that changes nothing must cancel to 0.
    net: list[dict[tuple[int, int], Any]] = [defaultdict(int) for _ in closure.beliefs]
    for z in model.kept:
        net[z].update({(z, s): 1 for s in range(len(experts))})
    for source, outcome, target, chance in closure.edges:
        net[target][source, int(system.speakers[outcome])] -= chance
    terms = [[(number(weight), model.flow[z, experts[s]]) for (z, s), weight in row.items()] for row in net]
    for z in model.cut:
        terms[z].append((1, model.revealed[z]))
        for kind, chance in closure.beliefs[z]:
            terms[closure.corners[kind]].append((number(-chance), model.revealed[z]))
    for name, z in zip(system.classes, closure.roots, strict=True):
        terms[z].append((-1, model.admitted[name]))
    model.flow_conservation = pyo.Constraint(model.beliefs)
    for z, row in enumerate(terms):
        model.flow_conservation[z] = weighted(*zip(*row, strict=True)) == 0

    model.capacity = pyo.Constraint(model.experts)
    for expert, attempts in zip(experts, system.experts.values, strict=True):
        spare = [model.slack] if rate is not None and attempts else []
        model.capacity[expert] = total([*(model.flow[z, expert] for z in model.kept), *spare]) <= number(attempts)
    return model
