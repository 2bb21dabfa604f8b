"""The flows and prices of a tree, judged on the numbers as they were meant.

The simplex method only proposes the tree: it rounds flows, and takes each float for itself. Here flows come from
`tree_flows`, and prices are doubled. As in the LP core, a number that was itself rounded has some *play*, and
what is within its play of 0 is 0. A tree that is not optimal by this measure is refused.

Optimal prices are those at which no job in use would rather move. These conditions bound differences of prices, so
one set of prices is the least for all servers at once, and the greatest for each is a shortest path.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.planning.duals import Duals, Moves, as_meant
from fluidopt.analyses.planning.kernels import DROP, Market, option_at, server_at
from fluidopt.analyses.planning.simplex import NONE, Tree, fill_gains, rounded_size
from fluidopt.analyses.planning.transportation import Transportation
from fluidopt.analyses.planning.tree_flows import TOO_CLOSE, tree_flows
from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import ROUNDING, TIE
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.doubled import DOUBLED_EPSILON
from fluidopt.numerics.jit import compiled

# The most that doubled arithmetic may blur, as a share of the least payoff in a tie. The LP core allows the same.
_SMALL_PAIRS, _MOST_HAZE_IF_SMALL, _MOST_HAZE = 1_000, 1e-22, 1e-12
# A regret above this share of its payoffs keeps ten digits in floating point. Whole numbers lose none to rounding.
_CLOSE, _CLOSE_IF_WHOLE = 1e-5, 1e-19
_MOVES_AT_ONCE = 1 << 16


class Vertex(NamedTuple):
    """`pairs` carry `flows`, in order, and `tight` marks the full servers. Prices are for a job."""

    pairs: Ints
    flows: Floats
    tight: Mask
    # The least optimal prices, and if they were asked for the greatest.
    prices: Floats
    highest: Floats | None
    duals: Duals


def judged(problem: Transportation, tree: Tree, leads: Floats, ranges: bool) -> Vertex:
    """`leads` holds at most each client's lead by the tree's own duals. Raises UndecidedError unless it is optimal."""
    return _Judge(problem, tree).vertex(leads, ranges)


class _Judge:
    def __init__(self, problem: Transportation, tree: Tree) -> None:
        self._market, self._tree = problem.market, tree
        self._is_leaf = tree.first_child[tree.root + 1 :] == NONE
        inner = np.append(np.arange(tree.root), tree.root + 1 + np.flatnonzero(~self._is_leaf))
        # The servers and the clients that split their jobs, each after its parent.
        self._inner = inner[np.argsort(tree.depth[inner], kind="stable")]
        self._inner_flows = tree_flows(problem, tree, self._inner)
        # The servers whose arc carries flow: from the root if they have idle capacity, and otherwise from a client.
        fed = self._inner[(self._inner < tree.root) & (self._inner_flows > 0)]
        self._idle, self._sharing = fed[tree.parent[fed] == tree.root], fed[tree.parent[fed] != tree.root]
        self._find_prices()

    def vertex(self, leads: Floats, ranges: bool) -> Vertex:
        highest = self._prices if ranges else None
        # Only an empty arc leaves room for other prices.
        if ranges and not self._inner_flows.all():
            highest = self._highest_prices()
        else:
            self._judge_moves(self._in_doubt(leads), np.zeros((0, 0)))
        tight = ~np.isin(np.arange(self._tree.root), self._idle)
        return Vertex(*self._plan(), tight, self._prices, highest, self._duals)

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
        payoffs = as_meant(tree.payoff[inner])
        # Equal floats are off by the same, so a client's equal payoffs at two servers leave no play between those.
        cancels = (inner < tree.root) & (payoffs.value == tree.payoff[tree.parent[inner]])
        own_play = ROUNDING * np.where(cancels, -payoffs.inexact, payoffs.inexact)
        columns = (inner, tree.parent[inner], payoffs.value, payoffs.remainder, own_play)
        duals = {tree.root: (0.0, 0.0, 0.0, 0.0)}
        for node, parent, payoff, extra, more_play in zip(*(column.tolist() for column in columns), strict=True):
            above, remainder, play, blur = duals[parent]
            terms = (payoff, extra, -above, -remainder)
            dual = math.fsum(terms)
            blur += DOUBLED_EPSILON * (abs(payoff) + abs(above))
            duals[node] = (dual, math.fsum((*terms, -dual)), max(play + more_play, 0.0), blur)
        value, remainder, play, blur = np.array([duals[node] for node in range(tree.root + 1)]).T.copy()
        self._duals = Duals(value, remainder, play + blur)
        self._blur = float(blur.max())
        self._refuse_haze(payoffs.value)
        if (value < -self._duals.doubt).any():
            raise UndecidedError(TOO_CLOSE)
        self._prices: Floats = np.where(value > self._duals.doubt, value, 0.0)[:-1]

    def _refuse_haze(self, payoffs: Floats) -> None:
        most = _MOST_HAZE_IF_SMALL if len(self._market.payoff) <= _SMALL_PAIRS else _MOST_HAZE
        if self._blur > most * np.abs(payoffs).min(initial=math.inf, where=payoffs != 0):
            raise UndecidedError("the payoffs differ too much in size for the fast method; use the method lp")

    def _in_doubt(self, leads: Floats) -> Ints:
        """The clients whose lead is too small to be sure of, whatever the floats mean."""
        tree = self._tree
        shift = np.abs(self._duals.value - tree.dual) + self._duals.doubt
        sizes = np.abs(tree.payoff[tree.root + 1 :]) + 2 * self._duals.value.max()
        return tree.root + 1 + np.flatnonzero(leads <= TIE * sizes + 2 * shift.max())

    def _judge_moves(self, nodes: Ints, least: Floats) -> None:
        """Refuse if a job on the arc of one of these nodes gains by moving.

        Unless `least` is empty, lower its entries to the least regret of a move between each two servers.
        """
        duals = self._duals
        tree = self._tree._replace(dual=duals.value, remainder=duals.remainder, blur=np.zeros(len(duals.value)))
        while len(nodes):
            done, moves = _close_moves(self._market, tree, nodes, duals.doubt, least)
            nodes = nodes[done:]
            self._refuse_haze(np.append(moves.before, moves.after))
            regrets = duals.regrets(moves)
            if not (regrets >= 0).all():
                raise UndecidedError(TOO_CLOSE)
            if least.size:
                np.minimum.at(least, (moves.source, moves.target), regrets)

    def _highest_prices(self) -> Floats:
        """A price can rise until some job would rather leave, and further if the price where it would go rises too."""
        tree, root = self._tree, self._tree.root
        least = np.full((root + 1, root + 1), math.inf)
        least[self._idle, root] = 0.0
        self._judge_moves(np.append(self._sharing, np.arange(root + 1, len(tree.pair))), least)
        rises: Floats = _distances_to_last(least)[:-1]
        return self._prices + rises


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
def _close_moves(market: Market, tree: Tree, nodes: Ints, doubt: Floats, least: Floats) -> tuple[int, Moves]:
    """How many of the nodes it got through, and their moves that floats cannot settle. The rest go into `least`."""
    root = tree.root
    size = min(_MOVES_AT_ONCE, len(nodes) * root) + root + 1
    moves = Moves(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), np.empty(size))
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
            target = server_at(market, client, place, root)
            after = 0.0 if pair == DROP else market.payoff[pair]
            if -gains[place] > margin + _CLOSE * rounded_size(after) + doubt[target]:
                if len(least):
                    least[source, target] = min(least[source, target], -gains[place])
                continue
            before = tree.payoff[node]
            # Where only the difference matters, and is exact, more moves are alike.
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
    return done, Moves(moves.source[:found], moves.target[:found], moves.before[:found], moves.after[:found])
