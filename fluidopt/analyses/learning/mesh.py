"""A finite set of beliefs, and each one's next beliefs as mixtures of them (Lovejoy, 1991).

A belief is a weight for each type, scaled so that the largest is 1. Some are *histories*: the exact posterior after
given counts of outcomes. The others lie on nested grids, each twice as fine as the last, and serve at any number of
jobs. An *arc* is a belief and an outcome. It leads to a history, or to the corners of a grid's simplex around the true
posterior (Freudenthal's triangulation). Only the coarsest grid is complete; the rest is added where it is asked for.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.systems.posteriors import VANISHING

# The age of a belief on a grid, the level of an arc to a history, and a belief that is not in the mesh.
AGELESS, EXACT, ABSENT = -1, 100, -1
# Where a weight of 0 points.
_ANY = 0
_MOST_IN_COARSEST = 4096
_MOST_LEVELS = 10
_MOST_WEIGHTS = 50_000_000
# Grids are even in log(weight + this): the value bends most in the weights of rare types, but only down to a point.
_RARE = 0.1
_GUIDE = 4096
# A key holds a grid belief's place on each axis, or is negative and a hash of a history's counts.
_KEY_BITS = 62
_HASHES = 2**61
# Lehmer's generator scatters keys over the table, and never overflows.
_PRIME, _STRIDE = 2**31 - 1, 48271


class Axis(NamedTuple):
    """The weights that the finest grid gives a type."""

    marks: Floats
    # By the root of a weight, in `_GUIDE` steps: a mark at or just below it.
    guide: Ints
    coarsest: int
    finest: int


class Mesh(NamedTuple):
    axis: Axis
    # By outcome (twice the server, plus 1 for a success): its chance for each type, and what it adds to a hash.
    likelihood: Floats
    hashes: Ints
    # By belief, of which `filled[0]` are in use. The first is the prior.
    filled: Ints
    beliefs: Floats
    ages: Ints
    keys: Ints
    # A hash table of the beliefs.
    slots: Ints
    # By arc: its grid, the variance that the mixture adds along the axes, and the mixture.
    levels: Ints
    spreads: Floats
    targets: Ints
    weights: Floats


def new_mesh(prior: Floats, likelihood: Floats, most: int) -> Mesh | None:
    """The prior and the coarsest grid, with room for `most` beliefs. None if they leave no room to refine."""
    outcomes, types = likelihood.shape
    room = min(most, _MOST_WEIGHTS // likelihood.size)
    # A place on an axis takes one bit more than the finest level. A level's size is that of its whole grid.
    finest = min(_MOST_LEVELS, _KEY_BITS // types - 1)
    sizes = [(2**level + 1) ** types - 2 ** (level * types) for level in range(finest + 1)]
    coarsest = sum(size <= min(_MOST_IN_COARSEST, room // 4) for size in sizes) - 1
    if coarsest < 0:
        return None
    mesh = Mesh(
        axis=_axis(coarsest, finest),
        likelihood=np.ascontiguousarray(likelihood),
        hashes=np.asarray(np.random.default_rng(0).integers(_HASHES, size=outcomes)),
        filled=np.zeros(1, np.int64),
        beliefs=np.zeros((room, types)),
        ages=np.zeros(room, np.int32),
        keys=np.zeros(room, np.int64),
        slots=np.full(2 * room + 1, ABSENT, np.int32),
        levels=np.zeros((room, outcomes), np.int8),
        spreads=np.zeros((room, outcomes)),
        targets=np.zeros((room, outcomes, types), np.int32),
        weights=np.zeros((room, outcomes, types)),
    )
    places = np.array(list(itertools.product(range(0, 2**finest + 1, 2 ** (finest - coarsest)), repeat=types)))
    places = places[places.max(axis=1) == 2**finest]
    _seed(mesh, prior / prior.max(), (places << (finest + 1) * np.arange(types)).sum(axis=1))
    _relink(mesh, _Work.of(mesh), 0)
    return mesh


def _axis(coarsest: int, finest: int) -> Axis:
    marks = _RARE * np.expm1(np.linspace(0, math.log1p(1 / _RARE), 2**finest + 1))
    marks[-1] = 1.0
    guide = np.searchsorted(marks, np.linspace(0, 1, _GUIDE + 1) ** 2, side="right") - 1
    return Axis(marks, guide.astype(np.int32), coarsest, finest)


def refine(mesh: Mesh, arcs: Ints) -> bool:
    """Add the beliefs that make these arcs finer, and let all arcs use them. False if there was no room."""
    known, work = int(mesh.filled[0]), _Work.of(mesh)
    if not _refine(mesh, work, arcs):
        return False
    _relink(mesh, work, known)
    return True


class _Work(NamedTuple):
    """By type: an arc's true posterior, and how far that is across its cell. By corner: its share and belief."""

    posterior: Floats
    across: Floats
    shares: Floats
    corners: Ints

    @staticmethod
    def of(mesh: Mesh) -> "_Work":
        types = mesh.beliefs.shape[1]
        return _Work(np.zeros(types), np.zeros(types), np.zeros(types), np.zeros(types, np.int64))


@in_place
def _slot(mesh: Mesh, key: int) -> int:
    """Where a key is in the table, or would go."""
    slot = abs(key) % _PRIME * _STRIDE % len(mesh.slots)
    while mesh.slots[slot] != ABSENT and mesh.keys[mesh.slots[slot]] != key:
        slot = slot + 1 if slot + 1 < len(mesh.slots) else 0
    return slot


@in_place
def _add(mesh: Mesh, key: int, age: int, level: int) -> int:
    """A new belief, without its weights. Its arcs will first try the grid of this level."""
    node = int(mesh.filled[0])
    mesh.filled[0] += 1
    mesh.slots[_slot(mesh, key)] = node
    mesh.keys[node] = key
    mesh.ages[node] = age
    for outcome in range(len(mesh.hashes)):
        mesh.levels[node, outcome] = level
    return node


@in_place
def _add_to_grid(mesh: Mesh, key: int, level: int) -> int:
    node = _add(mesh, key, AGELESS, level)
    bits = mesh.axis.finest + 1
    for kind in range(mesh.beliefs.shape[1]):
        mesh.beliefs[node, kind] = mesh.axis.marks[(key >> bits * kind) % (1 << bits)]
    return node


@compiled
def _seed(mesh: Mesh, prior: Floats, keys: Ints) -> None:
    root = _add(mesh, -1, 0, mesh.axis.coarsest)
    for kind in range(len(prior)):
        mesh.beliefs[root, kind] = prior[kind]
    for key in keys:
        _add_to_grid(mesh, int(key), mesh.axis.coarsest)


@in_place
def _mark_below(axis: Axis, weight: float) -> int:
    mark = int(axis.guide[int(math.sqrt(weight) * _GUIDE)])
    while axis.marks[mark] > weight:
        mark -= 1
    while mark + 1 < len(axis.marks) and axis.marks[mark + 1] <= weight:
        mark += 1
    return mark


@in_place
def nearest(mesh: Mesh, weights: Floats, largest: float, level: int) -> int:
    """The belief nearest to these weights on the grid of this level, or else on the finest grid that has it."""
    axis = mesh.axis
    node = ABSENT
    while node == ABSENT:
        skipped = axis.finest - level
        key = 0
        for kind in range(len(weights)):
            mark = int(axis.guide[int(math.sqrt(weights[kind] / largest) * _GUIDE)])
            place = (mark + (1 << skipped) // 2) >> skipped << skipped
            key += place << (axis.finest + 1) * kind
        node = int(mesh.slots[_slot(mesh, key)])
        level -= 1
    return node


@in_place
def _update(mesh: Mesh, work: _Work, node: int, outcome: int) -> float:
    """Bayes' rule. Returns what the posterior was divided by, which is 0 if the outcome cannot happen."""
    largest = 0.0
    for kind in range(len(work.posterior)):
        weight = mesh.beliefs[node, kind] * mesh.likelihood[outcome, kind]
        work.posterior[kind] = weight if weight > VANISHING else 0.0
        largest = max(largest, work.posterior[kind])
    for kind in range(len(work.posterior) if largest else 0):
        work.posterior[kind] /= largest
    return largest


@in_place
def _link_to_grid(mesh: Mesh, work: _Work, node: int, outcome: int, scale: float, level: int, grow: bool) -> bool:
    """Whether the grid has all the corners around the posterior. With `grow`, those that it lacks are added."""
    axis, types = mesh.axis, len(work.posterior)
    # This grid has every 2**skipped-th mark.
    skipped = axis.finest - level
    key = 0
    spread = 0.0
    for kind in range(types):
        place = _mark_below(axis, work.posterior[kind]) >> skipped << skipped
        key += place << (axis.finest + 1) * kind
        past = work.posterior[kind] - axis.marks[place]
        across = past / (axis.marks[place + (1 << skipped)] - axis.marks[place]) if past else 0.0
        work.across[kind] = across
        spread += across * (1 - across)
    # From the lowest corner, step up one axis at a time, first where the posterior is furthest across.
    above = 1.0
    for corner in range(types):
        furthest = 0
        for kind in range(types):
            if work.across[kind] > work.across[furthest]:
                furthest = kind
        share = above - work.across[furthest]
        target = int(mesh.slots[_slot(mesh, key)]) if share else _ANY
        if target == ABSENT and not grow:
            return False
        work.corners[corner] = _add_to_grid(mesh, key, level) if target == ABSENT else target
        work.shares[corner] = share
        above = work.across[furthest]
        work.across[furthest] = 0.0
        if above:
            key += 1 << (skipped + (axis.finest + 1) * furthest)
    for corner in range(types):
        mesh.targets[node, outcome, corner] = work.corners[corner]
        mesh.weights[node, outcome, corner] = scale * work.shares[corner]
    mesh.levels[node, outcome] = level
    can_be_finer = level < axis.finest or mesh.ages[node] != AGELESS
    mesh.spreads[node, outcome] = spread / (1 << 2 * level) if can_be_finer else 0.0
    return True


@in_place
def _link_to_history(mesh: Mesh, work: _Work, node: int, outcome: int, scale: float, grow: bool) -> bool:
    """Whether the mesh has the history that follows. With `grow`, it is added."""
    key = -1 - (-1 - int(mesh.keys[node]) + int(mesh.hashes[outcome])) % _HASHES
    target = int(mesh.slots[_slot(mesh, key)])
    age = int(mesh.ages[node]) + 1
    if target == ABSENT and grow:
        target = _add(mesh, key, age, int(mesh.levels[node, outcome]))
        for kind in range(len(work.posterior)):
            mesh.beliefs[target, kind] = work.posterior[kind]
    if target == ABSENT or mesh.ages[target] != age:
        return False
    # As much of the target as the posterior holds. That is all but rounding, and no bound rests on the hash.
    share = 1.0
    for kind in range(len(work.posterior)):
        if mesh.beliefs[target, kind]:
            share = min(share, work.posterior[kind] / mesh.beliefs[target, kind])
        mesh.targets[node, outcome, kind] = target
        mesh.weights[node, outcome, kind] = 0.0
    mesh.weights[node, outcome, 0] = scale * share
    mesh.levels[node, outcome] = EXACT
    mesh.spreads[node, outcome] = 0.0
    return True


@compiled
def _refine(mesh: Mesh, work: _Work, arcs: Ints) -> int:
    """Returns how many of the arcs there was room for."""
    for done in range(len(arcs)):
        if mesh.filled[0] + len(work.corners) > len(mesh.keys):
            return done
        node, outcome = divmod(int(arcs[done]), len(mesh.hashes))
        scale = _update(mesh, work, node, outcome)
        if mesh.ages[node] == AGELESS:
            _link_to_grid(mesh, work, node, outcome, scale, int(mesh.levels[node, outcome]) + 1, True)
        else:
            _link_to_history(mesh, work, node, outcome, scale, True)
    return len(arcs)


@compiled
def _relink(mesh: Mesh, work: _Work, linked: int) -> None:
    """The arcs of the first `linked` beliefs already lead somewhere."""
    for node in range(mesh.filled[0]):
        for outcome in range(len(mesh.hashes)):
            level = int(mesh.levels[node, outcome])
            scale = _update(mesh, work, node, outcome) if level != EXACT else 0.0
            if not scale or (mesh.ages[node] != AGELESS and _link_to_history(mesh, work, node, outcome, scale, False)):
                continue
            if node < linked:
                # An old arc takes ever finer grids, while they have its corners.
                while level < mesh.axis.finest and _link_to_grid(mesh, work, node, outcome, scale, level + 1, False):
                    level += 1
            else:
                # A new one tries ever coarser grids, and the coarsest cannot fail.
                while not _link_to_grid(mesh, work, node, outcome, scale, level, False):
                    level -= 1
