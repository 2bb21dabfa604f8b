"""What each column of a table of trajectories holds, told from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fluidopt.errors import InputError
from fluidopt.files.grids import Dialect
from fluidopt.files.periods import WITHIN_YEARS, may_be_period, period_columns, resembles_month
from fluidopt.systems.dates import readings
from fluidopt.systems.sheets import roles
from fluidopt.systems.sheets.cells import Cell, is_blank, looks_numeric
from fluidopt.systems.sheets.grid import Grid, label_text
from fluidopt.systems.sheets.roles import Note, whole_numbers
from fluidopt.text.labels import Labels
from fluidopt.text.wording import listed, shown

# A year and a month, written as one number.
_LEAST_DATE = 190_000
_ROLES = {
    "item": r"id.*|.*\bid|(item|content|post|video|name|key|url|job|ticket)(id)?",
    "period": r"period|age|t|time|timestamp|date|day|hour|week|month|minute|slice|step"
    r"|datetime|date time|year ?(week|month)|quarter",
    "probability": r"p|prob|probability( of violation)?|p ?violating|p ?violation",
    "violating": r"label|violating|violation|violates|is violating",
    "views": r"views?|counts?|value|cost",
}


class TableOptions(Dialect):
    header: bool | None = None
    ids: bool | None = None
    dates: Literal["day first", "month first"] | None = None
    totals: bool | None = None
    # A heading; or in Python the numbers themselves.
    probability: object = None
    violating: object = None


@dataclass(frozen=True)
class Layout:
    """A long table has a `period` column and one of `views`."""

    headings: list[str]
    item: int | None
    period: int | None
    probability: int | None
    violating: int | None
    views: list[int]
    # Columns of each row's sum.
    totals: Sequence[int] = ()
    # The column of the year in which a long table's week or month lies.
    year: int | None = None

    def title(self, column: int) -> str:
        named = column < len(self.headings) and self.headings[column]
        return f"column {shown(named) if named else column + 1}"


def _role(heading: str) -> str | None:
    text = roles.words(heading)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None)


def find_body(grid: Grid, marker: str | None, header: bool | None, note: Note) -> tuple[list[str], int]:
    """The headings, if there are any, and the first row of data."""
    top, first = roles.heading_row(grid, lambda cell: roles.is_number(cell) or label_text(cell) == marker)
    if first is None:
        raise InputError(f"{grid.name}: found no row with numbers; expected views by item and period")
    if header is False or top is None:
        if not (header or (header is None and _heads_periods(grid, first))):
            if first:
                note(f"{grid.place(first)} was taken as the first item, and what is above it was skipped")
            if header is None and _stands_apart(grid, first):
                note(f"warning: {grid.place(first)} was taken as an item; if it holds headings, set the option header")
            return [], first
        if header is None:
            note(f"{grid.place(first)} names the periods, so it was taken as headings; if not, set the option header")
        top, first = first, first + 1
    elif header is None and not grid.is_headed and _is_second_heading(grid, top, first):
        note(f"{grid.place(first)} names the periods, so it was taken as headings; if not, set the option header")
        top, first = first, first + 1
    elif top:
        note(f"{grid.place(top)} was taken as headings, and what is above it was skipped")
    while first < len(grid.rows) - 1 and not any(map(roles.is_number, grid.rows[first])) and first == top + 1:
        if not (roles.is_units(grid.rows[first]) or len(grid.filled(first)) == 1):
            break
        first += 1
    if top < first - 1:
        note(f"{grid.place(top)} was taken as headings, and the rows from there to the first numbers were skipped")
    return [label_text(cell) for cell in grid.rows[top]], first


def _stands_apart(grid: Grid, row: int) -> bool:
    """Whether a row's numbers rise throughout, as headings would, and those of the next rows do not."""

    def rises(cells: Sequence[Cell]) -> bool:
        numbers = whole_numbers(cells[1:]) or []
        return len(numbers) > 2 and bool((np.diff(numbers) > 0).all())

    return rises(grid.rows[row]) and not any(map(rises, grid.rows[row + 1 : row + 4]))


def _is_second_heading(grid: Grid, top: int, row: int) -> bool:
    """pandas writes a pivot's periods below a row that repeats the name of its values."""
    above = [label_text(cell) for cell in grid.rows[top][1:]]
    return len(above) > 1 and len(set(above)) == 1 and (_role(label_text(grid.rows[row][0])) is not None)


def _fades(numbers: list[int]) -> bool:
    """Whether numbers fall by uneven steps, as views do, and are too small for dates."""
    steps = np.diff(numbers)
    return len(set(steps)) > 1 and bool((steps < 0).all()) and numbers[0] < _LEAST_DATE


def _heads_periods(grid: Grid, row: int) -> bool:
    """Whether a first row with numbers holds headings. Its words decide, and then the pattern of its numbers."""
    cells = [label_text(cell) for cell in grid.rows[row]]
    numbers = [cell for cell in cells[1:] if roles.is_number(cell)]
    periods = whole_numbers(numbers)
    if len(set(numbers)) < max(len(numbers), 2):
        return False
    if len(cells) > 2 and roles.counts_rows(cells) and cells[0] == "0":
        return True  # As pandas heads the columns of an array.
    below = [label_text(other[0]) for other in grid.rows[row + 1 : row + roles.ROWS_SEARCHED]]
    corner_is_word = not re.search("[0-9]", cells[0])
    doubt = f"{grid.place(row)} may hold an item, or the headings; set the option header to true or false"
    if _role(cells[0]) and _fades(periods or []) and not all(re.search("[0-9]", name) for name in below):
        raise InputError(doubt)  # An item may be called `video`.
    if corner_is_word and (
        any(_role(cell) for cell in cells if not re.search("[0-9]", cell)) or (not cells[0] and all(below))
    ):
        return True
    if periods is None:
        return False
    steps = np.diff(sorted(periods))
    is_even = bool((steps == steps[0]).all())
    counts = is_even and steps[0] == 1 and min(periods) <= 2
    dated = min(periods) > _LEAST_DATE and any(
        np.ptp(np.diff(np.sort(times))) == 0 for times in readings(numbers, None)
    )
    # Names such as v1, v2 have digits, and the heading above them has none.
    stands_out = corner_is_word and all(re.search("[0-9]", name) for name in below if not roles.may_be_total(name))
    years = is_even and steps[0] == 1 and 1900 < min(periods) < 2100
    if (counts and len(periods) > 3 and periods == sorted(periods)) or ((dated or years) and len(periods) > 2):
        return True
    if stands_out and is_even:
        return True
    if stands_out or (corner_is_word and is_even and (counts or len(periods) > 3)):
        raise InputError(doubt)
    return False


def _roles(name: str, headings: list[str], options: TableOptions) -> list[str | None]:
    """What each heading says that its column is."""
    found = list(map(_role, headings))
    for role in ("probability", "violating"):
        if isinstance(chosen := getattr(options, role), str):
            found = [None if own == role else own for own in found]
            found[Labels("column", headings).position(chosen, f"{name}: {role}")] = role
    for role in ("period", "probability", "violating"):
        if len(same := [shown(h) for h, own in zip(headings, found, strict=True) if own == role]) > 1:
            raise InputError(f"{name}: {listed(same)} could each be the {role} column; rename all but one")
    return found


def layout_of(
    name: str, headings: list[str], rows: Sequence[Sequence[Cell]], options: TableOptions, note: Note
) -> Layout:
    """In `rows`, a missing number is blank."""
    headings = headings[: max((k + 1 for k, heading in enumerate(headings) if heading), default=0)]
    width = len(headings) or max((k + 1 for row in rows for k, c in enumerate(row) if not is_blank(c)), default=0)
    columns = [[row[k] for row in rows if k < len(row) and not is_blank(row[k])] for k in range(width)]
    samples = (cells[: roles.ROWS_SEARCHED] for cells in columns)
    wordy = [2 * sum(map(looks_numeric, cells)) < len(cells) for cells in samples]
    named = _roles(name, headings, options)
    if not headings:
        return _bare(name, columns, bool(wordy and wordy[0]), options.ids, note)
    period, probability, violating = (
        named.index(r) if r in named else None for r in ("period", "probability", "violating")
    )
    leading = next((k for k, heading in enumerate(headings) if not roles.heads_index(heading)), width)
    indexes = [k for k in range(leading) if roles.is_index(headings[k], columns[k])]
    unnamed = {k for k in range(width) if headings[k].startswith("Unnamed: ") or (k == 0 and not headings[k])}
    open_ = [k for k, role in enumerate(named) if role in (None, "views") and k not in unnamed and k not in indexes]
    numbered = [k for k in open_ if named[k] is None and may_be_period(headings[k])]
    sums = {k for k in open_ if roles.may_be_total(headings[k]) and not wordy[k] and options.totals is not False}
    if len(numbered) > 1 and not any(re.search("[0-9]", headings[k]) for k in numbered):
        # Some months of another language are spelled as in English, and the rest are periods too.
        unknown = [k for k in open_ if k not in numbered and k not in sums and not wordy[k]]
        if any(numbered[0] < k < numbered[-1] or resembles_month(headings[k]) for k in unknown):
            note(f"warning: not all headings of {name} are English months; the periods were taken from left to right")
            numbered = []
    year = None
    if period is not None and roles.words(headings[period]) in WITHIN_YEARS and len(numbered) < 2:
        year = next((k for k in open_ if roles.words(headings[k]) in ("year", "iso year")), None)
        open_ = [k for k in open_ if k != year]
    if len(numbered) > 1 and (period is None or "views" not in named):
        series = [k for k in numbered if k not in sums]
        views, period = (
            period_columns(name, headings, series if len(series) > 1 else numbered, options.dates, note),
            None,
        )
    else:
        free = [k for k in open_ if not wordy[k] and (period is not None or k not in sums)]
        views = [k for k in free if named[k] == "views"] or free
    taken = {*views, period, year, probability, violating}
    totals = [] if period is not None else sorted(sums - taken)
    others = [k for k in range(width) if k not in taken and k not in totals]

    def unlikeness(k: int) -> tuple[bool, ...]:
        """A long table repeats its items. Row numbers are the items only if nothing else is."""
        is_unique = period is not None and len(set(map(label_text, columns[k]))) == len(columns[k])
        is_titled = named[k] == "item" or (k == 0 and not headings[k] and k not in indexes)
        return is_unique, not is_titled, k not in indexes and k > leading, k in indexes, not wordy[k]

    item = min(others, key=unlikeness, default=None)
    if period is not None and len(views) > 1 and (item is None or item in indexes):
        item, views = views[0], views[1:]
    elif options.ids:
        item, views = 0, [k for k in views if k]
    if period is not None and (item is None or len(views) != 1):
        raise InputError(
            f"{name}: a table with the column {shown(headings[period])} needs one for the item and one headed views; "
            f"found {listed([shown(heading) for heading in headings])}"
        )
    if not views:
        raise InputError(f"{name}: found no column of views among {listed([shown(h) for h in headings])}")
    if indexes := [k for k in indexes if k != item]:
        note(f"{name}: skipped column {indexes[0] + 1}, which only numbers the rows")
    if skipped := [shown(headings[k]) for k in others if k != item and k not in indexes]:
        note(f"{name}: skipped the columns {listed(skipped)}, which hold no period's views")
    return Layout(headings, item, period, probability, violating, views, totals, year)


def _bare(name: str, columns: list[list[Cell]], wordy: bool, ids: bool | None, note: Note) -> Layout:
    if len(columns) == 3 and ids is not False and 1.5 * len(set(columns[0])) < len(columns[0]):
        if len(set(zip(*columns[:2], strict=False))) == len(columns[0]) or wordy:
            note(f"{name}: its three columns were taken as item, period and views")
            return Layout([], 0, 1, None, None, [2])
    if ids is None and not wordy and columns:
        first = whole_numbers(columns[0])
        ids = first is not None and bool((np.diff(first) > 0).all())
        note(f"{name}: its first column was taken as {'names' if ids else 'views'}; if not, set the option ids")
    named = wordy if ids is None else ids
    return Layout([], 0 if named else None, None, None, None, list(range(named, max(len(columns), named + 1))))
