"""Bounds on the best utility from a plan and prices in floating point, which hold whatever was rounded.

The plan, scaled down until it surely fits, earns the lower bound. The dual function at the prices is the upper one.
"""

import itertools
import math

import numpy as np
from flint import arb, ctx

from fluidopt.analyses.matching.market import Market
from fluidopt.lp.certificate import TOLERANCE
from fluidopt.numerics.arrays import EPSILON, Floats
from fluidopt.utility_functions.curve import AT_KINK, LEAST_REWARD, Concave
from fluidopt.utility_functions.jets import Real

# Roundings that any number may have had: in being read, multiplied, and summed by `fsum`.
_ROUNDINGS = 16
_PRECISION = 128


def is_tight(low: float, high: float) -> bool:
    """Whether any number between them is the optimum, to the tolerance. Near 0, only 0 itself is."""
    return math.isfinite(high - low) and high - low <= TOLERANCE / 2 * min(abs(low), abs(high))


def outward(low: Real, high: Real) -> tuple[float, float]:
    """The nearest floats that surely enclose two fractions or balls."""
    return 0.0 - _float_above(-low), _float_above(high) + 0.0


def _float_above(number: Real) -> float:
    with ctx.workprec(_PRECISION):
        end = arb(number).upper()
    if not end.is_finite():
        return math.inf
    near = float(end)
    return near if near >= end else math.nextafter(near, math.inf)


def bracket(market: Market, shares: Floats, prices: Floats) -> tuple[float, float]:
    # No sum that is taken in floats has more terms: a mean of arrivals, an action's gain, or a state's shares.
    averaged = max(len(queue) + max(len(each.amounts) for each in queue) for queue in market.system.arrivals)
    terms = averaged + len(market.supply) + int(np.diff(market.starts).max())
    rounding = (_ROUNDINGS + terms) * EPSILON
    sizes = market.sizes
    parts = sizes.data * np.repeat(shares, np.diff(sizes.indptr))
    rows = sizes.indices[parts > 0]
    parts = parts[parts > 0]
    use = np.array([math.fsum(parts[rows == row].tolist()) for row in range(len(market.supply))])
    with ctx.workprec(_PRECISION):
        low = _earned(market, shares, use, rounding)
        high = _dual(market, np.maximum(prices, 0.0), use[-market.tasks :], rounding)
    return outward(low, high)


def _earned(market: Market, shares: Floats, use: Floats, rounding: float) -> Real:
    """At most the value of the plan, once it is scaled down to fit. `rounding` is the relative error of any sum."""
    needs = np.append(np.bincount(market.owner, shares, len(market.chances)), use[: -market.tasks])
    limits = np.append(market.chances, market.supply[: -market.tasks])
    over = needs > limits
    scale = (limits[over] / needs[over]).min(initial=1.0) * (1 - rounding)
    rewards = use[-market.tasks :] * scale * (1 - rounding)
    utility = sum(curve.enclosed(arb(r)).value for curve, r in zip(market.curves, rewards.tolist(), strict=True))
    return utility - arb(math.fsum((market.cost * shares)[shares > 0].tolist()) * (1 + rounding))


def _dual(market: Market, prices: Floats, rewards: Floats, rounding: float) -> Real:
    """At least the dual function at these prices."""
    gains = market.gains(prices) + rounding * (market.cost + market.sizes @ prices)
    best = market.best(np.where(market.possible, gains, 0.0))
    worth = np.append(market.chances * best, market.supply[prices > 0] * prices[prices > 0])
    tasks = zip(market.curves, prices[-market.tasks :].tolist(), rewards.tolist(), strict=True)
    return sum(itertools.starmap(_surplus, tasks), arb(math.fsum(worth.tolist()) * (1 + rounding)))


def _surplus(curve: Concave, price: float, near: float) -> Real:
    """At least the greatest utility less price times reward, from the tangents on both sides of a reward."""

    def under_tangent(point: float, low: Real, high: Real) -> Real:
        """The most that the tangent at a point, less the price's line, reaches between two rewards."""
        point = max(point, LEAST_REWARD) if math.isinf(curve.steepest) else point
        r = arb(point) if arb(point) < curve.limit else curve.limit
        value, slope, _ = curve.enclosed(r)
        excess = slope - arb(price)
        return value - arb(price) * r + (excess * (low - r)).max(excess * (high - r))

    if not curve.top:
        return curve.enclosed(curve.limit).value
    middle = arb(min(near, curve.top))
    # Close tangents suit a kink. On a smooth curve, those further out make up for an error in the price.
    left, right = curve.slopes(near)
    step = 2 * AT_KINK if left > right else math.sqrt(EPSILON)
    below = under_tangent(near * (1 - step), arb(0), middle)
    return below.max(under_tangent(near * (1 + step), middle, arb(curve.limit)))
