"""Warm answers are those of a model that is built afresh and solved cold."""

import copy
import pickle
import tomllib
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import EXAMPLES, example, random_market, random_queue

import fluidopt as fo
from fluidopt.files.models import build
from fluidopt.lp import dense
from fluidopt.lp.certificate import certify
from fluidopt.lp.program import Program

TWO_TASKS = {
    "kind": "matching",
    "parameters": {"k": 2},
    "tasks": {"t1": {"arrivals": 1, "utility": "log(1 + k*r)"}, "t2": {"arrivals": [0, 2], "utility": "log(1 + r)"}},
    "resources": {"w": {"arrivals": 0.8}},
    "states": {
        name: {
            "probability": 0.5,
            "actions": {t: {"uses": {"w": 1}, "serves": {t: 1}, "reward": {t: r}} for t in ("t1", "t2")},
        }
        for name, r in (("one", 1), ("two", 0.6))
    },
}
CHANGES = {
    "know-your-customer": [
        lambda x: {"clients": {"a": x}},
        lambda x: {"servers": {"s3": x / 2}},
        lambda x: {"payoff": {"b": {"s1": x}}},
        lambda x: {"usage": {"c": {"s2": 2 * x}}},
        lambda x: {"parameters": {"supply": 2 * x}},
    ],
    "n-system": [
        lambda x: {"resources": {"flexible": 2 * x}},
        lambda x: {"arrivals": {"second": x}},
        lambda x: {"parameters": {"first": 3 * x}},
        lambda x: {"activities": {"first_on_flexible": {"uses": {"dedicated": x}, "next": {"second": x / 2}}}},
    ],
    "rewarded": [
        lambda x: {"resources": {"dedicated": 2 * x}},
        lambda x: {"arrivals": {"second": x}},
        lambda x: {"activities": {"first_on_flexible": {"reward": x - 0.3}}},
    ],
    "asymmetric": [
        lambda x: {"experts": {"s1": 2 * x}},
        lambda x: {"experts": {"s2": x}},
        lambda x: {"arrivals": {"hard": {"share": x}}},
        lambda x: {"parameters": {"a": x}},
        lambda x: {"arrivals": {"new": {"prior": {"c1": x, "c2": 1 - x}}}},
    ],
    "text-or-video": [
        lambda x: {"capacity": 2 * x},
        lambda x: {"cost": {"video": 9 * x}},
        lambda x: {"arrivals": {"red3": x}},
        lambda x: {"transitions": {"text5": {"text1": x / 2}}},
    ],
    "matching": [
        lambda x: {"resources": {"w": {"arrivals": x}}},
        lambda x: {"tasks": {"t2": {"arrivals": [0, x], "utility": f"{x} * log(1 + r)"}}},
        lambda x: {"states": {"one": {"probability": x}, "two": {"probability": 1 - x}}},
        lambda x: {"states": {"two": {"actions": {"t1": {"cost": x / 4, "reward": {"t2": x}}}}}},
        lambda x: {"parameters": {"k": 5 * x}},
    ],
}


def document_of(name):
    if name == "matching":
        return copy.deepcopy(TWO_TASKS)
    document = tomllib.loads((EXAMPLES / f"{name.replace('rewarded', 'n-system')}.toml").read_text())
    if name == "asymmetric":
        document["arrivals"]["hard"] = {"share": 0, "prior": {"c2": 1}}
    return document | ({"objective": "reward"} if name == "rewarded" else {})


def merged(old, new):
    both = isinstance(old, dict) and isinstance(new, dict)
    return old | {key: merged(old.get(key), value) for key, value in new.items()} if both else new


def agree(pricer, changes, model):
    """Whether there was an answer."""
    try:
        cold = fo.solve(model)
    except (fo.InfeasibleError, fo.UnboundedError) as error:
        with pytest.raises(type(error)):
            pricer.update(**changes)
        return False
    warm = pricer.update(**changes)
    assert warm.status == "optimal" and warm.value == pytest.approx(cold.value, rel=1e-9, abs=1e-12)
    pd.testing.assert_frame_equal(
        warm.resources[["price", "low", "high"]], cold.resources[["price", "low", "high"]], rtol=1e-7
    )
    assert warm.to_dict().keys() == cold.to_dict().keys()
    return True


@pytest.mark.parametrize("small", [True, False])
@pytest.mark.parametrize("name", CHANGES)
def test_every_kind(name, small, monkeypatch):
    monkeypatch.setattr(dense, "MOST_WORK", dense.MOST_WORK * small)
    random, document, answers = np.random.default_rng(0), document_of(name), 0
    pricer = fo.Pricer(build(copy.deepcopy(document), EXAMPLES, {}))
    for step in range(25):
        changes = CHANGES[name][step % len(CHANGES[name])](
            random.choice([random.random(), 0.5, 1, 0], p=[0.6, 0.15, 0.15, 0.1])
        )
        trial = merged(document, changes)
        if agree(pricer, changes, build(copy.deepcopy(trial), EXAMPLES, {})):
            document, answers = trial, answers + 1
    assert answers > 10


@pytest.mark.parametrize("seed", range(24))
def test_random_markets(seed):
    given = random_market(seed)
    pricer = fo.Pricer(fo.StaticPlanning(**given))
    for step in range(1, 5):
        other, unit = random_market(seed + 100 * step), 1000.0 ** (step - 2)
        payoff = np.where(np.isnan(given["payoff"]), np.nan, np.nan_to_num(other["payoff"]) / unit)
        changes = {"clients": other["clients"] * unit, "servers": other["servers"] * unit, "payoff": payoff}
        agree(pricer, changes, fo.StaticPlanning(**given | changes))


@pytest.mark.parametrize("seed", range(6))
def test_random_queues(seed):
    given, other = random_queue(seed), random_queue(seed + 6)
    pricer, changes = fo.Pricer(fo.HoldingQueue(**given)), {key: other[key] for key in ("arrivals", "capacity", "cost")}
    agree(pricer, {}, fo.HoldingQueue(**given))
    agree(pricer, changes, fo.HoldingQueue(**given | changes))


def test_the_small_simplex_answers_and_measures_as_the_certificate_does():
    random = np.random.default_rng(0)
    for _ in range(50):
        matrix, cost, bounds = random.random((4, 7)), -random.random(7), 1 + random.random(4)
        equal, answer = np.zeros(4, bool), np.empty(21)
        assert dense.solve(matrix, cost, bounds, equal, np.arange(7, 11), answer)
        program, check = Program.of(matrix, cost, np.full(4, -np.inf), bounds), np.empty(6)
        assert certify(program, answer[:7], answer[11:15]).check.worst < 1e-13
        levels, duals = answer[:11] * 1.001, answer[11:15] * 0.998
        dense._measure(matrix, cost, bounds, equal, levels, duals, np.empty(11), check)
        theirs = certify(program, levels[:7], duals).check
        assert check[:4] == pytest.approx(
            [theirs.primal_residual, theirs.dual_residual, theirs.gap, theirs.primal_value], rel=0.01
        )


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"clients": {"first": 5.0}}, fo.InfeasibleError, "infeasible"),
        ({"servers": {"good": 3.0, "poor": -1}}, fo.InputError, "servers.poor: found -1"),
        ({"servers": {"good": float("nan")}}, fo.InputError, "nan"),
        ({"servers": {"god": 1}}, fo.InputError, "Did you mean 'good'"),
        ({"servers": {"good": 1, "GOOD": 2}}, fo.InputError, "twice"),
        ({"servers": 3}, fo.InputError, "expected a table"),
        ({"server": {}}, fo.InputError, "Did you mean 'servers'"),
        ({"parameters": {"x": 1}}, fo.InputError, "unknown parameter"),
    ],
)
def test_a_failed_update_changes_nothing(changes, error, message):
    pricer = fo.Pricer(example("uncertain-payoffs"))
    before = pricer.update(servers={"good": 0.9}).to_dict()
    with pytest.raises(error, match=message):
        pricer.update(**changes)
    assert pricer.update().to_dict() == before


def test_a_type_that_can_now_fail_needs_its_words():
    model = fo.ExpertSystem(
        experts={"e": 1},
        success={"e": {"a": 1, "b": 0.5}},
        arrivals={"new": {"share": 1, "prior": {"a": 0.5, "b": 0.5}}},
        feedback={"e": {"b": {"hard": 1}}},
    )
    with pytest.raises(fo.InputError, match="'a' is missing"):
        fo.Pricer(model).update(success={"e": {"a": 0.9}})


def test_an_earlier_result_stays_as_it_was():
    pricer = fo.Pricer(example("know-your-customer"))
    first = pricer.update()
    pricer.update(servers={"s2": 5.0}, payoff={"a": {"s1": 0.1}})
    pd.testing.assert_frame_equal(first.resources, fo.solve(example("know-your-customer")).resources)
    assert pickle.loads(pickle.dumps(pricer)).update().value == pricer.update().value


def test_threads():
    model = example("know-your-customer")

    def values(_):
        pricer = fo.Pricer(model)
        return [pricer.update(servers={"s2": k / 20}).value for k in range(40)]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(values, range(8))) == [values(0)] * 8


def test_updates_keep_nothing():
    pricer = fo.Pricer(example("know-your-customer"))
    pricer.update()
    tracemalloc.start()
    for k in range(3000):
        pricer.update(servers={"s2": 0.6 + k * 1e-5})
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 50_000


def test_tables_of_each_form():
    model = fo.StaticPlanning(clients=[1, 1], servers=[1, 1], payoff=sparse.eye_array(2))
    assert fo.Pricer(model).update(payoff=2 * sparse.eye_array(2)).value == 4
    desk, payoff = example("support-desk"), pd.read_csv(EXAMPLES / "support-desk-payoff.csv", index_col=0)
    assert fo.Pricer(desk).update(payoff=2 * payoff.T).value == pytest.approx(2 * 3994)
    with pytest.raises(fo.InputError, match="given twice"):
        fo.Pricer(desk).update(payoff={"bug": {"engineers": 5}, "BUG": {"engineers": 6}})
