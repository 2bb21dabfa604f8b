"""What each column of a table of trajectories holds, told from its first rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluidopt.errors import InputError
from fluidopt.files.grids import Dialect
from fluidopt.files.periods import period_columns
from fluidopt.labels import Labels, folded
from fluidopt.systems.sheets.cells import is_blank, looks_numeric
from fluidopt.systems.sheets.grid import Grid, label_text
from fluidopt.wording import listed, shown

_ROLES = {
    "item": r"|id.*|.*\bid|(item|content|post|video|name|key|url|job|ticket)(id)?",
    "period": r"period|age|t|time|timestamp|date|day|hour|week|month|minute|slice|step",
    "probability": r"p|prob|probability( of violation)?|p ?violating|p ?violation",
    "violating": r"label|violating|violation|violates|is violating",
    "views": r"views?|counts?|value|cost",
}


class TableOptions(Dialect):
    header: bool | None = None
    ids: bool | None = None
    # A heading; or in Python the numbers themselves.
    probability: Any = None
    violating: Any = None


@dataclass(frozen=True)
class Layout:
    """A long table has a `period` column and one of `views`."""

    headings: list[str]
    item: int | None
    period: int | None
    probability: int | None
    violating: int | None
    views: list[int]

    def title(self, column: int) -> str:
        named = column < len(self.headings) and self.headings[column]
        return f"column {shown(named) if named else column + 1}"


def _role(heading: str) -> str | None:
    text = " ".join(folded(heading).replace("_", " ").partition("(")[0].split())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None)


def _whole(cells: Sequence[Any]) -> Any:
    texts = [label_text(cell).removesuffix(".0") for cell in cells]
    return np.array([int(t) for t in texts]) if all(re.fullmatch("[0-9]{1,18}", t) for t in texts) else None


def find_body(
    grid: Grid, marker: str | None, header: bool | None, note: Callable[[str], None]
) -> tuple[list[str], int]:
    """The headings, if there are any, and the first row of data."""

    def numeric(row: int) -> bool:
        cells = [grid.rows[row][column] for column in grid.filled(row)]
        return any(looks_numeric(cell) or label_text(cell) == marker for cell in cells[1:])

    def counts_up(row: int) -> bool:
        periods = _whole([cell for cell in grid.rows[row][1:] if looks_numeric(cell)])
        if periods is None or len(periods) < 2:
            return False
        steps, first = np.diff(periods), label_text(grid.rows[row][0])
        even = bool(steps[0] > 0 and (steps == steps[0]).all())
        roles = {_role(label_text(cell)) for cell in grid.rows[row] if not is_blank(cell)} - {None}
        counted = even and len(periods) > 3 and steps[0] == 1 and periods[0] <= 2
        return counted or (even and (not first or (bool(roles) and not re.search("[0-9]", first))))

    widest = np.median([len(grid.filled(row)) for row in range(min(len(grid.rows), 50))])
    wide = [row for row in range(len(grid.rows)) if len(grid.filled(row)) > 1]
    first = next((row for row in wide if numeric(row) and not _is_title(grid, row, widest)), None)
    if first is None:
        raise InputError(f"{grid.name}: found no row with numbers; expected views by item and period")
    above = [row for row in wide if row < first and len(grid.filled(row)) >= widest / 2 and not numeric(row)]
    if header is not False and above:
        best = max(above, key=lambda row: (_heading_score(grid, row), row))
        if best < first - 1:
            note(f"{grid.place(best)} was taken as headings, and the rows from there to the first numbers were skipped")
        return [label_text(cell) for cell in grid.rows[best]], first
    if header or (header is None and counts_up(first)):
        if header is None:
            note(f"{grid.place(first)} counts the periods, so it was taken as headings; if not, set the option header")
        return [label_text(cell) for cell in grid.rows[first]], first + 1
    return [], first


def _heading_score(grid: Grid, row: int) -> int:
    """Headings differ from one another, as a row of units or of groups does not."""
    return len({label_text(grid.rows[row][column]) for column in grid.filled(row)})


def _is_title(grid: Grid, row: int, widest: float) -> bool:
    """A short row with a number in it, above a row that holds only words."""
    later = range(row + 1, min(row + 6, len(grid.rows)))
    wordy = (len(grid.filled(r)) >= max(widest, 2) and not any(map(looks_numeric, grid.rows[r])) for r in later)
    return len(grid.filled(row)) < widest and any(wordy)


def layout_of(
    name: str, headings: list[str], rows: Sequence[Sequence[Any]], options: TableOptions, note: Callable[[str], None]
) -> Layout:
    """In `rows`, a missing number is blank."""
    while headings and not headings[-1]:
        headings = headings[:-1]
    width = len(headings) or max((k + 1 for row in rows for k, c in enumerate(row) if not is_blank(c)), default=0)
    columns = [[row[k] for row in rows if k < len(row) and not is_blank(row[k])] for k in range(width)]
    wordy = [2 * sum(map(looks_numeric, cells[:50])) < len(cells[:50]) for cells in columns]
    roles = [_role(heading) if heading or not k else None for k, heading in enumerate(headings)]
    for role in ("probability", "violating"):
        if isinstance(chosen := getattr(options, role), str):
            roles = [None if own == role else own for own in roles]
            roles[Labels("column", headings).position(chosen, f"{name}: {role}")] = role
    if not headings:
        return _bare(name, columns, bool(wordy and wordy[0]), options.ids, note)
    for role in ("period", "probability", "violating"):
        if len(same := [shown(h) for h, own in zip(headings, roles, strict=True) if own == role]) > 1:
            raise InputError(f"{name}: {listed(same)} could each be the {role} column; rename all but one")
    period, probability, violating = (
        roles.index(r) if r in roles else None for r in ("period", "probability", "violating")
    )
    free = [k for k, role in enumerate(roles) if role in (None, "views") and not wordy[k]]
    free = [k for k in free if not headings[k].startswith("Unnamed: ")]
    numbered = [k for k in range(width) if re.search("[0-9]", headings[k]) and roles[k] is None]
    numbered = [k for k in numbered if not headings[k].startswith("Unnamed: ")]
    is_wide = len(numbered) > 1 and (period is None or "views" not in roles)
    views = (
        period_columns(name, headings, numbered, note) if is_wide else [k for k in free if roles[k] == "views"] or free
    )
    others = [k for k in range(width) if k not in (*views, period, probability, violating)]
    item = min(others, key=lambda k: (roles[k] != "item", not wordy[k]), default=None)
    if options.ids or (item is None and period is not None and len(views) > 1):
        item, views = 0, [k for k in views if k]
    period = None if is_wide else period
    if period is not None and (item is None or len(views) != 1):
        raise InputError(
            f"{name}: a table with the column {shown(headings[period])} needs one for the item and one headed views; "
            f"found {listed([shown(heading) for heading in headings])}"
        )
    if not views:
        raise InputError(f"{name}: found no column of views among {listed([shown(h) for h in headings])}")
    if skipped := [shown(headings[k]) for k in range(width) if k not in (item, period, probability, violating, *views)]:
        note(f"{name}: skipped the columns {listed(skipped)}, which hold no period's views")
    return Layout(headings, item, period, probability, violating, views)


def _bare(name: str, columns: list[list[Any]], wordy: bool, ids: bool | None, note: Callable[[str], None]) -> Layout:
    if len(columns) == 3 and ids is not False and 1.5 * len(set(columns[0])) < len(columns[0]):
        if len(set(zip(*columns[:2], strict=False))) == len(columns[0]) or wordy:
            note(f"{name}: its three columns were taken as item, period and views")
            return Layout([], 0, 1, None, None, [2])
    if ids is None and not wordy and columns:
        first = _whole(columns[0])
        ids = first is not None and bool((np.diff(first) > 0).all())
        note(f"{name}: its first column was taken as {'names' if ids else 'views'}; if not, set the option ids")
    named = wordy if ids is None else ids
    return Layout([], 0 if named else None, None, None, None, list(range(named, max(len(columns), named + 1))))
