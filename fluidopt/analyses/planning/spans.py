"""The capacities between which each price of a transportation problem holds.

While the prices stay, jobs move only between tied options, and priced servers stay full. So the least and the most
load of a server are maximum flows, found by Dinic's method. Floats only find the cut: the servers and clients that are
still in reach at the end. The end of the span is their rates less their other capacity, on the numbers as meant.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.planning.amounts import Amounts, capacities_of, loads_of, rates_of
from fluidopt.analyses.planning.duals import Moves
from fluidopt.analyses.planning.kernels import DROP
from fluidopt.analyses.planning.transportation import Transportation
from fluidopt.analyses.planning.vertex import Vertex
from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import MOST_SPREAD, ROUNDING
from fluidopt.lp.sensitivity import snapped
from fluidopt.numerics import arrays
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.doubled import SURE_DIGITS
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.text.progress import report

# Each end of a span takes a few passes over the tied pairs.
_MOST_TIED_PAIRS = 200_000
_PAIRS_AT_ONCE = 1 << 16
_UNREACHED = -1


class _Graph(NamedTuple):
    """The nodes are the servers, the root, and then the tied clients. Each tied option is an arc."""

    root: int
    # The links of node k run from `starts[k]` to `starts[k + 1]`. Each has an arc, and the node at its other end.
    starts: Ints
    arc: Ints
    other: Ints


def price_spans(problem: Transportation, vertex: Vertex) -> tuple[Floats, Floats]:
    face, servers = _Face(problem, vertex), len(problem.capacity)
    least, most = np.zeros(servers), np.full(servers, math.inf)
    for server in range(servers):
        report(f"price span {server + 1} of {servers}")
        least[server] = face.least_load(server)
        # A server without a price keeps none however large it grows.
        if vertex.prices[server] > 0:
            most[server] = face.most_load(server)
    capacity = problem.system.servers.values
    return snapped(least * problem.usage, capacity), snapped(most * problem.usage, capacity)


class _Face:
    """The routings that go with a vertex's prices."""

    def __init__(self, problem: Transportation, vertex: Vertex) -> None:
        table, rates, root = problem.system.payoff, problem.market.rates, len(problem.capacity)
        senders = table.row_of(vertex.pairs)
        held = np.full(len(rates), DROP)
        held[senders] = vertex.pairs
        owners, pairs = _tied_options(problem, vertex, held)
        tied, places = np.unique(owners, return_inverse=True)
        self._graph = _graph(root, _servers(problem, pairs), root + 1 + places)

        dropped = np.maximum(rates - np.bincount(senders, vertex.flows, len(rates)), 0.0)
        found = np.searchsorted(vertex.pairs, pairs)
        is_used = np.append(vertex.pairs, DROP)[found] == pairs
        self._flow = np.where(pairs == DROP, dropped[owners], np.append(vertex.flows, 0.0)[found] * is_used)
        # By server and for the root, how many more jobs it can take, and how many it can give up.
        idle = problem.capacity - np.bincount(table.column_of(vertex.pairs), vertex.flows, root)
        self._room = np.append(np.where(vertex.tight, 0.0, np.maximum(idle, 0.0)), math.inf)
        self._spare = np.append(np.where(vertex.prices > 0, 0.0, math.inf), math.inf)

        held[tied] = DROP
        fixed = np.flatnonzero(held != DROP)
        capacities, loads, own = capacities_of(problem), loads_of(problem, fixed, held[fixed]), rates_of(problem, tied)
        self._fixed_load = np.array(list(map(float, loads.exact)))
        # What each node in a cut adds to the load of the server in question: a client its rate, a server less its room.
        excess = [load - capacity for load, capacity in zip(loads.exact, capacities.exact, strict=True)]
        blur = (self._fixed_load + problem.capacity) * 10.0 ** (2 - SURE_DIGITS)
        play = np.concatenate([capacities.play + loads.play + blur, [0.0], own.play])
        self._adds = Amounts([*excess, Fraction(0), *own.exact], play)
        self._adds_roughly = np.append(list(map(float, [*excess, 0])), rates[tied])

    def least_load(self, server: int) -> float:
        return self._load(server, self._room, is_outward=True)

    def most_load(self, server: int) -> float:
        return self._load(server, self._spare, is_outward=False)

    def _load(self, server: int, outlets: Floats, is_outward: bool) -> float:
        cut = _cut_around(self._graph, server, self._flow.copy(), outlets.copy(), is_outward)
        terms = self._adds_roughly[cut]
        load = float(terms.sum())
        if MOST_SPREAD * load < np.abs(terms).sum():
            load = float(sum(self._adds.exact[node] for node in cut.tolist()))
        return float(self._fixed_load[server]) + (load if load > self._adds.play[cut].sum() else 0.0)


def _servers(problem: Transportation, pairs: Ints) -> Ints:
    return np.where(pairs == DROP, len(problem.capacity), problem.system.payoff.column_of(np.maximum(pairs, 0)))


def _tied_options(problem: Transportation, vertex: Vertex, held: Ints) -> tuple[Ints, Ints]:
    """The best options of the clients who have several, as clients and pairs. `held` is one for every client."""
    market = problem.market
    counts = np.diff(market.starts)
    clients = np.flatnonzero((market.rates > 0) & (counts > 0))
    owners, options = [], []
    for block in np.array_split(clients, 1 + len(market.payoff) // _PAIRS_AT_ONCE):
        pairs = arrays.spans(market.starts[block], counts[block])
        places = np.repeat(np.arange(len(block)), counts[block])
        if market.may_drop:
            pairs = np.append(pairs, np.full(len(block), DROP))
            places = np.append(places, np.arange(len(block)))
        others = _as_good(problem, vertex, held[block], places, pairs)
        tied = block[np.unique(places[others])]
        owners += [tied, block[places[others]]]
        options += [held[tied], pairs[others]]
        if sum(map(len, options)) > _MOST_TIED_PAIRS:
            raise UndecidedError("the model has too many ties")
    return np.concatenate(owners), np.concatenate(options)


def _as_good(problem: Transportation, vertex: Vertex, held: Ints, places: Ints, pairs: Ints) -> Ints:
    """Which of the pairs are other options than the held one at their place, and tie with it."""
    duals, payoff = vertex.duals, problem.market.payoff
    source, target = _servers(problem, held), _servers(problem, pairs)
    before, after = np.where(held == DROP, 0.0, payoff[held]), np.where(pairs == DROP, 0.0, payoff[pairs])
    # Floats rule out nearly all. Each net gets the benefit of more than its rounding and its play.
    margin = duals.doubt + 2 * ROUNDING * np.abs(duals.value)
    least = before - 2 * ROUNDING * np.abs(before) - (duals.value + margin)[source]
    most = after + 2 * ROUNDING * np.abs(after) - (duals.value - margin)[target]
    near = np.flatnonzero((most >= least[places]) & (pairs != held[places]))
    return near[duals.regrets(Moves(source[places[near]], target[near], before[places[near]], after[near])) <= 0]


def _graph(root: int, servers: Ints, clients: Ints) -> _Graph:
    """From the two ends of each arc."""
    nodes = np.append(servers, clients)
    order = np.argsort(nodes, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(nodes, minlength=root + 1)))
    return _Graph(root, starts, np.tile(np.arange(len(servers)), 2)[order], np.append(clients, servers)[order])


@in_place
def _takes_away(graph: _Graph, node: int, is_outward: bool) -> bool:
    """Whether a path that leaves this node lowers the flow on its arc. Only that limits a path."""
    return bool((node <= graph.root) == is_outward)


@in_place
def _search(
    graph: _Graph, flow: Floats, outlets: Floats, is_outward: bool, queue: Ints, level: Ints
) -> tuple[int, bool]:
    """Breadth first from `queue[0]`, as far as the nearest outlets. Returns the queue's length, and if it met one."""
    level[queue[0]] = 0
    last_level = len(level)
    done = 0
    count = 1
    while done < count and level[queue[done]] < last_level:
        node = queue[done]
        done += 1
        needs_flow = _takes_away(graph, node, is_outward)
        for link in range(graph.starts[node], graph.starts[node + 1]):
            other = graph.other[link]
            if level[other] == _UNREACHED and (not needs_flow or flow[graph.arc[link]] > 0):
                level[other] = level[node] + 1
                queue[count] = other
                count += 1
                if other <= graph.root and outlets[other] > 0:
                    last_level = level[other]
    return count, last_level < len(level)


@in_place
def _send(graph: _Graph, flow: Floats, most: float, is_outward: bool, path: Ints, length: int) -> float:
    """As much as these links allow, up to `most`. They start from a server, so every other one takes flow away."""
    amount = most
    for step in range(0 if is_outward else 1, length, 2):
        amount = min(amount, flow[graph.arc[path[step]]])
    for step in range(length):
        flow[graph.arc[path[step]]] += -amount if (step % 2 == 0) == is_outward else amount
    return amount


@in_place
def _fill_paths(
    graph: _Graph, start: int, flow: Floats, outlets: Floats, is_outward: bool, level: Ints, tried: Ints, path: Ints
) -> None:
    """Send flow along paths that go up a level with each link, until none is left. `tried` is each node's next link."""
    node = start
    length = 0
    while length > 0 or tried[start] < graph.starts[start + 1]:
        link = tried[node]
        if node <= graph.root and outlets[node] > 0:
            outlets[node] -= _send(graph, flow, outlets[node], is_outward, path, length)
            node = start
            length = 0
        elif link == graph.starts[node + 1]:
            length -= 1
            node = graph.other[path[length - 1]] if length else start
            tried[node] += 1
        elif level[graph.other[link]] == length + 1 and (
            flow[graph.arc[link]] > 0 or not _takes_away(graph, node, is_outward)
        ):
            path[length] = link
            length += 1
            node = graph.other[link]
        else:
            tried[node] += 1


@compiled
def _cut_around(graph: _Graph, server: int, flow: Floats, outlets: Floats, is_outward: bool) -> Ints:
    """Move all the jobs that can go from a server to the outlets, or the other way. Returns the nodes in reach."""
    nodes = len(graph.starts) - 1
    level = np.full(nodes, _UNREACHED)
    queue = np.empty(nodes, np.int64)
    tried = np.empty(nodes, np.int64)
    path = np.empty(nodes, np.int64)
    queue[0] = server
    outlets[server] = 0.0
    while True:
        count, has_outlet = _search(graph, flow, outlets, is_outward, queue, level)
        if not has_outlet:
            return queue[1:count]
        for place in range(count):
            tried[queue[place]] = graph.starts[queue[place]]
        _fill_paths(graph, server, flow, outlets, is_outward, level, tried, path)
        for place in range(count):
            level[queue[place]] = _UNREACHED
