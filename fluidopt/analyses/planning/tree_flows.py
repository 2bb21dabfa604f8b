"""The flows on a tree's arcs, from the rates and capacities as they were meant.

The flow between a node and its parent is its capacity or rate, less the flows between it and its children. Floating
point settles that where no flow is near 0. Otherwise it is done in fractions, and a flow within its play of 0 is 0.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import TypeVar

import numpy as np

from fluidopt.analyses.planning import kernels
from fluidopt.analyses.planning.kernels import DROP
from fluidopt.analyses.planning.simplex import NONE, Tree
from fluidopt.analyses.planning.sums import decimal_loads
from fluidopt.analyses.planning.transportation import Transportation
from fluidopt.errors import UndecidedError
from fluidopt.formulas.floats import meant
from fluidopt.lp.certificate import ROUNDING, roundings
from fluidopt.lp.meanings import Meanings
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.doubled import SURE_DIGITS

Amount = TypeVar("Amount", float, Fraction)

# Past this ratio of a sum to its least term, the sum may lose that term's last digits.
MOST_SPREAD = 1e12
TOO_CLOSE = "a tie is too close for the fast method to call; use the method lp"
# A flow above this share of the sums that it is left over from is clear of any play.
_CLEAR = 1e-8
# A flow within this factor of its play, either way, is too close to call.
_MARGIN = 4.0
# A flow that is taken for 0 is at most this share of the least rate or capacity, so that it hides none.
_MOST_HIDDEN = 1e-3


def tree_flows(problem: Transportation, tree: Tree, inner: Ints) -> Floats:
    """`inner` holds the servers and the clients with children, each after its parent. Refuses a negative flow."""
    sums = _Sums(problem, tree, inner)
    flows = sums.in_floats() or sums.in_fractions()
    return np.array([flows[node] for node in inner.tolist()])


class _Sums:
    def __init__(self, problem: Transportation, tree: Tree, inner: Ints) -> None:
        self._problem, self._root = problem, tree.root
        first = tree.root + 1
        served = np.flatnonzero((tree.first_child[first:] == NONE) & (tree.pair[first:] != DROP))
        self._leaves, self._pairs = tree.clients[served], tree.pair[first + served]
        splitting = inner[inner > tree.root]
        self._nodes = [*range(tree.root), *splitting.tolist()]
        self._rates = problem.market.rates[tree.clients[splitting - first]]
        self._upward = list(zip(inner[::-1].tolist(), tree.parent[inner[::-1]].tolist(), strict=True))

    def in_floats(self) -> dict[int, float] | None:
        market, capacity = self._problem.market, self._problem.capacity
        loads = kernels.loads(market, self._leaves, self._pairs, market.rates[self._leaves], len(capacity))
        left = self._by_node(np.append(capacity - loads, self._rates).tolist(), 0.0)
        size = self._by_node(np.append(capacity, self._rates).tolist(), 0.0)
        for node, parent in self._upward:
            if left[node] <= _CLEAR * size[node]:
                return None
            left[parent] -= left[node]
            size[parent] += size[node]
        return left

    def in_fractions(self) -> dict[int, float]:
        left, play = self._own_amounts()
        rates = self._problem.market.rates
        given = np.append(rates, self._problem.capacity)
        least, total = given.min(initial=math.inf, where=given > 0), rates.sum()
        blur = 0.0 if total <= MOST_SPREAD * least else total * 10.0 ** (2 - SURE_DIGITS)
        flows = {}
        for node, parent in self._upward:
            flow = float(left[node])
            if flow > _MARGIN * play[node] + blur:
                left[parent] -= left[node]
                flows[node] = flow
            # Only an empty arc into a server shows that the prices below it could not be lower.
            elif node < self._root and not blur and abs(flow) <= min(play[node] / _MARGIN, _MOST_HIDDEN * least):
                flows[node] = 0.0
            else:
                raise UndecidedError(TOO_CLOSE)
            play[parent] += play[node]
        return flows

    def _own_amounts(self) -> tuple[dict[int, Fraction], dict[int, float]]:
        """By node, its rate or the capacity that the leaves leave it; and the play in that."""
        problem, system = self._problem, self._problem.system
        # A capacity may be a long sum, and rates may be shares of one.
        of_capacity = ROUNDING * float(roundings(len(system.clients)))
        of_rate = math.sqrt(ROUNDING * of_capacity)
        limits, limit_is_rounded = _fractions(np.minimum(system.servers.values, 2 * problem.capacity * problem.usage))
        usages, usage_is_rounded = _fractions(problem.usage)
        rates, rate_is_rounded = _fractions(self._rates)
        loads, rounded_loads = decimal_loads(system, self._leaves, self._pairs, np.ones(len(self._pairs)))
        room = [limit / usage - load for limit, usage, load in zip(limits, usages, loads, strict=True)]
        room_play = problem.capacity * (of_capacity * limit_is_rounded + ROUNDING * usage_is_rounded)
        play = np.append(room_play + of_rate * rounded_loads, of_rate * self._rates * rate_is_rounded)
        return self._by_node(room + rates, Fraction(0)), self._by_node(play.tolist(), 0.0)

    def _by_node(self, amounts: Iterable[Amount], at_root: Amount) -> dict[int, Amount]:
        return dict(zip(self._nodes, amounts, strict=True)) | {self._root: at_root}


def _fractions(values: Floats) -> tuple[list[Fraction], Mask]:
    """What the floats mean, and which were themselves rounded. Those are taken as they are."""
    is_rounded = Meanings().doubled(values).inexact > 0
    pairs = zip(values.tolist(), is_rounded.tolist(), strict=True)
    return [Fraction(value) if rounded else meant(value) for value, rounded in pairs], is_rounded
