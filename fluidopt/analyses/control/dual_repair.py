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
# A capacity is ample at this multiple of the work of all jobs. A gain below this share of the values may be none.
_AMPLE, _NO_GAIN = 1e3, 1e-7


class DualRepair:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._anchors: dict[tuple[bytes, float], Anchor] = {}

    def feasible(self, dual: DualPath) -> tuple[DualPath, float]:
        """The mended path and its proven bound, which is minus infinity if it could not be mended."""
        problem = self._problem
        error = allowance(problem, dual.times)
        size = max(np.abs(dual.values).max(initial=0.0), np.abs(problem.rewards).max(initial=0.0))
        unlimited = np.isinf(problem.capacity)
        # A price of no capacity is free to drift upward, so it starts from 0 and is raised only as far as needed.
        is_open = problem.capacity[problem.period_of(dual.times[:-1])] > 0
        dual = DualPath(dual.times, dual.values, dual.prices * is_open[:, None])
        mended = [self._mended(dual, unlimited, size, error)]
        # A capacity far above what is used would multiply a mere rounding of its price, so that is capped too.
        lengths, heaviest = np.diff(problem.edges)[:, None], problem.usage.max(axis=1, initial=0.0)
        is_ample = (problem.wages > 0) | (problem.capacity * lengths > _AMPLE * problem.jobs * heaviest)
        is_spare = is_ample & (price_excess(problem, dual, error) * heaviest <= _NO_GAIN * lengths * size)
        if (is_spare & ~unlimited).any():
            mended.append(self._mended(dual, unlimited | is_spare, size, error))
        return max(mended, key=lambda pair: pair[1])

    def _mended(self, dual: DualPath, capped: Mask, size: float, error: Floats) -> tuple[DualPath, float]:
        """`capped` is period x resource: where the price must stay within the wage."""
        problem = self._problem
        toward = self._anchor(capped, size)
        for aim in _AIMS:
            values = _lowered(problem, dual.times, dual.values, aim * error)
            lowered = DualPath(dual.times, values, np.maximum(dual.prices, 0.0))
            dual = _covering(problem, lowered, capped, toward, aim * error)
            bound = lower_bound(problem, dual)
            if bound > -math.inf:
                break
        return dual, bound

    def _anchor(self, capped: Mask, size: float) -> Anchor | None:
        chosen = np.logical_or.reduce(unslowed(self._problem, capped))
        if not (chosen.any() and 0 < size < math.inf):
            return None
        # Room of about the values' own size keeps the move small. A power of ten lets anchors be used again.
        key = chosen.tobytes(), 10.0 ** math.ceil(math.log10(size))
        if key not in self._anchors:
            self._anchors[key] = anchor(self._problem, chosen, key[1])
        return self._anchors[key] if self._anchors[key].room > 0 else None


def _covering(problem: Problem, dual: DualPath, capped: Mask, toward: Anchor | None, error: Floats) -> DualPath:
    periods = problem.period_of(dual.times[:-1])
    excess = price_excess(problem, dual, error)
    integrals = price_integrals(problem, dual)
    cut = np.divide(excess, integrals, out=np.zeros_like(excess), where=capped & (integrals > 0))
    values, prices = dual.values, dual.prices * (1 - np.clip(cut, 0.0, 1.0))[periods, None]

    if toward is not None:
        stuck = unslowed(problem, capped)[periods, None]
        lack = -activity_slack(problem, values, prices).less(error)
        share = min(2 * float(np.max(lack * stuck, initial=0.0)) / toward.room, 1.0)
        values = (1 - share) * values - share * toward.depths
        prices = (1 - share) * prices + share * (capped * problem.wages)[periods, None]

    lack = np.maximum(-activity_slack(problem, values, prices).less(error), 0.0)
    return DualPath(dual.times, values, prices + _raises(problem, lack, periods, capped))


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
