"""The utility-guided program by an active-set method that starts from the last flows.

With cost[l, j] = gamma - estimates[l, j] and server prices, client l takes 1 / (V k) tasks at the servers where
cost + price has its least value k. The pairs in use form a forest, in which idle capacity is one more client, whose
k is 0. A tree fixes its prices up to a shift, and the shift is what uses up its capacity. Flows move towards those
of the forest, and a pair whose flow reaches 0 leaves it. When they arrive, the most attractive pair joins.

Nodes are the servers, then the idle client, then the clients. Row 0 of `flows` is the idle client's.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place

# A pair joins only if it gains more than rounding explains, relatively. Otherwise tied pairs would swap for ever.
_TIE = 1e-13
# Newton's method squares the error, so after a step of this relative size only rounding is left.
_LAST_STEP = 1e-9
_MOST_NEWTON_STEPS = 100
# A price below this share of gamma is rounding, so its server need not be full.
_NO_PRICE = 1e-12
_SPARE_PIVOTS, _PIVOTS_A_NODE = 100, 40


class Work(NamedTuple):
    """Room for up to some number of clients."""

    # The forest, as (row, server).
    pairs: Ints
    # Pair p has slot 2p at its client and 2p + 1 at its server. A node's slots are first[node], link[that], ... to -1.
    first: Ints
    link: Ints
    # The nodes, each after its parent.
    order: Ints
    # By node: the pair that leads to its parent, that parent, and the number of pairs to the root.
    up: Ints
    parent: Ints
    depth: Ints
    # By node: a server's price or a client's k; and the tasks that it has yet to give or take.
    level: Floats
    spare: Floats
    # By pair: the change in its flow.
    move: Floats


@compiled
def workspace(clients: int, servers: int) -> Work:
    size = clients + servers + 2
    whole = np.zeros((5, size), np.int64)
    real = np.zeros((3, size))
    pairs = np.zeros((size, 2), np.int64)
    link = np.zeros(2 * size, np.int64)
    return Work(pairs, whole[0], link, whole[1], whole[2], whole[3], whole[4], real[0], real[1], real[2])


@in_place
def _tree(work: Work, root: int, done: int, estimates: Floats, gamma: float) -> int:
    """Add a tree to `order` from `done` on, breadth first, with the root's level at 0. Returns where it ends."""
    servers = estimates.shape[1]
    work.order[done] = root
    work.depth[root] = 0
    work.level[root] = 0.0
    work.up[root] = -1
    end = done + 1
    while done < end:
        node = work.order[done]
        done += 1
        slot = work.first[node]
        while slot >= 0:
            pair = slot >> 1
            slot = work.link[slot]
            if pair != work.up[node]:
                row, server = work.pairs[pair, 0], work.pairs[pair, 1]
                cost = gamma - estimates[row - 1, server] if row else 0.0
                # On a pair in use, k = cost + price.
                if node < servers:
                    child = servers + row
                    work.level[child] = work.level[node] + cost
                else:
                    child = server
                    work.level[child] = work.level[node] - cost
                work.up[child] = pair
                work.parent[child] = node
                work.depth[child] = work.depth[node] + 1
                work.order[end] = child
                end += 1
    return end


@in_place
def _shift(work: Work, start: int, end: int, capacity: Floats, V: float) -> None:
    """Raise a tree's levels until its clients want just its capacity, by Newton's method on 1 / demand."""
    servers = len(capacity)
    room = 0.0
    least = np.inf
    for k in range(start, end):
        node = work.order[k]
        if node < servers:
            room += capacity[node]
        else:
            least = min(least, work.level[node])
    # Here the keenest client alone fills the tree, so the true shift is no smaller.
    shift = 1 / (V * room)
    for _ in range(_MOST_NEWTON_STEPS):
        demand = slope = 0.0
        for k in range(start, end):
            if work.order[k] > servers:
                part = 1 / (work.level[work.order[k]] - least + shift)
                demand += part
                slope += part * part
        step = (demand / (V * room) - 1) * demand / slope
        shift += step
        if abs(step) <= _LAST_STEP * shift:
            break
    for k in range(start, end):
        node = work.order[k]
        work.level[node] = work.level[node] - least + shift


@in_place
def _aim(work: Work, count: int, estimates: Floats, capacity: Floats, flows: Floats, V: float, gamma: float) -> None:
    """Set the levels of the forest, and `move` to the change in each pair's flow that it asks for."""
    clients, servers = estimates.shape
    for node in range(servers + clients + 1):
        work.first[node] = -1
        work.depth[node] = -1
        work.level[node] = np.inf
    for slot in range(2 * count):
        pair = slot >> 1
        node = work.pairs[pair, 1] if slot & 1 else servers + work.pairs[pair, 0]
        work.link[slot] = work.first[node]
        work.first[node] = slot
    # The idle client's tree needs no shift, since that client's k is 0.
    done = _tree(work, servers, 0, estimates, gamma)
    most = 0.0
    for server in range(servers):
        most += 2 * capacity[server]
        if work.depth[server] < 0 and capacity[server] > 0:
            start = done
            done = _tree(work, server, start, estimates, gamma)
            _shift(work, start, done, capacity, V)
    # A client whose k is not above 0 wants without limit. Twice all capacity does as well, and is finite.
    for k in range(done):
        node = work.order[k]
        work.spare[node] = capacity[node] if node < servers else 1 / max(V * work.level[node], 1 / most)
    # From the leaves up: what its children leave of a node's tasks must pass to its parent.
    for k in range(done - 1, -1, -1):
        node = work.order[k]
        if work.up[node] >= 0:
            pair = work.up[node]
            work.spare[work.parent[node]] -= work.spare[node]
            work.move[pair] = work.spare[node] - flows[work.pairs[pair, 0], work.pairs[pair, 1]]


@in_place
def _cycle(work: Work, count: int, client: int, server: int) -> bool:
    """If the two are in one tree, set `move` to a unit of flow round the cycle that their pair closes."""
    servers_side, clients_side = server, client
    for pair in range(count):
        work.move[pair] = 0.0
    # Climb from the deeper side until the two meet. On each side the pairs lose and gain by turns.
    while servers_side != clients_side:
        from_server = work.depth[servers_side] >= work.depth[clients_side]
        node = servers_side if from_server else clients_side
        if work.depth[node] <= 0:
            return False
        is_server = node == work.pairs[work.up[node], 1]
        work.move[work.up[node]] = -1.0 if is_server == from_server else 1.0
        if from_server:
            servers_side = work.parent[node]
        else:
            clients_side = work.parent[node]
    return True


@in_place
def _advance(work: Work, count: int, flows: Floats, step: float) -> int:
    """Move up to this far, and drop the pair that stops it, if one does. Returns the number of pairs."""
    stop = -1
    for pair in range(count):
        flow = flows[work.pairs[pair, 0], work.pairs[pair, 1]]
        if work.move[pair] < 0 and flow < -step * work.move[pair]:
            stop = pair
            step = -flow / work.move[pair]
    for pair in range(count):
        row, server = work.pairs[pair, 0], work.pairs[pair, 1]
        moved = max(flows[row, server] + step * work.move[pair], 0.0)
        flows[row, server] = moved if pair != stop else 0.0
    if stop < 0:
        return count
    work.pairs[stop, 0] = work.pairs[count - 1, 0]
    work.pairs[stop, 1] = work.pairs[count - 1, 1]
    return count - 1


@in_place
def _join(work: Work, count: int, row: int, server: int) -> int:
    work.pairs[count, 0] = row
    work.pairs[count, 1] = server
    return count + 1


@in_place
def _start(work: Work, estimates: Floats, capacity: Floats, flows: Floats, prices: Floats) -> int:
    """The forest of the flows. What a departed client held is idle, and a new one joins its best server."""
    clients, servers = estimates.shape
    count = 0
    for server in range(servers):
        work.spare[server] = capacity[server]
    for row in range(1, clients + 1):
        before = count
        for server in range(servers):
            if flows[row, server] > 0:
                count = _join(work, count, row, server)
                work.spare[server] -= flows[row, server]
        if count > before:
            continue
        choice = -1
        for server in range(servers):
            gain = estimates[row - 1, server] - prices[server]
            if capacity[server] > 0 and (choice < 0 or gain > estimates[row - 1, choice] - prices[choice]):
                choice = server
        if choice >= 0:
            count = _join(work, count, row, choice)
    for server in range(servers):
        if flows[0, server] > 0:
            flows[0, server] = max(work.spare[server], 0.0)
            count = _join(work, count, 0, server)
    return count


@in_place
def release(flows: Floats, row: int, last: int) -> None:
    """Remove a client; the last one takes its row. Its flows pass to others so that the pairs stay a forest."""
    for server in range(flows.shape[1]):
        heir = 0
        for other in range(last + 1):
            if other != row and flows[other, server] > 0:
                heir = other
        flows[heir, server] += flows[row, server]
        flows[row, server] = flows[last, server] if last != row else 0.0
        flows[last, server] = 0.0


@in_place
def assign(
    work: Work, estimates: Floats, capacity: Floats, flows: Floats, prices: Floats, V: float, gamma: float
) -> bool:
    """From `flows` that form a forest and fill every server. Returns whether the optimum was reached."""
    clients, servers = estimates.shape
    count = _start(work, estimates, capacity, flows, prices)
    for _ in range(_SPARE_PIVOTS + _PIVOTS_A_NODE * (clients + servers)):
        _aim(work, count, estimates, capacity, flows, V, gamma)
        before = count
        count = _advance(work, count, flows, 1.0)
        if count < before:
            continue
        # The flows have arrived. Find the pair with the most gain, k - cost - price; the idle client's is -price.
        best = _TIE * gamma
        row = server = -1
        for j in range(servers):
            prices[j] = work.level[j]
            if -prices[j] > best:
                best = -prices[j]
                row, server = 0, j
        for client in range(clients):
            level = work.level[servers + 1 + client] * (1 - _TIE) - gamma
            for j in range(servers):
                gain = level + estimates[client, j] - prices[j]
                if gain > best:
                    best = gain
                    row, server = client + 1, j
        if row < 0:
            return True
        closes_cycle = _cycle(work, count, servers + row, server)
        work.move[count] = 1.0
        count = _join(work, count, row, server)
        if closes_cycle:  # send flow round it until another of its pairs leaves
            count = _advance(work, count, flows, np.inf)
    return False


@in_place
def certify(
    estimates: Floats, capacity: Floats, flows: Floats, prices: Floats, V: float, gamma: float
) -> tuple[float, float]:
    """Price the servers without capacity. Returns the value, and the largest relative error in the KKT conditions."""
    clients, servers = estimates.shape
    value = error = 0.0
    # No server is overfull, and one with a price is full.
    for server in range(servers):
        used = 0.0
        for client in range(clients):
            used += flows[client + 1, server]
        prices[server] = max(prices[server], 0.0) if capacity[server] > 0 else 0.0
        if used > capacity[server] or prices[server] > _NO_PRICE * gamma:
            error = max(error, abs(used - capacity[server]) / capacity[server])
    # No pair gains from one more task, and one in use breaks even.
    for client in range(clients):
        total = 0.0
        for server in range(servers):
            total += flows[client + 1, server]
        worth = 1 / (V * total)
        value += math.log(total) / V
        for server in range(servers):
            cost = gamma - estimates[client, server]
            if capacity[server] == 0:
                prices[server] = max(prices[server], worth - cost)
            value -= cost * flows[client + 1, server]
            gain = worth - cost - prices[server]
            if gain > 0 or flows[client + 1, server] > 0:
                error = max(error, abs(gain) / (worth + abs(cost) + prices[server]))
    is_finite = value - value == 0
    return value, error if is_finite else np.inf


@in_place
def solve(
    arrays: tuple[Any, ...], estimates: Floats, capacity: Floats, flows: Floats, prices: Floats, V: float, gamma: float
) -> tuple[float, float]:
    """Both steps in one call from Python, which passes a plain tuple much faster than a named one."""
    assign(Work(*arrays), estimates, capacity, flows, prices, V, gamma)
    return certify(estimates, capacity, flows, prices, V, gamma)
