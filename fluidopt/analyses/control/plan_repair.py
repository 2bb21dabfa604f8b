"""From rates that are nearly feasible to rates that surely are, by slowing activities down.

Cell by cell, a buffer that would run short sends out less, and so do the empty buffers that it feeds. With P the
shares in which each buffer's outflow goes on, the cuts z solve  z = shortfall + P z,  as debts clear in Eisenberg and
Noe (2001). Nothing here is trusted: `bounds` checks what comes out.
"""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fluidopt.analyses.control.bounds import allowance, flow_allowance
from fluidopt.analyses.control.paths import Plan, by_period, carried, decay, is_instant, net_inflow, peak_use
from fluidopt.analyses.control.problem import Problem
from fluidopt.formulas.floats import meant
from fluidopt.numerics.arrays import Floats, Ints, Mask

# In allowances: the room that a cut aims for, and the room that is accepted. The check needs 1.
_AIM, _ENOUGH = 1.75, 1.25
# A buffer with less than this share of its outflow to spare is cut along with those that feed it.
_NEARLY_SHORT = 1e-9
_MOST_CUTS = 30
# Slower rates, as at the end of a long and leaky line, could underflow.
_LEAST_RATE = 1e-150
# A cut of this share is no rounding error.
_DEEP_CUT = 1e-6
_MOST_IN_A_LOOP = 40
# Up to this many buffers, or from this share of entries, a dense solve is the faster.
_DENSE_BUFFERS, _DENSE_SHARE = 120, 0.02


def feasible_rates(problem: Problem, times: Floats, rates: Floats) -> Floats:
    error = allowance(problem, times)
    periods = problem.period_of(times[:-1])
    rates = np.maximum(rates, 0.0)
    capacity = problem.capacity[periods] * (1 - 2 * error)
    if problem.wages.any():
        # A solver's noise is a high rate in an instant, and staff for that would be paid all period.
        lasting = rates @ problem.usage.T * ~is_instant(problem, times)[:, None]
        staff = by_period(problem, times, lasting, np.maximum)[periods]
        capacity = np.where(problem.wages > 0, np.minimum(capacity, staff), capacity)
    rates = _within_capacity(problem, rates, capacity)
    over = decay(problem.abandonment, np.diff(times))
    left = np.maximum(over.left - _ENOUGH * error, 0.0)
    clearing = _Clearing(problem)
    level = problem.initial * (1 - _ENOUGH * error[0])
    for cell, period in enumerate(periods):
        level = left[cell] * level
        spare = level / over.once[cell]
        rates[cell], inflow = clearing.clear(rates[cell], spare, problem.arrivals[period], float(error[cell, 0]))
        level = np.maximum(level + over.once[cell] * inflow, 0.0)
    return rates


def plan_of(problem: Problem, times: Floats, rates: Floats) -> Plan:
    """Feasible rates, with their levels and the least staff that they need."""
    over = decay(problem.abandonment, np.diff(times))
    levels = carried(problem.initial, over.left, over.once * net_inflow(problem, times, rates))
    busiest = peak_use(problem, times, rates)
    return Plan(times, rates, np.maximum(levels, 0.0), np.where(problem.staffed, busiest, problem.capacity))


def _within_capacity(problem: Problem, rates: Floats, capacity: Floats) -> Floats:
    used = rates @ problem.usage.T
    fits = np.divide(capacity, used, out=np.ones_like(used), where=used > capacity)
    shares = np.ones_like(rates)
    for resource, usage in enumerate(problem.usage):
        users = np.flatnonzero(usage)
        shares[:, users] = np.minimum(shares[:, users], fits[:, [resource]])
    return rates * shares


class _Clearing:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._buffers = problem.buffers
        self._flow_error = flow_allowance(problem)
        feeds = sparse.coo_array(problem.feeds)
        self._activity, self._target, self._share = feeds.row, feeds.col, feeds.data
        self._source = problem.drains[self._activity]

    def clear(self, wanted: Floats, spare: Floats, arrivals: Floats, error: float) -> tuple[Floats, Floats]:
        """Rates at which no level falls faster than `spare`, and a lower bound on each net inflow."""
        rates, inflow = self._cut(wanted, spare, arrivals, error)
        stopped = rates < (1 - _DEEP_CUT) * wanted
        if (self._problem.rewards[stopped] > 0).any():
            loop = np.flatnonzero(stopped & (wanted > _NEARLY_SHORT * wanted[stopped].max()))
            circulation = _exact_circulation(self._problem, loop, wanted[loop] * (1 - error))
            if circulation is not None:
                others, inflow = self._cut(np.where(stopped, 0.0, wanted), spare, arrivals, error)
                others[loop] = circulation
                # Whatever else comes into the loop may be lost in the doubt about the circulation.
                inflow[self._problem.drains[loop]] = 0.0
                return others, inflow
        return rates, inflow

    def _cut(self, rates: Floats, spare: Floats, arrivals: Floats, error: float) -> tuple[Floats, Floats]:
        drains = self._problem.drains
        for _ in range(_MOST_CUTS):
            rates = rates * (rates > _LEAST_RATE)
            moving = self._share * rates[self._activity]
            coming = arrivals + np.bincount(self._target, moving, self._buffers)
            going = np.bincount(drains, rates, self._buffers).astype(float)
            net = coming - going
            doubt = self._flow_error * (coming + going) + error * np.abs(net)
            inflow = net - _ENOUGH * doubt
            if (inflow + spare >= 0).all():
                return rates, inflow
            shortfall = _AIM * doubt - net - spare
            near = shortfall > -_NEARLY_SHORT * going
            kept = np.ones(self._buffers)
            # Were nothing lost on the way round a loop, its cuts would have no solution.
            moving = moving * (1 - _AIM * self._flow_error)
            kept[near] -= self._shares_to_cut(near, np.maximum(shortfall, 0.0), going, moving)
            rates = rates * np.where(kept < _NEARLY_SHORT, 0.0, kept)[drains]
        return np.zeros_like(rates), arrivals * (1 - 3 * error)

    def _shares_to_cut(self, near: Mask, shortfall: Floats, going: Floats, moving: Floats) -> Floats:
        count = int(near.sum())
        place = np.cumsum(near) - 1
        inside = near[self._source] & near[self._target]
        rows, columns = place[self._target[inside]], place[self._source[inside]]
        passed = moving[inside] / going[self._source[inside]]
        if count <= _DENSE_BUFFERS or len(passed) > _DENSE_SHARE * count**2:
            onward = np.bincount(rows * count + columns, passed, count**2).reshape(count, count)
            cuts = np.linalg.solve(np.eye(count) - onward, shortfall[near])
        else:
            onward = sparse.csc_array((passed, (rows, columns)), shape=(count, count))
            cuts = spsolve(sparse.eye_array(count, format="csc") - onward, shortfall[near])
        shares: Floats = np.maximum(cuts, 0.0) / going[near]
        return shares


def _exact_circulation(problem: Problem, loop: Ints, wanted: Floats) -> Floats | None:
    """Floats just below the rates wanted of these activities, at which they leave every level exactly as it is.

    A loop that loses no jobs earns its rewards while it is empty, but only if it balances to the last digit.
    """
    if len(loop) > _MOST_IN_A_LOOP:
        return None
    from flint import fmpq, fmpq_mat  # slow to load, and seldom needed

    shares = problem.feeds[loop].toarray().T
    taken = problem.taken[:, loop].toarray()
    balance = [
        [fmpq(*(int(out) - meant(share)).as_integer_ratio()) for out, share in zip(outs, row, strict=True)]
        for outs, row in zip(taken.tolist(), shares.tolist(), strict=True)
        if any(outs) or any(row)
    ]
    reduced, rank = fmpq_mat(balance).rref()
    rows = [[Fraction(int(entry.p), int(entry.q)) for entry in row] for row in reduced.tolist()[:rank]]
    # Every rate is then a whole multiple of the last digit of twice the largest.
    step = Fraction(math.ulp(2 * wanted.max())) * math.lcm(*(entry.denominator for row in rows for entry in row))
    exact = [Fraction(rate * (1 - _NEARLY_SHORT)) // step * step for rate in wanted.tolist()]
    for row in rows:
        first = row.index(Fraction(1))
        exact[first] -= sum(entry * rate for entry, rate in zip(row, exact, strict=True))
    circulation = np.array(exact, dtype=float)
    return circulation if ((circulation >= 0) & (circulation <= wanted)).all() else None
