"""From a dual path that is nearly feasible to one that surely is.

Values are lowered, from the horizon back, until they fall no faster than holding costs allow. Then prices are raised
until they cover every activity; where a wage caps them, the path is moved a little toward an `anchor`. Nothing here
is trusted: `bounds` checks what comes out.
"""

import math

import numpy as np

from fluidopt.analyses.control.anchor import Anchor, anchor, unslowed
from fluidopt.analyses.control.bounds import activity_slack, allowance, holding_slack, lower_bound, price_excess
from fluidopt.analyses.control.paths import DualPath, price_integrals
from fluidopt.analyses.control.problem import Problem
from fluidopt.numerics.arrays import EPSILON, Floats, Ints, Mask

# In allowances, the room that each pass aims for. One pass can undo a little of another.
_AIMS = (2.0, 8.0, 128.0, 1e4, 1e6)
# A price this near its wage, relatively, is taken to be the wage.
_AT_THE_WAGE = 1e-7


def feasible_dual(problem: Problem, dual: DualPath) -> tuple[DualPath, float]:
    """The mended path and its proven bound, which is minus infinity if it could not be mended."""
    error = allowance(problem, dual.times)
    for aim in _AIMS:
        values = _lowered(problem, dual.times, dual.values, aim * error)
        dual = _covering(problem, DualPath(dual.times, values, np.maximum(dual.prices, 0.0)), aim * error)
        bound = lower_bound(problem, dual)
        if bound > -math.inf:
            break
    return dual, bound


def _lowered(problem: Problem, times: Floats, values: Floats, error: Floats) -> Floats:
    _, coefficients, buffers = values.shape
    stiffness = np.diff(times)[:, None] * problem.abandonment
    # Lowering rounds each coefficient, and so moves the steps between those that differ.
    varies = np.ptp(values, axis=1) > 0
    noise = 2 * coefficients * EPSILON * np.abs(values).max(axis=1) * varies
    lack = np.maximum(noise - holding_slack(problem, times, values).less(error).min(axis=1), 0.0)
    # A ramp that ends at 0 mends a cell by its height, and a step mends it by its height times theta t.
    ramp = np.where(stiffness > 1, 0.0, lack)
    step = np.where(stiffness > 1, lack / np.maximum(stiffness, 1.0), 0.0)
    step += np.maximum(values[:, -1] - np.vstack([values[1:, 0], np.zeros(buffers)]), 0.0)
    at_end = np.cumsum((ramp + step)[::-1], axis=0)[::-1] - ramp
    lowered: Floats = values - (at_end[:, None] + ramp[:, None] * np.linspace(1.0, 0.0, coefficients)[:, None])
    lowered[:, -1] = np.minimum(lowered[:, -1], np.vstack([lowered[1:, 0], np.zeros(buffers)]))
    return lowered


def _covering(problem: Problem, dual: DualPath, error: Floats) -> DualPath:
    periods = problem.period_of(dual.times[:-1])
    capped, toward = _capped_prices(problem, dual, error)
    integrals = price_integrals(problem, dual)
    excess = np.where(capped, np.maximum(price_excess(problem, dual, error), 0.0), 0.0)
    kept = 1 - np.divide(excess, integrals, out=np.zeros_like(excess), where=integrals > 0)
    values, prices = dual.values, dual.prices * np.maximum(kept, 0.0)[periods, None]

    if toward is not None:
        stuck = unslowed(problem, capped)[periods, None]
        lack = -activity_slack(problem, values, prices).less(error)
        share = min(2 * float(np.max(lack * stuck, initial=0.0)) / toward.room, 1.0)
        values = (1 - share) * values - share * toward.depths
        prices = (1 - share) * prices + share * (capped * problem.wages)[periods, None]

    lack = np.maximum(-activity_slack(problem, values, prices).less(error), 0.0)
    return DualPath(dual.times, values, prices + _raises(problem, lack, periods, capped))


def _capped_prices(problem: Problem, dual: DualPath, error: Floats) -> tuple[Mask, Anchor | None]:
    """Period x resource: where the price must stay within the wage. And the anchor that this calls for, if any."""
    unlimited = np.isinf(problem.capacity)
    wages = np.diff(problem.edges)[:, None] * problem.wages
    # A cap far above the staff that is hired would multiply a mere rounding of the price.
    at_wage = (wages > 0) & (price_excess(problem, dual, error) <= _AT_THE_WAGE * wages)
    enough = max(np.abs(dual.values).max(initial=0.0), np.abs(problem.rewards).max(initial=0.0))
    for capped in (unlimited | at_wage, unlimited):
        chosen = np.logical_or.reduce(unslowed(problem, capped))
        if not (chosen.any() and enough):
            return capped, None
        toward = anchor(problem, chosen, enough)
        if toward.room > 0:
            return capped, toward
    return unlimited, None


def _raises(problem: Problem, lack: Floats, periods: Ints, capped: Mask) -> Floats:
    """What to add to the prices: each activity's lack is put on the resource where that costs the least."""
    least = np.full((problem.periods, problem.activities), np.inf)
    cheapest = np.full(least.shape, -1)
    for resource, usage in enumerate(problem.usage):
        users = np.flatnonzero(usage)
        cost = np.where(capped[:, resource], np.inf, problem.capacity[:, resource])[:, None] / usage[users]
        cheapest[:, users] = np.where(cost < least[:, users], resource, cheapest[:, users])
        least[:, users] = np.minimum(cost, least[:, users])
    raises = np.zeros((*lack.shape[:2], problem.resources))
    for resource, usage in enumerate(problem.usage):
        users = np.flatnonzero(usage)
        is_chosen = (cheapest[:, users] == resource)[periods, None]
        raises[:, :, resource] = np.max(is_chosen * lack[:, :, users] / usage[users], axis=2, initial=0.0)
    return raises
