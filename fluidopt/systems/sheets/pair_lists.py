"""A table with one row a pair."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from fluidopt.errors import InputError
from fluidopt.systems.data import Pairs
from fluidopt.systems.sheets import roles
from fluidopt.systems.sheets.cells import looks_numeric
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.tables import collect_pairs, coverage, kept_pairs
from fluidopt.text.labels import Labels, folded


@dataclass(frozen=True)
class PairList:
    """The columns `first` and `second` hold the labels. A `rival` pair of columns fits as well."""

    header: int | None
    first: int
    second: int
    fit: float
    is_headed: bool = False
    rival: tuple[int, int] | None = None


def _names(heading: str, axis: Labels, end: str | None) -> bool:
    """Where both axes are one (states to states), a heading must name the `end` of the move."""
    return axis.find(heading) is None and (
        roles.direction(heading) == end if end else roles.names_axis(heading, axis.noun)
    )


def _fits(axis: Labels, sides: list[list[str]], named: list[bool]) -> list[float]:
    """The share of the labels in each column. If one that is headed as theirs has any, the others do not count."""
    fits = [coverage(axis, names) if is_named else 0.0 for names, is_named in zip(sides, named, strict=True)]
    return fits if any(fits) else [coverage(axis, names) for names in sides]


def find_list(sheet: Sheet, sides: list[list[str]], rows: Labels, columns: Labels) -> PairList:
    grid, ends = sheet.grid, ("from", "to") if rows is columns else (None, None)
    axes = list(zip((rows, columns), ends, strict=True))
    chosen = {folded(name) for name in sheet.choices.labels or ()}

    def score(row: int) -> int:
        texts = [names[row] for names in sides]
        if sum(map(bool, texts)) < 2 or any(map(roles.is_number, texts[1:])):
            return 0
        return sum(any(folded(text) in chosen or _names(text, *axis) for text in texts) for axis in axes)

    header: int | None = 0 if sheet.is_frame else max(range(min(len(grid.rows), roles.ROWS_SEARCHED)), key=score)
    if header is not None and not sheet.is_frame and not score(header):
        header = roles.heading_row(grid)[0]
        if header is not None and all(any(a.find(t) is not None for t in sheet.texts(header)) for a, _ in axes):
            header = None  # A pair whose number is blank, or a formula.
    if len(sheet.choices.labels or ()) == 2 and (given := sheet.chosen_labels(header, 2)):
        return PairList(header, given[0], given[1], 2.0, is_headed=True)
    body = range(0 if header is None else header + 1, len(grid.rows))
    headings = [sheet.heading(header, column) for column in range(len(sides))]
    named = [[_names(heading, *axis) for heading in headings] for axis in axes]
    fits = [
        _fits(axis, [names[body.start :] for names in sides], own) for (axis, _), own in zip(axes, named, strict=True)
    ]
    # Three columns leave no room for row numbers.
    has_room = len(sides) > 3 + (sheet.is_frame and not headings[0])
    indexes = [(has_room or not text) and sheet.is_index(header, c, body) for c, text in enumerate(headings)]
    unlikely = [is_index or sheet.names_values(text) for is_index, text in zip(indexes, headings, strict=True)]
    last = max(map(len, grid.rows)) - 1

    def merit(choice: tuple[int, int]) -> tuple[int, float, int, bool]:
        a, b = choice
        # A state need not stand on both sides.
        fit = 2.0 if rows is columns else fits[0][a] + fits[1][b]
        return named[0][a] + named[1][b], fit, -unlikely[a] - unlikely[b], last not in choice

    choices = [(a, b) for a, b in itertools.permutations(range(len(sides)), 2) if fits[0][a] and fits[1][b]]
    if not choices or len(sides) < 3:
        return PairList(header, 0, 0, 0.0)
    a, b = max(choices, key=merit)
    ties = (choice for choice in choices if merit(choice) == merit((a, b)))
    rival = next(
        ((c, d) for c, d in ties if any((sides[c][r], sides[d][r]) != (sides[a][r], sides[b][r]) for r in body)), None
    )
    is_headed = merit((a, b))[0] == 2 and not any(axis.find(text) is not None for text in headings for axis, _ in axes)
    return PairList(header, a, b, merit((a, b))[1], is_headed, rival)


def _settle_order(sheet: Sheet, layout: PairList, header: int | None, rows: Labels, columns: Labels) -> None:
    """Where the headings do not say which column is which, position does, unless they hint at the other order."""
    if layout.rival is None:
        return
    grid, own = sheet.grid, (layout.first, layout.second)
    headings = [sheet.heading(header, column) for column in own]
    are_numbered = len({re.sub(r"[^a-z]", "", folded(heading)) for heading in headings}) == 1
    swapped = layout.rival == own[::-1]
    first, second = ("from", "to") if rows is columns else (rows.noun, columns.noun)
    example = [heading or column + 1 for heading, column in zip(headings, own, strict=True)]
    key = f", or add labels = {example}".replace("'", '"') * (not sheet.is_frame)
    advice = f'head their columns "{first}" and "{second}"{key}'
    reading = f"{grid.name}: columns {own[0] + 1} and {own[1] + 1} were read as {first} and {second}"
    # In Python, three columns have the order of the tuples that they were made from.
    is_ordered = rows is columns or (sheet.is_frame and (are_numbered or (len(grid.rows[0]), own) == (4, (1, 2))))
    if not roles.run_backwards(*headings):
        if are_numbered and (is_ordered or not swapped):
            sheet.request.note(reading)
            return
        if is_ordered and swapped:
            sheet.request.note(f"warning: {reading}, by position; to settle it, {advice}")
            return
    cause = f"{rows.noun}s and {columns.noun}s have the same labels" if swapped else "several columns hold the labels"
    cause = "the headings do not say which way the pairs go" if swapped and rows is columns else cause
    raise InputError(f"{grid.place(header or 0)}: {cause}; {advice}")


def _top(
    sheet: Sheet, layout: PairList, first: list[str], second: list[str], axes: tuple[Labels, Labels]
) -> tuple[int | None, int]:
    """The row of headings, if there is one, and the first row of pairs."""
    if layout.header is not None:
        return layout.header, layout.header + 1
    declared = (
        r for r in range(len(first)) if axes[0].find(first[r]) is not None or axes[1].find(second[r]) is not None
    )
    start = next(declared, 0)
    while start and first[start - 1] and second[start - 1] and any(map(looks_numeric, sheet.grid.rows[start - 1])):
        start -= 1
    above = start - 2 if start > 1 and roles.is_units(sheet.grid.rows[start - 1]) else start - 1
    return above if start and first[above] and second[above] else None, start


def read_list(sheet: Sheet, layout: PairList, sides: list[list[str]], rows: Labels, columns: Labels) -> Pairs:
    grid, own = sheet.grid, (layout.first, layout.second)
    first, second = (sides[c] if c < len(sides) else sheet.down(c, range(len(grid.rows))) for c in own)
    header, start = _top(sheet, layout, first, second, (rows, columns))
    _settle_order(sheet, layout, header, rows, columns)
    body, top = sheet.body(header, start), start if header is None else header
    for row in body:
        if bool(first[row]) != bool(second[row]) and len(grid.filled(row)) > 1:
            if rows.find(first[row]) is not None or columns.find(second[row]) is not None:
                raise InputError(f"{grid.place(row)}: the {(columns if first[row] else rows).noun} is blank")
    totals = {
        row: name
        for names, axis in ((first, rows), (second, columns))
        for suspects in [{name for name in set(names) if roles.may_be_total(name) and axis.find(name) is None}]
        for row in body
        if (name := names[row]) in suspects
    }
    body = [row for row in body if row not in totals]
    names = [first[row] for row in body], [second[row] for row in body]
    found = collect_pairs(*names, lambda k: grid.place(body[k]), grid.name, sheet.request, rows, columns)
    used, filled = [body[k] for k in found.values()], set(grid.filled(top))
    width = max(*filled, *own, 2) + 1
    others = [c for c in range(width) if c not in own and (c in filled or c > layout.first)]
    value = sheet.value_column(header, others, used or body)
    nouns = ("from", "to") if rows is columns else (rows.noun, columns.noun)
    sheet.assign(header, used, dict(zip(own, nouns, strict=True)), [value])
    for row in used:
        sheet.check_length(row, top, width)
    values = sheet.read(
        [grid.cell(row, value) for row in used],
        lambda k: f"{grid.place(used[k])}, {first[used[k]]} and {second[used[k]]}",
    )
    if totals:
        _check_totals(sheet, totals, body, value, (first, second))
    return kept_pairs(found, values, rows, columns)


def _check_totals(
    sheet: Sheet, totals: dict[int, str], body: list[int], value: int, sides: tuple[list[str], list[str]]
) -> None:
    """A total is of the rows that share its other label, or of all rows."""
    parts = sheet.floats(body, [value])
    groups: dict[tuple[int, str], list[int]] = {}
    for k, row in enumerate(body):
        for side, names in enumerate(sides):
            groups.setdefault((side, names[row]), []).append(k)

    def agrees(row: int) -> bool:
        group = groups.get((0, sides[0][row])) or groups.get((1, sides[1][row]))
        own = parts if group is None else parts[np.array(group)]
        return roles.adds_up(sheet.floats([row], [value])[0], own, sheet.may_hold_means(totals[row]))

    faulty = next((row for row in totals if not agrees(row)), None)
    row = next(iter(totals)) if faulty is None else faulty
    sheet.skip_total(totals[row], sheet.grid.place(row), faulty is None)
