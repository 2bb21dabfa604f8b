"""Proven bounds on what an expert system can serve, by generating policies (Dantzig and Wolfe, 1960).

The question is always how far t can go when class k arrives at `base[k] + t * step[k]` and expert s must keep
`t * spare[s]` of its attempts free. A mix of the policies found so far gives a t that is achieved. Any prices y,
with a lower bound c[k] on the cost of each class at those prices, give a t that no policy passes:

    t <= (attempts . y - base . c) / (step . c + spare . y)

Both ends are worked out from these formulas, so neither rests on the LP that suggests the mix and the prices. They
start from random assignment and from the prices of known types, and each is rounded outwards.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fluidopt.analyses.experts.automata import Policy, random_policy
from fluidopt.analyses.experts.baselines import known_types
from fluidopt.analyses.experts.master import Master, Ray
from fluidopt.analyses.experts.screening import Screened
from fluidopt.analyses.experts.skills import DISCOUNT, known_costs, skills_of
from fluidopt.analyses.experts.tasks import GRID_BYTES, Task
from fluidopt.numerics.arrays import ROUNDING, Floats, Mask
from fluidopt.numerics.jit import now
from fluidopt.systems.experts import ExpertSystem
from fluidopt.text.progress import report
from fluidopt.text.wording import apart

_MOST_ROUNDS = 20_000
# The LP that mixes policies is scaled afresh when t proves to be this many times its unit, or as much less.
_OFF_SCALE = 100.0
# The share of other prices that is mixed into those of known types, so that no expert is wasted for being free.
_NEAR = 0.03


@dataclass(frozen=True)
class Reach:
    lower: float
    upper: float
    # The prices that prove the upper end, and the lower bound on each class's cost at them.
    prices: Floats
    costs: Floats
    # The mix that achieves the lower end: by policy of the pool, the share of its class that follows it.
    weights: Floats
    # How far the ray goes with known types, if that was found.
    known: float | None


class Frontier:
    """It keeps its policies, so that later questions start from the earlier ones' answers."""

    def __init__(
        self, system: ExpertSystem, most_beliefs: int, deadline: float = math.inf, screening: bool = True
    ) -> None:
        self.system, self.attempts = system, system.experts.values
        self.skills, priors = skills_of(system), system.priors.to_dense()
        self.priors = priors = priors / priors.sum(axis=1, keepdims=True)
        self.limited: Mask = np.isfinite(self.attempts) & (self.attempts > 0)
        self.solvable = self.skills.success[self.attempts > 0].any(axis=0)
        self.possible: Mask = ~priors[:, ~self.solvable].any(axis=1)
        # A class is free if experts without a limit can solve each of its types.
        self.free: Mask = ~priors[:, ~self.skills.success[np.isinf(self.attempts)].any(axis=0)].any(axis=1)
        room = GRID_BYTES // max(int((np.count_nonzero(priors, axis=1) > 1).sum()), 1)
        self.tasks: dict[int, Task] = {}
        self.policies: list[Policy | Screened] = []
        for k in np.flatnonzero(self.possible).tolist():
            self.policies.append(random_policy(self.skills, self.attempts, priors[k]))
            attempts_a_task = np.where(self.limited, self.policies[-1].load, self.attempts)
            spare = attempts_a_task if screening else np.zeros(len(self.attempts))
            self.tasks[k] = Task(self.skills, priors[k], spare, most_beliefs, room)
        self.start = self._first_prices()
        # The class of each policy.
        self.owners: list[int] = list(self.tasks)
        for k, task in self.tasks.items():
            if now() < deadline:
                self.policies.append(task.quote(self.charges(self.start), np.inf).policy)
                self.owners.append(k)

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
        return np.where(self.attempts > 0, prices, np.inf)

    def loads(self, first: int = 0) -> Floats:
        """By policy and limited expert."""
        loads = [policy.load[self.limited] for policy in self.policies[first:]]
        return np.array(loads).reshape(len(loads), int(self.limited.sum()))

    def reach(self, ray: Ray, width: Callable[[float, float], float], deadline: float) -> Reach:
        """Narrow the bounds until they are `width(lower, upper)` apart, or a limit is reached.

        The pool must serve the base already, unless a negative t relieves every stream.
        """
        return _Run(self, ray).run(width, deadline)


class _Run:
    def __init__(self, frontier: Frontier, ray: Ray) -> None:
        self.frontier, self.ray, self.master = frontier, ray, Master(frontier, ray)
        self.classes = np.flatnonzero((ray.base != 0) | (ray.step != 0)).tolist()
        self.attempts = np.where(frontier.limited, frontier.attempts, 0.0)
        # Screening is quick to price where the search is slowest, so it gets as far as it can first.
        self.only_screen = any(task.screen is not None for task in frontier.tasks.values())

    def worth(self, prices: Floats, costs: Floats) -> float:
        return float(self.ray.step @ costs + self.ray.spare @ prices)

    def bound(self, prices: Floats, lower: Floats) -> float:
        """The formula at the top, rounded up. Both of its parts may cancel."""
        error = 2 * (len(prices) + len(lower) + 4) * ROUNDING
        supply, held = float(self.attempts @ prices), float(self.ray.base @ lower)
        room, worth = supply - held + error * (supply + held), self.worth(prices, lower)
        doubt = error * float(np.abs(self.ray.step) @ lower + self.ray.spare @ prices)
        return room / (worth - math.copysign(doubt, room)) if worth > doubt else np.inf

    def quote(self, prices: Floats, accuracy: Floats, duals: Floats, deadline: float) -> tuple[Floats, Floats, bool]:
        """Price every class, and pool the policies that improve on `duals`. Also says whether all finished."""
        frontier, usual = self.frontier, self.master.costs(duals)
        charges, finished = frontier.charges(prices), True
        lower, upper = frontier.revealed(prices), self.master.costs(prices)
        for k in self.classes:
            if not upper[k] or now() > deadline:
                continue
            task = frontier.tasks[k]
            quote = task.quote(charges, accuracy[k], deadline, self.only_screen)
            if not quote.finished and now() < deadline:
                finished &= task.grow()
            lower[k], upper[k] = max(lower[k], quote.lower), min(upper[k], quote.policy.load @ prices)
            if quote.policy.load @ duals < usual[k] * (1 - 1e-11):
                frontier.policies.append(quote.policy)
                frontier.owners.append(k)
        return lower, upper, finished

    def pool_unscreened(self, known: Floats, deadline: float) -> None:
        """Pool the best policies without screening, near the prices of known types.

        They may be all that is needed, and the search is slowest to find them when screening is all but free.
        """
        frontier = self.frontier
        prices = known + _NEAR * frontier.start * known.sum() / (frontier.start.sum() or 1.0)
        for k in self.classes:
            if (task := frontier.tasks.get(k)) and task.screen is not None and prices.any() and now() < deadline:
                dear = prices.copy()
                dear[task.screen.experts] = prices.sum()
                frontier.policies.append(task.quote(frontier.charges(dear), _NEAR**2 * prices.sum(), deadline).policy)
                frontier.owners.append(k)

    def scaled(self, lower: float, upper: float) -> Master:
        """The master, in a unit that suits these bounds. Random assignment may be far below them both."""
        sizes = (self.master.first_unit, lower, -upper, upper / _OFF_SCALE)
        unit = max(size for size in sizes if np.isfinite(size))
        if not 1 / _OFF_SCALE < self.master.unit / unit < _OFF_SCALE:
            self.master = Master(self.frontier, self.ray, unit)
        return self.master

    def run(self, width: Callable[[float, float], float], deadline: float) -> Reach:
        frontier, ray = self.frontier, self.ray
        lower, weights = self.master.achieved(self.master.first, self.master.attempts), self.master.first
        known, prices = known_types(frontier.system, ray) or (None, frontier.start)
        prices = np.where(frontier.limited, np.maximum(prices, 0.0), 0.0)
        proof = (prices, frontier.revealed(prices))
        upper = self.bound(*proof)
        self.pool_unscreened(prices, deadline)
        # The centre steadies the LP's prices. It is the best so far, judged by the policies found at it.
        centre, estimate, pull, accuracy, stalls = frontier.start, np.inf, 0.8, np.inf, 0
        for _ in range(_MOST_ROUNDS):
            master = self.scaled(lower, upper)
            if (answer := master.solve()) is None:
                break
            if answer[0] > lower:
                lower, weights = answer[0], answer[1]
            duals, goal = answer[2], width(lower, upper)
            if self.only_screen and (stalls > 3 or (estimate - lower < goal / 3 and accuracy <= goal / 20)):
                self.only_screen, estimate, accuracy, stalls = False, np.inf, np.inf, 0
            if upper - lower <= goal or stalls > 3 or now() > deadline:
                break
            report("between {} and {}".format(*apart(lower, upper)))
            centre = centre * (self.attempts @ duals) / (self.attempts @ centre or 1.0)
            prices = pull * centre + (1 - pull) * duals if np.isfinite(estimate) else centre
            usual = master.costs(prices)
            flows = np.abs(ray.base + (answer[0] if np.isfinite(answer[0]) else master.unit) * ray.step)
            accuracy = min(accuracy, 0.03 * master.unit)
            # An error of this share in each class's cost moves the bound by `accuracy`.
            share = accuracy * abs(self.worth(prices, usual)) / (flows @ usual or 1.0)
            pooled = len(frontier.policies)
            least, most, finished = self.quote(
                prices, share * (usual + flows @ usual / (flows.sum() or 1.0)) / 2, duals, deadline
            )
            if (bound := self.bound(prices, least)) < upper:
                upper, proof = bound, (prices, least)
            estimate = self.bound(centre, master.costs(centre)) if np.isfinite(estimate) else np.inf
            if (guess := self.bound(prices, most)) < estimate or not np.isfinite(estimate):
                centre, estimate = prices, min(guess, 1e300)
            stuck = len(frontier.policies) == pooled
            if estimate - lower < max(accuracy / 10, goal / 3) or (stuck and pull == 0):
                stalls += not finished or (stuck and accuracy <= goal / 20)
                accuracy = max(accuracy / 10, goal / 2 if accuracy > goal else goal / 20)
            pull = (pull - 0.4 if pull > 0.3 else 0.0) if stuck else 0.8
        frontier.start = np.where(frontier.limited, centre, 0.0) if centre.any() else frontier.start
        weights = np.append(weights, np.zeros(len(frontier.policies) - len(weights)))
        return Reach(lower, upper, *proof, weights, known)
