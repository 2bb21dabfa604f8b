"""The one rule by which every table's rows and columns get their roles.

Headings decide first, and values only where headings are silent. Where two readings fit and give different data,
the reader refuses and names the key that settles it. Whatever was inferred or skipped gets a note.
"""

import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fluidopt.numerics.arrays import Floats
from fluidopt.systems.sheets.cells import Cell, is_blank, is_date, looks_numeric
from fluidopt.systems.sheets.grid import Grid, label_text
from fluidopt.text.labels import folded
from fluidopt.text.wording import shown

Note = Callable[[str], None]

ROWS_SEARCHED = 50
# A sheet shows its totals rounded.
_TOTAL_TOLERANCE = 1e-3

# What pandas, R, Arrow and people write above row numbers.
_INDEX = re.compile(r"(unnamed \d+|index( level \d+)?|level 0|rown?|row (names?|number|no|id)|rownames?|rowid|no|nr)?")
_NAMING = re.compile(r"(.* )?(id|name|label|key|code|number)|.* (no|nr)|type")
_MEASURE = re.compile(r"(.* )?(weight|priority|rank|count|size|price|amount|score|time|year|limit|min|max|n)( .*)?")
_REMARK = re.compile(r"(note|comment|remark|description)s?")
_TOTAL = re.compile(
    r"((grand|sub|row|column) ?)?(totals?|sum)|summe|gesamt(summe|ergebnis)?|totaal|totale|total général"
)
_PERHAPS_TOTAL = re.compile(r"all|overall|average|mean|(totals?|sum|all) .*|.* (totals?|sum)")
# Most labels are ruled out by this alone, which is quicker.
_TRACE_OF_TOTAL = re.compile("(?i)tota|sum|all|gesamt|average|mean")
_UNIT_TITLE = re.compile(r"(units?|einheit|unité|-|text|string|name|id)?")
# Of these, only the first kind cannot as well be a label.
_PLAIN_UNIT = re.compile(r"[(\[].*[)\]]|(.* )?per \D+|[%$€£¥]")
_UNIT = re.compile(
    rf"{_PLAIN_UNIT.pattern}|(?!n/a$)[^\d/]*1?/ ?[^\d/]+|in \D+|#|usd|eur|gbp|chf|[hsk]|min"
    r"|(hour|minute|second|day|job|unit|view|count|item|dollar|euro)s?"
)
_FROM = (
    "from source src origin current start initial before earlier parent old previous prev prior predecessor upstream "
    "sender von quelle depuis origine desde origen van"
)
_TO = (
    "to into target destination dest dst sink next end final after later child new successor downstream receiver "
    "nach ziel vers hacia destino naar"
)
_DIRECTIONS = dict.fromkeys(_FROM.split(), "from") | dict.fromkeys(_TO.split(), "to")


def words(heading: object) -> str:
    """`Client_ID (text)`, `client.id` and `ClientId` are all `client id`."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading))
    return " ".join(re.findall(r"[^\W_]+", re.split(r"[(\[]", folded(text))[0]))


def names_axis(heading: object, noun: str) -> bool:
    """Whether a heading such as `Client ID` or `servers` names the labels of this noun."""
    first = words(heading).partition(" ")[0]
    return first in (noun, f"{noun}s", f"{noun}es", f"{noun[:-1]}ies", f"{noun}id", f"{noun}name")


def names_labels(heading: object) -> bool:
    """Whether a heading such as `Name` or `zone id` announces labels of some kind."""
    return bool(_NAMING.fullmatch(words(heading)))


def names_measure(heading: object) -> bool:
    """Whether a heading such as `weight` or `staff count` announces amounts, which are seldom labels."""
    return bool(_MEASURE.fullmatch(words(heading)))


def names_remarks(heading: object) -> bool:
    return bool(_REMARK.fullmatch(words(heading)))


def direction(heading: object) -> str | None:
    """Which end of a move a heading such as `next state` names: "from", "to" or neither."""
    return next((_DIRECTIONS[word] for word in words(heading).split() if word in _DIRECTIONS), None)


def run_backwards(first: str, second: str) -> bool:
    """Whether two headings stand against their usual order, as `j, i` and `state 2, state 1` do."""
    first, second = words(first), words(second)
    if len(first) == len(second) == 1:
        return ord(first) == ord(second) + 1
    if direction(first) and direction(first) == direction(second):
        return "current" not in second
    same_stem = re.sub(r"[\d ]", "", first) == re.sub(r"[\d ]", "", second)
    return (same_stem and (len(first), first) > (len(second), second)) or (first[:3], second) == ("col", "row")


def whole_numbers(cells: Sequence[Cell]) -> list[int] | None:
    texts = [label_text(cell).removesuffix(".0") for cell in cells]
    return list(map(int, texts)) if all(re.fullmatch("[0-9]{1,18}", text) for text in texts) else None


def counts_rows(cells: Sequence[Cell]) -> bool:
    return whole_numbers(cells) in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def heads_index(heading: object) -> bool:
    return bool(_INDEX.fullmatch(words(heading))) or heading in ("X", "X.1", "...1")


def is_typed_index(heading: object) -> bool:
    """People write `No.` or `#` above numbers that may well be their labels. Programs do not."""
    return heading == "#" or words(heading) in ("no", "nr")


def is_index(heading: object, cells: Sequence[Cell]) -> bool:
    """Whether a column only numbers the rows. Sorting and filtering leave such numbers in any order."""
    if not heads_index(heading):
        return False
    numbers = whole_numbers([cell for cell in cells if not is_blank(cell) and not may_be_total(cell)])
    # Tables that were joined end to end repeat their row numbers, each from 0.
    return bool(numbers) and numbers is not None and (len(set(numbers)) == len(numbers) or _restarts(numbers))


def _restarts(numbers: list[int]) -> bool:
    return any(numbers) and all(
        number in (0, before + 1) for before, number in zip([-1, *numbers], numbers, strict=False)
    )


def is_number(cell: Cell) -> bool:
    return looks_numeric(cell) and not is_date(cell)


def is_units(cells: Sequence[Cell]) -> bool:
    """Whether the row below the headings gives their units. A row of data has a name, or a number."""
    first, *others = (folded(cell) for cell in cells)
    if any(map(looks_numeric, cells)):
        return False
    if first in ("unit", "units"):
        return any(others)
    if _PLAIN_UNIT.fullmatch(first):
        return not any(others) or any(map(_UNIT.fullmatch, others))
    is_dashes = not first and set(others) - {""} == {"-"}
    return is_dashes or bool(_UNIT_TITLE.fullmatch(first) and any(map(_UNIT.fullmatch, others)))


def heading_row(grid: Grid, holds_number: Callable[[Cell], bool] = is_number) -> tuple[int | None, int | None]:
    """The row of words that heads the table, and the first row with numbers. Either may be missing."""
    widths = [len(grid.filled(row)) for row in range(min(len(grid.rows), 20 * ROWS_SEARCHED))]
    usual = statistics.median(widths[:ROWS_SEARCHED])

    def numeric(row: int) -> bool:
        cells = [grid.rows[row][column] for column in grid.filled(row)]
        return any(map(holds_number, cells[1:]))

    def is_title(row: int) -> bool:
        """A short row with a number in it, above a row that holds only words."""
        later = range(row + 1, min(row + 6, len(widths)))
        wordy = (widths[r] >= max(usual, 2) and not any(map(is_number, grid.rows[r])) for r in later)
        return widths[row] < usual and any(wordy)

    def variety(row: int) -> tuple[bool, int, int]:
        """Headings differ from one another, as a row of units or of groups does not."""
        return not is_units(grid.rows[row]), len({label_text(grid.rows[row][c]) for c in grid.filled(row)}), row

    wide = [row for row, width in enumerate(widths) if width > 1]
    if grid.is_headed:
        return 0, 1 if len(grid.rows) > 1 else None
    first = next((row for row in wide if numeric(row) and not is_title(row)), None)
    above = [row for row in wide if first is not None and row < first and widths[row] >= usual / 2 and not numeric(row)]
    return max(above, key=variety, default=None), first


def with_corner(grid: Grid) -> Grid:
    """R's `write.table` puts no heading above its row numbers. Among commas, the extra cell may be a decimal."""
    if grid.delimiter in ("", ",") or len(grid.rows) < 2:
        return grid
    headings, body = grid.rows[0], grid.rows[1:]
    if any(len(row) != len(headings) + 1 for row in body) or any(map(is_blank, headings)):
        return grid
    if any(map(looks_numeric, headings)) or not counts_rows([row[0] for row in body]):
        return grid
    return replace(grid, rows=[["", *headings], *body])


def is_total(label: object) -> bool:
    return bool(_TOTAL.fullmatch(words(label)))


def may_be_total(label: object) -> bool:
    """`All` and `Total Recall` may as well be names."""
    if not _TRACE_OF_TOTAL.search(str(label)):
        return False
    return is_total(label) or bool(_PERHAPS_TOTAL.fullmatch(words(label)))


def adds_up(given: Floats, parts: Floats, means: bool = False) -> bool:
    """Whether each number given is the sum of its column of `parts`. A pivot table's margins may be `means`."""
    stated, sums = ~np.isnan(given), np.nansum(parts, axis=0)
    targets = [sums, sums / np.maximum((~np.isnan(parts)).sum(axis=0), 1)] if means else [sums]
    close = (np.allclose(given[stated], target[stated], rtol=_TOTAL_TOLERANCE, atol=0) for target in targets)
    return bool(len(parts) and stated.any() and any(close))


def skips_total(
    label: object, place: str, agrees: bool, presumed: bool, choice: bool | None, hint: str, note: Note
) -> bool:
    """Whether a row or column that is named like a total is one. If it does not add up, `presumed` decides."""
    if choice is False:
        return False
    if agrees:
        note(f"{place}: skipped {shown(label)}, which holds totals that agree with the rest")
    elif choice or presumed:
        note(f"warning: {place}: skipped {shown(label)}, which holds totals by its name, but does not add up")
    else:
        note(f"warning: {place}: {shown(label)} is not the sum of the rest, so it was read as data. {hint}")
    return agrees or bool(choice) or presumed
