"""Runs that have an end of their own, such as a day or a season. Each replication is one sample, with no warm-up."""

import math
from collections.abc import Sequence

import numpy as np

from fluidopt.numerics.arrays import Floats
from fluidopt.results.simulation import Estimate, Outcome, OutcomeParts
from fluidopt.verify.simulation import statistics
from fluidopt.verify.simulation.base import AnyEpisodicSetup
from fluidopt.verify.simulation.engine import Trace

# The figure's band holds the middle of the runs, between these quantiles.
_BAND = (0.1, 0.9)


def outcome_of(setup: AnyEpisodicSetup, own: Sequence[Trace], first: Sequence[Trace]) -> Outcome:
    """Of one policy, with its differences from the first."""
    totals = _totals(own)
    overall = _jackknife(setup, totals.sum(axis=1))
    theirs = {} if own is first else _jackknife(setup, _totals(first).sum(axis=1))
    by_period = _jackknife(setup, totals)
    levels = np.array([run.episode.levels for run in own if run.episode])
    return Outcome(
        verdict=None,
        threshold=None,
        _parts=OutcomeParts(
            metrics={key: _estimate(*pair, setup.scale.fluid.get(key, math.nan)) for key, pair in overall.items()},
            differences={
                key: _estimate(overall[key][0] - centre, overall[key][1] - samples)
                for key, (centre, samples) in theirs.items()
            },
            running=np.zeros(0),
            backlog=levels.mean(axis=0),
            audits=[dict(run.audit) for run in own],
            band=np.quantile(levels, _BAND, axis=0),
            periods={
                start: {key: _estimate(centres[k], samples[:, k]) for key, (centres, samples) in by_period.items()}
                for k, start in enumerate(setup.course.timeline.edges[:-1].tolist())
            },
        ),
    )


def _totals(runs: Sequence[Trace]) -> Floats:
    return np.array([run.episode.totals for run in runs if run.episode])


def _jackknife(setup: AnyEpisodicSetup, totals: Floats) -> dict[str, tuple[Floats, Floats]]:
    """By metric: its value on the mean of the replications, and Tukey's pseudo-values.

    A mean wait is then one over all jobs, and not a mean of means that quiet runs would sway, or leave undefined.
    """
    count = len(totals)
    centres = setup.metrics(totals.mean(axis=0))
    without = setup.metrics((totals.sum(axis=0) - totals) / max(count - 1, 1))
    return {key: (centre, count * centre - (count - 1) * without[key]) for key, centre in centres.items()}


def _estimate(centre: Floats, samples: Floats, fluid: float = math.nan) -> Estimate:
    return Estimate(*statistics.interval(float(centre), samples), float(fluid))
