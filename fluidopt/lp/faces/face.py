"""The two faces of an optimum, scaled and factored for the kernels.

Each end is a small LP of its own. All start from the one optimal basis, so most take a few pivots or none.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fluidopt.lp.faces.checking import FOR_EXACT_NUMBERS, FOR_ROUNDED_NUMBERS
from fluidopt.lp.faces.search import Ends, Way, search
from fluidopt.lp.faces.state import Equations, Etas, Factored, Marks, Scratch, Table, Vector, no_ray, scratch_for
from fluidopt.lp.program import Program, Solution
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.doubled import Numbers, Terms, in_range
from fluidopt.text.progress import report

# Each pivot toward an end costs more than the one before. These limit their count, and the numbers that they store.
_MOST_PIVOTS = 160
_STORED_PER_TERM = 25
# Progress is reported after as many ends as have this many terms between them.
_TERMS_PER_REPORT = 10_000_000


@dataclass(frozen=True)
class Face:
    """The levels within `lower` and `upper` that `terms` maps to 0.

    `slack` is by line: an entry that stands in it alone, with the number -1. `levels` is the vertex of the basis
    `basic`, to the accuracy of floats. `unit` holds a power of two for each entry.
    """

    terms: Terms
    slack: Ints
    lower: Numbers
    upper: Numbers
    basic: Ints
    levels: Floats
    unit: Floats

    @staticmethod
    def of_levels(program: Program, vertex: Solution, unit: Floats) -> "Face":
        """The points within a program's bounds, of which `vertex` is one."""
        assert vertex.basis is not None
        matrix = program.matrix
        lower, upper = map(matrix.meanings.doubled, (program.lower, program.upper))
        slack = program.columns + np.arange(matrix.rows)
        return Face(matrix.terms, slack, lower, upper, vertex.basis, vertex.levels, unit)

    @staticmethod
    def of_duals(program: Program, vertex: Solution, unit: Floats) -> "Face":
        """The optimal duals, by entry. The line of a column reads: cost - duals of rows . column - own dual = 0.

        One more entry, which is fixed at 1, carries the costs.
        """
        assert vertex.basis is not None
        n, entries, matrix = program.columns, len(unit), program.matrix
        inside = matrix.terms.take(matrix.terms.source < n)
        columns, costly = np.arange(n), np.flatnonzero(program.cost)
        terms = Terms(
            line=np.concatenate([inside.source, columns, costly]),
            source=np.concatenate([n + inside.line, columns, np.full(len(costly), entries)]),
            numbers=Numbers.joined(
                inside.numbers.negated(), Numbers.plain(np.full(n, -1.0)), matrix.meanings.doubled(program.cost[costly])
            ),
            lines=n,
        )
        lower = Numbers.plain(np.append(np.where(vertex.at_upper, -np.inf, 0.0), 1.0))
        upper = Numbers.plain(np.append(np.where(vertex.at_lower, np.inf, 0.0), 1.0))
        basic = np.delete(np.arange(entries), vertex.basis)
        return Face(terms, columns, lower, upper, basic, np.append(vertex.duals, 1.0), np.append(1 / unit, 1.0))

    @np.errstate(all="ignore")
    def ends(self, entries: Ints, wanted: Mask, released: Mask, what: str) -> Floats:
        """The least and the greatest level of these entries, in two rows; NaN for an end that is not proved here.

        The masks have that shape too. At an end that is `released`, the entry may pass its own bound.
        """
        found = Ends(np.full((2, len(self.unit)), np.nan), np.zeros((2, len(self.unit)), np.bool_))
        found.is_released[:, entries] = released
        sides, places = np.nonzero(wanted)
        queue = np.column_stack([sides, entries[places]]).astype(np.int64)
        if len(queue) and (state := self._state()):
            at_once = 1 + _TERMS_PER_REPORT // len(self.terms.line)
            for done in range(0, len(queue), at_once):
                report(f"{what}: end {done + 1:,} of {len(queue):,}")
                if not search(*state, found, queue[done : done + at_once]):
                    break
        ends: Floats = found.level[:, entries] * self.unit[entries] + 0.0
        return ends

    def _state(self) -> tuple[Equations, Factored, Vector, Vector, Scratch, tuple[Way, ...]] | None:
        """None if the numbers are out of the range of doubled precision, or the basis is singular."""
        terms, lines, entries = self.terms, self.terms.lines, len(self.unit)
        scale = self.unit[terms.source] / self.unit[self.slack][terms.line]
        # The sign makes each slack's number 1.
        value, remainder = -scale * terms.numbers.value, -scale * terms.numbers.remainder
        point = self._point()
        sizes = np.concatenate([value, point.level, point.bound[np.isfinite(point.bound)]])
        if not (lines and in_range(sizes).all()):
            return None
        try:
            basis, place = self._factored(value)
        except RuntimeError:
            return None
        line = place[terms.line]
        movable = (self.lower.value < self.upper.value)[terms.source]
        equations = Equations(
            by_line=_table(line, terms.source, value, remainder, lines),
            by_entry=_table(terms.source, line, value, remainder, entries),
            movable=_table(line[movable], terms.source[movable], value[movable], remainder[movable], lines),
            slack=self.slack[np.argsort(place)].astype(np.int64),
        )
        return equations, basis, point, no_ray(point), scratch_for(lines, entries), self._ways()

    def _point(self) -> Vector:
        """The vertex, with each entry that is not basic on its nearest bound, and all marked to be checked."""
        entries = len(self.unit)
        bound = np.array([self.lower.value, self.upper.value]) / self.unit
        bound_remainder = np.array([self.lower.remainder, self.upper.remainder]) / self.unit
        level = np.clip(self.levels / self.unit, *bound)
        distance = np.abs(bound - level)
        nearest = distance.argmin(axis=0), np.arange(entries)
        rests = np.isfinite(distance[nearest]) & ((level != 0) | (distance[nearest] == 0))
        rests[self.basic] = distance[nearest][self.basic] == 0
        level = np.where(rests, bound[nearest], level)
        remainder = np.where(rests, bound_remainder[nearest], 0.0)
        every = Marks(np.arange(entries + 1, dtype=np.uint32), np.ones(entries, np.bool_), np.array([entries]))
        return Vector(level, remainder, level.copy(), remainder.copy(), bound, bound_remainder, every)

    def _ways(self) -> tuple[Way, ...]:
        numbers = Numbers.joined(self.terms.numbers, self.lower, self.upper)
        rounded = numbers.take(numbers.inexact > 0)
        # A number such as 1 - p has the rounding of larger terms, and a tie in it shows sooner.
        magnified = float((rounded.inexact / np.abs(rounded.value)).max(initial=1.0))
        plain = FOR_ROUNDED_NUMBERS._replace(clear=FOR_ROUNDED_NUMBERS.clear * magnified)
        best = plain if len(rounded.value) else FOR_EXACT_NUMBERS
        # An ordinary try; one for ends that turn on tiny numbers; and one that lets near ties pass as floats would.
        return Way(1e-11, best), Way(1e-14, best._replace(noise=best.noise / 1000)), Way(1e-9, plain)

    def _factored(self, value: Floats) -> tuple[Factored, Ints]:
        """The basis as L U, and the slot of each line. Basic slacks come first, and need no elimination."""
        terms, lines = self.terms, self.terms.lines
        is_basic = np.zeros(len(self.unit), np.bool_)
        is_basic[self.basic] = True
        is_spare = is_basic[self.slack]
        is_basic[self.slack] = False
        spare, tight, inner = np.flatnonzero(is_spare), np.flatnonzero(~is_spare), np.flatnonzero(is_basic)
        place, slot = np.empty(lines, np.int64), np.full(len(self.unit), -1)
        place[spare] = slot[self.slack[spare]] = np.arange(len(spare))
        place[tight] = slot[inner] = np.arange(len(tight))
        in_block = is_basic[terms.source] & ~is_spare[terms.line]
        at = place[terms.line[in_block]], slot[terms.source[in_block]]
        factors = splu(sparse.csc_array((value[in_block], at), shape=(len(tight), len(tight))), relax=1)
        place[tight] = len(spare) + factors.perm_r
        slot[inner] = len(spare) + factors.perm_c

        low, high = factors.L.tocoo(), factors.U.tocoo()
        diagonal = np.append(np.ones(len(spare)), factors.U.diagonal())
        beside = is_basic[terms.source] & is_spare[terms.line]
        lower = _Triangle(len(spare) + low.row, len(spare) + low.col, low.data, np.ones(lines))
        upper = _Triangle(
            np.append(len(spare) + high.row, place[terms.line[beside]]),
            np.append(len(spare) + high.col, slot[terms.source[beside]]),
            np.append(high.data, value[beside]),
            diagonal,
        )
        basic = np.empty(lines, np.int64)
        basic[slot[self.basic]] = self.basic
        inverse, transposed = _inverse(lower, upper), _inverse(upper.transposed(), lower.transposed())
        return Factored(
            basic, slot, basic.copy(), inverse, transposed, _no_pivots(_STORED_PER_TERM * len(value))
        ), place


@dataclass(frozen=True)
class _Triangle:
    """A triangular matrix. Any of its terms that lie on the diagonal are ignored."""

    row: Ints
    column: Ints
    value: Floats
    diagonal: Floats

    def transposed(self) -> "_Triangle":
        return _Triangle(self.column, self.row, self.value, self.diagonal)


def _inverse(lower: _Triangle, upper: _Triangle) -> Etas:
    """Of their product: forward through the columns of one, then back through those of the other."""
    size = len(lower.diagonal)
    pivot = np.append(np.arange(size), np.arange(size)[::-1])
    diagonal = np.append(lower.diagonal, upper.diagonal[::-1])
    step = np.append(lower.column, 2 * size - 1 - upper.column)
    row, value = np.append(lower.row, upper.row), np.append(lower.value, upper.value)
    off = (row != pivot[step]) & (value != 0)
    table = _table(step[off], row[off], value[off], value[off], 2 * size)
    needed = np.flatnonzero((np.diff(table.starts) > 0) | (diagonal != 1))
    starts = np.append(table.starts[needed], table.starts[-1])
    count = np.array([len(needed)])
    return Etas(pivot[needed].astype(np.uint32), 1 / diagonal[needed], starts, table.place, table.value, count)


def _no_pivots(stored: int) -> Etas:
    return Etas(
        pivot=np.empty(_MOST_PIVOTS, np.uint32),
        scale=np.empty(_MOST_PIVOTS),
        starts=np.zeros(_MOST_PIVOTS + 1, np.uint32),
        place=np.empty(stored, np.uint32),
        value=np.empty(stored),
        size=np.zeros(1, np.int64),
    )


def _table(major: Ints, minor: Ints, value: Floats, remainder: Floats, count: int) -> Table:
    order = np.argsort(major.astype(np.min_scalar_type(count)), kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(major, minlength=count)))
    return Table(starts.astype(np.uint32), minor[order].astype(np.uint32), value[order], remainder[order])
