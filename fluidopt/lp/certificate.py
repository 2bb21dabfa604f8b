"""Our own check of a solver's answer, on the unscaled data, in floating point.

Each row and each column is judged against the size of its own terms (Oettli and Prager, 1964). So no choice
of units changes a verdict, and a large part of a model cannot hide an error in a small one.

Small errors of this kind show that the answer is optimal for a model next to the user's. That is needed, and is not
enough: large terms that cancel can hide a real violation. `polish` settles answers with no such terms, and
`precise` decides all others.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fluidopt.lp.program import Check, Infeasible, Program, Solution
from fluidopt.numerics.arrays import EPSILON, Floats, Ints, Mask, Sparse

# An optimal value is this close to the exact one, relatively.
TOLERANCE = 1e-9
# Two numbers this close, relative to their terms, are too close for floating point to tell apart.
TIE = 1e-11
# How far, relatively, a float that is not a short decimal may be from what was meant.
ROUNDING = 8 * EPSILON
# What rounding alone leaves of a sum that is 0. Decimals of 14 digits that differ leave more.
CLEAN = 4e-15
# How many times its smallest term a sum may be, if floating point is to settle that it is 0.
MOST_SPREAD = 1e5
TURNS_ON_ROUNDING = (
    "the answer turns on the last digits of numbers that were themselves rounded. Write them as fractions or short "
    "decimals, or leave out a constraint that follows from the others"
)
# A level or a dual within this many of its units of a bound, or of 0, may be there but for HiGHS's tolerances.
_NOISE = 1e-9
# A sum of up to this many floats is off by one `ROUNDING`.
_SHORT_SUM = 32
_MOST_REPAIRS = 30


def roundings(count: Ints | int) -> Floats:
    """How many times `ROUNDING` a sum of `count` floats may be off, at worst."""
    times: Floats = np.clip(np.divide(count, _SHORT_SUM), 1.0, TIE / ROUNDING)
    return times


def is_accurate(check: Check) -> bool:
    """Whether its two values, with their rounding, pin the optimum to the tolerance."""
    width = abs(check.primal_value - check.dual_value) + 2 * check.error
    return width <= TOLERANCE * abs(check.primal_value)


def share(part: Floats, whole: Floats) -> Floats:
    """part / whole, with 0 / 0 = 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(part == 0, 0.0, part / whole)


class Primal:
    """What a vector of column levels does to the rows."""

    def __init__(self, program: Program, x: Floats, unseen: Floats | float = 0.0) -> None:
        n = program.columns
        self.x = x
        self.activity: Floats = program.matrix.entries @ x
        self.size: Floats = program.matrix.absolute @ np.abs(x) + unseen
        self._lower, self._upper = program.lower[n:], program.upper[n:]
        self._above = self._relative(self.activity - self._lower, self._lower)
        self._below = self._relative(self._upper - self.activity, self._upper)
        self.at_lower: Mask = np.concatenate([x == program.lower[:n], self._above <= TIE])
        self.at_upper: Mask = np.concatenate([x == program.upper[:n], self._below <= TIE])

    def _relative(self, room: Floats, bound: Floats) -> Floats:
        return share(room, self.size + np.abs(np.where(np.isinf(bound), 0.0, bound)))

    def is_plain(self, program: Program) -> bool:
        """Whether each row that is near a bound is on it, and has no term that its others could hide."""
        near = np.minimum(np.abs(self._above), np.abs(self._below))
        tight = near <= TIE
        if (near[tight] > CLEAN).any():
            return False
        smallest = _smallest_terms(program.matrix.absolute_by_row, self.x)
        bound = np.abs(np.where(self._above <= TIE, self._lower, self._upper))
        smallest = np.where(bound > 0, np.minimum(smallest, bound), smallest)
        return not (tight & (self.size > MOST_SPREAD * smallest)).any()

    def errors(self, y: Floats) -> Floats:
        """By row: how far it is outside its bounds, or off the bound that its dual prices."""
        off = np.where(y > 0, self._above, np.where(y < 0, self._below, 0.0))
        return np.maximum(np.maximum(-self._above, -self._below), np.abs(off))


class Dual:
    """What a vector of row duals does to the columns."""

    def __init__(self, program: Program, y: Floats, unseen: Floats | float = 0.0) -> None:
        self.y = y
        self.reduced: Floats = program.cost - program.matrix.transposed @ y
        self.size: Floats = np.abs(program.cost) + program.matrix.absolute_transposed @ np.abs(y) + unseen
        self.relative = share(self.reduced, self.size)

    def is_plain(self, program: Program) -> bool:
        """Whether each reduced cost that is near 0 is 0, and has no term that its others could hide."""
        near = np.abs(self.relative)
        tied = near <= TIE
        if (near[tied] > CLEAN).any():
            return False
        smallest = _smallest_terms(program.matrix.absolute_transposed, self.y)
        cost = np.abs(program.cost)
        smallest = np.where(cost > 0, np.minimum(smallest, cost), smallest)
        return not (tied & (self.size > MOST_SPREAD * smallest)).any()

    def errors(self, primal: Primal) -> Floats:
        """By column: the gain from moving it in a direction in which it is free to move."""
        n = len(self.reduced)
        down = np.where(primal.at_lower[:n], 0.0, self.relative)
        up = np.where(primal.at_upper[:n], 0.0, -self.relative)
        return np.maximum(np.maximum(down, up), 0.0)


def _smallest_terms(rows: Sparse, values: Floats) -> Floats:
    """For each row of a matrix of sizes in CSR form, its least product with `values` other than 0."""
    sizes = np.where(values == 0, np.inf, np.abs(values))
    # The added term is for a last row that is empty.
    terms = np.append(rows.data * sizes[rows.indices], np.inf)
    return np.minimum.reduceat(terms, rows.indptr[:-1])


def certify(program: Program, x: Floats, y: Floats, basis: Ints | None = None) -> Solution:
    """Put x within its bounds and give y legal signs, then measure every remaining error."""
    n = program.columns
    x = np.clip(x, program.lower[:n], program.upper[:n])
    return _judge(program, Primal(program, x), Dual(program, _legal(program, y)), basis)


def errors_with_play(program: Program, x: Floats, y: Floats, level_play: Floats, dual_play: Floats) -> Check:
    """Like `certify`, where levels and duals, by entry, depend on rounded numbers and so have this much play.

    The rounding of a sum of large shares may be left over in the row of the smallest, and is no error of that row's.
    """
    n, matrix = program.columns, program.matrix
    rows = (matrix.absolute @ level_play[:n] + level_play[n:]) / ROUNDING
    columns = (matrix.absolute_transposed @ dual_play[n:] + dual_play[:n]) / ROUNDING
    return _judge(program, Primal(program, x, rows), Dual(program, y, columns), None).check


def polish(
    program: Program, x: Floats, y: Floats, units: tuple[Floats, Floats], basis: Ints, plain: bool
) -> Solution | None:
    """The solution, if its errors are those of a tie once what only rounding keeps off a bound or zero is cleared.

    With `plain`, only if floating point is enough to see that it is optimal. `check.error` may still be large.
    `units` holds a typical size for each column's level and for each row's dual.
    """
    n = program.columns
    lower, upper = program.lower[:n], program.upper[:n]
    x = np.clip(x, lower, upper)
    y = _legal(program, y)
    level_unit, dual_unit = units
    # Of its two bounds and 0, the one that each level is nearest to.
    nearest = np.where(x - lower <= upper - x, lower, upper)
    nearest = np.where(np.abs(x) < np.abs(x - nearest), 0.0, nearest)
    primal = Primal(program, x)

    def column_errors(duals: Floats) -> Floats:
        return Dual(program, duals).errors(primal)

    def row_errors(levels: Floats) -> Floats:
        return Primal(program, levels).errors(y)

    # The dual goes first: noise there would hold rows to bounds that they have no reason to meet.
    y = _denoise(y, np.zeros_like(y), dual_unit, column_errors, program.matrix.absolute)
    cleared = _denoise(x, nearest, level_unit, row_errors, program.matrix.absolute_transposed)
    if cleared is not x:
        primal = Primal(program, cleared)
    dual = Dual(program, y)
    if plain and not (primal.is_plain(program) and dual.is_plain(program)):
        return None
    solution = _judge(program, primal, dual, basis)
    return solution if solution.check.worst <= TIE else None


def plain_conflict(program: Program, y: Floats) -> Infeasible | None:
    """The proof that these weights of the rows give, if floating point is enough to see that it is one."""
    costless = replace(program, cost=np.zeros(program.columns))
    dual = Dual(costless, y)
    duals = np.concatenate([np.where(np.abs(dual.relative) <= TIE, 0.0, dual.reduced), y])
    used = np.flatnonzero(duals)
    bounds = np.where(duals[used] > 0, program.lower[used], program.upper[used])
    size = np.concatenate([dual.size, np.abs(y)])[used] @ np.abs(bounds)
    # At any point the weighted levels add up to 0, and their bounds say that they add up to more.
    is_clear = MOST_SPREAD * (duals[used] @ bounds) > size
    return Infeasible(duals) if is_clear and dual.is_plain(costless) else None


def _legal(program: Program, y: Floats) -> Floats:
    """Without the duals that price a bound which their row does not have."""
    n = program.columns
    missing = np.where(y > 0, np.isinf(program.lower[n:]), np.isinf(program.upper[n:]))
    return np.where(missing, 0.0, y)


def _denoise(
    values: Floats, targets: Floats, unit: Floats, errors: Callable[[Floats], Floats], touches: Sparse
) -> Floats:
    """Move values that are close to their targets onto them, except where that breaks a condition."""
    distance = np.abs(values - targets)
    moved = (distance > 0) & (distance <= _NOISE * unit)
    for _ in range(_MOST_REPAIRS):
        if not moved.any():
            break
        trial = np.where(moved, targets, values)
        blamed = moved & (touches @ (errors(trial) > TIE).astype(np.float64) > 0)
        if not blamed.any():
            return trial
        moved &= ~blamed
    return values


def _judge(program: Program, primal: Primal, dual: Dual, basis: Ints | None) -> Solution:
    x, y = primal.x, dual.y
    column_errors = dual.errors(primal)
    # A reduced cost of the wrong sign is counted once, in the dual residual, and then taken as zero.
    reduced = np.where((np.abs(dual.relative) <= TIE) | (column_errors > 0), 0.0, dual.reduced)
    duals = np.concatenate([reduced, y]) + 0.0
    priced = np.flatnonzero(duals)
    priced_bounds = np.where(duals[priced] > 0, program.lower[priced], program.upper[priced])
    terms = duals[priced] * priced_bounds
    primal_value = float((program.cost * x).sum())
    dual_value = float(terms.sum())
    size = float((dual.size * np.abs(x)).sum() + np.abs(terms).sum())
    primal_residual = float(primal.errors(y).max(initial=0.0)) + 0.0
    dual_residual = float(column_errors.max(initial=0.0)) + 0.0
    check = Check(
        primal_residual,
        dual_residual,
        gap=abs(primal_value - dual_value) / size if size else 0.0,
        primal_value=program.sign * (primal_value + program.constant) + 0.0,
        dual_value=program.sign * (dual_value + program.constant) + 0.0,
        error=(CLEAN + (primal_residual + dual_residual)) * (size + abs(program.constant)),
    )
    levels = np.concatenate([x, primal.activity]) + 0.0
    # An equality or a priced row sits on its bound, however its small residual falls.
    fixed = program.lower == program.upper
    at_lower = primal.at_lower | fixed | (duals > 0)
    at_upper = primal.at_upper | fixed | (duals < 0)
    return Solution(levels, duals, at_lower, at_upper, check, basis)
