"""A table kept in a file beside the model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar

from fluidopt.errors import InputError
from fluidopt.files.grids import Dialect, contents, text_grid
from fluidopt.files.text import read_bytes
from fluidopt.labels import Labels
from fluidopt.records import read_record
from fluidopt.systems.data import PAYOFF, Pairs, Vector, exactly
from fluidopt.systems.numbers import read_number
from fluidopt.systems.sheets.cells import Numbers
from fluidopt.systems.sheets.grid import Grid
from fluidopt.systems.sheets.lists import read_columns, read_keyed, read_records, read_vector
from fluidopt.systems.sheets.matrices import read_pairs
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.tables import Columns, Request, Table
from fluidopt.wording import listed

Content = TypeVar("Content")


class _Reference(Dialect):
    file: str
    scale: Any = 1
    column: str | None = None
    rows: str | None = None


class TableFile(Table):
    """`labels` are names from the model file, which tell the code page of a table that is not Unicode."""

    def __init__(self, reference: str | Mapping[str, Any], folder: Path, labels: Collection[str]) -> None:
        self._given, self._folder, self._labels = reference, folder, labels
        # Read once, so that other parameters and other machines see the same table.
        self._read_grids: list[Grid] = []
        self.notes = {}

    def __deepcopy__(self, memo: object) -> "TableFile":
        return self

    def source(self) -> object:
        if not self._read_grids and isinstance(self._given, str):
            return self._given, read_bytes(self._folder / self._given, self._given)
        return self._given, [repr(grid.rows) for grid in self._read_grids]

    def __str__(self) -> str:
        return f"the file {self._given if isinstance(self._given, str) else self._given['file']}"

    def vector(self, request: Request, noun: str) -> Vector:
        return self._read(request, lambda sheet: read_vector(sheet, noun), ())

    def pairs(self, request: Request, rows: Labels, columns: Labels) -> Pairs:
        declared = [str(name) for axis in (rows, columns) for name in axis.names[:1000]]
        return self._read(request, lambda sheet: read_pairs(sheet, rows, columns), declared)

    def records(self, request: Request, text_fields: Sequence[str]) -> dict[str, dict[str, Any]]:
        return self._read(request, lambda sheet: read_records(sheet, text_fields), ())

    def columns(self, request: Request, text_fields: Sequence[str]) -> Columns:
        return self._read(request, lambda sheet: read_columns(sheet, text_fields), ())

    def keyed(self, request: Request, nouns: Sequence[str]) -> dict[tuple[str, ...], float]:
        return self._read(request, lambda sheet: read_keyed(sheet, nouns), ())

    def _grids(self, reference: _Reference, declared: Sequence[str]) -> list[Grid]:
        name, path = reference.file, self._folder / reference.file
        if "\\" in name and "\0" not in name and not path.exists():
            path = self._folder / PureWindowsPath(name).as_posix()
        found = contents(path, name, reference, self.notes.setdefault, [*declared, *self._labels])
        return [text_grid(found, name, reference.delimiter)] if isinstance(found, str) else found

    def _read(self, request: Request, reader: Callable[[Sheet], Content], declared: Sequence[str]) -> Content:
        given = {"file": self._given} if isinstance(self._given, str) else self._given
        reference = read_record(_Reference, given, request.place)
        scale = exactly(read_number(reference.scale, request.parameters, PAYOFF, f"{request.place}.scale"))

        def attempt(grid: Grid) -> tuple[Content, list[str]]:
            if not grid.rows:
                raise InputError(f"{grid.name}: the table is empty")
            notes: list[str] = []
            own = replace(request, note=notes.append)
            numbers = Numbers(own, grid.cells(), grid.delimiter, reference.decimal, scale, grid.name)
            return reader(Sheet(grid, own, numbers, reference.column, reference.rows)), notes

        try:
            grids = self._read_grids = self._read_grids or self._grids(reference, declared)
            content, notes = attempt(grids[0]) if len(grids) == 1 else _only_sheet(grids, attempt, bool(declared))
        except InputError as error:
            raise InputError(f"{request.place}: {error}") from None
        self.notes |= dict.fromkeys(notes)
        for note in self.notes:
            request.note(note)
        return content


def _only_sheet(
    grids: list[Grid], attempt: Callable[[Grid], tuple[Content, list[str]]], by_labels: bool
) -> tuple[Content, list[str]]:
    """Of several sheets, the only one that holds such a table. A faulty sheet that may be meant counts too."""
    fitting, faults = [], []
    for grid in grids:
        try:
            content, notes = attempt(grid)
            fitting.append((content, [*notes, f"read {grid.name}, the only sheet that fits"]))
        except InputError as error:
            if ": found no" not in str(error) and not (by_labels and "the table lacks" in str(error)):
                faults.append(error)
    if len(fitting) == 1 and not faults:
        return fitting[0]
    if len(faults) == 1 and not fitting:
        raise faults[0]
    book = grids[0].name.rpartition(", sheet ")[0]
    titles = listed([grid.name[len(book) + len(", sheet ") :] for grid in grids])
    raise InputError(f'{book}: it has the sheets {titles}. Say which with {{ file = "...", sheet = "..." }}')
