"""The operators and functions of formulas on FLINT's balls: intervals that are proven to hold the true result."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

from flint import arb, ctx, fmpq

Ball: TypeAlias = Any
# In bits. The last tells apart numbers that share 2,400 digits.
_PRECISIONS = (128, 1024, 8192)
_FLOAT_BITS = 60

# Any other function, of formulas or of Pyomo, is a ball's method of the same name.
_OPERATIONS: dict[str, Callable[..., Ball]] = {
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "-": lambda term: -term,
    "/": lambda divisor: 1 / divisor,
    "**": pow,
    "abs": abs,
    "log10": lambda value: value.log_base(10),
    "max": lambda *values: reduce(arb.max, values),
    "min": lambda *values: reduce(arb.min, values),
}


class NotRealError(ArithmeticError):
    """A logarithm or a root of a number that is proven to be negative."""


def ball(number: Fraction | float | Ball) -> Ball:
    return arb(fmpq(*number.as_integer_ratio())) if isinstance(number, Fraction) else arb(number)


def apply(function: str, arguments: Sequence[Ball]) -> Ball:
    """The result is not finite where the arguments are too wide to show that there is one."""
    if not all(argument.is_finite() for argument in arguments):
        return arb("nan")
    is_root = function == "sqrt" or (function == "**" and not arguments[1].contains_integer())
    if (is_root or function == "log") and arguments[0] < 0:
        raise NotRealError(function)
    return (_OPERATIONS.get(function) or getattr(arb, function))(*arguments)


def narrowed(work: Callable[[], Ball], suffices: Callable[[Ball], bool]) -> Ball | None:
    """Repeat the work with ever more digits until its result suffices. None if it never does."""
    before = ctx.prec
    try:
        for precision in _PRECISIONS:
            ctx.prec = precision
            if suffices(found := work()):
                return found
    finally:
        ctx.prec = before
    return None


def precision() -> int:
    return int(ctx.prec)


def is_accurate(found: Ball) -> bool:
    """Whether it has more good digits than a float holds."""
    return bool(found.is_finite() and found.rel_accuracy_bits() >= _FLOAT_BITS)


def settles_float(found: Ball) -> bool:
    """Whether all of its numbers round to one float, but for the last bit."""
    return is_accurate(found) or (found.is_finite() and not float(found.abs_upper()))
