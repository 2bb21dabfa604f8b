"""A result or a region as JSON, tidy CSV or a workbook."""

import csv
import io
import json
import math
import os
from collections.abc import Callable
from typing import Any

from fluidopt.errors import InputError
from fluidopt.files.output import target, write_bytes, write_text
from fluidopt.results.display import Report
from fluidopt.results.listing import plain
from fluidopt.wording import printable

SUFFIXES = (".json", ".csv", ".xlsx")
_SHEET_ROWS = 1_048_576
_CELL_CHARACTERS = 32_767


def as_json(data: dict[str, Any], indent: int | None = 2) -> str:
    return json.dumps(data, indent=indent, allow_nan=False) + "\n"


def write_report(answer: Report, path: str | os.PathLike[str], more: Callable[[], dict[str, Any]] = dict) -> None:
    """`more` gives keys that only a JSON file holds."""
    if not isinstance(answer, Report):
        raise InputError(f"found a {type(answer).__name__}; expected a result or a region to save")
    file = target(path, SUFFIXES)
    if file.suffix.lower() == ".json":
        extra = plain(more())  # first, as it may add a note
        write_text(file, as_json(answer.to_dict() | extra))
    elif file.suffix.lower() == ".csv":
        text = io.StringIO()
        csv.writer(text).writerows([_defused(cell) for cell in row] for row in answer._csv_rows())
        # The byte-order mark tells Excel that the labels are UTF-8.
        write_text(file, "\ufeff" + text.getvalue())
    else:
        write_bytes(file, _workbook(answer, str(file)))


def _defused(cell: Any) -> Any:
    """A spreadsheet runs text that starts like a formula; a leading apostrophe keeps it text."""
    if not isinstance(cell, str):
        return "" if cell != cell else cell
    text = printable(cell)
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@\uff1d\uff0b\uff0d\uff20") else text


def _workbook(answer: Report, name: str) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    listings = answer._listings()
    if any(len(listing) >= _SHEET_ROWS for listing in listings):
        raise InputError(f"{name}: a sheet holds at most {_SHEET_ROWS:,} rows; save as .csv or .json")
    book = Workbook(write_only=True)

    def as_cell(page: Any, value: Any) -> Any:
        if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if value != value:
            return None
        text = printable(", ".join(map(str, value)) if isinstance(value, tuple) else value)
        if len(text) > _CELL_CHARACTERS:  # a fraction that is cut short would read as another number
            text = f"left out: {len(text):,} characters do not fit in a cell; save as .csv or .json"
        cell = WriteOnlyCell(page, text)
        cell.data_type = "s"  # never a formula
        return cell

    tables: list[tuple[str, Any]] = [("summary", answer._summary().items())]
    tables += [(listing.name, [listing.headings, *listing.rows()]) for listing in listings]
    for title, rows in tables:
        page = book.create_sheet(title)
        for row in rows:
            page.append([as_cell(page, value) for value in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
