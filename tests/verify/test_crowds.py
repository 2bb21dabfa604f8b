"""A market that is simulated by counts behaves as one that is simulated client by client."""

import itertools

import numpy as np
import pytest
from support import example

import fluidopt as fo
from fluidopt.verify.simulation import crowds


def test_halving_serves_as_every_order_does():
    usage, room = np.array([3.0, 2.0, 0.5]), 6.2
    orders = list(itertools.permutations([0, 0, 1, 1, 2, 2]))
    expected = np.zeros(3)
    for order in orders:
        left = room
        for kind in order:
            if usage[kind] <= left:
                left -= usage[kind]
                expected[kind] += 1 / len(orders)
    random = np.random.default_rng(0)
    served = np.array([crowds.fitting(np.full(3, 2), usage, room, random) for _ in range(3000)])
    assert (served @ usage <= room).all() and served.mean(axis=0) == pytest.approx(expected, abs=0.045)


def test_both_ways_lose_as_much(monkeypatch):
    found = []
    for by_counts in (True, False):
        monkeypatch.setattr(crowds, "is_great", lambda *_, answer=by_counts: answer)
        found.append(fo.simulate(example("support-desk"), size=1, horizon=2000).metrics)
    errors = sum(metrics["high"] - metrics["mean"] for metrics in found)
    assert (abs(found[0]["mean"] - found[1]["mean"]) < errors).all()
    assert found[0].loc["payoff", "high"] < 0.99 * found[0].loc["payoff", "fluid"]
