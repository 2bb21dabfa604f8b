"""The flows and prices of a tree, judged on the numbers as they were meant.

The simplex method only proposes the tree: it rounds flows, and takes each float for itself. Here flows are summed in
fractions and prices in doubled precision. As in the LP core, a number that was itself rounded has some *play*, and
what is within its play of 0 is 0. A tree that is not optimal by this measure is refused.

Optimal prices are those at which no job in use would rather move. These conditions bound differences of prices, so
one set of prices is the least for all servers at once, and the greatest for each is a shortest path.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.planning.kernels import DROP, Market, option_at, server_of
from fluidopt.analyses.planning.simplex import NONE, Tree, fill_gains, rounded_size
from fluidopt.analyses.planning.sums import decimal_loads
from fluidopt.errors import UndecidedError
from fluidopt.formulas.floats import meant
from fluidopt.lp.certificate import ROUNDING, TIE, roundings
from fluidopt.lp.meanings import Meanings
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.doubled import DOUBLED_EPSILON, SURE_DIGITS, Numbers, in_range, two_sum
from fluidopt.numerics.jit import compiled
from fluidopt.systems.planning import StaticPlanning

# Past this ratio of a sum to its least term, the sum may lose that term's last digits.
MOST_SPREAD = 1e12
# A flow within this factor of its play, either way, is too close to call.
_MARGIN = 4.0
# A flow that is taken for 0 is at most this share of the least rate or capacity, so that it hides none.
_MOST_HIDDEN = 1e-3
# The most that doubled arithmetic may blur, as a share of the least payoff in a tie. The LP core allows the same.
_SMALL_PAIRS, _MOST_HAZE_IF_SMALL, _MOST_HAZE = 1_000, 1e-22, 1e-12
# A regret above this share of its payoffs keeps ten digits in floating point. Whole numbers lose none to rounding.
_CLOSE, _CLOSE_IF_WHOLE = 1e-5, 1e-19
_MOVES_AT_ONCE = 1 << 16
_TOO_CLOSE = "a tie is too close for the fast method to call; use the method lp"


class _Moves(NamedTuple):
    """Ways to move a job from one server to another, with what it earns at each. The root stands for dropping."""

    source: Ints
    target: Ints
    before: Floats
    after: Floats


class Vertex:
    """`pairs` carry `flows`, in order. `prices` are the least optimal ones, and `tight` marks the full servers."""

    def __init__(self, system: StaticPlanning, market: Market, tree: Tree, leads: Floats) -> None:
        self._system, self._market, self._tree = system, market, tree
        self._is_leaf = tree.first_child[tree.root + 1 :] == NONE
        inner = np.append(np.arange(tree.root), tree.root + 1 + np.flatnonzero(~self._is_leaf))
        # The servers and the clients that split their jobs, each after its parent.
        self._inner = inner[np.argsort(tree.depth[inner], kind="stable")]
        self._inner_flows = self._flows_by_arc()
        self.pairs, self.flows = self._plan()
        idle = self._inner[(tree.parent[self._inner] == tree.root) & (self._inner_flows > 0)]
        self.tight = ~np.isin(np.arange(tree.root), idle)
        self._find_prices()
        self._judge_moves(self._in_doubt(leads), np.zeros((0, 0)))

    def _flows_by_arc(self) -> Floats:
        """The flow between each inner node and its parent: its capacity or rate, less the flows to its children."""
        tree, market, inner = self._tree, self._market, self._inner
        root, rates = tree.root, market.rates[tree.clients]
        served = self._is_leaf & (tree.pair[root + 1 :] != DROP)
        loads, inexact = decimal_loads(self._system, tree.clients[served], tree.pair[root + 1 :][served])
        capacity = np.minimum(self._system.servers.values, 2 * rates.sum())
        given = np.where(inner < root, capacity[np.minimum(inner, root - 1)], rates[np.maximum(inner - root - 1, 0)])
        rounded = Meanings().doubled(given).inexact
        # A capacity may be a long sum, and rates may be shares of one.
        of_capacity = ROUNDING * float(roundings(len(market.rates)))
        of_rate = math.sqrt(ROUNDING * of_capacity)
        left, play = {root: Fraction(0)}, {root: 0.0}
        for node, amount, size in zip(inner.tolist(), given.tolist(), rounded.tolist(), strict=True):
            left[node] = Fraction(amount) if size else meant(amount)
            play[node] = size * (of_capacity if node < root else of_rate)
            if node < root:
                left[node] -= loads[node]
                play[node] += of_rate * inexact[node]

        least = min(rates.min(), capacity.min(initial=math.inf, where=capacity > 0))
        blur = 0.0 if rates.sum() <= MOST_SPREAD * least else rates.sum() * 10.0 ** (2 - SURE_DIGITS)
        flows = []
        for node, parent in zip(inner[::-1].tolist(), tree.parent[inner[::-1]].tolist(), strict=True):
            flow = float(left[node])
            if flow > _MARGIN * play[node] + blur:
                left[parent] -= left[node]
                flows.append(flow)
            # Only an empty arc into a server shows that the prices below it could not be lower.
            elif node < root and not blur and abs(flow) <= min(play[node] / _MARGIN, _MOST_HIDDEN * least):
                flows.append(0.0)
            else:
                raise UndecidedError(_TOO_CLOSE)
            play[parent] += play[node]
        return np.array(flows[::-1])

    def _plan(self) -> tuple[Ints, Floats]:
        tree = self._tree
        held = tree.pair[tree.root + 1 :]
        whole = self._is_leaf & (held != DROP)
        used = np.flatnonzero((self._inner_flows > 0) & (tree.pair[self._inner] != DROP))
        used = used[np.argsort(tree.pair[self._inner[used]])]
        pairs, shared = held[whole], tree.pair[self._inner[used]]
        places = np.searchsorted(pairs, shared)
        flows = np.insert(self._market.rates[tree.clients[whole]], places, self._inner_flows[used])
        return np.insert(pairs, places, shared), flows

    def _find_prices(self) -> None:
        """The dual of each inner node is the payoff on its arc, less the dual of its parent."""
        tree, inner = self._tree, self._inner
        payoffs = _as_meant(tree.payoff[inner])
        duals = {tree.root: (0.0, 0.0, 0.0, 0.0)}
        for node, parent, payoff, extra, inexact in zip(
            *(part.tolist() for part in (inner, tree.parent[inner], *payoffs)), strict=True
        ):
            above, remainder, play, blur = duals[parent]
            terms = (payoff, extra, -above, -remainder)
            dual = math.fsum(terms)
            blur += DOUBLED_EPSILON * (abs(payoff) + abs(above))
            duals[node] = (dual, math.fsum((*terms, -dual)), play + ROUNDING * inexact, blur)
        self._dual, self._remainder, play, blur = np.array([duals[node] for node in range(tree.root + 1)]).T.copy()
        self._doubt, self._blur = play + blur, float(blur.max())
        self._refuse_haze(payoffs.value)
        if (self._dual < -self._doubt).any():
            raise UndecidedError(_TOO_CLOSE)
        self.prices: Floats = np.where(self._dual > self._doubt, self._dual, 0.0)[:-1]

    def _refuse_haze(self, payoffs: Floats) -> None:
        most = _MOST_HAZE_IF_SMALL if len(self._market.payoff) <= _SMALL_PAIRS else _MOST_HAZE
        if self._blur > most * np.abs(payoffs).min(initial=math.inf, where=payoffs != 0):
            raise UndecidedError("the payoffs differ too much in size for the fast method; use the method lp")

    def _in_doubt(self, leads: Floats) -> Ints:
        """The clients whose lead is too small to be sure of, whatever the floats mean."""
        tree = self._tree
        shift = np.abs(self._dual - tree.dual[: tree.root + 1]) + self._doubt
        sizes = np.abs(tree.payoff[tree.root + 1 :]) + 2 * self._dual.max()
        return tree.root + 1 + np.flatnonzero(leads <= TIE * sizes + 2 * shift.max())

    def _judge_moves(self, nodes: Ints, least: Floats) -> None:
        """Refuse if a job on the arc of one of these nodes gains by moving.

        Unless `least` is empty, lower its entries to the least regret of a move between each two servers.
        """
        tree = self._tree._replace(dual=self._dual, remainder=self._remainder, blur=np.zeros(len(self._dual)))
        while len(nodes):
            done, moves = _close_moves(self._market, tree, nodes, self._doubt, least)
            nodes = nodes[done:]
            before, after = _as_meant(moves.before), _as_meant(moves.after)
            self._refuse_haze(np.append(before.value, after.value))
            forgone, lost = two_sum(before.value, -after.value)
            saved, also_lost = two_sum(self._dual[moves.source], -self._dual[moves.target])
            remainder = (lost + before.remainder - after.remainder) - also_lost
            remainder -= self._remainder[moves.source] - self._remainder[moves.target]
            regret = (forgone - saved) + remainder
            doubt = self._doubt[moves.source] + self._doubt[moves.target]
            doubt += ROUNDING * (before.inexact + after.inexact)
            doubt += DOUBLED_EPSILON * (np.abs(before.value) + np.abs(after.value))
            if not (regret >= -doubt).all():
                raise UndecidedError(_TOO_CLOSE)
            if least.size:
                np.minimum.at(least, (moves.source, moves.target), np.where(regret > doubt, regret, 0.0))

    def highest_prices(self) -> Floats:
        """A price can rise until some job would rather leave, and further if the price where it would go rises too."""
        tree, root = self._tree, self._tree.root
        if self._inner_flows.all():
            return self.prices
        least = np.full((root + 1, root + 1), math.inf)
        least[np.flatnonzero(~self.tight), root] = 0.0
        sharing = self._inner[(self._inner < root) & (self._inner_flows > 0)]
        self._judge_moves(np.append(sharing[tree.parent[sharing] != root], np.arange(root + 1, len(tree.pair))), least)
        rises: Floats = _distances_to_last(least)[:-1]
        return self.prices + rises


def _as_meant(payoffs: Floats) -> Numbers:
    if not in_range(payoffs).all():
        raise UndecidedError("the payoffs are too large or too small for the fast method; use the method lp")
    return Meanings().doubled(payoffs)


def _distances_to_last(lengths: Floats) -> Floats:
    """Dijkstra's method, on a full table of lengths."""
    distance = lengths[:, -1].copy()
    distance[-1] = 0.0
    is_open = np.ones(len(distance), dtype=bool)
    for _ in range(len(distance)):
        nearest = np.where(is_open, distance, math.inf).argmin()
        is_open[nearest] = False
        np.minimum(distance, lengths[:, nearest] + distance[nearest], out=distance)
    return distance


@compiled
def _close_moves(market: Market, tree: Tree, nodes: Ints, doubt: Floats, least: Floats) -> tuple[int, _Moves]:
    """How many of the nodes it got through, and their moves that floats cannot settle. The rest go into `least`."""
    root = tree.root
    size = min(_MOVES_AT_ONCE, len(nodes) * root) + root + 1
    moves = _Moves(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), np.empty(size))
    # Round numbers repeat the same move many times, so each is compared with the last between its two servers.
    last = np.full((root + 1, root + 1), NONE, np.int32)
    gains = np.empty(root + 1)
    found = 0
    done = 0
    while done < len(nodes) and found + root < size:
        node = nodes[done]
        done += 1
        source = node if node < root else tree.parent[node]
        owner = tree.parent[node] if node < root else node
        client = tree.clients[owner - root - 1]
        # All the arcs of a client in the tree have the same net, so one set of gains serves for each.
        margin = _CLOSE * (rounded_size(tree.payoff[node]) + rounded_size(tree.payoff[owner]))
        margin += doubt[source] + doubt[tree.parent[owner]]
        margin += _CLOSE_IF_WHOLE * (abs(tree.payoff[owner]) + tree.dual[tree.parent[owner]])
        for place in range(fill_gains(market, tree, owner, gains)):
            pair = option_at(market, client, place)
            target = root if pair == DROP else server_of(market, client, pair)
            after = 0.0 if pair == DROP else market.payoff[pair]
            if -gains[place] > margin + _CLOSE * rounded_size(after) + doubt[target]:
                if len(least):
                    least[source, target] = min(least[source, target], -gains[place])
                continue
            before = tree.payoff[node]
            if before == after or rounded_size(before) + rounded_size(after) == 0:
                before -= after
                after = 0.0
            known = last[source, target]
            if target != source and (known == NONE or moves.before[known] != before or moves.after[known] != after):
                moves.source[found] = source
                moves.target[found] = target
                moves.before[found] = before
                moves.after[found] = after
                last[source, target] = found
                found += 1
    return done, _Moves(moves.source[:found], moves.target[:found], moves.before[:found], moves.after[:found])
