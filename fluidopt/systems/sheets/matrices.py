"""Tables of pairs: a matrix in either orientation, or one row a pair.

The model has declared the labels, so the layout is found by where they stand, never by position.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fluidopt.errors import InputError
from fluidopt.labels import Labels
from fluidopt.systems.data import Pairs
from fluidopt.systems.sheets.cells import is_blank, looks_numeric
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.tables import collect_pairs, coverage, kept_pairs, locate, names_axis
from fluidopt.wording import listed, unknown

_ROWS_SEARCHED = 50
_COLUMNS_SEARCHED = 12


@dataclass(frozen=True)
class _Matrix:
    """`across` heads the columns in row `header`; `down` stands in column `side`."""

    down: Labels
    across: Labels
    header: int
    side: int
    # 1 where the headings leave out the corner cell, as R writes them.
    shift: int
    fit: float


@dataclass(frozen=True)
class _PairList:
    first: int
    second: int
    fit: float


def read_pairs(sheet: Sheet, rows: Labels, columns: Labels) -> Pairs:
    grid = sheet.grid
    width = min(max(map(len, grid.rows)), _COLUMNS_SEARCHED)
    sides = [sheet.down(column, range(len(grid.rows))) for column in range(width)]
    listing = _find_list(sheet, sides, rows, columns)
    ways = [(rows, columns)] if rows is columns and not sheet.rows else [(rows, columns), (columns, rows)]
    if sheet.rows is not None:
        ways = [way for way in ways if names_axis(sheet.rows, way[0])][:1]
        if not ways:
            raise InputError(f"{grid.name}: {unknown('rows', sheet.rows, [rows.noun + 's', columns.noun + 's'])}")
    matrices = [_find_matrix(sheet, sides, *way) for way in ways]
    matrix = max(matrices, key=lambda layout: layout.fit)
    if not max(matrix.fit, listing.fit):
        raise InputError(
            f"{grid.name}: found none of the {rows.noun}s ({listed(rows.names, 3)}) or {columns.noun}s "
            f"({listed(columns.names, 3)}); expected them as the labels of a matrix, or in two columns"
        )
    if listing.fit > matrix.fit or (listing.fit == matrix.fit and _is_list(sheet, matrix, listing, sides)):
        return _read_list(sheet, listing, sides, rows, columns)
    if len(matrices) == 2 and matrices[0].fit == matrices[1].fit == 2:
        return _either_way(sheet, matrices, rows)
    return _read_matrix(sheet, matrix, rows)


def _find_matrix(sheet: Sheet, sides: list[list[str]], down: Labels, across: Labels) -> _Matrix:
    grid, best = sheet.grid, _Matrix(down, across, 0, 0, 0, 0.0)
    fits = [coverage(across, sheet.texts(row)) for row in range(min(len(grid.rows) - 1, _ROWS_SEARCHED))]
    # A title may mention a label, so the next rows that fit as well get their turn.
    for header in [row for row, fit in enumerate(fits) if fit == max(fits) and (fit or len(grid.filled(row)) > 1)][:3]:
        headings = sheet.texts(header)
        for side, names in enumerate(sides):
            shift = int(side == 0 and len(grid.rows[header + 1]) == len(headings) + 1 and bool(headings[0]))
            shift *= across.find(headings[0]) is not None or grid.delimiter == " "
            others = headings if shift else headings[:side] + headings[side + 1 :]
            fit = coverage(across, others) + coverage(down, names[header + 1 :])
            if fit > best.fit:
                best = _Matrix(down, across, header, side, shift, fit)
            if fit == 2:
                return best
    return best


def _find_list(sheet: Sheet, sides: list[list[str]], rows: Labels, columns: Labels) -> _PairList:
    def heads(names: list[str], axis: Labels) -> bool:
        return any(names_axis(name, axis) and axis.find(name) is None for name in names[:_ROWS_SEARCHED])

    fits = [[coverage(axis, list(set(names))) for names in sides] for axis in (rows, columns)]
    choices = [(a, b) for a in range(len(sides)) for b in range(len(sides)) if a != b and len(sides) > 2]

    def merit(choice: tuple[int, int]) -> tuple[int, float]:
        a, b = choice
        named = heads(sides[a], rows) and heads(sides[b], columns) and fits[0][a] > 0 and fits[1][b] > 0
        if rows is columns:  # a state need not stand on both sides, so earlier columns win
            return named, float(fits[0][a] > 0 and fits[1][b] > 0)
        return named, fits[0][a] + fits[1][b]

    first, second = max(choices, key=merit, default=(0, 0))
    if first == second or not (fits[0][first] and fits[1][second]):
        return _PairList(first, second, 0.0)
    return _PairList(first, second, 2.0 if rows is columns else fits[0][first] + fits[1][second])


def _is_list(sheet: Sheet, matrix: _Matrix, listing: _PairList, sides: list[list[str]]) -> bool:
    """Numeric labels can fit both layouts. In a matrix each stands once, and the headings come first."""
    names = [name for name in sides[matrix.side][matrix.header :] if matrix.down.find(name) is not None]
    below_headings = any(len(sheet.grid.filled(row)) > 2 for row in range(matrix.header))
    return len(set(names)) < len(names) - 1 or below_headings or matrix.side == max(listing.first, listing.second)


def _either_way(sheet: Sheet, matrices: list[_Matrix], rows: Labels) -> Pairs:
    """Both axes have the same labels, so only the corner cell can tell which is which."""
    for matrix in matrices:
        if not matrix.shift and names_axis(sheet.grid.cell(matrix.header, matrix.side), matrix.down):
            return _read_matrix(sheet, matrix, rows)
    upright, turned = (_read_matrix(sheet, matrix, rows) for matrix in matrices)
    if all(np.array_equal(getattr(upright, f), getattr(turned, f)) for f in ("starts", "columns", "values")):
        return upright
    down, across = matrices[0].down.noun, matrices[0].across.noun
    raise InputError(
        f"{sheet.grid.place(matrices[0].header)}: {down}s and {across}s have the same labels, so the matrix can "
        f'be read either way. Write "{down}" or "{across}" in its corner cell for what the rows are, or say '
        f'{{ file = "...", rows = "{down}s" }}'
    )


def _read_matrix(sheet: Sheet, layout: _Matrix, rows: Labels) -> Pairs:
    grid, request, header = sheet.grid, sheet.request, layout.header
    below = range(header + 1, len(grid.rows))
    headings = [""] * layout.shift + sheet.texts(header)
    headings[layout.side : layout.side + 1] = [""]
    where = grid.place(header)
    across = locate(layout.across, headings, lambda k: f"{where}, column {k + 1}", where, request)
    down = locate(layout.down, sheet.down(layout.side, below), lambda k: grid.place(below[k]), grid.name, request)
    width = max(grid.filled(header)[-1] + layout.shift, layout.side) + 1
    for row in below:
        if is_blank(grid.cell(row, layout.side)) and any(looks_numeric(grid.cell(row, k)) for k in across):
            request.note(f"{grid.place(row)}: skipped a row that has no label")
            break

    def place(row: int, name: object, k: int) -> str:
        return f"{grid.place(row)}, {name} and {layout.across[k]}"

    table = np.empty((len(down), len(across)))
    for position, row in enumerate(below[k] for k in down):
        sheet.check_length(row, header, width, layout.shift)
        cells = grid.rows[row]
        numbers = sheet.read([cells[k] for k in across], partial(place, row, layout.down[position]))
        table = table.astype(np.result_type(table, numbers), copy=False)
        table[position] = numbers
    return Pairs.from_dense(table if layout.down is rows else np.ascontiguousarray(table.T))


def _read_list(sheet: Sheet, layout: _PairList, sides: list[list[str]], rows: Labels, columns: Labels) -> Pairs:
    grid, first, second = sheet.grid, sides[layout.first], sides[layout.second]
    start = next(r for r in range(len(first)) if rows.find(first[r]) is not None or columns.find(second[r]) is not None)
    while start and first[start - 1] and second[start - 1] and any(map(looks_numeric, grid.rows[start - 1])):
        start -= 1
    header = start - 1 if start and first[start - 1] and second[start - 1] else None
    body, top = range(start, len(first)), start if header is None else header
    if rows is not columns and not (header is not None and names_axis(first[header], rows)):
        if coverage(rows, second[start:]) == coverage(columns, first[start:]) == 1:
            raise InputError(
                f"{grid.place(top)}: {rows.noun}s and {columns.noun}s have the same labels; "
                f'head their columns "{rows.noun}" and "{columns.noun}"'
            )
    for row in body:
        if bool(first[row]) != bool(second[row]) and len(grid.filled(row)) > 1:
            if rows.find(first[row]) is not None or columns.find(second[row]) is not None:
                raise InputError(f"{grid.place(row)}: the {(columns if first[row] else rows).noun} is blank")
    found = collect_pairs(
        first[start:], second[start:], lambda k: grid.place(body[k]), grid.name, sheet.request, rows, columns
    )
    used = [body[k] for k in found.values()]
    width = max(grid.filled(top)[-1], layout.first, layout.second, 2) + 1
    others = [
        c
        for c in range(width)
        if c not in (layout.first, layout.second) and (c in grid.filled(top) or c > layout.first)
    ]
    value = sheet.value_column(header, others, used or list(body))
    for row in used:
        sheet.check_length(row, top, width)
    values = sheet.read(
        [grid.cell(row, value) for row in used],
        lambda k: f"{grid.place(used[k])}, {first[used[k]]} and {second[used[k]]}",
    )
    return kept_pairs(found, values, rows, columns)
