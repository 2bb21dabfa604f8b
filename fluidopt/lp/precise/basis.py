"""The levels and duals of a basis in doubled precision, on the numbers as they were written.

Iterative refinement gives each to about 30 digits of its terms. So whether an entry is on, inside or outside its
bound is seen directly, and no tolerance is needed for short decimals. Two kinds of doubt are left, and each is
measured by passing a few sample disturbances through the basis:

- *blur*: the error of the doubled arithmetic itself;
- *play*: how far a level or dual moves when the numbers that are themselves rounded, such as p / sum(p), change in
  their last digits. What is within its play of a bound is tied with it. Equal floats change equally, so
  a x - a y has no more play at x = 1e15 than at x = 1.
"""

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
from scipy.sparse.linalg import splu

from fluidopt.lp.certificate import ROUNDING, TIE, errors_with_play, roundings
from fluidopt.lp.program import Basis, Check, Program
from fluidopt.numerics.arrays import EPSILON, Floats, Ints, Mask
from fluidopt.numerics.doubled import DOUBLED_EPSILON, Numbers, Terms, in_range, two_sum

_MOST_STEPS, _MOST_SHAKING_STEPS = 8, 4
# Odd multipliers for hashing: one for each sample.
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93, 0xA0761D6478BD642F], dtype=np.uint64)
# Play as a share of the largest line: the most that is granted, and what makes a basis fragile.
_MOST_PLAY, _FRAGILE = 10 * TIE, 1e-2
# Play of this many times the blur does not come from the blur.
_SURE_PLAY = 1e8
# Pivoting mixes equations that have nothing to do with each other, and leaves about this share of one in another.
LEAK = 1e-40


class TooHardError(Exception):
    """The basis is singular, or nearly so, or its numbers are out of range."""


def _samples(keys: Floats) -> Floats:
    """For each key a row of numbers between -2 and 2, which look random and depend on its digits alone."""
    bits = np.abs(np.frexp(keys)[0]).view(np.uint64)[:, None] * _MIXERS
    bits = (bits ^ (bits >> np.uint64(29))) * _MIXERS
    samples: Floats = bits.view(np.int64) * 2.0**-62
    return samples


def _shaken(numbers: Numbers, times: Floats | float) -> Floats:
    """Sample changes in the numbers of about so many roundings, in units of one."""
    changes: Floats = _samples(numbers.value) * np.copysign(numbers.inexact * times, numbers.value)[:, None]
    return changes


def _largest(samples: Floats) -> Floats:
    """Of each row. numpy's own maximum is slow along so short an axis."""
    sizes: Floats = reduce(np.maximum, np.abs(samples).T)
    return sizes


def _net(changes: Floats, blur: Floats) -> Floats:
    """The largest of each row of sample changes, less what rounding may have left where they should cancel."""
    sizes: Floats = np.maximum(_largest(changes) - blur * (TIE / DOUBLED_EPSILON), 0.0)
    return sizes


def _largest_beside(values: Floats, unit: Floats) -> Floats:
    """The largest of the values, in the unit of each one that is not 0."""
    largest: Floats = np.abs(values / unit).max(initial=0.0) * unit * (values != 0)
    return largest


class _Side:
    """The primal or the dual equations of a basis: the inputs at `unknown` make the lines at `equations` 0."""

    def __init__(
        self, terms: Terms, given: Numbers, unknown: Ints, equations: Ints, solve: Callable[[Floats], Floats]
    ) -> None:
        self.terms, self._given = terms, given
        self._unknown, self._equations = unknown, equations
        self._solve = solve
        self.values, self.remainders = given.value.copy(), given.remainder.copy()
        known_sums = terms.by_line(terms.numbers.value * self.values[terms.source])
        self.values[unknown] = solve(-known_sums[equations])
        self.sums, self.sizes = terms.sums(self.values, self.remainders)
        # Sample errors of the inputs.
        self.blur = np.zeros((len(self.values), len(_MIXERS)))
        scatter = DOUBLED_EPSILON * _samples(equations.astype(np.float64) + np.pi)
        self.blur[unknown] = solve(scatter * self.sizes[equations, None])
        self._refine()

    def _refine(self) -> None:
        """Correct the inputs until the corrections are within their blur, or stop shrinking."""
        unknown = self._unknown
        blur = _largest(self.blur[unknown])
        step = np.zeros(len(unknown))
        before = np.inf
        for _ in range(_MOST_STEPS):
            step = self._solve(-self.sums[self._equations])
            left = np.abs(step[np.abs(step) > blur]).max(initial=0.0)
            if not left or left > before / 2:
                break
            before = left
            corrected = two_sum(self.values[unknown], self.remainders[unknown] + step)
            self.values[unknown], self.remainders[unknown] = corrected
            self.sums, self.sizes = self.terms.sums(self.values, self.remainders)
        if not (np.abs(self.values) < np.inf).all():
            raise TooHardError
        # The step that was not taken is error that is still there.
        self.blur[unknown, 0] = np.copysign(np.abs(self.blur[unknown, 0]) + 2 * np.abs(step), step)

    def passed(self, samples: Floats) -> Floats:
        """What these changes in the inputs do to the lines."""
        terms = self.terms
        return self._by_line(terms.numbers.value[:, None] * samples.take(terms.source, axis=0))

    def _by_line(self, samples: Floats) -> Floats:
        return np.array([self.terms.by_line(sample) for sample in samples.T]).T

    def shaken(self, of_given: Floats | float, of_terms: Floats) -> tuple[Floats, Floats]:
        """Sample changes in the inputs and in the lines, when the inexact numbers move by so many roundings."""
        inputs = _shaken(self._given, of_given)
        direct = self._by_line(_shaken(self.terms.numbers, of_terms) * self.values[self.terms.source, None])
        lines = direct + self.passed(inputs)
        # Pivoting leaks the changes in large equations into small ones, and further steps take that out again.
        for _ in range(_MOST_SHAKING_STEPS):
            inputs[self._unknown] -= self._solve(lines[self._equations])
            lines = direct + self.passed(inputs)
            if (_largest(lines) <= TIE * self.sizes)[self._equations].all():
                break
        return inputs, lines

    def smallest_term(self, inputs: Floats, unit: Floats) -> float:
        """Of those that are not 0 with these inputs, with the lines in these units."""
        terms = self.terms
        sizes = np.abs(terms.numbers.value * inputs[terms.source]) / unit[terms.line]
        return float(sizes[sizes > 0].min(initial=np.inf))


class Precise:
    """`unit` scales the entries. By entry, `above` and `below` are the room over the lower bound and under the upper,
    and `duals` the duals; each is exactly 0 if it is within its doubt of 0."""

    def __init__(self, program: Program, basis: Basis, unit: Floats, leak: float = LEAK) -> None:
        self.program, self.basis = program, basis
        self._unit, self._leak = unit, leak
        matrix = program.matrix
        n, entries = program.columns, len(unit)
        numbers = matrix.meanings.doubled(np.concatenate([program.lower, program.upper, program.cost]))
        self._lower = numbers.take(slice(entries))
        self._upper = numbers.take(slice(entries, 2 * entries))
        cost = numbers.take(slice(2 * entries, None))
        self._is_basic = np.zeros(entries, dtype=bool)
        self._is_basic[basis.basic] = True
        self._resting = self._resting_levels()
        # Whether the last digits of rounded numbers decide the first digits of the levels or the duals.
        self.is_fragile = False
        self._has_play = bool(matrix.terms.numbers.inexact.any() or numbers.inexact.any())
        # The objective is one more row, whose dual is -1.
        rows = np.append(matrix.terms.line, np.full(n, matrix.rows))
        columns = np.append(matrix.terms.source, np.arange(n))
        table = Numbers.joined(matrix.terms.numbers, cost)
        if not (in_range(table.value).all() and in_range(self._resting.value).all()):
            raise TooHardError
        self._by_row = Terms(rows, columns, table, matrix.rows + 1)
        self._by_entry = Terms(columns, rows, table, entries)
        with np.errstate(all="ignore"):
            self._solve_both_sides()
            self._read_levels()
            self._read_duals()

    def _resting_levels(self) -> Numbers:
        lower, upper = self._lower, self._upper
        on_upper = (self.basis.at_upper | np.isinf(lower.value)) & np.isfinite(upper.value)
        on_bound = ~self._is_basic & (on_upper | np.isfinite(lower.value))
        parts = (np.where(on_bound, np.where(on_upper, high, low), 0.0) for low, high in zip(lower, upper, strict=True))
        return Numbers(*parts)

    def _solve_both_sides(self) -> None:
        basic = self.basis.basic
        rows = np.arange(self.program.matrix.rows)
        forward, backward = _solvers(self.program, basic, self._unit)
        # Most entries rest at 0, and their terms add nothing to a row.
        self._moving = (self._is_basic | (self._resting.value != 0))[self._by_row.source]
        self._primal = _Side(self._by_row.take(self._moving), self._resting, basic, rows, forward)
        objective = Numbers.plain(np.append(np.zeros(len(rows)), -1.0))
        self._dual = _Side(self._by_entry, objective, rows, basic, backward)

    @cached_property
    def _term_roundings(self) -> Floats:
        """Shares p / sum(p) are all off the same way, but their samples partly cancel. This makes up for that."""
        in_matrix = np.sqrt(roundings(self.program.matrix.lengths[1]))
        return np.append(in_matrix, np.ones(self.program.columns))

    @cached_property
    def row_rounding(self) -> Floats:
        """How far the rounding of its own numbers may put each row out."""
        primal, n = self._primal, self.program.columns
        terms = primal.terms.numbers.inexact * self._term_roundings[self._moving]
        bounds = np.maximum(self._lower.inexact, self._upper.inexact) * roundings(self.program.matrix.lengths[0])
        sizes = primal.terms.by_line(terms * np.abs(primal.values[primal.terms.source]))[:-1] + bounds[n:]
        return ROUNDING * sizes

    def _capped(self, play: Floats, sizes: Floats, unit: Floats) -> Floats:
        """At a nearly singular basis rounding would excuse anything, so no play passes a tie in the largest line."""
        largest = sizes.max(initial=0.0) * unit
        self.is_fragile |= bool((play > _FRAGILE * largest).any())
        capped: Floats = np.minimum(play, _MOST_PLAY * largest)
        return capped

    def _read_levels(self) -> None:
        primal, lower, upper = self._primal, self._lower, self._upper
        above = (primal.values - lower.value) + (primal.remainders - lower.remainder)
        below = (upper.value - primal.values) + (upper.remainder - primal.remainders)
        own = DOUBLED_EPSILON * np.abs(primal.values)
        leaked = self._leak * _largest_beside(primal.values, self._unit)
        self._level_blur = _largest(primal.blur) + (own + leaked) * self._is_basic
        self.level_play = np.zeros(len(above))
        if self._has_play:
            bounds = roundings(self.program.matrix.lengths[0])
            # The bound that a level is compared with has play of its own.
            nearest = np.where(np.abs(above) <= np.abs(below), lower.inexact, upper.inexact) * bounds
            changes = primal.shaken(bounds, self._term_roundings[self._moving])[0]
            play = ROUNDING * _net(changes, self._level_blur) * self._is_basic
            play = self._capped(play, primal.sizes[:-1] / self._unit[self.program.columns :], self._unit)
            self.level_play = play + ROUNDING * nearest * self._is_basic
        doubt = self._level_blur + self.level_play
        self.above: Floats = np.where(np.abs(above) <= doubt, 0.0, above)
        self.below: Floats = np.where(np.abs(below) <= doubt, 0.0, below)
        off_zero = np.where(np.abs(primal.values) <= self._level_blur, 0.0, primal.values)
        self.levels: Floats = np.where(self.above == 0, lower.value, np.where(self.below == 0, upper.value, off_zero))
        # How far each level was moved to put it on its bound.
        self._shifts = np.where(self.above == 0, above, np.where(self.below == 0, below, 0.0))

    def _read_duals(self) -> None:
        dual = self._dual
        free = ~self._is_basic
        own = DOUBLED_EPSILON * dual.sizes
        leaked = self._leak * _largest_beside(dual.sizes, 1 / self._unit)
        self._dual_blur = (_largest(dual.passed(dual.blur)) + (own + leaked)) * free
        self.dual_play = np.zeros(len(free))
        if self._has_play:
            changes = dual.shaken(1.0, self._term_roundings)[1]
            play = ROUNDING * _net(changes, self._dual_blur) * free
            self.dual_play = self._capped(play, dual.sizes * self._unit, 1 / self._unit)
        is_clear = np.abs(dual.sums) > self._dual_blur + self.dual_play
        self.duals: Floats = np.where(free & is_clear, -dual.sums, 0.0)

    @property
    def outside(self) -> Floats:
        """By entry: how far it is out of its bounds."""
        distance: Floats = np.maximum(-np.minimum(self.above, self.below), 0.0)
        return distance

    @property
    def gains(self) -> Floats:
        """By entry: what a step would gain, in a direction in which it is free to move."""
        free: Mask = np.where(self.duals > 0, self.above, self.below) > 0
        return np.where(free, np.abs(self.duals), 0.0)

    @property
    def is_optimal(self) -> bool:
        return not (self.outside.any() or self.gains.any())

    @property
    def has_ties(self) -> bool:
        """Whether a level is on its bound only by its play."""
        return bool((np.abs(self._shifts) > self._level_blur).any())

    @cached_property
    def check(self) -> Check:
        n = self.program.columns
        return self.errors(self.levels[:n], self.duals[n:])

    def errors(self, x: Floats, y: Floats) -> Check:
        """Of the floats that stand for this vertex, by the certificate's own measures."""
        return errors_with_play(self.program, x, y, self.level_play, self.dual_play)

    def value(self) -> tuple[float, float]:
        """The minimum, and a bound on its error."""
        primal, terms = self._primal, self._primal.terms
        y = np.abs(self._dual.values)
        constant = self.program.matrix.meanings.doubled(np.array([self.program.constant]))
        value = float(primal.sums[-1] + constant.value[0])
        # To first order, an error in a row counts at the row's dual, and one in a bound at the entry's.
        unread = y @ terms.by_line(terms.numbers.inexact * np.abs(primal.values[terms.source]))
        unread += np.abs(self._dual.sums) @ self._resting.inexact
        # What the rows still miss, what ties have moved, and the rounding of the last sum.
        unsolved = y[:-1] @ np.abs(primal.sums[:-1]) + DOUBLED_EPSILON * (y @ primal.sizes)
        tied = np.abs(self.program.cost) @ np.abs(self._shifts[: self.program.columns])
        added = EPSILON * (abs(primal.sums[-1]) + abs(value)) + ROUNDING * abs(self.program.constant)
        return value, float(ROUNDING * unread + 2 * unsolved + tied + added)

    def haze(self) -> float:
        """The most that may hide in a room or a dual that is taken to be 0, relative to the smallest term anywhere.

        What has far more play than blur is a tie whatever hides in it.
        """
        return max(self._level_haze(), self._dual_haze())

    def _level_haze(self) -> float:
        unit = self._unit
        tight = (self.above == 0) | (self.below == 0)
        in_doubt = tight & (self.level_play < _SURE_PLAY * self._level_blur)
        blur = (self._level_blur / unit)[in_doubt].max(initial=0.0)
        if not blur:
            return 0.0
        least_bound = np.abs(self.levels / unit)[tight & (self.levels != 0)].min(initial=np.inf)
        # The objective is no row here.
        least_term = self._primal.smallest_term(self.levels, np.append(unit[self.program.columns :], np.inf))
        return float(blur / min(least_term, least_bound))

    def _dual_haze(self) -> float:
        program, unit = self.program, self._unit
        unpriced = (self.duals == 0) & (program.lower < program.upper)
        in_doubt = unpriced & (self.dual_play < _SURE_PLAY * self._dual_blur)
        blur = (self._dual_blur * unit)[in_doubt].max(initial=0.0)
        if not blur:
            return 0.0
        y = np.append(self.duals[program.columns :], -1.0)
        return float(blur / self._dual.smallest_term(y, 1 / unit))


def _solvers(program: Program, basic: Ints, unit: Floats) -> list[Callable[[Floats], Floats]]:
    """Functions that solve with the basis and with its transpose, for a vector or for each column of a table."""
    if not len(basic):
        return [lambda sides: sides] * 2
    row_scale, entry_scale = 1 / unit[program.columns :], unit[basic]
    columns = program.matrix.of_entries(basic)
    columns.data *= row_scale[columns.indices] * np.repeat(entry_scale, np.diff(columns.indptr))
    try:
        factors = splu(columns)
    except RuntimeError:
        raise TooHardError from None
    return [
        lambda sides: (factors.solve((sides.T * row_scale).T).T * entry_scale).T,
        lambda sides: (factors.solve((sides.T * entry_scale).T, "T").T * row_scale).T,
    ]
