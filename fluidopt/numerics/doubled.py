"""Sums and products with twice a float's digits, on whole arrays (Dekker, 1971; Rump, Ogita and Oishi, 2008).

A doubled number is a float and a far smaller remainder. Nothing here may overflow or underflow: see `in_range`.
"""

from dataclasses import dataclass
from decimal import Context
from fractions import Fraction
from typing import NamedTuple, TypeVar

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints, Mask

# The error of a doubled sum, relative to the size of its terms, with a wide margin.
DOUBLED_EPSILON = 1e-30
SURE_DIGITS = 26
SMALLEST, LARGEST = 1e-90, 1e90
_SPLITTER = 2.0**27 + 1

Operand = TypeVar("Operand", float, Floats)


class Numbers(NamedTuple):
    """Each is `value + remainder`. `inexact` is the size of what was rounded on the way to it: 0 if nothing was."""

    value: Floats
    remainder: Floats
    inexact: Floats

    def take(self, chosen: Ints | Mask | slice) -> "Numbers":
        return Numbers(self.value[chosen], self.remainder[chosen], self.inexact[chosen])

    def negated(self) -> "Numbers":
        return Numbers(-self.value, -self.remainder, self.inexact)

    @staticmethod
    def plain(values: Floats) -> "Numbers":
        """Floats that mean exactly themselves."""
        return Numbers(values, np.zeros(len(values)), np.zeros(len(values)))

    @staticmethod
    def joined(*parts: "Numbers") -> "Numbers":
        return Numbers(*map(np.concatenate, zip(*parts, strict=True)))


def in_range(values: Floats) -> Mask:
    """Whether each is 0, or of a size whose products keep their remainders."""
    sizes = np.abs(values)
    mask: Mask = (sizes == 0) | ((sizes >= SMALLEST) & (sizes <= LARGEST))
    return mask


def two_sum(a: Operand, b: Operand) -> tuple[Operand, Operand]:
    """The rounded sum, and exactly what rounding lost."""
    total = a + b
    from_b = total - a
    from_a = total - from_b
    return total, (a - from_a) + (b - from_b)


def two_product(a: Operand, b: Operand) -> tuple[Operand, Operand]:
    """The rounded product, and exactly what rounding lost."""
    product = a * b
    # Each factor is split into halves of 26 bits, whose products are exact.
    a_stretched = _SPLITTER * a
    a_high = a_stretched - (a_stretched - a)
    a_low = a - a_high
    b_stretched = _SPLITTER * b
    b_high = b_stretched - (b_stretched - b)
    b_low = b - b_high
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


@dataclass(frozen=True)
class Terms:
    """A sparse linear map: term k adds `numbers[k]` times the input `source[k]` to the output `line[k]`."""

    line: Ints
    source: Ints
    numbers: Numbers
    lines: int

    def take(self, chosen: Mask) -> "Terms":
        return Terms(self.line[chosen], self.source[chosen], self.numbers.take(chosen), self.lines)

    def by_line(self, amounts: Floats) -> Floats:
        return np.bincount(self.line, amounts, self.lines).astype(np.float64, copy=False)

    def sums(self, values: Floats, remainders: Floats) -> tuple[Floats, Floats]:
        """Each line's sum, however much of it cancels, and the total size of its terms."""
        coarse, fine, lost, sizes = self._parts(values, remainders)
        return (coarse + fine) + lost, sizes

    def decimals(self, values: Floats, remainders: Floats) -> list[Fraction]:
        """Each line's sum to `SURE_DIGITS` digits, if nothing in it cancels. So a sum of short decimals is exact."""
        parts = zip(*(part.tolist() for part in self._parts(values, remainders)[:3]), strict=True)
        totals = (sum(map(Fraction, line), Fraction(0)) for line in parts)
        rounding = Context(prec=SURE_DIGITS)
        return [Fraction(rounding.divide(total.numerator, total.denominator)) for total in totals]

    def _parts(self, values: Floats, remainders: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Three parts of each line's sum, the largest first, and the size of its terms."""
        inputs = values[self.source]
        products, lost = two_product(self.numbers.value, inputs)
        lost += self.numbers.value * remainders[self.source] + self.numbers.remainder * inputs
        sizes = self.by_line(np.abs(products))
        # Adding and removing a power of two above its line's size rounds a term to a grid on which sums are exact.
        above = np.ldexp(2.0, np.frexp(sizes)[1])[self.line]
        coarse = (above + products) - above
        return self.by_line(coarse), self.by_line(products - coarse), self.by_line(lost), sizes
