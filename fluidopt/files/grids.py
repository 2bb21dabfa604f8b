"""A table file as rows of cells, before any of them is given a meaning."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from fluidopt.errors import InputError
from fluidopt.files.text import decoded, read_bytes
from fluidopt.labels import Labels
from fluidopt.records import Record
from fluidopt.systems.sheets.cells import is_blank, looks_numeric
from fluidopt.systems.sheets.grid import Grid, Origin

MAX_WORKBOOK_BYTES = 512 * 2**20
MAX_WORKBOOK_CELLS = 5_000_000
# In order of preference: a comma may be a decimal mark, and a space part of a name.
DELIMITERS = ("\t", ";", "|", ",", " ")
_LINES_SNIFFED = 200


class Dialect(Record):
    """What a user may state about a table file, in place of what is detected."""

    sheet: str | int | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: str | None = Field(None, pattern='^[^"\\r\\n]$')
    encoding: str | None = None


class Text(str):
    """A file's text, which remembers how it was read."""

    origin = Origin("text")


def _grid(name: str, numbered: Iterator[tuple[int, list[Any]]], origin: Origin) -> Grid:
    kept = [(line, row) for line, row in numbered if not all(map(is_blank, row))]
    return Grid(name, [row for _, row in kept], [line for line, _ in kept], origin.separator or "", origin)


def _split(text: str, delimiter: str, name: str, strict: bool, before: int = 0) -> Iterator[tuple[int, list[str]]]:
    lines: Any = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = before + 1
    try:
        for row in reader:
            if (
                strict
                and before + reader.line_num > start
                and any(c.count("\n") and c.count(delimiter) > 1 for c in row)
            ):
                raise InputError(f"{name}, line {start}: a quotation mark opens here and is not closed")
            yield start, row
            start = before + reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{name}, line {start}: {error}; is a quotation mark left open?") from None


def _sniff(text: str) -> str:
    """The delimiter under which most lines show a number beside another cell."""
    head = "".join(itertools.islice(io.StringIO(text[:2_000_000]), _LINES_SNIFFED))

    def score(delimiter: str) -> tuple[float, int]:
        rows = [row for _, row in _split(head, delimiter, "", strict=False) if len(row) > 1]
        numeric = sum(any(map(looks_numeric, row)) for row in rows)
        # Titles with a comma or a number in them must not outvote the table.
        weight = {" ": 0.2, ",": 0.6}.get(delimiter, 1.0)
        return numeric * weight, len(rows) * (delimiter != " ")

    return max(DELIMITERS, key=score)


def contents(
    path: Path, name: str, dialect: Dialect, note: Callable[[str], None], labels: Collection[str] = ()
) -> Text | list[Grid]:
    """A text file's text, or a workbook's sheets."""
    data = read_bytes(path, name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old .xls or a password-protected workbook; save it as .xlsx")
    if data.startswith(b"PK\x03\x04"):
        return workbook_grids(data, name, None if dialect.sheet is None else str(dialect.sheet))
    if dialect.sheet is not None:
        raise InputError(f"{name}: a sheet is named, but the file is not a workbook")
    characters, encoding = decoded(data, name, note, dialect.encoding, labels)
    text = Text(characters)
    text.origin = Origin("text", encoding)
    return text


def text_grid(text: str, name: str, delimiter: str | None, before: int = 0, end: int | None = None) -> Grid:
    """The grid of the text up to `end`. `before` lines of the file come before it."""
    origin, text = text.origin if isinstance(text, Text) else Origin("text"), text[:end]
    if stated := re.match(r'"?sep=(.)"?[;,\t]*\n', text):
        text, delimiter = text[stated.end() - 1 :], delimiter or stated[1]
    delimiter = delimiter or _sniff(text)
    return _grid(name, _split(text, delimiter, name, True, before), replace(origin, separator=delimiter))


def workbook_grids(data: bytes, name: str, sheet: str | None) -> list[Grid]:
    """The sheet asked for, or else every visible sheet that is not empty."""
    import openpyxl

    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            warnings.simplefilter("ignore")
            if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
                raise InputError(f"{name}: it unpacks to more than the limit of {MAX_WORKBOOK_BYTES >> 20} MB")
            values, sources = (openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InputError(f"{name}: the file is damaged or is not an .xlsx workbook ({error})") from None
    sheets = [page for page in values.worksheets if page.sheet_state == "visible"]
    if sheet is not None:
        sheets = [values.worksheets[Labels("sheet", [w.title for w in values.worksheets]).position(sheet, name)]]
    places = [f"{name}, sheet {page.title}" for page in sheets]
    grids = [
        _grid(at, _sheet_rows(page, sources[page.title], at), Origin("xlsx", sheet=page.title))
        for page, at in zip(sheets, places, strict=True)
    ]
    return [grid for grid in grids if grid.rows] or grids[:1]


def _sheet_rows(page: Any, source: Any, name: str) -> Iterator[tuple[int, list[Any]]]:
    # Formatting alone can stretch a sheet to a million rows, so visit only the cells that it stores.
    found: dict[tuple[int, int], Any] = {}
    for position, cell in page._cells.items():
        written = source._cells.get(position)
        if cell.value is not None:
            padded = isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format)
            found[position] = str(cell.value).zfill(len(cell.number_format)) if padded else cell.value
        elif written is not None and written.data_type == "f" and cell.data_type == "n":
            found[position] = f"=a formula in {cell.coordinate} with no saved value; recalculate and save it"
    for merged in page.merged_cells.ranges:
        value = found.get((merged.min_row, merged.min_col))
        if value is not None and (merged.min_col == merged.max_col or looks_numeric(value)):
            found.update(dict.fromkeys(merged.cells, value))
    width = max((column for _, column in found), default=0)
    lines = sorted({line for line, _ in found})
    if width * len(lines) > MAX_WORKBOOK_CELLS:
        raise InputError(f"{name}: the sheet passes the limit of {MAX_WORKBOOK_CELLS:,} cells; save it as CSV")
    for line in lines:
        yield line, [found.get((line, column), "") for column in range(1, width + 1)]
