"""The arrays on which the kernels of this package work, and the steps that they share.

A face is the set of levels z, one for each *entry*, within bounds and with M z = 0. Each row of M is a *line*.
A basis has one entry in each *slot*, and slots are numbered like lines. Side 0 is the lower, and side 1 the upper.
"""

from typing import NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import in_place

# What is left of two floats that agree this closely is rounding. Clearing it keeps vectors sparse.
_CANCELLED = 1e-14


class Table(NamedTuple):
    """A matrix by rows or by columns, in doubled precision. Number k has the terms from `starts[k]` on."""

    starts: Ints
    place: Ints
    value: Floats
    remainder: Floats


class Etas(NamedTuple):
    """A product of matrices that each differ from the identity in one column: the one at `pivot[k]`."""

    pivot: Ints
    scale: Floats
    starts: Ints
    place: Ints
    value: Floats
    size: Ints


class Marks(NamedTuple):
    """A set of small numbers that is quick to list and to clear."""

    items: Ints
    has: Mask
    size: Ints


class Vector(NamedTuple):
    """Levels in doubled precision, which differ from those at `home` only where marked. Bounds are by side."""

    level: Floats
    remainder: Floats
    home: Floats
    home_remainder: Floats
    bound: Floats
    bound_remainder: Floats
    moved: Marks


class Factored(NamedTuple):
    """A basis, as the first one and the pivots since. `slot` is by entry, and -1 for one that is not basic."""

    basic: Ints
    slot: Ints
    first: Ints
    inverse: Etas
    inverse_transposed: Etas
    pivots: Etas


class Equations(NamedTuple):
    """M, and M without the entries that are fixed. `slack` is by line: the entry that stands in it alone."""

    by_line: Table
    by_entry: Table
    movable: Table
    slack: Ints


class Scratch(NamedTuple):
    """`column`, `errors` and the two parts of `weights` are by line or slot, and `rates` by entry.

    `nudges` is by slot too. See `pivoting._out_of_stall`.
    """

    column: Floats
    errors: Floats
    weights: Floats
    weight_remainders: Floats
    nudges: Floats
    rates: Floats
    support: Ints
    lines: Marks
    entries: Marks


def _no_marks(size: int) -> Marks:
    # One place is spare, as `mark` writes before it knows whether the item is new.
    return Marks(np.empty(size + 1, np.uint32), np.zeros(size, np.bool_), np.zeros(1, np.int64))


def no_ray(point: Vector) -> Vector:
    """The direction 0, bounded so that it can head for none of the point's bounds."""
    entries = len(point.level)
    return Vector(
        level=np.zeros(entries),
        remainder=np.zeros(entries),
        home=np.zeros(entries),
        home_remainder=np.zeros(entries),
        bound=np.where(np.isinf(point.bound), point.bound, 0.0),
        bound_remainder=np.zeros((2, entries)),
        moved=_no_marks(entries),
    )


def scratch_for(lines: int, entries: int) -> Scratch:
    return Scratch(
        column=np.zeros(lines),
        errors=np.zeros(lines),
        weights=np.zeros(lines),
        weight_remainders=np.zeros(lines),
        nudges=np.zeros(lines),
        rates=np.zeros(entries),
        support=np.empty(lines + 1, np.uint32),
        lines=_no_marks(lines),
        entries=_no_marks(entries),
    )


@in_place
def mark(marks: Marks, item: int) -> None:
    marks.items[marks.size[0]] = item
    marks.size[0] += not marks.has[item]
    marks.has[item] = True


@in_place
def unmark_all(marks: Marks) -> None:
    for k in range(marks.size[0]):
        marks.has[marks.items[k]] = False
    marks.size[0] = 0


@in_place
def put_on_bound(vector: Vector, entry: int, side: int) -> None:
    vector.level[entry] = vector.bound[side, entry]
    vector.remainder[entry] = vector.bound_remainder[side, entry]


@in_place
def is_on_bound(vector: Vector, entry: int, side: int) -> bool:
    same_float = vector.level[entry] == vector.bound[side, entry]
    return bool(same_float and vector.remainder[entry] == vector.bound_remainder[side, entry])


@in_place
def go_home(vector: Vector) -> None:
    for k in range(vector.moved.size[0]):
        entry = vector.moved.items[k]
        vector.level[entry] = vector.home[entry]
        vector.remainder[entry] = vector.home_remainder[entry]
    unmark_all(vector.moved)


@in_place
def _apply(etas: Etas, x: Floats) -> None:
    for k in range(etas.size[0]):
        amount = x[etas.pivot[k]]
        if amount:
            amount *= etas.scale[k]
            x[etas.pivot[k]] = amount
            for term in range(etas.starts[k], etas.starts[k + 1]):
                change = amount * etas.value[term]
                left = x[etas.place[term]] - change
                x[etas.place[term]] = left if abs(left) > _CANCELLED * abs(change) else 0.0


@in_place
def solve(basis: Factored, x: Floats) -> None:
    """Multiply x by the inverse of the basis."""
    _apply(basis.inverse, x)
    _apply(basis.pivots, x)


@in_place
def solve_transposed(basis: Factored, y: Floats) -> None:
    """Multiply y by the inverse of the basis's transpose."""
    pivots = basis.pivots
    for k in range(pivots.size[0] - 1, -1, -1):
        change = 0.0
        for term in range(pivots.starts[k], pivots.starts[k + 1]):
            change += pivots.value[term] * y[pivots.place[term]]
        left = y[pivots.pivot[k]] - change
        y[pivots.pivot[k]] = left * pivots.scale[k] if abs(left) > _CANCELLED * abs(change) else 0.0
    _apply(basis.inverse_transposed, y)


@in_place
def clear(x: Floats) -> None:
    """`x[:] = 0` takes far longer to compile."""
    for place in range(len(x)):
        x[place] = 0.0


@in_place
def gather(x: Floats, support: Ints) -> tuple[int, float]:
    """List the places at which x is not 0. Returns how many there are, and the largest size."""
    count = 0
    for place in range(len(x)):
        support[count] = place
        count += x[place] != 0
    largest = 0.0
    for k in range(count):
        largest = max(largest, abs(x[support[k]]))
    return count, largest
