"""One tangled block of  x = periods * (given + moves @ x),  by Gauss-Seidel sweeps that BiCGSTAB speeds up.

Sweeps alone need as many rounds as a job stays periods. Krylov steps (van der Vorst, 1992) remove such slow errors,
but only against the largest entries. So each state's error is weighted by the inverse of its value, and an answer is
taken only when a plain sweep no longer moves any state, however rare.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.holding.rows import TINY, Rows
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import compiled, in_place

# An answer is settled when a sweep moves no state by more than the first, nor the average one by more than the second.
_WORST, _TYPICAL = 1e-14, 5e-16
# Smaller values have lost digits to underflow, and are judged against this.
_FLOOR = 1e-280
# A value that is less than this many times the largest change may be far out, and is weighted as if it were that.
_TRUSTED = 1e3
# One run of Krylov steps gains no more than this, as its own rounding would spoil the rest.
_DEEPEST = 1e-10
# What a rough answer leaves of its first residual, if that takes at most so many sweeps. A run that takes longer has
# slow errors, which a residual understates by about the square of its length, so it goes further by that.
_ROUGH, _QUICK = 1e-2, 10
# Plain sweeps between runs. They mend rare states, which follow from the others.
_PLAIN = 3


class Block(NamedTuple):
    """The states from `first` up to `end`, which are swept upwards or downwards."""

    moves: Rows
    periods: Floats
    first: int
    end: int
    downwards: bool


class Work(NamedTuple):
    """Vectors over all states. Outside the block `swept` is 0, and `nothing` is 0 everywhere."""

    residual: Floats
    weight: Floats
    shadow: Floats
    direction: Floats
    image: Floats
    second_image: Floats
    correction: Floats
    swept: Floats
    nothing: Floats


@in_place
def _sweep(block: Block, given: Floats, values: Floats, change: Floats) -> None:
    moves = block.moves
    for k in range(block.first, block.end):
        state = np.uint32(block.first + block.end - 1 - k if block.downwards else k)
        total = given[state]
        for edge in range(np.uint64(moves.starts[state]), np.uint64(moves.starts[state + np.uint32(1)])):
            total += moves.chances[edge] * values[np.uint32(moves.targets[edge])]
        # As a branch, this stays off the path from one state's value to the next.
        if abs(total) <= TINY:
            change[state] = -values[state]
            values[state] = 0.0
            continue
        total *= block.periods[state]
        change[state] = total - values[state]
        values[state] = total


@in_place
def _steps(block: Block, work: Work, rough: bool, sweeps: int) -> int:
    """Find the correction whose change in a sweep with nothing given is the residual. Returns the sweeps left."""
    first, end = np.uint64(block.first), np.uint64(block.end)
    square = 0.0
    for state in range(first, end):
        square += (work.residual[state] * work.weight[state]) ** 2
    typical = math.sqrt(square / (end - first))
    rho = 0.0
    for state in range(first, end):
        # The constant avoids the breakdown that a sparse first residual causes.
        work.shadow[state] = work.weight[state] * (work.residual[state] * work.weight[state] + typical / 2)
        rho += work.shadow[state] * work.residual[state]
        work.correction[state] = work.direction[state] = work.image[state] = 0.0
    beta = omega = 0.0
    done = 0
    while done < sweeps:
        gain = _ROUGH / max(done / _QUICK, 1.0) ** 2 if rough else _DEEPEST
        if not square > (end - first) * max(gain * typical, _TYPICAL / 4) ** 2:
            break
        done += 2
        for state in range(first, end):
            direction = work.residual[state] + beta * (work.direction[state] - omega * work.image[state])
            work.direction[state] = work.swept[state] = direction
        _sweep(block, work.nothing, work.swept, work.image)
        along = 0.0
        for state in range(first, end):
            along += work.shadow[state] * work.image[state]
        if not (along and rho):
            break
        alpha = rho / along
        for state in range(first, end):
            work.residual[state] -= alpha * work.image[state]
            work.swept[state] = work.residual[state]
        _sweep(block, work.nothing, work.swept, work.second_image)
        # The second step is the one that leaves the least weighted residual.
        cross = length = 0.0
        for state in range(first, end):
            weighted = work.second_image[state] * work.weight[state]
            cross += weighted * (work.residual[state] * work.weight[state])
            length += weighted * weighted
        omega = cross / length if length else 0.0
        before = rho
        rho = square = 0.0
        for state in range(first, end):
            work.correction[state] += alpha * work.direction[state] + omega * work.residual[state]
            work.residual[state] -= omega * work.second_image[state]
            rho += work.shadow[state] * work.residual[state]
            square += (work.residual[state] * work.weight[state]) ** 2
        if not omega:
            break
        beta = rho / before * alpha / omega
    for state in range(first, end):
        work.swept[state] = 0.0
    return sweeps - done if square < math.inf else -1


@in_place
def _unsettled(block: Block, values: Floats, change: Floats) -> float:
    """The largest change that is more than rounding; `_FLOOR` if only their average is; or else 0."""
    largest = square = 0.0
    for state in range(np.uint64(block.first), np.uint64(block.end)):
        relative = abs(change[state]) / (values[state] + _FLOOR)
        if relative > _WORST:
            largest = max(largest, abs(change[state]))
        else:
            square += relative * relative
    return largest if largest or square <= (block.end - block.first) * _TYPICAL**2 else _FLOOR


@compiled
def iterate(block: Block, work: Work, given: Floats, values: Floats, sweeps: int, rough: bool) -> bool:
    """Improve `values`, and say whether they settled within so many sweeps. With `rough`, one short run is enough."""
    first, end = np.uint64(block.first), np.uint64(block.end)
    while sweeps > 0:
        for _ in range(1 if rough else _PLAIN):
            _sweep(block, given, values, work.residual)
        largest = _unsettled(block, values, work.residual)
        if not largest:
            return True
        for state in range(first, end):
            work.weight[state] = 1 / (_TRUSTED * largest + _FLOOR + (0.0 if rough else values[state]))
            # The residual is that of the values before the last sweep.
            values[state] -= work.residual[state]
        sweeps = _steps(block, work, rough, sweeps - _PLAIN)
        for state in range(first, end):
            values[state] = max(values[state] - work.correction[state], 0.0)
        if rough:
            break
    return sweeps > 0
