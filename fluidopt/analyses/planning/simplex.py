"""The network simplex method, for transportation problems.

Jobs flow from clients to servers. One more node, the *root*, takes dropped jobs and fills idle capacity. A basis is a
spanning tree, and a pivot sends flow round the cycle that one more arc closes (Ahuja, Magnanti and Orlin, "Network
Flows", chapter 11). Nearly all clients are leaves, and no pivot visits those, so its cost follows the servers' number.

Flows are whole numbers, chosen so that none in a tree is 0. So every pivot gains, however many payoffs are tied.
Duals have twice a float's digits, so a penalty of 1e12 hides no difference between the other payoffs.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.planning.kernels import DROP, Market, largest, option_at, place_of, server_at, within
from fluidopt.lp.certificate import ROUNDING
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.doubled import DOUBLED_EPSILON, two_sum
from fluidopt.numerics.jit import compiled, in_place

NONE = -1
# A gain of this share of the payoffs on its path is within their play. They count as at most so many like its own.
_NOISE = ROUNDING / 4
_MOST_NOISY_TERMS = 32
# A prime, whose multiples scatter over a client's options.
_STRIDE = 7919
# Gains that this many halvings of a window do not part are as good as tied.
_MOST_HALVINGS = 10
# Below this, the difference of two whole numbers is exact.
_LARGEST_WHOLE = 2.0**52


class Tree(NamedTuple):
    """The nodes are the servers, the root, and then `clients`. The other arrays are by node."""

    root: int
    clients: Ints
    # The arc to the parent: whether it points that way, its pair (DROP at the root), its payoff and its flow.
    parent: Ints
    points_up: Mask
    pair: Ints
    payoff: Floats
    flow: Ints
    # Lists of children. A client that is a leaf is in none, and its depth is not kept up.
    first_child: Ints
    next_sibling: Ints
    previous_sibling: Ints
    depth: Ints
    # The duals at the ends of an arc in the tree add up to its payoff. Those of the servers, their prices, and that of
    # the root are kept: each is `dual + remainder`, give or take `blur`.
    dual: Floats
    remainder: Floats
    blur: Floats


_two_sum = in_place(two_sum)


@in_place
def _across(payoff: float, dual: float, remainder: float, blur: float) -> tuple[float, float, float]:
    """From the dual at one end of an arc in the tree to that at the other."""
    rough, lost = _two_sum(payoff, -dual)
    other, other_remainder = _two_sum(rough, lost - remainder)
    return other, other_remainder, blur + DOUBLED_EPSILON * (abs(payoff) + abs(dual))


@in_place
def _dual_of(tree: Tree, node: int) -> tuple[float, float, float]:
    """For a node whose parent is a server or the root."""
    parent = tree.parent[node]
    return _across(tree.payoff[node], tree.dual[parent], tree.remainder[parent], tree.blur[parent])


@in_place
def _update_price(tree: Tree, server: int) -> None:
    parent = tree.parent[server]
    dual, remainder, blur = (0.0, 0.0, 0.0) if parent == tree.root else _dual_of(tree, parent)
    tree.dual[server], tree.remainder[server], tree.blur[server] = _across(tree.payoff[server], dual, remainder, blur)


@in_place
def _update_below(tree: Tree, top: int) -> int:
    """Bring a subtree's prices and depths up to date. Returns its server of most negative price, if any."""
    cheapest = tree.root
    node = top
    while True:
        tree.depth[node] = 0 if node == tree.root else tree.depth[tree.parent[node]] + 1
        if node < tree.root:
            _update_price(tree, node)
            if tree.dual[node] + tree.blur[node] < tree.dual[cheapest]:
                cheapest = node
        if tree.first_child[node] != NONE:
            node = tree.first_child[node]
            continue
        while node != top and tree.next_sibling[node] == NONE:
            node = tree.parent[node]
        if node == top:
            return NONE if cheapest == tree.root else cheapest
        node = tree.next_sibling[node]


@in_place
def _link(tree: Tree, node: int) -> None:
    following = tree.first_child[tree.parent[node]]
    tree.first_child[tree.parent[node]] = node
    tree.previous_sibling[node] = NONE
    tree.next_sibling[node] = following
    if following != NONE:
        tree.previous_sibling[following] = node


@in_place
def _unlink(tree: Tree, node: int) -> None:
    preceding = tree.previous_sibling[node]
    following = tree.next_sibling[node]
    if preceding == NONE:
        tree.first_child[tree.parent[node]] = following
    else:
        tree.next_sibling[preceding] = following
    if following != NONE:
        tree.previous_sibling[following] = preceding


@in_place
def _is_leaf_client(tree: Tree, node: int) -> bool:
    return bool(node > tree.root and tree.first_child[node] == NONE)


@in_place
def _bottleneck(tree: Tree, tail: int, head: int) -> tuple[int, int, bool]:
    """Flow on a new arc returns by going up from its head and down to its tail.

    Returns the node where it turns, the node whose arc it empties first, and whether that is on the head's side.
    """
    leaving = NONE
    above_head = False
    while tail != head:
        is_rising = tree.depth[head] >= tree.depth[tail]
        node = head if is_rising else tail
        if tree.points_up[node] != is_rising and (leaving == NONE or tree.flow[node] < tree.flow[leaving]):
            leaving = node
            above_head = is_rising
        if is_rising:
            head = tree.parent[head]
        else:
            tail = tree.parent[tail]
    return head, leaving, above_head


@in_place
def _send_up(tree: Tree, node: int, end: int, amount: int) -> None:
    while node != end:
        tree.flow[node] += amount if tree.points_up[node] else -amount
        node = tree.parent[node]


@in_place
def _turn_over(tree: Tree, node: int, top: int) -> None:
    """Reverse the path from `node` up to `top`, whose own arc is lost. It leaves `node` in no list of children."""
    below = NONE
    # Turn the parents round on the way up, and then hand each arc over on the way back down.
    while below != top:
        above = tree.parent[node]
        _unlink(tree, node)
        tree.parent[node] = below
        below = node
        node = above
    node = top
    while tree.parent[node] != NONE:
        parent = tree.parent[node]
        tree.points_up[node] = not tree.points_up[parent]
        tree.pair[node] = tree.pair[parent]
        tree.payoff[node] = tree.payoff[parent]
        tree.flow[node] = tree.flow[parent]
        _link(tree, node)
        node = parent


@in_place
def _pivot(tree: Tree, tail: int, head: int, pair: int, payoff: float) -> int:
    """Bring the arc from `tail` to `head` into the tree. Returns a server whose price that makes negative, if any."""
    if _is_leaf_client(tree, tail):
        _link(tree, tail)
        tree.depth[tail] = tree.depth[tree.parent[tail]] + 1
    turn, leaving, above_head = _bottleneck(tree, tail, head)
    amount = tree.flow[leaving]
    _send_up(tree, head, turn, amount)
    _send_up(tree, tail, turn, -amount)

    # The subtree under the arc that leaves is hung from the new arc instead.
    bereft = tree.parent[leaving]
    moved = head if above_head else tail
    _turn_over(tree, moved, leaving)
    tree.parent[moved] = tail if above_head else head
    tree.points_up[moved] = not above_head
    tree.pair[moved] = pair
    tree.payoff[moved] = payoff
    tree.flow[moved] = amount
    _link(tree, moved)
    cheapest = _update_below(tree, moved)
    for node in (leaving, bereft):
        if _is_leaf_client(tree, node):
            _unlink(tree, node)
    return cheapest


@in_place
def rounded_size(payoff: float) -> float:
    """The size of a payoff, or 0 for a whole number, whose float is exact."""
    return 0.0 if payoff == np.floor(payoff) and abs(payoff) < _LARGEST_WHOLE else abs(payoff)


@in_place
def _to_beat(tree: Tree, node: int) -> tuple[float, float]:
    """The net that a client must be offered to move, as a float and a remainder."""
    own, remainder, blur = _dual_of(tree, node)
    # Chasing the last bits of rounded payoffs would turn a model full of ties into a hard one.
    size = rounded_size(tree.payoff[node])
    along_path = blur / DOUBLED_EPSILON
    return own, remainder + blur + _NOISE * min(along_path, _MOST_NOISY_TERMS * size)


@in_place
def _gain(tree: Tree, payoff: float, server: int | np.uint64, own: float, own_remainder: float) -> float:
    net, lost = _two_sum(payoff, -tree.dual[server])
    return float((net - own) + (lost - tree.remainder[server] - own_remainder - tree.blur[server]))


@in_place
def fill_gains(market: Market, tree: Tree, node: int, out: Floats) -> int:
    """Fill `out` with what each option of a client surely gains over the one that it holds. Returns how many."""
    own, remainder = _to_beat(tree, node)
    client = tree.clients[node - tree.root - 1]
    # Unsigned indices spare numba its test for negative ones, so that these loops vectorise.
    first = np.uint64(market.starts[client])
    count = np.uint64(market.starts[client + 1] - market.starts[client])
    if market.full:
        for k in range(count):
            out[k] = _gain(tree, market.payoff[first + np.uint64(k)], k, own, remainder)
    else:
        for k in range(count):
            pair = first + np.uint64(k)
            out[k] = _gain(tree, market.payoff[pair], np.uint64(market.columns[pair]), own, remainder)
    out[count] = -(own + remainder)
    return int(count) + market.may_drop


@compiled
def leads(market: Market, tree: Tree, nodes: Ints) -> Floats:
    """How far the option that each client holds is ahead of all others. The tree is optimal if none is negative."""
    gains = np.empty(tree.root + 1)
    lead = np.empty(len(nodes))
    for index in range(len(nodes)):
        node = nodes[index]
        count = fill_gains(market, tree, node, gains)
        first = market.starts[tree.clients[node - tree.root - 1]]
        gains[count - 1 if tree.pair[node] == DROP else tree.pair[node] - first] = -math.inf
        lead[index] = -largest(gains, count)
    return lead


class Shortlist(NamedTuple):
    """The arcs that may enter: those of `nodes[k]` run from `starts[k]` to `starts[k + 1]`."""

    nodes: Ints
    starts: Ints
    head: Ints
    pair: Ints
    payoff: Floats


@in_place
def _floor_for(gains: Floats, count: int, top: float, floor: float, most: int) -> float:
    """The floor, raised toward the top until at most so many gains reach it, or they seem to be tied."""
    for _ in range(_MOST_HALVINGS):
        reaching = 0
        for place in range(np.uint64(count)):
            reaching += int(gains[place] >= floor)
        if reaching <= most:
            break
        floor += (top - floor) / 2
    return floor


@compiled
def shortlist(market: Market, tree: Tree, nodes: Ints, window: float, most: int) -> Shortlist:
    """For each of these clients, up to `most` of its options that are at worst `window` behind the one it holds."""
    gains = np.empty(tree.root + 1)
    places = np.empty(tree.root + 2, np.int64)
    starts = np.zeros(len(nodes) + 1, np.int64)
    size = len(nodes) * most
    arcs = Shortlist(nodes, starts, np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
    for index in range(len(nodes)):
        client = tree.clients[nodes[index] - tree.root - 1]
        count = fill_gains(market, tree, nodes[index], gains)
        top = largest(gains, count)
        found = within(gains, count, _floor_for(gains, count, top, min(top, -window), most), places)
        if found > most:
            # Each client keeps a best option and a different stretch of the rest, so that a cut favours no server.
            skipped = index * _STRIDE % found
            wrapped = max(skipped + most - found, 0)
            for rank in range(wrapped, most):
                places[rank] = places[skipped + rank - wrapped]
            places[most - 1] = place_of(gains, count, top)
            found = most
        for rank in range(found):
            arc = starts[index] + rank
            pair = option_at(market, client, places[rank])
            arcs.pair[arc] = pair
            arcs.head[arc] = server_at(market, client, places[rank], tree.root)
            arcs.payoff[arc] = 0.0 if pair == DROP else market.payoff[pair]
        starts[index + 1] = starts[index] + found
    size = starts[-1]
    return Shortlist(nodes, starts, arcs.head[:size], arcs.pair[:size], arcs.payoff[:size])


@in_place
def _best_arc(tree: Tree, arcs: Shortlist, entry: int) -> tuple[float, int]:
    """The most that one client of the shortlist gains by moving, and the arc that gives it."""
    node = arcs.nodes[entry]
    own, remainder = _to_beat(tree, node)
    held = tree.pair[node]
    most = -math.inf
    best = np.uint64(0)
    for arc in range(np.uint64(arcs.starts[entry]), np.uint64(arcs.starts[entry + 1])):
        gain = _gain(tree, arcs.payoff[arc], np.uint64(arcs.head[arc]), own, remainder)
        gain = -math.inf if arcs.pair[arc] == held else gain
        best = np.uint64(arc) if gain > most else best
        most = max(most, gain)
    return most, int(np.int64(best))


@in_place
def sweep(tree: Tree, arcs: Shortlist, entries: Ints, block: int, gains: Floats) -> int:
    """Go once through these entries of the shortlist, and move the best client of each block.

    Fills `gains` with what each would have gained. Returns the number of pivots.
    """
    negative = _update_below(tree, tree.root)
    pivots = 0
    start = 0
    while negative != NONE or start < len(entries):
        # A server with a negative price is better left partly idle, and that comes first.
        tail = tree.root
        head = negative
        pair = DROP
        payoff = 0.0
        if negative == NONE:
            most = 0.0
            arc = NONE
            for index in range(start, min(start + block, len(entries))):
                gains[index], best = _best_arc(tree, arcs, entries[index])
                if gains[index] > most:
                    most = gains[index]
                    tail = arcs.nodes[entries[index]]
                    arc = best
            start += block
            if arc == NONE:
                continue
            head = arcs.head[arc]
            pair = arcs.pair[arc]
            payoff = arcs.payoff[arc]
        negative = _pivot(tree, tail, head, pair, payoff)
        pivots += 1
    return pivots
