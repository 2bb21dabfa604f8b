"""Compiled passes over the payoff table. Each reads it once and allocates nothing of its size.

A client's *options* are its allowed pairs, by their positions in the table, and DROP where jobs may be dropped.
An option's *net* is `weight * payoff - usage * price`; weight 0 judges by capacity alone.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.systems.planning import StaticPlanning

DROP = -1
# In the smoothed choice, an option this many temperatures behind the best gets no weight.
REACH = 10.0
# A client with more options than this within reach adds an estimate to the Hessian, in linear time.
_FEW = 16
# Its multiples are spread evenly between 0 and 1, and stand in for random draws.
_GOLDEN = 0.6180339887498949
# A client is never sent to an option that has less than this part of an even share.
_LEAST_SHARE = 0.01
# Nets this close, relative to their terms, may differ only by the rounding of a guess.
_NOISE = 1e-14
_ALL_BUT_SIGN = 2**63 - 1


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


@in_place
def server_of(market: Market, client: int, pair: int) -> int:
    return int(pair - market.starts[client]) if market.full else int(market.columns[pair])


@in_place
def option_at(market: Market, client: int, place: int) -> int:
    """A client's options are its pairs, in order, and then dropping."""
    pair = int(market.starts[client] + place)
    return pair if pair < market.starts[client + 1] else DROP


@in_place
def server_at(market: Market, client: int, place: int, dropping: int) -> int:
    """The server of an option, where `dropping` stands in for one."""
    pair = option_at(market, client, place)
    return dropping if pair == DROP else server_of(market, client, pair)


@in_place
def _in_order(bits: int) -> int:
    """From the bits of a float to an integer that sorts as the float does, and back."""
    return bits ^ ((bits >> 63) & _ALL_BUT_SIGN)


@in_place
def largest(values: Floats, count: int) -> float:
    """Of the first `count` values. It compares them as integers, because a maximum of floats does not vectorise."""
    top = _in_order(int(np.float64(-math.inf).view(np.int64)))
    for place in range(np.uint64(count)):
        top = max(top, _in_order(int(np.float64(values[place]).view(np.int64))))
    return float(np.int64(_in_order(top)).view(np.float64))


@in_place
def place_of(values: Floats, count: int, wanted: float) -> int:
    """The first that holds the value. Looking at all is quicker than a branch that cannot be foreseen."""
    first = count - 1
    for place in range(np.uint64(count)):
        first = min(first, int(np.int64(place)) if values[place] == wanted else count)
    return first


@in_place
def _usage(market: Market, pair: int) -> float:
    return float(market.usage[pair]) if len(market.usage) else 1.0


@in_place
def _nets(market: Market, client: int, prices: Floats, weight: float, out: Floats) -> int:
    """Fill `out` with the nets of the client's options. Returns how many."""
    # Unsigned indices spare numba its test for negative ones, so that these loops vectorise.
    first = np.uint64(market.starts[client])
    count = np.uint64(market.starts[client + 1] - market.starts[client])
    if market.full and not len(market.usage):
        for k in range(count):
            out[k] = weight * market.payoff[first + np.uint64(k)] - prices[k]
    elif market.full:
        for k in range(count):
            pair = first + np.uint64(k)
            out[k] = weight * market.payoff[pair] - market.usage[pair] * prices[k]
    else:
        for k in range(count):
            pair = first + np.uint64(k)
            out[k] = weight * market.payoff[pair] - _usage(market, int(pair)) * prices[market.columns[pair]]
    out[count] = 0.0
    return int(count) + market.may_drop


@in_place
def within(values: Floats, count: int, floor: float, out: Ints) -> int:
    """Fill `out` with the places of the values that reach the floor, without a branch. Returns how many."""
    found = 0
    for place in range(np.uint64(count)):
        out[np.uint64(found)] = place
        found += int(values[place] >= floor)
    return found


@in_place
def _size(market: Market, client: int, pair: int, prices: Floats, weight: float) -> float:
    """Of the terms of an option's net."""
    if pair == DROP:
        return 0.0
    charge = _usage(market, pair) * prices[server_of(market, client, pair)]
    return float(abs(weight * market.payoff[pair]) + charge)


@compiled
def choose(market: Market, clients: Ints, prices: Floats, weight: float) -> tuple[Ints, Floats]:
    """Each client's best option, and how far ahead of the next it is."""
    best = np.empty(len(clients), np.int64)
    lead = np.empty(len(clients))
    nets = np.empty(len(prices) + 1)
    for index in range(len(clients)):
        count = _nets(market, clients[index], prices, weight, nets)
        top = largest(nets, count)
        place = place_of(nets, count, top)
        best[index] = option_at(market, clients[index], place)
        nets[place] = -math.inf
        lead[index] = top - largest(nets, count)
    return best, lead


@compiled
def usage_by_server(market: Market, servers: int) -> Floats:
    """What every job takes at each server, or nothing if that depends on its client."""
    usage = np.full(servers, -1.0)
    for client in range(len(market.rates)):
        for pair in range(market.starts[client], market.starts[client + 1]):
            server = server_of(market, client, pair)
            if usage[server] >= 0 and usage[server] != market.usage[pair]:
                return usage[:0]
            usage[server] = market.usage[pair]
    # A server that has no pair is left with 1.
    for server in range(servers):
        usage[server] = abs(usage[server])
    return usage


class Choice(NamedTuple):
    """By client: a best option, its server, whether others tie with it, and its lead over the best of the rest."""

    held: Ints
    server: Ints
    is_tied: Mask
    lead: Floats
    rival: Ints


@compiled
def spread_out(market: Market, clients: Ints, prices: Floats, room: Floats) -> Choice:
    """Of the options that tie, each client takes the least full. In `room`, dropping counts as a last server."""
    size = len(clients)
    dropping = len(prices)
    choice = Choice(
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.bool_),
        np.empty(size),
        np.empty(size, np.int64),
    )
    nets = np.empty(len(room))
    fullness = np.zeros(len(room))
    for index in range(size):
        client = clients[index]
        count = _nets(market, client, prices, 1.0, nets)
        top = largest(nets, count)
        best = place_of(nets, count, top)
        server = server_at(market, client, best, dropping)
        floor = top - _NOISE * _size(market, client, option_at(market, client, best), prices, 1.0)
        nets[best] = -math.inf
        second = largest(nets, count)
        choice.is_tied[index] = second >= floor
        if second >= floor:
            for place in range(count):
                other = server_at(market, client, place, dropping)
                if nets[place] >= floor and fullness[other] < fullness[server]:
                    best = place
                    server = other
                nets[place] = -math.inf if nets[place] >= floor else nets[place]
            second = largest(nets, count)
        fullness[server] += market.rates[client] / room[server]
        choice.held[index] = option_at(market, client, best)
        choice.server[index] = server
        choice.lead[index] = top - second
        choice.rival[index] = server_at(market, client, place_of(nets, count, second), dropping)
    return choice


@compiled
def regrets(market: Market, clients: Ints, held: Ints, prices: Floats, weight: float) -> tuple[Floats, Floats]:
    """For each client: its best net, and how far the option it holds is behind that, relative to their terms."""
    tops = np.empty(len(clients))
    behind = np.zeros(len(clients))
    nets = np.empty(len(prices) + 1)
    for index in range(len(clients)):
        client = clients[index]
        count = _nets(market, client, prices, weight, nets)
        top = largest(nets, count)
        tops[index] = top
        own = 0.0 if held[index] == DROP else nets[held[index] - market.starts[client]]
        if own < top:
            best = option_at(market, client, place_of(nets, count, top))
            size = _size(market, client, held[index], prices, weight) + _size(market, client, best, prices, weight)
            behind[index] = (top - own) / size
    return tops, behind


@compiled
def near_pairs(market: Market, clients: Ints, prices: Floats, weight: float, window: float, most: int) -> Ints:
    """The pairs of these clients whose net is within `window` of their best: at most `most` for each, with a best."""
    nets = np.empty(len(prices) + 1)
    near = np.empty(len(prices) + 2, np.int64)
    pairs = np.empty(len(clients) * most, np.int64)
    total = 0
    for client in clients:
        count = _nets(market, client, prices, weight, nets)
        top = largest(nets, count)
        found = within(nets, count, top - window, near)
        for step in range(found):
            # Start at a different option for each client, so that a cut favours no server.
            place = near[(step + client) % found]
            is_last = step >= most - 1
            if is_last and nets[place] < top:
                continue
            pair = option_at(market, client, place)
            if pair != DROP:
                pairs[total] = pair
                total += 1
            if is_last:
                break
    return pairs[:total]


@compiled
def loads(market: Market, clients: Ints, held: Ints, flows: Floats, servers: int) -> Floats:
    """The capacity that these flows take at each server, summed with Kahan's compensation."""
    total = np.zeros(servers)
    lost = np.zeros(servers)
    for index in range(len(clients)):
        if held[index] != DROP:
            server = server_of(market, clients[index], held[index])
            term = flows[index] * _usage(market, held[index]) - lost[server]
            updated = total[server] + term
            lost[server] = (updated - total[server]) - term
            total[server] = updated
    return total


class _Split(NamedTuple):
    """One client's smoothed choice, by option within reach. Dropping counts as a last server that takes nothing."""

    server: Ints
    share: Floats
    usage: Floats


@in_place
def _add_covariance(split: _Split, found: int, rate: float, half: Floats) -> None:
    """Add half the covariance of what a job takes from each server."""
    for a in range(found):
        takes = split.share[a] * split.usage[a]
        half[split.server[a], split.server[a]] += rate * takes * (split.usage[a] - takes) / 2
        for b in range(a):
            half[split.server[a], split.server[b]] -= rate * takes * split.share[b] * split.usage[b]


@in_place
def _add_estimate(split: _Split, found: int, rate: float, draw: float, half: Floats) -> None:
    """The same in linear time: a covariance is half the mean square of a difference, here from one drawn option."""
    drawn = 0
    while drawn < found - 1 and draw > split.share[drawn]:
        draw -= split.share[drawn]
        drawn += 1
    other = split.server[drawn]
    half[other, other] += rate * split.usage[drawn] ** 2 / 4
    for a in range(found):
        takes = split.share[a] * split.usage[a]
        half[split.server[a], split.server[a]] += rate * takes * split.usage[a] / 4
        half[other, split.server[a]] -= rate * takes * split.usage[drawn] / 2


@in_place
def _pick(split: _Split, found: int, rate: float, job: Floats, owed: Floats) -> int:
    """The option that keeps the servers' loads, counted in typical jobs, nearest the smoothed ones."""
    pick = 0
    least = math.inf
    for a in range(found):
        load = rate * split.usage[a] / job[split.server[a]]
        owed[split.server[a]] += split.share[a] * load
        # What taking this option adds to the sum of the squares of what is owed.
        growth = load * (load - 2 * owed[split.server[a]])
        if growth < least and split.share[a] * found > _LEAST_SHARE:
            pick = a
            least = growth
    owed[split.server[pick]] -= rate * split.usage[pick] / job[split.server[pick]]
    return pick


@compiled
def smoothed(
    market: Market, clients: Ints, prices: Floats, temperature: float, job: Floats, held: Ints
) -> tuple[float, Floats, Floats]:
    """Clients choose by softmax. Returns their total smoothed net, the loads, and the Hessian in the prices.

    The Hessian comes in two halves: add its transpose, and divide by the temperature.
    If `held` is not empty it gets one option for each client, picked so as to track the smoothed loads.
    `job` is the usage of a typical job at each server, and then any positive number for dropping.
    """
    servers = len(prices)
    nets = np.empty(servers + 1)
    near = np.empty(servers + 2, np.int64)
    split = _Split(np.empty(servers + 1, np.int64), np.empty(servers + 1), np.empty(servers + 1))
    value = 0.0
    load = np.zeros(servers + 1)
    half = np.zeros((servers + 1, servers + 1))
    owed = np.zeros(servers + 1)
    for index in range(len(clients)):
        client = clients[index]
        rate = market.rates[client]
        count = _nets(market, client, prices, 1.0, nets)
        top = largest(nets, count)
        found = within(nets, count, top - REACH * temperature, near)
        mass = 0.0
        for a in range(found):
            split.share[a] = math.exp((nets[near[a]] - top) / temperature) if found > 1 else 1.0
            mass += split.share[a]
        value += rate * (top + temperature * math.log(mass) if found > 1 else top)
        for a in range(found):
            pair = option_at(market, client, near[a])
            split.server[a] = servers if pair == DROP else server_of(market, client, pair)
            split.usage[a] = 0.0 if pair == DROP else _usage(market, pair)
            split.share[a] /= mass
            load[split.server[a]] += rate * split.share[a] * split.usage[a]
        if found > _FEW:
            _add_estimate(split, found, rate, (client * _GOLDEN) % 1.0, half)
        elif found > 1:
            _add_covariance(split, found, rate, half)
        if len(held):
            held[index] = option_at(market, client, near[_pick(split, found, rate, job, owed)])
    return value, load[:servers], half[:servers, :servers]
