"""Gaussian elimination of the strong components that it does not fill in: rings, walks, small cycles.

States are numbered in the order of elimination, and each component is a *block* of that order. A pivot is the sum of
the chances of going elsewhere, so nothing is subtracted and rare states keep their digits (Grassmann, Taksar and
Heyman, 1985). Which entries the factors have does not depend on which states are served, and is found once.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidopt.analyses.holding.rows import TINY, Rows
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import compiled, in_place

# A block may take this many steps, which is enough for any of 64 states, and so many more for each state and move.
_STEPS_A_BLOCK, _STEPS_AN_ENTRY = 100_000, 12
_MOST_ENTRIES = 100_000_000


class Triangle(NamedTuple):
    starts: Ints
    columns: Ints


class Pattern(NamedTuple):
    """By state, the earlier states of its block that are folded into it, in order, and the later ones it moves to."""

    lower: Triangle
    upper: Triangle
    # Where each block starts, and whether it fills in too much and so has no factors.
    blocks: Ints
    is_tangled: Mask


class Factors(NamedTuple):
    """The values for a `Pattern`, and each state's periods of stay for each job that comes. They are 0 if served."""

    lower: Floats
    upper: Floats
    periods: Floats


def pattern_of(rows: Rows, blocks: Ints) -> Pattern:
    size = len(rows.starts) - 1
    # Untouched memory costs nothing, so there is room for the most that the blocks may take.
    widths = np.diff(blocks)
    entries = np.minimum(widths**2, _STEPS_A_BLOCK).sum() + _STEPS_AN_ENTRY * (size + len(rows.targets))
    room = min(int(entries), size * size, _MOST_ENTRIES) + size
    lower, upper = (Triangle(np.zeros(size + 1, np.int64), np.zeros(room, np.int32)) for _ in range(2))
    is_tangled = _find_pattern(rows, blocks, lower, upper, _STEPS_A_BLOCK)
    columns = lower.columns[: lower.starts[-1]]
    ordered = sparse.csr_array((np.ones(len(columns), bool), columns, lower.starts), (size, size)).sorted_indices()
    lower = Triangle(lower.starts, ordered.indices.astype(np.int32))
    return Pattern(lower, Triangle(upper.starts, upper.columns[: upper.starts[-1]].copy()), blocks, is_tangled)


@in_place
def _note(lower: Triangle, upper: Triangle, seen_by: Ints, state: int, target: int) -> None:
    """Add a move to the row that is being built, unless it has it already."""
    if seen_by[target] != state:
        seen_by[target] = state
        if target < state:
            lower.columns[lower.starts[state + 1]] = target
            lower.starts[state + 1] += 1
        elif target > state:
            upper.columns[upper.starts[state + 1]] = target
            upper.starts[state + 1] += 1


@compiled
def _find_pattern(rows: Rows, blocks: Ints, lower: Triangle, upper: Triangle, allowed: int) -> Mask:
    """Fill the triangles, and return the blocks that take too many steps. Their rows are left empty."""
    is_tangled = np.zeros(len(blocks) - 1, np.bool_)
    seen_by = np.full(blocks[-1], -1, np.int32)
    room = len(lower.columns) - len(seen_by)
    for block in range(len(is_tangled)):
        first, end = blocks[block], blocks[block + 1]
        steps = allowed
        for state in range(first, end):
            if steps < 0 or max(lower.starts[state], upper.starts[state]) > room:
                is_tangled[block] = True
                break
            lower.starts[state + 1] = lower.starts[state]
            upper.starts[state + 1] = upper.starts[state]
            steps += _STEPS_AN_ENTRY * (1 + rows.starts[state + 1] - rows.starts[state])
            for edge in range(rows.starts[state], rows.starts[state + 1]):
                if rows.targets[edge] >= first:
                    _note(lower, upper, seen_by, state, rows.targets[edge])
            # An earlier state hands on its own moves, and some of those are to earlier states too.
            entry = lower.starts[state]
            while entry < lower.starts[state + 1]:
                earlier = lower.columns[entry]
                for handed in range(upper.starts[earlier], upper.starts[earlier + 1]):
                    _note(lower, upper, seen_by, state, upper.columns[handed])
                steps -= upper.starts[earlier + 1] - upper.starts[earlier]
                entry += 1
        for state in range(first, end if is_tangled[block] else first):
            lower.starts[state + 1] = lower.starts[first]
            upper.starts[state + 1] = upper.starts[first]
    return is_tangled


@compiled
def factor(rows: Rows, pattern: Pattern, exits: Floats, waits: Mask) -> Factors:
    """In a tangled block the periods are those of one visit. They are `inf` where jobs wait and never get out."""
    lower, upper = pattern.lower, pattern.upper
    factors = Factors(np.zeros(len(lower.columns)), np.zeros(len(upper.columns)), np.zeros(len(exits)))
    # By state, the chance that a job is served or leaves the block before it comes to a later state.
    escapes = np.ones(len(exits))
    row = np.zeros(len(exits))
    for block in range(len(pattern.is_tangled)):
        first = pattern.blocks[block]
        for state in range(first, pattern.blocks[block + 1]):
            if not waits[state]:
                continue
            escape = exits[state]
            for edge in range(rows.starts[state], rows.starts[state + 1]):
                if pattern.is_tangled[block] or rows.targets[edge] < first:
                    escape += rows.chances[edge]
                else:
                    row[rows.targets[edge]] += rows.chances[edge]
            for entry in range(lower.starts[state], lower.starts[state + 1]):
                earlier = lower.columns[entry]
                chance = row[earlier] if row[earlier] > TINY else 0.0
                row[earlier] = 0.0
                factors.lower[entry] = chance
                escape += chance * escapes[earlier]
                for handed in range(upper.starts[earlier], upper.starts[earlier + 1]):
                    row[upper.columns[handed]] += chance * factors.upper[handed]
            # What comes back to the state is left out: a job stays until it goes elsewhere.
            row[state] = 0.0
            moving = escape
            for entry in range(upper.starts[state], upper.starts[state + 1]):
                moving += row[upper.columns[entry]]
            if not moving > TINY:
                factors.periods[state] = np.inf
                return factors
            factors.periods[state] = 1 / moving
            escapes[state] = escape / moving
            for entry in range(upper.starts[state], upper.starts[state + 1]):
                factors.upper[entry] = row[upper.columns[entry]] / moving
                row[upper.columns[entry]] = 0.0
    return factors


@in_place
def sum_gains(pattern: Pattern, factors: Factors, first: int, end: int, sums: Floats) -> None:
    """Turn one block's gains into their sums over a job's stay."""
    lower, upper = pattern.lower, pattern.upper
    for state in range(first, end):
        total = sums[state]
        for entry in range(lower.starts[state], lower.starts[state + 1]):
            total += factors.lower[entry] * sums[lower.columns[entry]]
        sums[state] = total * factors.periods[state] if total > TINY else 0.0
    for state in range(end - 1, first - 1, -1):
        total = sums[state]
        for entry in range(upper.starts[state], upper.starts[state + 1]):
            total += factors.upper[entry] * sums[upper.columns[entry]]
        sums[state] = total if total > TINY else 0.0


@in_place
def spread_jobs(pattern: Pattern, factors: Factors, first: int, end: int, jobs: Floats) -> None:
    """Turn the jobs that enter one block into those that wait in it."""
    lower, upper = pattern.lower, pattern.upper
    for state in range(first, end):
        comes = jobs[state] if jobs[state] > TINY else 0.0
        for entry in range(upper.starts[state], upper.starts[state + 1]):
            jobs[upper.columns[entry]] += comes * factors.upper[entry]
    for state in range(end - 1, first - 1, -1):
        jobs[state] = jobs[state] * factors.periods[state] if jobs[state] > TINY else 0.0
        for entry in range(lower.starts[state], lower.starts[state + 1]):
            jobs[lower.columns[entry]] += jobs[state] * factors.lower[entry]
