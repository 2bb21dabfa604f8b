"""Problem (2) of Johari, Kamble and Kanoria, as flows of clients through (jobs so far, posterior).

    maximise                 sum of success[b, s] flow[t, b, s]
    flow_conservation[t, b]  sum over s of flow[t, b, s] - sum over a, s of P(b | a, s) flow[t - 1, a, s]
                                 =  total rate / N if t = 0, else 0                        for each t and belief b
    capacity[s]              sum over t, b of usage[b, s] flow[t, b, s]  <= available[s]   for each server s
                             flow >= 0

`flow[t, b, s]` is the rate of (t + 1)-th jobs that go to s under the belief b. `lost[t, b]` is the same for the
paper's server kappa, which earns and teaches nothing; it counts among the s where jobs may be dropped.
"""

from collections import defaultdict

import pyomo.environ as pyo

from fluidopt.formulations.terms import Model, Relation, finished, rows_by_column, total
from fluidopt.systems.posteriors import Posteriors
from fluidopt.text.labels import Label


def formulate(beliefs: Posteriors) -> Model:
    system = beliefs.system
    servers = system.servers.labels
    available = dict(zip(servers, system.servers.values.tolist(), strict=True))
    # By belief, and then by server.
    success = [dict(zip(servers, row, strict=True)) for row in beliefs.success.tolist()]
    usage = [dict(zip(servers, row, strict=True)) for row in beliefs.use.tolist()]
    open_to = [servers.take(row.nonzero()[0].tolist()) for row in beliefs.open]
    nodes = [(t, b) for t, count in enumerate(beliefs.reached.tolist()) for b in range(count)]
    nodes_of = rows_by_column(((t, b), s) for t, b in nodes for s in open_to[b])
    leading_to = _steps_into(beliefs, nodes)

    model = pyo.ConcreteModel("unknown_types")
    model.servers = pyo.Set(initialize=list(servers), dimen=1)
    model.nodes = pyo.Set(initialize=nodes, dimen=2)
    model.flow = pyo.Var([(t, b, s) for t, b in nodes for s in open_to[b]], domain=pyo.NonNegativeReals)
    model.lost = pyo.Var(nodes if system.may_drop else [], domain=pyo.NonNegativeReals)

    earned = total((success[b][s], model.flow[t, b, s]) for t, b, s in model.flow)
    model.payoff = pyo.Objective(expr=earned, sense=pyo.maximize)

    @model.Constraint(model.nodes)
    def flow_conservation(model: Model, t: int, b: int) -> Relation:
        leaving = [model.flow[t, b, s] for s in open_to[b]]
        entering = [(chance, model.flow[t - 1, a, s]) for a, s, chance in leading_to[t, b]]
        if (t, b) in model.lost:
            leaving.append(model.lost[t, b])
        if (t - 1, b) in model.lost:
            entering.append(model.lost[t - 1, b])
        arrivals = beliefs.rate / beliefs.jobs if t == 0 else 0.0
        return total(leaving) - total(entering) == arrivals

    @model.Constraint(model.servers)
    def capacity(model: Model, s: Label) -> Relation:
        return total((usage[b][s], model.flow[t, b, s]) for t, b in nodes_of[s]) <= available[s]

    return finished(model)


def _steps_into(
    beliefs: Posteriors, nodes: list[tuple[int, int]]
) -> dict[tuple[int, int], list[tuple[int, Label, float]]]:
    """For each (t, b), the triples (a, s, P(b | a, s)) of the outcomes of job t that lead to it."""
    servers = beliefs.system.servers.labels
    steps = defaultdict(list)
    for t, a in nodes:
        if t == beliefs.horizon:
            break
        for s in beliefs.open[a].nonzero()[0].tolist():
            after_failure, after_success = beliefs.next[a, s].tolist()
            steps[t + 1, after_failure].append((a, servers[s], float(beliefs.failure[a, s])))
            steps[t + 1, after_success].append((a, servers[s], float(beliefs.success[a, s])))
    return steps
