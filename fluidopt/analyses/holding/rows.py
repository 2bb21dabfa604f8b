"""A chain's moves as plain arrays, and the walks over them that need no probabilities."""

from typing import NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints, Mask, Sparse, frozen
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.systems.holding import ROW_SLACK

# Less than this is 0. Subnormal numbers are slow, and have too few digits to check.
TINY = 1e-300
# How far the depth-first search is with a state.
_UNSEEN, _ON_STACK, _FINISHED = range(3)


class Rows(NamedTuple):
    starts: Ints
    targets: Ints
    chances: Floats


def rows_of(matrix: Sparse) -> Rows:
    matrix.eliminate_zeros()
    return Rows(frozen(matrix.indptr.astype(np.int64)), frozen(matrix.indices.astype(np.int32)), frozen(matrix.data))


@in_place
def leaving(total: float) -> float:
    """The probability of leaving from a row with this sum."""
    return 1 - total if total < 1 - ROW_SLACK else 0.0


@compiled
def exits_of(rows: Rows) -> Floats:
    exits = np.empty(len(rows.starts) - 1)
    for state in range(len(exits)):
        total = 0.0
        for edge in range(rows.starts[state], rows.starts[state + 1]):
            total += rows.chances[edge]
        exits[state] = leaving(total)
    return exits


@compiled
def finishing_order(rows: Rows) -> tuple[Ints, bool]:
    """Each state after those that it leads to, as far as cycles allow; and whether there are any. A loop is none."""
    size = len(rows.starts) - 1
    order = np.empty(size, np.int32)
    ascending = True
    for state in range(size):
        order[size - 1 - state] = state
        for edge in range(rows.starts[state], rows.starts[state + 1]):
            ascending &= rows.targets[edge] >= state
    if ascending:
        return order, False
    # Depth first, with a stack of our own that holds each state and its next edge.
    mark = np.full(size, _UNSEEN, np.int8)
    stack, edges = np.empty(size, np.int32), np.empty(size, np.int64)
    done = 0
    cyclic = False
    for root in range(size):
        if mark[root] != _UNSEEN:
            continue
        top = 0
        stack[top] = root
        edges[top] = rows.starts[root]
        mark[root] = _ON_STACK
        while top >= 0:
            state = stack[top]
            if edges[top] == rows.starts[state + 1]:
                order[done] = state
                done += 1
                mark[state] = _FINISHED
                top -= 1
                continue
            target = rows.targets[edges[top]]
            edges[top] += 1
            cyclic |= mark[target] == _ON_STACK and target != state
            if mark[target] == _UNSEEN:
                top += 1
                stack[top] = target
                edges[top] = rows.starts[target]
                mark[target] = _ON_STACK
    return order, cyclic


@compiled
def distances(rows: Rows, sources: Ints, passable: Mask) -> Ints:
    """The fewest moves from a source to each state, or -1, when only the `passable` states can be left."""
    distance = np.full(len(rows.starts) - 1, -1, np.int32)
    found = np.empty(len(distance), np.int32)
    count = 0
    for source in sources:
        distance[source] = 0
        found[count] = source
        count += 1
    done = 0
    while done < count:
        state = found[done]
        done += 1
        if not passable[state]:
            continue
        for edge in range(rows.starts[state], rows.starts[state + 1]):
            target = rows.targets[edge]
            if distance[target] < 0:
                distance[target] = distance[state] + 1
                found[count] = target
                count += 1
    return distance
