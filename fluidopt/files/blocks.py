"""A table that may be large. Plain blocks of lines go to the scanner, and others to the reader of model tables."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from fluidopt.errors import InputError
from fluidopt.files.grids import Dialect, contents, text_grid
from fluidopt.files.scanner import scan
from fluidopt.numerics.arrays import Floats, Ints, Objects
from fluidopt.systems.data import LARGEST, Quantity
from fluidopt.systems.sheets.cells import Cell, Numbers, is_blank
from fluidopt.systems.sheets.grid import Grid, label_text
from fluidopt.systems.sheets.stored import stored_numbers
from fluidopt.systems.tables import Request
from fluidopt.text.progress import report
from fluidopt.text.wording import listed

_FIRST_BLOCK, _BLOCK = 1 << 15, 1 << 23
_NUMBER = Quantity("a number", (), least=-LARGEST)
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


@dataclass(frozen=True)
class Wanted:
    """Which columns to read. `title` names one in a message, and `marker` is the text of a missing number."""

    texts: Sequence[int]
    numbers: Sequence[int]
    truths: Sequence[int]
    width: int | None
    marker: str | None
    title: Callable[[int], str]


@dataclass(frozen=True)
class Block:
    """By row: the text columns, the number columns with NaN for a blank, and the line."""

    texts: Objects
    numbers: Floats
    lines: Ints


class BlockReader:
    """`head` holds the first rows, from which the caller tells the layout."""

    def __init__(self, name: str, dialect: Dialect, note: Callable[[str], None]) -> None:
        found = contents(Path(name), name, dialect, note)
        if not isinstance(found, str) and len(found) > 1:
            titles = listed([grid.name.rpartition(", sheet ")[2] for grid in found])
            raise InputError(f"{name}: it has the sheets {titles}; say which with the option sheet")
        self._text = found if isinstance(found, str) else ""
        self._note = note
        # As stated, or a comma once the cells have proved it.
        self._decimal: str | None = dialect.decimal
        self._end = self._cut(0, max(_FIRST_BLOCK, 20 * self._text.find("\n")))
        self.head = text_grid(found, name, dialect.delimiter, end=self._end) if isinstance(found, str) else found[0]
        if not self.head.rows:
            raise InputError(f"{self.head.name}: the table is empty")

    @property
    def mark(self) -> str:
        """The decimal mark of the numbers that were read."""
        return self._decimal or "."

    def _cut(self, start: int, size: int) -> int:
        """The end of a line, outside quotation marks if that is near."""
        end = self._text.find("\n", start + size) + 1 or len(self._text)
        quotes = self._text.count('"', start, end) if self._text.find('"', start, end) >= 0 else 0
        for _ in range(100):
            if quotes % 2 == 0 or end == len(self._text):
                break
            start, end = end, self._text.find("\n", end) + 1 or len(self._text)
            quotes += self._text.count('"', start, end)
        return end

    def read(self, first_row: int, wanted: Wanted) -> Block:
        blocks: list[Block] = []
        decimal = self._decimal
        for block in self._blocks(first_row, wanted):
            if blocks and self._decimal != decimal:
                return self.read(first_row, wanted)  # An earlier `3.000` was not 3.
            blocks.append(block)
            decimal = self._decimal
        self._text, width = "", max(block.numbers.shape[1] for block in blocks)
        texts, lines = np.concatenate([b.texts for b in blocks]), np.concatenate([b.lines for b in blocks])
        numbers, end = np.empty((len(lines), width)), len(lines)
        while blocks:
            part = blocks.pop().numbers
            numbers[end - len(part) : end, : part.shape[1]] = part
            numbers[end - len(part) : end, part.shape[1] :] = np.nan
            end -= len(part)
        return Block(texts, numbers, lines)

    def _blocks(self, first_row: int, wanted: Wanted) -> Iterator[Block]:
        head, start = self.head, self._end
        yield self._by_cell(head, first_row, wanted)
        before = self._text.count("\n", 0, start)
        while start < len(self._text):
            report(f"reading {head.name}: {start / len(self._text):.0%}")
            text = self._text[start : self._cut(start, _BLOCK)]
            plain = self._at_once(text, before, wanted)
            yield plain or self._by_cell(text_grid(text, head.name, head.delimiter, before), 0, wanted)
            start, before = start + len(text), before + (len(plain.lines) if plain else text.count("\n"))

    def _at_once(self, text: str, before: int, wanted: Wanted) -> Block | None:
        delimiter, width = self.head.delimiter, wanted.width or max([*wanted.texts, *wanted.numbers]) + 1
        if not delimiter.isascii():
            return None
        mark: str = self._decimal or ("" if delimiter == ";" else ".")
        text, mark = text.replace("\t", " ") if delimiter == " " else text, mark.strip(delimiter)
        found = scan(text, delimiter, mark, wanted.marker or "", width, wanted.texts, wanted.numbers, wanted.truths)
        return found and Block(*found, before + 1 + np.arange(len(found[1])))

    def _by_cell(self, grid: Grid, first_row: int, wanted: Wanted) -> Block:
        rows = range(first_row, len(grid.rows))
        numbers, reader = cell_numbers(grid, rows, wanted, self._decimal, grid.place, self._note)
        if self._decimal is None and grid.delimiter and reader.shows_comma and reader.mark == ",":
            self._decimal = ","
        texts = np.array([[label_text(grid.cell(row, column)) for column in wanted.texts] for row in rows], object)
        return Block(texts.reshape(len(rows), len(wanted.texts)), numbers, np.array(grid.lines[first_row:], np.int64))


def cell_numbers(
    grid: Grid,
    rows: range,
    wanted: Wanted,
    decimal: str | None,
    where: Callable[[int], str],
    note: Callable[[str], None],
) -> tuple[Floats, Numbers]:
    """The wanted numbers of these rows, and their reader."""
    columns = list(wanted.numbers)
    if wanted.width is None:
        columns += range(max(columns, default=0) + 1, max(map(len, grid.rows), default=0))
    reader = Numbers(
        Request(grid.name, _NUMBER, {}, note), grid.cells(), grid.delimiter, decimal, Fraction(1), grid.name
    )
    reader.focus(lambda: grid.within(rows, columns))
    numbers = np.empty((len(rows), len(columns)))
    known: dict[Cell, float] = {wanted.marker: math.nan}

    def place(row: int, column: int) -> str:
        return f"{where(row)}, {wanted.title(column)}"

    for k, row in enumerate(rows):
        if wanted.width and not all(map(is_blank, grid.rows[row][wanted.width :])):
            raise InputError(f"{where(row)}: found {grid.filled(row)[-1] + 1} cells; expected {wanted.width}")
        if not grid.delimiter:
            stored = stored_numbers([grid.rows[row][column] for column in columns], _NUMBER)
            if stored is not None:
                numbers[k] = stored
                continue
        for j, column in enumerate(columns):
            cell = grid.cell(row, column)
            cell = cell.strip() if isinstance(cell, str) else cell
            if column in wanted.truths and str(cell).lower() in _TRUTHS:
                numbers[k, j] = _TRUTHS[str(cell).lower()]
                continue
            if cell not in known:
                known[cell] = _number(reader, cell, partial(place, row, column))
            numbers[k, j] = known[cell]
    return numbers, reader


def _number(reader: Numbers, cell: Cell, place: Callable[[], str]) -> float:
    try:
        return float(reader.read(cell, place))
    except InputError as error:
        if "is ambiguous" in str(error):
            raise InputError(f"{str(error).partition('Say which')[0]}Say which with the option decimal") from None
        raise InputError(
            f"{place()}: found {cell!r:.70}; expected a number. If it marks a missing one, give it as missing"
        ) from None
