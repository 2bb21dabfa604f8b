"""The best routing where every job takes one unit of capacity, by the network simplex method from a good start.

The prices of a sample of the clients are the guess for a larger sample, and at last for all. At a guess each client
takes its best option, and each server *trades* with the root: it buys what it lacks a little above the guess, or sells
what it has over a little below. That is a feasible tree, in which only clients near a tie have a reason to move. The
terms of trade then worsen until no server trades. No step depends on the scale of the payoffs.
"""

import math

import numpy as np

from fluidopt.analyses.planning import kernels, simplex
from fluidopt.analyses.planning.choices import overload
from fluidopt.analyses.planning.kernels import DROP, Market
from fluidopt.analyses.planning.simplex import NONE, Shortlist, Tree
from fluidopt.analyses.planning.smoothing import proves_overload, sampled
from fluidopt.analyses.planning.vertex import Vertex
from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import ROUNDING, TIE, roundings
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.doubled import LARGEST
from fluidopt.systems.planning import StaticPlanning
from fluidopt.text.progress import report

# Each sample is this many times the one before.
_GROWTH = 4
# A sample's prices misplace about sqrt(clients * servers) clients. This many times as many are looked at first.
_NEAR = 4
_WIDER = 4
_MOST_WIDENINGS = 3
# The most arcs of one client in a shortlist, and how many clients compete for one pivot.
_MOST_ARCS = 24
_BLOCK = 16
# Between sweeps of a long shortlist, the part of it that is nearest a tie is settled by itself.
_SHORTER = 4
_LEAST_SHORTLIST = 200
# Exact pivots cannot cycle. This only guards against numbers that overflow.
_MOST_SWEEPS = 100_000
# The flows add up to less than two to this power, so that twice their sum fits an integer.
_FLOW_BITS = 61


def best_vertex(system: StaticPlanning, market: Market, clients: Ints) -> Vertex:
    """`clients` are those with jobs and a pair, of whom there is at least one."""
    capacity, total = system.servers.values, market.rates[clients].sum()
    if total > LARGEST:
        raise UndecidedError("the rates are too large for the fast method; use the method lp")
    random = np.random.default_rng(0)
    samples = [clients]
    while len(samples[-1]) > _GROWTH * len(capacity):
        samples.append(sampled(samples[-1], len(samples[-1]) // _GROWTH, random))
    prices = np.zeros(len(capacity))
    for sample in samples[:0:-1]:
        search = _Search(system, market, sample, capacity * (market.rates[sample].sum() / total), prices)
        prices = search.prices()
        search.finish()
        # A sample may overload its servers by chance, and then its last prices say nothing.
        if not search.is_overloaded():
            prices = search.prices()

    search = _Search(system, market, clients, capacity, prices)
    leads = search.finish()
    if search.is_overloaded():
        weights = (search.prices() > search.prohibitive / 2).astype(np.float64)
        if proves_overload(market, clients, weights, capacity):
            raise overload(system, market.rates, weights)
        raise UndecidedError("the fast method cannot tell whether all the jobs fit; use the method lp")
    return Vertex(system, market, search.tree, leads)


class _Search:
    """The simplex method for some clients. Making one takes it as far as trades near the guess allow."""

    def __init__(self, system: StaticPlanning, market: Market, clients: Ints, capacity: Floats, guess: Floats) -> None:
        report(f"routing {len(clients):,} clients")
        self._market, self._sweeps, self.prohibitive = market, 0, math.inf
        total = market.rates[clients].sum()
        room = np.clip(np.append(capacity, total - np.minimum(capacity, total).sum()), TIE * total, total)
        held, leads, is_tied = kernels.spread_out(market, clients, guess, room)
        self.tree = _first_tree(system, clients, held, capacity, guess)
        self._count, self._window = int(_NEAR * math.sqrt(len(clients) * len(capacity))), 0.0
        buyers: Ints = np.flatnonzero(self.tree.points_up[: self.tree.root])
        sellers: Ints = np.flatnonzero(~self.tree.points_up[: self.tree.root])
        for widening in range(_MOST_WIDENINGS):
            self._count *= _WIDER if widening else 1
            self._window = max(_smallest(leads, self._count), _WIDER * self._window)
            self.tree.payoff[buyers] = guess[buyers] + self._window / 2
            self.tree.payoff[sellers] = np.maximum(guess[sellers] - self._window / 2, 0.0)
            near = np.flatnonzero(leads <= self._window)
            self._near = np.union1d(near, _thinned(np.flatnonzero(is_tied), self._count)) if is_tied.any() else near
            self._optimise(self._near)
            buyers, sellers = self._traders()
            if not (len(buyers) or len(sellers)):
                break

    def finish(self) -> Floats:
        """End all trade that can be ended, and pivot until no client gains. Returns the clients' leads."""
        tree, payoff = self.tree, self._market.payoff
        buyers, sellers = self._traders()
        tree.payoff[sellers] = 0.0
        if len(buyers):
            # More than twice what any path through the servers can earn or lose.
            self.prohibitive = 4 * (tree.root + 1) * float(max(payoff.max(), -payoff.min()) or 1.0)
            tree.payoff[buyers] = self.prohibitive
        if len(buyers) or len(sellers):
            self._optimise(self._near)
        while ((leads := simplex.leads(self._market, tree)) < 0).any():
            near = _thinned(np.flatnonzero(leads <= self._window), self._count)
            self._optimise(np.union1d(near, np.flatnonzero(leads < 0)))
        return leads

    def prices(self) -> Floats:
        return np.maximum(self.tree.dual[: self.tree.root], 0.0)

    def is_overloaded(self) -> bool:
        return bool(len(self._traders()[0]))

    def _traders(self) -> tuple[Ints, Ints]:
        """The servers that buy capacity, and those that sell it. To sell for nothing is only to leave it idle."""
        tree, servers = self.tree, slice(self.tree.root)
        at_root, buys = tree.parent[servers] == tree.root, tree.points_up[servers]
        return np.flatnonzero(at_root & buys), np.flatnonzero(at_root & ~buys & (tree.payoff[servers] > 0))

    def _optimise(self, chosen: Ints) -> None:
        """Over the best options of the clients at these places."""
        tree = self.tree
        arcs = simplex.shortlist(self._market, tree, tree.root + 1 + chosen, self._window or math.inf, _MOST_ARCS)
        self._settle(arcs, np.arange(len(chosen)))

    def _settle(self, arcs: Shortlist, entries: Ints) -> None:
        gains, few = np.empty(len(entries)), len(entries) // _SHORTER
        while simplex.sweep(self.tree, arcs, entries, _BLOCK, gains):
            self._sweeps += 1
            if self._sweeps > _MOST_SWEEPS:
                raise UndecidedError("the fast method does not settle; use the method lp")
            report(f"routing {len(self.tree.clients):,} clients: sweep {self._sweeps}")
            if few > _LEAST_SHORTLIST and 2 * np.count_nonzero(gains > 0) < few:
                self._settle(arcs, entries[gains >= np.partition(gains, -few)[-few]][: 2 * few])


def _smallest(leads: Floats, count: int) -> float:
    """The size up to which there are so many of the finite leads; 0 if there are none."""
    finite = leads[leads < math.inf]
    rank = min(count, len(finite) - 1)
    return float(np.partition(finite, rank)[rank]) if len(finite) else 0.0


def _thinned(places: Ints, count: int) -> Ints:
    """At most about twice `count` of them, evenly spread."""
    return places[:: max(len(places) // count, 1)]


def _in_whole_units(rates: Floats, capacity: Floats) -> tuple[Ints, Ints]:
    """Rates rounded down and capacities up, by more than their play, so that what fits as meant fits here too.

    Each is a multiple of the number of servers plus one, and each capacity gets one unit more. The flow on an arc
    of a tree is then off such a multiple by the number of servers below it, and so is never 0. More capacity
    everywhere also makes the optimal prices the least of those that are optimal without it.
    """
    multiple, total = len(capacity) + 1, float(rates.sum())
    power = _FLOW_BITS - math.frexp(total)[1] - multiple.bit_length()
    generous = np.minimum(capacity, 2 * total) * (1 + ROUNDING * (1 + roundings(len(rates))))
    supply = np.maximum(np.ldexp(rates, power).astype(np.int64), 1)
    room = np.ceil(np.ldexp(generous, power)).astype(np.int64)
    return supply * multiple, room * multiple + 1


def _first_tree(system: StaticPlanning, clients: Ints, held: Ints, capacity: Floats, guess: Floats) -> Tree:
    """Each client hangs from the option that it holds, and each server from the root."""
    root, nodes = len(capacity), len(capacity) + 1 + len(clients)
    homes = np.where(held == DROP, root, system.payoff.column_of(held))
    supply, room = _in_whole_units(system.clients.values[clients], capacity)
    excess = np.append(-room, 0)
    np.add.at(excess, homes, supply)
    tree = Tree(
        root=root,
        clients=clients,
        parent=np.append(np.full(root + 1, root), homes),
        points_up=np.append(excess > 0, np.ones(len(clients), dtype=bool)),
        pair=np.append(np.full(root + 1, DROP), held),
        payoff=np.append(np.zeros(root + 1), np.where(held == DROP, 0.0, system.payoff.values[held])),
        flow=np.append(np.abs(excess), supply),
        first_child=np.full(nodes, NONE),
        next_sibling=np.zeros(nodes, dtype=np.int64),
        previous_sibling=np.zeros(nodes, dtype=np.int64),
        depth=np.zeros(nodes, dtype=np.int64),
        dual=np.zeros(nodes),
        remainder=np.zeros(nodes),
        blur=np.zeros(nodes),
    )
    tree.first_child[root] = 0
    tree.next_sibling[:root] = np.append(np.arange(1, root), NONE)
    tree.previous_sibling[:root] = np.append(NONE, np.arange(root - 1))
    tree.dual[:root] = guess
    return tree
