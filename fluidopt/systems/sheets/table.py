"""A table that is read through a grid of cells, and a data frame as one."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Objects
from fluidopt.systems.data import Pairs, Vector
from fluidopt.systems.numbers import read_number
from fluidopt.systems.sheets.by_period import read_by_period, read_one_by_period
from fluidopt.systems.sheets.cells import Cell, Numbers
from fluidopt.systems.sheets.grid import Grid, label_text
from fluidopt.systems.sheets.lists import read_columns, read_keyed, read_records, read_vector
from fluidopt.systems.sheets.pairs import read_pairs, read_row_labels
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.tables import ByPeriod, Columns, Request, Table
from fluidopt.text.labels import Label, Labels
from fluidopt.text.wording import shown

if TYPE_CHECKING:
    import pandas as pd

Content = TypeVar("Content")


class GridTable(Table):
    @abstractmethod
    def _read(self, request: Request, reader: Callable[[Sheet], Content], declared: Sequence[Labels]) -> Content:
        """What `reader` makes of the table, which should hold the `declared` labels."""

    def vector(self, request: Request, noun: str) -> Vector:
        return self._read(request, lambda sheet: read_vector(sheet, noun), ())

    def pairs(self, request: Request, rows: Labels, columns: Labels) -> Pairs:
        return self._read(request, lambda sheet: read_pairs(sheet, rows, columns), (rows, columns))

    def by_period(self, request: Request, labels: Labels) -> ByPeriod | None:
        return self._read(request, lambda sheet: read_by_period(sheet, labels), (labels,))

    def one_by_period(self, request: Request, label: Labels) -> ByPeriod:
        return self._read(request, lambda sheet: read_one_by_period(sheet, label), ())

    def row_labels(self, request: Request, noun: str, columns: Labels) -> Labels:
        return self._read(request, lambda sheet: read_row_labels(sheet, noun, columns), (columns,))

    def records(self, request: Request, noun: str, text_fields: Sequence[str]) -> dict[Label, dict[str, object]]:
        return self._read(request, lambda sheet: read_records(sheet, noun, text_fields), ())

    def columns(self, request: Request, text_fields: Sequence[str]) -> Columns:
        return self._read(request, lambda sheet: read_columns(sheet, text_fields), ())

    def keyed(self, request: Request, nouns: Sequence[str]) -> dict[tuple[Label, ...], float]:
        return self._read(request, lambda sheet: read_keyed(sheet, nouns), ())


def flat_headings(columns: "pd.Index") -> list[Cell]:
    """One for each column: `("uses", "lathe")` is `uses.lathe`, and a pivot's `("payoff", "x")` is x."""
    if columns.nlevels == 1:
        return list(columns.tolist())
    parts = [[part for part in heading if part != ""] for heading in columns]
    outer = {heading[0] for heading in parts if len(heading) > 1}
    is_pivot = len(outer) == 1 and outer.isdisjoint(("uses", "next", "serves", "prior"))
    is_pivot = is_pivot and (outer != {"reward"} or columns.names[-1] is not None)
    return [heading[-1] if is_pivot or len(heading) == 1 else ".".join(map(label_text, heading)) for heading in parts]


def plain_cells(frame: "pd.DataFrame") -> Objects:
    """As Python's objects, with a blank for each missing one. In pandas 2, `fillna` would warn."""
    return np.where(frame.isna().to_numpy(bool), "", frame.astype(object).to_numpy())


@dataclass(frozen=True)
class _FrameGrid(Grid):
    index: "pd.Index" = field(kw_only=True)

    def place(self, row: int) -> str:
        return f"{self.name}, row {shown(self.index[self.lines[row] - 1])}" if self.lines[row] else self.name


class _Objects(Numbers):
    """A number in a frame is kept to its last bit, as in an array."""

    def read(self, cell: Cell, place: Callable[[], str]) -> float:
        if isinstance(cell, str):
            return super().read(cell, place)
        if type(cell) is float and self._request.quantity.allows(cell):
            return cell + 0.0
        return read_number(cell, self._request.parameters, self._request.quantity, place())


class FrameTable(GridTable):
    """A data frame as `to_csv` would write it: its index in the first columns, and its headings in the first row."""

    def __init__(self, frame: "pd.DataFrame | pd.Series") -> None:
        import pandas as pd

        if isinstance(frame, pd.Series):
            frame = frame.to_frame("value" if frame.name is None else frame.name)
        self._frame = frame
        self.notes = {}

    def source(self) -> object:
        return self._frame

    def _grid(self, name: str) -> Grid:
        frame, index = self._frame, self._frame.index
        if frame.empty:
            raise InputError(f"{name}: the table is empty")
        corner = [name or ("" if index.nlevels == 1 else f"label {k + 1}") for k, name in enumerate(index.names)]
        cells = np.hstack([plain_cells(index.set_names([None] * index.nlevels).to_frame()), plain_cells(frame)])
        rows = [[*corner, *flat_headings(frame.columns)], *cells.tolist()]
        lines = [line for line, row in enumerate(rows) if any(not isinstance(c, str) or c.strip() for c in row)]
        return _FrameGrid(name, [rows[line] for line in lines], lines, "", index=index)

    def _read(self, request: Request, reader: Callable[[Sheet], Content], declared: Sequence[Labels]) -> Content:
        grid, own = self._grid(request.place), replace(request, note=self.notes.setdefault)
        content = reader(Sheet(grid, own, _Objects(own, grid.cells(), "", None, Fraction(1), grid.name), is_frame=True))
        for note in self.notes:
            request.note(note)
        return content
