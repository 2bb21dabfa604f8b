"""Backpressure over the kept beliefs (Shah et al., Definition 7).

An expert's weight for a belief is its count, less the expected count where a failure leads. The part that depends on
kept beliefs is stored and mended as counts change; the pool's part changes everywhere at once, so it is added on use.
"""

from typing import NamedTuple

import numpy as np

from fluidopt.analyses.experts.skills import Skills
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import in_place

# The weight of a belief that no task has.
_EMPTY = -1e300


class Kept(NamedTuple):
    points: Floats
    # By outcome and belief: the next belief (one past the last if it is not kept), and the probability.
    after: Ints
    chances: Floats
    roots: Ints
    # By expert and belief: the probability of a move to the pool.
    spill: Floats
    # The (expert, belief) weights that each belief's count enters, end to end.
    starts: Ints
    entered: Ints


class Pressure(NamedTuple):
    """The policy in one run."""

    kept: Kept
    # By kept belief, and a last 0 for beliefs that are not kept.
    counts: Floats
    # By expert and kept belief.
    weights: Floats
    attempts: Floats
    # The rate at which all experts together clear the hardest type.
    floor: float


def kept_of(skills: Skills, points: Floats, after: Ints, roots: Ints) -> Kept:
    experts, size = len(skills.success), len(points)
    chances = skills.likelihood @ points.T
    owner = np.repeat(np.arange(experts), np.diff(skills.starts))
    spill = np.zeros((experts, size))
    np.add.at(spill, owner, chances * (after == size))
    # A count enters its own belief's weights, and those of the beliefs that lead to it.
    expert, belief = np.indices((experts, size)).reshape(2, -1)
    outcome, source = np.nonzero(after < size)
    links = np.hstack([[belief, expert, belief], [after[outcome, source], owner[outcome], source]])
    links = np.unique(links.astype(np.int64), axis=1)
    starts = np.searchsorted(links[0], np.arange(size + 1))
    return Kept(points, after, chances, roots, spill, starts, np.ascontiguousarray(links[1:].T, np.uint32))


def new_pressure(kept: Kept, skills: Skills, attempts: Floats) -> Pressure:
    floor = float((attempts @ skills.success).min())
    return Pressure(kept, np.zeros(len(kept.points) + 1), np.full(kept.spill.shape, _EMPTY), attempts.copy(), floor)


@in_place
def add(kept: Kept, outcomes: Ints, counts: Floats, weights: Floats, belief: int, change: int) -> None:
    counts[belief] += change
    for link in range(kept.starts[belief], kept.starts[belief + 1]):
        expert = kept.entered[link, 0]
        z = kept.entered[link, 1]
        weight = counts[z]
        for outcome in range(outcomes[expert], outcomes[expert + 1]):
            weight -= kept.chances[outcome, z] * counts[kept.after[outcome, z]]
        weights[expert, z] = weight if counts[z] else _EMPTY


@in_place
def _ordered(bits: np.int64) -> np.int64:
    """Turns a float's bits into an integer in the same order, and back."""
    return bits ^ ((bits >> 63) & 0x7FFF_FFFF_FFFF_FFFF)


@in_place
def _most(weights: Floats, spill: Floats, expert: int, pooled: float) -> np.float64:
    """A running maximum of integers compiles to vector instructions, and one of floats does not."""
    most = _ordered(np.float64(_EMPTY).view(np.int64))
    for z in range(weights.shape[1]):
        weight = np.float64(weights[expert, z] - spill[expert, z] * pooled)
        most = max(most, _ordered(weight.view(np.int64)))
    return np.int64(_ordered(most)).view(np.float64)


@in_place
def pressed(spill: Floats, weights: Floats, pooled: float, attempts: Floats, floor: float, own: int) -> int:
    """The expert's kept belief, or -1 if it is the pool's turn."""
    most = _most(weights, spill, own, pooled)
    if most <= _EMPTY:
        return -1
    if pooled:
        total = 0.0
        for expert in range(len(attempts)):
            total += attempts[expert] * _most(weights, spill, expert, pooled)
        if total < pooled * floor:
            return -1
    choice = 0
    while choice + 1 < weights.shape[1] and weights[own, choice] - spill[own, choice] * pooled < most:
        choice += 1
    return choice
