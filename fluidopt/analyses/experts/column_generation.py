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

from fluidopt.analyses.experts.baselines import known_types
from fluidopt.analyses.experts.master import Master
from fluidopt.analyses.experts.pool import PolicyPool
from fluidopt.analyses.experts.rays import Ray
from fluidopt.numerics.arrays import ROUNDING, Floats
from fluidopt.numerics.jit import now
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


def reach_along(pool: PolicyPool, ray: Ray, width: Callable[[float, float], float], deadline: float) -> Reach:
    """Narrow the bounds until they are `width(lower, upper)` apart, or a limit is reached.

    The pool must serve the base already, unless a negative t relieves every stream.
    """
    return _Run(pool, ray).run(width, deadline)


class _Run:
    def __init__(self, pool: PolicyPool, ray: Ray) -> None:
        self.pool, self.ray, self.master = pool, ray, Master(pool, ray)
        self.classes = np.flatnonzero((ray.base != 0) | (ray.step != 0)).tolist()
        self.attempts = np.where(pool.limited, pool.attempts, 0.0)
        # Screening is quick to price where the search is slowest, so it gets as far as it can first.
        self.only_screen = any(task.screen is not None for task in pool.tasks.values())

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
        pool, usual = self.pool, self.master.costs(duals)
        charges, finished = pool.charges(prices), True
        lower, upper = pool.revealed(prices), self.master.costs(prices)
        for k in self.classes:
            if not upper[k] or now() > deadline:
                continue
            task = pool.tasks[k]
            quote = task.quote(charges, accuracy[k], deadline, self.only_screen)
            if not quote.finished and now() < deadline:
                finished &= task.grow()
            lower[k], upper[k] = max(lower[k], quote.lower), min(upper[k], quote.policy.load @ prices)
            if quote.policy.load @ duals < usual[k] * (1 - 1e-11):
                pool.policies.append(quote.policy)
                pool.owners.append(k)
        return lower, upper, finished

    def pool_unscreened(self, known: Floats, deadline: float) -> None:
        """Pool the best policies without screening, near the prices of known types.

        They may be all that is needed, and the search is slowest to find them when screening is all but free.
        """
        pool = self.pool
        prices = known + _NEAR * pool.start * known.sum() / (pool.start.sum() or 1.0)
        for k in self.classes:
            if (task := pool.tasks.get(k)) and task.screen is not None and prices.any() and now() < deadline:
                dear = prices.copy()
                dear[task.screen.experts] = prices.sum()
                pool.policies.append(task.quote(pool.charges(dear), _NEAR**2 * prices.sum(), deadline).policy)
                pool.owners.append(k)

    def scaled(self, lower: float, upper: float) -> Master:
        """The master, in a unit that suits these bounds. Random assignment may be far below them both."""
        sizes = (self.master.first_unit, lower, -upper, upper / _OFF_SCALE)
        unit = max(size for size in sizes if np.isfinite(size))
        if not 1 / _OFF_SCALE < self.master.unit / unit < _OFF_SCALE:
            self.master = Master(self.pool, self.ray, unit)
        return self.master

    def run(self, width: Callable[[float, float], float], deadline: float) -> Reach:
        pool, ray = self.pool, self.ray
        lower, weights = self.master.achieved(self.master.first, self.master.attempts), self.master.first
        known, prices = known_types(pool.system, ray) or (None, pool.start)
        prices = np.where(pool.limited, np.maximum(prices, 0.0), 0.0)
        proof = (prices, pool.revealed(prices))
        upper = self.bound(*proof)
        self.pool_unscreened(prices, deadline)
        # The centre steadies the LP's prices. It is the best so far, judged by the policies found at it.
        centre, estimate, pull, accuracy, stalls = pool.start, np.inf, 0.8, np.inf, 0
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
            pooled = len(pool.policies)
            least, most, finished = self.quote(
                prices, share * (usual + flows @ usual / (flows.sum() or 1.0)) / 2, duals, deadline
            )
            if (bound := self.bound(prices, least)) < upper:
                upper, proof = bound, (prices, least)
            estimate = self.bound(centre, master.costs(centre)) if np.isfinite(estimate) else np.inf
            if (guess := self.bound(prices, most)) < estimate or not np.isfinite(estimate):
                centre, estimate = prices, min(guess, 1e300)
            stuck = len(pool.policies) == pooled
            if estimate - lower < max(accuracy / 10, goal / 3) or (stuck and pull == 0):
                stalls += not finished or (stuck and accuracy <= goal / 20)
                accuracy = max(accuracy / 10, goal / 2 if accuracy > goal else goal / 20)
            pull = (pull - 0.4 if pull > 0.3 else 0.0) if stuck else 0.8
        pool.start = np.where(pool.limited, centre, 0.0) if centre.any() else pool.start
        weights = np.append(weights, np.zeros(len(pool.policies) - len(weights)))
        return Reach(lower, upper, *proof, weights, known)
