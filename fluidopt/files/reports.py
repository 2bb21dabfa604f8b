"""A result or a region as JSON, tidy CSV or a workbook."""

import csv
import io
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

from fluidopt.errors import InputError
from fluidopt.files.output import target, write_bytes, write_text
from fluidopt.results.access import csv_rows_of, listings_of, summary_of
from fluidopt.results.listing import plain
from fluidopt.results.report import Report
from fluidopt.text.wording import printable

if TYPE_CHECKING:
    from xlsxwriter.worksheet import Worksheet

SUFFIXES = (".json", ".csv", ".xlsx")
_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_CELL_CHARACTERS = 32_767


def as_json(data: Mapping[str, object], indent: int | None = 2) -> str:
    return json.dumps(data, indent=indent, allow_nan=False) + "\n"


def write_report(answer: Report, path: str | os.PathLike[str], more: Callable[[], Mapping[str, object]] = dict) -> None:
    """`more` gives keys that only a JSON file holds."""
    if not isinstance(answer, Report):
        raise InputError(f"found a {type(answer).__name__}; expected a result or a region to save")
    file = target(path, SUFFIXES)
    if file.suffix.lower() == ".json":
        extra = plain(more())  # first, as it may add a note
        write_text(file, as_json(answer.to_dict() | extra))
    elif file.suffix.lower() == ".csv":
        text = io.StringIO()
        csv.writer(text).writerows([_defused(cell) for cell in row] for row in csv_rows_of(answer))
        # The byte-order mark tells Excel that the labels are UTF-8.
        write_text(file, "\ufeff" + text.getvalue())
    else:
        write_bytes(file, _workbook(answer, str(file)))


def _defused(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula; a leading apostrophe keeps it text."""
    if not isinstance(cell, str):
        return "" if cell != cell else cell
    text = printable(cell)
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@\uff1d\uff0b\uff0d\uff20") else text


def _workbook(answer: Report, name: str) -> bytes:
    """It is built in memory, so the only file that can fail to be written is the one asked for."""
    from xlsxwriter import Workbook

    listings = listings_of(answer)
    if any(len(listing) >= _SHEET_ROWS or len(listing.headings) > _SHEET_COLUMNS for listing in listings):
        raise InputError(
            f"{name}: a sheet holds at most {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns; save as .csv or .json"
        )
    tables: list[tuple[str, Iterable[Iterable[object]]]] = [("summary", summary_of(answer).items())]
    tables += [(listing.name, [listing.headings, *listing.rows()]) for listing in listings]
    data = io.BytesIO()
    book = Workbook(data, {"in_memory": True, "use_zip64": True})
    for title, rows in tables:
        page = book.add_worksheet(title)
        for row, values in enumerate(rows):
            for column, value in enumerate(values):
                _write_cell(page, row, column, value)
    book.close()
    return data.getvalue()


def _write_cell(page: "Worksheet", row: int, column: int, value: object) -> None:
    """Text is written as text, never as a formula or a link."""
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        page.write(row, column, value)
        return
    if value != value:
        return
    text = printable(", ".join(map(str, value)) if isinstance(value, tuple) else value)
    if len(text) > _CELL_CHARACTERS:  # a fraction that is cut short would read as another number
        text = f"left out: {len(text):,} characters do not fit in a cell; save as .csv or .json"
    if text.startswith("<r>"):  # in one piece, XlsxWriter would take it for its own markup
        page.write_rich_string(row, column, text[0], text[1], text[2:])
    elif text:
        page.write_string(row, column, text)
