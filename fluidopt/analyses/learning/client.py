"""One client's best policy once capacity has a price: a dynamic program over (jobs so far, posterior)."""

from typing import NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import compiled
from fluidopt.systems.posteriors import Posteriors

DROP = -1


class Terms(NamedTuple):
    """What a policy was made for. Payoffs count `weight` times, which is 0 when only feasibility is sought."""

    weight: float
    prices: Floats
    # The server that gets every job, for a policy that learns nothing.
    only: int | None = None


class Policy(NamedTuple):
    """Its rates of payoff and of load; the best net rate of any policy at its terms."""

    terms: Terms
    payoff: float
    loads: Floats
    net: float


class Client:
    """After the horizon it keeps to one server, which a real policy can; with `told`, it first learns its type."""

    def __init__(self, beliefs: Posteriors, jobs: int, told: bool) -> None:
        self.beliefs, self.jobs, self.reached = beliefs, jobs, beliefs.reached[:jobs]
        self.told = told and len(self.reached) < jobs
        self.starts = np.append(0, np.cumsum(self.reached))
        self._last = beliefs.weights[: self.reached[-1]]
        ending = (beliefs.chances, beliefs.usage, beliefs.allowed)
        self._ending = (
            ending if self.told else [t[: self.reached[-1]] for t in (beliefs.success, beliefs.use, beliefs.open)]
        )
        self.rest = jobs - len(self.reached) + 1

    def plan(self, terms: Terms) -> tuple[Ints, Floats, float]:
        """By node, in order of jobs so far: the server chosen, and the share of clients there. Also the net total."""
        beliefs, may_drop = self.beliefs, self.beliefs.system.may_drop
        success, use, allowed = self._ending
        if terms.only is not None:
            fixed = np.full(self.starts[-2] + len(success), terms.only, np.int32)
            return fixed, self._mass(fixed[: self.starts[-2]]), np.nan
        last, value = _myopic(success, use, allowed, terms.weight, terms.prices, may_drop)
        if self.told:
            value = np.where(self._last @ np.isinf(value) > 0, -np.inf, self._last @ np.nan_to_num(value, neginf=0.0))
        tables = (beliefs.success, beliefs.failure, beliefs.use, beliefs.open, beliefs.next)
        choices, net = _backward(*tables, self.starts, terms.weight, terms.prices, may_drop, self.rest * value)
        return np.append(choices, last), self._mass(choices), net

    def _mass(self, choices: Ints) -> Floats:
        mass = _forward(self.beliefs.success, self.beliefs.failure, self.beliefs.next, self.starts, choices)
        return np.append(mass[: len(choices)], mass[len(choices) :] @ self._last) if self.told else mass

    def unlearned(self) -> list[Policy]:
        """For each server that every client may use, the policy that sends it all jobs."""
        beliefs, each = self.beliefs, np.eye(self.beliefs.chances.shape[1])
        payoffs, loads = beliefs.rate * beliefs.success[0], beliefs.rate * beliefs.use[0] * each
        servers = np.flatnonzero(beliefs.open[0]).tolist()
        return [Policy(Terms(1.0, each[s], s), float(payoffs[s]), loads[s], np.nan) for s in servers]

    def best(self, terms: Terms) -> Policy:
        beliefs, (choices, mass, net) = self.beliefs, self.plan(terms)
        end, loads = self.starts[-2], np.zeros(len(terms.prices))
        payoff = _totals(beliefs.success, beliefs.use, self.starts[:-1], choices, mass, loads)
        final = self._ending[0], self._ending[1], np.array([0, len(mass) - end])
        payoff += _totals(*final, choices[end:], self.rest * mass[end:], loads)
        scale = beliefs.rate / self.jobs
        return Policy(terms, scale * payoff, scale * loads, scale * net)


@compiled
def _myopic(
    success: Floats, use: Floats, allowed: Mask, weight: float, prices: Floats, drop: bool
) -> tuple[Ints, Floats]:
    choices, values = np.full(len(success), DROP, np.int32), np.full(len(success), 0.0 if drop else -np.inf)
    for belief in range(len(success)):
        for server in range(len(prices)):
            gain = weight * success[belief, server] - prices[server] * use[belief, server]
            if allowed[belief, server] and gain > values[belief]:
                choices[belief], values[belief] = server, gain
    return choices, values


@compiled
def _backward(
    success: Floats,
    failure: Floats,
    use: Floats,
    allowed: Mask,
    following: Ints,
    starts: Ints,
    weight: float,
    prices: Floats,
    drop: bool,
    later: Floats,
) -> tuple[Ints, float]:
    choices, now = np.empty(starts[-2], np.int32), np.empty(len(later))
    for t in range(len(starts) - 3, -1, -1):
        for belief in range(starts[t + 1] - starts[t]):
            choice, best = DROP, later[belief] if drop else -np.inf
            for server in range(len(prices)):
                wins, fails = success[belief, server], failure[belief, server]
                gain = weight * wins - prices[server] * use[belief, server]
                gain += wins * later[np.uint32(following[belief, server, 1])] if wins else 0.0
                gain += fails * later[np.uint32(following[belief, server, 0])] if fails else 0.0
                if allowed[belief, server] and gain > best:
                    choice, best = server, gain
            choices[starts[t] + belief], now[belief] = choice, best
        now, later = later, now
    return choices, later[0]


@compiled
def _forward(success: Floats, failure: Floats, following: Ints, starts: Ints, choices: Ints) -> Floats:
    mass = np.zeros(starts[-1])
    mass[0] = 1.0
    for t in range(len(starts) - 2):
        for belief in range(starts[t + 1] - starts[t]):
            share, server = mass[starts[t] + belief], choices[starts[t] + belief]
            if share > 1e-280 and server == DROP:
                mass[starts[t + 1] + belief] += share
            elif share > 1e-280:
                mass[starts[t + 1] + following[belief, server, 0]] += share * failure[belief, server]
                mass[starts[t + 1] + following[belief, server, 1]] += share * success[belief, server]
    return mass


@compiled
def _totals(success: Floats, use: Floats, starts: Ints, choices: Ints, mass: Floats, loads: Floats) -> float:
    payoff = 0.0
    for t in range(len(starts) - 1):
        for node in range(starts[t], starts[t + 1]):
            if mass[node] and choices[node] != DROP:
                payoff += mass[node] * success[node - starts[t], choices[node]]
                loads[choices[node]] += mass[node] * use[node - starts[t], choices[node]]
    return payoff
