"""A table file as rows of cells, before any of them is given a meaning."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import Field

from fluidopt.errors import InputError
from fluidopt.files.delimited import sniff, split
from fluidopt.files.text import GZIP, MAX_FILE_BYTES, decoded, read_bytes, unzipped
from fluidopt.systems.sheets.cells import Cell, is_blank
from fluidopt.systems.sheets.grid import Grid, Origin
from fluidopt.text.records import Record

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A control character follows the mark, as it does not in a heading such as PAR1.
_PARQUET = re.compile(rb"PAR[1E][\x00-\x08\x0e-\x1f]|PAR[1E].*PAR[1E]\Z", re.DOTALL)
_MARKUP = re.compile(r"\s*(<(!doctype|\?xml|html|head|meta|style|body|div|table)[\s>]|MIME-Version:)", re.IGNORECASE)
# Excel's way to state the separator.
_STATED = re.compile(r'"?sep=(.)"?[;,\t ]*\n', re.IGNORECASE)


class Dialect(Record):
    """What a user may state about a table file, in place of what is detected."""

    sheet: str | int | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: str | None = Field(None, pattern='^[^"\\r\\n]$')
    encoding: str | None = None


class Text(str):
    """A file's text, which remembers how it was read."""

    origin = Origin("text")

    @classmethod
    def of(cls, characters: str, origin: Origin) -> "Text":
        text = cls(characters)
        text.origin = origin
        return text


def _grid(name: str, numbered: Iterable[tuple[int, Sequence[Cell]]], origin: Origin, delimiter: str = "") -> Grid:
    kept = [(line, row) for line, row in numbered if not all(map(is_blank, row))]
    return Grid(name, [row for _, row in kept], [line for line, _ in kept], delimiter, origin)


def contents(
    path: Path, name: str, dialect: Dialect, note: Callable[[str], None], labels: Collection[str] = ()
) -> Text | list[Grid]:
    """A workbook's sheets, or any other table as text. The first bytes tell the format, whatever the suffix."""
    data = read_bytes(path, name)
    packed = data.startswith(GZIP)
    data = unzipped(data, name, MAX_FILE_BYTES) if packed else data
    if data.startswith(_WORKBOOKS):
        return workbook_grids(data, name, None if dialect.sheet is None else str(dialect.sheet), note)
    if dialect.sheet is not None:
        raise InputError(f"{name}: a sheet is named, but the file is not a workbook")
    if _PARQUET.match(data):
        from fluidopt.files.parquet import parquet_text

        if dialect.delimiter or dialect.encoding or dialect.decimal == ",":
            raise InputError(f"{name}: a Parquet file has no delimiter, encoding or decimal comma; leave that out")
        return Text.of(parquet_text(data, name), Origin("parquet"))
    text, encoding = decoded(data, name, note, dialect.encoding, labels)
    if _MARKUP.match(text):
        raise InputError(f"{name}: this is a web page or XML; open it in a spreadsheet, and save it as .xlsx or CSV")
    return Text.of(text, Origin("gzipped text" if packed else "text", encoding))


def text_grid(text: str, name: str, delimiter: str | None, before: int = 0, end: int | None = None) -> Grid:
    """The grid of the text up to `end`. `before` lines of the file come before it."""
    origin, text = text.origin if isinstance(text, Text) else Origin("text"), text[:end]
    if origin.format == "parquet":
        return _grid(name, split(text, ",", name, before), origin, ",")
    if stated := _STATED.match(text):
        text, delimiter = text[stated.end() - 1 :], delimiter or stated[1]
    delimiter = delimiter or sniff(text)
    return _grid(name, split(text, delimiter, name, before), replace(origin, separator=delimiter), delimiter)


def workbook_grids(data: bytes, name: str, sheet: str | None, note: Callable[[str], None]) -> list[Grid]:
    """The sheet asked for, or else every visible sheet that is not empty."""
    from fluidopt.files.workbooks.books import pages

    kind, found = pages(data, name, sheet)
    grids = []
    for title, page in found.items():
        place = f"{name}, sheet {title}"
        grids.append(_grid(place, zip(page.lines, page.rows, strict=True), Origin(kind, sheet=title)))
        for message in page.notes:
            note(f"{place}: {message}")
    return [grid for grid in grids if grid.rows] or grids[:1]
