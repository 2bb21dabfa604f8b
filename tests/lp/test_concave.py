"""A linear program with concave gains."""

import numpy as np
import pytest

import fluidopt as fo
from fluidopt.analyses.matching.market import Market
from fluidopt.lp.solver import Solver


def test_a_face_next_to_the_optimal_one_needs_no_second_lp(monkeypatch):
    """A little of the dear action pays: up to the reward r at which 1 / (1 + r) is its cost."""
    actions = {"free": {"reward": {"task": 1}}, "dear": {"reward": {"task": 2}, "cost": 0.499}}
    tasks = {"task": {"arrivals": 1, "utility": "log(1 + r)"}}
    market = Market(fo.MatchingQueues(tasks=tasks, resources={}, states={"s": {"probability": 1, "actions": actions}}))
    levels, guess = [], Solver.guess
    monkeypatch.setattr(Solver, "guess", lambda *given: levels.append(guess(*given)) or levels[-1])
    x = market.separable(market.whole).solve(np.array([0.9])).x
    assert [found.levels[1] for found in levels] == [0]
    assert x == pytest.approx([3 - 1 / 0.499, 1 / 0.499 - 2, 1 / 0.499 - 1], rel=1e-12)
