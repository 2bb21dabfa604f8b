"""A utility that has been proven concave, as a solver uses it."""

import math
from functools import cached_property

import numpy as np
from flint import arb

from fluidopt.errors import InputError, UndecidedError
from fluidopt.formulas.floats import meant
from fluidopt.formulas.rational_functions import ZERO, rational
from fluidopt.numerics.arrays import Floats, Mask
from fluidopt.utility_functions.concavity import require_concave
from fluidopt.utility_functions.jets import (
    Jet,
    Node,
    NoValueError,
    Real,
    as_float,
    at_zero,
    is_sharp,
    node_of,
    sharp_jet,
)
from fluidopt.utility_functions.utility import Utility

_FLOAT_BITS = 56
# A reward this close to a kink, relatively, is at it.
AT_KINK = 1e-13
# Slopes that differ by less than this, relatively, are one slope to the certificate.
_LEAST_KINK = 1e-9
# A smooth bend counts as a kink if the last digits of a reward move the slope this many times as much.
_SHARP = 1e5
_LAST_DIGITS = 1e-15
_MOST_KINKS = 200
_IMAGINARY_STEP = 1e-30
# A smooth utility that saturates has slopes too small for any scaling of an LP. They are raised by this share of its
# first slope, or of its last value per unit of reward if that is less, and at least by the second number.
_FLATTEST = 1e-50
_LEAST_SLOPE = 1e-280
# Where the slope at 0 is infinite, a smaller reward than this counts as 0.
LEAST_REWARD = 1e-300


class Concave:
    """Proven from 0 to `top`, and past it by the share `margin`, which allows for the rounding in `top`."""

    def __init__(self, utility: Utility, top: float, margin: float = 0.0) -> None:
        self.utility, self.top, self._node = utility, top, node_of(utility)
        self.limit = rational(meant(top * (1 + margin)))
        self._floats: dict[float, Jet] = {}
        if top:
            require_concave(self._node, self.limit, utility.place)
        self._switches = _has_branches(self._node)
        try:
            value, slope = at_zero(self._node)
        except NoValueError:
            raise InputError(f"{utility.place}: it has no real value just above r = 0") from None
        self.steepest = math.inf if slope is None else as_float(slope)
        self._floats[0.0] = Jet(-math.inf if value is None else as_float(value), self.steepest, 0.0)

    def enclosed(self, r: Real, bits: int = _FLOAT_BITS) -> Jet:
        """Proven enclosures, of about this many bits. At 0, what has no limit is not finite."""
        if r == 0:
            value, slope = (arb.nan() if part is None else part for part in at_zero(self._node))
            return Jet(value, slope, ZERO)
        side = -1 if r >= self.limit else 1
        return sharp_jet(
            self._node,
            self.limit if r > self.limit else r,
            side,
            lambda found: is_sharp(found.value, bits) and is_sharp(found.slope, bits),
        )

    def at(self, r: float) -> Jet:
        """Rounded to floats."""
        r = max(r, 0.0)
        if r not in self._floats:
            self._floats[r] = Jet(*map(as_float, self.enclosed(arb(r))))
        return self._floats[r]

    def values(self, rewards: Floats) -> Floats:
        return np.reshape([self.at(r).value for r in np.ravel(rewards).tolist()], np.shape(rewards))

    def rough_values(self, rewards: Floats) -> Floats:
        """Quicker, for a guess. Only what overflows is worked out in balls."""
        values = self.utility.rough(rewards)
        lost = ~np.isfinite(values)
        values[lost] = self.values(rewards[lost])
        return values

    @cached_property
    def floor(self) -> float:
        """What is added to each slope of a utility that saturates."""
        if not self.top:
            return 0.0
        value, slope, _ = self.enclosed(self.limit)
        floor = max(_FLATTEST * min(self.steepest, abs(as_float(value)) / self.top), _LEAST_SLOPE)
        # A flat branch is not saturated: its price is exactly 0.
        is_flat = slope == 0
        return floor if abs(as_float(slope)) < floor and not is_flat else 0.0

    def slope(self, r: float) -> float:
        """An infinite slope counts as 0 where no reward can be reached."""
        if math.isinf(self.steepest):
            return max(self.at(max(r, LEAST_REWARD)).slope, 0.0) + self.floor if self.top else 0.0
        return max(self.at(r).slope, 0.0) + self.floor

    def slopes(self, r: float) -> tuple[float, float]:
        """To the left and to the right."""
        r = min(r, self.top)
        if not self._switches and -self.at(r).bend * r <= _SHARP * self.slope(r):
            return self.slope(r), self.slope(r)
        gap = AT_KINK if self._switches else _LAST_DIGITS
        left, right = self.slope(r * (1 - gap)), self._slope_past(r * (1 + gap))
        return (left, right) if left > right * (1 + _LEAST_KINK) else (self.slope(r), self.slope(r))

    def sides(self, rewards: Floats) -> Floats:
        """The slopes to the left in one row, and those to the right in another."""
        return np.array([self.slopes(r) for r in rewards.tolist()]).T

    def sketch(self, rewards: Floats) -> tuple[Floats, Floats, Floats]:
        """Values, and slopes to the left and right, at rising rewards. Quicker, where floats seem to be enough."""
        if not (self._switches or self.floor) and rewards[-1] > 0:
            # A tiny imaginary step gives the slope without the cancellation of a difference.
            steps = _IMAGINARY_STEP * np.maximum(rewards, rewards[rewards > 0][0])
            found = self.utility.rough(rewards + 1j * steps)
            slopes = found.imag / steps
            ends = (math.isclose(slopes[k], self.slope(rewards[k]), rel_tol=AT_KINK) for k in (0, -1))
            if np.isfinite(found).all() and (np.diff(slopes) <= 0).all() and all(ends):
                return found.real, slopes, slopes
        left, right = self.sides(rewards)
        if not np.isfinite(left).all():
            raise UndecidedError(f"{self.utility.place}: its slope is too large for floating point")
        return self.values(rewards), left, right

    def _slope_past(self, r: float) -> float:
        """Also a little past the top: a kink there sets the worth of more reward."""
        if not self.top or r <= self.top:
            return self.slope(r)
        try:
            slope = as_float(sharp_jet(self._node, arb(r), 1, lambda found: is_sharp(found.slope, _FLOAT_BITS)).slope)
        except NoValueError:
            return self.slope(r)
        return min(self.slope(self.top), max(slope, 0.0) + self.floor)

    @cached_property
    def kinks(self) -> Floats:
        """Where a branch seems to switch, to the last digit. They guide a search, and prove nothing."""
        if not (self.top and self._switches):
            return np.zeros(0)
        found: list[float] = []
        grids = [np.union1d(np.linspace(0, self.top * (1 + 1e-12), 1024), self.top * np.logspace(-14, 0, 256))[1:]]
        while grids and len(found) < _MOST_KINKS:
            grid, branches = grids.pop(), list[Mask]()
            self.utility.rough(grid, branches)
            changes = np.any([taken[1:] != taken[:-1] for taken in branches], axis=0)
            for k in np.flatnonzero(changes)[:_MOST_KINKS].tolist():
                if grid[k + 1] - grid[k] <= 4e-16 * grid[k]:
                    found.append(float(f"{grid[k]:.15g}"))
                else:
                    grids.append(np.linspace(grid[k], grid[k + 1], 65))
        return np.unique(np.minimum(found, self.top))

    def demand(self, price: float, hint: float = 0.0) -> float:
        """The reward that maximises utility less price times reward. `hint` may be it."""
        left, right = self.slopes(hint)
        if right * (1 - AT_KINK) <= price <= left * (1 + AT_KINK):
            return min(hint, self.top)
        if self.slope(self.top) > price or self.slope(0.0) <= price:
            return self.top if self.slope(self.top) > price else 0.0
        # Positive floats are in the order of their bits.
        low, high = 0, int(np.float64(self.top).view(np.int64))
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.slope(_from_bits(middle)) > price else (low, middle)
        return _from_bits(high)


def _has_branches(node: Node) -> bool:
    return node.varies and (node.function == "min" or any(map(_has_branches, node.parts)))


def _from_bits(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))
