"""Doubled precision, lifting, and `exact=True` on programs of some size."""

import math
from fractions import Fraction

import numpy as np
import oracle
import pytest
from flint import fmpq, fmpq_mat
from support import in_pyomo

import fluidopt as fo
from fluidopt.formulas.floats import meant
from fluidopt.lp.exact.lifting import lift
from fluidopt.lp.meanings import Meanings
from fluidopt.numerics.doubled import Terms


def decimals(random, count, digits):
    tops, powers = random.integers(-(10**digits), 10**digits, count), random.integers(-40, 25, count)
    return np.array([float(f"{top}e{power}") for top, power in zip(tops, powers, strict=True)])


@pytest.mark.parametrize("digits", [1, 6, 12, 14])
def test_a_written_decimal_is_held_to_thirty_digits(digits):
    values = np.append(decimals(np.random.default_rng(digits), 500, digits), [1e15 + 2.5, 2.0**52 + 1, 1e23])
    numbers = Meanings().doubled(values)
    assert not numbers.inexact.any()
    for value, remainder in zip(values.tolist(), numbers.remainder.tolist(), strict=True):
        assert abs(Fraction(value) + Fraction(remainder) - meant(value)) <= 1e-30 * abs(value)


def test_only_rounded_numbers_are_inexact():
    assert Meanings().doubled(np.array([math.pi, 0.1 + 0.2, 0.3, math.inf])).inexact.tolist() == [
        math.pi,
        0.1 + 0.2,
        0,
        0,
    ]


def test_a_doubled_sum_survives_cancellation():
    numbers = Meanings().doubled(np.array([0.1, 0.2, -0.3, 1e-20, 1e12, 0.7, -1e12]))
    terms = Terms(np.array([0, 0, 0, 0, 1, 1, 1]), np.zeros(7, dtype=int), numbers, 2)
    assert terms.sums(np.array([3.0]), np.zeros(1))[0] == pytest.approx([3e-20, 2.1], rel=1e-11, abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_lifting_agrees_with_dense_elimination(seed):
    random, size = np.random.default_rng(seed), 40
    places = (random.random((size, size)) < 0.1) | np.eye(size, dtype=bool)

    def number():
        return fmpq(int(random.integers(1, 10 ** (1 + seed))), int(random.choice([-1, 3, 10**seed, 7])))

    equations = [{j: number() for j in np.flatnonzero(row).tolist()} for row in places]
    given = [number() * 10 ** (3 * seed) * (k % 3) for k in range(size)]
    dense = fmpq_mat([[equation.get(j, 0) for j in range(size)] for equation in equations])
    tops, scale = lift(equations, given, lambda: None)
    assert [tops.get(j, 0) / scale for j in range(size)] == dense.solve(fmpq_mat(size, 1, given)).entries()


def test_lifting_gives_up_on_what_floats_cannot_solve():
    hilbert = [{j: fmpq(1, i + j + 1) for j in range(30)} for i in range(30)]
    assert lift(hilbert, [fmpq(k % 3) for k in range(30)], lambda: None) is None
    assert lift([{0: fmpq(1), 1: fmpq(2)}] * 2, [fmpq(1), fmpq(2)], lambda: None) is None


@pytest.mark.parametrize("as_file", [False, True])
def test_exact_value_and_ranges_of_a_degenerate_program(as_file, tmp_path):
    random = np.random.default_rng(3)
    lines = random.integers(0, 4, (26, 5))
    rows = [(-math.inf, line, sum(line) + k % 2) for k, line in enumerate(lines.tolist())]
    cost = (-lines[::2].sum(axis=0)).tolist()
    model = in_pyomo(cost, rows, [(0, math.inf)] * 5)
    if as_file:
        fo.export(model, tmp_path / "model.lp")
        model = fo.load(tmp_path / "model.lp")
    exact, least, step = fo.solve(model, exact=True).exact, oracle.minimum(cost, rows), Fraction(1, 10**9)
    assert exact.value == least
    assert any(low != high for low, high in exact.price_ranges.values())
    for i, ends in list(enumerate(exact.price_ranges.values()))[:6]:
        moved = ([*rows[:i], (*rows[i][:2], rows[i][2] + d), *rows[i + 1 :]] for d in (step, -step))
        more, less = (oracle.minimum(cost, changed) for changed in moved)
        assert ends == ((least - more) / step, (less - least) / step)


def test_exact_work_on_tens_of_thousands_of_numbers():
    """Every server is filled, and all clients pay it the same."""
    model = fo.StaticPlanning(clients=[0.1] * 620, servers=[0.8] * 50, payoff=np.tile(np.arange(1, 51) / 7, (620, 1)))
    assert fo.solve(model, exact=True, ranges=False).exact.value == Fraction(8, 10) * Fraction(1275, 7)


def test_seconds_limits_exact_work():
    assert fo.solve(fo.StaticPlanning(clients=[3], servers=[2], payoff=[[5]]), exact=True, seconds=60).exact.value == 10
    with pytest.raises(fo.UndecidedError, match="limit of 1e-09 seconds; raise the option seconds"):
        fo.solve(in_pyomo([1], [(1, [3], math.inf)], [(0, math.inf)]), exact=True, seconds=1e-9)
