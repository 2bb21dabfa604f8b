"""The papers' experiments, each reduced to one number for the catalogue."""

import math
from typing import Any

import numpy as np

from fluidopt import api
from fluidopt.errors import UndecidedError
from fluidopt.results.access import parts_of
from fluidopt.results.simulation import Threshold, first_outcome
from fluidopt.systems.base import System
from fluidopt.systems.holding import HoldingQueue
from fluidopt.systems.matching import MatchingQueues
from fluidopt.systems.operations import with_fields
from fluidopt.systems.planning import StaticPlanning
from fluidopt.verify.simulation.simulating import simulate


def _thresholds(system: System, **arguments: Any) -> list[Threshold]:
    outcomes = simulate(system, threshold=True, **arguments).policies.values()
    return [outcome.threshold for outcome in outcomes if outcome.threshold]


def threshold(system: System, **arguments: Any) -> float:
    """The middle of its interval."""
    found = _thresholds(system, **arguments)[0]
    return float(found.low + found.high) / 2


def threshold_margin(system: System, **arguments: Any) -> float:
    """The highest rate at which the first policy tests stable, less the lowest at which the second tests unstable."""
    first, second = _thresholds(system, **arguments)
    return float(first.low - second.high)


def regret_ratio(system: StaticPlanning, jobs_per_client: int) -> float:
    """The loss against known types, on the same arrivals, over C log N / N."""
    learning = api.solve(system, jobs_per_client=1).learning
    constant = learning.regret_constant if learning else None
    if not constant or not math.isfinite(constant) or jobs_per_client < 2:
        raise UndecidedError("C log N / N is not a positive number here, so there is no ratio to it")
    found = simulate(system, ["static", "guess-confirm-exploit"], jobs_per_client=jobs_per_client)
    regret = -parts_of(found.policies["guess-confirm-exploit"]).differences["payoff"].mean
    return float(regret * jobs_per_client / (constant * math.log(jobs_per_client)))


def metric_ratio(system: System, metric: str, **arguments: Any) -> float:
    first, second = (
        parts_of(outcome).metrics[metric].mean for outcome in simulate(system, **arguments).policies.values()
    )
    return first / second


def drop_share(system: MatchingQueues, **arguments: Any) -> float:
    """The share of slots in which DRAM lacks the resource for its choice."""
    found = simulate(system, "dram", **arguments)
    return float(np.mean([audit["drops"] for audit in parts_of(first_outcome(found)).audits]) / found.horizon)


def gap_exponent(system: HoldingQueue) -> float:
    """At the capacity where the price changes, since the gap is widest there."""
    curve = api.solve(system).curve
    if curve is None:
        raise UndecidedError("the price curve is left out, so its first corner is not known")
    at_kink = with_fields(system, capacity=system.capacity.changed({0: curve["capacity"].iloc[1]}))
    runs = {size: simulate(at_kink, "oarc", size=size, horizon=200_000) for size in (100, 10_000)}
    small, large = (
        size * (parts_of(first_outcome(run)).metrics["cost"].mean - run.fluid) for size, run in runs.items()
    )
    return math.log(large / small) / math.log(100)


EXPERIMENTS = (threshold, threshold_margin, regret_ratio, metric_ratio, drop_share, gap_exponent)
