"""The LP that mixes the policies in the `pool`. It suggests a mix and prices, and looks for no new policy."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidopt.analyses.experts.pool import PolicyPool
from fluidopt.analyses.experts.rays import Ray
from fluidopt.lp.certificate import TOLERANCE
from fluidopt.lp.highs import Growing
from fluidopt.numerics.arrays import EPSILON, Floats

# A slack far below an expert's rate is lost in rounding if the mix may fill that expert, so this share is kept free.
_KEPT_FREE = 4e-12
# Stands for an infinite t in a product that may have a factor of 0.
_HUGE = 1e300


class Mix(NamedTuple):
    # The t that it achieves.
    achieved: float
    # By policy, the share of its class that follows it.
    weights: Floats
    # By expert, the LP's duals.
    prices: Floats


class Master:
    """The best mix of the pool, with each class's flow and each expert's attempts scaled to about 1.

    maximise    t
    subject to  sum of x[j] over the policies j of class k  >=  base[k] + t step[k]   for each class k
                sum over j of loads[j, s] x[j] + t spare[s]  <=  attempts[s]          for each limited expert s
    """

    def __init__(self, pool: PolicyPool, ray: Ray, least_unit: float = 0.0) -> None:
        self.pool = pool
        self.ray = ray
        self.attempts = pool.attempts[pool.limited]
        self.spare = ray.spare[pool.limited]
        self.loads = pool.loads()
        self.owners = np.array(pool.owners)
        # Each class's first policy is random assignment.
        self.first = np.zeros(len(self.loads))
        self.first[np.unique(pool.owners, return_index=True)[1]] = 1.0
        # The unit of t is at least the step that fills an expert under random assignment.
        pressure = np.abs(ray.step[pool.owners]) * self.first @ self.loads + self.spare
        self.first_unit = 1 / float((pressure / self.attempts).max(initial=0.0) or 1.0)
        self.unit = max(self.first_unit, least_unit)
        self.flow: Floats = ray.base + self.unit * np.abs(ray.step)
        self.flow[self.flow == 0] = 1.0
        classes, experts = len(ray.base), len(self.attempts)
        self.lp = Growing(
            np.append(ray.base / self.flow, np.full(experts, -np.inf)),
            np.append(np.full(classes, np.inf), 1 - _KEPT_FREE * (self.spare > 0)),
        )
        # The first column is t. The policies follow, and `held` of them are in the LP.
        column = self.unit * np.append(-ray.step / self.flow, self.spare / self.attempts)
        self.lp.add(sparse.csc_array(column[:, None]), -1.0, -np.inf)
        self.held = 0

    def solve(self) -> Mix | None:
        self._extend()
        return self._mix(self.attempts)

    def achieved_with(self, row: int, attempts: float) -> float:
        """The t that the pool achieves when one limited expert has another rate."""
        self._extend()
        changed = self.attempts.copy()
        changed[row] = attempts
        self.lp.limit(len(self.flow) + row, attempts / self.attempts[row])
        mix = self._mix(changed)
        self.lp.limit(len(self.flow) + row, 1.0)
        return -np.inf if mix is None else mix.achieved

    def _extend(self) -> None:
        pool, ray = self.pool, self.ray
        if self.held == len(pool.policies):
            return
        self.loads = np.vstack([self.loads, pool.loads(len(self.loads))])
        self.owners = owners = np.array(pool.owners)
        new = np.arange(self.held, len(self.loads))
        serves = sparse.csc_array((np.ones(len(new)), (owners[new], new - self.held)), (len(ray.base), len(new)))
        uses = sparse.csc_array((self.loads[new] * self.flow[owners[new], None] / self.attempts).T)
        self.lp.add(sparse.vstack([serves, uses], format="csc"), 0.0, 0.0)
        self.held = len(owners)

    def _mix(self, attempts: Floats) -> Mix | None:
        if (answer := self.lp.solve()) is None:
            return None
        levels, duals = answer
        weights = np.maximum(levels[1:], 0.0)
        # A class to which the LP gives no flow goes at random.
        unserved = np.bincount(self.owners, weights)[self.owners] == 0
        weights[: len(self.first)] += self.first * unserved[: len(self.first)]
        weights /= np.bincount(self.owners, weights)[self.owners]
        prices = np.zeros(len(self.pool.attempts))
        prices[self.pool.limited] = np.maximum(-duals[len(self.flow) :], 0.0) * self.unit / self.attempts
        return Mix(self.achieved(weights, attempts), weights, prices)

    def achieved(self, weights: Floats, attempts: Floats) -> float:
        """The largest t at which a mix of the first policies overloads no expert, rounded down.

        Each expert needs t * pressure <= room.
        """
        ray = self.ray
        used = np.flatnonzero(weights)
        owners = self.owners[used]
        loads = weights[used, None] * self.loads[used]
        error = 2 * (len(used) + len(ray.base) + 8) * EPSILON
        held = ray.base[owners] @ loads
        room = attempts - held - error * (attempts + held)
        filled = (np.abs(room) <= TOLERANCE * attempts) & (self.spare == 0)
        # An expert whom the base alone fills is allowed a region's tolerance, or noise in the mix would decide t.
        room += filled * 2 * TOLERANCE * attempts
        pressure = ray.step[owners] @ loads + self.spare
        pressure += np.sign(room) * error * (np.abs(ray.step[owners]) @ loads + self.spare)
        # Those whose load rises with t decide it. The others must then have room at that t.
        pressed = pressure > 0
        with np.errstate(over="ignore"):
            t = float((room[pressed] / pressure[pressed]).min(initial=np.inf))
            relieved = (pressure < 0) & (room >= min(t, _HUGE) * pressure - TOLERANCE * attempts)
        untouched = (pressure == 0) & (room >= 0)
        return t if (pressed | relieved | untouched).all() else -np.inf

    def costs(self, prices: Floats) -> Floats:
        """The least cost of each class over the pool."""
        costs = np.where(self.pool.possible, np.inf, 0.0)
        np.minimum.at(costs, self.owners, self.loads @ prices[self.pool.limited])
        return costs
