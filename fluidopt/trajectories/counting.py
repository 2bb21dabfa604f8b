"""The passes over every item and age that a fitted chain is made from."""

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.systems.trajectories import Trajectories
from fluidopt.trajectories.states import StateMap, trace

# The top 13 bits of a float name its half octave: 1, 1.5, 2, 3, 4, 6 and so on. So many such rungs are told apart.
_SHIFT, _RUNGS, _BELOW_MEAN = 51, 96, 16


def lowest_rung(data: Trajectories) -> int:
    mean = np.float64(max(data.views[:: max(len(data) // 2000, 1)].mean(), 1e-100))
    return int(mean.view(np.int64) >> _SHIFT) - _BELOW_MEAN


def rung_ends(lowest: int) -> Floats:
    """The least level on each rung."""
    return ((lowest + np.arange(_RUNGS)) << _SHIFT).view(np.float64)


def histogram(mapping: StateMap, data: Trajectories, lowest: int) -> Ints:
    """Visits by cell and rung."""
    counts = np.zeros((len(mapping.probabilities) * len(mapping.ages), _RUNGS), np.int64)
    _count_rungs(mapping, data.views, data.lengths, data.probability, lowest, counts)
    return counts


def tally(
    mapping: StateMap, table: Ints, data: Trajectories, lowest: int, weights: Floats
) -> tuple[Floats, Floats, Ints, Floats]:
    """Weighted views and arrivals by state; then each move, as source times states plus target, and its count.

    `table` holds the state of each cell and rung.
    """
    size = int(mapping.states.max()) + 1
    cost, arrivals = np.zeros(size), np.zeros(size)
    # A hash table with room for every rung of two bands of age, at each probability.
    needed = min(max(size * 4 * _RUNGS * len(mapping.probabilities), 1 << 19), 2 * data.views.size, size * size)
    slots = 1 << needed.bit_length()
    # Where every pair of states fits in it, a move is its own slot.
    keys = np.arange(slots) if slots >= size * size else np.full(slots, -1)
    counts = np.zeros(slots)
    recorded = data.views, data.lengths, data.probability
    _count_moves(mapping, table, lowest, *recorded, weights, cost, arrivals, keys, counts)
    return cost, arrivals, keys[counts > 0], counts[counts > 0]


@in_place
def _rung(bits: int, lowest: int) -> int:
    return min(max((int(bits) >> _SHIFT) - lowest, 0), _RUNGS - 1)


@compiled
def _count_rungs(
    mapping: StateMap, views: Floats, lengths: Ints, probability: Floats, lowest: int, counts: Ints
) -> None:
    cells = np.empty(views.shape[1], np.int64)
    levels = np.empty(views.shape[1])
    bits = levels.view(np.int64)
    for item in range(len(views)):
        trace(mapping, views[item], probability[item], cells, levels)
        for age in range(lengths[item]):
            counts[cells[age], _rung(bits[age], lowest)] += 1


@compiled
def _count_moves(
    mapping: StateMap,
    table: Ints,
    lowest: int,
    views: Floats,
    lengths: Ints,
    probability: Floats,
    weights: Floats,
    cost: Floats,
    arrivals: Floats,
    keys: Ints,
    counts: Floats,
) -> None:
    size = len(cost)
    is_hashed = len(keys) < size * size
    last_slot = len(keys) - 1
    last_weight = weights.shape[1] - 1
    cells = np.empty(views.shape[1], np.int64)
    levels = np.empty(views.shape[1])
    bits = levels.view(np.int64)
    for item in range(len(views)):
        trace(mapping, views[item], probability[item], cells, levels)
        before = 0
        for age in range(lengths[item]):
            # The mask changes no number, and spares numba its tests for a negative index.
            state = int(table[cells[age], _rung(bits[age], lowest)]) & 0x7FFF_FFFF
            cost[state] += views[item, age] * weights[item, age if age < last_weight else last_weight]
            if age:
                slot = key = before * size + state
                if is_hashed:
                    slot = ((before * 0x61C88647 + state * 0x4F1BBCDD) >> 8) & last_slot  # no product passes 63 bits
                    while keys[slot] != key and keys[slot] >= 0:
                        slot = (slot + 1) & last_slot
                    keys[slot] = key
                counts[slot] += 1
            else:
                arrivals[state] += 1
            before = state
