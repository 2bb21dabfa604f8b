"""A table over time: a row a period, a column a period, or a row for each period and label.

The model has declared the labels, so where they stand shows the layout. A table need not hold all of them.
"""

import re
from collections.abc import Sequence

import numpy as np

from fluidopt.errors import InputError
from fluidopt.systems.sheets import roles
from fluidopt.systems.sheets.cells import is_blank, is_word, looks_numeric
from fluidopt.systems.sheets.lists import read_vector
from fluidopt.systems.sheets.pairs import read_pairs, read_row_labels, sides_of
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.tables import ByPeriod, match
from fluidopt.systems.times import clock_seconds
from fluidopt.text.labels import Labels
from fluidopt.text.wording import listed, shown, suggestion

_NAMES_PERIODS = re.compile(
    r"(.* )?(period|time|hour|minute|day|date|week|month|quarter|year|slot|interval|shift|start|from|[th])s?( .*)?"
)


def read_by_period(sheet: Sheet, labels: Labels) -> ByPeriod | None:
    """None for a list with one number a label, which says nothing of time."""
    header = _heading_row(sheet, labels)
    if header is not None:
        return _rows_of_periods(sheet, header, labels)
    sides = sides_of(sheet)
    found = [[position for position in map(labels.find, side) if position is not None] for side in sides]
    side = max(range(len(sides)), key=lambda column: len(set(found[column])))
    if not found[side]:
        raise InputError(
            f"{sheet.grid.name}: found no {labels.noun} of the model ({listed(labels.names, 3)}); "
            "expected them as the headings of a table with a row a period"
        )
    rows = [row for row, name in enumerate(sides[side]) if labels.find(name) is not None]
    if len(rows) == len(set(found[side])) and _is_list(sheet, side, rows[0]):
        return None
    positions = sorted(set(found[side]))
    present = Labels(labels.noun, labels.take(positions))
    periods = read_row_labels(sheet, "period", present)
    pairs = read_pairs(sheet, periods, present)
    cells = np.full(pairs.shape, np.nan, dtype=pairs.cells.dtype)
    cells[pairs.coordinates()] = pairs.cells
    columns = dict(zip(positions, cells.T.tolist(), strict=True))
    return ByPeriod(columns, list(map(str, periods)), lambda _: sheet.grid.name, sheet.grid.name)


def read_one_by_period(sheet: Sheet, label: Labels) -> ByPeriod:
    """The numbers of one label: its column if the table has one, and else the table's only numbers."""
    grid = sheet.grid
    header = None if sheet.choices.column is not None else _heading_row(sheet, label)
    if header is not None:
        return _rows_of_periods(sheet, header, label)
    if all(grid.filled(row) == [0] for row in range(len(grid.rows))):
        rows = list(range(is_word(grid.cell(0, 0), sheet.request), len(grid.rows)))
        sheet.assign(0 if rows[:1] != [0] else None, rows, {}, [0])
        return ByPeriod(
            {0: _numbers(sheet, rows, 0, label[0])}, [""] * len(rows), lambda k: grid.place(rows[k]), grid.name
        )
    vector = read_vector(sheet, "period")
    rows, read_grid = list(sheet.reading.rows), sheet.reading.grid or grid
    return ByPeriod(
        {0: vector.cells.tolist()}, list(map(str, vector.labels)), lambda k: read_grid.place(rows[k]), grid.name
    )


def _heading_row(sheet: Sheet, labels: Labels) -> int | None:
    """The first row in which one of the labels heads a column of numbers."""
    grid = sheet.grid
    for row in range(min(len(grid.rows) - 1, 1 if sheet.is_frame else roles.ROWS_SEARCHED)):
        texts = sheet.texts(row)
        named = [column for column, text in enumerate(texts) if labels.find(text) is not None]
        holds_data = not sheet.is_frame and any(roles.is_number(t) and labels.find(t) is None for t in texts[1:])
        if not named or holds_data:
            continue
        # The first row below may give units, or be blank by mistake.
        below = [grid.cell(later, named[0]) for later in range(row + 1, min(row + 3, len(grid.rows)))]
        if any(not is_blank(cell) and not is_word(cell, sheet.request) for cell in below):
            return row
    return None


def _is_list(sheet: Sheet, side: int, first: int) -> bool:
    numbers = [cell for cell in sheet.grid.rows[first][side + 1 :] if looks_numeric(cell)]
    headings = sheet.texts(first - 1) if first else []
    return len(numbers) < 2 or sheet.choices.column is not None or any(map(sheet.names_values, headings[side + 1 :]))


def _rows_of_periods(sheet: Sheet, header: int, labels: Labels) -> ByPeriod:
    grid, headings, body = sheet.grid, sheet.texts(header), sheet.body(header)
    where = grid.place(header)
    columns = match(labels, headings, lambda column: f"{where}, column {column + 1}")
    _refuse_misspelling(sheet, header, labels, columns)
    timed = _time_columns(sheet, header, body, set(columns.values()))
    sheet.assign(header, body, dict.fromkeys(timed, "period"), sorted(columns.values()))
    if timed:
        body = sheet.without_totals(timed[0], body, sorted(columns.values()))
    for row in body:
        sheet.check_length(row, header, grid.filled(header)[-1] + 1)
    numbers = {position: _numbers(sheet, body, column, headings[column]) for position, column in columns.items()}
    parts = [sheet.down(column, body) for column in timed] or [[""] * len(body)]
    times = [" ".join(texts).strip() for texts in zip(*parts, strict=True)]
    is_timeless = len(body) == 1 and (not timed or sheet.is_index(header, timed[0], body))
    return ByPeriod(numbers, None if is_timeless else times, lambda k: grid.place(body[k]), grid.name)


def _refuse_misspelling(sheet: Sheet, header: int, labels: Labels, columns: dict[int, int]) -> None:
    """A label without a column has no numbers, which must not come from a slip in its heading."""
    missing = [name for position, name in enumerate(labels) if position not in columns]
    for column, heading in enumerate(sheet.texts(header)):
        is_other = column in columns.values() or sheet.request.declares(heading) or _names_periods(heading)
        if not is_other and (hint := suggestion(heading, missing, least=0.85)):
            raise InputError(f"{sheet.grid.place(header)}: the model has no {labels.noun} {shown(heading)}.{hint}")


def _names_periods(heading: str) -> bool:
    return bool(_NAMES_PERIODS.fullmatch(roles.words(heading)))


def _time_columns(sheet: Sheet, header: int, body: Sequence[int], taken: set[int]) -> list[int]:
    """The column that names the periods, if any; or two, for a day and then a time of day."""
    if sheet.choices.labels is not None:
        return sheet.chosen_labels(header, len(sheet.choices.labels)) or []
    headings = sheet.texts(header)
    free = [column for column in range(len(headings)) if column not in taken]

    def holds_clock(column: int) -> bool:
        return all(clock_seconds(text) is not None for text in sheet.down(column, body[:2]))

    def is_timed(column: int) -> bool:
        if roles.names_remarks(headings[column]):
            return False
        is_leading = column < min(taken) and not looks_numeric(sheet.grid.cell(body[0], column))
        return _names_periods(headings[column]) or holds_clock(column) or (is_leading and sheet.is_wordy(column, body))

    timed = list(filter(is_timed, free))
    if len(timed) > 1 and holds_clock(timed[1]) and not holds_clock(timed[0]) and sheet.is_wordy(timed[0], body):
        return timed[:2]
    if timed:
        return [max(timed, key=holds_clock)]
    return [0] if 0 in free and roles.heads_index(headings[0]) else []


def _numbers(sheet: Sheet, rows: Sequence[int], column: int, name: object) -> list[float]:
    grid = sheet.grid
    for row in rows:
        if is_blank(grid.cell(row, column)):
            raise InputError(f"{grid.place(row)}: {shown(name)} is blank; expected {sheet.request.quantity.noun}")
    cells = sheet.read([grid.cell(row, column) for row in rows], lambda k: f"{grid.place(rows[k])}, {name}")
    return list(cells.tolist())
