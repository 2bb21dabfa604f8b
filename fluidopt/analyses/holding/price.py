"""The capacity price, exactly, from Bellman's equation  V(i) = min(price, cost[i] + sum of transitions[i, k] V(k)).

A job that waits in state i, and then follows the best rule, pays some *cost* and leaves unserved with some
*probability*. Waiting is right when their ratio is at most the price. As the price rises, states start to wait
and never stop, and the service used falls. The price is where it falls to the capacity.

Each trial is where two tangents of the dual function cross. It moves one end of a bracket, on to the ratio of the
next state to change. So both ends are true breakpoints, and the search ends when they are the same one.
"""

import math
from dataclasses import dataclass

import numpy as np

from fluidopt.analyses.holding.chain import TINY, Chain, Rows, leaving
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.text.progress import report

# Ratios, or amounts of service, this close are equal.
TIE = 1e-13
# The columns of a state's fate.
_COST, _LEAVES, _SERVED = range(3)
# Marks of a state: it waits at the low end, the high end and the trial; its fate differs between the ends.
_LOW, _HIGH, _TRIAL, _OPEN = 1, 2, 4, 8


@dataclass(frozen=True)
class End:
    """A rule, by its breakpoint towards the other end and its totals per period."""

    price: float
    cost: float
    service: float


class Search:
    def __init__(self, chain: Chain) -> None:
        self.chain, self._rates = chain, chain.arrivals[chain.entries]
        self.fates = np.zeros((chain.size, 3))
        self.fates[:, _SERVED] = 1.0 if chain.cyclic else 0.0
        self.marks = np.full(chain.size, _HIGH | _OPEN, np.uint8)
        # The states whose fates are not yet the same at both ends.
        self.active = chain.order.copy()
        self.low, self.high = End(0.0, 0.0, math.inf), End(math.inf, math.inf, 0.0)
        # No price at any capacity is higher.
        self.highest = math.inf
        self._low_fates = self.fates.copy() if chain.cyclic else self.fates

    def waits(self, end: End) -> Mask:
        return (self.marks & (_LOW if end is self.low else _HIGH)) > 0

    def _trial(self, price: float) -> tuple[float, float]:
        """Find the best rule at a price. Returns the breakpoints next below and above it."""
        chain, known = self.chain, False
        if chain.cyclic:
            self.fates = self._low_fates.copy()
            self.marks = np.where(self.marks & _LOW, self.marks | _TRIAL, self.marks & (255 - _TRIAL))
        while True:
            below, above, joined = _sweep(
                chain.rows, chain.cost, self.active, self.marks, self.fates, price * (1 + TIE), chain.cyclic
            )
            if not chain.cyclic or (known and not joined):
                return below, above
            known = not joined
            if known:
                waits = (self.marks & _TRIAL) > 0
                self.fates = chain.onward(np.column_stack([chain.cost * waits, chain.exits * waits, ~waits]), waits)

    def narrow(self, price: float, capacity: float) -> None:
        chain = self.chain
        below, above = self._trial(price)
        cost, _, service = self._rates.dot(self.fates.take(chain.entries, axis=0)).tolist()
        if service > capacity:
            self.low, side, self._low_fates = End(above, cost, service), _LOW, self.fates
        else:
            self.high, side = End(below, cost, service), _HIGH
        self.active = self.active[: _settle(chain.rows, self.active, self.marks, side, chain.cyclic)]

    def run(self, capacity: float) -> float:
        """The least price at which the service used is within the capacity; `inf` if there is none."""
        self.narrow(math.inf, capacity)
        if self.low.service < math.inf:
            return math.inf
        self.highest = self.high.price
        # Until a trial finds a better one, the low end serves every job on arrival.
        everyone = float(self._rates.sum())
        self.low, trials = End(0.0, 0.0, everyone), 0
        while self.high.price > self.low.price * (1 + 4 * TIE):
            low, high, trials = self.low, self.high, trials + 1
            report(f"the price is between {low.price:.6g} and {high.price:.6g}")
            saved = low.service - high.service
            price = (high.cost - low.cost) / saved if saved > 0 and everyone > capacity else 0.0
            if trials > 20 and trials % 2:  # rounding can stall the tangents
                price = math.sqrt(low.price) * math.sqrt(high.price)
            self.narrow(min(max(price, low.price), high.price * (1 - 3 * TIE)), capacity)
            if self.low.price <= low.price and self.high.price >= high.price:
                break
        return self.high.price


def indices(chain: Chain, price: float) -> Floats:
    """The OaRC index: a state's cost, plus the cost-to-go from where the job moves next."""
    if not chain.cyclic:
        return _indices(chain.rows, chain.order, chain.cost, price)
    search = Search(chain)
    search.narrow(price, math.inf)
    index: Floats = chain.cost + chain.matrix @ np.minimum(search.fates @ [1.0, 0.0, price], price)
    return index


@in_place
def _sweep(
    rows: Rows, cost: Floats, active: Ints, marks: Ints, fates: Floats, price: float, keep: bool
) -> tuple[float, float, bool]:
    """Update each active state from its successors. With `keep`, a state that waits goes on waiting."""
    below, above, joined = 0.0, math.inf, False
    for position in range(len(active)):
        state = np.uint32(active[position])
        pays, leaves, served, total, stays = cost[state], 0.0, 0.0, 0.0, False
        for edge in range(np.uint64(rows.starts[state]), np.uint64(rows.starts[state + 1])):
            target, chance = np.uint32(rows.targets[edge]), rows.chances[edge]
            total += chance
            stays |= target == state
            if target != state:
                pays += chance * fates[target, _COST]
                leaves += chance * fates[target, _LEAVES]
                served += chance * fates[target, _SERVED]
        leaves += leaving(total)
        ratio, mark = pays / leaves if leaves > TINY else math.inf, marks[state]
        waits = (ratio <= price and ratio < math.inf) or bool(mark & _LOW) or (keep and bool(mark & _TRIAL))
        waits &= bool(mark & _HIGH)
        if mark & (_LOW | _HIGH) == _HIGH:
            below, above = max(below, ratio if waits else 0.0), min(above, math.inf if waits else ratio)
        joined |= waits and not mark & _TRIAL
        marks[state] = mark | _TRIAL if waits else mark & (255 - _TRIAL)
        scale = (1 / (leaves + served) if stays else 1.0) if waits else 0.0
        fates[state, _COST] = pays * scale if pays > TINY else 0.0
        fates[state, _LEAVES] = leaves * scale if leaves > TINY else 0.0
        fates[state, _SERVED] = (served * scale if served > TINY else 0.0) if waits else 1.0
    return below, above, joined


@in_place
def _settle(rows: Rows, active: Ints, marks: Ints, side: int, keep: bool) -> int:
    """Make the trial one end, and drop the states whose fates no longer depend on the price."""
    count = 0
    for position in range(len(active)):
        state = np.uint32(active[position])
        mark = marks[state] | side if marks[state] & _TRIAL else marks[state] & (255 - side)
        unsure = keep or mark & (_LOW | _HIGH) == _HIGH
        marks[state] = mark & (255 - _OPEN)
        if mark & _LOW:
            for edge in range(np.uint64(rows.starts[state]), np.uint64(rows.starts[state + 1])):
                unsure |= bool(marks[np.uint32(rows.targets[edge])] & _OPEN)
        marks[state] |= _OPEN if unsure else 0
        active[count] = state
        count += unsure
    return count


@compiled
def _indices(rows: Rows, order: Ints, cost: Floats, price: float) -> Floats:
    index = np.empty(len(cost))
    for position in range(len(order)):
        state = np.uint32(order[position])
        onward, total, stays = cost[state], 0.0, 0.0
        for edge in range(np.uint64(rows.starts[state]), np.uint64(rows.starts[state + 1])):
            target, chance = np.uint32(rows.targets[edge]), rows.chances[edge]
            if target == state:
                stays = chance
            else:
                onward, total = onward + chance * min(index[target], price), total + chance
        if stays:
            moving = total + leaving(total + stays)
            onward += stays * (min(onward / moving, price) if moving else price)
        index[state] = onward if onward > TINY else 0.0
    return index
