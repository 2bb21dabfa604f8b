"""Gauss's method on sparse equations, over any exact numbers whose signs can be told."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from fluidopt.formulas.rational_functions import ZERO, Exact

Row = dict[int, Exact]
Sign = Callable[[Exact], int]
# Hears that work goes on, and may raise to stop it.
Tick = Callable[[], None]


class SingularError(Exception):
    pass


class FillError(Exception):
    """The equations are too tangled for the work that was allowed."""


def eliminate(equations: Sequence[Row], given: Sequence[Exact], sign: Sign, tick: Tick, work: float = math.inf) -> Row:
    """The unknowns that are not 0. The shortest equation goes first. `work` is how many entries may be updated."""
    equations, given = [dict(equation) for equation in equations], list(given)
    holders: dict[int, set[int]] = defaultdict(set)
    for k, equation in enumerate(equations):
        for unknown in equation:
            holders[unknown].add(k)
    # By equation, in the order of use: the unknown that it is solved for, and its coefficient.
    pivots: dict[int, tuple[int, Exact]] = {}
    queue = [(len(equation), k) for k, equation in enumerate(equations)]
    heapq.heapify(queue)
    while queue:
        size, k = heapq.heappop(queue)
        if k in pivots or size != len(equations[k]):
            continue  # it has changed since it was queued
        row = equations[k]
        # The unknown that stands in the fewest equations makes the least fill.
        unknown = next((u for u in sorted(row, key=lambda u: len(holders[u])) if sign(row[u])), -1)
        if unknown < 0:
            raise SingularError
        for u in row:
            holders[u].discard(k)
        pivots[k] = unknown, row.pop(unknown)
        tick()
        work -= len(row) * len(holders[unknown])
        if work < 0:
            raise FillError
        for other in holders.pop(unknown):
            target = equations[other]
            factor = target.pop(unknown) / pivots[k][1]
            given[other] -= factor * given[k]
            for u, entry in row.items():
                target[u] = target.get(u, ZERO) - factor * entry
                holders[u].add(other)
                if not target[u]:
                    del target[u]
                    holders[u].discard(other)
            heapq.heappush(queue, (len(target), other))
    found: Row = {}
    for k, (unknown, pivot) in reversed(pivots.items()):
        if value := given[k] - sum((entry * found[u] for u, entry in equations[k].items() if u in found), ZERO):
            found[unknown] = value / pivot
    return found
