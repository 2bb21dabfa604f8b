"""What can be believed of a client's type after some jobs, with equal posteriors merged.

A posterior is named by its log-odds in fixed point. Every probability is first factored over numbers that share no
divisor, so that equal odds get equal names, whatever outcomes led to them. Odds that differ by less than about one
part in 10^12 may share a name too, so the largest difference between posteriors that were merged is measured.
"""

import math
import time
from fractions import Fraction

import numpy as np

from fluidopt.errors import InputError
from fluidopt.formulas.grammar import evaluate
from fluidopt.numerics.arrays import EPSILON, Floats, Ints
from fluidopt.systems.data import exactly
from fluidopt.systems.planning import StaticPlanning
from fluidopt.text.wording import figure

_IMPOSSIBLE = np.iinfo(np.int64).min
_MOST_FACTORED = 400
_MOST_CELLS = 20_000_000
# Below this a probability has lost digits to underflow, and has no effect.
VANISHING = 1e-280


def require_probabilities(system: StaticPlanning) -> None:
    payoff = system.payoff
    for k in np.flatnonzero((payoff.values < 0) | (payoff.values > 1))[:1].tolist():
        client, server = system.clients.labels[int(payoff.row_of(k))], system.servers.labels[int(payoff.column_of(k))]
        raise InputError(
            f"payoff.{client}.{server}: found {figure(payoff.values[k])}; expected 0 to 1. With jobs_per_client, "
            "a payoff is the probability that a job succeeds, and types are learned from those successes"
        )
    if not system.clients.values.any():
        raise InputError("clients: every rate is 0, so there is no type to learn")


def _coprime(numbers: set[int]) -> list[int]:
    base: list[int] = []
    pending = sorted(numbers - {0, 1})
    while pending:
        number = pending.pop()
        other = next((b for b in base if math.gcd(b, number) > 1), None)
        if other is None:
            base.append(number)
        else:
            base.remove(other)
            shared = math.gcd(other, number)
            pending += {shared, other // shared, number // shared} - {1}
    return base


def _outcomes(system: StaticPlanning) -> tuple[list[Fraction], Ints]:
    """Exact chances, and which is that of each type, server and outcome. In floats, 1 - p may keep few digits."""
    payoff = system.payoff
    distinct, inverse = np.unique(np.append(0.0, payoff.values), return_inverse=True)
    cells = [*distinct.tolist(), *payoff.written.values()]
    inverse[1:][list(payoff.written)] = len(distinct) + np.arange(len(payoff.written))
    which = np.zeros((len(system.clients), len(system.servers)), np.int64)
    which[payoff.coordinates()] = inverse[1:]
    exact = [Fraction(evaluate(exactly(cell), system.parameters)) for cell in cells]
    return [side for p in exact for side in (1 - p, p)], 2 * which[..., None] + np.arange(2)


def _fixed_logs(outcomes: list[Fraction], jobs: int) -> Ints:
    numbers = {part for p in outcomes for part in p.as_integer_ratio()} - {0}
    base = _coprime(numbers) if len(numbers) <= _MOST_FACTORED else []
    unit = 2.0**60 / (jobs * (math.log(max(numbers)) + 1))

    def fixed(number: int) -> int:
        total = 0
        for factor in base:
            while number % factor == 0:
                number, total = number // factor, total + round(unit * math.log(factor))
        return total + round(unit * math.log(number))

    return np.array([fixed(p.numerator) - fixed(p.denominator) if p else _IMPOSSIBLE for p in outcomes])


class Posteriors:
    """Beliefs in order of the fewest jobs that reach them. The first `reached[t]` can be held after t jobs.

    The first `horizon` jobs are learned from: all of them, unless that would take more than `nodes` pairs of a
    job count and a belief, or more than `seconds` to list.
    """

    def __init__(self, system: StaticPlanning, jobs: int, nodes: int, seconds: float = math.inf) -> None:
        require_probabilities(system)
        deadline = time.monotonic() + seconds
        self.system, self.jobs, self.rate = system, jobs, float(system.clients.values.sum())
        self.chances = system.payoff.to_dense()
        self.allowed = system.payoff.holding(np.ones(len(system.payoff))).to_dense() > 0
        self.usage = 1.0 * self.allowed if system.usage is None else system.usage.to_dense()
        outcomes, which = _outcomes(system)
        # By type, server and outcome, with failure first.
        self.likelihood = np.array([float(chance) for chance in outcomes])[which]
        logs = _fixed_logs(outcomes, min(jobs, 4096))[which]
        self.out_of_time, self._drift = False, 0.0
        self._grow(system.clients.values / self.rate, self.likelihood, logs, nodes, deadline)
        # By belief and server.
        self.success, self.use = self.weights @ self.chances, self.weights @ self.usage
        self.open = ~((self._names != _IMPOSSIBLE) @ ~self.allowed)
        self.failure = self.weights @ self.likelihood[..., 0]
        del self._names

    def _grow(self, prior: Floats, likelihood: Floats, logs: Ints, nodes: int, deadline: float) -> None:
        types, servers = self.chances.shape
        likelihood, logs = likelihood.reshape(types, -1).T, logs.reshape(types, -1).T
        names, weights = [np.where(prior > 0, 0, _IMPOSSIBLE)[None]], prior[None]
        index, following, reached, used = {names[0].tobytes(): 0}, [], [1], 1
        while len(reached) < min(self.jobs, 4096) and len(names[-1]):
            count = len(index)
            if (count + 2 * servers * len(names[-1])) * max(types, servers) > _MOST_CELLS:
                break
            self.out_of_time = time.monotonic() > deadline
            if self.out_of_time:
                break
            gone = ((names[-1] == _IMPOSSIBLE)[:, None] | (logs == _IMPOSSIBLE)).reshape(-1, types)
            sums, live = (names[-1][:, None] + logs).reshape(-1, types), np.flatnonzero(~gone.all(axis=1))
            sums = np.where(gone, _IMPOSSIBLE, sums - np.take_along_axis(sums, gone.argmin(axis=1)[:, None], 1))[live]
            keys = sums.view(f"V{8 * types}").ravel().tolist()
            found = np.array([index.setdefault(key, len(index)) for key in keys], dtype=np.int32)
            if used + len(index) > nodes:
                break
            numbers, first = np.unique(found, return_index=True)
            fresh = first[numbers >= count]
            # An outcome that cannot happen points at the prior, and has no probability.
            following.append(np.zeros(len(gone), np.int32))
            following[-1][live] = found
            parent, outcome = np.divmod(live, 2 * servers)
            updated = weights[count - len(names[-1]) + parent] * likelihood[outcome]
            updated /= np.maximum(updated.sum(axis=1, keepdims=True), 1e-300)
            weights = np.vstack([weights, updated[fresh]])
            drift = np.abs(weights[found] - updated) / np.maximum(updated, VANISHING)
            self._drift = max(self._drift, float(drift.max(initial=0.0)))
            names.append(sums[fresh])
            reached.append(len(index))
            used += len(index)
        if not len(names[-1]):
            reached += reached[-1:] * min(self.jobs - len(reached), (nodes - used) // reached[-1])
        self._names, self.weights = np.vstack(names), weights
        self.next = np.concatenate([np.zeros(0, np.int32), *following]).reshape(-1, servers, 2)
        self.reached = np.array(reached)

    @property
    def horizon(self) -> int:
        """The last job teaches nothing that can be used, so this is at most `jobs` - 1."""
        return len(self.reached) - 1

    @property
    def error(self) -> float:
        """How far merging and rounding can move any policy's payoff or load, relatively."""
        a_job = self._drift + (len(self.chances) + 6) * EPSILON
        return len(self.reached) * a_job + int(self.reached.sum()) * EPSILON
