"""The proof of both bounds. It trusts nothing but the problem, and is all that a reader has to verify.

**Above.** Take rates u >= 0, constant on each cell, with H u <= b. A level is monotone within a cell, so the plan is
feasible at every instant if no level is negative at an edge. Its cost bounds the optimum.

**Below.** Take y(t) and p(t) >= 0 with

    h + y' - theta y >= 0,    y jumps only upward,    y(T) <= 0,    H'p >= G'y + r.

Integrating (y.x)' shows that no plan costs less than  y(0).x(0) + the integral of y.a, less, for each period and
resource,  b max(0, integral of (p - w)).  A polynomial is at least its least Bernstein coefficient, so it is enough
that the conditions hold for the coefficients.

**Rounding.** The problem's floats stand for numbers a few roundings away, and all arithmetic rounds. Every sum here is
moved to its safe side by `allowance` times the size of its terms. Where a period's edge is not a float, its cells are
stretched alike to fit. `solving` refuses numbers so small that their products could underflow.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.control.paths import DualPath, by_period, carried, decay, net_inflow, price_integrals
from fluidopt.analyses.control.problem import Problem
from fluidopt.formulas.floats import meant
from fluidopt.numerics.arrays import EPSILON, Floats

# A term has at most four of the problem's numbers, each 5 roundings from what it means, and a dozen operations.
_ROUNDINGS_IN_A_TERM = 32
# A term of a net inflow has only one of them.
_ROUNDINGS_IN_A_FLOW = 7


def flow_allowance(problem: Problem) -> float:
    """A bound on the error of a net inflow, relative to all that comes and goes."""
    return (int(np.diff(problem.turnover.indptr).max(initial=0)) + _ROUNDINGS_IN_A_FLOW) * EPSILON


def allowance(problem: Problem, times: Floats) -> Floats:
    """Cell x 1: a bound on the error of any sum in that cell, relative to the size of its terms."""
    flows, uses = problem.turnover, problem.usage != 0
    counts = (np.diff(flows.indptr), np.bincount(flows.indices), uses.sum(axis=0), uses.sum(axis=1))
    terms = max(int(count.max(initial=0)) for count in counts)
    # No term is more than quadratic in a cell's length.
    by_cell: Floats = (terms + _ROUNDINGS_IN_A_TERM) * EPSILON + 3 * problem.stretch[problem.period_of(times[:-1])]
    return by_cell[:, None]


def upper_bound(problem: Problem, times: Floats, rates: Floats) -> float:
    """The cost of these rates with the least staff that they need, rounded up; infinite unless surely feasible."""
    if not (_is_grid(problem, times) and np.isfinite(rates).all() and (rates >= 0).all()):
        return math.inf
    error = allowance(problem, times)
    periods = problem.period_of(times[:-1])
    used = rates @ problem.usage.T * (1 + error)
    if not (used <= problem.capacity[periods]).all():
        return math.inf

    lengths = np.diff(times)
    over = decay(problem.abandonment, lengths)
    inflow = net_inflow(problem, times, rates)
    passing = problem.arrivals[periods] + (problem.turnover @ rates.T).T
    doubt = flow_allowance(problem) * passing + error * np.abs(inflow)
    least_inflow = inflow - doubt
    least_left = np.maximum(over.left - error, 0.0)
    least_start = problem.initial * (1 - error[0])
    in_question = (carried(least_start, least_left, over.once * least_inflow) < 0).any(axis=0)
    if in_question.any():
        # A loop with no jobs in it has no room for doubt, so its balance is settled in fractions.
        for cell, buffer in np.argwhere(in_question & (least_inflow < 0) & (inflow + doubt >= 0)).tolist():
            if _exact_inflow(problem, int(periods[cell]), buffer, rates[cell]) >= 0:
                least_inflow[cell, buffer] = 0.0
        if (carried(least_start, least_left, over.once * least_inflow) < 0).any():
            return math.inf

    most = carried(problem.initial * (1 + error[0]), over.left + error, over.once * (inflow + doubt))
    job_time = over.once * most[:-1] * (1 + error) + over.twice * (inflow + doubt)
    staffing = by_period(problem, times, used, np.maximum)[periods]
    paid = (job_time * problem.holding_cost, staffing * problem.wages * lengths[:, None])
    earned = rates * problem.rewards * lengths[:, None]
    return _sum_rounded_up(*((part, error) for part in (*paid, -earned)))


def _exact_inflow(problem: Problem, period: int, buffer: int, rates: Floats) -> Fraction:
    shares = problem.feeds[:, [buffer]].toarray().ravel()
    fed = sum(meant(float(shares[j])) * Fraction(rates[j]) for j in np.flatnonzero(shares * rates))
    drained = sum(map(Fraction, rates[problem.drains == buffer].tolist()))
    return meant(float(problem.arrivals[period, buffer])) + fed - drained


class Slack(NamedTuple):
    """By how much some conditions hold, and the size of their terms."""

    amount: Floats
    size: Floats

    def less(self, error: Floats) -> Floats:
        """`error` is cell x 1, and the conditions cell x coefficient x anything."""
        return self.amount - error[:, None] * self.size


def holding_slack(problem: Problem, times: Floats, values: Floats) -> Slack:
    """The coefficients of h + y' - theta y, times the cell's length."""
    degree = values.shape[1] - 1
    lengths = np.diff(times)[:, None, None]
    lost = lengths * problem.abandonment * values
    amount = lengths * problem.holding_cost - lost
    size = lengths * problem.holding_cost + np.abs(lost)
    # Raised to y's own degree, the derivative has the coefficients  i (y[i] - y[i-1]) + (degree - i) (y[i+1] - y[i]).
    steps = np.diff(values, axis=1)
    weights = np.arange(1, degree + 1)[:, None]
    for total, step in ((amount, steps), (size, np.abs(steps))):
        total[:, 1:] += weights * step
        total[:, :-1] += weights[::-1] * step
    return Slack(amount, size)


def activity_slack(problem: Problem, values: Floats, prices: Floats) -> Slack:
    """The coefficients of H'p - G'y - r."""
    cells, coefficients, buffers = values.shape
    shape = (cells, coefficients, problem.activities)
    flat = values.reshape(cells * coefficients, buffers)
    charged = prices @ problem.usage
    amount = charged - (problem.outflow.T @ flat.T).T.reshape(shape) - problem.rewards
    size = charged + (problem.turnover.T @ np.abs(flat).T).T.reshape(shape) + np.abs(problem.rewards)
    return Slack(amount, size)


def price_excess(problem: Problem, dual: DualPath, error: Floats) -> Floats:
    """Period x resource: the integral of p - w, rounded up."""
    cells = by_period(problem, dual.times, np.ones_like(error))
    error = by_period(problem, dual.times, error, np.maximum) + cells * EPSILON
    wages = np.diff(problem.edges)[:, None] * problem.wages
    excess: Floats = price_integrals(problem, dual) * (1 + error) - wages * (1 - error)
    return excess


def lower_bound(problem: Problem, dual: DualPath) -> float:
    """The value of this dual path, rounded down; minus infinity unless it is surely feasible."""
    times, values, prices = dual.times, dual.values, dual.prices
    if not (_is_grid(problem, times) and np.isfinite(values).all() and np.isfinite(prices).all()):
        return -math.inf
    error = allowance(problem, times)
    excess = np.maximum(price_excess(problem, dual, error), 0.0)
    is_feasible = (
        (prices >= 0).all()
        and (values[:-1, -1] <= values[1:, 0]).all()
        and (values[-1, -1] <= 0).all()
        and (holding_slack(problem, times, values).less(error) >= 0).all()
        and (activity_slack(problem, values, prices).less(error) >= 0).all()
        and not excess[np.isinf(problem.capacity)].any()
    )
    if not is_feasible:
        return -math.inf
    arriving = problem.arrivals[problem.period_of(times[:-1])] * np.diff(times)[:, None] / (dual.degree + 1)
    capacity_cost = excess * np.where(excess > 0, problem.capacity, 0.0)
    return 0.0 - _sum_rounded_up(
        (-values[0, 0] * problem.initial, error[0]),
        (-values * arriving[:, None], error[:, None]),
        (capacity_cost, error.min()),
    )


def _is_grid(problem: Problem, times: Floats) -> bool:
    spans_horizon = times[0] == 0 and times[-1] == problem.horizon
    return bool(spans_horizon and (np.diff(times) > 0).all() and np.isin(problem.edges, times).all())


def _sum_rounded_up(*parts: tuple[Floats, Floats]) -> float:
    """Each part is some terms, and their relative error."""
    terms = np.concatenate([(part + error * np.abs(part)).ravel() for part, error in parts])
    if not np.isfinite(np.abs(terms).sum()):
        return math.inf
    total = math.fsum(terms[terms != 0].tolist())
    return math.nextafter(total, math.inf) if total else 0.0
