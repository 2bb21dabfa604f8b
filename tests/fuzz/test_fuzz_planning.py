"""Planning models with awkward numbers, by every method, against the oracle."""

import math
from fractions import Fraction

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trouble import amounts, limits, lists, signed

import fluidopt as fo


@st.composite
def markets(draw):
    clients, servers = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    payoffs = st.one_of(signed, amounts, st.just(math.nan))
    usage = draw(st.sampled_from([st.just(1.0), amounts]))
    return {
        "clients": draw(lists(amounts, clients)),
        "servers": draw(lists(limits, servers)),
        "payoff": draw(lists(lists(payoffs, servers), clients)),
        "usage": draw(lists(lists(usage, servers), clients)),
        "unmatched": draw(st.sampled_from(["drop", "forbid"])),
    }


def best(clients, servers, payoff, usage, unmatched):
    pairs = [(i, s) for i, row in enumerate(payoff) for s, gain in enumerate(row) if not math.isnan(gain)]
    rows = [
        (rate if unmatched == "forbid" else -math.inf, [int(i == client) for i, _ in pairs], rate)
        for client, rate in enumerate(clients)
    ]
    for server, capacity in enumerate(servers):
        rows.append((-math.inf, [usage[i][s] if s == server else 0 for i, s in pairs], capacity))
    return oracle.maximum([payoff[i][s] for i, s in pairs], rows)


def model_of(market):
    return fo.StaticPlanning(**market | {key: np.array(market[key]) for key in ("payoff", "usage")})


def check(solve, market):
    value = best(**market)
    if value == "infeasible":
        with pytest.raises(fo.InfeasibleError):
            solve()
        return
    result = solve()
    oracle.assert_holds(result, value)
    assert result.to_dict()["price_ranges"] is not None
    capacities, step = market["servers"], Fraction(1, 10**200)
    for server in np.flatnonzero(np.isfinite(capacities)).tolist():
        more = [*capacities[:server], oracle.fraction(capacities[server]) + step, *capacities[server + 1 :]]
        gain = float((best(**market | {"servers": more}) - value) / step)
        assert result.price_ranges.low[server] == pytest.approx(gain, rel=1e-8, abs=0)


@pytest.mark.parametrize("method", ["lp", "fast"])
@given(market=markets())
def test_value_and_prices(method, market):
    check(lambda: fo.solve(model_of(market), method=method), market)


@given(markets(), st.data())
def test_a_pricer(market, data):
    pricer = fo.Pricer(model_of(market))
    for _ in range(2):
        servers = data.draw(lists(limits, len(market["servers"])))
        check(lambda servers=servers: pricer.update(servers=dict(enumerate(servers))), market | {"servers": servers})
