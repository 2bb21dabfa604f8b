"""A linear program whose objective also gains a concave function of each of some columns.

Each function is replaced by the least of its tangents, written as one column for each straight stretch. In that
form a solver's tolerance bounds the error in slopes, not in their products with small distances. The LP finds the
optimal face, and Newton's method then solves the conditions for an optimum on it.

A point is optimal exactly when it is optimal for the *tangent program*, in which each function is its tangents at
that point. That LP has the same optimal duals, so the certificate and the price ranges are those of the LP core.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import TIE, TOLERANCE, Dual, certify
from fluidopt.lp.program import Matrix, Program, Solution
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.utility_functions.curve import AT_KINK, Concave

# Stands for an infinite slope.
STEEPEST = 1e250
_MOST_ROUNDS = 40
# The first LPs need only point to a face. Later ones have slopes too close together for floating point.
_ROUGH_ROUNDS = 3
# Newton's method: the most steps, the damping that copes with ties, and relative steps that are done or astray.
_MOST_STEPS, _DAMPING, _DONE, _ASTRAY = 12, 1e-11, 1e-9, 1e3
# A face whose error is under the second number is near the optimal one, and is changed so many times before a new LP.
_MOST_CHANGES, _NEAR = 3, 1e-2
# A column that joins a face starts at this share of a typical level.
_JOINING = 1e-3
# Up to this many unknowns, dense arithmetic is quicker than sparse.
_DENSE_UP_TO = 200
# How many steps from a centre the tangents stand. A guess is mostly right to a step, and more of them that close let
# the first LP find the optimal face.
_LADDER = np.concatenate([np.arange(1, 5), 4 * 3.0 ** np.arange(1, 30)])
_FINE_LADDER = np.union1d(np.arange(1, 16) / 16, _LADDER)


@dataclass(frozen=True)
class Optimum:
    """Levels by column, and duals by row."""

    x: Floats
    y: Floats


@dataclass(frozen=True)
class Separable:
    """A maximum, in which `columns[k]` is at least 0 and gains `curves[k]`."""

    program: Program
    columns: Ints
    curves: Sequence[Concave]

    def _stretched(self, stretches: Sequence[tuple[Floats, Floats]]) -> tuple[Program, Ints]:
        """Each function's first stretch takes its column; the others follow the last column. Also their owners."""
        base, n = self.program, self.program.columns
        owners = np.repeat(self.columns, [len(slopes) - 1 for slopes, _ in stretches])
        cost, upper = base.cost.copy(), base.upper[:n].copy()
        cost[self.columns] = [-slopes[0] for slopes, _ in stretches]
        upper[self.columns] = [widths[0] for _, widths in stretches]
        entries = base.matrix.entries
        stretched = Program(
            Matrix(sparse.hstack([entries, entries[:, owners]], format="csc")) if len(owners) else base.matrix,
            np.concatenate([cost, *(-slopes[1:] for slopes, _ in stretches)]),
            np.concatenate([base.lower[:n], np.zeros(len(owners)), base.lower[n:]]),
            np.concatenate([upper, *(widths[1:] for _, widths in stretches), base.upper[n:]]),
            base.sign,
        )
        return stretched, owners

    def tangent(self, levels: Floats, known: Floats | None = None) -> Program:
        """At these levels of the functions. `known` slopes replace those that they match but for the last digits."""
        stretches = []
        for k, (curve, level) in enumerate(zip(self.curves, levels.tolist(), strict=True)):
            left, right = curve.slopes(level)
            if known is not None:
                left, right = (known[k] if abs(side - known[k]) <= TIE * side else side for side in (left, right))
            kinked = left > right * (1 + TOLERANCE)
            slopes, widths = ([left, right], [level, np.inf]) if kinked else ([min(left, STEEPEST)], [np.inf])
            stretches.append((np.array(slopes), np.array(widths)))
        return self._stretched(stretches)[0]

    def certified(self, x: Floats, y: Floats) -> tuple[Program, Solution]:
        tangent = self.tangent(x[self.columns])
        return tangent, certify(tangent, np.append(x, np.zeros(tangent.columns - len(x))), y)

    def solve(self, guess: Floats | None = None, rounds: int = _MOST_ROUNDS) -> Optimum:
        """`guess` is a level for each function, within a few percent."""
        tops = np.array([curve.top for curve in self.curves])
        centres, steps = (tops / 2, tops / 8) if guess is None else (guess, guess / 300 + tops * 1e-6)
        best: tuple[float, Optimum] | None = None
        for done in range(rounds):
            places = zip(self.curves, centres.tolist(), steps.tolist(), strict=True)
            stretches = [_tangents(*each, is_guessed=guess is not None and not done) for each in places]
            outer, owners = self._stretched(stretches)
            solver, n = Solver(outer.matrix), self.program.columns
            solution = solver.guess(outer) if done < _ROUGH_ROUNDS else solver.optimum(outer, quick=True)
            x = solution.levels[:n] + np.bincount(owners, solution.levels[n : outer.columns], n)
            x[self.columns] = [
                _snapped(curve, level) for curve, level in zip(self.curves, x[self.columns], strict=True)
            ]
            for error, point in self._candidates(Optimum(x, solution.duals[outer.columns :])):
                if best is None or error < best[0]:
                    best = error, point
                if error <= TIE / 10:
                    return point
            moved = np.abs(x[self.columns] - centres)
            centres = x[self.columns]
            # The tangents close in, but no faster than the levels settle, and never far apart beside a small level.
            closer = np.maximum(steps / 8, moved / 16)
            widest = centres / 8 + steps / 64
            steps = np.maximum(np.minimum(closer, widest), AT_KINK * centres)
        if best is None or best[0] > TOLERANCE:
            raise UndecidedError(f"no answer passed the certificate's tolerance of {TOLERANCE:g}")
        return best[1]

    def _candidates(self, found: Optimum) -> Iterator[tuple[float, Optimum]]:
        """With their errors: the best point on an LP's face, those on the faces next to it, and the LP's own."""
        start, n = found, self.program.columns
        for _ in range(1 + _MOST_CHANGES):
            point = self._polished(start)
            if point is start:
                break
            tangent, judged = self.certified(point.x, point.y)
            yield judged.check.worst, point
            if not (judged.check.worst < _NEAR and point.x.any()):
                break
            # The column that would gain most joins. Any that has reached 0 leaves, as does a row with an illegal price.
            x, y = point.x.copy(), judged.duals[tangent.columns :]
            gains = np.where(x == 0, -Dual(tangent, y).relative[:n], 0.0)
            if gains.max() > TIE:
                x[gains.argmax()] = _JOINING * np.median(x[x != 0])
            start = Optimum(x, y)
        yield self.certified(found.x, found.y)[1].check.worst, found

    def _polished(self, start: Optimum) -> Optimum:
        """Newton's method on the columns that are free to move and the rows that are priced."""
        program, n = self.program, self.program.columns
        x, y, cost = start.x.copy(), start.y.copy(), program.cost.copy()
        free = (x > program.lower[:n]) & (x < program.upper[:n])
        free[self.columns] &= [x[j] not in curve.kinks for j, curve in zip(self.columns, self.curves, strict=True)]
        moving, rows = np.flatnonzero(free), np.flatnonzero(y)
        if not (len(moving) and len(rows)):
            return start
        entries = program.matrix.entries
        bounds = np.where(y > 0, program.lower[n:], program.upper[n:])[rows]
        system = _NewtonSystem(program.matrix, moving, rows, x, y)
        x_unit, y_unit = x[moving], y[rows]
        bend = np.zeros(n)
        for _ in range(_MOST_STEPS):
            for j, curve in zip(self.columns.tolist(), self.curves, strict=True):
                if free[j]:
                    level = min(float(x[j]), curve.top)
                    cost[j], bend[j] = -curve.slope(level), -curve.at(level).bend
            gains = (program.matrix.transposed @ y - cost)[moving]
            excesses = (entries @ x)[rows] - bounds
            residual = np.append(gains * x_unit, excesses * y_unit)
            diagonal = system.damping + np.append(bend[moving] * x_unit**2, np.zeros(len(rows)))
            if not (np.isfinite(diagonal).all() and np.isfinite(residual).all()):
                return start
            try:
                step = system.solve(diagonal, residual)
            except (RuntimeError, np.linalg.LinAlgError):
                return start
            if not np.abs(step).max() < _ASTRAY:
                return start
            x[moving] += x_unit * step[: len(moving)]
            y[rows] += y_unit * step[len(moving) :]
            if (x[self.columns] < 0).any():
                return start
            if np.abs(step).max() < _DONE:
                break
        return Optimum(np.clip(x, program.lower[:n], program.upper[:n]), y)


class _NewtonSystem:
    """The equations for relative steps in the levels x of the `moving` columns, and then in the duals y of `rows`."""

    def __init__(self, matrix: Matrix, moving: Ints, rows: Ints, x: Floats, y: Floats) -> None:
        self._size = len(moving) + len(rows)
        place = np.full(matrix.rows, -1)
        place[rows] = np.arange(len(moving), self._size)
        block = matrix.of_entries(moving)
        column = np.repeat(np.arange(len(moving)), np.diff(block.indptr))
        terms = -y[block.indices] * block.data * x[moving][column]
        row = place[block.indices]
        kept = row >= 0
        own = np.arange(self._size)
        self._at = np.concatenate([row[kept], column[kept], own]), np.concatenate([column[kept], row[kept], own])
        self._terms = np.tile(terms[kept], 2)
        sizes = np.bincount(self._at[0][: -self._size], np.abs(self._terms), self._size)
        self.damping: Floats = np.where(sizes == 0, 1.0, _DAMPING * np.where(own < len(moving), sizes, -sizes))

    def solve(self, diagonal: Floats, residual: Floats) -> Floats:
        numbers, shape = np.append(self._terms, diagonal), (self._size, self._size)
        if self._size > _DENSE_UP_TO:
            step: Floats = splu(sparse.csc_array((numbers, self._at), shape)).solve(residual)
            return step
        table = np.zeros(shape)
        table[self._at] = numbers
        return np.linalg.solve(table, residual).astype(np.float64, copy=False)


def _snapped(curve: Concave, level: float) -> float:
    near = curve.kinks[np.abs(curve.kinks - level) <= AT_KINK * level]
    return float(near[0]) if len(near) else level


def _tangents(curve: Concave, centre: float, step: float, is_guessed: bool) -> tuple[Floats, Floats]:
    """Slopes and widths of the stretches: close together about the centre, and ever wider away from it."""
    if not curve.top:
        return curve.sides(np.zeros(1))[1], np.full(1, np.inf)
    # Each tangent of a curve with kinks, or of one that saturates, is costly.
    is_fine = is_guessed and centre and not (len(curve.kinks) or curve.floor)
    distances = step * (_FINE_LADDER if is_fine else _LADDER)
    below = centre - distances
    least = min(below[below > 0].min(initial=centre or step), curve.top)
    points = np.concatenate([[centre, curve.top, least / 4, least / 32], below, centre + distances])
    points = np.union1d(points[(points > 0) & (points <= curve.top)], curve.kinks)
    if np.isfinite(curve.steepest) and (not centre or least / 32 > 1e-9 * curve.top):
        points = np.append(0.0, points)
    values, left, right = curve.sketch(points)
    gaps, fall = np.diff(points), right[:-1] - left[1:]
    # Two tangents cross half way, to within rounding, when they are this close.
    clear = fall > 1e-4 * right[:-1]
    crossing = np.divide(np.diff(values) - left[1:] * gaps, fall, out=gaps / 2, where=clear)
    ends = np.column_stack([points, np.append(points[:-1] + np.clip(crossing, 0.0, gaps), np.inf)]).ravel()
    slopes = np.column_stack([left, right]).ravel()
    last = np.append(slopes[1:] != slopes[:-1], True)
    return slopes[last], np.diff(ends[last], prepend=0.0)
