"""The loop over the ends of a face: climb to each, check it, and let it settle whichever others it can."""

from typing import NamedTuple

import numpy as np

from fluidopt.lp.faces.checking import Standard, is_at_end, is_in_face, largest_moved
from fluidopt.lp.faces.pivoting import AT_TOP, LOST, ON_RAY, climb, undo_pivots
from fluidopt.lp.faces.state import Equations, Factored, Scratch, Vector, go_home, is_on_bound, unmark_all
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import in_place

# After this many climbs in a row that run out of pivots, the face is left to a solver that is made for long ways.
_MOST_LOST = 6


class Way(NamedTuple):
    """How to try for an end: the share of a vector's largest number that pivoting ignores, and how it is checked."""

    negligible: float
    standard: Standard


class Ends(NamedTuple):
    """By side and entry: the level at the end, NaN until it is proved, and whether the entry may pass its own bound."""

    level: Floats
    is_released: Mask


@in_place
def search(
    equations: Equations,
    basis: Factored,
    point: Vector,
    ray: Vector,
    scratch: Scratch,
    ways: tuple[Way, ...],
    ends: Ends,
    wanted: Ints,
) -> bool:
    """Try for each wanted (side, entry), from the first basis. Returns whether it is worth going on with others.

    At the first call all of the point is marked as moved. It is then checked whole, and becomes the home.
    """
    if point.moved.size[0]:
        if not is_in_face(equations, basis, point, scratch, ways[0].standard):
            return False
        _note_bounds(point, ends)
        _make_home(point)
    lost = 0
    for k in range(len(wanted)):
        side = wanted[k, 0]
        target = wanted[k, 1]
        is_released = ends.is_released[side, target]
        own_bound = point.bound[side, target]
        if is_released:
            _set_bound(point, ray, target, side, np.inf if side else -np.inf)
        for negligible, standard in ways:
            if not np.isnan(ends.level[side, target]):
                break
            outcome = climb(equations, basis, point, ray, scratch, target, side, negligible)
            reached = ray if outcome == ON_RAY else point
            if outcome != LOST and is_in_face(equations, basis, reached, scratch, standard):
                if outcome == ON_RAY:
                    _note_ray(ray, ends, standard, target if is_released else -1)
                elif not is_released:
                    _note_bounds(point, ends)
                if outcome == AT_TOP and is_at_end(equations, basis, point, scratch, standard, target, side):
                    ends.level[side, target] = point.level[target]
            undo_pivots(basis)
            go_home(point)
            go_home(ray)
            lost = lost + 1 if outcome == LOST else 0
            if lost:
                break
        _set_bound(point, ray, target, side, own_bound)
        if lost >= _MOST_LOST:
            return False
    return True


@in_place
def _make_home(point: Vector) -> None:
    for entry in range(len(point.level)):
        point.home[entry] = point.level[entry]
        point.home_remainder[entry] = point.remainder[entry]
    unmark_all(point.moved)


@in_place
def _set_bound(point: Vector, ray: Vector, entry: int, side: int, bound: float) -> None:
    point.bound[side, entry] = bound
    ray.bound[side, entry] = bound if np.isinf(bound) else 0.0


@in_place
def _note_bounds(point: Vector, ends: Ends) -> None:
    """An entry that reaches its own bound at some point of the face can go no further."""
    for k in range(point.moved.size[0]):
        entry = point.moved.items[k]
        for side in range(2):
            if is_on_bound(point, entry, side) and not ends.is_released[side, entry]:
                ends.level[side, entry] = point.level[entry]


@in_place
def _note_ray(ray: Vector, ends: Ends, standard: Standard, released: int) -> None:
    """Every entry that clearly moves along a ray has no end; but a ray that needs one released counts for it alone."""
    least = largest_moved(ray) / standard.spread
    for k in range(ray.moved.size[0]):
        entry = ray.moved.items[k]
        if abs(ray.level[entry]) > least and (released < 0 or entry == released):
            ends.level[int(ray.level[entry] > 0), entry] = np.copysign(np.inf, ray.level[entry])
