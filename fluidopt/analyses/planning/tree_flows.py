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
from fluidopt.analyses.planning.amounts import capacities_of, loads_of, rates_of
from fluidopt.analyses.planning.kernels import DROP
from fluidopt.analyses.planning.simplex import NONE, Tree
from fluidopt.analyses.planning.transportation import Transportation
from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import Floats, Ints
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
        self._splitting = tree.clients[splitting - first]
        self._rates = problem.market.rates[self._splitting]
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
        capacities, rates = capacities_of(self._problem), rates_of(self._problem, self._splitting)
        loads = loads_of(self._problem, self._leaves, self._pairs)
        room = [capacity - load for capacity, load in zip(capacities.exact, loads.exact, strict=True)]
        play = np.append(capacities.play + loads.play, rates.play)
        return self._by_node(room + rates.exact, Fraction(0)), self._by_node(play.tolist(), 0.0)

    def _by_node(self, amounts: Iterable[Amount], at_root: Amount) -> dict[int, Amount]:
        return dict(zip(self._nodes, amounts, strict=True)) | {self._root: at_root}
