"""Tables with one row a label: a list of numbers, or of records."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fluidopt.errors import InputError
from fluidopt.systems.data import Values, Vector
from fluidopt.systems.sheets import roles
from fluidopt.systems.sheets.cells import is_blank, looks_numeric, meant_as_number
from fluidopt.systems.sheets.roles import ROWS_SEARCHED, names_axis
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.tables import Columns
from fluidopt.text.labels import Label, Labels, folded
from fluidopt.text.wording import listed, shown


def read_vector(sheet: Sheet, noun: str) -> Vector:
    sheet = _upright(sheet, noun)
    grid = sheet.grid
    header, body = _header_and_body(sheet, noun)
    top = body[0] if header is None else header
    width = max(grid.filled(top)[-1], grid.filled(body[0])[0] + 1) + 1
    columns = [c for c in range(width) if any(not is_blank(grid.cell(row, c)) for row in [top, *body[:100]])]
    label = sheet.label_column(header, columns, body, noun)
    value = sheet.value_column(header, [c for c in columns if c > label or (header is not None and c != label)], body)
    sheet.assign(header, body, {label: noun}, [value])
    body = sheet.without_totals(label, body, [value])
    names = _distinct(sheet, body, label, noun)
    for row, name in zip(body, names, strict=True):
        if is_blank(grid.cell(row, value)):
            raise InputError(f"{grid.place(row)}: {shown(name)} is blank; expected {sheet.request.quantity.noun}")
        sheet.check_length(row, top, width)
    values = sheet.read([grid.cell(row, value) for row in body], lambda k: f"{grid.place(body[k])}, {names[k]}")
    return Vector(Labels(noun, names), np.array(values))


def _upright(sheet: Sheet, noun: str) -> Sheet:
    """Turn a row of labels above a row of numbers into two columns."""
    grid = sheet.grid
    wide = [row for row in range(min(len(grid.rows), ROWS_SEARCHED)) if len(grid.filled(row)) > 1]
    if len(wide) != 2 or len(grid.rows) > ROWS_SEARCHED:
        return sheet
    labels, values = (grid.rows[row] for row in wide)
    filled = grid.filled(wide[1])
    numeric = [meant_as_number(values[column], sheet.request) for column in filled]
    plain_labels = not any(looks_numeric(grid.cell(wide[0], column)) for column in filled)
    several = all(numeric[1:]) and len(filled) > 2 and not any(map(sheet.names_values, labels))
    if not (plain_labels and (all(numeric) or several)) or any(map(sheet.names_values, labels[1:])):
        return sheet
    if any(names_axis(label, noun) and roles.words(label).rstrip("s") == noun for label in labels[1:]):
        return sheet
    # One row does not show that a column counts, and `X` or `index` may be a label.
    corner = sheet.heading(wide[0], filled[0])
    numbered = corner in ("", "Unnamed: 0", "...1") or (corner, sheet.heading(wide[1], filled[0])) == ("index", "0")
    titled = not numeric[0] or (numbered and sheet.is_index(wide[0], filled[0], wide[1:]))
    columns = [c for c in range(max(len(labels), len(values))) if not titled or c != filled[0]]
    turned = [[grid.cell(wide[0], c), grid.cell(wide[1], c)] for c in columns]
    turned = [row for row in turned if not all(map(is_blank, row))]
    return replace(sheet, grid=replace(grid, rows=turned, lines=[grid.lines[wide[1]]] * len(turned)), is_frame=False)


def _header_and_body(sheet: Sheet, noun: str) -> tuple[int | None, list[int]]:
    grid, request = sheet.grid, sheet.request
    searched = range(min(len(grid.rows), ROWS_SEARCHED))

    def holds_data(row: int) -> bool:
        return any(meant_as_number(grid.rows[row][column], request) for column in grid.filled(row)[1:])

    def announces(row: int) -> bool:
        cells = [grid.rows[row][column] for column in grid.filled(row)]
        above_number = row + 1 < len(grid.rows) and looks_numeric(grid.cell(row + 1, grid.filled(row)[0]))
        values_first = sheet.names_values(cells[0]) and any(above_number or names_axis(c, noun) for c in cells[1:])
        return (values_first or any(map(sheet.names_values, cells[1:]))) and not looks_numeric(cells[-1])

    header, first = 0 if sheet.is_frame or grid.is_headed else next(filter(announces, searched), None), None
    if header is None:
        first = next(filter(holds_data, searched), None)
        if first is None:
            raise InputError(f"{grid.name}: found no row with a {noun} and {request.quantity.noun}")
        header = _header_above(sheet, first, noun)
    body = sheet.body(header, first or 0)
    if not body:
        raise InputError(f"{grid.name}: the table has headings and no rows")
    return header, body


def _header_above(sheet: Sheet, first: int, noun: str) -> int | None:
    grid = sheet.grid
    start = grid.filled(first)[0]
    is_last = first + 1 == len(grid.rows)
    # pandas heads a series without a name with a 0.
    if not is_last and (folded(grid.rows[first][start]).rstrip("s") == noun or sheet.texts(first) == ["", "0"]):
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


def _distinct(sheet: Sheet, body: Sequence[int], column: int, noun: str) -> list[Label]:
    grid, seen = sheet.grid, dict[str, int]()
    for row, name in zip(body, sheet.down(column, body), strict=True):
        if not name:
            raise InputError(f"{grid.place(row)}: the {noun} has no name")
        if seen.setdefault(name, row) != row:
            also = grid.place(seen[name]).rpartition(", ")[2]
            raise InputError(f"{grid.place(row)}: the {noun} {shown(name)} is repeated; it is also at {also}")
    return sheet.labels(column, body)


def _headed(sheet: Sheet, known: Sequence[str]) -> tuple[int, list[int]]:
    """The first row with a `known` heading, or else with several cells; and the rows below it."""
    grid = sheet.grid
    wide = [row for row in range(min(len(grid.rows), ROWS_SEARCHED)) if len(grid.rows[row]) > 1]
    wide = [row for row in wide if len(grid.filled(row)) > 1 or (row == 0 and is_blank(grid.cell(0, 0)))]
    named = [row for row in wide[:5] if any(folded(cell) in known for cell in grid.rows[row])]
    header = 0 if sheet.is_frame else (named or wide or [0])[0]
    body = sheet.body(header)
    if not body:
        raise InputError(f"{grid.name}: expected a row of headings, and below it one row for each entry")
    fields = grid.filled(header)
    if len({folded(grid.cell(header, column)) for column in fields}) < len(fields):
        raise InputError(f"{grid.place(header)}: a heading is repeated")
    for row in body:
        sheet.check_length(row, header, fields[-1] + 1)
    return header, body


def read_columns(sheet: Sheet, text_fields: Sequence[str]) -> Columns:
    grid, (header, body) = sheet.grid, _headed(sheet, text_fields)
    headings = sheet.texts(header)
    fields = [c for c in grid.filled(header) if not _numbers_rows(sheet, header, c, body)]
    texts = {c: folded(headings[c]) for c in fields if folded(headings[c]) in text_fields}
    if text_fields[0] not in texts.values() and not headings[0] and sheet.is_wordy(0, body):
        texts = {0: text_fields[0], **texts}
    numbers = [column for column in fields if column not in texts]
    sheet.assign(header, body, texts, numbers)
    # A scenario may be called `all` or `average`, and its numbers may add up by chance.
    if texts and any(roles.is_total(name) or name == "All" for name in sheet.down(min(texts), body)):
        body = sheet.without_totals(min(texts), body, numbers)
    found = Columns({field: sheet.labels(c, body) for c, field in texts.items()}, {}, lambda k: grid.place(body[k]))

    def read(column: int) -> Values:
        return sheet.read([grid.cell(row, column) for row in body], lambda k: f"{found.place(k)}, {headings[column]}")

    found.numbers.update({headings[column]: read(column) for column in numbers})
    return found


def _numbers_rows(sheet: Sheet, header: int, column: int, body: Sequence[int]) -> bool:
    """A parameter may be called X, as R calls its row numbers."""
    heading = sheet.heading(header, column)
    return sheet.is_index(header, column, body) and not sheet.request.declares(heading)


def read_records(sheet: Sheet, noun: str, text_fields: Sequence[str]) -> dict[Label, dict[str, object]]:
    grid, (header, body) = sheet.grid, _headed(sheet, [noun, *text_fields])
    headings, start = sheet.texts(header), grid.filled(body[0])[0]
    texts = {c: folded(headings[c]) for c in grid.filled(header) if folded(headings[c]) in text_fields}
    # A column of numbers is a field, unless its heading says that it holds names.
    named = [c for c in grid.filled(header) if names_axis(headings[c], noun) or roles.names_labels(headings[c])]
    wordy = [c for c in grid.filled(header)[:2] if sheet.is_wordy(c, body)]
    candidates = sorted({start, *(c for c in (*named, *wordy) if c not in texts and "." not in headings[c])})
    label = sheet.label_column(header, candidates, body, noun)
    fields = [c for c in grid.filled(header) if c != label and not (c < label and sheet.is_index(header, c, body))]
    numbers = [column for column in fields if column not in texts]
    sheet.assign(header, body, {**texts, label: noun}, numbers)
    body = sheet.without_totals(label, body, numbers)

    def read(row: int, column: int) -> object:
        cell = grid.cell(row, column)
        if sheet.is_frame and not isinstance(cell, str | float if column in texts else str):
            return cell
        if column in texts:
            return sheet.down(column, [row])[0]
        return sheet.numbers.exact(cell, f"{grid.place(row)}, {headings[column]}")

    return {
        name: {headings[c]: read(row, c) for c in fields if not is_blank(grid.cell(row, c))}
        for row, name in zip(body, _distinct(sheet, body, label, noun), strict=True)
    }


def read_keyed(sheet: Sheet, nouns: Sequence[str]) -> dict[tuple[Label, ...], float]:
    grid = sheet.grid
    for header in range(min(len(grid.rows) - 1, ROWS_SEARCHED)):
        named = [[c for c in grid.filled(header) if names_axis(grid.cell(header, c), noun)] for noun in nouns]
        if all(named):
            break
    else:
        raise InputError(f"{grid.name}: found no rows under the headings {listed(nouns)}")
    columns, body = [found[0] for found in named], sheet.body(header)
    value = sheet.value_column(header, [c for c in grid.filled(header) if c not in columns], body)
    sheet.assign(header, body, dict(zip(columns, nouns, strict=True)), [value])
    body, width = sheet.without_totals(min(columns), body, [value]), grid.filled(header)[-1] + 1
    rows: dict[tuple[Label, ...], int] = {}
    for row, key in zip(body, zip(*(sheet.labels(c, body) for c in columns), strict=True), strict=True):
        sheet.check_length(row, header, width)
        if "" in key or is_blank(grid.cell(row, value)):
            raise InputError(f"{grid.place(row)}: a cell is blank; expected {listed([*nouns, 'number'])}")
        if rows.setdefault(key, row) != row:
            raise InputError(f"{grid.place(row)}: the row of {listed(key)} is repeated")
    numbers = sheet.read([grid.cell(row, value) for row in body], lambda k: grid.place(body[k]))
    return dict(zip(rows, numbers.tolist(), strict=True))
