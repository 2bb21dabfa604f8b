"""Trajectories from a file, a data frame or an array, in wide or long form."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from unicodedata import normalize

import numpy as np
import pandas as pd

from fluidopt.errors import InputError, UndecidedError
from fluidopt.files.blocks import Block, BlockReader, Wanted, cell_numbers
from fluidopt.files.layouts import Layout, TableOptions, find_body, layout_of
from fluidopt.files.models import inspect_hint
from fluidopt.files.periods import ages_of, with_years
from fluidopt.files.text import path_text
from fluidopt.files.totals import check_total_column, long_total_rows, total_rows
from fluidopt.numerics.arrays import Floats, Objects
from fluidopt.systems.sheets.grid import Grid, label_text
from fluidopt.systems.sheets.roles import Note, is_units, with_corner, words
from fluidopt.systems.sheets.table import flat_headings, plain_cells
from fluidopt.systems.trajectories import MOST_AGES, MOST_CELLS, Records, Trajectories, checked
from fluidopt.text.wording import shown

# The first rows tell the layout, or fewer where they hold this many cells.
_ROWS_SAMPLED, _CELLS_SAMPLED = 300, 300_000
# Beside its periods, a table has at most so many columns.
_MOST_OTHER_COLUMNS = 1000


def read_trajectories(
    table: object, cumulative: bool, missing: object, options: TableOptions, note: Note
) -> Trajectories:
    marker = None if missing is None else label_text(missing)
    if isinstance(table, str | os.PathLike):
        try:
            records = ViewsFile(path_text(table), marker, options, note).records()
        except InputError as error:
            raise InputError(f"{error}{inspect_hint(path_text(table))}") from None
    elif isinstance(table, pd.DataFrame):
        records = _from_frame(table, marker, options, note)
    else:
        views = _numbers(table, "table", (2,))
        _blank(views, marker)
        records = Records(
            "table", views, None, None, lambda i, k: f"table, row {i}" + f", column {k}" * (k is not None)
        )
    count, ages = records.views.shape
    _require_room(records.name, count, ages)
    for role, shapes in (("probability", [(count,), (count, ages)]), ("violating", [(count,)])):
        given = getattr(options, role)
        if given is not None and not (isinstance(given, str) and getattr(records, role) is not None):
            values = _numbers(_aligned(given, records, table, role), role, (1, 2))
            if values.shape not in shapes:
                raise InputError(f"{role}: found the shape {values.shape}; expected {' or '.join(map(str, shapes))}")
            if role == "probability":
                records = dataclasses.replace(records, probability=values.reshape(count, -1))
            else:
                records = dataclasses.replace(records, violating=values)
    return checked(records, cumulative, note)


def _aligned(given: object, records: Records, table: object, role: str) -> object:
    """Numbers with labels are matched to the items by those."""
    given = pd.Series(given) if isinstance(given, Mapping) else given
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    count = len(records.views)
    rows = table.index if isinstance(table, pd.DataFrame) and len(table) == count else pd.RangeIndex(count)
    if given.index.equals(rows) and (isinstance(table, pd.DataFrame) or records.items is None):
        return given
    labels, lacking = pd.Index([label_text(label) for label in given.index]), []
    if not labels.is_unique:
        raise InputError(f"{role}: the item {shown(labels[labels.duplicated()][0])} is repeated")
    for names in (names for names in (records.items, rows) if names is not None):
        positions = labels.get_indexer(pd.Index([label_text(name) for name in names]))
        if (positions >= 0).all():
            return given.iloc[positions]
        lacking.append(names[int(positions.argmin())])
    raise InputError(f"{role}: found no number for the item {shown(lacking[0])}")


def _require_room(name: str, count: int, ages: int) -> None:
    if count * ages > MOST_CELLS or ages > MOST_AGES:
        raise UndecidedError(
            f"{name}: {count:,} items by {ages:,} periods pass the limit of {MOST_CELLS:,} cells "
            f"or {MOST_AGES:,} periods"
        )


def _numbers(given: object, place: str, ranks: tuple[int, ...]) -> Floats:
    try:
        if isinstance(given, list | tuple) and given and all(np.ndim(row) == 1 for row in given):
            width = max(map(len, given))
            given = [[*row, *[np.nan] * (width - len(row))] for row in given]
        values = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: expected numbers by item: {error}") from None
    if values.ndim not in ranks:
        raise InputError(f"{place}: found {shown(given)}; expected a row for each item")
    return values


def _blank(views: Floats, marker: str | None) -> None:
    if marker is not None:
        with contextlib.suppress(ValueError):
            views[views == float(marker)] = np.nan


def _wanted(layout: Layout, marker: str | None) -> Wanted:
    texts = [k for k in (layout.item, layout.period, layout.year) if k is not None]
    extras = [k for k in (layout.probability, layout.violating, *layout.totals) if k is not None]
    width = len(layout.headings) or (None if layout.period is None else 3)
    truths = [] if layout.violating is None else [layout.violating]
    return Wanted(texts, [*extras, *layout.views], truths, width, marker, layout.title)


def _sample_size(width: int) -> int:
    return min(_ROWS_SAMPLED, max(_CELLS_SAMPLED // max(width, 1), 12))


class ViewsFile:
    """A file of views in the steps of its reading: the first rows, then their layout, then the records."""

    def __init__(self, name: str, marker: str | None, options: TableOptions, note: Note) -> None:
        self.reader = BlockReader(name, options, note)
        self.head = self.reader.head = with_corner(self.reader.head)
        self._marker, self._options, self._note = marker, options, note

    @cached_property
    def body(self) -> tuple[Layout, int]:
        """The layout, and the first row of data."""
        head, marker = self.head, self._marker
        if len(head.rows) == 1:
            raise InputError(f"{head.name}: found one row alone; expected a row for each item")
        width = max(map(len, head.rows))
        if width > MOST_AGES + _MOST_OTHER_COLUMNS:
            raise UndecidedError(f"{head.name}: its {width:,} columns pass the limit of {MOST_AGES:,} periods")
        headings, first = find_body(head, marker, self._options.header, self._note)
        rows = [
            ["" if k and marker and label_text(cell) == marker else cell for k, cell in enumerate(row)]
            for row in head.rows[first : first + _sample_size(width)]
        ]
        layout = layout_of(head.name, headings, rows, self._options, self._note)
        _require_room(head.name, len(rows), len(layout.views))
        return layout, first

    def records(self) -> Records:
        (layout, first), head, marker = self.body, self.head, self._marker
        # Only views are compared with a numeric marker, so that a marker of 0 leaves the labels alone.
        numeric = marker is not None and not pd.isna(pd.to_numeric(marker, errors="coerce"))
        block = self.reader.read(first, _wanted(layout, None if numeric else marker))

        def place(row: int) -> str:
            return f"{head.name}, {'line' if head.delimiter else 'row'} {block.lines[row]}"

        return _assembled(head.name, layout, block, marker, place, self._options, self._note)


def _from_frame(frame: pd.DataFrame, marker: str | None, options: TableOptions, note: Note) -> Records:
    """As `to_csv` would write it, but for an index that only numbers the rows."""
    flat = frame.set_axis(pd.Index(flat_headings(frame.columns), dtype=object), axis=1)
    levels = [name or "" for name in frame.index.names]
    if levels == ["", ""] and frame.shape[1] == 1:
        note("table: the two levels of its index were taken as item and period")
        levels = ["item", "period"]
    if any(levels) or (len(levels) == 1 and frame.index.dtype.kind not in "iuf"):
        flat = flat.reset_index(names=levels, allow_duplicates=True)
    rows = plain_cells(flat.iloc[: _sample_size(flat.shape[1])]).tolist()
    first = int(len(rows) > 1 and is_units(rows[0]))
    if first:
        note(f"table, row {shown(frame.index[0])}: skipped a row of units")
    rows = [["" if cell == marker else cell for cell in row] for row in rows[first:]]
    layout = layout_of("table", [label_text(heading) for heading in flat.columns], rows, options, note)
    _require_room("table", len(flat), len(layout.views))
    flat, wanted = flat.iloc[first:], _wanted(layout, marker)

    def place(row: int) -> str:
        return f"table, row {shown(frame.index[first + row])}"

    numbers = _frame_numbers(flat.iloc[:, list(wanted.numbers)], wanted, options, place, note)
    block = Block(plain_cells(flat.iloc[:, list(wanted.texts)]), numbers, np.arange(len(flat)))
    return _assembled("table", layout, block, marker, place, options, note)


def _frame_numbers(
    frame: pd.DataFrame, wanted: Wanted, options: TableOptions, place: Callable[[int], str], note: Note
) -> Floats:
    """Columns of text are read as the cells of a file are."""
    numeric = np.array([dtype.kind in "fiub" for dtype in frame.dtypes])
    numbers = np.empty(frame.shape)
    numbers[:, numeric] = frame.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan)
    if not numeric.all():
        columns = np.array(wanted.numbers)[~numeric].tolist()
        cells = plain_cells(frame.iloc[:, ~numeric]).tolist()
        grid = Grid("table", cells, list(range(len(cells))), "")
        truths = [k for k, column in enumerate(columns) if column in wanted.truths]
        own = Wanted([], range(len(columns)), truths, len(columns), wanted.marker, lambda k: wanted.title(columns[k]))
        numbers[:, ~numeric] = cell_numbers(grid, range(len(cells)), own, options.decimal, place, note)[0]
    return numbers


def _assembled(
    name: str,
    layout: Layout,
    block: Block,
    marker: str | None,
    place: Callable[[int], str],
    options: TableOptions,
    note: Note,
) -> Records:
    extras = (layout.probability is not None) + (layout.violating is not None)
    probability = None if layout.probability is None else block.numbers[:, :1].copy()
    violating = None if layout.violating is None else block.numbers[:, extras - 1].copy()
    views = np.ascontiguousarray(block.numbers[:, extras + len(layout.totals) :])
    _blank(views, marker)
    if layout.period is not None:
        if layout.year is not None:
            block.texts[:, 1] = with_years(block.texts[:, 1], block.texts[:, 2], words(layout.headings[layout.period]))
        rows = Records(name, views, probability, violating, lambda row, _: place(row))
        return _from_long(rows, block.texts, options, note)
    totals, items = [], None if layout.item is None else block.texts[:, 0]
    if items is not None:
        names = pd.Series(items, dtype=object)
        for row in np.flatnonzero(names.duplicated() & (names != ""))[:1].tolist():
            raise InputError(
                f"{place(row)}: the item {shown(names[row])} is repeated; a long table needs a period column"
            )
        totals = total_rows(items, views, options.totals, place, note)
        views[totals] = np.nan
    for k, column in enumerate(layout.totals, extras):
        block.numbers[totals, k] = np.nan
        check_total_column(layout.headings[column], block.numbers[:, k], views, name, note)

    def cell(row: int, k: int | None) -> str:
        if k is None:
            return place(row)
        return f"{place(row)}, {layout.title(layout.views[k] if k < len(layout.views) else layout.views[0] + k)}"

    return Records(name, views, probability, violating, cell, tuple(totals), items)


def _spelling(name: object) -> str:
    return normalize("NFC", label_text(name)).replace("\xa0", " ")


def _from_long(rows: Records, texts: Objects, options: TableOptions, note: Note) -> Records:
    """An item's age counts from its own first period."""
    kept = (texts[:, 1] != "") | ~np.isnan(rows.views[:, 0])
    kept[long_total_rows(texts, rows.views[:, 0], options.totals, lambda row: rows.place(row, None), note)] = False
    used = np.flatnonzero(kept)
    if not len(used):
        raise InputError(f"{rows.name}: found no row with a period")

    def place(k: int) -> str:
        return rows.place(int(used[k]), None)

    codes, spellings = pd.factorize(texts[used, 0])
    merged, names = pd.factorize(np.array([_spelling(name) for name in spellings], object))
    items = merged[codes]
    for k in np.flatnonzero((names == "")[items])[:1].tolist():
        raise InputError(f"{place(k)}: the item has no name")
    ages = ages_of(texts[used, 1], items, options.dates, place)
    _require_room(rows.name, len(names), int(ages.max()) + 1)
    source = np.full((len(names), ages.max() + 1), len(used))
    np.minimum.at(source, (items, ages), np.arange(len(used)))
    for k in np.flatnonzero(source[items, ages] != np.arange(len(used)))[:1].tolist():
        earlier = place(source[items[k], ages[k]]).rpartition(", ")[2]
        raise InputError(f"{place(k)}: this period of {shown(names[items[k]])} is repeated; it is also at {earlier}")

    def spread(column: Floats) -> Floats:
        return np.append(column.reshape(-1)[used], np.nan)[source]

    probability = None if rows.probability is None else spread(rows.probability)
    labels = None if rows.violating is None else spread(rows.violating)
    if labels is not None:
        labels, least = np.fmax.reduce(labels, axis=1), np.fmin.reduce(labels, axis=1)
        for item in np.flatnonzero(labels > least)[:1].tolist():
            raise InputError(f"{place(source[item, 0])}: the rows of {shown(names[item])} have different labels")

    def cell(item: int, age: int | None) -> str:
        return place(source[item, age if age and source[item, age] < len(used) else 0])

    return Records(rows.name, spread(rows.views), probability, labels, cell, items=names)
