import math
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from markets import random_system, two_tasks
from support import EXAMPLES, example

import fluidopt as fo


@pytest.mark.parametrize("seed", range(40))
def test_both_methods_agree_with_cvxpy(seed):
    system, problem = random_system(seed, states=100 if seed >= 28 else 4)
    fast, slow = (fo.solve(system, method=method) for method in ("fast", "lp"))
    assert fast.value == pytest.approx(problem.solve(cp.CLARABEL), abs=2e-6)
    assert fast.value == pytest.approx(slow.value, rel=1e-10)
    assert fast.price_ranges.to_numpy() == pytest.approx(slow.price_ranges.to_numpy(), rel=1e-8)
    assert fast.reward_prices.to_numpy() == pytest.approx(slow.reward_prices.to_numpy(), rel=1e-8)
    low, high = fast.price_ranges.to_numpy().T
    theirs = problem.constraints[0].dual_value
    assert (theirs > low - 2e-3 * (1 + low)).all() and (theirs < high + 2e-3 * (1 + high)).all()


def test_the_papers_two_systems():
    result = fo.solve(two_tasks())
    assert result.value == pytest.approx(math.log(25 / 8), rel=1e-14)
    assert result.rewards.tolist() == pytest.approx([0.25, 0.75], rel=1e-13)
    crowd = pickle.loads(pickle.dumps(fo.solve(example("crowd-work"))))
    assert crowd.price_ranges.loc["worker"].tolist() == pytest.approx([0, 37 / 155])
    assert crowd.dual_is_unique is False and fo.solve(two_tasks(worker=0.9)).dual_is_unique


@pytest.mark.parametrize("seed", range(6))
def test_the_dual_function_bounds_the_value_and_its_subgradient_supports_it(seed):
    result, random = fo.solve(random_system(seed)[0]), np.random.default_rng(seed)
    assert result.dual().value == pytest.approx(result.value, rel=1e-10)
    first, second = random.uniform(0.1, 3, (2, 8)) - np.repeat([1, 0], [5, 3])
    here, there = (result.dual(task_prices=p[:3], prices=p[3:5], reward_prices=p[5:]) for p in (first, second))
    assert there.value >= here.value + here.subgradient.to_numpy() @ (second - first) - 1e-9
    assert here.value >= result.value


def test_a_kink_gives_a_range_of_reward_prices():
    result = fo.solve(two_tasks("min(5*r, 1)", worker=2, states={"s": {"probability": 1, "actions": {
        "a": {"reward": {"a": 0.2}}}}}))  # fmt: skip
    assert result.reward_price_ranges.loc["a"].tolist() == [0, 5]


@pytest.mark.parametrize(
    ("utility", "word"),
    [
        ("r**2", "concave"),
        ("max(r, 2*r - 0.5)", "concave"),
        ("log(1 + r) + max(0, 1e-9 - abs(r - 1/7))", "concave"),
        ("1 - r", "increasing"),
        ("r - r**2", "increasing"),
        ("log(r - 0.5)", "real value"),
        ("x * r", "not a parameter"),
    ],
)
def test_a_bad_utility_is_refused_by_name(utility, word):
    with pytest.raises(fo.FluidoptError, match=rf"tasks\.a\.utility.*{word}"):
        fo.solve(two_tasks(utility))


def test_a_utility_need_only_behave_where_rewards_can_reach():
    assert fo.solve(two_tasks("3*(r - r**2)", worker=0.4)).rewards["a"] > 0


def test_a_task_that_can_earn_nothing():
    assert fo.solve(two_tasks(worker=0)).prices["w"] == pytest.approx(2)
    assert fo.solve(two_tasks("sqrt(r)", worker=0)).prices["w"] == math.inf
    with pytest.raises(fo.InfeasibleError, match="task a"):
        fo.solve(two_tasks("log(r)", worker=0))


@pytest.mark.parametrize(
    "worker", [[0, 1], {"amounts": [0, 2], "probabilities": [0.75, "1/4"]}, {"only": [0.25, 0.75]}]
)
def test_forms_of_arrivals(worker):
    assert fo.solve(two_tasks(worker=worker)).value == pytest.approx(math.log(2))


@pytest.mark.parametrize("worker", [[], -1, {"amounts": [1], "probabilities": [0.5]}, {"other": 1}, {}, [[1]]])
def test_bad_arrivals_are_located(worker):
    with pytest.raises(fo.InputError, match=r"resources\.w\.arrivals"):
        two_tasks(worker=worker)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_no_answer(unit):
    tasks = {t: {"arrivals": 1, "utility": f"{unit} * log(1 + {k}*r)"} for t, k in (("a", 1), ("b", 2))}
    assert fo.solve(two_tasks(tasks=tasks)).rewards.tolist() == pytest.approx([0.25, 0.75], rel=1e-10)


def test_wrong_rewards_give_equations_52_and_53():
    a, b = 1.1, 0.95
    wrong = fo.solve(two_tasks(), reward_bias={"a": a - 1, "b": b - 1}).misplanned
    first = (2 * a * b - 2 * b + a) / (4 * a * b)
    assert wrong.rewards.tolist() == pytest.approx([first, 1 - first])
    assert wrong.loss == pytest.approx(math.log(25 / 8) - math.log((1 + first) * (3 - 2 * first)))


def test_controller_constants():
    control = fo.solve(example("crowd-work"), V=100, largest_reward=2).controller
    assert (control.theta1, control.theta2) == pytest.approx((485, 486))
    assert control.queues.loc[("deficit", "first"), "settles_at"] == pytest.approx(100 * 2.4 / (1 + 2 * 0.46875))
    with pytest.raises(fo.InputError, match="finite slope"):
        fo.solve(two_tasks("sqrt(r)"), V=10)


def test_the_empirical_dual_brackets_the_true_prices(run, tmp_path):
    random, slots = np.random.default_rng(0), 600
    state, action = random.choice(["one", "two"], slots), random.choice(["first", "second"], slots)
    reward = np.where((state == "one") == (action == "first"), 0.8, 1.0) * random.choice([0.5, 1.5], slots)
    seen = {f"reward.{t}": np.where(action == t, reward, np.nan) for t in ("first", "second")}
    pd.DataFrame({"state": state, "action": action, **seen}).to_csv(tmp_path / "seen.csv", index=False)
    options = ["--with", f"observations={tmp_path / 'seen.csv'}", "--with", "resamples=40"]
    found = run("solve", EXAMPLES / "crowd-work.toml", *options, "--json").json
    for task, estimate in found["empirical"]["prices"]["reward"].items():
        assert estimate["low"] < found["reward_prices"][task] < estimate["high"] < 1.3 * estimate["low"]


def test_a_table_given_as_an_option_keeps_its_notes(write):
    seen = write("seen.csv", ("Journée\n\nstate,action\n" + "one,first\ntwo,second\n" * 5).encode("cp1252"))
    assert "not UTF-8" in " ".join(fo.solve(example("crowd-work"), observations=seen, resamples=40).notes)


def test_formulations_and_region():
    system = example("crowd-work")
    result, model = fo.solve(system), fo.formulate(system, program="concave")
    assert fo.solve(fo.formulate(system)).value == pytest.approx(result.value)
    for key, share in model.share.items():
        share.value = 0.5 * result.mix["fraction"].get(key, 0.0)
    model.target.set_values(result.rewards.to_dict())
    assert pyo.value(model.value) == pytest.approx(result.value)
    assert fo.region(system).to_dict()["vertices"] == [[0, 0], [0.9, 0], [0.5, 0.5], [0, 0.9]]


def one_task(utility, supply, reward=1):
    return fo.MatchingQueues(
        tasks={"t": {"arrivals": 1, "utility": utility}},
        resources={"s": {"arrivals": "supply"}},
        states={"k": {"probability": 1, "actions": {"a": {"uses": {"s": 1}, "reward": {"t": reward}}}}},
        parameters={"supply": supply},
    )


@pytest.mark.parametrize("utility", ["min(r, log(1 + 2*r))", "min(1 - exp(-2*r), r)", "-max(-log(1 + 2*r), -r)"])
def test_branches_that_meet_at_zero(utility):
    assert fo.solve(one_task(utility, 0)).price_ranges.loc["s"].tolist() == [1, math.inf]
    assert fo.solve(one_task(utility, 0.001)).value == pytest.approx(0.001)


@pytest.mark.parametrize("reward", [100, 500, 1e4, 1e9])
def test_a_saturated_utility(reward):
    result = fo.solve(one_task("1 - exp(-r)", 0.5, reward))
    assert (result.value, result.prices["s"]) == pytest.approx((1, 0))


@pytest.mark.parametrize("cost", [0.1, 0.3, 0.7])
@pytest.mark.parametrize("reward", [370, 470, 900])
def test_a_saturated_task_beside_one_that_never_arrives(reward, cost):
    """At its price the absent task's action ties with idling, and the other earns far less than that tie's rounding."""
    actions = {
        "usual": {"serves": {"a": 1}, "reward": {"a": 100}},
        "absent": {"serves": {"b": 1}, "reward": {"b": reward}, "cost": cost},
    }
    tasks = {"a": {"arrivals": 1, "utility": "1 - exp(-r)"}, "b": {"arrivals": 0}}
    states = {"only": {"probability": 1, "actions": actions}}
    result = fo.solve(fo.MatchingQueues(tasks=tasks, resources={"s": {"arrivals": 1}}, states=states))
    assert (result.status, result.value) == ("optimal", pytest.approx(1))
    assert result.task_prices["b"] == pytest.approx(reward - cost)


def test_prices_have_ranges_just_short_of_a_smooth_cap():
    """The slope 3/2 (1 - r/2)**2 meets the cost of 2e-6 a unit of reward, where it falls steeply for its size."""
    actions = {"work": {"serves": {"a": 1}, "reward": {"a": 5000}, "cost": 0.01}}
    tasks = {"a": {"arrivals": 1, "utility": "1 - (1 - min(r, 2)/2)**3"}}
    states = {"only": {"probability": 1, "actions": actions}}
    result = fo.solve(fo.MatchingQueues(tasks=tasks, resources={"s": {"arrivals": 1}}, states=states))
    assert result.rewards["a"] == pytest.approx(2 - 2 * math.sqrt(2e-6 / 1.5), rel=1e-9)
    assert not result.notes and result.dual_is_unique


def test_a_utility_past_floating_point_is_undecided():
    with pytest.raises(fo.UndecidedError):
        fo.solve(one_task("-exp(1/r)", 0.8, 0.001))


def test_a_value_of_zero_refutes_no_true_claim():
    model = one_task("log(r) + log(7)", "1/7")
    assert fo.verify.claim(model, "log(7*supply)").verdict == "undecided"
    assert fo.verify.claim(model, "log(7*supply) + 1e-9").verdict == "refuted"
