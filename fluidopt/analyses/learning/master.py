"""The best mixture of one client's policies within capacity, by column generation (Dantzig and Wolfe, 1960).

At any prices, the best net payoff plus the worth of all capacity bounds the value from above.
"""

import math
from contextlib import suppress

import numpy as np

from fluidopt.analyses.learning.client import Client, Policy, Terms
from fluidopt.analyses.learning.mixture import Mix, mixed, worth
from fluidopt.errors import InfeasibleError, UndecidedError
from fluidopt.lp.certificate import TIE, TOLERANCE
from fluidopt.lp.highs import Growing
from fluidopt.lp.program import Infeasible, Solution
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import now
from fluidopt.text.progress import report

# In the unchecked rounds, gains below these shares of the clients' rate are noise: at half-way prices, and at the LP's.
_NOISE_HALF_WAY, _NOISE = 1e-9, 1e-10
# With more servers than this, the LP's prices swing so far that asking half way saves rounds.
_STEADY_UP_TO = 4


class _OutOfTimeError(Exception):
    pass


class Master:
    def __init__(self, client: Client, start: Floats, deadline: float) -> None:
        self.client, self.capacity = client, client.beliefs.system.servers.values
        self.policies: list[Policy] = []
        # The least bound so far, and the prices that gave it.
        self.upper, self._centre = math.inf, start
        # These two are found however short the time: the best at the first prices, and the one with the least load.
        self._deadline = math.inf
        self._ask(Terms(1.0, start))
        self._ask(Terms(0.0, 1.0 * np.isfinite(self.capacity)))
        self._deadline = deadline
        self.finished = False

    def _ask(self, terms: Terms, level: float = -math.inf) -> bool:
        """Whether some policy nets more than `level` at these terms. If so, it is kept."""
        if now() > self._deadline:
            raise _OutOfTimeError
        policy = self.client.best(terms)
        if policy.net == -math.inf:
            raise self._infeasible("some client may come to have no server that all its possible types allow")
        rent = worth(terms.prices, self.capacity)
        bound = policy.net + rent + 3 * policy.error * (abs(policy.net) + rent)
        if terms.weight and bound < self.upper:
            self.upper, self._centre = bound, terms.prices
        better = policy.net - level > 2 * TIE * (terms.weight * policy.payoff + terms.prices @ policy.loads)
        if better and not any(p.payoff == policy.payoff and (p.loads == policy.loads).all() for p in self.policies):
            self.policies.append(policy)
            return True
        return False

    def _infeasible(self, cause: str) -> Exception:
        if self.client.rest > 1 and not self.client.told:
            return UndecidedError("no policy within the limit of nodes serves every job; raise the option nodes")
        return InfeasibleError(f"infeasible with unknown types: {cause}")

    def _improves(self, outcome: Solution | Infeasible) -> bool:
        """Whether a new policy beats all the others at these duals, or breaks this proof of infeasibility."""
        prices = np.maximum(-outcome.duals[-len(self.capacity) :], 0.0)
        terms = Terms(float(isinstance(outcome, Solution)), prices)
        return self._ask(terms, max(terms.weight * p.payoff - float(prices @ p.loads) for p in self.policies))

    def _approach(self) -> None:
        """Rounds on one warm LP, which nothing checks. Each first tries prices half way to the best so far."""
        rate, count = self.client.beliefs.rate, len(self.capacity)
        usage = self.client.beliefs.usage.max(axis=0)
        unit = rate * np.where(usage > 0, usage, 1.0)
        lp = Growing(np.append(1.0, np.full(count, -np.inf)), np.append(1.0, self.capacity / unit))
        added = 0
        while added < len(self.policies):
            for policy in self.policies[added:]:
                lp.add_column(np.append(1.0, policy.loads / unit), -policy.payoff / rate)
            added = len(self.policies)
            answer = lp.solve()
            if answer is None:
                return
            duals = -answer[1]
            prices = np.maximum(duals[1:], 0.0) * rate / unit
            level = float(duals[0]) * rate
            report(f"{added} policies; the value is at most {self.upper:.9g}")
            if count > _STEADY_UP_TO:
                self._ask(Terms(1.0, (prices + self._centre) / 2))
            if all(p.payoff - prices @ p.loads <= level + _NOISE_HALF_WAY * rate for p in self.policies[added:]):
                self._ask(Terms(1.0, prices), level + _NOISE * rate)

    def _tighten(self, mix: Mix) -> None:
        """Where payoff and price all but cancel, rounding is most of the net. A slightly higher price removes it."""
        for rise in (10 * self.client.beliefs.error, TIE, TOLERANCE / 4):
            if self.upper > mix.lp.solution.value * (1 + TOLERANCE / 2):
                self._ask(Terms(1.0, mix.lp.prices * (1 + rise)), math.inf)

    def narrow(self, ranges: bool) -> Mix | None:
        """The last mix, if time allows. Then no policy improves on its prices, or on either end of their ranges."""
        with suppress(_OutOfTimeError):
            self._approach()
            while not self.finished:
                mix = mixed(self.policies, self.capacity)
                if isinstance(mix, Infeasible):
                    if not self._improves(mix):
                        raise self._infeasible("no policy serves every job within the servers' capacity")
                    self._approach()
                    continue
                self.finished = not sum(map(self._improves, mix.lp.corners() if ranges else [mix.lp.solution]))
                if self.finished:
                    with suppress(_OutOfTimeError):
                        self._tighten(mix)
                    return mix
        return None

    def solve(self, ranges: bool) -> Mix:
        """The best mixture of the policies found."""
        if finished := self.narrow(ranges):
            return finished
        # Mixes of these reach all that can be earned without learning.
        mix = mixed(self.policies + self.client.unlearned(), self.capacity)
        if isinstance(mix, Infeasible):
            raise UndecidedError("no policy that serves every job was found in time; raise the option seconds")
        return mix
