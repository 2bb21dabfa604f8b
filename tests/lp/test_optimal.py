"""What `optimal` promises, on models where floating point alone would break the promise."""

import math
import sys
from fractions import Fraction

import numpy as np
import oracle
import pyomo.environ as pyo
import pytest
from support import in_pyomo

import fluidopt as fo
from fluidopt.formulas.floats import meant
from fluidopt.lp.exact import settling

INF = math.inf
WIDTHS = [1e6, 1e9, 1e12, 1e15, 1e18, 1e30, 1e200, sys.float_info.max]


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("weight", [1.0, 0.1, math.pi])
def test_wide_bounds_change_nothing(width, weight):
    line, bounds = [weight, -weight], [(-width, width)] * 2
    result = fo.solve(in_pyomo(line, [(2.5, line, INF)], bounds))
    oracle.assert_holds(result, Fraction(5, 2))
    assert result.prices.tolist() == pytest.approx([1])
    assert result.variables @ line == pytest.approx(2.5, rel=1e-6)
    with pytest.raises(fo.InfeasibleError, match=r"row\[0\] and row\[1\] cannot be met together"):
        fo.solve(in_pyomo(line, [(1.000001, line, INF), (-INF, line, 1)], bounds))


def test_rounded_coefficients_at_a_far_vertex_excuse_no_contradiction():
    line, other = [3, 2, -0.1, 98.43725752904419], [27.939690497006847, 2.5, 2163.178452225136, 2.5]
    rows = [(1, other, INF), (1, line, 1), (-INF, line, 1e-8), (-INF, [1, -1, 0, 0], 1e18)]
    with pytest.raises(fo.InfeasibleError):
        fo.solve(in_pyomo([-3e-7, 2.5, 0, 0], rows, [(-1e30, 1e30)] * 2 + [(0, 1e30)] * 2))


def test_rounded_coefficients_in_a_large_row_give_a_small_row_no_play():
    """The second row needs x0 <= -0.059, and the last x0 >= 0.2."""
    rows = [
        (-1e9, [1.000001, 1, -1.000000001, 0.3, 968094180.4800786], INF),
        (0.14797238100157928, [-2.5, 0, -1, 0, 0], INF),
        (4.9462616600097154e-05, [0, 0, 0, -1, 0], 0.2),
        (-INF, [-1, -67.70264991902265, 0, 0, 3], 1e9),
        (-INF, [0, 0, -0.3, 0, 3], 1),
        (0.2, [1, 0, -1, 0, 0], INF),
    ]
    bounds = [(0, 1) if j == 2 else (-1e30, 1e30) for j in range(5)]
    with pytest.raises(fo.InfeasibleError):
        fo.solve(in_pyomo([-9.249310326719527e-06, -0.3, 0, -4.4154425274981235e-07, 0], rows, bounds))


@pytest.mark.parametrize("width", WIDTHS[:-1])
def test_a_far_bound_that_matters_hides_nothing(width):
    rows, bounds = [(2, [1, -1], INF), (-INF, [1, -1], 5)], [(0, width)] * 2
    result = fo.solve(in_pyomo([0, -1], rows, bounds))
    oracle.assert_holds(result, 2 - oracle.fraction(width))
    assert result.resources.slack.tolist() == [0, 3]
    with pytest.raises(fo.InfeasibleError):
        fo.solve(in_pyomo([0, -1], [rows[0], (-INF, [1, -1], 1)], bounds))


@pytest.mark.parametrize("penalty", WIDTHS[:-1])
def test_huge_costs_that_cancel_hide_no_gain(penalty):
    rows = [(0, [1, -1, 0], INF), (-INF, [0, -1, 1], 0)]
    oracle.assert_holds(fo.solve(in_pyomo([penalty, -penalty, -0.1], rows, [(0, 7)] * 3)), Fraction(-7, 10))


@pytest.mark.parametrize(("first", "value"), [(1000000000000.1, Fraction(1, 10)), (1e12, 0)])
def test_a_value_that_is_a_small_difference(first, value):
    result = fo.solve(in_pyomo([1, -1], [(first, [1, 0], INF), (-INF, [0, 1], 1e12)], [(0, INF)] * 2))
    oracle.assert_holds(result, value)
    assert (result.bounds == (0, 0)) == (value == 0)


def test_bounds_hold_a_value_that_no_float_equals():
    lower, upper = fo.solve(in_pyomo([1], [(1, [3], INF)], [(0, INF)])).bounds
    assert Fraction(lower) < Fraction(1, 3) < Fraction(upper)


def test_rows_that_are_nearly_parallel():
    rows = [(2, [1, 1], 2), (2.000000000001, [1, 1.000000000001], 2.000000000001)]
    oracle.assert_holds(fo.solve(in_pyomo([1, 3], rows, [(0, INF)] * 2)), 4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("stay", [0.0, 0.999])
def test_chances_that_sum_to_one_by_rounding_have_a_stationary_law(seed, stay):
    """Taken literally, these equations have no solution."""
    random, size = np.random.default_rng(seed), 8
    moves = random.random((size, size)) * 10.0 ** random.integers(-6, 1, (size, size))
    moves /= moves.sum(axis=1, keepdims=True)
    lazy, gains = stay * np.eye(size) + (1 - stay) * moves, random.random(size)
    model = in_pyomo(gains, [(1, [1] * size, 1)], [(0, INF)] * size)
    model.balance = pyo.Constraint(
        range(size), rule=lambda m, j: sum(lazy[i, j] * m.x[i] for i in range(size)) == m.x[j]
    )
    law = np.linalg.matrix_power((moves + np.eye(size)) / 2, 2**24)[0]
    assert fo.solve(model).value == pytest.approx(gains @ law / law.sum(), rel=1e-6)


@pytest.mark.parametrize("size", [30, 100])
@pytest.mark.parametrize("seed", range(5))
def test_the_control_of_a_queue_with_rounded_rates_and_a_long_tail(size, seed):
    """One balance equation follows from the others but for rounding, which is far more than the tail's chances."""
    random = np.random.default_rng(seed)
    arrivals, speeds, wages = random.uniform(0.3, 0.6), np.sort(random.uniform(0.7, 1.5, 2)), np.array([0, 3])
    up, down = np.eye(size, k=1) * arrivals, np.eye(size, k=-1)
    moves = [up + speed * down for speed in speeds]
    balance = np.hstack([(move - np.diag(move.sum(axis=1))).T for move in moves])
    rows = [(0, line, 0) for line in balance.tolist()] + [(1, [1] * 2 * size, 1)]
    cost = np.add.outer(wages, np.arange(size)).ravel().tolist()

    def average_cost(threshold):
        is_fast = (np.arange(size) >= threshold).astype(int)
        law = np.cumprod([1, *(arrivals / speeds[is_fast[1:]])])
        return law @ (np.arange(size) + wages[is_fast]) / law.sum()

    result = fo.solve(in_pyomo(cost, rows, [(0, INF)] * 2 * size), ranges=False)
    assert (result.status, result.value) == (
        "optimal",
        pytest.approx(min(map(average_cost, range(size + 1))), rel=1e-9),
    )


@pytest.mark.parametrize("centres", [(4, 10), (6, 13), (7, 11)])
def test_transport_between_two_normalised_bell_curves(centres):
    places = np.arange(20)
    demand, supply = (bell / bell.sum() for bell in (np.exp(-((places - at) ** 2) / 6) for at in centres))
    model = fo.StaticPlanning(clients=demand, servers=supply, payoff=-abs(places[:, None] - places), unmatched="forbid")
    for given in (model, fo.formulate(model)):
        result = fo.solve(given)
        assert result.value == pytest.approx(-abs(np.cumsum(demand - supply)).sum(), rel=1e-9)
        assert result.resources.holds_from.notna().all()


@pytest.mark.parametrize(("size", "variance"), [(30, 0.004), (40, 0.003)])
def test_transport_whose_tails_are_far_below_the_rounding_of_its_peaks(size, variance):
    places = np.linspace(0, 1, size)
    bells = np.exp(-((places - 0.3) ** 2) / variance), np.exp(-((places - 0.6) ** 2) / variance / 2)
    demand, supply = (bell / bell.sum() for bell in bells)
    model = fo.StaticPlanning(clients=demand, servers=supply, payoff=-abs(places[:, None] - places), unmatched="forbid")
    result = fo.solve(model, ranges=False)
    assert result.value == pytest.approx(-abs(np.cumsum(demand - supply)).sum() / (size - 1), rel=1e-9)
    assert result.flows.flow.sum() == pytest.approx(1)


def test_relative_values_that_may_all_rise_together_are_no_ray():
    """The dual LP of admission control. Its chances sum to 1 only by rounding."""
    size, (first, second, service) = 60, (rate / 1.7 for rate in (0.3, 0.4, 1))
    model = pyo.ConcreteModel()
    model.h, model.gain = pyo.Var(range(size)), pyo.Var()

    def bellman(m, state, admits):
        up, down = m.h[min(state + 1, size - 1)], m.h[max(state - 1, 0)]
        later = first * up + second * (up if admits else m.h[state]) + service * down
        return m.gain + m.h[state] <= 0.1 * state + 5 * second * (1 - admits) + later

    def average_cost(threshold):
        states = np.arange(size)
        law = np.cumprod([1, *(0.3 + 0.4 * (states[:-1] < threshold))])
        return law @ (0.1 * states + 5 * second * (states >= threshold)) / law.sum()

    model.bellman = pyo.Constraint(range(size), (0, 1), rule=bellman)
    model.best = pyo.Objective(expr=model.gain, sense=pyo.maximize)
    assert fo.solve(model, ranges=False).value == pytest.approx(min(map(average_cost, range(size))), rel=1e-9)


def test_columns_that_have_nothing_to_do_with_a_row_give_it_no_more_play():
    rows = [(-INF, [1, 1] + [0] * 3000, 1234567890123.45), (1234567890123.44, [0, 1] + [0] * 3000, INF)]
    model = in_pyomo([-1, 0] + [1] * 3000, rows, [(0, INF)] * 3002)
    oracle.assert_holds(fo.solve(model), Fraction(-1, 100))


def test_a_span_is_right_beside_flows_of_very_different_sizes():
    """The value is proportional to the one capacity."""
    work = [("a", 5000), ("b", 20000), ("c", 0.0003), ("c", 0.001)]
    activities = {f"step{k}": {"buffer": buffer, "uses": {"desk": time}} for k, (buffer, time) in enumerate(work)}
    model = fo.Network(resources={"desk": 200000}, arrivals={"a": 3e-7, "b": 1e5, "c": 5}, activities=activities)
    assert fo.solve(model).resources.loc["desk", ["holds_from", "holds_to"]].tolist() == [0, INF]


@pytest.mark.parametrize("method", ["lp", "fast"])
@pytest.mark.parametrize("rates", [[0.1, 0.2], [0.1] * 1000, np.random.default_rng(0).random(300).tolist()], ids=len)
def test_demand_that_fills_capacity_but_for_rounding_needs_no_overflow(method, rates):
    payoff = np.tile([1.0, -1e15], (len(rates), 1))
    for capacity in (sum(rates), math.nextafter(math.fsum(rates), 0)):
        model = fo.StaticPlanning(clients=rates, servers=[capacity, INF], payoff=payoff, unmatched="forbid")
        result = fo.solve(model, method=method)
        assert (result.status, result.value) == ("optimal", pytest.approx(capacity, rel=1e-12))
        assert result.price_ranges.loc[0].tolist() == pytest.approx([0, 1e15])


@pytest.mark.parametrize("method", ["lp", "fast"])
def test_one_client_in_hundreds_who_is_a_trillionth_too_many_is_no_tie(method):
    rates, payoff = [1.000000000001] + [1.0] * 899, np.tile([1.0, -1e12], (900, 1))
    model = fo.StaticPlanning(clients=rates, servers=[900, INF], payoff=payoff, unmatched="forbid")
    oracle.assert_holds(fo.solve(model, method=method), 899)
    with pytest.raises(fo.InfeasibleError):
        fo.solve(
            fo.StaticPlanning(clients=rates, servers=[900], payoff=payoff[:, :1], unmatched="forbid"), method=method
        )


def test_jobs_that_almost_never_leave():
    step = {"uses": {"desk": 1}}
    activities = {"a": step | {"buffer": "a", "next": {"b": 1}}, "b": step | {"buffer": "b", "next": {"a": 1 - 1e-12}}}
    model = fo.Network(resources={"desk": 1}, arrivals={"a": 1}, activities=activities)
    for result in (fo.solve(model), fo.Pricer(model).update()):
        oracle.assert_holds(result, Fraction(1, 2 * 10**12))
        assert result.buffer_values["a"] == pytest.approx(1)
    assert fo.region(model).to_dict()["vertices"][-1][0] == pytest.approx(0.5e-12, rel=1e-9, abs=0)


def test_a_factor_before_a_sum_of_arbitrary_floats_loses_nothing():
    weights = np.random.default_rng(0).random(50).tolist()
    model = in_pyomo([0] * 50, [], [(1, 1)] * 50)
    whole, half = (sum(weight * model.x[j] for j, weight in enumerate(weights[:count])) for count in (50, 25))
    near = round(0.7 * sum(weights[25:]), 10)
    model.cost.set_value(0.7 * whole - 0.7 * half - near)
    oracle.assert_holds(fo.solve(model), Fraction(7, 10) * sum(map(meant, weights[25:])) - oracle.fraction(near))


def test_a_pricer_keeps_the_digits_of_a_formula():
    model = fo.StaticPlanning(clients=[1e12, 1e12], servers=[2e12], payoff=[[-1], [1]], unmatched="forbid")
    result = fo.Pricer(model).update(clients={0: "1e12 - 1/3"})
    oracle.assert_holds(result, Fraction(1, 3))


def test_with_no_time_for_fractions_the_status_is_bounded(monkeypatch):
    monkeypatch.setattr(settling, "MOST_SECONDS", -1.0)
    result = fo.solve(in_pyomo([1, -1], [(math.pi + 1e-9, [1, 0], INF), (-INF, [0, 1], math.pi)], [(0, INF)] * 2))
    assert result.status == "bounded"
    assert result.bounds[0] < 1e-9 < result.bounds[1] < 1.001e-9


def test_an_optimum_too_large_for_a_float_is_undecided():
    with pytest.raises(fo.UndecidedError, match="too large or too small for a float"):
        fo.solve(in_pyomo([-1e200], [(-INF, [1e-100], 1e200)], [(0, INF)]))
