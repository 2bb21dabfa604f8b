"""The numbers of an LP or MPS file. Each is a float where a float means the same, and else a fraction."""

import math
import re
from decimal import Decimal
from fractions import Fraction

from fluidopt.formulas.floats import WRITTEN_DIGITS, meant
from fluidopt.formulas.grammar import Number
from fluidopt.text.wording import shown

MOST_CHARACTERS = 400
# The range of floats, with room left for those that stand in for longer numbers.
_SMALLEST, _LARGEST = 1e-307, 1e308
_NUMERAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]{1,4})?")
# Some programs write the largest float for infinity.
_INFINITY = re.compile(r"[+-]?(?:inf|infinity|1\.79[0-9]*e\+?308)", re.IGNORECASE | re.ASCII)


class Misread(ValueError):
    """What is wrong at some place in a file. The reader adds the line."""


class Numerals(dict[str, Number]):
    """The finite number for each text. Files repeat their numbers, so each is worked out once."""

    # The first number that was taken for the long print of a float, such as 0.10000000000000001.
    long_print: str | None = None

    def __missing__(self, text: str) -> Number:
        if len(text) > MOST_CHARACTERS:
            raise Misread(f"found {shown(text)}; expected a number of at most {MOST_CHARACTERS} characters")
        if not _NUMERAL.fullmatch(text):
            hint = " with a decimal point" if re.fullmatch(r"[+-]?\d+,\d+", text) else ""
            raise Misread(f"found {shown(text)}; expected a finite number{hint}")
        digits = text.lower().replace("d", "e")
        near = float(digits)
        is_plain = len(text) <= WRITTEN_DIGITS and _SMALLEST <= abs(near) <= _LARGEST
        number = self[text] = near if is_plain else self._carefully(Decimal(digits), text)
        return number

    def _carefully(self, written: Decimal, text: str) -> Number:
        near = float(written)
        if written and not _SMALLEST <= abs(near) <= _LARGEST:
            raise Misread(f"{shown(text)} is too {'large' if abs(near) > 1 else 'small'} for floating point")
        if written == Decimal(repr(near)):
            return near
        # Many programs print every float with 17 digits, whose last is noise.
        if written == Decimal(f"{near:.17g}") != Decimal(near):
            self.long_print = self.long_print or f"{text} as {near!r}"
            return near
        return Fraction(written)

    def extended(self, text: str) -> Number:
        """A number that may be infinite."""
        return math.copysign(math.inf, float(text)) if _INFINITY.fullmatch(text) else self[text]


def added(first: Number, second: Number) -> Number:
    """The exact sum of what two numbers mean."""
    if not (first and second):
        return first or second
    if math.inf in (abs(first), abs(second)):
        return first + second
    total = meant(first) + meant(second)
    if total and not _SMALLEST <= abs(total) <= _LARGEST:
        raise Misread("a sum of these numbers is beyond the range of floating point")
    return total
