"""The bounds from a mesh of beliefs, which small limits of nodes bring on, against exact values."""

import math
import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from test_learning import over_histories, small_market

import fluidopt as fo
from fluidopt.analyses.learning import analysis, curve, refinement
from fluidopt.numerics import jit
from fluidopt.text.progress import listening


@pytest.fixture
def _uncompiled(request, _own_allowance):
    """These meshes are so small that compiling would take ten times as long as all the tests."""
    is_auto = request.config.getoption("--kernels") == "auto"
    with jit.allowing(jit.Allowance(math.inf, math.inf, math.inf)) if is_auto else nullcontext():
        yield


def list_only_the_prior(monkeypatch):
    listed = analysis.Posteriors
    monkeypatch.setattr(analysis, "Posteriors", lambda system, jobs, *_: listed(system, jobs, 1))


def achieved(found, market):
    """The payoff and the loads of the policy's table."""
    policy = found.policy
    jobs = policy["share"].to_numpy()[:, None] * policy["routing"].to_numpy() * sum(market["clients"])
    # The last choice is kept for all the jobs that are left.
    last = policy["jobs"].max()
    jobs[policy["jobs"] == last] *= found.jobs_per_client - last
    tables = np.nan_to_num(market["payoff"]), market["usage"]
    payoff, loads = ((policy["posterior"].to_numpy() @ table * jobs).sum(axis=0) for table in tables)
    return payoff.sum() / found.jobs_per_client, loads / found.jobs_per_client


@pytest.mark.parametrize("seed", [2, 3, 15, 16])
@pytest.mark.usefixtures("_uncompiled")
def test_the_bounds_close_on_brute_force(seed, monkeypatch):
    list_only_the_prior(monkeypatch)
    market = small_market(seed)
    expected = over_histories(**market, jobs=4)
    found = fo.solve(fo.StaticPlanning(**market), jobs_per_client=4, nodes=200).learning
    assert found.status == "optimal" and found.price_ranges is None
    assert found.bounds[0] - 1e-12 <= expected <= found.bounds[1] + 1e-12
    payoff, loads = achieved(found, market)
    assert payoff == pytest.approx(found.value, rel=1e-9) and (loads <= market["servers"] + 1e-12).all()


def three_types(monkeypatch, jobs, beliefs):
    """A market, and its answer from the prior alone and a small mesh."""
    payoff = np.random.default_rng(0).uniform(0.1, 0.9, (3, 2))
    market = {"clients": [1, 1, 1], "servers": [1.2, 0.9], "payoff": payoff, "usage": np.ones((3, 2))}
    exact = fo.solve(fo.StaticPlanning(**market), jobs_per_client=jobs).learning
    list_only_the_prior(monkeypatch)
    return market, exact, fo.solve(fo.StaticPlanning(**market), jobs_per_client=jobs, nodes=beliefs)


@pytest.mark.usefixtures("_uncompiled")
def test_a_full_mesh_brackets_the_exact_value_with_a_real_policy(monkeypatch):
    said = []
    with listening(lambda message, _: said.append(message)):
        market, exact, result = three_types(monkeypatch, 6, 40)
    monkeypatch.setattr(curve, "_POINTS", 2)  # a pickle works the curve out
    found = pickle.loads(pickle.dumps(result)).learning
    assert found.status == "bounded" and "on a mesh of" in found.notes[0] and "beliefs; the value is" in str(said)
    assert found.value == found.bounds[0] < exact.value < found.bounds[1] < 1.02 * found.value
    assert found.prices.to_numpy() == pytest.approx(exact.prices.to_numpy(), abs=0.03)
    earned, loads = achieved(found, market)
    assert earned == pytest.approx(found.value, rel=1e-9) and loads == pytest.approx(market["servers"])


@pytest.mark.usefixtures("_uncompiled")
def test_the_curve_rises_to_the_answer_and_closely_brackets_the_exact_one(monkeypatch):
    _, exact, result = three_types(monkeypatch, 4, 60)
    lower, upper = result.learning.curve.to_numpy().T
    assert (lower[-1], upper[-1]) == result.learning.bounds and (np.diff([lower, upper]) >= 0).all()
    assert (lower <= exact.curve["upper"]).all() and (exact.curve["lower"] <= upper).all()
    assert (upper < 1.002 * lower).all()


@pytest.mark.parametrize("limit", ["_MOST_STATES", "_MOST_CHOICES"])
@pytest.mark.usefixtures("_uncompiled")
def test_a_mesh_stops_growing_at_a_limit_on_memory(limit, monkeypatch):
    monkeypatch.setattr(refinement, limit, 10)
    _, exact, result = three_types(monkeypatch, 4, 40)
    # The prior and the coarsest grid.
    assert "on a mesh of 8 beliefs" in result.learning.notes[0]
    assert result.learning.bounds[0] <= exact.value <= result.learning.bounds[1]


def test_the_simulator_runs_a_policy_of_the_mesh(monkeypatch):
    list_only_the_prior(monkeypatch)
    mesh_for = analysis.mesh_for
    monkeypatch.setattr(analysis, "mesh_for", lambda client, _: mesh_for(client, 30))
    system = fo.StaticPlanning(clients=[1, 1], servers=[0.5, 0.6], payoff=[[0.9, 0.2], [0.3, 0.7]])
    value, unlearned = (fo.solve(system, jobs_per_client=jobs).learning.value for jobs in (4, 1))
    found = fo.simulate(system, "optimal", jobs_per_client=4, size=2000, horizon=320)
    assert found.metrics["mean"]["payoff"] == pytest.approx(value, rel=0.03) and value > 1.15 * unlearned
