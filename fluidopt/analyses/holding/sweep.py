"""One pass of Bellman's equation at a price, which decides for each state whether its jobs wait.

A state's *fate* is what becomes of a job there: the cost that it pays, and its chances of leaving and of being served.
"""

import math

import numpy as np

from fluidopt.analyses.holding.rows import TINY, Rows, leaving
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import in_place

# The columns of a state's fate.
COST, LEAVES, SERVED = range(3)
# Marks of a state: it waits at the low end of a bracket, the high end and the trial; its fate differs between the ends.
LOW, HIGH, TRIAL, OPEN = 1, 2, 4, 8
_ALL_MARKS = 255


@in_place
def sweep(
    rows: Rows, cost: Floats, active: Ints, marks: Ints, fates: Floats, price: float, keep: bool
) -> tuple[float, float, bool]:
    """Update each active state from its successors. With `keep`, a state that waits goes on waiting.

    Returns the breakpoints next below and above the price, and whether any state has started to wait.
    """
    below, above = 0.0, math.inf
    joined = False
    for position in range(len(active)):
        state = np.uint32(active[position])
        # The fate of a job that waits here until it moves.
        pays = cost[state]
        leaves = served = total = 0.0
        has_loop = False
        for edge in range(np.uint64(rows.starts[state]), np.uint64(rows.starts[state + 1])):
            target = np.uint32(rows.targets[edge])
            chance = rows.chances[edge]
            total += chance
            has_loop |= target == state
            if target != state:
                pays += chance * fates[target, COST]
                leaves += chance * fates[target, LEAVES]
                served += chance * fates[target, SERVED]
        leaves += leaving(total)
        ratio = pays / leaves if leaves > TINY else math.inf
        mark = marks[state]
        waits = (ratio <= price and ratio < math.inf) or bool(mark & LOW) or (keep and bool(mark & TRIAL))
        waits &= bool(mark & HIGH)
        # Only a state on which the two ends differ has a breakpoint between them.
        if mark & (LOW | HIGH) == HIGH:
            below = max(below, ratio if waits else 0.0)
            above = min(above, math.inf if waits else ratio)
        joined |= waits and not mark & TRIAL
        marks[state] = mark | TRIAL if waits else mark & (_ALL_MARKS - TRIAL)
        # A loop repeats the period until the job leaves or is served.
        scale = (1 / (leaves + served) if has_loop else 1.0) if waits else 0.0
        fates[state, COST] = pays * scale if pays > TINY else 0.0
        fates[state, LEAVES] = leaves * scale if leaves > TINY else 0.0
        fates[state, SERVED] = (served * scale if served > TINY else 0.0) if waits else 1.0
    return below, above, joined


@in_place
def make_end(rows: Rows, active: Ints, marks: Ints, side: int, keep: bool) -> int:
    """Make the trial one end, and drop the states whose fates no longer depend on the price. Returns those left."""
    count = 0
    for position in range(len(active)):
        state = np.uint32(active[position])
        mark = marks[state] | side if marks[state] & TRIAL else marks[state] & (_ALL_MARKS - side)
        unsure = keep or mark & (LOW | HIGH) == HIGH
        marks[state] = mark & (_ALL_MARKS - OPEN)
        if mark & LOW:
            for edge in range(np.uint64(rows.starts[state]), np.uint64(rows.starts[state + 1])):
                unsure |= bool(marks[np.uint32(rows.targets[edge])] & OPEN)
        marks[state] |= OPEN if unsure else 0
        active[count] = state
        count += unsure
    return count
