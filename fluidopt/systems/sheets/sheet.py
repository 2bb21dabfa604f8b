"""A grid that is being read for one table of a model: what its layouts have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fluidopt.errors import InputError
from fluidopt.labels import Labels, folded
from fluidopt.systems.data import as_cells
from fluidopt.systems.sheets.cells import Numbers, is_blank, looks_numeric
from fluidopt.systems.sheets.grid import Grid, label_text
from fluidopt.systems.sheets.stored import stored_numbers
from fluidopt.systems.tables import Request
from fluidopt.wording import listed, shown


@dataclass(frozen=True)
class Sheet:
    grid: Grid
    request: Request
    numbers: Numbers
    # The user's choices, if any: the heading of the values, and what the rows of a matrix are.
    column: str | None
    rows: str | None

    def texts(self, row: int) -> list[str]:
        return [label_text(cell) for cell in self.grid.rows[row]]

    def down(self, column: int, rows: Sequence[int]) -> list[str]:
        return [label_text(self.grid.cell(row, column)) for row in rows]

    def names_values(self, heading: object) -> bool:
        """Whether a heading such as `Capacity (hours)` names the quantity that is being read."""
        text = folded(heading).replace("_", " ").partition("(")[0].strip()
        if self.column is not None:
            return folded(heading) == folded(self.column)
        return text in self.request.quantity.headings

    def value_column(self, header: int | None, candidates: Sequence[int], body: Sequence[int]) -> int:
        """The one column that holds the numbers: by the user's choice, by its heading, or by elimination."""
        grid = self.grid
        headings = [label_text(grid.cell(header, c)) if header is not None else "" for c in candidates]
        if self.column is not None:
            return candidates[Labels("column", headings).position(self.column, grid.name)]
        named = [c for c, heading in zip(candidates, headings, strict=True) if self.names_values(heading)]
        numeric = [c for c in candidates if any(looks_numeric(grid.cell(row, c)) for row in body[:1000])]
        for choice in (named, numeric, candidates):
            if len(choice) == 1:
                return choice[0]
        if not candidates:
            raise InputError(f"{grid.name}: found no column of numbers for {self.request.place}")
        if header is None:
            raise InputError(
                f"{grid.place(body[0])}: found several columns of numbers and no headings; expected one "
                "(a decimal comma needs quotes, or semicolons between cells)"
            )
        raise InputError(
            f"{grid.place(header)}: it is not clear which of {listed([shown(h) for h in headings])} holds "
            f'{self.request.place}. Say which with {{ file = "...", column = "..." }}'
        )

    def check_length(self, row: int, header: int, width: int, shift: int = 0) -> None:
        """A used row must line up with its headings, or every cell after the fault is under the wrong one."""
        grid, cells = self.grid, self.grid.rows[row]
        if len(cells) == width:
            return
        beyond = [column for column in range(width, len(cells)) if not is_blank(cells[column])]
        remarks = all(c < len(grid.rows[header]) + shift and not looks_numeric(cells[c]) for c in beyond)
        if len(cells) < width or not remarks:
            hint = " (a comma inside a cell needs quotes)" if beyond and grid.delimiter == "," else ""
            raise InputError(
                f"{grid.place(row)}: the row of {shown(label_text(cells[grid.filled(row)[0]]))} has "
                f"{beyond[-1] + 1 if beyond else len(cells)} cells; expected {width}, "
                f"as at {grid.place(header).rpartition(', ')[2]}{hint}"
            )

    def read(self, cells: list[Any], place: Callable[[int], str]) -> Any:
        """The numbers in these cells, with NaN for a blank. `place` says where a position stands."""
        quantity = self.request.quantity
        if not self.grid.delimiter and self.numbers.scale == 1:
            if (stored := stored_numbers(cells, quantity)) is not None:
                return stored
        if self.numbers.plain and self.grid.delimiter and "_" not in "".join(cells):
            try:
                values = np.array(list(map(float, cells)), dtype=np.float64)
                if np.isfinite(values).all() and quantity.allows(values).all():
                    return values + 0.0
            except ValueError:
                pass
        return as_cells([self.numbers.read(cell, partial(place, k)) for k, cell in enumerate(cells)])
