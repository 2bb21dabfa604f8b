"""The policies found so far for every class of task, and the searches that find more."""

import math

import numpy as np

from fluidopt.analyses.experts.automata import Policy, random_policy
from fluidopt.analyses.experts.screening import Screened
from fluidopt.analyses.experts.skills import DISCOUNT, known_costs, skills_of
from fluidopt.analyses.experts.tasks import GRID_BYTES, Task
from fluidopt.numerics.arrays import Floats, Mask
from fluidopt.numerics.jit import now
from fluidopt.systems.experts import ExpertSystem


class PolicyPool:
    """It keeps its policies, so that later questions start from the earlier ones' answers."""

    def __init__(
        self, system: ExpertSystem, most_beliefs: int, deadline: float = math.inf, screening: bool = True
    ) -> None:
        self.system = system
        self.attempts = system.experts.values
        self.skills = skills_of(system)
        priors = system.priors.to_dense()
        self.priors = priors = priors / priors.sum(axis=1, keepdims=True)
        self.limited: Mask = np.isfinite(self.attempts) & (self.attempts > 0)
        # A class is possible if experts at work can solve each of its types, and free if those without a limit can.
        self.solvable = self.skills.success[self.attempts > 0].any(axis=0)
        self.possible: Mask = ~priors[:, ~self.solvable].any(axis=1)
        solved_for_free = self.skills.success[np.isinf(self.attempts)].any(axis=0)
        self.free: Mask = ~priors[:, ~solved_for_free].any(axis=1)
        # Only a class of several types needs a grid.
        grids = int((np.count_nonzero(priors, axis=1) > 1).sum())
        room = GRID_BYTES // max(grids, 1)
        self.tasks: dict[int, Task] = {}
        self.policies: list[Policy | Screened] = []
        # The class of each policy.
        self.owners: list[int] = []
        for k in np.flatnonzero(self.possible).tolist():
            at_random = random_policy(self.skills, self.attempts, priors[k])
            self.add(k, at_random)
            attempts_a_task = np.where(self.limited, at_random.load, self.attempts)
            spare = attempts_a_task if screening else np.zeros(len(self.attempts))
            self.tasks[k] = Task(self.skills, priors[k], spare, most_beliefs, room)
        self.start = self._first_prices()
        for k, task in self.tasks.items():
            if now() < deadline:
                self.add(k, task.quote(self.charges(self.start), np.inf).policy)

    def add(self, owner: int, policy: Policy | Screened) -> None:
        self.policies.append(policy)
        self.owners.append(owner)

    def _first_prices(self) -> Floats:
        """By skill; and 0 for those who screen, whose countless attempts would outweigh all the others'."""
        by_skill = np.where(self.limited, self.skills.success.mean(axis=1), 0.0)
        prices = by_skill.copy()
        for task in self.tasks.values():
            if task.screen is not None:
                prices[task.screen.experts] = 0.0
        return prices if prices.any() else by_skill

    def revealed(self, prices: Floats) -> Floats:
        """By class: a lower bound on its cost, which is what it costs with known types."""
        least = known_costs(self.skills.success[:, self.solvable], self.charges(prices)).min(axis=0)
        costs: Floats = self.priors[:, self.solvable] @ least * self.possible * DISCOUNT
        return costs

    def charges(self, prices: Floats) -> Floats:
        """The prices as a search takes them: infinite for an expert who makes no attempts."""
        return np.where(self.attempts > 0, prices, np.inf)

    def loads(self, first: int = 0) -> Floats:
        """By policy and limited expert."""
        loads = [policy.load[self.limited] for policy in self.policies[first:]]
        return np.array(loads).reshape(len(loads), int(self.limited.sum()))
