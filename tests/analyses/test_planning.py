import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse
from support import example, market_value, random_market

import fluidopt as fo
from fluidopt.analyses.planning import analysis, fast
from fluidopt.api import settings_of


def solved(data, **settings):
    try:
        return fo.solve(fo.StaticPlanning(**data), **settings)
    except fo.InfeasibleError:
        return None


def test_the_prices_in_johari():
    result = fo.solve(example("know-your-customer"))
    assert result.prices.tolist() == approx([0, 0.6, 0.5])
    assert result.price_ranges.low.tolist() == result.price_ranges.high.tolist()
    assert result.adjusted_payoffs.tolist() == approx([0.8, 0, 0])
    assert result.best_servers["c"] == ("s1", "s2", "s3")


def test_the_payoff_in_hsu():
    result = fo.solve(example("uncertain-payoffs"))
    assert result.value == approx(0.96)
    assert result.routing.to_numpy() == approx(np.array([[1, 0], [2 / 3, 1 / 3]]))


@pytest.mark.parametrize("seed", range(60))
def test_value_and_strong_duality(seed):
    data = random_market(seed)
    result, reference = solved(data), market_value(**data)
    assert (result is None) == (reference is None)
    if result is not None:
        prices = result.prices.to_numpy()
        nets = np.nan_to_num(data["payoff"] - data["usage"] * prices, nan=-1e99).max(axis=1)
        nets = np.maximum(nets, 0) if data["unmatched"] == "drop" else nets
        assert result.value == approx(reference, abs=1e-8)
        assert data["clients"] @ nets + prices @ np.where(prices > 0, data["servers"], 0) == approx(reference, abs=1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_ranges_and_spans_against_finite_differences(seed):
    data, step = random_market(seed), 1e-4
    result = solved(data)

    def value_at(server, capacity):
        servers = np.where(np.arange(3) == server, capacity, data["servers"])
        return market_value(**data | {"servers": servers}) if capacity >= 0 else None

    for server, row in () if result is None else result.resources.iterrows():
        if np.isfinite(row.capacity):
            more, less = value_at(server, row.capacity + step), value_at(server, row.capacity - step)
            assert row.low == approx((more - result.value) / step, abs=1e-4)
            assert row.high == (np.inf if less is None else approx((result.value - less) / step, abs=1e-4))
            for end, way in ((row.holds_from, -1), (row.holds_to, 1)):
                if np.isfinite(end):
                    line = result.value + row.price * (end - row.capacity)
                    assert value_at(server, end) == approx(line, abs=1e-7)
                    beyond = value_at(server, end + way * 0.1)
                    assert beyond is None or beyond < line + way * 0.1 * row.price - 1e-9


@pytest.mark.parametrize("method", ["lp", "fast"])
@pytest.mark.parametrize("seed", range(24))
def test_units_change_no_answer(seed, method):
    data, random = random_market(seed), np.random.default_rng(seed)
    money, time, hours = (10.0 ** random.choice([-12, 0, 12], size) for size in (None, None, 3))
    changed = {
        "clients": data["clients"] * time,
        "servers": data["servers"] * time * hours,
        "payoff": data["payoff"] * money,
        "usage": data["usage"] * hours,
    }
    before, after = solved(data), solved(data | changed, method=method)
    assert (before is None) == (after is None)
    if before is not None:
        assert after.value / money / time == approx(before.value)
        assert after.price_ranges.to_numpy() * (hours / money)[:, None] == approx(before.price_ranges.to_numpy())


@pytest.mark.parametrize("seed", range(60))
def test_fast_equals_lp(seed, monkeypatch):
    # A tiny core makes these small models take the path of large ones.
    monkeypatch.setattr(fast, "_LEAST_CORE", 1)
    monkeypatch.setattr(fast, "_CORE_PER_SERVER", 1)
    data = random_market(seed, 60, 24 if seed % 10 == 0 else 4)
    slow, quick = solved(data, method="lp"), solved(data, method="fast")
    assert (slow is None) == (quick is None)
    if slow is not None:
        assert quick.value == approx(slow.value, rel=1e-9)
        columns = ["low", "high"]
        assert quick.resources[columns].to_numpy() == approx(slow.resources[columns].to_numpy(), abs=1e-9)
        earned = quick.routing.to_numpy() * np.nan_to_num(data["payoff"])
        assert data["clients"] @ earned.sum(axis=1) == approx(slow.value)


def test_auto_takes_the_fast_method_on_a_large_model():
    data = random_market(2, 2000, 16) | {"unmatched": "drop"}
    result = solved(data, ranges=False)
    assert (result.method, result.price_ranges) == ("fast", None)
    assert result.value == approx(solved(data, method="lp", ranges=False).value, rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "has_usage", "method"),
    [((50, 50), False, "fast"), ((50, 50), True, "lp"), ((100, 50), True, "fast"), ((20, 300), False, "lp")],
)
def test_a_modest_model_takes_the_fast_method_only_where_it_pays_and_never_in_a_loop(shape, has_usage, method):
    usage = np.random.default_rng(0).uniform(1, 2, shape) if has_usage else None
    model = fo.StaticPlanning(clients=1, servers=np.ones(shape[1]), payoff=np.ones(shape), usage=usage)
    assert analysis._method(model, "auto") == method
    assert analysis.PlanningAnalysis().warm(model, settings_of()) is not None


def test_the_fast_certificate_refuses_a_wrong_plan():
    system = fo.StaticPlanning(clients=[5, 5], servers=[7], payoff=[[10], [6]])

    def worst(flows, price):
        return fast.certify_plan(system, np.arange(2), np.array(flows, float), np.array([price], float))[0].worst

    assert worst([5, 2], 6) == 0
    assert min(worst([2, 5], 6), worst([5, 3], 6), worst([5, 2], 5), worst([5, 2], 7), worst([5, 1], 6)) > 0.01


@pytest.mark.parametrize("method", ["lp", "fast"])
def test_a_shortage_is_told_in_the_users_words(method):
    model = fo.StaticPlanning(
        clients={"north": 700, "south": 400, "east": 5},
        servers={"mill": 350, "forge": 600, "depot": 9000},
        payoff={"north": {"mill": -1, "forge": -2}, "south": {"forge": -1, "mill": -3}, "east": {"depot": -1}},
        unmatched="forbid",
    )
    with pytest.raises(fo.InfeasibleError, match="north and south need 1100; mill and forge have 950"):
        fo.solve(model, method=method)


FRAME = pd.DataFrame([[3.0, np.nan], [2.0, 1.0]], index=["a", "b"], columns=["x", "y"])


@pytest.mark.parametrize(
    "payoff",
    [
        FRAME,
        FRAME.T,
        FRAME.iloc[::-1, ::-1],
        FRAME.stack(),
        FRAME.stack().reset_index(),
        FRAME.stack().dropna().to_dict(),
    ],
)
def test_pandas_tables_are_matched_by_label(payoff):
    model = fo.StaticPlanning(clients=pd.Series({"a": 1, "b": 4}), servers={"x": 2, "y": 9}, payoff=payoff)
    assert fo.solve(model).value == 8


def test_a_sparse_matrix_lists_the_allowed_pairs():
    payoff = sparse.csr_array(np.array([[-3.0, 0], [-2, -1]]))
    assert fo.solve(fo.StaticPlanning(clients=[1, 4], servers=[2, 9], payoff=payoff, unmatched="forbid")).value == -7


def test_models_and_results_do_not_change():
    payoff = np.array([[10.0], [6.0]])
    model = fo.StaticPlanning(clients=[5, 5], servers=[7], payoff=payoff)
    payoff[:] = 0
    result = fo.solve(model)
    prices = result.prices
    prices[0] = 99
    assert (result.value, result.prices[0]) == (62, 6)
    for thing, field in ((model, "unmatched"), (result, "value")):
        with pytest.raises(AttributeError):
            setattr(thing, field, 1)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert fo.solve(pickle.loads(pickle.dumps(model))).value == 62


def test_a_formulation_can_be_extended_and_solved():
    import pyomo.environ as pyo

    model = fo.formulate(example("uncertain-payoffs"))
    model.fair = pyo.Constraint(expr=model.flow["first", "good"] <= 0.5)
    result = fo.solve(model)
    assert (result.value, result.prices["fair"]) == approx((0.94, 0.2))
