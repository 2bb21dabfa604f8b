"""Compiling a Pyomo model loses nothing, and `solve`, `exact=True` and `derive` see one program."""

import math
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import oracle
import pyomo.environ as pyo
import pytest
import sympy

import fluidopt as fo
from fluidopt.lp.compiling.compiler import compile_model

A = sympy.Symbol("a")


def most_x(rule=None, bounds=(0, None), **parameters):
    model = pyo.ConcreteModel()
    for name, value in parameters.items():
        model.add_component(name, pyo.Param(initialize=value, mutable=True))
    model.x = pyo.Var(bounds=bounds)
    model.gain = pyo.Objective(expr=model.x, sense=pyo.maximize)
    if rule:
        model.limit = pyo.Constraint(rule=rule)
    return model


def assert_optimum(model, optimum):
    found = fo.solve(model, exact=True)
    assert found.exact.value == optimum
    assert found.value == pytest.approx(float(optimum), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("rule", "optimum"),
    [
        (lambda m: Fraction(1, 10**20 + 3) * m.x <= 1, 10**20 + 3),
        (lambda m: m.x <= Decimal("1.0000000000000000000001"), 1 + Fraction(1, 10**22)),
        (lambda m: m.x * np.int64(3) <= np.float32(0.5), Fraction(1, 6)),
        (lambda m: m.x + 10**25 <= 10**25 + 7, 7),
        (lambda m: m.x / 0.07 <= 3, Fraction(21, 100)),
        (lambda m: m.x / 1.87 <= 1, Fraction(187, 100)),
        (lambda m: m.x - 0.999999999999 * m.x <= 1, 10**12),
        (lambda m: 3 * m.x - 2.999999999999 * m.x <= 1, 10**12),
        (lambda m: 1e17 * m.x + 2.5 * m.x - 1e17 * m.x <= 5, 2),
        (lambda m: m.x + 1e17 - 2.5 <= 1e17, Fraction(5, 2)),
        (lambda m: m.x + math.pi * 1e17 - 2.5 <= math.pi * 1e17, Fraction(5, 2)),
    ],
)
def test_numbers_of_any_type_and_size_are_exact(rule, optimum):
    assert_optimum(most_x(rule), optimum)


@pytest.mark.parametrize(
    ("limit", "optimum"),
    [
        (lambda m: (1 - m.p) * 1e12, 1),
        (lambda m: (1 - m.p**2) * 1e12, 2 - Fraction(1, 10**12)),
        (lambda m: abs(m.p - 1) / m.q, Fraction(1, 3 * 10**12)),
        (lambda m: pyo.floor(m.q / 0.1 / 0.3), 100),
        (lambda m: pyo.Expr_if(m.q == 3, 7, 1 / (m.q - 3)), 7),
    ],
)
def test_parameters_are_combined_exactly(limit, optimum):
    assert_optimum(most_x(lambda m: m.x <= limit(m), p=0.999999999999, q=3), optimum)


@pytest.mark.parametrize("rate", ["0.05", "1e-9", "1e-30", "1e-200"])
@pytest.mark.parametrize(
    "limit",
    [
        lambda f, p: 1 - f.exp(-p),
        lambda f, p: (1 + p) ** (p / (12 * p)) - 1,
        lambda f, p: f.log(1 + p),
        lambda f, p: f.exp(p) ** 12 - 1,
        lambda f, p: f.log10(1 + p),
        lambda f, p: abs(1 - f.sqrt(1 + p)),
        lambda f, p: f.cos(1 - p) - f.cos(1 + p),
        lambda f, p: f.log(f.exp(p) + p),
    ],
)
def test_functions_of_a_parameter_lose_no_digits(limit, rate):
    with mpmath.workdps(400):
        optimum = Fraction(str(limit(mpmath, mpmath.mpf(rate))))
    oracle.assert_holds(fo.solve(most_x(lambda m: m.x <= limit(pyo, m.p), p=float(rate))), optimum)


@pytest.mark.parametrize("p", [2, 0.01, 1e-20, math.e])
@pytest.mark.parametrize(
    "nothing",
    [
        lambda p: pyo.sqrt(p) ** 2 - p,
        lambda p: abs(-pyo.sqrt(p)) ** 2 - p,
        lambda p: pyo.exp(p) - pyo.exp(p),
        lambda p: pyo.exp(p) * pyo.exp(3 * p) - pyo.exp(2 * p) ** 2,
        lambda p: pyo.log(pyo.exp(p)) - p,
        lambda p: pyo.sin(p) ** 2 + pyo.cos(p) ** 2 - 1,
        lambda p: pyo.exp(-1e30 * p),
    ],
)
def test_identities_of_functions_leave_nothing(nothing, p):
    oracle.assert_holds(fo.solve(most_x(lambda m: m.x <= nothing(m.p), p=p)), 0)


@pytest.mark.parametrize("whole", [pyo.floor, pyo.ceil])
@pytest.mark.parametrize("p", [2, 3, 5, 10])
def test_a_whole_number_reached_through_functions_is_whole(whole, p):
    oracle.assert_holds(fo.solve(most_x(lambda m: m.x <= whole(pyo.log(m.p**3) / pyo.log(m.p)), p=p)), 3)


def test_an_irrational_function_of_a_parameter_is_rounded_and_has_no_exact_answer():
    model = most_x(lambda m: m.x <= pyo.sqrt(m.p), p=2)
    assert fo.solve(model).value == pytest.approx(2**0.5)
    with pytest.raises(fo.UndecidedError, match="through sqrt"):
        fo.solve(model, exact=True)


@pytest.mark.parametrize("count", [2, 3, 50])
def test_shares_that_sum_to_one_but_for_rounding_leave_no_term(count):
    draw = np.random.default_rng(count)
    for _ in range(400 // count):
        weights = draw.random(count) ** 3
        model = most_x(bounds=(0, 10))
        model.whole = pyo.Constraint(expr=sum(model.x * share for share in weights / weights.sum()) == model.x)
        assert compile_model(model).program.matrix.entries.nnz == 0
    assert_optimum(model, 10)


def test_fixed_variables_fill_a_limit_exactly():
    model = most_x()
    model.spent = pyo.Var(range(3), initialize=dict(enumerate([0.1, 0.7, 1.1])))
    model.spent.fix()
    model.budget = pyo.Constraint(expr=sum(model.spent.values()) + model.x <= 1.9)
    assert_optimum(model, 0)


@pytest.mark.parametrize("ends", [(0.1 * 3, 0.3), (math.nextafter(math.e, 3), math.e)])
def test_bounds_that_cross_by_rounding_are_tied(ends):
    for model in most_x(bounds=ends), most_x(lambda m: (m.low, m.x, m.high), low=ends[0], high=ends[1]):
        found = fo.solve(model, exact=True)
        assert found.value == pytest.approx(ends[1], rel=1e-14)
        assert float(found.exact.value) == pytest.approx(ends[1], rel=1e-14)


@pytest.mark.parametrize("ends", [(1.0000000000001, 1), (1e17, 10**17 - 1), (1, 1 - Fraction(1, 10**40))])
def test_exact_bounds_that_cross_are_not_tied(ends):
    model = most_x(lambda m: m.x <= 1)
    model.y = pyo.Var(bounds=ends)
    with pytest.raises(fo.InfeasibleError, match="the bounds of y"):
        fo.solve(model)
    with pytest.raises(fo.InfeasibleError, match="limit cannot be met"):
        fo.solve(most_x(lambda m: (m.low, m.x, m.high), low=ends[0], high=ends[1]))


def test_a_deactivated_block_gives_only_the_variables_that_are_used():
    model = most_x(a=1)
    model.shut = pyo.Block([1, 2])
    model.shut[1].unused = pyo.Var(bounds=(1, 0))
    model.shut[1].used = pyo.Var(bounds=(0, 2))
    model.shut[1].ignored = pyo.Constraint(expr=model.x <= 0)
    model.shut[1].deactivate()
    model.limit = pyo.Constraint(expr=model.x <= model.a + model.shut[1].used)
    assert_optimum(model, 3)
    assert set(fo.solve(model).variables.keys()) == {"x", "shut[1].used"}
    assert fo.derive(model, "a=0:5").pieces[0].value == A + 2


def test_an_infinite_parameter_lifts_a_limit():
    model = most_x(lambda m: m.x <= m.a + 2 * m.spare, bounds=(0, 5), a=1, spare=math.inf)
    model.y = pyo.Var(bounds=(0, model.spare))
    model.second = pyo.Constraint(expr=model.x <= model.y + model.spare)
    assert_optimum(model, 5)
    assert [piece.value for piece in fo.derive(model, "a=0:1").pieces] == [5]


def test_a_factor_of_zero_switches_a_nonlinear_term_off():
    model = most_x(lambda m: m.off * m.x**2 + m.x**m.one <= 4, off=0, one=1)
    assert_optimum(model, 4)
    with pytest.raises(fo.UndecidedError, match="limit is not linear"):
        fo.derive(model, "off=0:1")


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda m: m.tiny * m.tiny * m.x <= 1, "limit: the coefficient of x is too small to tell from 0"),
        (lambda m: m.tiny * 1e-121 / 3 * m.x <= 1, "limit: the coefficient of x is too small to tell from 0"),
        (lambda m: m.x * m.text <= 1, "limit cannot be evaluated: found the text '3'"),
        (lambda m: m.x <= 10**400, "a bound of limit is too large"),
        (lambda m: m.x * m.huge <= 1, "limit: the coefficient of x is inf"),
        (lambda m: m.x <= m.huge - m.huge, "limit has a bound that is not a number: it comes to nan"),
        (lambda m: m.x >= m.huge, "limit has a bound that is not a number: it comes to inf"),
        (lambda m: m.x * (-m.tiny) ** 0.5 <= 1, "limit cannot be evaluated: pow has no real value"),
        (lambda m: m.x * m.unset <= 1, "limit cannot be evaluated: unset has no value"),
        (lambda m: 1 / m.x <= 1, "limit is not linear"),
        (lambda m: abs(m.x) <= 1, "limit is not linear"),
    ],
)
def test_a_row_without_a_value_is_named(rule, message):
    model = most_x(tiny=1e-200, huge=math.inf)
    model.text = pyo.Param(initialize="3", mutable=True, within=pyo.Any)
    model.unset = pyo.Param(mutable=True)
    model.limit = pyo.Constraint(rule=rule)
    with pytest.raises(fo.InputError, match=message):
        fo.solve(model)


def chain(length, step):
    model = most_x(a=1)
    model.level = pyo.Expression(range(length), rule=lambda m, t: step(m, t, m.level[t - 1]) if t else m.x)
    return model, model.level[length - 1]


def test_a_chain_far_deeper_than_pythons_stack():
    model, last = chain(5000, lambda m, t, level: level + m.x + 0.1)
    model.room = pyo.Constraint(expr=last <= 500 * model.a)
    assert_optimum(model, Fraction(1, 50_000))
    assert sympy.expand(fo.derive(model, "a=1:2").pieces[0].value) == A / 10 - sympy.Rational(4999, 50_000)


def test_a_long_chain_of_products_keeps_its_digits():
    model = pyo.ConcreteModel()
    model.bought = pyo.Var(range(3000))
    model.stock = pyo.Expression(range(3000), rule=lambda m, t: m.bought[t] + (0.999 * m.stock[t - 1] if t else 0))
    model.left = pyo.Objective(expr=model.stock[2999])
    program = compile_model(model).program
    for t in (0, 1500, 2990):
        assert abs(program.matrix.meanings.of(program.cost[t]) / Fraction(999, 1000) ** (2999 - t) - 1) < 1e-60


@pytest.mark.parametrize("width", [0, 50])
def test_shared_expressions_are_not_expanded(width):
    model = most_x()
    model.idle = pyo.Var(range(width), bounds=(0, 0))
    level = model.x + sum(model.idle.values())
    for _ in range(200):
        level = 0.25 * level + 0.75 * level
    model.limit = pyo.Constraint(expr=level <= 3)
    assert_optimum(model, 3)


@pytest.mark.parametrize(
    ("again", "leaves"),
    [(0.999999999999, Fraction(1, 10**12)), ("1 - 1/rounds", Fraction(1, 7 * 10**12))],
)
def test_a_job_that_nearly_always_returns(again, leaves, tmp_path):
    model = fo.Network(
        parameters={"rounds": 7e12},
        resources={"desk": 1},
        arrivals={"jobs": 1},
        activities={"serve": {"buffer": "jobs", "uses": {"desk": 1}, "next": {"jobs": again}}},
    )
    assert_optimum(model, leaves)
    assert_optimum(fo.formulate(model), leaves)
    # Pyomo's own writer must still see plain numbers.
    fo.formulate(model).write(str(tmp_path / "model.lp"))
    assert fo.solve(fo.load(tmp_path / "model.lp")).value == pytest.approx(float(leaves), rel=1e-2, abs=0)


def test_a_job_that_nearly_never_leaves_its_state():
    stay = {"waiting": {"waiting": "1 - 1/7e11"}}
    model = fo.HoldingQueue(cost={"waiting": 1}, arrivals={"waiting": 1}, capacity=0.5, transitions=stay)
    assert fo.solve(fo.formulate(model)).value == pytest.approx(3.5e11, rel=1e-9)
