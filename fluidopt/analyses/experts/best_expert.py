"""The best expert for any one belief, by a fresh search at the prices found. `price_table` does without a search."""

from functools import cached_property
from threading import Lock
from typing import TYPE_CHECKING

import numpy as np

from fluidopt.analyses.experts.skills import Skills, skills_of
from fluidopt.analyses.experts.solvability import solvable
from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import now
from fluidopt.systems.data import PROBABILITY, check_sum
from fluidopt.systems.experts import ExpertSystem
from fluidopt.systems.reader import Reader
from fluidopt.text.labels import Label
from fluidopt.text.wording import listed

if TYPE_CHECKING:
    from fluidopt.analyses.experts.tasks import Task

# The limits of a search from a user's belief.
_TOLERANCE, _SECONDS, _MOST_BELIEFS = 1e-7, 5.0, 1 << 20


class Router:
    """Searches from any belief at fixed prices. `rate` is the capacity that they belong to."""

    def __init__(self, system: ExpertSystem, prices: Floats, rate: float) -> None:
        self.system, self.prices, self.rate = system, prices, rate
        self._task: tuple[bytes, Task] | None = None
        self._lock = Lock()

    def __reduce__(self) -> tuple[type["Router"], tuple[ExpertSystem, Floats, float]]:
        return Router, (self.system, self.prices, self.rate)

    def __call__(self, belief: object) -> tuple[Label, float]:
        system = self.system
        given = Reader(system.parameters).row(belief, PROBABILITY, system.types, "belief")
        check_sum(given.values(), "belief")
        weights = np.zeros(len(system.types))
        weights[list(given)] = list(given.values())
        if stuck := np.flatnonzero((weights > 0) & ~solvable(system, system.experts.values > 0)).tolist():
            raise InputError(f"belief: no expert at work can solve {listed(system.types.take(stuck))}")
        expert, value = self.best(weights, _TOLERANCE, _SECONDS)
        return system.experts.labels[expert], value

    @cached_property
    def _skills(self) -> Skills:
        return skills_of(self.system)

    def best(self, belief: Floats, tolerance: float, seconds: float) -> tuple[int, float]:
        """The first expert of the best policy found, and that policy's cost."""
        from fluidopt.analyses.experts.tasks import Task  # it loads numba

        support = belief > 0
        attempts = self.system.experts.values
        with self._lock:
            if self._task is None or self._task[0] != support.tobytes():
                attempts_a_task = attempts / (self.rate or 1.0)
                self._task = support.tobytes(), Task(self._skills, belief, attempts_a_task, _MOST_BELIEFS)
            task = self._task[1]
            task.belief = belief[support] / belief.sum()
            policy = task.patiently(np.where(attempts > 0, self.prices, np.inf), tolerance, now() + seconds).policy
        return policy.first, float(policy.load @ self.prices)
