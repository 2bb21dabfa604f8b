"""One client's best policy once capacity has a price: a dynamic program over (jobs so far, posterior)."""

from typing import NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import compiled
from fluidopt.systems.posteriors import VANISHING, Posteriors

DROP = -1
# What can come of a job, besides failure (0) and success (1): it is dropped, or finds no capacity.
UNSERVED = 2


class Terms(NamedTuple):
    """What a policy was made for. Payoffs count `weight` times, which is 0 when only feasibility is sought."""

    weight: float
    prices: Floats
    # The server that gets every job, for a policy that learns nothing.
    only: int | None = None


class Controller(NamedTuple):
    """A policy as a machine whose states are in order of jobs so far. Those of the last layer lead to themselves."""

    # Where each layer starts, and the last one ends.
    starts: Ints
    # By state: the server or `DROP`; and the next state after a failure, a success and `UNSERVED`.
    servers: Ints
    following: Ints


class Policy(NamedTuple):
    """Its rates of payoff and of load; the best net rate of any policy at its terms."""

    terms: Terms
    payoff: float
    loads: Floats
    net: float
    # How far the payoff and loads may be off, relatively.
    error: float
    # None for a `Client`'s policy, which is worked out again from its terms.
    controller: Controller | None = None


class Outlook(NamedTuple):
    """By belief and server: the next job's chances, its use of capacity, and whether it may go there."""

    success: Floats
    failure: Floats
    use: Floats
    allowed: Mask


class Plan(NamedTuple):
    """By node, in order of jobs so far: the server chosen, and the share of clients there. Also the net total."""

    choices: Ints
    shares: Floats
    net: float


class Client:
    """After the horizon it keeps to one server, which a real policy can; with `told`, it first learns its type."""

    def __init__(self, beliefs: Posteriors, jobs: int, told: bool) -> None:
        self.beliefs, self.jobs = beliefs, jobs
        reached = beliefs.reached[:jobs]
        self.told = told and len(reached) < jobs
        self.starts = np.append(0, np.cumsum(reached))
        # The jobs that the last choice is for.
        self.rest = jobs - len(reached) + 1
        held = reached[-1]
        self._last = beliefs.weights[:held]
        self._outlook = Outlook(beliefs.success, beliefs.failure, beliefs.use, beliefs.open)
        if self.told:
            self._ending = Outlook(beliefs.chances, 1 - beliefs.chances, beliefs.usage, beliefs.allowed)
        else:
            self._ending = Outlook(
                beliefs.success[:held], beliefs.failure[:held], beliefs.use[:held], beliefs.open[:held]
            )

    def plan(self, terms: Terms) -> Plan:
        may_drop, end = self.beliefs.system.may_drop, self.starts[-2]
        if terms.only is not None:
            fixed = np.full(end + len(self._ending.success), terms.only, np.int32)
            return Plan(fixed, self._shares(fixed[:end]), np.nan)
        last, value = _myopic(self._ending, terms.weight, terms.prices, may_drop)
        if self.told:
            is_stuck = self._last @ np.isinf(value) > 0
            value = np.where(is_stuck, -np.inf, self._last @ np.nan_to_num(value, neginf=0.0))
        choices, net = _backward(
            self._outlook, self.beliefs.next, self.starts, terms.weight, terms.prices, may_drop, self.rest * value
        )
        return Plan(np.append(choices, last), self._shares(choices), net)

    def _shares(self, choices: Ints) -> Floats:
        shares = _forward(self._outlook, self.beliefs.next, self.starts, choices)
        return np.append(shares[: len(choices)], shares[len(choices) :] @ self._last) if self.told else shares

    def controller(self, terms: Terms) -> Controller:
        choices, end = self.plan(terms).choices, self.starts[-2]
        jobs = np.repeat(np.arange(len(self.starts) - 2), np.diff(self.starts[:-1]))
        belief = np.arange(end) - self.starts[jobs]
        after = np.column_stack([self.beliefs.next[belief, choices[:end]], belief])
        staying = np.arange(end, len(choices)).repeat(3).reshape(-1, 3)
        following = np.vstack([self.starts[jobs + 1, None] + after, staying])
        return Controller(self.starts, choices.astype(np.int16), following.astype(np.int32))

    def unlearned(self) -> list[Policy]:
        """For each server that every client may use, the policy that sends it all jobs."""
        beliefs = self.beliefs
        each = np.eye(beliefs.chances.shape[1])
        payoffs = beliefs.rate * beliefs.success[0]
        loads = beliefs.rate * beliefs.use[0] * each
        servers = np.flatnonzero(beliefs.open[0]).tolist()
        return [Policy(Terms(1.0, each[s], s), float(payoffs[s]), loads[s], np.nan, beliefs.error) for s in servers]

    def best(self, terms: Terms) -> Policy:
        choices, shares, net = self.plan(terms)
        end, loads = self.starts[-2], np.zeros(len(terms.prices))
        payoff = _totals(self._outlook, self.starts[:-1], choices, shares, loads)
        last_layer = np.array([0, len(shares) - end])
        payoff += _totals(self._ending, last_layer, choices[end:], self.rest * shares[end:], loads)
        scale = self.beliefs.rate / self.jobs
        return Policy(terms, scale * payoff, scale * loads, scale * net, self.beliefs.error)


@compiled
def _myopic(outlook: Outlook, weight: float, prices: Floats, drop: bool) -> tuple[Ints, Floats]:
    """By belief, the best choice for one job and what it nets."""
    choices = np.full(len(outlook.success), DROP, np.int32)
    values = np.full(len(choices), 0.0 if drop else -np.inf)
    for belief in range(len(choices)):
        for server in range(len(prices)):
            gain = weight * outlook.success[belief, server] - prices[server] * outlook.use[belief, server]
            if outlook.allowed[belief, server] and gain > values[belief]:
                choices[belief] = server
                values[belief] = gain
    return choices, values


@compiled
def _backward(
    outlook: Outlook, following: Ints, starts: Ints, weight: float, prices: Floats, drop: bool, later: Floats
) -> tuple[Ints, float]:
    """Bellman's equation, from the values `later` of the last layer back to the prior."""
    choices = np.empty(starts[-2], np.int32)
    now = np.empty(len(later))
    for t in range(len(starts) - 3, -1, -1):
        for belief in range(starts[t + 1] - starts[t]):
            choice = DROP
            best = later[belief] if drop else -np.inf
            for server in range(len(prices)):
                wins, fails = outlook.success[belief, server], outlook.failure[belief, server]
                gain = weight * wins - prices[server] * outlook.use[belief, server]
                # An outcome that cannot happen may point at a value of -inf.
                gain += wins * later[np.uint32(following[belief, server, 1])] if wins else 0.0
                gain += fails * later[np.uint32(following[belief, server, 0])] if fails else 0.0
                if outlook.allowed[belief, server] and gain > best:
                    choice = server
                    best = gain
            choices[starts[t] + belief] = choice
            now[belief] = best
        now, later = later, now
    return choices, later[0]


@compiled
def _forward(outlook: Outlook, following: Ints, starts: Ints, choices: Ints) -> Floats:
    """The share of clients that reach each node."""
    shares = np.zeros(starts[-1])
    shares[0] = 1.0
    for t in range(len(starts) - 2):
        for belief in range(starts[t + 1] - starts[t]):
            share = shares[starts[t] + belief]
            if share <= VANISHING:
                continue
            server = choices[starts[t] + belief]
            if server == DROP:
                shares[starts[t + 1] + belief] += share
            else:
                shares[starts[t + 1] + following[belief, server, 0]] += share * outlook.failure[belief, server]
                shares[starts[t + 1] + following[belief, server, 1]] += share * outlook.success[belief, server]
    return shares


@compiled
def _totals(outlook: Outlook, starts: Ints, choices: Ints, shares: Floats, loads: Floats) -> float:
    """Add these layers' use of each server to `loads`, and return their payoff."""
    payoff = 0.0
    for t in range(len(starts) - 1):
        for node in range(starts[t], starts[t + 1]):
            if shares[node] and choices[node] != DROP:
                belief, server = node - starts[t], choices[node]
                payoff += shares[node] * outlook.success[belief, server]
                loads[server] += shares[node] * outlook.use[belief, server]
    return payoff
