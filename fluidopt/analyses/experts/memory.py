"""What the `search` keeps between its passes: the lower bounds that it has proven, and its best plans.

A *plan* names an expert and, for each word of a failure, the plan to go on with. Its cost is linear in the belief,
so it is kept as one number a type. The least cost is a minimum of such functions: concave, and increasing and
homogeneous in the types' weights.

Plans are numbered. First comes one for each point of the grid; these lead only to each other. The *fallback*
follows, which draws experts at random, and then one for each type, which repeats that type's best expert before it
falls back. The search's own plans come last, and lead only to earlier ones.
"""

from typing import NamedTuple

import numpy as np

from fluidopt.analyses.experts.grid import Grid, cell
from fluidopt.analyses.experts.skills import DISCOUNT
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import in_place

# Beliefs that agree but for the last 12 bits share an entry. They differ by 1e-12 at most, which DISCOUNT covers.
_BITS = 12
# What `counts` holds: the beliefs and the plans in use, and the number of the fallback.
BELIEFS, PLANS, FALLBACK = 0, 1, 2


class Memory(NamedTuple):
    counts: Ints
    # By belief, in a hash table.
    beliefs: Floats
    bits: Ints  # the same bytes, as integers
    lower: Floats
    plan: Ints
    slots: Ints
    # By plan.
    costs: Floats
    expert: Ints
    then: Ints
    # The least cost if the type is known, and lower bounds on the grid.
    known: Floats
    floor: Floats
    ranks: Ints
    # Room for one cell of the grid.
    corners: Ints
    weights: Floats


def new_memory(size: int, words: int, known: Floats, grid: Grid, floor: Floats) -> Memory:
    """Room for `size` beliefs, and twice as many plans of the search's own."""
    types = len(known)
    points = len(floor)
    plans = points + types + 2 * size
    beliefs = np.empty((size + 1, types))
    return Memory(
        counts=np.array([0, points + types + 1, points]),
        beliefs=beliefs,
        bits=beliefs.view(np.int64),
        lower=np.empty(size),
        plan=np.empty(size, dtype=np.int32),
        slots=np.zeros(1 << (2 * size - 1).bit_length(), dtype=np.int32),
        costs=np.empty((plans, types)),
        expert=np.zeros(plans, dtype=np.int32),
        then=np.zeros((plans, words), dtype=np.int32),
        known=known,
        floor=floor,
        ranks=grid.ranks,
        corners=np.empty(types, dtype=np.int32),
        weights=np.empty(types),
    )


@in_place
def cost(costs: Floats, plan: int, belief: Floats) -> float:
    total = 0.0
    for kind in range(len(belief)):
        total += costs[plan, kind] * belief[kind]
    return total


@in_place
def _cheaper(costs: Floats, first: int, second: int, belief: Floats) -> int:
    return second if cost(costs, second, belief) < cost(costs, first, belief) else first


@in_place
def _slot(beliefs: Floats, bits: Ints, slots: Ints, belief: Floats) -> int:
    """Where the belief's entry is or would be. It leaves a copy of the belief in the last row."""
    spare = len(beliefs) - 1
    code = 0
    for kind in range(len(belief)):
        beliefs[spare, kind] = belief[kind]
        word = code + (int(bits[spare, kind]) >> _BITS)
        # Folded to 31 bits, so that the product fits in 63.
        code = ((word ^ (word >> 31)) & 0x7FFFFFFF) * 0x9E3779B1
        code ^= code >> 29
    while True:
        code &= len(slots) - 1
        entry = slots[code] - 1
        if entry < 0:
            return code
        same = True
        for kind in range(len(belief)):
            same &= bits[entry, kind] >> _BITS == bits[spare, kind] >> _BITS
        if same:
            return code
        code += 1


@in_place
def recall(memory: Memory, belief: Floats, hint: int) -> tuple[float, int]:
    """A lower bound on the belief's cost, and the best plan at hand, which may be `hint`."""
    lower = 0.0
    likeliest = 0
    for kind in range(len(belief)):
        lower += memory.known[kind] * belief[kind]
        if belief[kind] > belief[likeliest]:
            likeliest = kind
    ending = memory.counts[FALLBACK] + 1 + likeliest
    plan = _cheaper(memory.costs, hint, ending, belief)
    entry = memory.slots[_slot(memory.beliefs, memory.bits, memory.slots, belief)] - 1
    if entry >= 0:
        lower = max(lower, memory.lower[entry] * DISCOUNT)
        plan = _cheaper(memory.costs, plan, memory.plan[entry], belief)
    elif len(memory.floor):
        # The cost is concave, so it is at least its mean over the corners of the cell.
        cell(memory.ranks, belief, memory.corners, memory.weights)
        spread = 0.0
        for k in range(len(belief)):
            spread += memory.weights[k] * memory.floor[memory.corners[k]]
            plan = _cheaper(memory.costs, plan, memory.corners[k], belief)
        lower = max(lower, spread)
    return lower, plan


@in_place
def remember(memory: Memory, belief: Floats, lower: float, plan: int) -> None:
    slot = _slot(memory.beliefs, memory.bits, memory.slots, belief)
    if memory.slots[slot] == 0:
        memory.counts[BELIEFS] += 1
        memory.slots[slot] = memory.counts[BELIEFS]
    entry = memory.slots[slot] - 1
    for kind in range(len(belief)):
        memory.beliefs[entry, kind] = belief[kind]
    memory.lower[entry] = lower
    memory.plan[entry] = plan
