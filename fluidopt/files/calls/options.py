"""What a user may state about a call log, in place of what is detected."""

from typing import Literal, TypeAlias

from fluidopt.files.grids import Dialect
from fluidopt.systems.sheets.grid import label_text

# A heading, a column's number from 1, or "none" for a column that should not be used.
ColumnName: TypeAlias = str | int | None
# One word, a list, or text with commas.
Words: TypeAlias = object


class LogOptions(Dialect):
    arrival: ColumnName = None
    date: ColumnName = None
    type: ColumnName = None
    team: ColumnName = None
    agent: ColumnName = None
    handling: ColumnName = None
    wrap: ColumnName = None
    wait: ColumnName = None
    outcome: ColumnName = None
    start: ColumnName = None
    end: ColumnName = None
    direction: ColumnName = None
    # Of durations, and of times, that are plain numbers.
    unit: str | None = None
    time_unit: str | None = None
    dates: Literal["day first", "month first"] | None = None
    timezone: str | None = None
    missing: str | float | None = None
    # Outcomes.
    answered: Words = None
    abandoned: Words = None
    ignore: Words = None


def words_of(given: Words) -> list[str]:
    if given is None:
        return []
    items = given if isinstance(given, list | tuple | set) else label_text(given).split(",")
    return [label_text(item) for item in items]
