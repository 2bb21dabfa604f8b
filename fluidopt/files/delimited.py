"""Delimited text as rows of cells, and which separator it uses."""

import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterator

from fluidopt.errors import InputError
from fluidopt.systems.sheets.cells import is_blank, looks_numeric

# In order of preference: a comma may be a decimal mark, and a space part of a name.
DELIMITERS = ("\t", ";", "|", ",", " ")
_LINES_SNIFFED, _CHARACTERS_SNIFFED = 200, 2_000_000

# A row's first line, and its cells.
Row = tuple[int, list[str]]


def split(text: str, delimiter: str, name: str, before: int = 0) -> Iterator[Row]:
    """`before` lines of the file come before this text."""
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
    """The separator of the heading row; or, where no row shows one, that which best sets numbers apart."""
    head = "".join(itertools.islice(io.StringIO(text[:_CHARACTERS_SNIFFED]), _LINES_SNIFFED))
    tables = {delimiter: _trial(head, delimiter) for delimiter in DELIMITERS if delimiter in head}
    ranked = sorted(tables, key=lambda delimiter: _score(tables[delimiter], delimiter), reverse=True)
    if not ranked or _score(tables[ranked[0]], ranked[0]) == (0, 0):
        return DELIMITERS[0]
    best = ranked[0]
    start, cells = next(row for row in tables[best] if len(row[1]) > 1)
    for rival in ranked[1:]:
        heading = None if rival == " " else _heading(tables[rival], start)
        if heading is None or _is_prose(head, heading[0], rival):
            continue
        if heading[0] < start or (_heading(tables[best], start) is None and len(heading[1]) > len(cells)):
            return rival
    return best


def _trial(head: str, delimiter: str) -> list[Row]:
    """The rows that are not empty, as far as they can be read."""
    reader = csv.reader(_lines(head, delimiter), delimiter=delimiter, skipinitialspace=True)
    rows, done = list[Row](), 0
    try:
        for cells in reader:
            if not all(map(is_blank, cells)):
                rows.append((done + 1, cells))
            done = reader.line_num
    except csv.Error:
        pass
    return rows


def _score(rows: list[Row], delimiter: str) -> tuple[float, int]:
    """How many rows show a number beside another cell, and how many have several cells."""
    several = [cells for _, cells in rows if len(cells) > 1]
    numeric = sum(any(map(looks_numeric, cells)) for cells in several)
    # Titles with a comma or a number in them must not outvote the table.
    weight = {" ": 0.2, ",": 0.6}.get(delimiter, 1.0)
    return numeric * weight, len(several) * (delimiter != " ")


def _heading(rows: list[Row], last_line: int) -> Row | None:
    """The first row, up to this line, that has a cell for each column of the numbers below it."""
    for k, (line, cells) in enumerate(rows[:-1]):
        if line > last_line:
            break
        below = [row for _, row in rows[k + 1 :]]
        widths = [len(row) for row in below]
        if len(cells) > 1 and statistics.median_high(widths) > 1:
            lines_up = len(cells) in (statistics.mode(widths), max(widths))
            # On the rival's own first line, a number may be the tail of a decimal comma.
            worded = line < last_line or not any(map(looks_numeric, cells))
            if lines_up and worded and any(looks_numeric(cell) for row in below for cell in row):
                return line, cells
    return None


def _is_prose(head: str, line: int, delimiter: str) -> bool:
    """A title such as `Rates, by hour` has a space after each comma, where the rows below it have none."""
    title, *below = head.split("\n")[line - 1 :]
    spaced = delimiter + " "
    return title.count(spaced) == title.count(delimiter) and not any(spaced in row for row in below)
