"""Concave utilities at any size of reward, and values that cancel."""

import math
import pickle
from dataclasses import replace
from fractions import Fraction

import oracle
import precise
import pytest
from markets import random_system, two_tasks

import fluidopt as fo
from fluidopt.analyses.matching.exact import refined
from fluidopt.analyses.matching.market import Market
from fluidopt.results.access import parts_of, passed

CONCAVE = [
    "1/(1 + exp(-r))",
    "exp(r)/(1 + exp(r))",
    "tanh(r)",
    "(exp(r) - exp(-r))/(exp(r) + exp(-r))",
    "r/(1 + r)",
    "1/(1 + (2/r)**0.5)",
    "r/sqrt(1 + r**2)",
    "r**0.999",
    "r - log(1 + exp(r - 3))",
    "r - log(1 + exp(500*(r - 3)))/500",
    "-log(exp(-r) + exp(-3))",
    "(r**-4 + 3**-4)**(-1/4)",
    "(r**-40 + 3**-40)**(-1/40)",
    "(r + 3 - sqrt((r - 3)**2 + 0.01))/2",
    "(r + 3 - sqrt((r - 3)**2))/2",
    "(1 - exp(-30*r))/30",
    "-r**(-3)",
    "log(1 + log(1 + r))",
    "(1 + r)*log(1 + r) - r*log(r)",
    "min(tanh(r), r/2, 0.9) + 1 - 0.9**r",
    "min(r, 1) - min(r, 1)**2/2",
    "min(log(1 + r), 1) + max(log(1 + r) - 1, 0)/2",
    "1 - max(0, 1 - r)**1.5",
]


def worker(utility, reward, cost=0, **parameters):
    action = {"uses": {"w": 1}, "reward": {"t": reward}, "cost": cost}
    return fo.MatchingQueues(
        tasks={"t": {"arrivals": 1, "utility": utility}},
        resources={"w": {"arrivals": 1}},
        states={"k": {"probability": 1, "actions": {"work": action}}},
        parameters=parameters,
    )


@pytest.mark.parametrize("utility", CONCAVE)
def test_free_work_earns_the_whole_reward(utility):
    for reward, method in (("1e-6", "lp"), ("3", "fast"), ("1e6", "fast")):
        result = fo.solve(worker(utility, reward), method=method)
        oracle.assert_holds(result, precise.utility(utility, Fraction(reward)))


@pytest.mark.parametrize(
    ("utility", "reward", "cost", "best"),
    [
        ("r/(1 + r)", 10**6, 100, 99),
        ("-r**(-3)", "0.005", 15 * 10**9, Fraction(1, 1000)),
        ("r**0.9", "2e-12", 0, Fraction(2, 10**12)),
        ("r/sqrt(1 + r**2)", 1000, 512, Fraction(3, 4)),
        ("1 - exp(-30*r)", 167, 1, math.log(5010) / 30),
    ],
)
@pytest.mark.parametrize("method", ["lp", "fast"])
def test_work_stops_where_the_slope_meets_the_cost(utility, reward, cost, best, method):
    result, best = fo.solve(worker(utility, reward, cost), method=method), Fraction(best)
    assert result.rewards["t"] == pytest.approx(best, rel=1e-10, abs=0)
    assert result.value == pytest.approx(precise.utility(utility, best) - cost * best / Fraction(reward), 1e-12, 0)


@pytest.mark.parametrize(
    ("utility", "reward", "cost"),
    [
        ("log(r)", "1.000000000001", "0"),
        ("log(r)", "1", "0"),
        ("r", "1000000000002.5", "1e12"),
        ("log(1 + r) - 0.69314718056", "1", "0"),
        ("r - 0.1 - 0.2", "0.3", "0"),
        ("-exp(-r)", "200", "0"),
    ],
)
@pytest.mark.parametrize("method", ["lp", "fast"])
def test_cancellation_widens_no_tolerance(utility, reward, cost, method):
    exact = precise.utility(utility, Fraction(reward)) - Fraction(cost)
    oracle.assert_holds(fo.solve(worker(utility, reward, cost), method=method), exact)


def test_idling_is_worth_exactly_nothing():
    oracle.assert_holds(fo.solve(worker("(r**-4 + 3**-4)**(-1/4)", 5, cost=6)), 0)


@pytest.mark.parametrize(
    "model",
    [
        worker("log(r) - c", 7, c="log(7)"),
        worker("log(r) - 1 + r/2", 2, cost="log(2)"),
        worker("-exp(-r)", 1e6),
        worker("r**0.999", 1, cost=3),
    ],
)
def test_a_value_that_cannot_be_told_from_zero_is_only_bounded(model):
    result = fo.solve(model)
    assert result.status == "bounded" and "proven between" in str(result)
    assert -1e-14 < result.bounds[0] <= 0 < result.bounds[1] < 1e-14
    assert repr(result.bounds[0]) != "-0.0"


def test_an_infinite_parameter_switches_a_cap_off():
    assert fo.solve(worker("min(r, cap) + r/(1 + r/cap)", 2, cap="inf")).value == 4


@pytest.mark.parametrize("seed", [1, 2])
def test_fractions_reach_the_optimum_from_idling(seed):
    system = random_system(seed)[0]
    market = Market(system)
    assert refined(market, 0 * market.cost).value == pytest.approx(fo.solve(system).value, rel=1e-11)


def test_a_refusal_shows_its_counterexample():
    with pytest.raises(fo.InputError, match=r"slope is 1 at r = 0\.\d+, and rises by 2e-30 at r = 0\.3"):
        fo.solve(worker("r + 1e-30*abs(r - 0.3)", 0.4))


def test_an_extra_that_fails_is_left_out(tmp_path):
    result = pickle.loads(pickle.dumps(fo.solve(two_tasks("log(r)"), reward_bias={"a": -1, "b": 0})))
    fo.save(result, tmp_path / "result.json")
    assert result.misplanned is None and "left out the plan on biased rewards" in str(result)


def test_the_gate_knows_the_fields_of_matching():
    result = fo.solve(two_tasks(), V=10)
    parts = parts_of(result)
    rewards = parts.reward_sheet
    for changes, words in (
        ({"_parts": replace(parts, mix=2 * parts.mix)}, "busy"),
        ({"_parts": replace(parts, reward_sheet=replace(rewards, price=2 * rewards.price))}, "reward price"),
        ({"_parts": replace(parts, task_sheet=replace(parts.task_sheet, use=rewards.price))}, "slack"),
        ({"controller": replace(result.controller, utility_at_least=2.0)}, "controller"),
    ):
        with pytest.raises(fo.UndecidedError, match=words):
            passed(replace(result, **changes))


def test_a_saturated_task_takes_only_what_another_cannot_use():
    actions = {k: {"serves": {"ab"[k % 2]: 1}, "reward": {"ab"[k % 2]: 1e6 + k}} for k in range(40)}
    result = fo.solve(two_tasks("tanh(r)", states={"only": {"probability": 1, "actions": actions}}))
    # The slope of tanh meets that of log(1 + 2 r), which is 1e-6, near 7.6.
    assert result.rewards["a"] == pytest.approx(math.acosh(1000), rel=1e-5)
    assert (result.status, result.dual_is_unique) == ("optimal", True)
