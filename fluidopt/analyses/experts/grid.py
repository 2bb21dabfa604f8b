"""A regular grid of beliefs, which gives the search close bounds to start from (Lovejoy, 1991).

The cost to resolve a task is concave in the belief. So spreading each next belief over the corners of its grid
cell can only lower it, and value iteration from below gives a lower bound after any number of sweeps.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.experts.skills import DISCOUNT, Skills
from fluidopt.numerics.arrays import EPSILON, Floats, Ints
from fluidopt.numerics.jit import compiled, in_place

# Only an attempt that leaves its point as rarely as this may be one that changes nothing.
_RARELY = 1e-6
# Of two plans whose costs agree to this share, the nearer is chosen. `_TINY` lets that work for costs of 0 too.
_NEARNESS, _TINY = 1e-12, 1e-200
# The cost given to a corner without weight. It is finite, so that some corner is always chosen.
_LAST_RESORT = 1e300


class Grid(NamedTuple):
    points: Floats
    # A point is numbered by the sum over i of ranks[i, steps of probability on the types after the i-th].
    ranks: Ints
    # By point and outcome: the corners of the next belief's cell, and their weights times the outcome's probability.
    corners: Ints
    weights: Floats


def new_grid(skills: Skills, most_points: int) -> Grid:
    """The finest grid within the limit; at the coarsest, the beliefs that are sure of a type."""
    types = skills.success.shape[1]
    sizes = (math.comb(steps + types - 1, types - 1) for steps in itertools.count(2))
    steps = 1 + sum(1 for _ in itertools.takewhile(lambda size: 1 < size <= most_points, sizes))
    ranks = np.zeros((types - 1, steps + 2), dtype=np.int64)
    column = np.arange(steps + 2)
    for row in ranks[::-1]:
        row[:] = column
        column = np.cumsum(column)
    # Undo the numbering: each point's steps on the types after the i-th, whose differences are its probabilities.
    rest = np.arange(math.comb(steps + types - 1, types - 1))
    tails = [np.full(len(rest), steps)]
    for row in ranks:
        tails.append(np.searchsorted(row, rest, side="right") - 1)
        rest = rest - row[tails[-1]]
    points = np.ascontiguousarray(-np.diff([*tails, rest], axis=0).T / steps + 0.0)
    shape = (len(points) if steps > 1 else 0, len(skills.likelihood), types)
    grid = Grid(points, ranks, np.empty(shape, dtype=np.int32), np.empty(shape))
    _link(grid, skills)
    return grid


@in_place
def cell(ranks: Ints, belief: Floats, corners: Ints, weights: Floats) -> None:
    """The corners of the belief's cell in Freudenthal's triangulation, and the weights that average to it.

    Each weight is lowered by the most that rounding can have added, since a trace of a costly type is not negligible.
    """
    last = len(belief) - 1
    steps = ranks.shape[1] - 2
    tail = 0.0
    number = 0
    # First sort the fractional parts, largest first, each with the rise in number from rounding it up.
    for axis in range(last - 1, -1, -1):
        tail += belief[axis + 1]
        whole = min(int(tail * steps), steps)
        part = tail * steps - whole if whole < steps else 0.0
        number += ranks[axis, whole]
        k = axis + 1
        while k < last and weights[k + 1] > part:
            weights[k] = weights[k + 1]
            corners[k] = corners[k + 1]
            k += 1
        weights[k] = part
        corners[k] = ranks[axis, whole + 1] - ranks[axis, whole]
    # Corner k rounds the first k of them up, and its weight is the gap between two neighbouring parts.
    weights[0] = 1.0
    corners[0] = number
    for k in range(1, last + 1):
        corners[k] = corners[k - 1] + (corners[k] if weights[k] > 0 else 0)
        weights[k - 1] -= weights[k]
    excess = 2 * (last + 3) * steps * EPSILON
    for k in range(last + 1):
        weights[k] = max(weights[k] - excess, 0.0)


@compiled
def _link(grid: Grid, skills: Skills) -> None:
    following = np.empty(grid.points.shape[1])
    for point in range(len(grid.corners)):
        for outcome in range(len(skills.likelihood)):
            chance = 0.0
            for kind in range(len(following)):
                following[kind] = grid.points[point, kind] * skills.likelihood[outcome, kind]
                chance += following[kind]
            if chance:
                for kind in range(len(following)):
                    following[kind] /= chance
            cell(grid.ranks, following, grid.corners[point, outcome], grid.weights[point, outcome])
            for kind in range(len(following)):
                grid.weights[point, outcome, kind] *= chance


@in_place
def is_useful(skills: Skills, belief: Floats, expert: int) -> bool:
    """Whether an attempt can solve the task, or change what is believed of it."""
    for kind in range(len(belief)):
        if belief[kind] > 0 and skills.success[expert, kind] > 0:
            return True
    for outcome in range(skills.starts[expert], skills.starts[expert + 1]):
        first = -1.0
        for kind in range(len(belief)):
            if belief[kind] > 0:
                if first >= 0 and skills.likelihood[outcome, kind] != first:
                    return True
                first = skills.likelihood[outcome, kind]
    return False


@compiled
def raise_bounds(grid: Grid, skills: Skills, prices: Floats, lower: Floats, best: Ints, backwards: bool) -> float:
    """One sweep of value iteration, which also notes each point's best expert. Returns the largest rise."""
    rise = 0.0
    count = len(grid.corners)
    for step in range(count):
        point = count - 1 - step if backwards else step
        least = math.inf
        for expert in range(len(prices)):
            # The return to this point is solved for: V = total + (1 - leaves) V.
            total = prices[expert]
            leaves = 1.0
            for outcome in range(skills.starts[expert], skills.starts[expert + 1]):
                for k in range(grid.points.shape[1]):
                    corner = grid.corners[point, outcome, k]
                    weight = grid.weights[point, outcome, k]
                    leaves -= weight if corner == point else 0.0
                    total += weight * lower[np.uint32(corner)] if corner != point else 0.0
            # Rounded up, which keeps the quotient a lower bound.
            leaves += (skills.starts[expert + 1] - skills.starts[expert]) * EPSILON
            if total < least * leaves and (leaves > _RARELY or is_useful(skills, grid.points[point], expert)):
                least = total / leaves
                best[point] = expert
        least *= DISCOUNT
        if lower[point] < least < math.inf:
            rise = max(rise, least - lower[point])
            lower[point] = least
    return rise


@in_place
def choose(grid: Grid, skills: Skills, best: Ints, costs: Floats, then: Ints) -> None:
    """Let each point's plan go on with the cheapest plan of the next cell; of equals, the nearest."""
    for point in range(len(grid.corners)):
        for outcome in range(skills.starts[best[point]], skills.starts[best[point] + 1]):
            least = math.inf
            for k in range(grid.points.shape[1]):
                corner = grid.corners[point, outcome, k]
                weight = grid.weights[point, outcome, k]
                total = 0.0
                for kind in range(grid.points.shape[1]):
                    total += grid.points[point, kind] * skills.likelihood[outcome, kind] * costs[corner, kind]
                total = (total + _TINY) * (1 - _NEARNESS * weight) if weight > 0 else _LAST_RESORT
                if total < least:
                    least = total
                    then[point, outcome - skills.starts[best[point]]] = corner


@in_place
def follow(grid: Grid, skills: Skills, prices: Floats, best: Ints, costs: Floats, then: Ints, backwards: bool) -> float:
    """One sweep towards the costs of the points' plans. Returns the largest change."""
    change = 0.0
    count = len(grid.corners)
    for step in range(count):
        point = count - 1 - step if backwards else step
        first, last = skills.starts[best[point]], skills.starts[best[point] + 1]
        for kind in range(grid.points.shape[1]):
            total = prices[best[point]]
            for outcome in range(first, last):
                total += skills.likelihood[outcome, kind] * costs[then[point, outcome - first], kind]
            change = max(change, abs(total - costs[point, kind]) * grid.points[point, kind])
            costs[point, kind] = total
    return change
