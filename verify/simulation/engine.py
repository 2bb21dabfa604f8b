"""Runs replications in short slices, so that they can show progress and be stopped."""

import math
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from fluidopt.numerics import jit
from fluidopt.numerics.arrays import Floats
from fluidopt.text.progress import report
from fluidopt.verify.simulation.base import AnySetup, Episode, EpisodicSetup
from fluidopt.verify.simulation.statistics import BINS

_SLICE = 1_000_000
# The interpreter takes about a second for so many steps.
_FEW_STEPS = 300_000


@dataclass(frozen=True)
class Trace:
    """Totals by bin and name, and the backlog at the end of each bin."""

    totals: Floats
    backlog: Floats
    audit: Mapping[str, float]
    outcome: Mapping[str, float]
    episode: Episode | None


def durations_of(setup: AnySetup, horizon: float) -> Floats:
    edges = np.linspace(0, horizon, 2 if isinstance(setup, EpisodicSetup) else BINS + 1)
    return np.diff(edges.round() if setup.scale.in_slots else edges)


def traces(
    setup: AnySetup, policies: Sequence[str], horizon: float, replications: int, seed: int, jobs: int
) -> list[Trace]:
    """By policy and then replication. Each replication's streams depend on the seed and its number alone."""
    durations, stop, work = durations_of(setup, horizon).tolist(), threading.Event(), setup.scale.work
    longest = max(_SLICE // work, 1.0) if setup.scale.in_slots else _SLICE / work
    tasks = [(policy, number) for policy in policies for number in range(replications)]
    done = [0.0] * len(tasks)
    if horizon * work * len(tasks) > _FEW_STEPS:
        jit.compile_from_now_on(__package__)

    def replicate(task: int) -> Trace:
        policy, number = tasks[task]
        run = setup.start(policy, *(np.random.default_rng([seed, number, stream]) for stream in range(2)))
        totals, backlog = np.zeros((len(durations), len(setup.totals))), np.zeros(len(durations))
        for k, duration in enumerate(durations):
            for part in range(math.ceil(duration / longest)):
                if stop.is_set():
                    raise KeyboardInterrupt
                step = min(longest, duration - part * longest)
                backlog[k] = run.advance(step, totals[k])
                done[task] += step
        return Trace(totals, backlog, run.audit(), run.outcome(), run.episode() if run.episode else None)

    with ThreadPoolExecutor(min(jobs, len(tasks))) as pool:
        try:
            futures = [pool.submit(replicate, task) for task in range(len(tasks))]
            while wait(futures, timeout=0.2).not_done:
                report(f"simulated {sum(done) / (horizon * len(tasks)):.0%}")
            return [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
