"""The exact stage of the fast method: an LP over only the clients near a tie.

Every other client holds one option and enters as a fixed load. After each solve, one pass finds the clients
who would rather move at the new prices, and they join. The core only grows, so this ends, and it ends at an
optimum of the whole model. The same loop gives price ranges: each end is found on the core and then checked.
"""

from collections.abc import Callable

import numpy as np

from fluidopt.analyses.planning import kernels
from fluidopt.analyses.planning.choices import overload
from fluidopt.analyses.planning.kernels import DROP, Market
from fluidopt.analyses.planning.restricted import Restricted
from fluidopt.analyses.planning.smoothing import Guess, proves_overload
from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import CLEAN
from fluidopt.lp.program import Infeasible, Solution
from fluidopt.lp.sensitivity import Sensitivity
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.systems.planning import StaticPlanning
from fluidopt.text.progress import report

_PAIRS_PER_CLIENT = 8
_MOST_WIDENINGS = 12
# Rounding in the prices can put a client this far behind an option with which it is tied.
_LEAST_REGRET = 5 * CLEAN


class Core:
    def __init__(self, system: StaticPlanning, market: Market, clients: Ints, guess: Guess, intake: int) -> None:
        self.system, self.market, self.clients = system, market, clients
        self.held, self.window, self.intake = guess.held, guess.window, intake
        self.pairs: Ints = np.zeros(0, dtype=np.int64)
        self._accepted: set[bytes] = set()
        self._add(guess.doubtful, self._near(guess.doubtful, guess.prices, 1.0))
        self._search(guess.prices, guess.radius)

    def _near(self, clients: Ints, prices: Floats, weight: float) -> Ints:
        return kernels.near_pairs(self.market, clients, prices, weight, weight * self.window, _PAIRS_PER_CLIENT)

    def _add(self, clients: Ints, pairs: Ints) -> None:
        held = self.held[clients]
        self.pairs = np.unique(np.concatenate([self.pairs, pairs, held[held != DROP]]))
        self.lp = Restricted(self.system, self.pairs, self.held)

    def _search(self, prices: Floats, radius: Floats) -> None:
        """Keep the prices in a box while the core is small, so that only clients near a tie are drawn in."""
        widenings = 0
        while widenings < _MOST_WIDENINGS:
            solution = self.lp.boxed(np.maximum(prices - radius, 0.0), prices + radius)
            report(f"solving exactly for {len(self.lp.members):,} clients near a tie")
            prices, traded = self._prices(solution), solution.levels[self.lp.trades].reshape(2, -1)
            self._hold(solution)
            if traded[0].any():
                self._refuse_if_overloaded((traded[0] > 0).astype(np.float64))
            if self._admit(solution):
                continue
            if not traded.any():
                return
            radius, widenings = np.where(traded.any(axis=0), 8 * radius, 2 * radius), widenings + 1
        while isinstance(self.lp.outcome, Infeasible):
            self._refuse_if_overloaded(self._prices(self.lp.outcome))
            if not self._admit(self.lp.outcome, everyone=True):
                raise UndecidedError("the fast method cannot tell whether all the jobs fit; use the method lp")

    def _refuse_if_overloaded(self, weights: Floats) -> None:
        if proves_overload(self.market, self.clients, weights, self.system.servers.values):
            raise overload(self.system, self.market.rates, weights)

    def _prices(self, outcome: Solution | Infeasible) -> Floats:
        return 0.0 - outcome.duals[self.lp.limits]

    def _hold(self, solution: Solution) -> None:
        """Let each client of the core hold an option that it uses: all of those have the same net."""
        used = np.flatnonzero(solution.levels[: len(self.pairs)])
        self.held[self.lp.members] = DROP
        self.held[self.lp.members[self.lp.owner[used]]] = self.pairs[used]

    def _admit(self, outcome: Solution | Infeasible, everyone: bool = False) -> bool:
        """Bring in clients who would rather move at these duals. False if there are none."""
        prices, weight = self._prices(outcome), float(isinstance(outcome, Solution))
        key = np.append(prices, weight).tobytes()
        if key in self._accepted and not everyone:
            return False
        behind = kernels.regrets(self.market, self.clients, self.held[self.clients], prices, weight)[1]
        movers = np.flatnonzero(behind > _LEAST_REGRET)
        best = kernels.choose(self.market, self.clients[movers], prices, weight)[0]
        # A member whose best option is already in the LP has been judged there.
        inside = np.where(best == DROP, np.isin(self.clients[movers], self.lp.members), np.isin(best, self.pairs))
        movers, best = movers[~inside], best[~inside]
        if not len(movers):
            self._accepted.add(key)
            return False
        # A spread from the least to the most eager gives the LP a picture of them all.
        order = np.argsort(behind[movers], kind="stable")
        if len(order) > self.intake:
            order = order[np.linspace(0, len(order) - 1, self.intake).astype(np.int64)]
            self.intake *= 2
        clients, best = self.clients[movers[order]], best[order]
        self._add(clients, np.concatenate([best[best != DROP], self._near(clients, prices, weight)]))
        return True

    def settled(self, ask: Callable[[Sensitivity], Solution | Infeasible]) -> Floats | None:
        """The prices that a question about the core's duals gives, once they suit every client; None for a ray."""
        while True:
            outcome = ask(self.lp.sensitivity)
            self._hold(self.lp.sensitivity.solution)
            if not self._admit(outcome):
                return self._prices(outcome) if isinstance(outcome, Solution) else None

    def include(self, pairs: Ints) -> None:
        self._add(self.system.payoff.row_of(pairs), pairs)

    def flows(self) -> tuple[Ints, Floats]:
        """The whole plan: the pairs that carry jobs, in order, and their flows."""
        levels = self.lp.sensitivity.solution.levels[: len(self.pairs)]
        outside = self.held != DROP
        outside[self.lp.members] = False
        held, used = self.held[outside], np.flatnonzero(levels)
        places = np.searchsorted(held, self.pairs[used])
        return np.insert(held, places, self.pairs[used]), np.insert(self.market.rates[outside], places, levels[used])
