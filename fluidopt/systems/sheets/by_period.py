"""A table over time: a row a period, a column a period, or a row for each period and label.

The model has declared the labels, so where they stand shows the layout. A table need not hold all of them.
"""

import graphlib
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fluidopt.errors import InputError
from fluidopt.systems.sheets import roles
from fluidopt.systems.sheets.cells import is_blank, is_word, looks_numeric
from fluidopt.systems.sheets.lists import read_vector
from fluidopt.systems.sheets.pairs import read_pairs, read_row_labels, sides_of
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.sheets.time_columns import candidates, names_periods, period_headings
from fluidopt.systems.tables import ByPeriod, match
from fluidopt.systems.times import times_of
from fluidopt.text.labels import Labels
from fluidopt.text.wording import listed, shown, suggestion

# As in `calls (per hour)`, `calls [1/h]` and `calls/h`.
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|(/ ?|[ _]per[ _])(h|hr|hour|min|minute|s|day|week))$")
# A name that is this like a label without numbers is taken for a slip, as `mial` is for `mail`.
_ALIKE = 0.7


def read_by_period(sheet: Sheet, labels: Labels) -> ByPeriod | None:
    """None for a list with one number a label, which says nothing of time."""
    sheet = _with_corner(sheet)
    header = _heading_row(sheet, labels)
    if header is not None:
        return _rows_of_periods(sheet, header, labels)
    sides = sides_of(sheet)
    found = [[position for position in map(labels.find, side) if position is not None] for side in sides]
    header = _row_above_labels(sheet, labels)

    def merit(column: int) -> tuple[int, bool]:
        """Periods and numbers may look like labels that are numbers."""
        heading = sheet.heading(header, column)
        return len(set(found[column])), not (names_periods(heading) or sheet.names_values(heading))

    side = max(range(len(sides)), key=merit)
    if not found[side]:
        raise InputError(
            f"{sheet.grid.name}: found no {labels.noun} of the model ({listed(labels.names, 3)}); "
            "expected them as the headings of a table with a row a period"
        )
    rows = [row for row, name in enumerate(sides[side]) if labels.find(name) is not None]
    is_once = len(rows) == len(set(found[side]))
    if is_once and _is_list(sheet, side, rows[0]):
        return None
    if not is_once and header is not None and (table := _rows_of_pairs(sheet, header, side, labels)):
        return table
    positions = sorted(set(found[side]))
    others = [name for name in sides[side][rows[0] if header is None else header + 1 :] if labels.find(name) is None]
    _check_spelling(sheet, labels, set(range(len(labels))) - set(positions), others)
    present = Labels(labels.noun, labels.take(positions))
    headings = read_row_labels(sheet, "period", present)
    periods = Labels("period", [heading for heading in headings if not roles.names_remarks(heading)])
    pairs = read_pairs(sheet, periods, present)
    cells = np.full(pairs.shape, np.nan, dtype=pairs.cells.dtype)
    cells[pairs.coordinates()] = pairs.cells
    columns = dict(zip(positions, cells.T.tolist(), strict=True))
    return ByPeriod(columns, list(map(str, periods)), lambda _: sheet.grid.name, sheet.grid.name)


def read_one_by_period(sheet: Sheet, label: Labels) -> ByPeriod:
    """The numbers of one label: its column if the table has one, and else the table's only numbers."""
    sheet = _with_corner(sheet)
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
    widest_data = 0
    for row in range(min(len(grid.rows) - 1, 1 if sheet.is_frame else roles.ROWS_SEARCHED)):
        texts = _headings(sheet, row, labels)
        named = [column for column, text in enumerate(texts) if labels.find(text) is not None]
        if not sheet.is_frame and any(roles.is_number(t) and labels.find(t) is None for t in texts[1:]):
            widest_data = max(widest_data, len(grid.filled(row)))
            continue
        # Below a row of data, numbers that happen to be labels are more data.
        if not named or (widest_data >= len(grid.filled(row)) and all(roles.is_number(texts[c]) for c in named)):
            continue
        # The first row below may give units, or be blank by mistake.
        below = [grid.cell(later, named[0]) for later in range(row + 1, min(row + 4, len(grid.rows)))]
        if any(not is_blank(cell) and not is_word(cell, sheet.request) for cell in below):
            return row
    return None


def _row_above_labels(sheet: Sheet, labels: Labels) -> int | None:
    """The headings of a table whose labels run down. A row with a label is data, even if its number is spoilt."""
    header = 0 if sheet.is_frame else roles.heading_row(sheet.grid)[0]
    while header and any(labels.find(text) is not None for text in sheet.texts(header)):
        header -= 1
    return 0 if header is None and any(map(sheet.names_values, sheet.texts(0))) else header


def _headings(sheet: Sheet, row: int, labels: Labels) -> list[str]:
    """Without the unit that may follow a label, unless the label also stands bare."""
    texts = sheet.texts(row)
    bare = set(map(labels.find, texts)) | {None}
    stems = (_UNIT.sub("", text) for text in texts)
    return [
        text if labels.find(stem) in bare or labels.find(text) is not None else stem
        for text, stem in zip(texts, stems, strict=True)
    ]


def _is_list(sheet: Sheet, side: int, first: int) -> bool:
    numbers = [cell for cell in sheet.grid.rows[first][side + 1 :] if looks_numeric(cell)]
    headings = sheet.texts(first - 1) if first else []
    return len(numbers) < 2 or sheet.choices.column is not None or any(map(sheet.names_values, headings[side + 1 :]))


def _rows_of_periods(sheet: Sheet, header: int, labels: Labels) -> ByPeriod:
    grid, headings, body = sheet.grid, _headings(sheet, header, labels), sheet.body(header)
    where = grid.place(header)
    columns = match(labels, headings, lambda column: f"{where}, column {column + 1}")
    taken = sorted(columns.values())
    if len(body) > 1 and _is_subheading(sheet, body[0], taken):
        sheet.request.note(f"{grid.place(body.pop(0))}: skipped a second row of headings")
    timed = candidates(sheet, header, body, taken)
    others = [c for c in range(len(headings)) if c not in (*taken, *timed) and looks_numeric(grid.cell(body[0], c))]
    strangers = [headings[c] for c in others if not sheet.is_index(header, c, body)]
    _check_spelling(sheet, labels, set(range(len(labels))) - set(columns), strangers)
    body = _without_totals(sheet, body, timed, taken)
    timed, times = period_headings(sheet, header, body, timed)
    sheet.assign(header, body, dict.fromkeys(timed, "period"), taken)
    for row in body:
        sheet.check_length(row, header, grid.filled(header)[-1] + 1)
    numbers = {position: _numbers(sheet, body, column, headings[column]) for position, column in columns.items()}
    is_timeless = len(body) == 1 and (not timed or sheet.is_index(header, timed[0], body))
    return ByPeriod(numbers, None if is_timeless else times, lambda k: grid.place(body[k]), grid.name)


def _with_corner(sheet: Sheet) -> Sheet:
    """R's `write.table` puts no heading above its row names. Among commas, the extra cell may be a decimal."""
    grid, below = sheet.grid, range(1, len(sheet.grid.rows))
    if grid.delimiter in ("", ",") or any(len(grid.filled(row)) != len(grid.rows[0]) + 1 for row in below):
        return sheet
    if len(grid.rows[0]) < 2 or names_periods(sheet.heading(0, 0)) or times_of(sheet.down(0, below)) is None:
        return sheet
    sheet.request.note(f"{grid.place(0)}: the first column has no heading, and was read as the periods")
    return replace(sheet, grid=replace(grid, rows=[["", *grid.rows[0]], *grid.rows[1:]]))


def _is_subheading(sheet: Sheet, row: int, columns: Sequence[int]) -> bool:
    """A row of units, or the one in which pandas names the index of a pivot table."""
    cells = [sheet.grid.cell(row, column) for column in columns]
    if all(map(is_blank, cells)):
        return all(names_periods(text) for text in sheet.texts(row) if text)
    return all(is_blank(cell) or is_word(cell, sheet.request) for cell in cells) and roles.is_units(["", *cells])


def _without_totals(sheet: Sheet, body: list[int], timed: Sequence[int], columns: Sequence[int]) -> list[int]:
    """Below rows that are times, a last one that is called `Average`, or that adds up and has no name, is no period."""
    if timed and len(body) > 2:
        *rows, last = body
        names = [sheet.down(column, [last])[0] for column in timed]
        if any(names):
            is_total = any(roles.words(name) in ("average", "mean") for name in names)
        else:
            is_total = roles.adds_up(sheet.floats([last], columns)[0], sheet.floats(rows, columns))
        if is_total and sheet.choices.totals is not False and times_of(sheet.down(timed[-1], rows)):
            sheet.request.note(f"{sheet.grid.place(last)}: skipped a row that sums up the periods")
            body = rows
    for column in timed:
        body = sheet.without_totals(column, body, columns)
    return body


def _rows_of_pairs(sheet: Sheet, header: int, side: int, labels: Labels) -> ByPeriod | None:
    """A row for each period and label. None if no column plainly tells the time."""
    grid, body, last = sheet.grid, sheet.body(header), sheet.grid.filled(header)[-1]
    timed = [] if sheet.choices.labels else candidates(sheet, header, body, [side])
    if not timed or (len(timed) == 1 and sheet.is_index(header, timed[0], body)):
        return None
    values = sheet.value_column(header, [c for c in range(last + 1) if c != side and c not in timed], body)
    others = [name for name in dict.fromkeys(sheet.down(side, body)) if labels.find(name) is None]
    body = [row for row, name in zip(body, sheet.down(side, body), strict=True) if labels.find(name) is not None]
    body = [row for row in body if not any(roles.may_be_total(grid.cell(row, column)) for column in timed)]
    timed, times = period_headings(sheet, header, body, timed)
    sheet.assign(header, body, {**dict.fromkeys(timed, "period"), side: labels.noun}, [values])
    rows: dict[int, dict[str, int]] = {}
    for row, name, time in zip(body, sheet.down(side, body), times, strict=True):
        sheet.check_length(row, header, last + 1)
        if not time:
            raise InputError(f"{grid.place(row)}: the period is blank")
        if (first := rows.setdefault(labels.position(name, grid.name), {}).setdefault(time, row)) != row:
            earlier = grid.place(first).removeprefix(f"{grid.name}, ")
            raise InputError(
                f"{grid.place(row)}: the pair {shown(time)}, {shown(name)} is repeated; it is also at {earlier}"
            )
    periods = _merged(list(rows.values()))
    _check_spelling(sheet, labels, [k for k in range(len(labels)) if len(rows.get(k, ())) < len(periods)], others)
    if others:
        sheet.request.note(f"{grid.name}: skipped {listed(others, 3)}: the model declares no such {labels.noun}")
    numbers = dict(zip(body, _numbers(sheet, body, values, sheet.heading(header, values)), strict=True))
    columns = {k: [numbers[own[time]] if time in own else np.nan for time in periods] for k, own in rows.items()}
    return ByPeriod(columns, periods, lambda k: grid.place(body[times.index(periods[k])]), grid.name)


def _merged(sequences: Sequence[Iterable[str]]) -> list[str]:
    """The periods in the order that all labels agree on, since a label may lack some; else as they first appear."""
    periods = dict.fromkeys(itertools.chain(*sequences))
    order = graphlib.TopologicalSorter[str](dict.fromkeys(periods, ()))
    for before, period in itertools.chain(*map(itertools.pairwise, sequences)):
        order.add(period, before)
    try:
        merged = list(order.static_order())
    except graphlib.CycleError:
        return list(periods)
    # Where no label has both of two periods, only their times tell.
    times = times_of(merged)
    ticks = dict(zip(merged, times.ticks if times else range(len(merged)), strict=True))
    by_time = sorted(merged, key=ticks.__getitem__)
    is_agreed = all(ticks[a] <= ticks[b] for own in sequences for a, b in itertools.pairwise(own))
    return by_time if is_agreed else merged


def _check_spelling(sheet: Sheet, labels: Labels, lacking: Iterable[int], others: Sequence[str]) -> None:
    """That a label lacks numbers must not come from a slip in one of the `others`, whose numbers are skipped."""
    missing = labels.take(sorted(lacking))
    explanations = (sheet.request.declares, names_periods, roles.may_be_total)
    strangers = [name for name in others if name and not any(explains(name) for explains in explanations)]
    for name in strangers:
        if hint := suggestion(name, missing, least=_ALIKE):
            raise InputError(f"{sheet.grid.name}: the model has no {labels.noun} {shown(name)}.{hint}")
    if missing and strangers:
        sheet.request.note(
            f"warning: {sheet.grid.name}: it lacks numbers for the {labels.noun} {listed(missing, 3)}, "
            f"and has some for {listed(strangers, 3)}, which the model does not name"
        )


def _numbers(sheet: Sheet, rows: Sequence[int], column: int, name: object) -> list[float]:
    grid = sheet.grid
    for row in rows:
        if is_blank(grid.cell(row, column)):
            raise InputError(f"{grid.place(row)}: {shown(name)} is blank; expected {sheet.request.quantity.noun}")
    cells = sheet.read([grid.cell(row, column) for row in rows], lambda k: f"{grid.place(rows[k])}, {name}")
    return list(cells.tolist())
