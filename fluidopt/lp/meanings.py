"""The exact number for which each float of a program stands.

Nearly always that is `meant(float)`. The rest, such as 1e17 + 2.5 or a decimal of 25 digits, are kept here by the
float that stands in for them, so that they stay with the program however its bounds are moved about.
"""

import math
import sys
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from fluidopt.formulas.floats import SHORT_DIGITS, WRITTEN_DIGITS, is_rounded, meant
from fluidopt.numerics.arrays import Floats, Mask
from fluidopt.numerics.doubled import DOUBLED_EPSILON, Numbers, in_range, two_product

# Up to this share of floats that were computed are short decimals by chance. Past a count, they are taken to be.
_BY_CHANCE, _MOST_READ = 0.2, 100
_LEAST_LONG, _MOST_LONG = 1e-90, 1e12
_MOST_PLACES = 110
_POWERS_OF_TEN = [Fraction(10) ** power for power in range(-_MOST_PLACES, _MOST_PLACES)]
_POWERS = np.array([float(power) for power in _POWERS_OF_TEN])
_POWER_REMAINDERS = np.array([float(power - Fraction(float(power))) for power in _POWERS_OF_TEN])


class Meanings:
    def __init__(self) -> None:
        self._exact: dict[float, Fraction] = {}
        self._inexact: dict[float, float] = {}
        self._kept: set[float] = set()
        self._products: dict[float, tuple[Fraction, float]] = {}

    def keep(self, values: Iterable[float]) -> None:
        """These floats go on meaning themselves, and will stand in for no other number."""
        self._kept.update(map(abs, values))

    def stand_for_product(self, near: float, factor: Fraction, other: float) -> bool:
        """Let a long float mean `factor` times what `other` means, unless it is taken. All three are positive."""
        if near in self._products:
            return self._products[near] == (factor, other)
        if near in self._kept:
            return False
        self._products[near] = factor, other
        self._kept.add(near)
        return True

    def stand_in(self, number: Fraction, inexact: float | None = None) -> float:
        """A float that means this number from now on. It may be a few steps from the nearest, if that is taken.

        `inexact` is the size of the rounded terms that the number was worked out from, where that is known.

        Raises:
            OverflowError: for a number that is too large or too small for a float.
        """
        size = abs(number)
        near = float(size)
        if size and not near:
            raise OverflowError("too small for a float")
        misleads = inexact is not None and (inexact > near or (not inexact and is_rounded(near)))
        if size and (self.of(near) != size or misleads):
            while self._exact.get(near) != size and (near in self._exact or near in self._kept or _is_plain(near)):
                near = math.nextafter(near, math.inf)
                if not sys.float_info.min <= near <= sys.float_info.max:
                    raise OverflowError("no float is free to stand for it")
            self._exact[near] = size
            self._inexact[near] = max(inexact or 0.0, self._inexact.get(near, 0.0))
        self._kept.add(near)
        return -near if number < 0 else near

    def of(self, value: float) -> Fraction:
        size = self._exact.get(abs(value))
        if product := self._products.get(abs(value)):
            size = product[0] * meant(product[1])
        if size is None:
            return meant(value)
        return -size if value < 0 else size

    def doubled(self, values: Floats) -> Numbers:
        """What the floats mean, to twice their digits. One that was not written as a decimal is taken as it is."""
        remainders, short = _decimal_remainders(values, SHORT_DIGITS)
        inexact = np.where(short | np.isinf(values), 0.0, np.abs(values))
        rest = np.flatnonzero(inexact)
        if len(rest):
            # Few floats are any of these, so each can be read by itself.
            others = values[rest]
            written = _decimal_remainders(others, WRITTEN_DIGITS)[1]
            if _MOST_READ < written.sum() < _BY_CHANCE * len(rest):
                written[:] = False
            # Such as 1e15 + 2.5, which equals its digits.
            coarse = (inexact[rest] < 2.0**53) & (np.minimum(inexact[rest], 2.0**53) % 2.0**-4 == 0)
            for k in rest[written | coarse | np.isin(inexact[rest], list(self._exact))].tolist():
                value = float(values[k])
                remainders[k] = float(self.of(value) - Fraction(value))
                inexact[k] = self._inexact.get(abs(value), abs(value) * is_rounded(value))
        return Numbers(values, remainders, inexact)

    def sizes(self, values: Floats) -> Floats:
        """Of each number; or of the rounded terms that cancelled to leave it, such as 1 and p in 1 - p."""
        sizes = np.abs(values)
        left_over = [near for near, inexact in self._inexact.items() if inexact > near]
        for k in np.flatnonzero(np.isin(sizes, left_over)).tolist() if left_over else ():
            sizes[k] = self._inexact[sizes[k]]
        return sizes

    def hides_crossing(self, lower: Floats, upper: Floats) -> bool:
        """Whether some bounds cross although their floats do not, since stand-ins need not keep their order."""
        if not self._exact:
            return False
        close = np.flatnonzero((lower < upper) & np.isclose(lower, upper, atol=0))
        return any(self.of(float(lower[k])) > self.of(float(upper[k])) for k in close)

    def __contains__(self, value: float) -> bool:
        return abs(value) in self._exact


def is_long(value: float) -> bool:
    """Whether a float of ordinary size has too many digits to have been written."""
    return _LEAST_LONG < abs(value) < _MOST_LONG and float(f"{value:.{WRITTEN_DIGITS}g}") != value


def _is_plain(value: float) -> bool:
    """Whether the float is a short decimal or a simple fraction, which the program may hold as itself."""
    return float(f"{value:.{WRITTEN_DIGITS}g}") == value or meant(value) != Fraction(repr(value))


def _decimal_remainders(values: Floats, most_digits: int) -> tuple[Floats, Mask]:
    """Which floats are whole or have so few digits, and what must be added to each of those to give its decimal."""
    binary = (np.abs(values) < 2.0**53) & (np.rint(values) == values)
    if binary.all():
        return np.zeros(len(values)), binary
    usable = in_range(values) & ~binary
    numbers = np.where(usable, values, 1.0)
    place = np.floor(np.log10(np.abs(numbers))).astype(np.int64) + 1 - most_digits + _MOST_PLACES
    digits = np.rint(numbers / _POWERS[place])
    product, lost = two_product(digits, _POWERS[place])
    remainders = (product - numbers) + (lost + digits * _POWER_REMAINDERS[place])
    decimal = usable & (numbers + remainders == numbers)
    matters = decimal & (np.abs(remainders) > DOUBLED_EPSILON * np.abs(numbers))
    return np.where(matters, remainders, 0.0), binary | decimal
