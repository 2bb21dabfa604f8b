"""Bounds where the posteriors are too many to list: a mesh of beliefs, refined where clients flow.

At any prices `regret` bounds the value from above, and `controller` gives a real policy. The best mixture of those
within capacity bounds it from below. Each round settles the prices as far as the mesh deserves, and then refines it.
"""

import math
from contextlib import suppress

import numpy as np

from fluidopt.analyses.learning.client import Client, Controller, Policy, Terms
from fluidopt.analyses.learning.controller import follow
from fluidopt.analyses.learning.mesh import Mesh, new_mesh, refine
from fluidopt.analyses.learning.mixture import Mix, mixed, worth
from fluidopt.analyses.learning.regret import Schedule, add_blame, relax
from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import EPSILON, Floats
from fluidopt.numerics.jit import now
from fluidopt.text.progress import report

# The most jobs that are learned from.
_MOST_STEPS = 1000
# Prices are settled when better ones could close no more than this share of the gap, or after so many tries a server.
_SETTLED, _MOST_TRIES = 0.25, 10
# A round refines the arcs that have this share of the blame, but no more of them than this share of the beliefs.
_BLAMED, _GROWTH = 0.6, 0.5
# The share of the time that is kept for settling the last prices.
_FOR_PRICES = 0.25
# Refining stops when so many rounds have left this much of the mesh's gap.
_PATIENCE, _STALLED = 10, 0.97
# The policies that are kept from round to round, for each server.
_KEPT = 12
# Limits on memory: the states of all those policies, of 14 bytes each, and the relaxed policy's choices, of 2 bytes.
_MOST_STATES, _MOST_CHOICES = 40_000_000, 100_000_000


class _OutOfTimeError(Exception):
    pass


def mesh_for(client: Client, most: int) -> Mesh | None:
    """None where a mesh of `most` beliefs would learn no more than the listed posteriors do."""
    beliefs = client.beliefs
    if beliefs.horizon + 1 >= min(client.jobs, _MOST_STEPS):
        return None
    types = np.flatnonzero(beliefs.weights[0])
    return new_mesh(beliefs.weights[0, types], beliefs.likelihood[types].reshape(len(types), -1).T, most)


def _states(policy: Policy) -> int:
    return len(policy.controller.servers) if policy.controller else 0


class Refinement:
    """It improves `mix` and `upper`, which are valid at every moment."""

    def __init__(self, client: Client, mesh: Mesh, mix: Mix, upper: float, deadline: float) -> None:
        beliefs, self._jobs = client.beliefs, client.jobs
        self.mix, self.upper = mix, upper
        self.steps = min(self._jobs, _MOST_STEPS)
        self.out_of_time = False
        self._beliefs, self._mesh, self._deadline = beliefs, mesh, deadline
        self._capacity = beliefs.system.servers.values
        self._types = np.flatnonzero(beliefs.weights[0])
        self._policies = list(mix.policies)
        # The best prices so far, the least bound that the mesh itself gave, and how long the last try took.
        self._centre, self._own_upper, self._seconds = mix.lp.prices, math.inf, 0.0
        self._start_round()

    def run(self, tolerance: float) -> None:
        """Until the bounds are within the tolerance, or time or room runs out, or refining no longer helps."""
        last_start = self._deadline - _FOR_PRICES * (self._deadline - now())
        gaps = list[float]()
        try:
            while True:
                self._settle()
                gaps.append(self._own_upper - self.mix.lower)
                if self.upper - self.mix.lower <= tolerance * self.mix.lower:
                    break
                self.out_of_time = now() + self._seconds > last_start
                is_stalled = len(gaps) > _PATIENCE and gaps[-1] > _STALLED * gaps[-1 - _PATIENCE]
                if self.out_of_time or is_stalled or not self._refine():
                    break
            self._settle(is_last=True)
        except _OutOfTimeError:
            self.out_of_time = True

    def _start_round(self) -> None:
        self._schedule = Schedule.of(self._mesh, self.steps)
        self._blame = np.zeros((len(self._schedule.order), len(self._mesh.hashes)))

    def _settle(self, is_last: bool = False) -> None:
        """Try prices until better ones would gain little. The last time, that must hold of the mix's own prices."""
        prices = self.mix.lp.prices if is_last else self._centre
        least = math.inf
        for _ in range(_MOST_TRIES * len(prices)):
            before = self.mix.lp.prices
            value = self._try(prices, -math.inf if is_last else least)
            if value < least:
                least, self._centre = value, prices
            enough = self.mix.lower + _SETTLED * (self.upper - self.mix.lower)
            is_tried = np.array_equal(prices, self.mix.lp.prices)
            if is_tried or (least <= enough and not is_last) or self._states_in_use() > _MOST_STATES:
                return
            if value <= enough and np.array_equal(prices, before):
                return
            # The mix's prices swing widely, so go only half way to them, unless the last try left them unmoved.
            is_steady = value <= enough or np.array_equal(before, self.mix.lp.prices)
            prices = self.mix.lp.prices if is_steady else (self._centre + self.mix.lp.prices) / 2

    def _try(self, prices: Floats, to_beat: float) -> float:
        """Bound the value at these prices, and mix in their policy. Returns the bound if that policy were the best.

        Only prices that beat the round's others say where to refine.
        """
        started = now()
        if started + self._seconds > self._deadline:
            raise _OutOfTimeError
        beliefs, mesh, schedule = self._beliefs, self._mesh, self._schedule
        prior, gains = beliefs.weights[0, self._types], self._gains(prices)
        relaxed = relax(mesh, schedule, prior, gains, self._jobs)
        net, rent = beliefs.rate * relaxed.net, worth(prices, self._capacity)
        rounding = (len(prior) + len(prices) + 4) * EPSILON * (abs(net) + rent)
        self._own_upper = min(self._own_upper, net + rent + rounding)
        self.upper = min(self.upper, self._own_upper)
        found = follow(mesh, schedule, relaxed.choices, prior, gains, self._jobs)
        if found:
            policy = self._policy(prices, net, *found)
            self._mix_in(policy)
            net = policy.payoff - float(prices @ policy.loads)
        if net + rent < to_beat:
            add_blame(mesh, schedule, relaxed.choices, relaxed.regrets, self._blame)
        report(f"{len(schedule.order):,} beliefs; the value is between {self.mix.lower:.7g} and {self.upper:.7g}")
        self._seconds = now() - started
        return net + rent

    def _gains(self, prices: Floats) -> Floats:
        """What a job nets, by type and choice, with dropping last. Each is rounded up, as its two terms may cancel."""
        beliefs = self._beliefs
        served = beliefs.chances * (1 + 4 * EPSILON) - prices * beliefs.usage * (1 - 4 * EPSILON)
        dropped = np.full(len(served), 0.0 if beliefs.system.may_drop else -np.inf)
        return np.column_stack([np.where(beliefs.allowed, served, -np.inf), dropped])[self._types]

    def _policy(self, prices: Floats, net: float, controller: Controller, sent: Floats) -> Policy:
        beliefs = self._beliefs
        rates = beliefs.rate / self._jobs * sent[:-1].T
        payoff = float((rates * beliefs.chances[self._types]).sum())
        loads = (rates * beliefs.usage[self._types]).sum(axis=0)
        # Nothing is subtracted. A state's share is added in three places, and each step multiplies by a rounded chance.
        operations = 2 * len(controller.servers) + 2 * self.steps + rates.size + 8
        return Policy(Terms(1.0, prices), payoff, loads, net, operations * EPSILON, controller)

    def _mix_in(self, policy: Policy) -> None:
        self._policies.append(policy)
        with suppress(UndecidedError):  # the last mix still holds
            mix = mixed(self._policies, self._capacity)
            # Rounding may be charged more to a larger policy than it gains.
            if isinstance(mix, Mix) and mix.lower >= self.mix.lower:
                self.mix = mix
        if sum(map(_states, self._policies)) > _MOST_STATES:
            self._let_go()

    def _states_in_use(self) -> int:
        return sum(map(_states, self.mix.used))

    def _let_go(self) -> None:
        """Controllers are large, so only the policies that are mixed in are kept, and those that are nearest to it."""
        prices, used = self.mix.lp.prices, {id(policy) for policy in self.mix.used}
        self._policies.sort(key=lambda policy: (id(policy) not in used, prices @ policy.loads - policy.payoff))
        fitting = int(np.searchsorted(np.cumsum([_states(policy) for policy in self._policies]), _MOST_STATES))
        del self._policies[max(min(fitting, _KEPT * (len(prices) + 1)), len(used)) :]

    def _refine(self) -> bool:
        """Whether the mesh grew."""
        if 2 * self._states_in_use() > _MOST_STATES or self.steps * self._schedule.starts[0] > _MOST_CHOICES:
            return False
        blame = self._blame.ravel()
        arcs = np.flatnonzero(blame)
        if not len(arcs):
            return False
        arcs = arcs[np.argsort(-blame[arcs])]
        running = blame[arcs].cumsum()
        count = min(int(np.searchsorted(running, _BLAMED * running[-1])) + 1, math.ceil(_GROWTH * len(self._blame)))
        if not refine(self._mesh, arcs[:count]):
            return False
        self._start_round()
        self._let_go()
        return True
