"""Backpressure over the kept beliefs (Shah et al., Definition 7).

An expert's weight for a belief is its count, less the expected count where a failure leads. The part that depends on
kept beliefs is stored and mended as counts change; the pool's part changes everywhere at once, so it is added on use.
"""

from typing import Any, NamedTuple

import numpy as np

from fluidopt.analyses.experts.skills import Skills
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import in_place

# The weight of a belief that no task has.
EMPTY = -1e300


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


def kept_of(skills: Skills, points: Floats, after: Ints, roots: Ints) -> Kept:
    chances, experts, size = skills.likelihood @ points.T, len(skills.success), len(points)
    owner, spill = np.repeat(np.arange(experts), np.diff(skills.starts)), np.zeros((experts, size))
    np.add.at(spill, owner, chances * (after == size))
    expert, belief = np.indices((experts, size)).reshape(2, -1)
    outcome, source = np.nonzero(after < size)
    links = np.unique(
        np.hstack([[belief, expert, belief], [after[outcome, source], owner[outcome], source]]).astype(np.int64), axis=1
    )
    starts = np.searchsorted(links[0], np.arange(size + 1))
    return Kept(points, after, chances, roots, spill, starts, np.ascontiguousarray(links[1:].T, np.uint32))


def nothing_kept(skills: Skills) -> Kept:
    outcomes, types = skills.likelihood.shape
    return kept_of(skills, np.zeros((0, types)), np.zeros((outcomes, 0), np.uint32), np.zeros(0, np.int64))


@in_place
def add(kept: Kept, outcomes: Ints, counts: Floats, weights: Floats, belief: int, change: int) -> None:
    counts[belief] += change
    for link in range(kept.starts[belief], kept.starts[belief + 1]):
        expert, z = kept.entered[link, 0], kept.entered[link, 1]
        weight = counts[z]
        for outcome in range(outcomes[expert], outcomes[expert + 1]):
            weight -= kept.chances[outcome, z] * counts[kept.after[outcome, z]]
        weights[expert, z] = weight if counts[z] else EMPTY


@in_place
def _ordered(bits: int) -> int:
    """Turns a float's bits into an integer in the same order, and back."""
    return bits ^ ((bits >> 63) & 0x7FFF_FFFF_FFFF_FFFF)


@in_place
def _most(weights: Floats, spill: Floats, expert: int, pooled: float) -> Any:
    """A running maximum of integers compiles to vector instructions, and one of floats does not."""
    most = _ordered(_bits(EMPTY))
    for z in range(weights.shape[1]):
        most = max(most, _ordered(_bits(weights[expert, z] - spill[expert, z] * pooled)))
    return np.int64(_ordered(most)).view(np.float64)


@in_place
def _bits(number: float) -> Any:
    return np.float64(number).view(np.int64)


@in_place
def pressed(kept: Kept, weights: Floats, pooled: float, attempts: Floats, floor: float, own: int) -> int:
    """The expert's kept belief, or -1 if it is the pool's turn."""
    most, total = _most(weights, kept.spill, own, pooled), 0.0
    if most <= EMPTY:
        return -1
    for expert in range(len(attempts) if pooled else 0):
        total += attempts[expert] * _most(weights, kept.spill, expert, pooled)
    if total < pooled * floor:
        return -1
    choice = 0
    while choice + 1 < weights.shape[1] and weights[own, choice] - kept.spill[own, choice] * pooled < most:
        choice += 1
    return choice
