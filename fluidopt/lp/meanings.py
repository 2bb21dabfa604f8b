"""The exact number for which each float of a program stands.

Nearly always that is `meant(float)`. The rest, such as 1e17 + 2.5 or a decimal of 25 digits, are kept here by the
float that stands in for them, so that they stay with the program however its bounds are moved about.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

from fluidopt.formulas import meant

# A decimal with no more digits than this was written, and any other float may be the result of rounding.
WRITTEN_DIGITS = 14


class Meanings:
    def __init__(self) -> None:
        self._exact: dict[float, Fraction] = {}
        self._kept: set[float] = set()

    def keep(self, values: Iterable[float]) -> None:
        """These floats go on meaning themselves, and will stand in for no other number."""
        self._kept.update(map(abs, values))

    def stand_in(self, number: Fraction) -> float:
        """A float that means this number from now on. It may be a few steps from the nearest, if that is taken.

        Raises:
            OverflowError: for a number that is too large or too small for a float.
        """
        size = abs(number)
        near = float(size)
        if size and not near:
            raise OverflowError("too small for a float")
        if self.of(near) != size:
            while self._exact.get(near) != size and (near in self._exact or near in self._kept or _is_plain(near)):
                near = math.nextafter(near, math.inf)
            self._exact[near] = size
        self._kept.add(near)
        return -near if number < 0 else near

    def of(self, value: float) -> Fraction:
        size = self._exact.get(abs(value))
        if size is None:
            return meant(value)
        return -size if value < 0 else size

    def __contains__(self, value: float) -> bool:
        return abs(value) in self._exact


def _is_plain(value: float) -> bool:
    """Whether the float is a short decimal or a simple fraction, which the program may hold as itself."""
    return float(f"{value:.{WRITTEN_DIGITS}g}") == value or meant(value) != Fraction(repr(value))
