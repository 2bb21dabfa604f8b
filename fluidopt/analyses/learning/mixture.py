"""The best mixture of some policies within capacity. Each client draws one policy on arrival, and keeps to it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidopt.analyses.base import certified
from fluidopt.analyses.learning.client import DROP, UNSERVED, Client, Controller, Policy
from fluidopt.lp.program import Infeasible, Program, Solution
from fluidopt.lp.sensitivity import Sensitivity
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats, Ints


def worth(prices: Floats, capacity: Floats) -> float:
    """Capacity without a price may be infinite."""
    return float(prices @ np.where(prices > 0, capacity, 0.0))


class Mix(NamedTuple):
    """The LP has a column for each policy: the share of clients who draw it."""

    policies: tuple[Policy, ...]
    lp: Sensitivity

    @property
    def weights(self) -> Floats:
        return self.lp.solution.levels[: len(self.policies)]

    @property
    def used(self) -> list[Policy]:
        return [self.policies[k] for k in np.flatnonzero(self.weights).tolist()]

    @property
    def lower(self) -> float:
        """The mixture's payoff, less what errors in its policies' payoffs and loads can have added."""
        payoff = certified(self.lp.solution.check, "lp")["bounds"][0]
        error = max(policy.error for policy in self.used)
        return max(payoff - error * (payoff + worth(self.lp.prices, self.lp.bounds)), 0.0)


def mixed(policies: Sequence[Policy], capacity: Floats) -> Mix | Infeasible:
    columns = np.array([[1.0, *policy.loads] for policy in policies]).T
    payoffs = np.array([policy.payoff for policy in policies])
    # The first row makes the shares sum to 1, and the others are the servers'.
    lower = np.append(1.0, np.full(len(capacity), -np.inf))
    upper = np.append(1.0, capacity)
    program = Program.of(sparse.csc_array(columns), payoffs, lower, upper, -1.0)
    solver = Solver(program.matrix)
    outcome = solver.solve(program)
    if isinstance(outcome, Solution):
        limits = len(policies) + 1 + np.arange(len(capacity))
        return Mix(tuple(policies), Sensitivity(solver, program, outcome, limits))
    assert isinstance(outcome, Infeasible)
    return outcome


class Table(NamedTuple):
    """For each state that clients reach: jobs so far, posterior, share of clients, and routing."""

    jobs: Ints
    posteriors: Floats
    shares: Floats
    routing: Floats


class Mixture:
    """What a result keeps of a `Mix`, to show it or to run it."""

    def __init__(self, client: Client, mix: Mix) -> None:
        self._client, self._policies = client, mix.used
        self.weights = mix.weights[np.flatnonzero(mix.weights)]

    @cached_property
    def controllers(self) -> list[Controller]:
        return [policy.controller or self._client.controller(policy.terms) for policy in self._policies]

    def table(self) -> Table:
        if not any(policy.controller for policy in self._policies):
            return self._by_node()
        layers = max(len(controller.starts) - 1 for controller in self.controllers)
        pairs = zip(self.controllers, self.weights, strict=True)
        parts = [self._by_state(_lengthened(controller, layers), weight) for controller, weight in pairs]
        jobs, posteriors, shares, routing = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(jobs, kind="stable")
        return Table(jobs[order], posteriors[order], shares[order], routing[order])

    def _by_node(self) -> Table:
        """The policies have the same nodes, so one row holds the clients of them all."""
        client = self._client
        plans = [client.plan(policy.terms) for policy in self._policies]
        shares = self.weights @ np.array([plan.shares for plan in plans])
        nodes = np.flatnonzero(shares)
        routing = np.zeros((len(nodes), client.beliefs.chances.shape[1] + 1))
        for weight, plan in zip(self.weights, plans, strict=True):
            routing[np.arange(len(nodes)), plan.choices[nodes]] += weight * plan.shares[nodes] / shares[nodes]
        jobs = np.searchsorted(client.starts, nodes, side="right") - 1
        return Table(jobs, client.beliefs.weights[nodes - client.starts[jobs]], shares[nodes], routing[:, :-1])

    def _by_state(self, controller: Controller, weight: float) -> Table:
        """A state's posterior is that of the clients who are in it."""
        beliefs = self._client.beliefs
        starts, servers, following = controller
        by_type = np.zeros((len(servers), len(beliefs.chances)))
        by_type[0] = weight * beliefs.weights[0]
        for states in map(np.arange, starts[:-2], starts[1:-1]):
            dropped, served = states[servers[states] == DROP], states[servers[states] != DROP]
            np.add.at(by_type, following[dropped, UNSERVED], by_type[dropped])
            for won in (0, 1):
                chances = beliefs.likelihood[:, servers[served], won].T
                np.add.at(by_type, following[served, won], by_type[served] * chances)
        shares = by_type.sum(axis=1)
        states = np.flatnonzero(shares)
        jobs = np.searchsorted(starts, states, side="right") - 1
        routing = 1.0 * (servers[states, None] == np.arange(beliefs.chances.shape[1]))
        return Table(jobs, by_type[states] / shares[states, None], shares[states], routing)


def _lengthened(controller: Controller, layers: int) -> Controller:
    """The same policy with this many layers. Those added have a state for each choice that is kept to."""
    starts, servers, following = controller
    added = layers - (len(starts) - 1)
    if not added:
        return controller
    kept, which = np.unique(servers[starts[-2] :], return_inverse=True)
    new = starts[-1] + np.arange(added * len(kept)).reshape(added, -1)
    onward = np.concatenate([new[0, which], new[1:].ravel(), new[-1]])
    following = np.vstack([following[: starts[-2]], onward.repeat(3).reshape(-1, 3)])
    return Controller(np.append(starts, new[:, -1] + 1), np.append(servers, np.tile(kept, added)), following)
