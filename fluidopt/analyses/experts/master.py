"""The LP that mixes the policies found so far."""

import numpy as np
from scipy import sparse

from fluidopt.analyses.experts.pool import PolicyPool
from fluidopt.analyses.experts.rays import Ray
from fluidopt.lp.certificate import TOLERANCE
from fluidopt.lp.highs import Growing
from fluidopt.numerics.arrays import ROUNDING, Floats

# A slack far below an expert's rate is lost in rounding if the mix may fill that expert, so this share is kept free.
_KEPT_FREE = 4e-12


class Master:
    """The best mix of the pool, with each class's flow and each expert's attempts scaled to about 1."""

    def __init__(self, pool: PolicyPool, ray: Ray, least_unit: float = 0.0) -> None:
        self.pool, self.ray = pool, ray
        self.attempts, self.spare = pool.attempts[pool.limited], ray.spare[pool.limited]
        self.loads = pool.loads()
        # Each class's first policy is random assignment.
        self.first = np.zeros(len(self.loads))
        self.first[np.unique(pool.owners, return_index=True)[1]] = 1.0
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
        column = self.unit * np.append(-ray.step / self.flow, self.spare / self.attempts)
        self.lp.add(sparse.csc_array(column[:, None]), -1.0, -np.inf)
        self.held, self.owners = 0, np.array(pool.owners)

    def solve(self) -> tuple[float, Floats, Floats] | None:
        """The t that the mix achieves, the mix, and prices that suit it."""
        self._extend()
        return self._mix(self.attempts)

    def achieved_with(self, row: int, attempts: float) -> float:
        """The t that the pool achieves when one limited expert has another rate."""
        self._extend()
        changed = self.attempts.copy()
        changed[row] = attempts
        self.lp.limit(len(self.flow) + row, attempts / self.attempts[row])
        answer = self._mix(changed)
        self.lp.limit(len(self.flow) + row, 1.0)
        return -np.inf if answer is None else answer[0]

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

    def _mix(self, attempts: Floats) -> tuple[float, Floats, Floats] | None:
        if (answer := self.lp.solve()) is None:
            return None
        weights = np.maximum(answer[0][1:], 0.0)
        unserved = np.bincount(self.owners, weights)[self.owners] == 0
        weights[: len(self.first)] += self.first * unserved[: len(self.first)]
        weights /= np.bincount(self.owners, weights)[self.owners]
        prices = np.zeros(len(self.pool.attempts))
        prices[self.pool.limited] = np.maximum(-answer[1][len(self.flow) :], 0.0) * self.unit / self.attempts
        return self.achieved(weights, attempts), weights, prices

    def achieved(self, weights: Floats, attempts: Floats) -> float:
        """The largest t at which a mix of the first policies overloads no expert, rounded down."""
        ray, used = self.ray, np.flatnonzero(weights)
        owners, loads = self.owners[used], weights[used, None] * self.loads[used]
        error = 2 * (len(used) + len(ray.base) + 8) * ROUNDING
        held = ray.base[owners] @ loads
        room = attempts - held - error * (attempts + held)
        filled = (np.abs(room) <= TOLERANCE * attempts) & (self.spare == 0)
        # An expert whom the base alone fills is allowed a region's tolerance, or noise in the mix would decide t.
        room += filled * 2 * TOLERANCE * attempts
        pressure = ray.step[owners] @ loads + self.spare
        pressure += np.sign(room) * error * (np.abs(ray.step[owners]) @ loads + self.spare)
        with np.errstate(over="ignore"):
            t = float((room[pressure > 0] / pressure[pressure > 0]).min(initial=np.inf))
            relieved = (pressure < 0) & (room >= min(t, 1e300) * pressure - TOLERANCE * attempts)
        return t if ((pressure > 0) | relieved | ((pressure == 0) & (room >= 0))).all() else -np.inf

    def costs(self, prices: Floats) -> Floats:
        """The least cost of each class over the pool."""
        costs = np.where(self.pool.possible, np.inf, 0.0)
        np.minimum.at(costs, self.owners, self.loads @ prices[self.pool.limited])
        return costs
