"""The elimination of `gittins`, in decimals of 400 digits and in any order of states.

A state where jobs wait is folded into the states that lead to it. Nothing is subtracted, so every digit but the last
few is right. Fractions would give the same floats, but grow without limit on a chain with cycles.
"""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction
from typing import NamedTuple

from fluidopt.errors import UndecidedError
from fluidopt.formulas.floats import is_rounded
from fluidopt.systems.holding import ROW_SLACK, HoldingQueue
from fluidopt.systems.operations import in_fractions
from fluidopt.text.progress import report

DIGITS = Context(prec=400, Emin=MIN_EMIN, Emax=MAX_EMAX)
# Numbers that agree to this many digits are equal.
SURE_DIGITS = Context(prec=380, Emin=MIN_EMIN, Emax=MAX_EMAX)
ZERO, ONE, INFINITY = Decimal(0), Decimal(1), Decimal("Infinity")

Row = dict[int, Decimal]


def _decimal(number: Fraction | float) -> Decimal:
    return Decimal(number) if isinstance(number, float) else DIGITS.divide(number.numerator, number.denominator)


@dataclass(frozen=True)
class Numbers:
    """A holding queue as it was written. Service within `tie` of the capacity is equal to it."""

    cost: list[Decimal]
    arrivals: list[Decimal]
    moves: list[Row]
    exits: list[Decimal]
    capacity: Decimal
    tie: Decimal

    @staticmethod
    def of(system: HoldingQueue) -> "Numbers":
        exact, moves, exits, has_rounded_move = in_fractions(system), [], [], False
        for row, floats in zip(exact.transitions.rows(), system.transitions.rows(), strict=True):
            total, rounded = sum(row.values(), Fraction(0)), any(map(is_rounded, map(float, floats.values())))
            # A row that only rounding keeps from 1 sums to 1.
            whole = total if total > 1 or (rounded and total >= 1 - ROW_SLACK) else 1
            moves.append({target: _decimal(chance / whole) for target, chance in row.items() if chance})
            exits.append(_decimal(1 - total / whole))
            has_rounded_move |= rounded
        cost, arrivals = (list(map(_decimal, table.values)) for table in (exact.cost, exact.arrivals))
        return Numbers(cost, arrivals, moves, exits, _decimal(exact.capacity.values[0]), _tie(system, has_rounded_move))


def _tie(system: HoldingQueue, has_rounded_move: bool) -> Decimal:
    """Only numbers that are themselves the result of rounding leave service in doubt."""
    capacity = float(system.capacity.values[0])
    if capacity == INFINITY:
        return ZERO
    rounded = sum(filter(is_rounded, system.arrivals.values.tolist()))
    doubtful = capacity if has_rounded_move or is_rounded(capacity) else min(rounded, capacity)
    return Decimal(ROW_SLACK * doubtful) + Decimal(capacity).scaleb(-SURE_DIGITS.prec)


class Step(NamedTuple):
    """A state as it was when it was folded. Each job that comes to it is followed until it reaches a later state."""

    state: int
    # The jobs a period that come to it, and the chance that one does from each later state.
    jobs: Decimal
    inflows: Row
    # For each such job: its periods in this state, its cost, its chance of leaving, and where else it ends.
    periods: Decimal
    cost: Decimal
    leaves: Decimal
    onward: Row
    # Whether jobs that wait here never get anywhere else.
    piles_up: bool


class Folding:
    """Use it within `localcontext(DIGITS)`. It is undecided after `work` operations."""

    def __init__(self, numbers: Numbers, work: int) -> None:
        self.cost, self.leaves, self.jobs = list(numbers.cost), list(numbers.exits), list(numbers.arrivals)
        # Loops are left out: what does not move on or leave, stays.
        self.rows = [{t: p for t, p in row.items() if t != state} for state, row in enumerate(numbers.moves)]
        self.sources = [set[int]() for _ in self.rows]
        for state, row in enumerate(self.rows):
            for target in row:
                self.sources[target].add(state)
        self._work = work

    def in_order(self, states: Iterable[int]) -> list[Step]:
        return [self._fold(state) for state in states]

    def by_index(self) -> Iterator[Step]:
        """Always the state with the least ratio of cost to chance of leaving. Traps are never folded."""
        left = set(range(len(self.rows)))
        heap = sorted((self._ratio(state), state) for state in left)
        # Ratios only fall, so a state's newest entry comes out first.
        while heap and heap[0][0] < INFINITY:
            state = heapq.heappop(heap)[1]
            if state in left:
                left.remove(state)
                step = self._fold(state)
                for source in step.inflows:
                    heapq.heappush(heap, (self._ratio(source), source))
                report(f"solving in more digits: {len(left):,} states to go")
                yield step

    def _ratio(self, state: int) -> Decimal:
        return self.cost[state] / self.leaves[state] if self.leaves[state] else INFINITY

    def _fold(self, state: int) -> Step:
        row, jobs = self.rows[state], self.jobs[state]
        self._work -= (len(row) + 4) * (len(self.sources[state]) + 1)
        if self._work < 0:
            raise UndecidedError("the chain is too large and too tangled to be solved in more digits than a float's")
        moving = sum(row.values(), self.leaves[state])
        periods = 1 / moving if moving else ONE
        cost, leaves = self.cost[state] * periods, self.leaves[state] * periods if moving else ONE
        onward = {target: chance * periods for target, chance in row.items()}
        self.jobs[state] = ZERO
        for target, chance in onward.items():
            self.jobs[target] += jobs * chance
            self.sources[target].remove(state)
        inflows = {source: self.rows[source].pop(state) for source in sorted(self.sources[state])}
        for source, chance in inflows.items():
            self.cost[source] += chance * cost
            self.leaves[source] += chance * leaves
            self._redirect(source, chance, onward)
        return Step(state, jobs, inflows, periods, cost, leaves, onward, not moving)

    def _redirect(self, source: int, chance: Decimal, onward: Row) -> None:
        row = self.rows[source]
        for target, share in onward.items():
            if target != source:
                row[target] = row.get(target, ZERO) + chance * share
                self.sources[target].add(source)
