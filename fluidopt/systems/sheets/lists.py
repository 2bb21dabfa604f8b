"""Tables with one row a label: a list of numbers, or of records."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fluidopt.errors import InputError
from fluidopt.labels import Labels, folded
from fluidopt.systems.data import Vector
from fluidopt.systems.sheets.cells import is_blank, looks_numeric, meant_as_number
from fluidopt.systems.sheets.grid import Grid
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.tables import Columns, names_axis
from fluidopt.wording import listed, shown

_ROWS_SEARCHED = 50
_TOTALS = {"total", "totals", "sum", "grand total", "all", "summe", "gesamt", "totaal", "totale"}
_LABEL_HEADINGS = {"name", "label", "id", "key", "type"}


def read_vector(sheet: Sheet, noun: str) -> Vector:
    axis = Labels(noun, ())
    sheet = _upright(sheet)
    grid = sheet.grid
    header, body = _header_and_body(sheet, axis)
    top = body[0] if header is None else header
    width = max(grid.filled(top)[-1], grid.filled(body[0])[0] + 1) + 1
    columns = [c for c in range(width) if any(not is_blank(grid.cell(row, c)) for row in [top, *body[:100]])]
    label = _label_column(sheet, header, columns, body, axis)
    value = sheet.value_column(header, [c for c in columns if c > label or (header is not None and c != label)], body)
    names = _distinct(sheet, body, label, noun)
    for row, name in zip(body, names, strict=True):
        if is_blank(grid.cell(row, value)):
            raise InputError(f"{grid.place(row)}: {shown(name)} is blank; expected {sheet.request.quantity.noun}")
        sheet.check_length(row, top, width)
    values = sheet.read([grid.cell(row, value) for row in body], lambda k: f"{grid.place(body[k])}, {names[k]}")
    if len(names) > 1 and folded(names[-1]) in _TOTALS and math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-3):
        sheet.request.note(f"{grid.place(body[-1])}: skipped {shown(names[-1])}, the sum of the rows above")
        names, values = names[:-1], values[:-1]
    return Vector(Labels(noun, names), np.array(values))


def _upright(sheet: Sheet) -> Sheet:
    """Turn a row of labels above a row of numbers into two columns."""
    grid = sheet.grid
    wide = [row for row in range(min(len(grid.rows), _ROWS_SEARCHED)) if len(grid.filled(row)) > 1]
    if len(wide) != 2 or len(grid.rows) > _ROWS_SEARCHED:
        return sheet
    labels, values = (grid.rows[row] for row in wide)
    filled = grid.filled(wide[1])
    numeric = [meant_as_number(values[column], sheet.request) for column in filled]
    plain_labels = not any(looks_numeric(grid.cell(wide[0], column)) for column in filled)
    several = all(numeric[1:]) and len(filled) > 2 and not any(map(sheet.names_values, labels))
    if not (plain_labels and (all(numeric) or several)) or any(map(sheet.names_values, labels[1:])):
        return sheet
    columns = [c for c in range(max(len(labels), len(values))) if numeric[0] or c != filled[0]]
    turned = [[grid.cell(wide[0], c), grid.cell(wide[1], c)] for c in columns]
    turned = [row for row in turned if not all(map(is_blank, row))]
    return replace(sheet, grid=Grid(grid.name, turned, [grid.lines[wide[1]]] * len(turned), grid.delimiter))


def _header_and_body(sheet: Sheet, axis: Labels) -> tuple[int | None, list[int]]:
    grid, request = sheet.grid, sheet.request
    searched = range(min(len(grid.rows), _ROWS_SEARCHED))

    def holds_data(row: int) -> bool:
        return any(meant_as_number(grid.rows[row][column], request) for column in grid.filled(row)[1:])

    def announces(row: int) -> bool:
        cells = [grid.rows[row][column] for column in grid.filled(row)]
        values_first = sheet.names_values(cells[0]) and any(names_axis(cell, axis) for cell in cells[1:])
        return (values_first or any(map(sheet.names_values, cells[1:]))) and not looks_numeric(cells[-1])

    header = next(filter(announces, searched), None)
    if header is None:
        first = next(filter(holds_data, searched), None)
        if first is None:
            raise InputError(f"{grid.name}: found no row with a {axis.noun} and {request.quantity.noun}")
        header = _header_above(sheet, first, axis)
        body = list(range(first if header is None else header + 1, len(grid.rows)))
    else:
        body = list(range(header + 1, len(grid.rows)))
    body = without_footer(sheet, body)
    if not body:
        raise InputError(f"{grid.name}: the table has headings and no rows")
    return header, body


def _header_above(sheet: Sheet, first: int, axis: Labels) -> int | None:
    grid = sheet.grid
    start = grid.filled(first)[0]
    if names_axis(grid.rows[first][start], axis) and folded(grid.rows[first][start]).rstrip("s") == axis.noun:
        if first + 1 < len(grid.rows):
            sheet.request.note(f"{grid.place(first)} was read as headings")
            return first
    above = [row for row in range(first) if grid.filled(row)[-1] > start]
    if above:
        # The top row of the block: rows between it and the first number are faulty data, not titles.
        return next((row for row in reversed(above) if grid.follows_gap(row)), above[0])
    if first and not grid.follows_gap(first) and not str(grid.rows[first - 1][0]).startswith("#"):
        raise InputError(
            f"{grid.place(first - 1)}: {shown(sheet.texts(first - 1)[grid.filled(first - 1)[0]])} is blank; "
            f"expected {sheet.request.quantity.noun}. If it is a title, leave an empty row below it"
        )
    return None


def without_footer(sheet: Sheet, body: list[int]) -> list[int]:
    """Drop comment lines, and lone cells that an empty row parts from the end of the table."""
    grid = sheet.grid
    body = [row for row in body if not (str(grid.rows[row][0]).startswith("# ") and len(grid.filled(row)) == 1)]
    end = len(body)
    while end and len(grid.filled(body[end - 1])) == 1:
        end -= 1
    start = next((k for k in range(max(end, 1), len(body)) if grid.follows_gap(body[k])), len(body))
    if start < len(body):
        remarks = [shown(sheet.texts(row)[grid.filled(row)[0]]) for row in body[start:]]
        sheet.request.note(f"{grid.place(body[start])}: skipped {listed(remarks, 3)} below the table")
    return body[:start]


def _label_column(sheet: Sheet, header: int | None, columns: list[int], body: list[int], axis: Labels) -> int:
    if header is None:
        return columns[0]
    headings = [sheet.grid.cell(header, column) for column in columns]
    if len(columns) < 3:
        return columns[-1] if sheet.names_values(headings[0]) and names_axis(headings[-1], axis) else columns[0]
    named = [c for c, h in zip(columns, headings, strict=True) if names_axis(h, axis)]
    numbering = sheet.down(columns[0], body) in ([str(k + s) for k in range(len(body))] for s in (0, 1))
    if not named and numbering and not looks_numeric(sheet.grid.cell(body[0], columns[1])):
        return columns[1] if is_blank(headings[0]) or folded(headings[1]) in _LABEL_HEADINGS else columns[0]
    return (named or columns)[0]


def _distinct(sheet: Sheet, body: Sequence[int], column: int, noun: str) -> list[str]:
    grid, seen = sheet.grid, dict[str, int]()
    for row, name in zip(body, sheet.down(column, body), strict=True):
        if not name:
            raise InputError(f"{grid.place(row)}: the {noun} has no name")
        if seen.setdefault(name, row) != row:
            also = grid.place(seen[name]).rpartition(", ")[2]
            raise InputError(f"{grid.place(row)}: the {noun} {shown(name)} is repeated; it is also at {also}")
    return list(seen)


def _headed(sheet: Sheet, otherwise: int | None = None) -> tuple[int, list[int]]:
    """The first row with several cells, and the rows below it."""
    grid = sheet.grid
    header = next((row for row in range(len(grid.rows)) if len(grid.filled(row)) > 1), otherwise)
    body = [] if header is None else without_footer(sheet, list(range(header + 1, len(grid.rows))))
    if header is None or not body:
        raise InputError(f"{grid.name}: expected a row of headings, and below it one row for each entry")
    return header, body


def read_columns(sheet: Sheet, text_fields: Sequence[str]) -> Columns:
    grid, (header, body) = sheet.grid, _headed(sheet, 0)
    headings, fields = sheet.texts(header), grid.filled(header)
    if len({folded(headings[column]) for column in fields}) < len(fields):
        raise InputError(f"{grid.place(header)}: a heading is repeated")
    for row in body:
        sheet.check_length(row, header, fields[-1] + 1)
    found = Columns({}, {}, lambda k: grid.place(body[k]))

    def read(column: int) -> Any:
        return sheet.read([grid.cell(row, column) for row in body], lambda k: f"{found.place(k)}, {headings[column]}")

    for column in fields:
        if folded(headings[column]) in text_fields:
            found.texts[folded(headings[column])] = sheet.down(column, body)
        else:
            found.numbers[headings[column]] = read(column)
    return found


def read_records(sheet: Sheet, text_fields: Sequence[str]) -> dict[str, dict[str, Any]]:
    grid, (header, body) = sheet.grid, _headed(sheet)
    label, headings = grid.filled(body[0])[0], sheet.texts(header)
    fields = [column for column in grid.filled(header) if column > label]
    if len({folded(headings[column]) for column in fields}) < len(fields):
        raise InputError(f"{grid.place(header)}: a heading is repeated")
    records: dict[str, dict[str, Any]] = {}
    for row, name in zip(body, _distinct(sheet, body, label, "entry"), strict=True):
        sheet.check_length(row, header, fields[-1] + 1)
        records[name] = {
            headings[c]: sheet.texts(row)[c]
            if folded(headings[c]) in text_fields
            else sheet.numbers.exact(grid.cell(row, c), f"{grid.place(row)}, {headings[c]}")
            for c in fields
            if not is_blank(grid.cell(row, c))
        }
    return records


def read_keyed(sheet: Sheet, nouns: Sequence[str]) -> dict[tuple[str, ...], float]:
    grid = sheet.grid
    for header in range(min(len(grid.rows) - 1, _ROWS_SEARCHED)):
        named = [[c for c in grid.filled(header) if names_axis(grid.cell(header, c), Labels(n, ()))] for n in nouns]
        if all(named):
            break
    else:
        raise InputError(f"{grid.name}: found no rows under the headings {listed(nouns)}")
    columns, body = [found[0] for found in named], without_footer(sheet, list(range(header + 1, len(grid.rows))))
    value = sheet.value_column(header, [c for c in grid.filled(header) if c not in columns], body)
    rows: dict[tuple[str, ...], int] = {}
    for row, key in zip(body, zip(*(sheet.down(c, body) for c in columns), strict=True), strict=True):
        sheet.check_length(row, header, grid.filled(header)[-1] + 1)
        if not all(key) or is_blank(grid.cell(row, value)):
            raise InputError(f"{grid.place(row)}: a cell is blank; expected {listed([*nouns, 'number'])}")
        if rows.setdefault(key, row) != row:
            raise InputError(f"{grid.place(row)}: the row of {listed(key)} is repeated")
    numbers = sheet.read([grid.cell(row, value) for row in body], lambda k: grid.place(body[k]))
    return dict(zip(rows, numbers.tolist(), strict=True))
