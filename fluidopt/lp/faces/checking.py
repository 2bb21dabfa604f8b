"""The check of an end, on the face's own numbers: a point that attains it, and a bound that proves it.

For any weights y of the lines, every point of the face has

    z[target] = sum of rate[j] z[j],   where rate = unit vector of the target - y M.

So a point is at the end if each entry whose rate is not 0 sits on the bound that its rate favours. An end is infinite
if a direction keeps every line at 0 and heads for no bound. The basis serves only to correct the levels and the weights
until they pass: no verdict depends on it.
"""

from typing import NamedTuple

import numpy as np

from fluidopt.lp.certificate import CLEAN, MOST_SPREAD, TIE, TOLERANCE
from fluidopt.lp.faces.state import (
    Equations,
    Factored,
    Scratch,
    Table,
    Vector,
    clear,
    gather,
    is_on_bound,
    mark,
    put_on_bound,
    solve,
    solve_transposed,
    unmark_all,
)
from fluidopt.numerics import doubled
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import in_place

_MOST_CORRECTIONS = 4
# A correction is itself wrong by up to this share of its largest part.
_LEFT_OVER = 1e-11

_two_sum = in_place(doubled.two_sum)
_two_product = in_place(doubled.two_product)


class Standard(NamedTuple):
    """Shares of the size of a sum's terms: up to `zero` it is 0, and from `clear` on it is not.

    A sum that is taken to be 0 may be at most `spread` times its smallest term, or that term could hide in it.
    `noise` is the share of a vector's largest number that the arithmetic may leave in the others.
    """

    zero: float
    clear: float
    spread: float
    noise: float


FOR_EXACT_NUMBERS = Standard(zero=1e-25, clear=1e-25, spread=1e18, noise=1e-27)
# Numbers that were themselves rounded can be tied. These are the terms on which `certificate.polish` sees a tie.
FOR_ROUNDED_NUMBERS = Standard(zero=CLEAN, clear=TIE, spread=MOST_SPREAD, noise=CLEAN)


@in_place
def _sum(table: Table, k: int, values: Floats, remainders: Floats, start: float) -> tuple[float, float, float, float]:
    """`start` less row k of the table times the values, in two parts; the size of its terms; and the least of them."""
    total, lost = start, 0.0
    size = abs(start)
    smallest = size if start else np.inf
    for term in range(table.starts[k], table.starts[k + 1]):
        place = table.place[term]
        if values[place]:
            product, small = _two_product(table.value[term], values[place])
            small += table.value[term] * remainders[place] + table.remainder[term] * values[place]
            total, dropped = _two_sum(total, -product)
            lost += dropped - small
            size += abs(product)
            smallest = min(smallest, abs(product))
    total, lost = _two_sum(total, lost)
    return total, lost, size, smallest


@in_place
def _may_hide(total: float, size: float, smallest: float, standard: Standard) -> bool:
    """Whether the smallest term of a sum could be lost in its error, if the sum is taken to be 0."""
    return size > standard.spread * smallest or abs(total) > CLEAN * MOST_SPREAD * smallest


@in_place
def _add(values: Floats, remainders: Floats, place: int, amount: float, doubt: float) -> None:
    """Add in doubled precision. What is then within `doubt` of 0 becomes 0."""
    total, lost = _two_sum(values[place], amount)
    total, lost = _two_sum(total, lost + remainders[place])
    is_zero = abs(total) <= doubt
    values[place] = 0.0 if is_zero else total
    remainders[place] = 0.0 if is_zero else lost


@in_place
def _room(vector: Vector, entry: int, side: int) -> float:
    beyond = vector.level[entry] - vector.bound[side, entry]
    beyond += vector.remainder[entry] - vector.bound_remainder[side, entry]
    return float(-beyond if side else beyond)


@in_place
def largest_moved(vector: Vector) -> float:
    largest = 0.0
    for k in range(vector.moved.size[0]):
        largest = max(largest, abs(vector.level[vector.moved.items[k]]))
    return largest


@in_place
def is_in_face(equations: Equations, basis: Factored, vector: Vector, scratch: Scratch, standard: Standard) -> bool:
    """Correct the levels until every line is 0 and every bound is kept, as they are known to be at home."""
    for _ in range(_MOST_CORRECTIONS):
        if _lines_hold(equations, vector, scratch, standard):
            return True
        solve(basis, scratch.errors)
        count, largest = gather(scratch.errors, scratch.support)
        doubt = _LEFT_OVER * largest + standard.noise * largest_moved(vector)
        for k in range(count):
            if abs(scratch.errors[scratch.support[k]]) > doubt:
                mark(vector.moved, basis.basic[scratch.support[k]])
        for k in range(vector.moved.size[0]):
            entry = vector.moved.items[k]
            if basis.slot[entry] >= 0:
                _add(vector.level, vector.remainder, entry, scratch.errors[basis.slot[entry]], doubt)
                for side in range(2):
                    if _room(vector, entry, side) <= doubt:
                        put_on_bound(vector, entry, side)
    return False


@in_place
def _lines_hold(equations: Equations, vector: Vector, scratch: Scratch, standard: Standard) -> bool:
    """For the entries that have moved, and their lines. `scratch.errors` gets what each line lacks."""
    by_entry, holds = equations.by_entry, True
    for k in range(vector.moved.size[0]):
        entry = vector.moved.items[k]
        holds &= _room(vector, entry, 0) >= 0 and _room(vector, entry, 1) >= 0
        for term in range(by_entry.starts[entry], by_entry.starts[entry + 1]):
            mark(scratch.lines, by_entry.place[term])
    clear(scratch.errors)
    for k in range(scratch.lines.size[0]):
        line = scratch.lines.items[k]
        error, _, size, smallest = _sum(equations.by_line, line, vector.level, vector.remainder, 0.0)
        scratch.errors[line] = error
        holds &= abs(error) <= standard.zero * size
        if _may_hide(error, size, smallest, standard):
            # A hidden term does no harm in a line that has room to spare.
            slack = equations.slack[line]
            holds &= min(_room(vector, slack, 0), _room(vector, slack, 1)) > TIE * size
    unmark_all(scratch.lines)
    return holds


@in_place
def is_at_end(
    equations: Equations, basis: Factored, point: Vector, scratch: Scratch, standard: Standard, target: int, side: int
) -> bool:
    """Correct `scratch.weights` until they prove that the target can go no further to this side."""
    weights, remainders = scratch.weights, scratch.weight_remainders
    clear(remainders)
    for _ in range(_MOST_CORRECTIONS):
        heaviest = _mark_rated(equations, scratch, target)
        if _bound_is_met(equations, point, scratch, standard, target, side):
            unmark_all(scratch.entries)
            return True
        _measure_basic_rates(equations, basis, scratch, target)
        unmark_all(scratch.entries)
        solve_transposed(basis, scratch.errors)
        largest = gather(scratch.errors, scratch.support)[1]
        doubt = _LEFT_OVER * largest + standard.noise * heaviest
        for line in range(len(weights)):
            if weights[line] or scratch.errors[line]:
                _add(weights, remainders, line, scratch.errors[line], doubt)
    return False


@in_place
def _mark_rated(equations: Equations, scratch: Scratch, target: int) -> float:
    """Mark the entries whose rates have any terms. Returns the largest weight."""
    by_line = equations.by_line
    count, largest = gather(scratch.weights, scratch.support)
    mark(scratch.entries, target)
    for k in range(count):
        line = scratch.support[k]
        for term in range(by_line.starts[line], by_line.starts[line + 1]):
            mark(scratch.entries, by_line.place[term])
    return largest


@in_place
def _rate(equations: Equations, scratch: Scratch, entry: int, target: int) -> tuple[float, float, float, float]:
    own = 1.0 if entry == target else 0.0
    return _sum(equations.by_entry, entry, scratch.weights, scratch.weight_remainders, own)


@in_place
def _measure_basic_rates(equations: Equations, basis: Factored, scratch: Scratch, target: int) -> None:
    """They should be 0. `scratch.errors` gets them, by slot."""
    clear(scratch.errors)
    for k in range(scratch.entries.size[0]):
        entry = scratch.entries.items[k]
        if basis.slot[entry] >= 0:
            scratch.errors[basis.slot[entry]] = _rate(equations, scratch, entry, target)[0]


@in_place
def _bound_is_met(
    equations: Equations, point: Vector, scratch: Scratch, standard: Standard, target: int, side: int
) -> bool:
    """Whether each rate is 0 or holds its entry on a bound, and the sum of those terms pins the target's level."""
    gap, gap_remainder = point.level[target], point.remainder[target]
    all_terms, least_term = 0.0, np.inf
    for k in range(scratch.entries.size[0]):
        entry = scratch.entries.items[k]
        level = point.level[entry]
        is_fixed = is_on_bound(point, entry, 0) and is_on_bound(point, entry, 1)
        if is_fixed and not level:
            continue
        rate, rate_remainder, size, smallest = _rate(equations, scratch, entry, target)
        all_terms += size * abs(level)
        if not is_fixed:
            if abs(rate) <= standard.zero * size and not _may_hide(rate, size, smallest, standard):
                continue
            favoured = side if rate > 0 else 1 - side
            if not (abs(rate) > standard.clear * size and is_on_bound(point, entry, favoured)):
                return False
        if level:
            product, small = _two_product(rate, level)
            gap, dropped = _two_sum(gap, -product)
            gap_remainder += dropped - (small + rate * point.remainder[entry] + rate_remainder * level)
            least_term = min(least_term, smallest * abs(level))
    error = abs(gap + gap_remainder) + standard.zero * all_terms
    # An end of 0 has no size of its own, so no term may hide in its error.
    return bool(error <= TOLERANCE * (abs(point.level[target]) or least_term))
