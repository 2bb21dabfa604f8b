"""Planning when a client's type must be learned from its jobs."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from fluidopt.analyses.base import Settings, price_sheet
from fluidopt.analyses.learning.client import Client
from fluidopt.analyses.learning.master import Master
from fluidopt.analyses.learning.theory import imbalance, theory
from fluidopt.errors import FluidoptError, UndecidedError
from fluidopt.lp.certificate import TOLERANCE
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import now
from fluidopt.results.access import passed, sheet_of
from fluidopt.results.lazy import Lazy
from fluidopt.results.learning import Learning, LearningParts
from fluidopt.results.result import Result
from fluidopt.systems.planning import StaticPlanning
from fluidopt.systems.posteriors import Posteriors
from fluidopt.text.records import Record
from fluidopt.text.wording import counted, distance, within_tolerance

MOST_TYPES = 1000
_MOST_FORMULATED = 200_000
# The share of `seconds` that listing the posteriors may take.
_FOR_LISTING = 0.4


class LearningOptions(Record):
    jobs_per_client: int = Field(ge=1, le=10**12)
    nodes: int = Field(2_000_000, ge=1, le=10**8)
    seconds: float = Field(30.0, gt=0)


class SolveOptions(LearningOptions):
    V: float | None = Field(None, gt=0, le=1e12)
    gamma: float = Field(1.1, gt=1, le=1e12)
    horizon: float | None = Field(None, ge=1)


def posteriors(system: StaticPlanning, options: LearningOptions, seconds: float = math.inf) -> Posteriors:
    if max(len(system.clients), len(system.servers)) > MOST_TYPES:
        raise UndecidedError(f"jobs_per_client takes at most {MOST_TYPES:,} client types and as many servers")
    return Posteriors(system, options.jobs_per_client, options.nodes, seconds)


def formulate(system: StaticPlanning, options: LearningOptions) -> Any:
    from fluidopt.formulations import learning

    nodes = min(options.nodes, _MOST_FORMULATED)
    beliefs = posteriors(system, options.model_copy(update={"nodes": nodes}))
    if beliefs.horizon + 1 < beliefs.jobs:
        raise UndecidedError(f"the LP passes the limit of {nodes:,} nodes; lower jobs_per_client")
    return learning.formulate(beliefs)


class Mixture:
    """Each client draws one policy on arrival, and keeps to it."""

    def __init__(self, master: Master, weights: Floats) -> None:
        self.client, used = master.client, np.flatnonzero(weights)
        self.weights, self._terms = weights[used], [master.policies[k].terms for k in used.tolist()]

    @cached_property
    def plans(self) -> list[tuple[Any, Floats]]:
        return [self.client.plan(terms)[:2] for terms in self._terms]

    def table(self) -> tuple[Any, Floats, Floats, Floats]:
        """For each node that clients reach: jobs so far, posterior, share of clients, and routing."""
        client, mass = self.client, self.weights @ np.array([mass for _, mass in self.plans])
        nodes = np.flatnonzero(mass)
        routing = np.zeros((len(nodes), client.beliefs.chances.shape[1] + 1))
        for weight, (choices, share) in zip(self.weights, self.plans, strict=True):
            routing[np.arange(len(nodes)), choices[nodes]] += weight * share[nodes] / mass[nodes]
        jobs = np.searchsorted(client.starts, nodes, side="right") - 1
        return jobs, client.beliefs.weights[nodes - client.starts[jobs]], mass[nodes], routing[:, :-1]


def learning(system: StaticPlanning, known: Result, options: LearningOptions, settings: Settings) -> Learning:
    """`known` is the result with known types."""
    deadline, jobs, sheet = now() + options.seconds, options.jobs_per_client, sheet_of(known)
    beliefs = posteriors(system, options, _FOR_LISTING * options.seconds)
    exact = beliefs.horizon + 1 == jobs
    master = Master(Client(beliefs, jobs, False), sheet.price, deadline if exact else (now() + deadline) / 2)
    found = master.solve(settings.ranges and exact)
    lower, upper = master.lower(found), master.upper
    if not exact:
        told = Master(Client(beliefs, jobs, True), found.prices, deadline)
        told.narrow(False)
        upper = told.upper
    upper = min(upper, known.bounds[1])
    is_optimal = upper - lower <= settings.tolerance * lower
    is_certain = upper - lower <= TOLERANCE * lower
    notes = []
    if not is_optimal or not (exact and master.finished):
        notes.append(_cut_short(beliefs, master.finished, options, lower, upper))
    if is_optimal and not is_certain:
        notes.append(f"with unknown types {within_tolerance(settings.tolerance, lower, upper)}")
    covered = system.payoff.is_full and (system.usage is None or (system.usage.values == 1).all())
    if not covered:
        notes.append("the regret constant is left out: Theorem 6.1 has no forbidden pairs and no usage")
    elif sheet.ambiguous.any():
        notes.append("Theorem 6.1 needs unique prices; the regret constant is that of the reported ones")
    own = price_sheet(system.servers.labels, found, settings.ranges and exact and master.finished)
    answer = Learning(
        jobs_per_client=jobs,
        status="optimal" if is_optimal else "bounded",
        value=max(min(found.solution.value, known.value, upper), lower) if is_certain else lower,
        bounds=(lower, upper),
        known_types=known.value,
        notes=tuple(notes),
        _parts=LearningParts(
            tolerance=settings.tolerance,
            sheet=replace(own, spans=None),
            types=system.clients.labels,
            imbalance=Lazy(lambda: imbalance(system)),
            theory=Lazy(lambda: theory(system, sheet.price) if covered else None),
            policy=Mixture(master, found.solution.levels[: found.program.columns]),
            curve=Lazy(lambda: _curve(beliefs, sheet.price, options.seconds, [jobs, lower, upper], known.bounds[1])),
        ),
    )
    return passed(answer)


def _cut_short(beliefs: Posteriors, finished: bool, options: LearningOptions, lower: float, upper: float) -> str:
    if beliefs.out_of_time or not finished:
        limit = f"{options.seconds:g} seconds"
    else:
        limit = "floating point" if beliefs.horizon + 1 == beliefs.jobs else counted(options.nodes, "node")
    learned = f"learns from the first {counted(beliefs.horizon, 'job')} only, and " * (
        beliefs.horizon + 1 < beliefs.jobs
    )
    return (
        f"with unknown types the bounds are {distance(lower, upper)} at the limit of {limit}. The policy "
        f"{learned}achieves the value. Its prices say what capacity is worth to the policies that were found, "
        "which is only a guide to what it is worth to the best"
    )


def _curve(beliefs: Posteriors, prices: Floats, seconds: float, last: list[float], known: float) -> Floats:
    """Rows of N and the two bounds, for as many smaller N as time allows."""
    rows, deadline = [], now() + seconds
    for jobs in np.unique(np.geomspace(1, beliefs.jobs, 24).round().astype(np.int64))[:-1].tolist():
        left = deadline - now()
        if left <= 0:
            break
        try:
            master = Master(Client(beliefs, jobs, False), prices, now() + left / 4)
            lower = master.lower(master.solve(False))
            if jobs > beliefs.horizon + 1:
                master = Master(Client(beliefs, jobs, True), prices, now() + left / 4)
                master.narrow(False)
        except FluidoptError:
            continue  # with so few jobs, no policy may serve them all
        rows.append([jobs, lower, min(master.upper, known)])
    return np.array([*rows, last])
