"""The fast method on models without usage: ties, penalties, and values that cancel."""

from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from support import market_value

import fluidopt as fo
from fluidopt.analyses.planning import fast, search, simplex, smoothing
from fluidopt.analyses.planning.transportation import as_transportation
from fluidopt.analyses.planning.vertex import judged

PAYOFFS = {
    "generic": lambda random, shape: random.random(shape),
    "equal": lambda random, shape: np.full(shape, 0.7),
    "whole": lambda random, shape: random.integers(0, 6, shape).astype(float),
    "tenths": lambda random, shape: random.integers(0, 6, shape) * 0.1,
    "separable": lambda random, shape: random.random((shape[0], 1)) + random.random(shape[1]),
    "twin servers": lambda random, shape: random.random(shape)[:, np.arange(shape[1]) % 2],
    "sparse": lambda random, shape: np.where(random.random(shape) < 0.7, random.random(shape), np.nan),
    "penalties": lambda random, shape: np.where(random.random(shape) < 0.6, -1e9, random.random(shape)),
}


@pytest.fixture
def no_core(monkeypatch):
    """The core's LP would hide a network simplex that gives up."""
    monkeypatch.setattr(fast, "_by_core", lambda *_: pytest.fail("the tree was refused"))


def balanced(payoff, rate=1.0, **more):
    clients, servers = payoff.shape
    return {
        "clients": np.full(clients, rate),
        "servers": np.full(servers, rate * clients / servers),
        "payoff": payoff,
    } | more


@pytest.mark.parametrize(("unmatched", "rate", "usage"), [("drop", 0.1, 1), ("forbid", 1 / 3, [2, 0.3, 1, 7])])
@pytest.mark.parametrize("kind", PAYOFFS)
def test_prices_ranges_and_spans_equal_the_lp(kind, unmatched, rate, usage, no_core):
    data = balanced(PAYOFFS[kind](np.random.default_rng(3), (24, 4)), rate, unmatched=unmatched)
    model = fo.StaticPlanning(**data | {"servers": data["servers"] * usage}, usage=np.ones((24, 4)) * usage)
    quick, slow = fo.solve(model, method="fast"), fo.solve(model, method="lp")
    assert (quick.method, quick.value) == ("fast", approx(slow.value, rel=1e-9))
    assert quick.resources.to_numpy() == approx(slow.resources.to_numpy(), rel=1e-9, abs=0)


@pytest.mark.parametrize("shape", [(600, 3), (20, 20), (8, 32)])
@pytest.mark.parametrize("kind", ["generic", "whole"])
def test_any_shape_against_scipy(kind, shape, no_core):
    random = np.random.default_rng(0)
    data = balanced(PAYOFFS[kind](random, shape), unmatched="drop")
    data["servers"] = data["servers"] * random.uniform(0, 1.5, shape[1])
    result = fo.solve(fo.StaticPlanning(**data), method="fast")
    assert (result.method, result.value) == ("fast", approx(market_value(**data, usage=np.ones(shape)), rel=1e-9))


def test_a_penalty_that_must_be_paid_hides_no_small_difference(no_core):
    """One of two clients must take the penalty, and the other earns more by 1e-6. A small model would go to the LP."""
    payoff = [[0.3, -1e12], [0.300001, -1e12], *[[0.5, np.nan]] * 1000]
    result = fo.solve(
        fo.StaticPlanning(clients=1, servers=[1001, 1], payoff=np.array(payoff), unmatched="forbid"), method="fast"
    )
    assert result.routing.to_numpy()[:2].tolist() == [[0, 1], [1, 0]]


def test_a_tree_that_is_not_optimal_is_refused():
    """The tree for one order of the payoffs is offered for the other, which differs in the 13th digit."""
    solved, other = (
        as_transportation(fo.StaticPlanning(clients=[5, 5], servers=[7], payoff=payoff))
        for payoff in ([[1.000000000001], [1]], [[1], [1.000000000001]])
    )
    found = search._Search(solved.market, np.arange(2), solved.capacity, np.zeros(1))
    found.approach()
    assert judged(solved, found.tree, found.finish(), ranges=True).prices.tolist() == [1]
    tree = found.tree._replace(payoff=np.where(found.tree.pair < 0, 0.0, other.market.payoff[found.tree.pair]))
    with pytest.raises(fo.UndecidedError):
        judged(other, tree, simplex.leads(other.market, tree, np.array([2, 3])), ranges=True)


def test_short_decimals_have_no_play():
    with pytest.raises(fo.InfeasibleError):
        fo.solve(
            fo.StaticPlanning(clients=[1.000000000001], servers=[1], payoff=[[1]], unmatched="forbid"), method="fast"
        )


@pytest.mark.parametrize("usage", [None, [[1, 1], [1, 2], [1, 1], [2, 1]]])
@pytest.mark.parametrize("left", ["0", "1e-12"])
def test_a_value_that_cancels_needs_no_whole_lp(left, usage):
    payoff = [[0.1, -5], [0.2, -5], [-5, 0.4], [-5, float(Fraction(left) - Fraction("0.7"))]]
    model = fo.StaticPlanning(clients=1, servers=[2, 3], payoff=payoff, usage=usage, unmatched="forbid")
    result = fo.solve(model, method="fast")
    assert (result.method, result.status, result.value) == ("fast", "optimal", approx(float(left), rel=1e-9, abs=0))


def test_a_fixed_load_keeps_its_last_digits(monkeypatch):
    """The first server is short of its clients' 1e9 + 1e-8, so one more unit gains 1."""
    monkeypatch.setattr(fast, "_LEAST_CORE", 1)
    payoff, usage = [[9, np.nan], [8, np.nan], [1, np.nan], [np.nan, 1], [np.nan, 1]], np.ones((5, 2))
    usage[4, 1] = 2
    model = fo.StaticPlanning(
        clients=[999_999_999, 1e-8, 1, 1, 1], servers=[1e9, 9], payoff=np.array(payoff), usage=usage
    )
    assert fo.solve(model, method="fast").price_ranges.loc[0].tolist() == [1, 1]


@pytest.mark.parametrize(("share", "penalty"), [(0.3, 1e9), (0.6, 1e12), (0.9, 1e6)])
def test_penalties_do_not_set_the_temperature(share, penalty):
    random = np.random.default_rng(0)
    payoffs = np.where(random.random(4000) < share, -penalty, random.random(4000))
    assert 0.1 < smoothing._spread(payoffs, may_drop=False) < 10


def test_a_span_sees_a_tie_between_rounded_tenths_beside_a_penalty(no_core):
    """Each of the first two clients earns 0.3 more at the second server, so either may fill it."""
    payoff = np.array([[3 * 0.1, 6 * 0.1], [0.1, 0.4], [0.2, -1e12], [-1e12, 0.7]])
    result = fo.solve(fo.StaticPlanning(clients=1, servers=[9, 1.5], payoff=payoff, unmatched="forbid"), method="fast")
    assert result.resources.loc[1, ["price", "holds_from", "holds_to"]].tolist() == [approx(0.3), 1, 3]


@pytest.mark.parametrize(("capacity", "start"), [(0.3, 0), (0.299999999999, 1e-12), (0.1 + 0.2, 0)])
def test_the_end_of_a_span_keeps_its_digits(capacity, start, no_core):
    """The first server needs only what the second cannot take of 0.1 and 0.2."""
    model = fo.StaticPlanning(clients=[0.1, 0.2], servers=[1, capacity], payoff=np.ones((2, 2)), unmatched="forbid")
    assert fo.solve(model, method="fast").resources.loc[0, "holds_from"] == approx(start, rel=1e-9, abs=0)


def test_a_full_server_beside_a_client_who_drops_some_jobs(no_core):
    model = fo.StaticPlanning(clients=[5, 2], servers=[3, 2], payoff={0: {0: 4}, 1: {1: 6}})
    assert fo.solve(model, method="fast").price_ranges.to_numpy().tolist() == [[4, 4], [0, 6]]
