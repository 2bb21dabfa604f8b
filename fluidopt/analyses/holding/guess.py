"""A guess at the price of a large chain with cycles, from rough solves. Nothing rests on it but speed.

A rule's fates give each state the price at which it would change sides. Its queue gives how much service that would
add or save, to first order. So Newton's method can move the price and the rule together, inside a bracket.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.holding.chain import Chain
from fluidopt.analyses.holding.rows import TINY
from fluidopt.analyses.holding.sweep import HIGH, LEAVES, SERVED, TRIAL, sweep
from fluidopt.numerics.arrays import Floats, Mask
from fluidopt.text.progress import report

# On a smaller chain an exact search costs next to nothing.
_LEAST_STATES = 1500
_MOST_STEPS = 80
# Sweeps of Bellman's equation between solves. They cost far less, and let neighbours settle which of them is served.
_SWEEPS = 3
# Rough solves do not tell apart prices, or amounts of service, that are this close.
_CLOSE = 1e-7
# The least share of its foreseen effect that a step is taken to have.
_LEAST_SHARE = 0.01


class Guess(NamedTuple):
    """A price and the states that wait at it, with their rough fates and queue if those are known."""

    price: float
    waits: Mask
    fates: Floats | None = None
    queue: Floats | None = None


class _Rule(NamedTuple):
    """The best rule at a price, by its totals per period."""

    price: float
    cost: float
    service: float


class _Bracket:
    def __init__(self, capacity: float, arrivals: float) -> None:
        self._capacity = capacity
        self._low, self._high = _Rule(0.0, 0.0, arrivals), _Rule(math.inf, math.inf, 0.0)
        # The last step: the service before it, the change that it foresaw, and whether it went to a crossing.
        self._service = self._foreseen = 0.0
        self._is_crossing = False

    def next_price(self, rule: _Rule, ratios: Floats, effects: Floats, served: float) -> float:
        """The rule's own price if no other is better. `served` is the sum of `effects` over its served states."""
        excess = rule.service - self._capacity
        is_known = min(abs(rule.service - end.service) for end in (self._low, self._high)) <= _CLOSE * self._capacity
        if excess > 0:
            self._low = rule
        else:
            self._high = rule
        low, high = self._low, self._high
        if (is_known and self._is_crossing) or high.price <= low.price * (1 + _CLOSE):
            return rule.price
        # Jobs come back, and serving one state relieves its neighbours, so a step may do far less than was foreseen.
        share = abs(rule.service - self._service) / self._foreseen if self._foreseen else 1.0
        price = _newton(ratios, effects, served - excess / min(max(share, _LEAST_SHARE), 1.0), rule.price)
        is_closed = low.price > 0 and high.price < math.inf
        is_slow = is_closed and abs(excess) > abs(self._service - self._capacity)
        self._is_crossing = price != rule.price and (is_slow or not low.price < price < high.price)
        if self._is_crossing:
            crossing = (high.cost - low.cost) / (low.service - high.service)
            price = min(max(crossing, low.price), high.price)
        self._service = rule.service
        self._foreseen = float(effects @ ((ratios > price) != (ratios > rule.price)))
        return price


def guess(chain: Chain, capacity: float) -> Guess | None:
    """None where the exact search is as quick alone."""
    cycles = chain.cycles
    if cycles is None or chain.size <= _LEAST_STATES or chain.arrivals.sum() <= capacity:
        return None
    bracket = _Bracket(capacity, float(chain.arrivals.sum()))
    gains = np.column_stack([chain.cost, chain.exits])
    price, waits = math.inf, ~chain.trapped
    fates, queue = np.zeros((chain.size, 3)), None
    for _ in range(_MOST_STEPS):
        sums = cycles.onward(gains * waits[:, None], waits, fates[:, :SERVED], rough=True)
        fates = np.column_stack([sums, np.maximum(1 - sums[:, LEAVES], 0.0)])
        queue = cycles.queue(chain.arrivals, waits, queue, rough=True)
        rule = _Rule(price, float(chain.cost @ (queue * waits)), float(queue @ ~waits))
        # By state: the price at which it changes sides, and the service that this adds or saves.
        pays, leaves = (gains + chain.matrix @ sums).T
        ratios = np.divide(pays, leaves, out=np.full(chain.size, np.inf), where=leaves > TINY * np.maximum(pays, 1))
        effects = queue * leaves
        is_wrong = np.where(waits, ratios > price * (1 + _CLOSE), ratios < price * (1 - _CLOSE))
        # The price moves only once the rule is good enough to say which way.
        if effects @ is_wrong <= abs(rule.service - capacity) / 2:
            price = bracket.next_price(rule, ratios, effects, float(effects @ ~waits))
        if price == rule.price and not is_wrong.any():
            break
        report(f"the price is near {price:.6g}")
        marks = np.full(chain.size, HIGH, np.uint8)
        for _ in range(_SWEEPS):
            sweep(chain.rows, chain.cost, chain.order, marks, fates, price, False)
        waits = ((marks & TRIAL) > 0) & ~chain.trapped
    return Guess(price, waits, fates, queue)


def _newton(ratios: Floats, effects: Floats, wanted: float, price: float) -> float:
    """The price at which the served states' effects just pass `wanted`; `price` if that changes no state."""
    # Few states are served, as a rule, and then only those at the top need sorting.
    few = len(ratios) // 16
    order = np.argpartition(-ratios, few)[: few + 1]
    order = order[np.argsort(-ratios[order])] if effects[order].sum() > wanted else np.argsort(-ratios)
    marginal = min(int(np.searchsorted(effects[order].cumsum(), wanted, side="right")), len(order) - 1)
    above = ratios[order[marginal]]
    below = ratios.max(where=ratios < above * (1 - _CLOSE), initial=0.0)
    # Half way between two breakpoints, noise moves neither state.
    return price if below <= price < above else float((below + above) / 2)
