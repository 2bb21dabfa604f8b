"""Compiled passes over the payoff table. Each reads it once and allocates nothing of its size.

A client's *options* are its allowed pairs, by their positions in the table, and DROP where jobs may be dropped.
An option's *net* is `weight * payoff - usage * price`; weight 0 judges by capacity alone.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled
from fluidopt.systems.planning import StaticPlanning

DROP = -1
# In the smoothed choice, an option this many temperatures behind the best gets no weight.
REACH = 10.0
# A client with more options than this within reach adds an estimate to the Hessian, in linear time.
_FEW = 16


class Market(NamedTuple):
    starts: Ints
    columns: Ints
    payoff: Floats
    usage: Floats  # empty when every usage is 1
    rates: Floats
    full: bool
    may_drop: bool

    @staticmethod
    def of(system: StaticPlanning) -> "Market":
        table = system.payoff
        usage = table.values[:0] if system.usage is None else system.usage.values
        rates = system.clients.values
        return Market(table.starts, table.columns, table.values, usage, rates, table.is_full, system.may_drop)


@compiled
def _server(market: Market, client: int, pair: int) -> int:
    return int(pair - market.starts[client]) if market.full else int(market.columns[pair])


@compiled
def _usage(market: Market, pair: int) -> float:
    return float(market.usage[pair]) if len(market.usage) else 1.0


@compiled
def _nets(market: Market, client: int, prices: Floats, weight: float, out: Floats) -> int:
    """Fill `out` with the nets of the client's pairs and then, if allowed, of dropping. Returns how many."""
    start = market.starts[client]
    count = int(market.starts[client + 1] - start)
    # Unsigned indices spare numba its test for negative ones, so that these loops vectorise.
    first = np.uint64(start)
    if market.full and not len(market.usage):
        for k in range(np.uint64(count)):
            out[k] = weight * market.payoff[first + k] - prices[k]
    elif market.full:
        for k in range(np.uint64(count)):
            out[k] = weight * market.payoff[first + k] - market.usage[first + k] * prices[k]
    else:
        for k in range(count):
            price = prices[market.columns[start + k]]
            out[k] = weight * market.payoff[start + k] - _usage(market, start + k) * price
    out[count] = 0.0
    return count + market.may_drop


@compiled
def _largest(values: Floats, count: int) -> float:
    a = b = c = d = -math.inf
    for k in range(count // 4):
        a, b = max(a, values[4 * k]), max(b, values[4 * k + 1])
        c, d = max(c, values[4 * k + 2]), max(d, values[4 * k + 3])
    for k in range(count - count % 4, count):
        a = max(a, values[k])
    return max(max(a, b), max(c, d))


@compiled
def _within(values: Floats, count: int, floor: float, out: Ints) -> int:
    found = 0
    for k in range(count):
        out[found] = k
        found += values[k] >= floor
    return found


@compiled
def _option(market: Market, client: int, k: int) -> int:
    pair = int(market.starts[client] + k)
    return pair if pair < market.starts[client + 1] else DROP


@compiled
def _first(values: Floats, count: int, wanted: float) -> int:
    k = 0
    while k < count - 1 and values[k] != wanted:
        k += 1
    return k


@compiled
def _size(market: Market, client: int, pair: int, prices: Floats, weight: float) -> float:
    if pair == DROP:
        return 0.0
    return float(abs(weight * market.payoff[pair]) + _usage(market, pair) * prices[_server(market, client, pair)])


@compiled
def choose(market: Market, clients: Ints, prices: Floats, weight: float) -> tuple[Ints, Floats]:
    """Each client's best option, and how far ahead of the next it is."""
    best, lead = np.empty(len(clients), np.int64), np.empty(len(clients))
    nets = np.empty(len(prices) + 1)
    for index in range(len(clients)):
        count = _nets(market, clients[index], prices, weight, nets)
        top = _largest(nets, count)
        k = _first(nets, count, top)
        nets[k] = -math.inf
        best[index], lead[index] = _option(market, clients[index], k), top - _largest(nets, count)
    return best, lead


@compiled
def regrets(market: Market, clients: Ints, held: Ints, prices: Floats, weight: float) -> tuple[Floats, Floats]:
    """For each client: its best net, and how far the option it holds is behind that, relative to their terms."""
    tops, behind = np.empty(len(clients)), np.zeros(len(clients))
    nets = np.empty(len(prices) + 1)
    for index in range(len(clients)):
        client, start = clients[index], market.starts[clients[index]]
        count = _nets(market, client, prices, weight, nets)
        top = tops[index] = _largest(nets, count)
        own = 0.0 if held[index] == DROP else nets[held[index] - start]
        if own < top:
            best = _option(market, client, _first(nets, count, top))
            size = _size(market, client, held[index], prices, weight) + _size(market, client, best, prices, weight)
            behind[index] = (top - own) / size
    return tops, behind


@compiled
def near_pairs(market: Market, clients: Ints, prices: Floats, weight: float, window: float, most: int) -> Ints:
    """The pairs of these clients whose net is within `window` of their best: at most `most` for each."""
    nets, near = np.empty(len(prices) + 1), np.empty(len(prices) + 2, np.int64)
    pairs, total = np.empty(len(clients) * most, np.int64), 0
    for client in clients:
        count = _nets(market, client, prices, weight, nets)
        found = _within(nets, count, _largest(nets, count) - window, near)
        # Start at a different option for each client, so that a cut favours no server.
        for step in range(found):
            k = near[(step + client) % found]
            if step < most - 1 or nets[k] == _largest(nets, count):
                pairs[total] = _option(market, client, k)
                total += pairs[total] != DROP
                if step >= most - 1:
                    break
    return pairs[:total]


@compiled
def loads(market: Market, clients: Ints, held: Ints, flows: Floats, servers: int) -> Floats:
    """The capacity that these flows take at each server, summed with Kahan's compensation."""
    total, lost = np.zeros(servers), np.zeros(servers)
    for index in range(len(clients)):
        if held[index] != DROP:
            server = _server(market, clients[index], held[index])
            term = flows[index] * _usage(market, held[index]) - lost[server]
            updated = total[server] + term
            lost[server], total[server] = (updated - total[server]) - term, updated
    return total


@compiled
def smoothed(
    market: Market, clients: Ints, prices: Floats, temperature: float, held: Ints
) -> tuple[float, Floats, Floats]:
    """Clients choose by softmax. Returns their total smoothed net, the loads, and the Hessian in the prices.

    The Hessian comes in two halves: add its transpose, and divide by the temperature.
    If `held` is not empty it gets one option for each client, picked so as to track the smoothed flows.
    """
    servers = len(prices)
    nets, near = np.empty(servers + 1), np.empty(servers + 2, np.int64)
    shares, takes, places = np.empty(servers + 1), np.empty(servers + 1), np.empty(servers + 1, np.int64)
    value, load, hessian = 0.0, np.zeros(servers + 1), np.zeros((servers + 1, servers + 1))
    owed = np.zeros(servers + 1)
    for index in range(len(clients)):
        client, rate = clients[index], market.rates[clients[index]]
        count = _nets(market, client, prices, 1.0, nets)
        top = _largest(nets, count)
        found = _within(nets, count, top - REACH * temperature, near)
        mass = 0.0
        for a in range(found):
            shares[a] = math.exp((nets[near[a]] - top) / temperature) if found > 1 else 1.0
            mass += shares[a]
        value += rate * (top + temperature * math.log(mass) if found > 1 else top)
        for a in range(found):
            pair = _option(market, client, near[a])
            usage = 0.0 if pair == DROP else _usage(market, pair)
            places[a] = servers if pair == DROP else _server(market, client, pair)
            shares[a] /= mass
            takes[a] = shares[a] * usage
            load[places[a]] += rate * takes[a]
            if 1 < found <= _FEW:
                hessian[places[a], places[a]] += rate * takes[a] * (usage - takes[a]) / 2
                for b in range(a):
                    hessian[places[a], places[b]] -= rate * takes[a] * takes[b]
        if found > _FEW:
            # A covariance is half the mean square of a difference, so one drawn option stands in for all.
            b, draw = 0, (client * 0.6180339887498949) % 1.0
            while b < found - 1 and draw > shares[b]:
                b, draw = b + 1, draw - shares[b]
            drawn = takes[b] / shares[b]
            hessian[places[b], places[b]] += rate * drawn * drawn / 4
            for a in range(found):
                hessian[places[a], places[a]] += rate * takes[a] * takes[a] / shares[a] / 4
                hessian[places[b], places[a]] -= rate * takes[a] * drawn / 2
        if len(held):
            pick, claim = 0, -math.inf
            for a in range(found):
                owed[places[a]] += rate * shares[a]
                if owed[places[a]] > claim and shares[a] * found > 0.01:
                    pick, claim = a, owed[places[a]]
            owed[places[pick]] -= rate
            held[index] = _option(market, client, near[pick])
    return value, load[:servers], hessian[:servers, :servers]
