"""Plans and dual paths: functions of time, given cell by cell on a grid that holds every period's edge.

A plan's rates are constant on a cell, so a level that starts at x and has the net inflow f is, a time t later,

    x exp(-theta t) + f (1 - exp(-theta t)) / theta.

A dual path is a polynomial on each cell, in Bernstein's basis: it starts at its first coefficient, ends at its last,
lies between the least and the greatest, and has their mean as its own.
"""

from dataclasses import dataclass
from math import comb, factorial
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.control.problem import Problem, cell_of
from fluidopt.numerics.arrays import Floats, Mask

# Up to theta t = 1 the closed forms cancel, and this many terms of their series leave less than a rounding.
_SERIES_TERMS = 19
# As a share of a period.
_INSTANT = 1e-10


class Decay(NamedTuple):
    """What abandonment does over some lengths of time t. Each is length x buffer."""

    left: Floats  # of a job at the start: exp(-theta t)
    once: Floats  # its integral: the time that this job spends, and what is left of a unit inflow
    twice: Floats  # the integral of that: the time that the unit inflow spends


def decay(abandonment: Floats, lengths: Floats) -> Decay:
    rates, which = np.unique(abandonment, return_inverse=True)
    t = lengths[:, None]
    z = t * rates
    small = np.minimum(z, 1.0)
    large = np.maximum(z, 1.0)
    series = np.zeros_like(z)
    for power in reversed(range(_SERIES_TERMS if rates.any() else 1)):
        series = 1 / factorial(power + 2) - small * series
    once = np.where(z < 1, 1 - small * series, -np.expm1(-large) / large)
    twice = np.where(z < 1, series, (1 - once) / large)
    return Decay(np.exp(-z)[:, which], (t * once)[:, which], (t * t * twice)[:, which])


def carried(start: Floats, left: Floats, added: Floats) -> Floats:
    """Edge x buffer: from `start`, each cell keeps the share `left` of a level and then adds `added`."""
    levels = np.vstack([start, added])
    if (left == 1).all():
        return np.cumsum(levels, axis=0)
    for cell, share in enumerate(left):
        levels[cell + 1] += share * levels[cell]
    return levels


@dataclass(frozen=True, eq=False)
class Plan:
    times: Floats  # the cells' edges
    rates: Floats  # cell x activity
    levels: Floats  # edge x buffer; a level is monotone between two edges
    staffing: Floats  # period x resource: the capacity chosen, or the stated one where there is no choice

    def rates_at(self, times: Floats) -> Floats:
        """Time x activity. At an edge, the rates that start there."""
        return self.rates[cell_of(self.times, times)]


def is_instant(problem: Problem, times: Floats) -> Mask:
    """By cell: whether it is so short that only an activity that nothing slows can do anything in it."""
    return np.diff(times) < _INSTANT * np.diff(problem.edges)[problem.period_of(times[:-1])]


def net_inflow(problem: Problem, times: Floats, rates: Floats) -> Floats:
    """Cell x buffer: a - G u."""
    inflow: Floats = problem.arrivals[problem.period_of(times[:-1])] - (problem.outflow @ rates.T).T
    return inflow


def levels_at(problem: Problem, plan: Plan, times: Floats) -> Floats:
    """Time x buffer."""
    cells = cell_of(plan.times, times)
    since = decay(problem.abandonment, times - plan.times[cells])
    inflow = net_inflow(problem, plan.times, plan.rates)[cells]
    return np.maximum(since.left * plan.levels[cells] + since.once * inflow, 0.0)


def job_time(problem: Problem, plan: Plan) -> Floats:
    """Period x buffer: the integral of the level."""
    over = decay(problem.abandonment, np.diff(plan.times))
    spent = over.once * plan.levels[:-1] + over.twice * net_inflow(problem, plan.times, plan.rates)
    return by_period(problem, plan.times, np.maximum(spent, 0.0))


def by_period(problem: Problem, times: Floats, amounts: Floats, combine: np.ufunc = np.add) -> Floats:
    """From a row a cell to a row a period."""
    combined: Floats = combine.reduceat(amounts, np.searchsorted(times, problem.edges[:-1]), axis=0)
    return combined


def peak_use(problem: Problem, times: Floats, rates: Floats) -> Floats:
    """Period x resource: the most that these rates use at any moment."""
    return by_period(problem, times, rates @ problem.usage.T, np.maximum)


@dataclass(frozen=True, eq=False)
class DualPath:
    """The value y of a job in each buffer, and the price p of each resource per unit of time. Both may jump."""

    times: Floats  # the cells' edges, which need not be the plan's
    values: Floats  # cell x coefficient x buffer
    prices: Floats  # cell x coefficient x resource

    @property
    def degree(self) -> int:
        return int(self.values.shape[1]) - 1

    def values_at(self, times: Floats, *, before: bool = False) -> Floats:
        """Time x buffer. At an edge, the value just after it, or just `before` it."""
        return self._at(self.values, times, before)

    def prices_at(self, times: Floats, *, before: bool = False) -> Floats:
        """Time x resource, likewise. For a staffed resource this is what a unit is worth, before its wage."""
        return self._at(self.prices, times, before)

    def _at(self, coefficients: Floats, times: Floats, before: bool) -> Floats:
        cells = np.searchsorted(self.times[1:-1], times, side="left" if before else "right")
        along = (times - self.times[cells]) / np.diff(self.times)[cells]
        values: Floats = np.einsum("tc,tck->tk", bernstein(self.degree, along), coefficients[cells])
        return values


def bernstein(degree: int, points: Floats) -> Floats:
    """Point x coefficient: the basis on [0, 1]."""
    return np.stack([comb(degree, i) * points**i * (1 - points) ** (degree - i) for i in range(degree + 1)], axis=1)


def price_integrals(problem: Problem, dual: DualPath) -> Floats:
    """Period x resource: the integral of p."""
    return by_period(problem, dual.times, np.diff(dual.times)[:, None] * dual.prices.mean(axis=1))


def period_prices(problem: Problem, dual: DualPath) -> Floats:
    """Period x resource: the gain from one more unit of stated capacity, which is net of any wage.

    A resource's price for the whole horizon is the sum of these.
    """
    gain = price_integrals(problem, dual) - np.diff(problem.edges)[:, None] * problem.wages
    return np.where(np.isinf(problem.capacity), 0.0, np.maximum(gain, 0.0))
