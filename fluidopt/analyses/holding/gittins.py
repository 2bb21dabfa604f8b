"""Gittins indices, by eliminating states in rising order of their index (Sonin, 2008).

Of the states that are left, the one with the least ratio of cost to probability of leaving has that ratio as its
index. Jobs wait there at any higher price, so it is folded into the states that lead to it. Nothing is subtracted.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.holding.chain import Chain
from fluidopt.analyses.holding.rows import TINY, Rows
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.results.curve import Curve

# Enough for any chain of 2,000 states, and for far larger sparse ones.
MOST_STEPS = 6_000_000_000
_MOST_ENTRIES = 100_000_000
# What making a row and its heap entry costs, in steps.
_STEPS_A_ROW = 100
# The columns of a link in a list of sources.
_SOURCE, _NEXT = range(2)


class Folding(NamedTuple):
    """By state: its index; and its cost, probability of leaving and arrivals, with lower states folded in."""

    ratio: Floats
    cost: Floats
    leaves: Floats
    jobs: Floats


def gittins(chain: Chain) -> tuple[Floats, Curve] | None:
    """The indices and the price curve, or None past the limit of work."""
    folding = Folding(np.full(chain.size, np.inf), chain.cost.copy(), chain.exits.copy(), chain.arrivals.copy())
    parents, chances = _parents(chain.rows)
    if len(parents) and not chain.cyclic:
        order = _fold_forest(parents, chances, folding)
    else:
        order, finished = _fold_chain(chain.rows, folding, MOST_STEPS)
        if not finished:
            return None
    index, cost, leaves, jobs = folding
    index[order] = np.maximum.accumulate(index[order])
    least = float(jobs[np.isinf(index)].sum())
    return index, Curve.of(index[order], (jobs * leaves)[order], (jobs * cost)[order], least)


@compiled
def _parents(rows: Rows) -> tuple[Ints, Floats]:
    """Each state's parent, or -1, and the probability of that move. Empty if one has two parents or a loop."""
    parents = np.full(len(rows.starts) - 1, -1, np.int32)
    chances = np.zeros(len(parents))
    for state in range(len(parents)):
        for edge in range(rows.starts[state], rows.starts[state + 1]):
            child = rows.targets[edge]
            if parents[child] >= 0 or child == state:
                return parents[:0], chances[:0]
            parents[child] = state
            chances[child] = rows.chances[edge]
    return parents, chances


@in_place
def _ratio(folding: Folding, state: int) -> float:
    return folding.cost[state] / folding.leaves[state] if folding.leaves[state] > TINY else math.inf


@compiled
def _candidates(folding: Folding) -> list[tuple[float, int]]:
    heap = [(_ratio(folding, state), state) for state in range(len(folding.cost))]
    heapq.heapify(heap)
    return heap


@compiled
def _next(heap: list[tuple[float, int]], folding: Folding) -> int:
    """Fix the index of the lowest state that is left, and return it; or -1. Ratios only fall, so old entries wait."""
    while heap and heap[0][0] < math.inf:
        ratio, state = heapq.heappop(heap)
        if folding.ratio[state] == math.inf:
            folding.ratio[state] = ratio
            return state
    return -1


@compiled
def _absorb(heap: list[tuple[float, int]], folding: Folding, state: int, chance: float, lower: int) -> None:
    folding.cost[state] += chance * folding.cost[lower]
    folding.leaves[state] += chance * folding.leaves[lower]
    heapq.heappush(heap, (_ratio(folding, state), np.int64(state)))  # type: ignore[misc]


@in_place
def _has_folded_parent(parents: Ints, folding: Folding, state: int) -> bool:
    return bool(parents[state] >= 0 and folding.ratio[parents[state]] < math.inf)


@in_place
def _climb(parents: Ints, chances: Floats, folding: Folding, passed: Floats, state: int) -> None:
    """Link a state to its nearest ancestor that is left, halving the path as in union-find."""
    while _has_folded_parent(parents, folding, state):
        lower = state
        while lower >= 0 and _has_folded_parent(parents, folding, lower):
            parent = parents[lower]
            passed[lower] += chances[lower] * passed[parent]
            chance = chances[lower] * chances[parent]
            chances[lower] = chance if chance > TINY else 0.0
            parents[lower] = parents[parent]
            lower = parents[lower] if _has_folded_parent(parents, folding, lower) else -1


@compiled
def _fold_forest(parents: Ints, chances: Floats, folding: Folding) -> Ints:
    heap = _candidates(folding)
    order = np.empty(len(parents), np.int32)
    count = 0
    # The arrivals that reach a state from below its present link.
    passed = folding.jobs.copy()
    state = _next(heap, folding)
    while state >= 0:
        _climb(parents, chances, folding, passed, state)
        folding.jobs[state] = passed[state]
        order[count] = state
        count += 1
        if parents[state] >= 0:
            _absorb(heap, folding, parents[state], chances[state], state)
        state = _next(heap, folding)
    for state in range(len(parents)):
        if folding.ratio[state] == math.inf:
            _climb(parents, chances, folding, passed, state)
            folding.jobs[state] = passed[state]
    return order[:count]


@in_place
def _add_source(first: Ints, links: Ints, used: int, source: int, targets: Ints) -> int:
    """Put a source at the head of each target's list. Returns the links now in use."""
    for target in targets:
        links[used, _SOURCE] = source
        links[used, _NEXT] = first[target]
        first[target] = used
        used += 1
    return used


@compiled
def _fold_chain(rows: Rows, folding: Folding, steps: int) -> tuple[Ints, bool]:
    size = len(folding.cost)
    targets = [rows.targets[rows.starts[i] : rows.starts[i + 1]].copy() for i in range(size)]
    chances = [rows.chances[rows.starts[i] : rows.starts[i + 1]].copy() for i in range(size)]
    # Each state's sources are a linked list, which starts at the link `first[state]`.
    first = np.full(size, -1, np.int64)
    links = np.empty((2 * len(rows.targets) + size, 2), np.int32)
    used = 0
    for state in range(size):
        used = _add_source(first, links, used, state, targets[state])
    heap = _candidates(folding)
    order = np.empty(size, np.int32)
    count = 0
    # By state, its place among the moves of the state that is being folded; and by place, whether a row lacks it.
    place = np.full(size, -1, np.int32)
    fresh = np.empty(size, np.int32)
    state = _next(heap, folding)
    while state >= 0:
        # Follow a job here until it leaves or moves to another state.
        away = targets[state] != state
        onward, weights = targets[state][away], chances[state][away]
        moving = folding.leaves[state] + weights.sum()
        folding.cost[state] /= moving
        folding.leaves[state] /= moving
        for k in range(len(onward)):
            weights[k] /= moving
            folding.jobs[onward[k]] += folding.jobs[state] * weights[k]
            place[onward[k]] = k
        link = first[state]
        while link >= 0:
            source = links[link, _SOURCE]
            link = links[link, _NEXT]
            if folding.ratio[source] < math.inf:
                continue
            row, values, chance, added = _merged(targets[source], chances[source], state, onward, weights, place, fresh)
            targets[source] = row
            chances[source] = values
            steps -= len(row) + len(onward) + _STEPS_A_ROW
            _absorb(heap, folding, source, chance, state)
            if steps < 0 or used > _MOST_ENTRIES:
                return order, False
            if used + added > len(links):
                links = np.concatenate((links, np.empty_like(links)))
            used = _add_source(first, links, used, int(source), row[len(row) - added :])
        for target in onward:
            place[target] = -1
        targets[state] = np.empty(0, np.int32)
        chances[state] = np.empty(0)
        order[count] = state
        count += 1
        state = _next(heap, folding)
    return order[:count], True


@compiled
def _merged(
    row: Ints, values: Floats, state: int, onward: Ints, weights: Floats, place: Ints, fresh: Ints
) -> tuple[Ints, Floats, float, int]:
    """A row with its move to `state` replaced by that state's own moves; also that move, and how many are new."""
    at = 0
    while row[at] != state:
        at += 1
    chance = values[at]
    # The last move takes the place of the one that goes.
    kept = len(row) - 1
    row[at] = row[kept]
    values[at] = values[kept]
    added = len(onward)
    fresh[:added] = 1
    for k in range(kept):
        shared = place[np.uint32(row[k])]
        if shared >= 0:
            values[k] += chance * weights[shared]
            fresh[shared] = 0
            added -= 1
    if not added:
        return row[:kept], values[:kept], chance, 0
    longer, more = np.empty(kept + added, np.int32), np.empty(kept + added)
    for k in range(kept):
        longer[k] = row[k]
        more[k] = values[k]
    for k in range(len(onward)):
        if fresh[k]:
            longer[kept] = onward[k]
            more[kept] = chance * weights[k]
            kept += 1
    return longer, more, chance, added
