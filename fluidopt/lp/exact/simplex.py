"""The simplex method in exact arithmetic, over any numbers whose signs can be told.

The numbers are rationals, or rational functions judged at one point. So the last basis gives formulas that are
optimal at that point. In rationals, it also settles what floating point cannot.
"""

import math
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from fluidopt.formulas.rational_functions import ONE, ZERO, Exact, Ratio, rational
from fluidopt.lp.exact.elimination import FillError, Sign, SingularError, Tick, eliminate
from fluidopt.lp.exact.elimination import Row as Row
from fluidopt.lp.exact.lifting import lift
from fluidopt.lp.program import Matrix, Program
from fluidopt.numerics.arrays import Floats
from fluidopt.text.labels import Label

# Elimination is quicker than lifting on few equations. On more it gets a short try, unless they are many and their
# numbers short.
_LIFT_FROM, _ALWAYS_LIFT_FROM, _MOST_WORDS = 25, 300, 2
# Steps of length 0 in a row.
_MOST_STALLS = 20

Bounds: TypeAlias = list[Exact | None]


@dataclass(frozen=True)
class ExactProgram:
    """Like `Program`, with each column's entries by row, and None for a missing bound."""

    columns: list[Row]
    cost: list[Exact]
    lower: Bounds
    upper: Bounds
    sign: int = 1
    constant: Exact = ZERO

    @staticmethod
    def of(program: Program) -> "ExactProgram":
        """With the numbers that the floats stand for."""
        entries, meanings = program.matrix.entries, program.matrix.meanings

        def exact(numbers: Floats) -> list[Exact]:
            distinct, places = np.unique(numbers, return_inverse=True)
            meant = [rational(meanings.of(number)) if math.isfinite(number) else None for number in distinct.tolist()]
            return [meant[place] for place in places.tolist()]

        rows, values = entries.indices.tolist(), exact(entries.data)
        columns = [dict(zip(rows[a:b], values[a:b], strict=True)) for a, b in pairwise(entries.indptr.tolist())]
        cost, lower, upper = map(exact, (program.cost, program.lower, program.upper))
        return ExactProgram(columns, cost, lower, upper, int(program.sign), rational(meanings.of(program.constant)))

    def levels(self, x: Row) -> list[Exact]:
        n = len(self.columns)
        levels = [ZERO] * len(self.lower)
        for j, level in x.items():
            levels[j] = level
            for i, entry in self.columns[j].items():
                levels[n + i] += entry * level
        return levels

    def duals(self, y: Row, weight: Exact = 1) -> list[Exact]:
        """By entry, with the costs multiplied by `weight`."""
        reduced = [cost * weight for cost in self.cost]
        for j, column in enumerate(self.columns):
            for i, entry in column.items():
                if i in y:
                    reduced[j] -= entry * y[i]
        return reduced + [y.get(i, ZERO) for i in range(len(self.lower) - len(reduced))]

    def worth(self, x: Row) -> Exact:
        return sum((self.cost[j] * level for j, level in x.items()), ZERO)

    def rounded(self, number: Callable[[Exact], float]) -> Program:
        n = len(self.columns)
        starts = np.cumsum([0, *map(len, self.columns)])
        rows = np.array([i for column in self.columns for i in column], dtype=np.int64)
        values = np.array([number(entry) for column in self.columns for entry in column.values()])
        lower, upper = (
            np.array([far if bound is None else number(bound) for bound in bounds])
            for bounds, far in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        matrix = Matrix(sparse.csc_array((values, rows, starts), shape=(len(lower) - n, n)))
        return Program(matrix, np.array([*map(number, self.cost)]), lower, upper, self.sign)


@dataclass(frozen=True)
class Named:
    """A program, the name of each entry, and the entry of each priced limit."""

    program: ExactProgram
    names: list[str]
    limits: dict[Label, int]


@dataclass(frozen=True)
class Verdict:
    """`optimal`, with levels x and row duals y; `infeasible`, with Farkas's y or an entry whose bounds have
    `crossed`; or `unbounded`, with a feasible x and a `ray`."""

    status: str
    x: Row = field(default_factory=dict)
    y: Row = field(default_factory=dict)
    ray: Row = field(default_factory=dict)
    crossed: int | None = None
    basis: Sequence[int] = ()
    at_upper: Sequence[int] = ()


class Scaled(NamedTuple):
    """Numbers that are not 0, times a positive `scale`. Over one denominator, long fractions add without a gcd."""

    tops: Row
    scale: Exact

    def plain(self, count: int | None = None) -> Row:
        """The numbers themselves: all, or those whose keys are below `count`."""
        return {key: top / self.scale for key, top in self.tops.items() if count is None or key < count}


class Simplex:
    """`tick` hears that work goes on, and may raise to stop it."""

    def __init__(self, program: ExactProgram, sign: Sign, tick: Tick) -> None:
        self.program, self.sign, self.tick = program, sign, tick
        self.n = len(program.columns)
        self.vectors = program.columns + [{i: -ONE} for i in range(len(program.lower) - self.n)]

    def _solved(self, equations: list[Row], given: list[Exact]) -> Scaled:
        """By elimination, unless the numbers are rationals and that would make many of them long."""
        numbers = [*given, *chain.from_iterable(equation.values() for equation in equations)]
        if len(equations) >= _LIFT_FROM and Ratio not in map(type, numbers):
            # Lifting costs the square of the numbers' length.
            words = 1 + max(number.height_bits() for number in numbers) // 64
            if len(equations) < _ALWAYS_LIFT_FROM or words > _MOST_WORDS:
                with suppress(FillError):
                    return Scaled(eliminate(equations, given, self.sign, self.tick, words**2 * len(numbers)), ONE)
            if found := lift(equations, given, self.tick):
                return Scaled(*found)
        return Scaled(eliminate(equations, given, self.sign, self.tick), ONE)

    def response(self, basis: Iterable[int], moved: Row) -> Scaled:
        """The levels that go with these levels of the entries that are not basic."""
        count = len(self.vectors) - self.n
        equations: list[Row] = [{} for _ in range(count)]
        given = [ZERO] * count
        for entry in basis:
            for i, value in self.vectors[entry].items():
                equations[i][entry] = value
        for entry, level in moved.items():
            for i, value in self.vectors[entry].items():
                given[i] -= value * level
        tops, scale = self._solved(equations, given)
        return Scaled(tops | {entry: level * scale for entry, level in moved.items()}, scale)

    def resting(self, basis: Container[int], at_upper: Container[int]) -> Row:
        """The levels of the entries that are not basic, without those that are 0."""
        levels: Row = {}
        for entry, (low, high) in enumerate(zip(self.program.lower, self.program.upper, strict=True)):
            on_upper = low is None or (entry in at_upper and high is not None)
            level = high if on_upper else low
            if level and entry not in basis:
                levels[entry] = level
        return levels

    def multipliers(self, basis: Iterable[int], costs: Row) -> Scaled:
        """The row duals at which each basic entry just pays its cost."""
        order = sorted(basis)
        return self._solved([dict(self.vectors[e]) for e in order], [costs.get(e, ZERO) for e in order])

    def _gap(self, entry: int, levels: Scaled, way: int) -> int:
        """The sign of the room to the bound above (`way` 1) or below (-1)."""
        bound = (self.program.upper if way > 0 else self.program.lower)[entry]
        if bound is None:
            return 1
        top = levels.tops.get(entry, ZERO)
        return way * self.sign(bound * levels.scale - top) if bound else -way * self.sign(top)

    def solve(self, basis: Sequence[int] = (), at_upper: Iterable[int] = ()) -> Verdict:
        """From this basis if it is one, else from the rows."""
        program = self.program
        for entry, (low, high) in enumerate(zip(program.lower, program.upper, strict=True)):
            if low is not None and high is not None and self.sign(high - low) < 0:
                return Verdict("infeasible", crossed=entry)
        try:
            if len(set(basis)) == len(self.vectors) - self.n:
                return self._run(set(basis), set(at_upper))
        except SingularError:
            pass
        return self._run(set(range(self.n, len(self.vectors))), set())

    def _run(self, basis: set[int], at_upper: set[int]) -> Verdict:
        """While a basic entry is out of bounds, the costs are those of the sum of such excesses."""
        program, n = self.program, self.n
        stalled = 0
        while True:
            self.tick()
            levels = self.response(basis, self.resting(basis, at_upper))
            # By entry that is out of its bounds: 1 if it is above them, and -1 if below.
            out = {entry: way for entry in basis for way in (1, -1) if self._gap(entry, levels, way) < 0}
            costs = {entry: ONE * way for entry, way in out.items()} if out else dict(enumerate(program.cost))
            y = self.multipliers(basis, costs)
            duals = program.duals(y.tops, ZERO if out else y.scale)
            entering, way = self._gaining_move(duals, levels, stalled >= _MOST_STALLS)
            verdict = partial(Verdict, basis=sorted(basis), at_upper=sorted(at_upper))
            if not way and out:
                return verdict("infeasible", y=y.plain())
            if not way:
                return verdict("optimal", levels.plain(n), y.plain())
            rates = self.response(basis, {entering: ONE * way})
            blocking = self._first_to_block(levels, rates, out)
            if blocking is None:
                return verdict("unbounded", levels.plain(n), ray=rates.plain(n))
            leaving, side = blocking
            stalled = 0 if self._gap(leaving, levels, side) else stalled + 1
            basis = (basis | {entering}) - {leaving}
            if side > 0:
                at_upper.add(leaving)
            else:
                at_upper.discard(leaving)

    def _gaining_move(self, duals: list[Exact], levels: Scaled, is_stalled: bool) -> tuple[int, int]:
        """An entry that has room to move against its dual, and which way; a way of 0 if there is none."""
        ways = ((entry, -self.sign(dual)) for entry, dual in enumerate(duals) if dual)
        moves = ((entry, way) for entry, way in ways if way and self._gap(entry, levels, way) > 0)
        # The first move that gains cannot cycle (Bland's rule), but the steepest gets there far sooner.
        if is_stalled or Ratio in map(type, duals):
            return next(moves, (0, 0))
        return max(moves, key=lambda move: abs(duals[move[0]]), default=(0, 0))

    def _first_to_block(self, levels: Scaled, rates: Scaled, out: dict[int, int]) -> tuple[int, int] | None:
        """The entry that first meets a bound as the levels move at these rates, and which bound: 1 for the upper."""
        first, shortest = None, ZERO
        for entry, rate in sorted(rates.tops.items()):
            heading = self.sign(rate)
            # An entry that is out of bounds stops at the bound that it breaks, and meets none if it moves away.
            side = out.get(entry, heading)
            bound = (self.program.upper if side > 0 else self.program.lower)[entry]
            if not heading or bound is None or out.get(entry) == heading:
                continue
            step = (bound * levels.scale - levels.tops.get(entry, ZERO)) / rate
            if first is None or self.sign(step - shortest) < 0:
                first = entry, side
                shortest = step
        return first


def sign_of(number: Exact) -> int:
    return 0 if not number else 1 if number > ZERO else -1
