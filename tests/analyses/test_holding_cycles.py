"""Each way of solving a chain with cycles, against the LP, the oracle and dense linear algebra."""

import math
import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from oracle import assert_holds, minimum
from scipy import sparse
from support import random_queue

import fluidopt as fo
from fluidopt.analyses.holding import cyclic, factors, fast, guess
from fluidopt.analyses.holding.chain import Chain

# What makes a small chain go the way of a large one.
TANGLED = [(factors, "_STEPS_A_BLOCK", -1)]
ITERATED = [*TANGLED, (cyclic, "_FACTOR_UP_TO", 0), (cyclic, "_MOST_ENVELOPE", -1)]
WAYS = {
    "eliminated": [],
    "superlu": TANGLED,
    "iterated": ITERATED,
    "superlu after iterating": [*TANGLED, (cyclic, "_FACTOR_UP_TO", 0), (cyclic, "_PATIENCE", 1)],
}


@pytest.fixture(params=WAYS)
def _each_way(request, monkeypatch):
    for setting in [*WAYS[request.param], (guess, "_LEAST_STATES", 0), (fast, "FOR_VALUE", (0, 0))]:
        monkeypatch.setattr(*setting)


def least_cost(data):
    size, moves = len(data["cost"]), data["transitions"]
    balance = np.hstack([np.eye(size) - moves.T, np.eye(size)]).tolist()
    rows = [(rate, row, rate) for rate, row in zip(data["arrivals"].tolist(), balance, strict=True)]
    served = (-math.inf, [0] * size + [1] * size, float(data["capacity"]))
    return minimum(data["cost"].tolist() + [0] * size, [*rows, served])


@pytest.mark.parametrize("seed", [2, 5, 11])
@pytest.mark.usefixtures("_each_way")
def test_the_answer_is_the_lps(seed):
    data = random_queue(seed, 8)
    data["transitions"] = np.floor(data["transitions"] * 64) / 64
    system = fo.HoldingQueue(**data)
    found, lp = pickle.loads(pickle.dumps(fo.solve(system))), fo.solve(system, method="lp")
    assert Chain(system).cyclic and (found.method, lp.method) == ("fast", "lp")
    assert_holds(found, least_cost(data))
    columns = ["price", "low", "high", "holds_from", "holds_to"]
    assert found.resources[columns].to_numpy() == pytest.approx(lp.resources[columns].to_numpy(), rel=1e-9)
    to_go = np.minimum(found.index.to_numpy(), found.prices.iloc[0])
    assert found.index.to_numpy() == pytest.approx(data["cost"] + data["transitions"] @ to_go, rel=1e-12)


@pytest.mark.usefixtures("_each_way")
def test_slow_cycles_in_a_row_keep_the_digits_of_rare_states_from_any_start():
    random, size = np.random.default_rng(0), 24
    moves = sparse.block_diag([random.random((6, 6)) for _ in range(4)]).toarray() + 1e-9 * np.eye(size, k=6)
    moves *= 0.999 / moves.sum(axis=1, keepdims=True)
    gains, waits, arrivals = random.random((size, 2)), np.arange(size) != 9, np.eye(size)[6]
    chain = Chain(fo.HoldingQueue(cost=gains[:, 0], arrivals=arrivals, transitions=moves, capacity=1))
    balance = np.eye(size) - waits[:, None] * moves
    for near in (None, random.random((size, 2))):
        assert chain.onward(gains, waits, near) == pytest.approx(np.linalg.solve(balance, gains), rel=1e-11)
        queue = chain.queue(waits, None if near is None else near[:, 0])
        assert queue == pytest.approx(np.linalg.solve(balance.T, arrivals), rel=1e-11, abs=0)


@pytest.mark.parametrize("price", [0.0, 1e-3, 5.0, 1e9, math.inf])
def test_a_wrong_guess_costs_only_time(price, monkeypatch):
    system = fo.HoldingQueue(**random_queue(2))
    expected = fo.solve(system)
    monkeypatch.setattr(fast, "guess", lambda chain, _: guess.Guess(price, np.arange(chain.size) % 2 == 0))
    assert fo.solve(system).resources.to_numpy() == pytest.approx(expected.resources.to_numpy(), rel=1e-12)


def test_a_rules_sums_and_queue_share_their_factors_which_no_pickle_holds(monkeypatch):
    monkeypatch.setattr(*TANGLED[0])
    monkeypatch.setattr(cyclic, "splu", Mock(wraps=cyclic.splu))
    data = random_queue(2)
    chain = Chain(fo.HoldingQueue(**data))
    waits = np.arange(chain.size) > 0
    chain.onward(np.ones((chain.size, 1)), waits)
    expected = np.linalg.solve(np.eye(chain.size) - data["transitions"].T * waits, data["arrivals"])
    twin = pickle.loads(pickle.dumps(chain))
    assert chain.queue(waits) == pytest.approx(expected) and cyclic.splu.call_count == 1
    assert twin.queue(waits) == pytest.approx(expected)


def test_iterating_that_does_not_settle_is_undecided(monkeypatch):
    for setting in [*ITERATED, (cyclic, "_PATIENCE", 1), (cyclic, "_MOST_SWEEPS", 1)]:
        monkeypatch.setattr(*setting)
    chain = Chain(fo.HoldingQueue(**random_queue(2)))
    with pytest.raises(fo.UndecidedError, match="too tangled"):
        chain.queue(np.ones(chain.size, bool))
