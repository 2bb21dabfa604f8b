import itertools
import math
import pickle

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog
from support import example

import fluidopt as fo


def over_histories(clients, servers, payoff, usage, unmatched, jobs):
    """Problem (2) with one variable for each history and next server; None if infeasible."""
    prior, count = clients / clients.sum(), len(servers)
    rows, arcs = [((), prior)], []
    for history, weights in rows:
        for s in range(count + (unmatched == "drop")):
            if s < count and np.isnan(payoff[weights > 0, s]).any():
                continue
            arcs.append((history, s, weights))
            chance = np.nan_to_num(payoff[:, s]) if s < count else 0 * prior
            for won, likely in enumerate((1 - chance, chance)) if len(history) + 1 < jobs else ():
                if weights @ likely > 0:
                    rows.append(((*history, (s, won)), weights * likely))
    balance = [[(h == history) - (history[:-1] == h and history[-1][0] == s if history else 0) for h, s, _ in arcs]
               for history, _ in rows]  # fmt: skip
    scale = clients.sum() / jobs
    loads = [[scale * (s == j) * (w @ usage[:, j]) for _, s, w in arcs] for j in range(count)]
    gains = [scale * (w @ np.nan_to_num(payoff[:, s])) if s < count else 0 for _, s, w in arcs]
    answer = arcs and linprog(-np.array(gains), loads, servers, balance, np.eye(len(rows))[0])
    return -answer.fun if answer and answer.status == 0 else None


def small_market(seed):
    random = np.random.default_rng(seed)
    payoff = random.integers(0, 5, (3, 2)) / 4 if seed % 2 else random.random((3, 2))
    payoff[0, 0] = np.nan if seed % 5 == 0 else payoff[0, 0]
    return {
        "clients": random.integers(1, 4, 3) / 2,
        "servers": random.integers(0, 7, 2) / 2,
        "payoff": payoff,
        "usage": random.integers(1, 4, (3, 2)) / 2 if seed % 3 == 0 else np.ones((3, 2)),
        "unmatched": "forbid" if seed % 4 == 0 else "drop",
    }


@pytest.mark.parametrize("seed", range(40))
def test_the_value_is_that_of_brute_force_over_histories(seed):
    market, jobs = small_market(seed), 1 + seed % 7 % 4
    expected, system = over_histories(**market, jobs=jobs), fo.StaticPlanning(**market)
    if expected is None:
        with pytest.raises(fo.InfeasibleError):
            fo.solve(system, jobs_per_client=jobs)
        return
    found, flows = fo.solve(system, jobs_per_client=jobs).learning, fo.solve(fo.formulate(system, jobs_per_client=jobs))
    assert found.status == "optimal"
    assert (found.value, flows.value) == pytest.approx((expected, expected), abs=1e-9)
    assert found.price_ranges.to_numpy() == pytest.approx(flows.price_ranges.to_numpy()[-2:], abs=1e-8)
    policy = found.policy
    earned = (policy["posterior"].to_numpy() @ np.nan_to_num(market["payoff"]) * policy["routing"].to_numpy()).sum(1)
    assert policy["share"] @ earned * market["clients"].sum() / jobs == pytest.approx(expected, abs=1e-9)


def test_thirty_jobs_are_exact_and_a_truncation_brackets_them():
    system = example("know-your-customer")
    exact, cut = (fo.solve(system, jobs_per_client=30, nodes=nodes).learning for nodes in (10**6, 500))
    assert exact.status == "optimal" and cut.status == "bounded" and cut.notes
    assert cut.value == cut.bounds[0] < exact.value < cut.bounds[1] < exact.known_types


def test_the_curve_rises_and_draws(tmp_path):
    result = pickle.loads(pickle.dumps(fo.solve(example("know-your-customer"), jobs_per_client=8)))
    curve = result.learning.curve
    assert curve.loc[1, "lower"] == pytest.approx(19 / 30) and curve["lower"].is_monotonic_increasing
    assert "not knowing" in fo.plot(result, tmp_path / "curve.png").axes[0].get_title("left")


def ample(payoff, clients=(0.5, 0.5, 0.5), servers=(7, 7, 2)):
    return fo.solve(fo.StaticPlanning(clients=clients, servers=servers, payoff=payoff), jobs_per_client=1).learning


def test_the_regret_constant():
    payoff = [[0.8, 0.6, 0.1], [0, 0.6, 0.2], [0, 0.6, 0.5]]
    found = ample(payoff)
    assert found.difficult_pairs == [(1, 0), (2, 0)] and found.easy_pairs == [(0, 1), (0, 2)]
    assert found.regret_constant == pytest.approx(0.5 * 0.6 / math.log(5) + 0.5 * 0.1 / math.log(5 / 3))
    assert found.confirmation.index.tolist() == [(1, 0), (2, 2)]
    assert ample(payoff, servers=(0.7, 0.7, 0.2)).regret_constant == 0
    certain = ample([[1, 0.6], [0, 0.6]], (1, 1), (5, 5))
    assert certain.difficult_pairs == [(1, 0)] and certain.regret_constant == 0


@pytest.mark.parametrize("seed", range(20))
def test_imbalance_against_all_subsets(seed):
    random = np.random.default_rng(seed)
    clients, servers = random.integers(1, 40, 3), random.integers(1, 40, 3)
    sums = [{sum(c) for k in (1, 2, 3) for c in itertools.combinations(side, k)} for side in (clients, servers)]
    found = ample(np.full((3, 3), 0.5), clients / 10, servers / 10).imbalance
    assert found.verdict == ("fails" if sums[0] & sums[1] else "holds")
    assert clients[list(found.clients)].sum() == servers[list(found.servers)].sum()


def test_imbalance_is_undecided_past_its_size():
    random = np.random.default_rng(0)
    assert ample(np.full((60, 1), 0.5), random.random(60), [7.123]).imbalance.verdict == "undecided"


def test_payoffs_must_be_probabilities():
    with pytest.raises(fo.InputError, match=r"payoff\..*probability"):
        fo.solve(example("support-desk"), jobs_per_client=3)


@pytest.mark.parametrize("seed", range(12))
def test_utility_guided_assignment_agrees_with_cvxpy_as_clients_come_and_go(seed):
    random = np.random.default_rng(seed)
    capacity, V = np.append(random.integers(0, 3, 3), 1.0), float(random.choice([0.5, 5, 50]))
    guided = fo.UtilityGuided(capacity, V)
    for _ in range(4):
        estimates = np.minimum(random.random((random.integers(1, 15), 4)) + seed % 3 / 3, 1).round(1 + seed % 2 * 9)
        found, tasks = guided.assign(estimates), cp.Variable(estimates.shape, nonneg=True)
        objective = cp.sum(cp.log(tasks.sum(1))) / V + cp.sum(cp.multiply(estimates - 1.1, tasks))
        problem = cp.Problem(cp.Maximize(objective), [tasks.sum(0) <= capacity])
        assert found.value == pytest.approx(problem.solve(cp.CLARABEL), abs=1e-5)
        theirs = problem.constraints[0].dual_value
        assert found.prices[capacity > 0] == pytest.approx(theirs[capacity > 0], abs=2e-3, rel=1e-3)
    model = guided.formulate(estimates)
    model.tasks.set_values(dict(np.ndenumerate(found.tasks)))
    assert pyo.value(model.utility) == pytest.approx(found.value)


def test_bad_estimates_leave_the_routine_working():
    guided = fo.UtilityGuided([1, 1], 2)
    for bad in ([[1, math.nan]], [1, 1], "x"):
        with pytest.raises(fo.InputError, match="estimates"):
            guided.assign(bad)
    assert guided.assign(np.zeros((0, 2))).value == 0
    assert guided.assign([[0.1, 0.0]]).tasks.tolist() == [[0.5, 0]]


def test_the_best_v_minimises_the_bound_of_theorem_2():
    def bounds(**options):
        return fo.solve(example("uncertain-payoffs"), jobs_per_client=100, nodes=10, **options).utility_guided

    best = bounds(horizon=1e6)
    assert all(bounds(horizon=1e6, V=best.V * k).gap_at_most > best.gap_at_most for k in (0.99, 1.01))
    assert bounds(V=21).clients_at_most == pytest.approx(5 * (1 + 44) + 2.2 * 21)


def test_with_no_time_the_bounds_are_no_learning_and_known_types():
    system = example("know-your-customer")
    found = fo.solve(system, jobs_per_client=30, seconds=1e-9).learning
    assert found.status == "bounded" and found.bounds == pytest.approx((19 / 30, 0.92), rel=1e-9)
    assert "0.287 apart (a relative gap of 0.45) at the limit of 1e-09 seconds" in found.notes[0]
    routing = found.policy["routing"].to_numpy()[0]
    assert system.clients.values @ system.payoff.to_dense() @ routing == pytest.approx(19 / 30)


def test_a_failure_of_one_in_a_trillion_keeps_its_digits():
    system = fo.StaticPlanning(clients=[1, 1], servers=[5], payoff=[[0.999999999999], [1]])
    policy = fo.solve(system, jobs_per_client=2).learning.policy
    assert policy["share"].min() == pytest.approx(0.5e-12, rel=1e-9, abs=0)


def test_a_result_is_shown_without_a_regret_constant_that_cannot_be_found(monkeypatch):
    monkeypatch.setattr("fluidopt.analyses.learning.analysis.theory", lambda *_: 1 / 0)
    result = fo.solve(example("know-your-customer"), jobs_per_client=2)
    assert result.to_dict()["learning"]["regret_constant"] is None
    assert "left out the regret constant" in str(result)
