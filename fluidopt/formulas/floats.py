"""The exact number that a float means: the decimal that was written, or the simple number that rounding blurred."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Rational
from typing import SupportsFloat

# A decimal with no more digits than this was written, and any other float may be the result of rounding.
WRITTEN_DIGITS = 14
# Such a float means a simple number that is at most this many floats away.
ROUNDING_STEPS = 4
# The most digits of a simple decimal, and the most for a simple fraction's numerator times its denominator.
SHORT_DIGITS = 12
_SIMPLE_PRODUCT = 10**11
_SIMPLEST_PRODUCT = 10**9
# Past this, a simple number near a float might not fit a float.
_LARGEST_SIMPLE = 1e308


def meant(number: SupportsFloat) -> Fraction:
    """What a finite number means, by the rule in docs/files.md: 0.1 + 0.2 is 3/10, and 1/0.07 is 100/7."""
    if isinstance(number, float):
        return _read(float(number))[0]
    if isinstance(number, Rational):
        return Fraction(int(number.numerator), int(number.denominator))
    return Fraction(number) if isinstance(number, Decimal) else _read(float(number))[0]


def is_rounded(number: float) -> bool:
    """Whether a finite float, such as math.pi, means its digits only because no simple number is near."""
    return _read(number)[1]


@lru_cache(maxsize=4096)
def _read(number: float) -> tuple[Fraction, bool]:
    size, digits = abs(number), Decimal(repr(number))
    if float(f"{size:.{SHORT_DIGITS}g}") == size or digits == Decimal(number) or size > _LARGEST_SIMPLE:
        return Fraction(digits), False
    # One quotient in a hundred has few digits by chance, as 1 / 1.87 does. Only the simplest are told from decimals.
    is_written = float(f"{size:.{WRITTEN_DIGITS}g}") == size
    simple = _simple_fraction(size, _SIMPLEST_PRODUCT) if is_written else _simple_number(size)
    if simple is None:
        return Fraction(digits), not is_written
    return simple if number > 0 else -simple, False


def _is_near(simple: float, size: float) -> bool:
    return abs(simple - size) <= ROUNDING_STEPS * math.ulp(size)


def _simple_number(size: float) -> Fraction | None:
    """The fraction or short decimal that a few roundings would turn into this float."""
    if simple := _simple_fraction(size, _SIMPLE_PRODUCT):
        return simple
    short = f"{size:.{SHORT_DIGITS}g}"
    if _is_near(float(short), size):
        return Fraction(short)
    # Pyomo stores x / 0.07 as (1 / 0.07) * x.
    divisor = f"{1 / size:.{SHORT_DIGITS}g}"
    if _is_near(1 / float(divisor), size):
        return 1 / Fraction(divisor)
    p, q = _convergent(*size.as_integer_ratio())
    return Fraction(p, q) if p / q == size else None


def _simple_fraction(size: float, most: int) -> Fraction | None:
    """A fraction p/q near this float with p q <= `most`. A large or small float is also tried in its own unit."""
    top, bottom = size.as_integer_ratio()
    power = math.floor(math.log10(size))
    for shift in (0, power) if abs(power) > 2 else (0,):
        above, below = (10**shift, 1) if shift > 0 else (1, 10**-shift)
        p, q = _convergent(top * below, bottom * above)
        if p * q <= most and _is_near(p * above / (q * below), size):
            return Fraction(p * above, q * below)
    return None


@lru_cache(maxsize=2)
def _convergent(top: int, bottom: int) -> tuple[int, int]:
    """The last step of the continued fraction with a numerator up to a billion and a denominator up to a million."""
    p, q, earlier_p, earlier_q = 1, 0, 0, 1
    while bottom:
        whole, rest = divmod(top, bottom)
        next_p, next_q = whole * p + earlier_p, whole * q + earlier_q
        if next_p > 10**9 or next_q > 10**6:
            break
        earlier_p, earlier_q, p, q = p, q, next_p, next_q
        top, bottom = bottom, rest
    return (p, q) if q else (0, 1)
