"""Holding queues on which floats lose their digits. Each value is worked out by hand."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from oracle import assert_holds
from scipy import sparse
from support import random_queue

import fluidopt as fo
from fluidopt.analyses.holding import analysis, chain, fast
from fluidopt.results.access import parts_of

ALMOST = 0.999999999999
SHORT = {"arrivals": [1], "capacity": ALMOST, "cost": [3]}
# The model, its least cost, and its price.
CASES = {
    "capacity just short": (SHORT, "3e-12", 3),
    "a tiny stream too many": ({"arrivals": [1e13, 1e-13], "capacity": 1e13, "cost": [5, 2]}, "2e-13", 2),
    "tied by rounding": ({"arrivals": [0.1, 0.2], "capacity": 0.3, "cost": [5, 2]}, "0", 0),
    "a loop": ({"arrivals": [1], "capacity": 0.5, "cost": [1], "transitions": {0: {0: ALMOST}}}, "5e11", 1e12),
    "a loop of 14 nines": (
        {"arrivals": [1], "capacity": 0, "cost": [1], "transitions": {0: {0: 0.99999999999999}}},
        "1e14",
        1e14,
    ),
    "a cycle": (
        {"arrivals": [1, 0], "capacity": 0.5, "cost": [1, 2], "transitions": {0: {1: 1}, 1: {0: ALMOST}}},
        "1.5e12",
        3e12,
    ),
    "a cycle with a rare way out": (
        {
            "arrivals": [1, 0, 0],
            "capacity": 0.25,
            "cost": [1, 0, 0],
            "transitions": {0: {1: 1}, 1: {0: ALMOST, 2: 1e-12}},
        },
        "7.5e11",
        1e12,
    ),
    "mixed costs": ({"arrivals": [1, 1], "capacity": 1.5, "cost": [1e13, 1e-13]}, "5e-14", 1e-13),
}


@pytest.mark.parametrize("method", ["fast", "lp"])
@pytest.mark.parametrize("name", CASES)
def test_value_price_and_rules(name, method):
    data, value, price = CASES[name]
    result = pickle.loads(pickle.dumps(fo.solve(fo.HoldingQueue(**data), method=method)))
    assert_holds(result, Fraction(value))
    assert (result.method, result.notes) == (method, ())
    assert [result.prices.iloc[0], result.policies["oarc"]] == pytest.approx([price, float(value)], rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["fast", "lp"])
@pytest.mark.parametrize("row", [[1, 1e-12], [1 / np.pi, 1 - 1 / np.pi], [0.5000000001, 0.5]])
def test_no_job_leaves_from_a_row_that_sums_to_1_as_the_reader_allows(row, method):
    queue = fo.HoldingQueue(arrivals=[1, 0], capacity=ALMOST, cost=[1, 1], transitions=np.array([row, row]))
    with pytest.raises(fo.InfeasibleError, match="never leave"):
        fo.solve(queue, method=method)


@pytest.mark.parametrize("seed", range(24))
def test_more_digits_give_what_floats_give_on_ordinary_chains(seed, monkeypatch):
    data = random_queue(seed)
    data["transitions"] *= 0.5 if seed % 4 else 1
    data["capacity"] = data["capacity"] if seed % 4 else data["arrivals"].sum()
    floats = fo.solve(fo.HoldingQueue(**data))
    monkeypatch.setattr(chain.Chain, "is_stiff", True)
    digits = fo.solve(fo.HoldingQueue(**data))
    assert parts_of(digits).rules.precise is not None
    for name in ("resources", "index", "gittins", "curve"):
        assert getattr(digits, name).to_numpy() == pytest.approx(getattr(floats, name).to_numpy(), rel=1e-9, abs=1e-12)
    assert digits.policies == pytest.approx(floats.policies)
    ours, theirs = (result.equilibrium(np.random.default_rng(seed).permutation(12)) for result in (digits, floats))
    assert ours.cost == pytest.approx(theirs.cost)
    assert ours.states.service.tolist() == pytest.approx(theirs.states.service.tolist())
    assert np.isinf(ours.cost) or ours.states.kind.tolist() == theirs.states.kind.tolist()


def test_past_the_limits_the_lp_takes_over_and_then_bounds_are_given(monkeypatch):
    monkeypatch.setattr(fast, "FOR_VALUE", (0, 0))
    result = fo.solve(fo.HoldingQueue(**SHORT))
    assert_holds(result, Fraction("3e-12"))
    assert result.method == "lp"
    monkeypatch.setattr(analysis, "_MOST_FOR_LP", 0)
    result = fo.solve(fo.HoldingQueue(**SHORT))
    assert result.status == "bounded" and 2.9e-12 < result.bounds[0] <= 3e-12 <= result.bounds[1] < 3.1e-12
    assert "in doubt" in result.notes[0] and "proven between" in str(result)


@pytest.mark.parametrize("capacity", [0, 0.3, 1, 2])
@pytest.mark.parametrize("chance", [0.9, 1.0])
def test_a_model_too_large_for_more_digits_does_not_need_them(capacity, chance):
    size = 400_000
    moves = sparse.diags_array([np.full(size - 1, chance)], offsets=[1])
    result = fo.solve(fo.HoldingQueue(arrivals={0: 1}, capacity=capacity, cost=np.ones(size), transitions=moves))
    assert_holds(result, max(1 - Fraction(str(capacity)), 0) * (10 if chance < 1 else size))
