"""Delimited text as rows of cells, and which separator it uses."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from fluidopt.errors import InputError
from fluidopt.systems.sheets.cells import looks_numeric

# In order of preference: a comma may be a decimal mark, and a space part of a name.
DELIMITERS = ("\t", ";", "|", ",", " ")
_LINES_SNIFFED, _CHARACTERS_SNIFFED = 200, 2_000_000


def split(text: str, delimiter: str, name: str, before: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line. `before` lines of the file come before this text."""
    lines = _lines(text, delimiter)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and _is_runaway(lines[done : reader.line_num], delimiter, len(cells)):
                raise InputError(f"{name}, line {before + done + 1}: a quotation mark opens here and is not closed")
            yield before + done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {before + done + 1}: {error}; is a quotation mark left open?") from None


def _lines(text: str, delimiter: str) -> list[str]:
    lines = io.StringIO(text).readlines()
    return [line.replace("\t", " ").strip() + "\n" for line in lines] if delimiter == " " else lines


def _is_runaway(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether these lines make one row only because a stray quotation mark swallowed the others."""
    mark = re.escape(delimiter)
    cell = rf'(?> *"(?:[^"]|"")*+" *(?={mark}|\n|\Z)|(?! *")[^{mark}\n]*)'
    if not re.fullmatch(rf"{cell}(?:{mark}{cell})*+\s*", "".join(lines)):
        return True
    # Two stray marks, such as ditto marks, close each other. Each line between them is then a whole row.
    rows = (line.split(delimiter) for line in lines)
    return all(len(row) == width and any(map(looks_numeric, row)) for row in rows)


def sniff(text: str) -> str:
    """The separator that best sets numbers apart, unless a heading row above those numbers shows another."""
    head = "".join(itertools.islice(io.StringIO(text[:_CHARACTERS_SNIFFED]), _LINES_SNIFFED))
    trials = [_Trial(head, delimiter) for delimiter in DELIMITERS if delimiter in head]
    trials = sorted((trial for trial in trials if trial.rows), key=_Trial.score, reverse=True)
    if not trials or not any(trials[0].score()):
        return DELIMITERS[0]
    best, *rivals = trials
    return next((rival for rival in rivals if rival.heads(best)), best).delimiter


class _Trial:
    """The first lines of a file, split by one separator."""

    def __init__(self, head: str, delimiter: str) -> None:
        self.delimiter, self._lines = delimiter, _lines(head, delimiter)
        # By line, the rows that have several cells.
        self.rows: dict[int, list[str]] = {}
        reader, line = csv.reader(self._lines, delimiter=delimiter, skipinitialspace=True), 0
        with contextlib.suppress(csv.Error):
            for cells in reader:
                if len(cells) > 1:
                    self.rows[line] = cells
                line = reader.line_num
        self.numeric = {line for line, cells in self.rows.items() if any(map(looks_numeric, cells))}
        widths = Counter(len(self.rows[line]) for line in sorted(self.numeric, reverse=True))
        self.width = max(widths, key=widths.__getitem__, default=0)
        # The lines of the table: those with the commonest number of cells.
        self.table = [line for line, cells in self.rows.items() if len(cells) == self.width]
        if len(self.table) > 1 and self._has_title():
            del self.table[0]

    def score(self) -> tuple[float, int]:
        # Titles with a comma or a number in them must not outvote the table.
        weight = {" ": 0.2, ",": 0.6}.get(self.delimiter, 1.0)
        return len(self.numeric) * weight, len(self.rows) * (self.delimiter != " ")

    def heads(self, other: "_Trial") -> bool:
        """Whether this separator gives a heading row to the rows in which the other finds numbers."""
        if self.delimiter == " " or not self.table or not other.table:
            return False
        heading, their_first = self.table[0], other.table[0]
        if len(self.numeric.intersection(self.table[1:])) < len(other.numeric.intersection(other.table[1:])):
            return False
        # This is as likely a title, such as `Rates,2024`.
        if self.width == 2 and heading in self.numeric:
            return False
        if heading == their_first:
            return self.width > other.width and heading not in self.numeric
        other_is_headed = their_first not in self.numeric | other.numeric
        return heading < their_first and their_first in self.table and not other_is_headed

    def _has_title(self) -> bool:
        """A title such as `Rates, by hour` has a space after each comma, as the rows below it do not."""
        lines = (self._lines[line] for line in self.table)
        first, *others = (line.count(self.delimiter) == line.count(self.delimiter + " ") for line in lines)
        return first and not all(others)
