"""A simplex method for small programs, where a call to HiGHS costs a hundred times the arithmetic.

    minimise cost . x   subject to   A x + slack = bounds,   x >= 0,   slack >= 0 (or = 0 for an equality)

It answers only where the basis is not degenerate, so that the duals are unique, and only if floating point
pins the value and the duals to the tolerance. Everything else is left to the general solver.
"""

import numpy as np

from fluidopt.lp.certificate import CLEAN, TOLERANCE
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import compiled, in_place

# Rows squared times entries.
MOST_WORK = 3_000_000
_ZERO, _PIVOT = 1e-13, 1e-10
# The fields of a `Check`.
CHECK_SIZE = 6
_MOST_RESIDUAL = 1e-13
# A level or a dual of this share of all that it is worked out from is not 0, and is right to the tolerance.
_CLEAR = 1e-6


@in_place
def _pivot(table: Floats, row: int, column: int) -> None:
    scale = 1 / table[row, column]
    for j in range(table.shape[1]):
        table[row, j] *= scale
    for i in range(len(table)):
        factor = table[i, column]
        for j in range(table.shape[1] if factor and i != row else 0):
            change = factor * table[row, j]
            table[i, j] = 0.0 if abs(table[i, j] - change) <= _ZERO * abs(change) else table[i, j] - change


@in_place
def _factor(matrix: Floats, cost: Floats, bounds: Floats, basis: Ints, table: Floats) -> bool:
    """The tableau of a basis, then its reduced costs twice. A row without a bound is left empty."""
    rows, columns = matrix.shape
    table[:] = 0.0
    for i in range(rows):
        for j in range(columns * np.isfinite(bounds[i])):
            table[i, j] = matrix[i, j]
        table[i, columns + i], table[i, -1] = 1.0, bounds[i] if np.isfinite(bounds[i]) else 1.0
    for j in range(columns):
        table[rows, j] = cost[j]
    for k in range(rows):
        best = k
        for i in range(k, rows):
            best = i if abs(table[i, basis[k]]) > abs(table[best, basis[k]]) else best
        if not table[best, basis[k]]:
            return False
        for j in range(table.shape[1] * (best != k)):
            table[k, j], table[best, j] = table[best, j], table[k, j]
        _pivot(table, k, basis[k])
    for j in range(table.shape[1]):
        table[rows + 1, j] = max(table[rows, j], 0.0)
    return True


@in_place
def _step(table: Floats, equal: Mask, basis: Ints) -> int:
    """One pivot: 1 if it was made, 0 at an optimum, and -1 if there is none.

    Dual steps restore feasibility, led by the last row, in which no cost is negative. Primal steps follow.
    """
    rows, entries = len(basis), table.shape[1] - 1
    columns, row, column, worst, least = entries - rows, -1, -1, 0.0, np.inf
    for i in range(rows):
        pinned = basis[i] >= columns and equal[basis[i] - columns]
        error = abs(table[i, -1]) + 1e-300 if pinned else -table[i, -1]
        row, worst = (i, error) if error > worst else (row, worst)
    if row >= 0:
        for j in range(entries):
            size = table[row, j] * np.sign(table[row, -1]) if table[row, -1] else abs(table[row, j])
            if size > _PIVOT and j != basis[row] and not (j >= columns and equal[j - columns]):
                column, least = (j, table[-1, j] / size) if table[-1, j] / size < least else (column, least)
    else:
        for j in range(entries):
            if table[rows, j] < worst and not (j >= columns and equal[j - columns]):
                column, worst = j, table[rows, j]
        if column < 0:
            return 0
        for i in range(rows):
            if table[i, column] > _PIVOT and table[i, -1] / table[i, column] < least:
                row, least = i, table[i, -1] / table[i, column]
    if row < 0 or column < 0:
        return -1
    _pivot(table, row, column)
    basis[row] = column
    return 1


@in_place
def _measure(
    matrix: Floats,
    cost: Floats,
    bounds: Floats,
    equal: Mask,
    levels: Floats,
    duals: Floats,
    sizes: Floats,
    check: Floats,
) -> None:
    """Fills in the rows' levels, the size of each entry's terms, and the fields of a `Check` for the minimum."""
    rows, columns = matrix.shape
    check[:], size = 0.0, 0.0
    for i in range(rows):
        level = terms = 0.0
        for j in range(columns):
            level, terms = level + matrix[i, j] * levels[j], terms + abs(matrix[i, j] * levels[j])
        levels[columns + i] = level
        sizes[columns + i] = terms + abs(bounds[i]) if np.isfinite(bounds[i]) else 0.0
        if level != bounds[i] and np.isfinite(bounds[i]):
            error = (level - bounds[i]) / sizes[columns + i]
            check[0] = max(check[0], abs(error) if equal[i] or duals[i] else error)
        if duals[i]:
            check[1] = max(check[1], 1.0 * (duals[i] > 0 and not equal[i]))
            check[4], size = check[4] + duals[i] * bounds[i], size + abs(duals[i] * bounds[i])
    for j in range(columns):
        reduced, terms = cost[j], abs(cost[j])
        for i in range(rows):
            reduced, terms = reduced - matrix[i, j] * duals[i], terms + abs(matrix[i, j] * duals[i])
        sizes[j] = terms
        if reduced:
            check[1] = max(check[1], abs(reduced) / terms if levels[j] else -reduced / terms)
        check[3], size = check[3] + cost[j] * levels[j], size + terms * levels[j]
    check[2] = abs(check[3] - check[4]) / size if size else 0.0
    check[5] = (CLEAN + check[0] + check[1]) * size


@in_place
def _is_clear_of_bounds(table: Floats, equal: Mask, basis: Ints, sizes: Floats) -> bool:
    """Whether each basic level is above 0 by far more than rounding in any row could move it."""
    rows = len(basis)
    columns = len(sizes) - rows
    for i in range(rows):
        size = 0.0
        for k in range(rows):
            size += abs(table[i, columns + k]) * sizes[columns + k]
        if not table[i, -1] > _CLEAR * size or (basis[i] >= columns and equal[basis[i] - columns]):
            return False
    return True


@in_place
def _reach(matrix: Floats, bounds: Floats, entry: int) -> float:
    """The most that an entry can be, as far as the rows with no negative coefficient show."""
    rows, columns = matrix.shape
    reach = np.inf
    for i in range(rows):
        weight = matrix[i, entry] if entry < columns else 1.0 * (entry == columns + i)
        for j in range(columns * (weight > 0)):
            weight *= matrix[i, j] >= 0
        if weight > 0:
            reach = min(reach, bounds[i] / weight)
    return reach


@in_place
def _hidden_gain(
    matrix: Floats, bounds: Floats, equal: Mask, table: Floats, basis: Ints, sizes: Floats, residual: float
) -> float:
    """The most that the entries whose reduced costs seem to be 0 could gain; infinite if a price is in doubt."""
    rows, columns = matrix.shape
    gain = 0.0
    for j in range(columns + rows):
        size, is_basic = sizes[j] if j < columns else 0.0, False
        for i in range(rows):
            is_basic |= basis[i] == j
            size += abs(table[i, j]) * sizes[basis[i]] if basis[i] < columns else 0.0
        reduced = abs(table[rows, j])
        if is_basic or not size or reduced > _CLEAR * size or (j >= columns and equal[j - columns]):
            continue
        if reduced and j >= columns:
            return np.inf
        gain += (CLEAN + _ZERO + residual) * size * _reach(matrix, bounds, j)
    return gain


@compiled
def solve(matrix: Floats, cost: Floats, bounds: Floats, equal: Mask, basis: Ints, answer: Floats) -> bool:
    """From `basis`, which it changes. `answer` gets the levels of all entries, the rows' duals, and the check."""
    rows, columns = matrix.shape
    table, entries = np.empty((rows + 2, columns + rows + 1)), columns + rows
    # An answer is only read from a fresh tableau, so it depends on the basis and not on the way there.
    for _ in range(4):
        basis.sort()
        if not _factor(matrix, cost, bounds, basis, table):
            return False
        steps, state = 0, _step(table, equal, basis)
        while state > 0 and steps < 10 * entries:
            steps, state = steps + 1, _step(table, equal, basis)
        if state or not steps:
            break
    if state or steps:
        return False
    answer[:] = 0.0
    for i in range(rows):
        answer[basis[i]], answer[entries + i] = table[i, -1], 0.0 - table[rows, columns + i]
    check, sizes = answer[entries + rows :], table[rows + 1, :entries]
    _measure(matrix, cost, bounds, equal, answer[:entries], answer[entries : entries + rows], sizes, check)
    if not (max(check[0], check[1]) <= _MOST_RESIDUAL and _is_clear_of_bounds(table, equal, basis, sizes)):
        return False
    check[5] += _hidden_gain(matrix, bounds, equal, table, basis, sizes, check[1])
    # A row whose slack is not basic is on its bound, however its level was rounded.
    for i in range(rows):
        if columns + i not in basis:
            answer[columns + i] = bounds[i]
    width = abs(check[3] - check[4]) + 2 * check[5]
    return bool(np.isfinite(answer.sum()) and width <= TOLERANCE * abs(check[3]))
