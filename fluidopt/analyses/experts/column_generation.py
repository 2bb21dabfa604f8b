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
from fluidopt.numerics.arrays import EPSILON, Floats
from fluidopt.numerics.jit import now
from fluidopt.text.progress import report
from fluidopt.text.wording import apart

_MOST_ROUNDS = 20_000
# The LP that mixes policies is scaled afresh when t proves to be this many times its unit, or as much less.
_OFF_SCALE = 100.0
# The share of other prices that is mixed into those of known types, so that no expert is wasted for being free.
_NEAR = 0.03
# A policy joins the pool only if it saves more than this share of its class's cost, which rounding could explain.
_LEAST_SAVING = 1e-11
# The weight of the centre in the prices at which policies are sought. A round that finds none halves it, then drops it.
_PULL = 0.8
# The first searches may move the bound by this share of t.
_FIRST_ACCURACY = 0.03
_MOST_STALLS = 3
# Stands for an infinite estimate once there is one, since infinity means that there is none.
_HUGE = 1e300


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
        self.pool = pool
        self.ray = ray
        self.master = Master(pool, ray)
        self.classes = np.flatnonzero((ray.base != 0) | (ray.step != 0)).tolist()
        self.attempts = np.where(pool.limited, pool.attempts, 0.0)
        # Screening is quick to price where the search is slowest, so it gets as far as it can first.
        self.only_screen = any(task.screen is not None for task in pool.tasks.values())

    def worth(self, prices: Floats, costs: Floats) -> float:
        return float(self.ray.step @ costs + self.ray.spare @ prices)

    def bound(self, prices: Floats, lower: Floats) -> float:
        """The formula at the top, rounded up. Both of its parts may cancel."""
        error = 2 * (len(prices) + len(lower) + 4) * EPSILON
        supply = float(self.attempts @ prices)
        held = float(self.ray.base @ lower)
        room = supply - held + error * (supply + held)
        worth = self.worth(prices, lower)
        doubt = error * float(np.abs(self.ray.step) @ lower + self.ray.spare @ prices)
        return room / (worth - math.copysign(doubt, room)) if worth > doubt else np.inf

    def quote(self, prices: Floats, accuracy: Floats, duals: Floats, deadline: float) -> tuple[Floats, Floats, bool]:
        """Two bounds on each class's cost, and whether all searches finished. Pools what improves on `duals`."""
        pool = self.pool
        usual = self.master.costs(duals)
        charges = pool.charges(prices)
        lower = pool.revealed(prices)
        upper = self.master.costs(prices)
        finished = True
        for k in self.classes:
            if not upper[k] or now() > deadline:
                continue
            task = pool.tasks[k]
            quote = task.quote(charges, accuracy[k], deadline, self.only_screen)
            if not quote.finished and now() < deadline:
                finished &= task.grow()
            lower[k] = max(lower[k], quote.lower)
            upper[k] = min(upper[k], quote.policy.load @ prices)
            if quote.policy.load @ duals < usual[k] * (1 - _LEAST_SAVING):
                pool.add(k, quote.policy)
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
                pool.add(k, task.quote(pool.charges(dear), _NEAR**2 * prices.sum(), deadline).policy)

    def scaled(self, lower: float, upper: float) -> Master:
        """The master, in a unit that suits these bounds. Random assignment may be far below them both."""
        sizes = (self.master.first_unit, lower, -upper, upper / _OFF_SCALE)
        unit = max(size for size in sizes if np.isfinite(size))
        if not 1 / _OFF_SCALE < self.master.unit / unit < _OFF_SCALE:
            self.master = Master(self.pool, self.ray, unit)
        return self.master

    def accuracies(self, prices: Floats, t: float, accuracy: float) -> Floats:
        """By class, an error in its cost. Together they move the bound near t by `accuracy`."""
        usual = self.master.costs(prices)
        flows = np.abs(self.ray.base + t * self.ray.step)
        spent = flows @ usual
        share = accuracy * abs(self.worth(prices, usual)) / (spent or 1.0)
        # Half goes by a class's own cost and half by the mean, so that a cheap class is not searched to no purpose.
        mean = spent / (flows.sum() or 1.0)
        errors: Floats = share * (usual + mean) / 2
        return errors

    def run(self, width: Callable[[float, float], float], deadline: float) -> Reach:
        pool = self.pool
        # The first bounds: random assignment, and the prices of known types.
        weights = self.master.first
        lower = self.master.achieved(weights, self.master.attempts)
        known, prices = known_types(pool.system, self.ray) or (None, pool.start)
        prices = np.where(pool.limited, np.maximum(prices, 0.0), 0.0)
        proof = (prices, pool.revealed(prices))
        upper = self.bound(*proof)
        self.pool_unscreened(prices, deadline)

        # The centre steadies the LP's prices. It is the best so far, by an `estimate` of the bound that takes the
        # policies found for the cheapest there are.
        centre = pool.start
        estimate = accuracy = np.inf
        pull = _PULL
        stalls = 0
        for _ in range(_MOST_ROUNDS):
            master = self.scaled(lower, upper)
            if (mix := master.solve()) is None:
                break
            if mix.achieved > lower:
                lower, weights = mix.achieved, mix.weights
            goal = width(lower, upper)
            finest = goal / 20
            has_settled = estimate - lower < goal / 3 and accuracy <= finest
            if self.only_screen and (stalls > _MOST_STALLS or has_settled):
                self.only_screen = False
                estimate = accuracy = np.inf
                stalls = 0
            if upper - lower <= goal or stalls > _MOST_STALLS or now() > deadline:
                break
            report("between {} and {}".format(*apart(lower, upper)))

            # Seek policies at prices between the centre, scaled to the same total, and the LP's own.
            centre = centre * (self.attempts @ mix.prices) / (self.attempts @ centre or 1.0)
            prices = pull * centre + (1 - pull) * mix.prices if np.isfinite(estimate) else centre
            accuracy = min(accuracy, _FIRST_ACCURACY * master.unit)
            t = mix.achieved if np.isfinite(mix.achieved) else master.unit
            pooled = len(pool.policies)
            least, most, finished = self.quote(prices, self.accuracies(prices, t, accuracy), mix.prices, deadline)
            stuck = len(pool.policies) == pooled
            if (bound := self.bound(prices, least)) < upper:
                upper = bound
                proof = (prices, least)

            # Move the centre here if these prices look better.
            estimate = self.bound(centre, master.costs(centre)) if np.isfinite(estimate) else np.inf
            guess = self.bound(prices, most)
            if guess < estimate or not np.isfinite(estimate):
                centre = prices
                estimate = min(guess, _HUGE)
            # Once this accuracy has given all that it can, search more closely.
            if estimate - lower < max(accuracy / 10, goal / 3) or (stuck and pull == 0):
                stalls += not finished or (stuck and accuracy <= finest)
                accuracy = max(accuracy / 10, goal / 2 if accuracy > goal else finest)
            pull = max(pull - _PULL / 2, 0.0) if stuck else _PULL

        if centre.any():
            pool.start = np.where(pool.limited, centre, 0.0)
        weights = np.append(weights, np.zeros(len(pool.policies) - len(weights)))
        return Reach(lower, upper, *proof, weights, known)
