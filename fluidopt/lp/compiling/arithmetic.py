"""Exact arithmetic on what the numbers of a Pyomo model mean.

A float or an int stays as it is until something is added to it or multiplies it, so plain data cost nothing. A float
such as math.pi is only the nearest to some number. What is made from it remembers that, to first order, and a sum
that cancels to within that rounding is 0. The value of a function such as exp is rounded too, but far more finely.
"""

import math
import sys
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

from flint import arb, ctx, fmpq

from fluidopt.errors import UndecidedError
from fluidopt.formulas import intervals
from fluidopt.formulas.floats import ROUNDING_STEPS, SHORT_DIGITS, is_rounded, meant
from fluidopt.formulas.rational_functions import MAX_DEGREE, ZERO, Exact, NotRationalError, Ratio, rational
from fluidopt.lp.meanings import is_long

_NATIVE = (float, int)
_ROUNDING = ROUNDING_STEPS * sys.float_info.epsilon
# More sources of rounding than this are merged into one.
_MOST_SOURCES = 8
# A long chain of products is cut to `_KEPT_BITS` whenever it passes `_MOST_BITS`, unless it must stay exact.
# Functions are worked out to as many, which is about as fine as a float can record an error.
_MOST_BITS, _KEPT_BITS = 4096, 900
_SHORT_BITS = 256
_MOST_EXACT_BITS = 1_000_000
# A result with an error below `_FINE` is given to `_FINAL_BITS`, so that two ways to one number end alike.
_FINE, _FINAL_BITS = 2.0**-300, 216
# A function's value that rounding leaves this near to 0, on either side, is 0, as the sine of math.pi is.
_NEAR_ZERO = 1e-9


class Rounded(NamedTuple):
    """A value, and how far each source of rounding may have moved it, relatively and with its sign."""

    value: Exact
    errors: dict[object, float]
    # Without this, every source has a simple meaning, as 1/3 has, and the value is exact.
    is_doubtful: bool


class Pending(NamedTuple):
    """A factor times a float of many digits. Most such products are never needed to more digits than `near` has."""

    factor: "Number"
    coefficient: float
    near: float


# A float, an int, an exact number, a `Rounded` or a `Pending`.
Number: TypeAlias = Exact


def settled(number: Number) -> Number:
    """The number without its record of rounding, and 0 if rounding may be all that it is."""
    if type(number) is not Rounded:
        return number
    return ZERO if _doubt(number) >= 1 else number.value


def exact(number: Number) -> Exact:
    """Infinity and NaN stay floats."""
    number = _operand(number)
    if type(number) is Rounded and 0 < (doubt := _doubt(number)) < _FINE:
        return _tidied(number.value, doubt)
    return settled(number)


def inexact_share(number: Number) -> float:
    """The size of the rounded terms that a number is made of, relative to the number."""
    return _doubt(_operand(number)) / _ROUNDING


def is_finite(number: Number) -> bool:
    return not isinstance(number, float) or math.isfinite(number)


def negative(number: Number) -> Number:
    if type(number) is Pending:
        return Pending(number.factor, -number.coefficient, -number.near)
    return Rounded(-number.value, number.errors, number.is_doubtful) if type(number) is Rounded else -number


def is_below(a: Number, b: Number) -> bool:
    """Of two constants."""
    if type(a) in _NATIVE and type(b) in _NATIVE:
        return bool(a < b)
    a, b = exact(a), exact(b)
    if type(a) is float or type(b) is float:
        return _sign_or_self(a) < _sign_or_self(b)
    return bool(a < b)


def function_value(name: str, arguments: Sequence[Number]) -> Number | None:
    """Of constants. None unless the arguments are finite, and the value is real and within the range of floats."""
    operands = [_operand(argument) for argument in arguments]
    if any(type(operand) is float for operand in operands):
        return None
    if name == "abs":
        return negative(operands[0]) if is_below(operands[0], 0) else operands[0]
    if name in ("min", "max"):
        return (min if name == "min" else max)(operands, key=settled)
    with ctx.workprec(_KEPT_BITS):
        try:
            found = intervals.apply(name, [_ball(operand) for operand in operands])
        except intervals.NotRealError:
            return None
        if not found.is_finite():
            return None
        if found.contains(0):
            return ZERO if found.rad() < _NEAR_ZERO else None
        if not sys.float_info.min < abs(float(found)) < math.inf:
            return None
        value = found.mid().fmpq()
        error = float(found.rad() / abs(found.mid()))
    # The same value has the same error, wherever it is met.
    return Rounded(value, {(int(value.p), int(value.q)): error}, True) if error else value


class Arithmetic:
    """With `stays_exact`, a number that grows too long is refused and not cut."""

    def __init__(self, stays_exact: bool) -> None:
        self.stays_exact = stays_exact

    def plus(self, a: Number, b: Number) -> Number:
        if type(a) is int and type(b) is int:
            return a + b
        if not a or not b:
            return a or b
        a, b = _operand(a), _operand(b)
        if type(a) is float or type(b) is float:
            return (a if type(a) is float else 0.0) + (b if type(b) is float else 0.0)
        if type(a) is Ratio or type(b) is Ratio:
            return settled(a) + settled(b)
        if type(a) is not Rounded and type(b) is not Rounded:
            return self._limited(a + b)
        total = _value(a) + _value(b)
        if not total:
            return ZERO
        shares = [(term, _share(term.value, total)) for term in (a, b) if type(term) is Rounded]
        return self._limited(_combined(total, shares))

    def times(self, a: Number, b: Number) -> Number:
        if type(b) in _NATIVE and b in (1, -1):
            return a if b > 0 else negative(a)
        if type(a) in _NATIVE and a in (1, -1):
            return b if a > 0 else negative(b)
        if type(a) is int and type(b) is int and max(a.bit_length(), b.bit_length()) < _SHORT_BITS:
            return a * b
        a, b = _operand(a), _operand(b)
        if type(a) is fmpq and type(b) is fmpq:
            return self._limited(a * b)
        first, second = settled(a), settled(b)
        if type(first) is float or type(second) is float:
            return _sign_or_self(first) * _sign_or_self(second)
        product = first * second
        factors = [(factor, 1.0) for factor in (a, b) if type(factor) is Rounded]
        if factors and product and type(product) is fmpq:
            product = _combined(product, factors)
        return self._limited(product)

    def scaler(self, factor: Number) -> Callable[[Number], Number]:
        """A function that multiplies coefficients by this factor, and puts off the exact work where it can."""
        value = exact(factor)
        if self.stays_exact or type(value) is not fmpq or not value or value.height_bits() > _SHORT_BITS:
            return partial(self.times, factor)
        size = float(value)
        is_sure = inexact_share(factor) <= 1

        def scaled(coefficient: Number) -> Number:
            if is_sure and type(coefficient) is float and is_long(coefficient) and is_long(near := size * coefficient):
                return Pending(factor, coefficient, near)
            return self.times(factor, coefficient)

        return scaled

    def power(self, base: Number, exponent: int) -> Number | None:
        """None if the result would be too long to write out."""
        base = _operand(base)
        value = settled(base)
        if exponent < 0 and not value:
            raise ZeroDivisionError("division by zero")
        if type(value) is Ratio and abs(exponent) > MAX_DEGREE:
            return None
        if type(value) is fmpq and value.height_bits() * abs(exponent) > _MOST_EXACT_BITS:
            return None
        result = value**exponent
        if type(base) is Rounded and value:
            result = _combined(result, [(base, exponent)])
        return self._limited(result)

    def tied(self, lower: Number, upper: Number) -> tuple[Number, Number]:
        """Two bounds. If they cross only by rounding, both are the simpler one."""
        if type(lower) is Ratio or type(upper) is Ratio or not is_below(upper, lower):
            return lower, upper
        if settled(self.plus(upper, negative(lower))):
            return lower, upper
        simpler = min(lower, upper, key=lambda bound: exact(bound).height_bits())
        return simpler, simpler

    def _limited(self, number: Number) -> Number:
        value = _value(number)
        if type(value) is not fmpq or value.height_bits() <= _MOST_BITS:
            return number
        if self.stays_exact:
            if value.height_bits() > _MOST_EXACT_BITS:
                raise UndecidedError(f"a number of the model passes the limit of {_MOST_EXACT_BITS:,} bits")
            return number
        size = value.p.bit_length() - value.q.bit_length()
        if abs(size) > _MOST_BITS:
            raise OverflowError(f"a number is far too {'large' if size > 0 else 'small'} for a float")
        unit = fmpq(2) ** (size - _KEPT_BITS)
        cut = Rounded((value / unit).floor() * unit, {object(): 2.0 ** (1 - _KEPT_BITS)}, True)
        return _combined(cut.value, [(cut, 1.0), (number, 1.0)]) if type(number) is Rounded else cut


def _operand(number: Number) -> Number:
    """An exact number or a `Rounded`; a float only if it is not finite."""
    if type(number) is float:
        return _of_float(number)
    if type(number) is Pending:
        return Arithmetic(stays_exact=False).times(_operand(number.factor), _operand(number.coefficient))
    return fmpq(number) if type(number) is int else number


@lru_cache(maxsize=4096)
def _of_float(number: float) -> Number:
    if not math.isfinite(number):
        return number
    value = meant(number)
    if float(f"{number:.{SHORT_DIGITS}g}") == number or value.as_integer_ratio() == number.as_integer_ratio():
        return rational(value)
    # A computed float may look simple by chance, so beside a doubtful one its rounding counts too.
    return Rounded(rational(value), {abs(number): _ROUNDING}, is_rounded(number))


def _doubt(number: Number) -> float:
    """How far rounding may have moved an operand, relatively."""
    return sum(map(abs, number.errors.values())) if type(number) is Rounded and number.is_doubtful else 0.0


def _ball(number: Number) -> intervals.Ball:
    value = arb(settled(number))
    return value * arb(1, doubt) if 0 < (doubt := _doubt(number)) < 1 else value


def _tidied(value: Exact, doubt: float) -> Exact:
    """The simple number that it cannot be told from, as sqrt(2)**2 is 2; or else its leading bits."""
    with ctx.workprec(_FINAL_BITS):
        leading = arb(value).mid()
    if sys.float_info.min < abs(near := float(leading)) < math.inf:
        simple = rational(meant(near))
        if abs(_share(value - simple, value)) <= doubt:
            return simple
    return leading.fmpq()


def _value(number: Number) -> Exact:
    return number.value if type(number) is Rounded else number


def _share(term: Exact, total: Exact) -> float:
    try:
        return int(term.p * total.q) / int(term.q * total.p)
    except OverflowError:
        return math.inf


def _combined(value: Exact, parts: list[tuple[Rounded, float]]) -> Rounded:
    """`value`, which moves relatively by the sum of each part's relative error times its weight."""
    errors: dict[object, float] = {}
    for part, weight in parts:
        for source, error in part.errors.items():
            errors[source] = errors.get(source, 0.0) + weight * error
    if len(errors) > _MOST_SOURCES:
        errors = {object(): sum(map(abs, errors.values()))}
    return Rounded(value, errors, any(part.is_doubtful for part, _ in parts))


def _sign_or_self(factor: Exact) -> float:
    """All that matters of a factor beside an infinite one."""
    if type(factor) is Ratio:
        raise NotRationalError("exact work cannot multiply a parameter by infinity")
    return factor if type(factor) is float else float((factor > 0) - (factor < 0))
