"""Unknown client types with troublesome numbers, against an LP over every history of jobs, in fractions."""

import math
from collections import defaultdict

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trouble import amounts, limits, lists, probabilities

import fluidopt as fo

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@st.composite
def markets(draw):
    types, servers = draw(st.integers(1, 3)), draw(st.integers(1, 2))
    payoffs = st.one_of(probabilities, probabilities, probabilities, probabilities, st.just(math.nan))
    return {
        "clients": draw(lists(amounts, types).filter(any)),
        "servers": draw(lists(limits, servers)),
        "payoff": draw(lists(lists(payoffs, servers), types)),
        "usage": draw(lists(lists(draw(st.sampled_from([st.just(1.0), amounts])), servers), types)),
        "unmatched": draw(st.sampled_from(["drop", "drop", "forbid"])),
    }


def best_payoff(clients, servers, payoff, usage, unmatched, jobs):
    """A column is the share of a node's clients whose next job goes one way. A node is the jobs and outcomes so far."""
    nodes, columns = {(): [oracle.fraction(rate) / jobs for rate in clients]}, []
    pending = [()]
    for node in pending:
        types = [c for c, weight in enumerate(nodes[node]) if weight]
        ways = [s for s in range(len(servers)) if not any(math.isnan(payoff[c][s]) for c in types)]
        for s in ways + [-1] * (unmatched == "drop"):
            column = defaultdict(int, {node: 1})
            chances = [oracle.fraction(row[s]) if s >= 0 and c in types else 0 for c, row in enumerate(payoff)]
            column["payoff"] = sum(nodes[node][c] * chances[c] for c in types)
            column[s] = sum(nodes[node][c] * oracle.fraction(usage[c][s]) for c in types)
            for won in (0, 1) if len(node) + 1 < jobs else ():
                after = tuple(sorted([*node, (s, won)]))
                weights = [weight * (p if won else 1 - p) for weight, p in zip(nodes[node], chances, strict=True)]
                if any(weights):
                    pending += [after] * (after not in nodes)
                    nodes[after], column[after] = weights, -1
            columns.append(column)
    rows = [(int(not node), [column[node] for column in columns], int(not node)) for node in nodes]
    rows += [(-math.inf, [column[s] for column in columns], limit) for s, limit in enumerate(servers)]
    return oracle.maximum([column["payoff"] for column in columns], rows)


@given(markets(), st.sampled_from([1, 2, 2, 3]), st.sampled_from([{}, {}, {"nodes": 1}, {"seconds": 1e-9}]))
def test_the_bounds_hold_the_best_payoff(market, jobs, limit):
    exact, system = best_payoff(**market, jobs=jobs), fo.StaticPlanning(**market)
    try:
        found = fo.solve(system, jobs_per_client=jobs, **limit).learning
    except fo.InfeasibleError:
        assert exact == "infeasible"
        return
    except fo.UndecidedError:
        # Only the search for a policy that serves every job can be cut short without an answer.
        assert limit and market["unmatched"] == "forbid"
        return
    assert found.bounds[0] <= float(exact) <= found.bounds[1]
    unlearned = best_payoff(**market, jobs=1)
    assert unlearned == "infeasible" or found.value >= unlearned * (1 - 1e-9)
    if not any("bounds are" in note for note in found.notes):
        oracle.assert_holds(found, exact)
