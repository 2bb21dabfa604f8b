"""The optimum in fractions, for what floating point cannot settle: terms that cancel, and slopes of any size.

This is Kelley's method. Each utility is replaced by lines that are proven to lie above it, so the LP's optimum is an
upper bound, and the true utility of its plan a lower one. Lines are added where the plan and the prices point.
States that keep to one action share a single column, until the prices favour another action there.
"""

import math
import time
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import arb, ctx

from fluidopt.analyses.matching.bounds import is_tight, outward
from fluidopt.analyses.matching.market import Market
from fluidopt.formulas.floats import is_rounded, meant
from fluidopt.formulas.rational_functions import ONE, ZERO, Exact, rational
from fluidopt.lp.certificate import TOLERANCE
from fluidopt.lp.exact.settling import MOST_SECONDS
from fluidopt.lp.exact.simplex import ExactProgram, Row, Simplex, sign_of
from fluidopt.numerics.arrays import Floats
from fluidopt.systems.queues import Amounts
from fluidopt.text.progress import report
from fluidopt.utility_functions.curve import AT_KINK, LEAST_REWARD, Concave
from fluidopt.utility_functions.jets import Real, as_float, is_finite

# Lines are rounded up to this many bits: enough to tell neighbouring tangents apart where a utility saturates.
_BITS = 400
# They keep to these sizes, just past those of floats.
_SMALLEST, _LARGEST = rational(2) ** -1100, rational(2) ** 1000
# Bounds that are this close, relative to the terms of the value, come no closer.
_RESOLUTION = 1e-40
# How far a rounded number may be from the one that was meant, relatively.
_READING = rational(2) ** -50
_MOST_ROUNDS, _MOST_STALLS = 300, 2
_ADMITTED_AT_ONCE = 30
# The lines of a task that are kept although they do not bind.
_SPARE_LINES = 8
_IDLE = -1


@dataclass(frozen=True)
class Refined:
    """Shares by action, rewards by task and prices by shared row; their value, and bounds on the optimum."""

    shares: Floats
    rewards: Floats
    prices: Floats
    value: float
    bounds: tuple[float, float]


class _Line(NamedTuple):
    intercept: Exact
    slope: Exact


class _Vertex(NamedTuple):
    """Of the LP: shares by action, prices by shared row, and the worth of a slot in each open state."""

    value: Exact
    shares: Row
    prices: Row
    slots: Row


class _SpentError(Exception):
    pass


def refined(market: Market, start: Floats) -> Refined | None:
    """From shares by action, which may be far from the best. None past the limit on time."""
    master = _Master(market, start)
    try:
        with ctx.workprec(_BITS):
            return next(filter(None, (master.step() for _ in range(_MOST_ROUNDS))), None)
    except _SpentError:
        return None


def _exact(number: float) -> Exact:
    return rational(meant(number))


def _mean(queue: tuple[Amounts, ...], chances: Floats) -> Exact:
    weights = [ONE] if len(queue) == 1 else list(map(_exact, chances.tolist()))
    return sum(
        weight * _exact(chance) * _exact(amount)
        for weight, each in zip(weights, queue, strict=True)
        for amount, chance in zip(each.amounts.tolist(), each.probabilities.tolist(), strict=True)
        if weight and chance
    )


def _above(number: Real) -> Exact | None:
    """A fraction of moderate length that is at least this number. None if it is not finite, or vast."""
    if not (is_finite(number) and abs(number) < _LARGEST):
        return None
    if not isinstance(number, arb):
        return number
    end = number.upper()
    return end.fmpq() if abs(end) > _SMALLEST else _SMALLEST if end > 0 else ZERO


def _line(curve: Concave, r: Exact) -> _Line | None:
    """A tangent, raised by its rounding and by the curve's floor."""
    if r.height_bits() > _BITS:
        r = arb(r).mid().fmpq()
    if math.isinf(curve.steepest):
        r = max(r, _exact(LEAST_REWARD))
    r = min(r, curve.limit)
    value, slope, _ = curve.enclosed(r, _BITS)
    slope = slope if curve.top else ZERO
    intercept, steepness = _above(value - slope * r), _above(slope)
    if intercept is None or steepness is None:
        return None
    return _Line(intercept, steepness + _exact(curve.floor))


class _Master:
    def __init__(self, market: Market, start: Floats) -> None:
        self.market = market
        self._stalled = 0
        self._deadline = time.monotonic() + MOST_SECONDS
        self._action = cache(self._read_action)
        self._chances = list(map(_exact, market.chances.tolist()))
        self._supply = [
            _mean(queue, market.chances) if math.isfinite(supply) else None
            for queue, supply in zip(market.system.arrivals, market.supply.tolist(), strict=False)
        ] + [ZERO] * market.tasks
        # The action of each closed state, and the actions of each open one.
        self._closed = dict.fromkeys(range(len(market.chances)), _IDLE)
        self._open: dict[int, list[int]] = {}
        for action in np.flatnonzero((start > 0) & market.possible).tolist():
            state = int(market.owner[action])
            if state in self._closed and start[action] >= market.chances[state] * (1 - TOLERANCE):
                self._closed[state] = action
            else:
                self._admit(state, action)
        self._lines: list[list[_Line]] = [[] for _ in market.curves]
        for task, (curve, r) in enumerate(zip(market.curves, (start @ market.rewards).tolist(), strict=True)):
            self._add_lines(task, map(_exact, (curve.top, 0.0, r * (1 - TOLERANCE), r * (1 + TOLERANCE))))
        self._basis: set[Hashable] = set()
        self._binding: set[Hashable] = set()

    def _read_action(self, action: int) -> tuple[Exact, Row]:
        """Its cost, and its effects by shared row."""
        if action == _IDLE:
            return ZERO, {}
        effects = self.market.effects
        own = slice(effects.indptr[action], effects.indptr[action + 1])
        amounts = map(_exact, effects.data[own].tolist())
        return _exact(self.market.cost[action]), dict(zip(effects.indices[own].tolist(), amounts, strict=True))

    def _total(self, shares: Row) -> tuple[Exact, Row]:
        cost, effects = ZERO, defaultdict[int, Exact](lambda: ZERO)
        for action, share in shares.items():
            own_cost, own_effects = self._action(action)
            cost += share * own_cost
            for row, amount in own_effects.items():
                effects[row] += share * amount
        return cost, effects

    def _admit(self, state: int, action: int) -> None:
        actions = [*self._open.get(state, []), self._closed.pop(state, _IDLE), action]
        self._open[state] = [each for each in dict.fromkeys(actions) if each != _IDLE]

    def _add_lines(self, task: int, points: Iterable[Exact]) -> None:
        lines = (_line(self.market.curves[task], point) for point in points)
        self._lines[task] = list(dict.fromkeys([*self._lines[task], *filter(None, lines)]))

    def _tick(self) -> None:
        if time.monotonic() > self._deadline:
            raise _SpentError

    def step(self) -> Refined | None:
        """Solve the LP and add to it. The answer, if nothing more is needed."""
        report("going on in fractions")
        market = self.market
        vertex = self._solve()
        cost, effects = self._total(vertex.shares)
        reward_rows = range(len(market.supply) - market.tasks, len(market.supply))
        rewards = [-effects[row] for row in reward_rows]
        prices = self._rounded(vertex.prices)[reward_rows].tolist()
        utilities = [curve.enclosed(r, _BITS).value for curve, r in zip(market.curves, rewards, strict=True)]
        value = sum(utilities) - cost
        low, high = outward(value, vertex.value)
        levels = np.array(list(map(as_float, rewards)))
        if not self._admit_better(vertex) and all(map(_agrees, market.curves, levels.tolist(), prices)):
            size = as_float(cost + sum(map(abs, utilities))) + float(levels @ prices)
            floors = sum(2 * curve.floor * curve.top for curve in market.curves) + LEAST_REWARD / TOLERANCE
            # A line at the plan itself may yet close the last gap, as it must for a value of 0.
            self._stalled += as_float(vertex.value - value) <= _RESOLUTION * size + floors
            if is_tight(low, high) or self._stalled > _MOST_STALLS:
                shares = np.zeros(len(market.cost))
                shares[list(vertex.shares)] = list(map(as_float, vertex.shares.values()))
                play = self._play(vertex)
                low, high = outward(value - play, vertex.value + play)
                return Refined(
                    shares,
                    levels,
                    self._rounded(vertex.prices),
                    min(max(as_float(value), low), high) + 0.0,
                    (low, high),
                )
        for task, curve in enumerate(market.curves):
            lines = self._lines[task]
            binding = [line for line in lines[:-_SPARE_LINES] if (task, line) in self._binding]
            self._lines[task] = binding + lines[-_SPARE_LINES:]
            wanted = _exact(curve.demand(prices[task], levels[task]))
            self._add_lines(task, (rewards[task], wanted, (rewards[task] + wanted) / 2))
        return None

    def _rounded(self, prices: Row) -> Floats:
        return np.array([as_float(prices.get(row, ZERO)) for row in range(len(self._supply))])

    def _play(self, vertex: _Vertex) -> Exact:
        """How far the value may move with the last digits of numbers that were themselves rounded, as log(2) is."""
        market, used = self.market, [action for action, share in vertex.shares.items() if share]
        tables = [market.cost[used], market.effects[used].data, market.chances[market.owner[used]]]
        for row, queue in enumerate(market.system.arrivals):
            if vertex.prices.get(row):
                tables += [table for each in queue for table in (each.amounts, each.probabilities)]
        if not any(is_rounded(number) for table in tables for number in table[np.isfinite(table)].tolist()):
            return ZERO
        cost, effects = self._total(vertex.shares)
        return _READING * (cost + sum(abs(effects[row]) * price for row, price in vertex.prices.items()))

    def _solve(self) -> _Vertex:
        """Columns and rows have names, so that the last basis can start the next LP."""
        market = self.market
        closed = {action: self._chances[state] for state, action in self._closed.items() if action != _IDLE}
        limits: dict[Hashable, Exact] = {row: most for row, most in enumerate(self._supply) if most is not None}
        limits["closed time"] = ONE
        cost, effects = self._total(closed)
        columns: dict[Hashable, tuple[Exact, dict[Hashable, Exact]]] = {}
        columns["closed"] = cost, dict([*effects.items(), ("closed time", ONE)])
        for state, actions in self._open.items():
            limits["time", state] = self._chances[state]
            for action in actions:
                cost, effects = self._action(action)
                columns["share", action] = cost, dict([*effects.items(), (("time", state), ONE)])
        for task, lines in enumerate(self._lines):
            limits |= {(task, line): line.intercept for line in lines}
            reward_row = len(market.supply) - market.tasks + task
            columns["target", task] = ZERO, {reward_row: ONE} | {(task, line): -line.slope for line in lines}
            columns["utility", task] = -ONE, {(task, line): ONE for line in lines}

        rows = {name: k for k, name in enumerate(limits)}
        free = {("utility", task) for task in range(market.tasks)}
        program = ExactProgram(
            [{rows[row]: a for row, a in entries.items() if a and row in rows} for _, entries in columns.values()],
            [cost for cost, _ in columns.values()],
            [None if name in free else ZERO for name in columns] + [None] * len(rows),
            [None] * len(columns) + list(limits.values()),
        )
        basis = [k for k, name in enumerate(columns) if name in self._basis]
        basis += [len(columns) + k for name, k in rows.items() if name not in self._binding]
        found = Simplex(program, sign_of, self._tick).solve(basis)
        if found.status != "optimal":
            # Only a utility without any line, because its numbers are vast, leaves the LP unbounded.
            raise _SpentError
        basic = set(found.basis)
        self._basis = {name for k, name in enumerate(columns) if k in basic}
        self._binding = {name for name, k in rows.items() if len(columns) + k not in basic}

        levels = {name: found.x.get(k, ZERO) for k, name in enumerate(columns)}
        duals = {name: -found.y.get(k, ZERO) for name, k in rows.items()}
        shares = {action: share * levels["closed"] for action, share in closed.items()}
        shares |= {action: levels["share", action] for actions in self._open.values() for action in actions}
        prices = {row: duals[row] for row in range(len(self._supply)) if row in duals}
        return _Vertex(-program.worth(found.x), shares, prices, {state: duals["time", state] for state in self._open})

    def _admit_better(self, vertex: _Vertex) -> bool:
        """Add the actions, or the idling, that most beat the plan at its prices. Returns whether any do."""

        def gain(action: int) -> Exact:
            cost, effects = self._action(action)
            return -cost - sum(amount * vertex.prices.get(row, ZERO) for row, amount in effects.items())

        market = self.market
        prices = self._rounded(vertex.prices)
        # Floating point rules out the actions that are clearly not the best of their state.
        with np.errstate(all="ignore"):
            gains = market.gains(prices)
            doubt = TOLERANCE * (market.cost + market.sizes @ prices)
            beaten = gains + doubt < market.best(np.where(market.possible, gains - doubt, 0.0))[market.owner]
        contenders = np.flatnonzero(market.possible & ~beaten).tolist()
        best = dict.fromkeys(range(len(market.chances)), (ZERO, _IDLE))
        for action, state in zip(contenders, market.owner[contenders].tolist(), strict=True):
            best[state] = max(best[state], (gain(action), action))
        worth = vertex.slots | {state: gain(action) for state, action in self._closed.items()}
        excess = {state: self._chances[state] * (most - worth[state]) for state, (most, _) in best.items()}
        better = sorted((state for state in best if excess[state] > 0), key=excess.__getitem__, reverse=True)
        for state in better[:_ADMITTED_AT_ONCE]:
            self._admit(state, best[state][1])
        return bool(better)


def _agrees(curve: Concave, r: float, price: float) -> bool:
    """Whether the price is a slope of the utility at this reward, to the last digits of both."""
    if not curve.top:
        return True
    left, right = curve.slope(r * (1 - AT_KINK / 100)), curve.slope(r * (1 + AT_KINK / 100))
    return right * (1 - AT_KINK) <= price and (not r or price <= left * (1 + AT_KINK))
