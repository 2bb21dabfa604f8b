"""Formulas whose saved value is a placeholder, worked out where they hold only numbers, cells, + - * / and SUM."""

import contextlib
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from fractions import Fraction

from fluidopt.files.workbooks.pages import MAX_CELLS, Page, column_of
from fluidopt.formulas import grammar
from fluidopt.formulas.floats import meant

# A line, counted from 1, and a column, counted from 0.
Position = tuple[int, int]

_CELL = r"\$?([A-Z]{1,3})\$?([0-9]+)"
_TERM = re.compile(rf"(?<![\w.])(?:SUM\({_CELL}:{_CELL}\)|{_CELL})(?![\w(])")
# What is left of a formula without its terms. Powers and percents bind differently in a spreadsheet.
_REST = re.compile(r"[-+*/(). 0-9]*")


class _BeyondError(Exception):
    """A formula needs more than this arithmetic."""


def work_out(page: Page, pending: Mapping[Position, str]) -> set[Position]:
    """Puts in the values of the formulas that it can, and returns their positions."""
    sheet = _Calculator(page, pending)
    for position in pending:
        with contextlib.suppress(_BeyondError, RecursionError):
            sheet.value(position)
    for (line, column), value in sheet.known.items():
        sheet.rows[line][column] = value
    return set(sheet.known)


class _Calculator:
    def __init__(self, page: Page, pending: Mapping[Position, str]) -> None:
        self.rows = dict(zip(page.lines, page.rows, strict=True))
        self.known: dict[Position, float] = {}
        self._lines, self._pending = page.lines, pending
        self._started: set[Position] = set()
        # Running totals would otherwise take a time that is quadratic in the rows.
        self._visits_left = MAX_CELLS

    def value(self, position: Position) -> float:
        if position in self._pending:
            if position not in self._started:
                self._started.add(position)
                self.known[position] = self._formula(self._pending[position])
            if position not in self.known:
                raise _BeyondError
            return self.known[position]
        line, column = position
        row = self.rows.get(line, [])
        cell = row[column] if column < len(row) else ""
        if isinstance(cell, float):
            return cell
        if cell != "":
            raise _BeyondError
        return 0.0

    def _formula(self, source: str) -> float:
        if "**" in source or not _REST.fullmatch(_TERM.sub("", source)):
            raise _BeyondError
        terms: dict[str, Fraction] = {}

        def named(term: re.Match[str]) -> str:
            name = f"term{len(terms)}"
            terms[name] = self._sum(*(term.group(1, 2, 3, 4) if term[1] else term.group(5, 6, 5, 6)))
            return f" {name} "

        try:
            return float(grammar.evaluate(grammar.parse(_TERM.sub(named, source)), terms))
        except (grammar.FormulaError, OverflowError):
            raise _BeyondError from None

    def _sum(self, *corners: str) -> Fraction:
        left, right = sorted(column_of(letters.encode()) for letters in corners[::2])
        top, bottom = sorted(map(int, corners[1::2]))
        lines = self._lines[bisect_left(self._lines, top) : bisect_right(self._lines, bottom)]
        self._visits_left -= len(lines) * (right + 1 - left)
        if self._visits_left < 0:
            raise _BeyondError
        values = [self.value((line, column)) for line in lines for column in range(left, right + 1)]
        return meant(math.fsum(values))
