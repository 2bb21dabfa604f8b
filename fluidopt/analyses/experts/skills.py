"""The experts' chances as arrays of floats, for the kernels. The system itself holds them exactly."""

from typing import NamedTuple

import numpy as np

from fluidopt.lp.meanings import Meanings
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.systems.beliefs import updates_of
from fluidopt.systems.experts import ExpertSystem

# Each step of a lower bound on a cost is multiplied by this. It covers 10,000 roundings, and the merging of beliefs.
DISCOUNT = 1 - 4e-12
# Stands for a chance of 0 under a logarithm.
_LEAST_CHANCE = 1e-300


class Skills(NamedTuple):
    """The experts as they act on one set of types. Expert s owns the outcomes from `starts[s]`."""

    starts: Ints
    likelihood: Floats  # by outcome and type
    success: Floats  # by expert and type


def skills_of(system: ExpertSystem) -> Skills:
    """From the exact numbers: in floating point, 1 - 0.999999999999 has only four right digits."""
    rows = updates_of(system).likelihoods
    likelihood = np.zeros((len(rows), len(system.types)))
    for rounded, row in zip(likelihood, rows, strict=True):
        chances = [float(chance) for chance in row.values()]
        if len(set(chances)) < len(set(row.values())):  # types that an outcome tells apart must stay apart
            chances = list(map(Meanings().stand_in, row.values()))
        rounded[list(row)] = chances
    starts = np.searchsorted(system.speakers, np.arange(len(system.experts) + 1))
    return Skills(starts, likelihood, system.success.to_dense())


def known_costs(success: Floats, prices: Floats) -> Floats:
    """By expert and type: what it costs to repeat that expert until the task is solved."""
    costs: Floats = np.divide(prices[:, None], success, out=np.full(success.shape, np.inf), where=success > 0)
    return costs


def decay_of(skills: Skills) -> Floats:
    """By expert and type: the logarithm of the chance of a failure, accurate at both ends and never infinite."""
    failure = np.maximum(np.add.reduceat(skills.likelihood, skills.starts[:-1]), _LEAST_CHANCE)
    return np.where(skills.success < 0.5, np.log1p(-np.minimum(skills.success, 0.5)), np.log(failure))


def repeated(success: Floats, decay: Floats, repeats: Floats) -> tuple[Floats, Floats]:
    """When one expert tries up to `repeats` times: the expected attempts, and the share of tasks left."""
    exponent = repeats * decay
    tries = np.divide(-np.expm1(exponent), success, out=repeats + 0 * decay, where=success > 0)
    return tries, np.exp(exponent)
