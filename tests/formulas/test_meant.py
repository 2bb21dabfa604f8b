"""What a number means."""

import math
import random
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy

import fluidopt as fo
from fluidopt.formulas.floats import is_rounded, meant


@pytest.mark.parametrize(
    ("number", "exact"),
    [
        (Fraction(10**30 + 1, 3), Fraction(10**30 + 1, 3)),
        (Decimal("0.30000000000000004"), Fraction(30000000000000004, 10**17)),
        (10**400 + 1, 10**400 + 1),
        (np.int64(2**62 + 1), 2**62 + 1),
        (np.float64(0.1), Fraction(1, 10)),
        (np.float32(0.25), Fraction(1, 4)),
        (sympy.Rational(10**20 + 1, 7), Fraction(10**20 + 1, 7)),
        (0.1 + 0.2, Fraction(3, 10)),
        (-0.1 * 3, Fraction(-3, 10)),
        (1.1e-20 * 1.1, Fraction(121, 10**22)),
        (1 / 3, Fraction(1, 3)),
        (2 / 7e-13, Fraction(2 * 10**13, 7)),
        (3 / 7e15, Fraction(3, 7 * 10**15)),
        (1 / 1.23456781, Fraction(10**8, 123456781)),
        (1 / 1.87, Fraction(100, 187)),
        (987654321 / 999983, Fraction(987654321, 999983)),
        (1e15 + 2.5, Fraction(2 * 10**15 + 5, 2)),
        (2.0**53 - 1, 2**53 - 1),
        (1e15 + 1, 10**15 + 1),
        (-0.33333333333333, Fraction("-0.33333333333333")),
        (math.pi, Fraction("3.141592653589793")),
        (5e-324, Fraction("5e-324")),
        (sys.float_info.max, Fraction("1.7976931348623157e308")),
    ],
    ids=lambda number: str(number)[:24],
)
def test_a_number_means(number, exact):
    assert meant(number) == exact


def test_quotients_and_products_of_short_decimals_are_recovered():
    for k in range(1, 1000):
        assert meant(1 / (k / 100)) == Fraction(100, k)
        assert meant(0.3 * (1 / (k / 1000))) == Fraction(300, k)
        assert meant(k / 100 * 1.07) == Fraction(107 * k, 10_000)


def test_a_decimal_of_fourteen_digits_means_itself():
    draw = random.Random(0)
    for _ in range(3000):
        text = f"{draw.randint(1 - 10**14, 10**14 - 1)}e{draw.choice([-11, -10, draw.randint(-300, 290)])}"
        assert meant(float(text)) == Fraction(text)
        assert not is_rounded(float(text))


def test_an_arbitrary_float_is_seldom_moved_and_never_far():
    draw = random.Random(0)
    numbers = [draw.random() * 10.0 ** draw.randint(-20, 20) for _ in range(5000)]
    assert sum(float(meant(number)) != number for number in numbers) < 15
    assert all(abs(float(meant(number)) - number) <= 6 * math.ulp(number) for number in numbers)


def station(capacity):
    activities = {"serve": {"buffer": "jobs", "uses": {"desk": 1}}}
    return fo.Network(resources={"desk": capacity}, arrivals={"jobs": 1}, activities=activities)


def test_a_model_keeps_the_float_it_was_given_and_solves_what_it_means():
    model = station(0.1 + 0.2)
    assert model.resources.values[0] == 0.1 + 0.2
    assert fo.solve(model, exact=True).exact.value == Fraction(3, 10)


def test_a_long_decimal_in_a_model_is_exact():
    digits = "1.00000000000000000000001"
    assert fo.solve(station(Decimal(digits)), exact=True).exact.value == Fraction(digits)
