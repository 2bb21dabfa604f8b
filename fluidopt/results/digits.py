"""Fractions as text. Python refuses to print an integer of over 4,300 digits, and exact answers have far more."""

from decimal import Context
from fractions import Fraction

# Python's own limit can be set no lower than 640 digits.
_SAFE_BITS = 2000
_READABLE_BITS = 130
_DIGITS_SHOWN = 15


def in_full(number: Fraction | float) -> str:
    """As `str` would write it, however long."""
    if isinstance(number, float) or _bits(number) <= _SAFE_BITS:
        return str(number)
    from flint import fmpz

    top = str(fmpz(number.numerator))
    return top if number.denominator == 1 else f"{top}/{fmpz(number.denominator)}"


def is_readable(number: Fraction) -> bool:
    """Whether it has at most about 40 digits in all."""
    return _bits(number) <= _READABLE_BITS


def roughly(number: Fraction) -> str:
    """Its first digits, even where it is out of a float's range."""
    context = Context(prec=_DIGITS_SHOWN)
    return f"{context.divide(number.numerator, number.denominator):g}"


def _bits(number: Fraction) -> int:
    return number.numerator.bit_length() + number.denominator.bit_length()
