"""What the formats of workbooks have in common."""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import Protocol, TypeAlias

from python_calamine import CalamineWorkbook

from fluidopt.errors import InputError
from fluidopt.systems.sheets.cells import looks_numeric

MAX_CELLS = 5_000_000
# No reader takes this for a number or a blank, so it is an error wherever it is used.
UNSAVED = "=a formula with no saved value; recalculate and save it"
# A number format that shows the id 7 as 007.
PADDED = re.compile("00+")


@dataclass(frozen=True)
class Merge:
    """Its first and last line, counted from 1, and its first and last column, counted from 0."""

    top: int
    bottom: int
    left: int
    right: int


# What a cell of a workbook may hold.
Stored: TypeAlias = int | float | str | bool | time | date | datetime | timedelta


@dataclass
class Page:
    """Rows of one length that start at column A, with "" for a blank, and the line of each."""

    rows: list[list[Stored]]
    lines: Sequence[int]
    merges: list[Merge] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fill_merges(self, place: str) -> None:
        """A merged number holds for all its cells, and a label for all its rows. A title stays in one cell."""
        by_line = dict(zip(self.lines, self.rows, strict=True))
        width, filled = len(self.rows[0]) if self.rows else 0, 0
        for merge in self.merges:
            value = by_line[merge.top][merge.left] if merge.top in by_line and merge.left < width else ""
            if value == "" or not (merge.left == merge.right or looks_numeric(value) or str(value)[0] in "#="):
                continue
            across = merge.right + 1 - merge.left
            filled += across * (merge.bottom + 1 - merge.top)
            require_room(max(filled, (merge.right + 1) * len(by_line)), place)
            for line in range(merge.top, merge.bottom + 1):
                row = by_line.setdefault(line, [])
                row += [""] * (merge.right + 1 - len(row))
                row[merge.left : merge.right + 1] = [value] * across
        self.lines = sorted(by_line)
        self.rows = [by_line[line] for line in self.lines]
        width = max(map(len, self.rows), default=0)
        require_room(width * len(self.rows), place)
        for row in self.rows:
            row += [""] * (width - len(row))


class Book(Protocol):
    format: str
    # By the title of each sheet of cells, whether it is visible.
    sheets: dict[str, bool]

    def page(self, title: str, place: str) -> Page: ...


def require_room(cells: int, place: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{place}: the sheet passes the limit of {MAX_CELLS:,} cells; save it as CSV or Parquet")


def is_long_id(value: bytes) -> bool:
    """Whether this is a whole number that a float would change."""
    return value.isdigit() and int(value) != float(value)


def column_of(letters: bytes) -> int:
    """A is 0, and AA is 26."""
    return sum((letter - ord("@")) * 26**k for k, letter in enumerate(reversed(letters))) - 1


def opened(parts: Mapping[str, bytes]) -> CalamineWorkbook:
    """A workbook of just these parts."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    packed.seek(0)
    return CalamineWorkbook.from_filelike(packed)


def attribute(tag: bytes, name: bytes) -> bytes:
    """The value of an XML attribute, which is empty if the tag lacks it."""
    found = re.search(rb"\s%s\s*=\s*(?:\"([^\"]*)|'([^']*))" % name, tag)
    return (found[1] or found[2] or b"") if found else b""
