"""Holding queues with awkward numbers, against their LP written afresh and solved in fractions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import assert_holds, fraction, minimum
from queues import capacities, queues

import fluidopt as fo
from fluidopt.results.access import parts_of

# Far less than any step between two corners of the price curve.
NUDGE = Fraction(1, 10**150)


def least_cost(data, capacity):
    """Over the jobs that wait in each state, and then those that are served. A row above 1 is scaled to 1."""
    size, rows = len(data["cost"]), []
    moves = [list(map(fraction, row)) for row in data["transitions"].tolist()]
    moves = [[chance / max(sum(row), 1) for chance in row] for row in moves]
    for state, arrivals in enumerate(data["arrivals"]):
        own = [int(k == state) for k in range(size)]
        rows.append((arrivals, [own[k] - moves[k][state] for k in range(size)] + own, arrivals))
    return minimum(data["cost"] + [0] * size, [*rows, (-math.inf, [0] * size + [1] * size, capacity)])


def slopes(data, capacity, exact):
    """What one more unit of capacity gains, and what one less loses."""
    if capacity == math.inf:
        return 0, 0
    more, less = (least_cost(data, capacity + way * NUDGE) for way in (1, -1))
    return float((exact - more) / NUDGE), math.inf if less == "infeasible" else float((less - exact) / NUDGE)


def assert_right(solve, data):
    capacity = fraction(data["capacity"])
    exact = least_cost(data, capacity)
    if exact == "infeasible":
        with pytest.raises(fo.InfeasibleError):
            solve()
        return
    result = solve()
    assert_holds(result, exact)
    low, high = slopes(data, capacity, exact)
    assert result.prices.iloc[0] == pytest.approx(low, rel=1e-9, abs=0)
    assert result.price_ranges.iloc[0].tolist() == pytest.approx([low, high], rel=1e-9, abs=0)
    assert [result.policies["oarc"], result.policies["gittins"]] == pytest.approx([exact] * 2, rel=2e-9, abs=0)
    # The LP is written in floats, which miss a row that the reader has scaled. The fast method then answers for it.
    assert not result.notes or any(sum(map(fraction, row)) > 1 for row in data["transitions"].tolist())


@pytest.mark.parametrize("method", ["fast", "lp"])
@given(data=queues())
def test_the_value_and_the_price_range_are_those_of_the_lp_in_fractions(method, data):
    assert_right(lambda: fo.solve(fo.HoldingQueue(**data), method=method), data)


@given(data=queues(), source=st.data())
def test_a_pricer_gives_them_too(data, source):
    pricer = fo.Pricer(fo.HoldingQueue(**data))
    for _ in range(2):
        capacity = source.draw(capacities(data["arrivals"]))
        assert_right(lambda capacity=capacity: pricer.update(capacity=capacity), data | {"capacity": capacity})


@given(data=queues())
def test_the_value_holds_without_ranges(data):
    exact = least_cost(data, data["capacity"])
    if exact != "infeasible":
        result = fo.solve(fo.HoldingQueue(**data), ranges=False)
        assert_holds(result, exact)
        assert np.dot(data["cost"], parts_of(result).waiting) == pytest.approx(result.value, rel=1e-9, abs=0)
