"""A table as rows of cells, before any of them is given a meaning."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fluidopt.systems.sheets.cells import Cell, is_blank


@dataclass(frozen=True)
class Origin:
    """How a grid was read. What its format does not have is None."""

    # "text", "gzipped text", "xlsx", "xls", "ods" or "parquet"; None for a grid that came from no file.
    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. A cell is text, or a workbook's number or date; a blank is ""."""

    name: str
    rows: Sequence[Sequence[Cell]]
    lines: list[int]
    # "" for a workbook.
    delimiter: str
    origin: Origin = Origin()

    @property
    def is_headed(self) -> bool:
        """Whether the format itself makes row 0 the headings, even if they are numbers."""
        return self.origin.format == "parquet" and self.lines[:1] == [1]

    def place(self, row: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def cell(self, row: int, column: int) -> Cell:
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def filled(self, row: int) -> list[int]:
        return [column for column, cell in enumerate(self.rows[row]) if not is_blank(cell)]

    def cells(self) -> Iterator[Cell]:
        return itertools.chain.from_iterable(self.rows)

    def within(self, rows: Sequence[int], columns: Sequence[int]) -> Iterator[Cell]:
        return (cells[c] for cells in map(self.rows.__getitem__, rows) for c in columns if c < len(cells))

    def follows_gap(self, row: int) -> bool:
        return row > 0 and self.lines[row] > self.lines[row - 1] + 1


def label_text(cell: Cell) -> str:
    """Labels stay text; a workbook's 7.0 is the label 7."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).removesuffix(" 00:00:00").strip()
