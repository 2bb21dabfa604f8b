"""The best expert for any belief, once the prices are known."""

from functools import cached_property
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np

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
    from fluidopt.analyses.experts.skills import Skills
    from fluidopt.analyses.experts.tasks import Task


class Router:
    """Searches from any belief at fixed prices. `rate` is the capacity that they belong to."""

    def __init__(self, system: ExpertSystem, prices: Floats, rate: float) -> None:
        self.system, self.prices, self.rate = system, prices, rate
        self._task: tuple[bytes, Task] | None = None
        self._lock = Lock()

    def __reduce__(self) -> tuple[type["Router"], tuple[ExpertSystem, Floats, float]]:
        return Router, (self.system, self.prices, self.rate)

    def __call__(self, belief: Any) -> tuple[Label, float]:
        system = self.system
        given = Reader(system.parameters).row(belief, PROBABILITY, system.types, "belief")
        check_sum(given.values(), "belief")
        weights = np.zeros(len(system.types))
        weights[list(given)] = list(given.values())
        if stuck := np.flatnonzero((weights > 0) & ~solvable(system, system.experts.values > 0)).tolist():
            raise InputError(f"belief: no expert at work can solve {listed(system.types.take(stuck))}")
        expert, value = self.best(weights, 1e-7, 5.0)
        return system.experts.labels[expert], value

    @cached_property
    def _skills(self) -> "Skills":
        from fluidopt.analyses.experts.skills import skills_of

        return skills_of(self.system)

    def best(self, belief: Floats, tolerance: float, seconds: float) -> tuple[int, float]:
        """The first expert of the best policy found, and that policy's cost."""
        from fluidopt.analyses.experts.tasks import Task

        support, attempts = belief > 0, self.system.experts.values
        with self._lock:
            if self._task is None or self._task[0] != support.tobytes():
                self._task = support.tobytes(), Task(self._skills, belief, attempts / (self.rate or 1.0), 1 << 20)
            task = self._task[1]
            task.belief = belief[support] / belief.sum()
            policy = task.patiently(np.where(attempts > 0, self.prices, np.inf), tolerance, now() + seconds).policy
        return policy.first, float(policy.load @ self.prices)
