"""A table kept in a file beside the model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from pydantic import StrictBool, StrictInt

from fluidopt.errors import InputError, TableError
from fluidopt.files.grids import Dialect, contents, text_grid
from fluidopt.files.text import read_bytes
from fluidopt.systems.data import PAYOFF, exactly
from fluidopt.systems.numbers import read_number
from fluidopt.systems.sheets.cells import Numbers
from fluidopt.systems.sheets.grid import Grid
from fluidopt.systems.sheets.roles import with_corner
from fluidopt.systems.sheets.sheet import Choices, Sheet
from fluidopt.systems.sheets.table import Content, GridTable
from fluidopt.systems.tables import Request
from fluidopt.text.labels import Labels
from fluidopt.text.records import read_record
from fluidopt.text.wording import listed


class _Reference(Dialect):
    file: str
    scale: object = 1
    column: str | None = None
    rows: str | None = None
    labels: StrictBool | StrictInt | str | list[StrictInt | str] | None = None
    totals: bool | None = None

    def choices(self) -> Choices:
        labels = self.labels
        if isinstance(labels, bool):
            return Choices(self.column, self.rows, None if labels else (), self.totals)
        return Choices(self.column, self.rows, [labels] if isinstance(labels, int | str) else labels, self.totals)


class TableFile(GridTable):
    """`labels` are names from the model file, which tell the code page of a table that is not Unicode."""

    def __init__(self, reference: str | Mapping[str, object], folder: Path, labels: Collection[str]) -> None:
        self._given, self._folder, self._labels = reference, folder, labels
        # Read once, so that other parameters and other machines see the same table.
        self._read_grids: list[Grid] = []
        self.notes = {}
        self.status = "not reached"
        # Is shown each sheet as its reading starts.
        self.watch: Callable[[Sheet], None] | None = None

    def __deepcopy__(self, memo: object) -> "TableFile":
        return self

    def source(self) -> object:
        if not self._read_grids and isinstance(self._given, str):
            return self._given, read_bytes(self._folder / self._given, self._given)
        return self._given, [repr(grid.rows) for grid in self._read_grids]

    def __str__(self) -> str:
        return f"the file {self._given if isinstance(self._given, str) else self._given['file']}"

    def grids(self, place: str, declared: Sequence[Labels] = ()) -> list[Grid]:
        """The sheets that may hold the table."""
        if not self._read_grids:
            names = [str(name) for axis in declared for name in axis.names[:1000]]
            self._read_grids = [with_corner(grid) for grid in self._grids(self._reference(place), names)]
        return self._read_grids

    def _reference(self, place: str) -> _Reference:
        return read_record(_Reference, {"file": self._given} if isinstance(self._given, str) else self._given, place)

    def _grids(self, reference: _Reference, declared: Sequence[str]) -> list[Grid]:
        name, path = reference.file, self._folder / reference.file
        if "\\" in name and "\0" not in name and not path.exists():
            path = self._folder / PureWindowsPath(name).as_posix()
        found = contents(path, name, reference, self.notes.setdefault, [*declared, *self._labels])
        return [text_grid(found, name, reference.delimiter)] if isinstance(found, str) else found

    def _read(self, request: Request, reader: Callable[[Sheet], Content], declared: Sequence[Labels]) -> Content:
        reference = self._reference(request.place)
        scale = exactly(read_number(reference.scale, request.parameters, PAYOFF, f"{request.place}.scale"))

        attempts: list[list[str]] = []

        def attempt(grid: Grid) -> tuple[Content, list[str]]:
            if not grid.rows:
                raise InputError(f"{grid.name}: the table is empty")
            notes: list[str] = []
            attempts.append(notes)
            own = replace(request, note=notes.append)
            numbers = Numbers(own, grid.cells(), grid.delimiter, reference.decimal, scale, grid.name)
            sheet = Sheet(grid, own, numbers, reference.choices())
            if self.watch:
                self.watch(sheet)
            return reader(sheet), notes

        self.status = "refused"
        try:
            grids = self.grids(request.place, declared)
            content, notes = attempt(grids[0]) if len(grids) == 1 else _only_sheet(grids, attempt, bool(declared))
        except InputError as error:
            self.notes |= dict.fromkeys(attempts[0] if len(attempts) == 1 else ())
            raise TableError(f"{request.place}: {error}") from None
        self.status = "read"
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
