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

from fluidopt.analyses.holding.chain import Chain
from fluidopt.analyses.holding.guess import Guess
from fluidopt.analyses.holding.rows import TINY, Rows, leaving
from fluidopt.analyses.holding.sweep import HIGH, LOW, OPEN, SERVED, TRIAL, make_end, sweep
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import compiled
from fluidopt.text.progress import report

# Ratios, or amounts of service, this close are equal.
TIE = 1e-13
# How far past the next breakpoint each trial goes, relatively, until the price is bracketed around a guess.
_REACHES = (0.0, 1e-10, 1e-7, 1e-5, 1e-3, 1e-1)
# After so many trials every other one bisects, as rounding can stall the tangents.
_TANGENTS_ALONE = 20


@dataclass(frozen=True)
class End:
    """A rule, by its breakpoint towards the other end and its totals per period."""

    price: float
    cost: float
    service: float


_NO_LOW, _NO_HIGH = End(0.0, 0.0, math.inf), End(math.inf, math.inf, 0.0)


class Search:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.low, self.high = _NO_LOW, _NO_HIGH
        self._rates = chain.arrivals[chain.entries]
        # With cycles these are always the fates of a real rule, so a state that gains by waiting on them surely waits.
        self._fates = np.zeros((chain.size, 3))
        self._fates[:, SERVED] = 1.0 if chain.cyclic else 0.0
        self._marks = np.full(chain.size, HIGH | OPEN, np.uint8)
        # The states whose fates are not yet the same at both ends.
        self._active = chain.order.copy()
        self._highest: float | None = None
        # With cycles: the last rules that were solved for and their fates, and the fates at the high end.
        self._solved: list[tuple[Mask, Floats]] = []
        self._high_fates = self._fates

    def waits(self, end: End) -> Mask:
        return (self._marks & (LOW if end is self.low else HIGH)) > 0

    def highest(self) -> float:
        """No price at any capacity is higher."""
        if self._highest is None:
            unbounded = Search(self.chain)
            unbounded.narrow(math.inf, math.inf)
            self._highest = unbounded.high.price
        return self._highest

    def _solve_for(self, waits: Mask, near: Floats | None) -> None:
        chain = self.chain
        known = next((fates for rule, fates in self._solved if np.array_equal(rule, waits)), None)
        if known is None:
            known = chain.onward(np.column_stack([chain.cost * waits, chain.exits * waits, ~waits]), waits, near)
            self._solved = [(waits, known), *self._solved[:1]]
        self._fates = known.copy()

    def _trial(self, price: float) -> tuple[float, float]:
        """Find the best rule at a price. Returns the breakpoints next below and above it."""
        chain = self.chain
        if chain.cyclic:
            self._marks &= LOW | HIGH | OPEN
        # With cycles, sweep until no state joins, solve for that rule's fates, and go on if they make any join.
        is_solved = False
        while True:
            below, above, joined = sweep(
                chain.rows, chain.cost, self._active, self._marks, self._fates, price * (1 + TIE), chain.cyclic
            )
            if not chain.cyclic or (is_solved and not joined):
                return below, above
            is_solved = not joined
            if is_solved:
                self._solve_for((self._marks & TRIAL) > 0, self._fates)

    def narrow(self, price: float, capacity: float) -> None:
        chain = self.chain
        below, above = self._trial(price)
        cost, _, service = self._rates.dot(self._fates.take(chain.entries, axis=0)).tolist()
        side = LOW if service > capacity else HIGH
        if side == LOW:
            self.low = End(above, cost, service)
        else:
            self.high = End(below, cost, service)
            self._high_fates = self._fates.copy() if chain.cyclic else self._fates
        self._active = self._active[: make_end(chain.rows, self._active, self._marks, side, chain.cyclic)]

    def _bracket(self, capacity: float, start: Guess) -> None:
        report(f"checking a price near {start.price:.6g}")
        self._solve_for(start.waits, start.fates)
        self.narrow(start.price, capacity)
        for reach in _REACHES:
            if self.high is _NO_HIGH and self.low.price < math.inf:
                self.narrow(self.low.price * (1 + reach), capacity)
            elif self.low is _NO_LOW and self.high.price > 0:
                self.narrow(self.high.price * (1 - reach - 3 * TIE), capacity)

    def run(self, capacity: float, start: Guess | None = None) -> float:
        """The least price at which the service used is within the capacity; `inf` if there is none."""
        if start:
            self._bracket(capacity, start)
        if self.high is _NO_HIGH:
            self.narrow(math.inf, capacity)
            if self.high is _NO_HIGH:
                return math.inf
            self._highest = self.high.price
        everyone = float(self._rates.sum())
        if self.low is _NO_LOW:
            # Until a trial finds a better one, the low end serves every job on arrival.
            self.low = End(0.0, 0.0, everyone)
        trials = 0
        while self.high.price > self.low.price * (1 + 4 * TIE):
            low, high = self.low, self.high
            trials += 1
            report(f"the price is between {low.price:.6g} and {high.price:.6g}")
            saved = low.service - high.service
            price = (high.cost - low.cost) / saved if saved > 0 and everyone > capacity else 0.0
            if trials > _TANGENTS_ALONE and trials % 2:
                price = math.sqrt(low.price) * math.sqrt(high.price)
            self.narrow(min(max(price, low.price), high.price * (1 - 3 * TIE)), capacity)
            if self.low.price <= low.price and self.high.price >= high.price:
                break
        return self.high.price

    def indices(self, price: float) -> Floats:
        """The OaRC index at a price where the high end's rule is best, on a chain with cycles."""
        to_go = np.minimum(self._high_fates @ [1.0, 0.0, price], price)
        index: Floats = self.chain.cost + self.chain.matrix @ to_go
        return index


def indices(chain: Chain, price: float) -> Floats:
    """The OaRC index: a state's cost, plus the cost-to-go from where the job moves next."""
    if not chain.cyclic:
        return _indices(chain.rows, chain.order, chain.cost, price)
    search = Search(chain)
    search.narrow(price, math.inf)
    return search.indices(price)


@compiled
def _indices(rows: Rows, order: Ints, cost: Floats, price: float) -> Floats:
    index = np.empty(len(cost))
    for position in range(len(order)):
        state = np.uint32(order[position])
        onward = cost[state]
        away = stays = 0.0
        for edge in range(np.uint64(rows.starts[state]), np.uint64(rows.starts[state + 1])):
            target = np.uint32(rows.targets[edge])
            chance = rows.chances[edge]
            if target == state:
                stays = chance
            else:
                onward += chance * min(index[target], price)
                away += chance
        if stays:
            # A job that stays is either served, or waits until it moves.
            moving = away + leaving(away + stays)
            onward += stays * (min(onward / moving, price) if moving else price)
        index[state] = onward if onward > TINY else 0.0
    return index
