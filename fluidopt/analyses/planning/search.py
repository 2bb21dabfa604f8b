"""The best routing of a transportation problem, by the network simplex method from a good start.

The prices of a sample of the clients are the guess for a larger sample, and at last for all. At a guess each client
takes its best option, and each server *trades* with the root: it buys what it lacks a little above the guess, or sells
what it has over a little below. That is a feasible tree, in which only clients near a tie have a reason to move. The
terms of trade then worsen until no server trades. No step depends on the scale of the payoffs.
"""

import math

import numpy as np

from fluidopt.analyses.planning import simplex
from fluidopt.analyses.planning.balancing import SMOOTH_FROM, Start, balanced, drift, smallest
from fluidopt.analyses.planning.choices import overload
from fluidopt.analyses.planning.kernels import DROP, Market
from fluidopt.analyses.planning.simplex import NONE, Shortlist, Tree
from fluidopt.analyses.planning.smoothing import proves_overload, sampled
from fluidopt.analyses.planning.transportation import Transportation
from fluidopt.analyses.planning.vertex import Vertex, judged
from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import ROUNDING, TIE, roundings
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.text.progress import report

# Each sample is this many times the one before, and twice that where Newton's method helps.
_GROWTH = 4
# At first, this many clients near a tie may move for each that must.
_NEAR = 12
# While servers still trade, that number grows by this factor. Once it takes in all clients, the window does so, twice.
_WIDER = 4
_WIDENINGS_WITH_ALL = 2
# A window stops just short of the lead that sets it, which with round numbers most clients share.
_SHORT_OF = 0.99
# The most arcs of one client in a shortlist, and how many clients compete for one pivot.
_MOST_ARCS = 24
_BLOCK = 24
# Between sweeps of a long shortlist, the part of it that is nearest a tie is settled by itself.
_SHORTER = 4
_LEAST_SHORTLIST = 200
# Exact pivots cannot cycle. This only guards against numbers that overflow.
_MOST_SWEEPS = 100_000
# The flows add up to less than two to this power, so that twice their sum fits an integer.
_FLOW_BITS = 61


def best_vertex(problem: Transportation, clients: Ints, ranges: bool) -> Vertex:
    """`clients` are those with jobs and a pair, of whom there is at least one."""
    market, capacity = problem.market, problem.capacity
    search = _Search(market, clients, capacity, _guess(problem, clients))
    search.approach()
    leads = search.finish()
    if search.has_trade():
        weights = (search.prices() > search.prohibitive / 2).astype(np.float64)
        if proves_overload(market, clients, weights, capacity):
            raise overload(problem.system, market.rates, weights / problem.usage)
        raise UndecidedError("the fast method cannot tell whether all the jobs fit; use the method lp")
    return judged(problem, search.tree, leads, ranges)


def _guess(problem: Transportation, clients: Ints) -> Floats:
    """The prices of a sample of the clients, who get their share of each server."""
    market, servers = problem.market, len(problem.capacity)
    size = len(clients) // _GROWTH
    if size <= servers:
        return np.zeros(servers)
    sample = sampled(clients, size // 2 if size > 2 * SMOOTH_FROM * servers else size, np.random.default_rng(0))
    capacity = problem.capacity * (market.rates[sample].sum() / market.rates.sum())
    search = _Search(market, sample, capacity, _guess(problem, sample))
    search.approach()
    prices = search.prices()
    if search.has_trade():
        search.finish()
    # A sample may overload its servers by chance, and then its last prices say nothing.
    return prices if search.has_trade() else search.prices()


class _Search:
    """The simplex method for some clients. They are known here by their places among those."""

    def __init__(self, market: Market, clients: Ints, capacity: Floats, guess: Floats) -> None:
        report(f"routing {len(clients):,} clients")
        start = balanced(market, clients, capacity, guess)
        self.tree = _first_tree(market, clients, capacity, start)
        self.prohibitive = math.inf
        self._market, self._guess, self._leads = market, start.prices, start.choice.lead
        self._tied = np.flatnonzero(start.choice.is_tied)
        self._may_have_moved = start.choice.is_tied
        # How many clients near a tie may move, and how far behind their options may be.
        self._count = int(_NEAR * (start.misplaced + len(capacity)))
        self._window = 0.0
        self._sweeps = 0

    def approach(self) -> None:
        """Worsen the terms of trade by steps, for as long as the guess is a guide."""
        tree, guess = self.tree, self._guess
        buyers: Ints = np.flatnonzero(tree.points_up[: tree.root])
        sellers: Ints = np.flatnonzero(~tree.points_up[: tree.root])
        widenings = 0
        while True:
            wanted = _SHORT_OF * smallest(self._leads, self._count)
            self._window = max(wanted, self._window * (_WIDER if widenings else 1))
            # Without a window all options tie, and any terms will do.
            spread = self._window / 2 or 1.0
            tree.payoff[buyers] = guess[buyers] + spread
            tree.payoff[sellers] = np.maximum(guess[sellers] - spread, 0.0)
            self._optimise(self._near())
            buyers, sellers = self._traders()
            if not self.has_trade() or widenings == _WIDENINGS_WITH_ALL:
                return
            widenings += self._count >= len(tree.clients)
            self._count *= _WIDER

    def finish(self) -> Floats:
        """End all trade that can be ended, and pivot until no client gains. Returns at most each client's lead."""
        tree, payoff = self.tree, self._market.payoff
        buyers, sellers = self._traders()
        tree.payoff[sellers] = 0.0
        if len(buyers):
            # More than twice what any path through the servers can earn or lose.
            self.prohibitive = 4 * (tree.root + 1) * float(max(payoff.max(), -payoff.min()) or 1.0)
            tree.payoff[buyers] = self.prohibitive
        if len(buyers) or len(sellers):
            self._optimise(self._near())
        while ((leads := self._least_leads()) < 0).any():
            self._optimise(_joined(leads < 0, _thinned(np.flatnonzero(leads <= self._window), self._count)))
        return leads

    def prices(self) -> Floats:
        return np.maximum(self.tree.dual[:-1], 0.0)

    def has_trade(self) -> bool:
        return any(map(len, self._traders()))

    def _traders(self) -> tuple[Ints, Ints]:
        """The servers that buy capacity, and those that sell it. To sell for nothing is only to leave it idle."""
        tree, servers = self.tree, slice(self.tree.root)
        at_root, buys = tree.parent[servers] == tree.root, tree.points_up[servers]
        return np.flatnonzero(at_root & buys), np.flatnonzero(at_root & ~buys & (tree.payoff[servers] > 0))

    def _near(self) -> Ints:
        return _joined(self._leads <= self._window, _thinned(self._tied, self._count))

    def _least_leads(self) -> Floats:
        """A client that has stayed put has lost no more of its lead than the prices have drifted apart."""
        tree = self.tree
        lost = drift(self._guess, tree.dual[:-1])
        rounding = TIE * (np.abs(tree.payoff[tree.root + 1 :]) + self._guess.max() + lost)
        leads: Floats = self._leads - lost - rounding
        unsure = np.flatnonzero(self._may_have_moved | ~(leads > 0))
        leads[unsure] = simplex.leads(self._market, tree, tree.root + 1 + unsure)
        return leads

    def _optimise(self, chosen: Ints) -> None:
        """Over the best options of these clients."""
        self._may_have_moved[chosen] = True
        arcs = simplex.shortlist(self._market, self.tree, self.tree.root + 1 + chosen, self._window, _MOST_ARCS)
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


def _joined(marked: Mask, places: Ints) -> Ints:
    marked[places] = True
    return np.flatnonzero(marked)


def _thinned(places: Ints, count: int) -> Ints:
    """Fewer than twice `count` of them, at random, since a fixed step could follow a pattern in the table."""
    return places if len(places) < 2 * count else sampled(places, count, np.random.default_rng(count))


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


def _first_tree(market: Market, clients: Ints, capacity: Floats, start: Start) -> Tree:
    """Each client hangs from the option that it holds, and each server from the root."""
    root, nodes = len(capacity), len(capacity) + 1 + len(clients)
    held, homes = start.choice.held, start.choice.server
    supply, room = _in_whole_units(market.rates[clients], capacity)
    excess = np.append(-room, 0)
    np.add.at(excess, homes, supply)
    tree = Tree(
        root=root,
        clients=clients,
        parent=np.append(np.full(root + 1, root), homes),
        points_up=np.append(excess > 0, np.ones(len(clients), dtype=bool)),
        pair=np.append(np.full(root + 1, DROP), held),
        payoff=np.append(np.zeros(root + 1), np.where(held == DROP, 0.0, market.payoff[held])),
        flow=np.append(np.abs(excess), supply),
        first_child=np.full(nodes, NONE),
        next_sibling=np.zeros(nodes, dtype=np.int64),
        previous_sibling=np.zeros(nodes, dtype=np.int64),
        depth=np.zeros(nodes, dtype=np.int64),
        dual=np.append(start.prices, 0.0),
        remainder=np.zeros(root + 1),
        blur=np.zeros(root + 1),
    )
    tree.first_child[root] = 0
    tree.next_sibling[:root] = np.append(np.arange(1, root), NONE)
    tree.previous_sibling[:root] = np.append(NONE, np.arange(root - 1))
    return tree
