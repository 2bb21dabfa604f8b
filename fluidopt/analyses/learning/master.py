"""The best mixture of one client's policies within capacity, by column generation (Dantzig and Wolfe, 1960).

At any prices, the best net payoff plus the worth of all capacity bounds the value from above.
"""

import math
from contextlib import suppress

import numpy as np
from scipy import sparse

from fluidopt.analyses.base import certified
from fluidopt.analyses.learning.client import Client, Policy, Terms
from fluidopt.errors import InfeasibleError, UndecidedError
from fluidopt.lp.certificate import TIE, TOLERANCE
from fluidopt.lp.highs import Growing
from fluidopt.lp.program import Infeasible, Program, Solution
from fluidopt.lp.sensitivity import Sensitivity
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import now
from fluidopt.text.progress import report


class _OutOfTimeError(Exception):
    pass


class Master:
    def __init__(self, client: Client, start: Floats, deadline: float) -> None:
        self.client, self.capacity = client, client.beliefs.system.servers.values
        self.policies: list[Policy] = []
        self.upper, self._centre = math.inf, start
        self._deadline = math.inf
        self._ask(Terms(1.0, start))
        self._ask(Terms(0.0, 1.0 * np.isfinite(self.capacity)))
        self._deadline = deadline
        self.finished = False

    def worth(self, prices: Floats) -> float:
        return float(prices @ np.where(prices > 0, self.capacity, 0.0))

    def _ask(self, terms: Terms, level: float = -math.inf) -> bool:
        """Whether some policy nets more than `level` at these terms. If so, it is kept."""
        if now() > self._deadline:
            raise _OutOfTimeError
        policy = self.client.best(terms)
        if policy.net == -math.inf:
            raise self._infeasible("some client may come to have no server that all its possible types allow")
        worth = self.worth(terms.prices)
        bound = policy.net + worth + 3 * self.client.beliefs.error * (abs(policy.net) + worth)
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
        duals = -outcome.duals[-1 - len(self.capacity) :]
        terms = Terms(float(isinstance(outcome, Solution)), np.maximum(duals[1:], 0.0))
        return self._ask(terms, max(terms.weight * p.payoff - float(terms.prices @ p.loads) for p in self.policies))

    def _approach(self) -> None:
        """Rounds on one warm LP, which nothing checks. Each first tries prices half way to the best so far."""
        rate, count = self.client.beliefs.rate, len(self.capacity)
        usage = self.client.beliefs.usage.max(axis=0)
        unit = rate * np.where(usage > 0, usage, 1.0)
        lp, added = Growing(np.append(1.0, np.full(count, -np.inf)), np.append(1.0, self.capacity / unit)), 0
        while added < len(self.policies):
            for policy in self.policies[added:]:
                lp.add_column(np.append(1.0, policy.loads / unit), -policy.payoff / rate)
            added, answer = len(self.policies), lp.solve()
            if answer is None:
                return
            prices = np.maximum(-answer[1][1:], 0.0) * rate / unit
            level = -float(answer[1][0]) * rate
            report(f"{added} policies; the value is at most {self.upper:.9g}")
            if count > 4:
                self._ask(Terms(1.0, (prices + self._centre) / 2))
            if all(p.payoff - prices @ p.loads <= level + 1e-9 * rate for p in self.policies[added:]):
                self._ask(Terms(1.0, prices), level + 1e-10 * rate)

    def _restricted(self) -> Sensitivity | Infeasible:
        columns = np.array([[1.0, *policy.loads] for policy in self.policies]).T
        payoffs, count = np.array([policy.payoff for policy in self.policies]), len(self.capacity)
        lower, upper = np.append(1.0, np.full(count, -np.inf)), np.append(1.0, self.capacity)
        program = Program.of(sparse.csc_array(columns), payoffs, lower, upper, -1.0)
        solver = Solver(program.matrix)
        outcome = solver.solve(program)
        if isinstance(outcome, Solution):
            return Sensitivity(solver, program, outcome, len(payoffs) + 1 + np.arange(count))
        assert isinstance(outcome, Infeasible)
        return outcome

    def _tighten(self, master: Sensitivity) -> None:
        """Where payoff and price all but cancel, rounding is most of the net. A slightly higher price removes it."""
        for rise in (10 * self.client.beliefs.error, TIE, TOLERANCE / 4):
            if self.upper > master.solution.value * (1 + TOLERANCE / 2):
                self._ask(Terms(1.0, master.prices * (1 + rise)), math.inf)

    def narrow(self, ranges: bool) -> Sensitivity | None:
        """The last master, if time allows. Then no policy improves on its prices, or on either end of their ranges."""
        with suppress(_OutOfTimeError):
            self._approach()
            while not self.finished:
                master = self._restricted()
                if isinstance(master, Infeasible):
                    if not self._improves(master):
                        raise self._infeasible("no policy serves every job within the servers' capacity")
                    self._approach()
                    continue
                self.finished = not sum(map(self._improves, master.corners() if ranges else [master.solution]))
                if self.finished:
                    with suppress(_OutOfTimeError):
                        self._tighten(master)
                    return master
        return None

    def solve(self, ranges: bool) -> Sensitivity:
        """The best mixture of the policies found."""
        if finished := self.narrow(ranges):
            return finished
        # Mixes of these reach all that can be earned without learning.
        self.policies += self.client.unlearned()
        master = self._restricted()
        if isinstance(master, Infeasible):
            raise UndecidedError("no policy that serves every job was found in time; raise the option seconds")
        return master

    def lower(self, master: Sensitivity) -> float:
        """The mixture's payoff, less what errors in its policies' payoffs and loads can have added."""
        payoff: float = certified(master.solution.check, "lp")["bounds"][0]
        return max(payoff - self.client.beliefs.error * (payoff + self.worth(master.prices)), 0.0)
