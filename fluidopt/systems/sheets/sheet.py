"""A grid that is being read for one table of a model: what its layouts have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats
from fluidopt.systems.data import Values, as_cells
from fluidopt.systems.sheets import roles
from fluidopt.systems.sheets.cells import Cell, Numbers, is_blank, is_word, looks_numeric, meant_as_number
from fluidopt.systems.sheets.grid import Grid, label_text
from fluidopt.systems.sheets.stored import stored_numbers
from fluidopt.systems.tables import Request
from fluidopt.text.labels import Label, Labels, folded
from fluidopt.text.wording import listed, shown

# So many rows of a column show what kind of cells it holds.
_ROWS_SAMPLED = 1000
# Each saving may add a column of row numbers.
_MOST_INDEXES = 5
_QUANTITIES = {"rate", "demand", "capacity", "supply", "usage", "payoff", "reward", "cost", "probability", "share"}


@dataclass(frozen=True)
class Choices:
    """What the user has stated, if anything. The fields are the keys of a reference to a file."""

    column: str | None = None
    rows: str | None = None
    # Headings, or column numbers from 1. Empty for a table without labels.
    labels: Sequence[str | int] | None = None
    totals: bool | None = None


@dataclass
class Reading:
    """The roles that a reader gave, which are known before any number is."""

    grid: Grid | None = None
    headings: Sequence[str] = ()
    rows: Sequence[int] = ()
    # The noun of each column of labels.
    labels: dict[int, str] = field(default_factory=dict)
    numbers: Sequence[int] = ()


@dataclass(frozen=True)
class Sheet:
    grid: Grid
    request: Request
    numbers: Numbers
    choices: Choices = Choices()
    # A data frame has its headings in row 0, and Python's objects in its cells.
    is_frame: bool = False
    reading: Reading = field(default_factory=Reading)

    def hint(self, key: str) -> str:
        """How to settle a doubt."""
        if self.is_frame:
            return "Pass only the columns that are meant, under headings that say what they hold"
        return f'Say which with {{ file = "...", {key} }}'

    def texts(self, row: int) -> list[str]:
        return [label_text(cell) for cell in self.grid.rows[row]]

    def down(self, column: int, rows: Sequence[int]) -> list[str]:
        return [label_text(self.grid.cell(row, column)) for row in rows]

    def labels(self, column: int, rows: Sequence[int]) -> list[Label]:
        """As text, but a frame's integers stay integers."""
        cells = (self.grid.cell(row, column) for row in rows)
        return [cell if self.is_frame and type(cell) is int else label_text(cell) for cell in cells]

    def heading(self, header: int | None, column: int) -> str:
        return "" if header is None else label_text(self.grid.cell(header, column))

    def names_values(self, heading: object) -> bool:
        """Whether a heading such as `Capacity (hours)` names the quantity that is being read."""
        if self.choices.column is not None:
            return folded(heading) == folded(self.choices.column)
        return roles.words(heading) in self.request.quantity.headings

    def is_index(self, header: int | None, column: int, body: Sequence[int]) -> bool:
        heading = self.heading(header, column)
        if header is None or self.names_values(heading) or not roles.heads_index(heading):
            return False
        leading = column == 0 or (column < _MOST_INDEXES and self.is_index(header, column - 1, body))
        return leading and roles.is_index(heading, self.down(column, body[:_ROWS_SAMPLED]))

    def is_wordy(self, column: int, body: Sequence[int]) -> bool:
        cells = [cell for row in body[: roles.ROWS_SEARCHED] if not is_blank(cell := self.grid.cell(row, column))]
        return 2 * sum(is_word(cell, self.request) for cell in cells) >= max(len(cells), 1)

    def body(self, header: int | None, start: int = 0) -> list[int]:
        """The rows of data: without units, comment lines, and lone cells that an empty row parts from the end."""
        grid, note = self.grid, self.request.note
        body = list(range(start if header is None else header + 1, len(grid.rows)))
        if header is not None and len(body) > 1 and self._holds_units(header, body[0]):
            note(f"{grid.place(body.pop(0))}: skipped a row of units")
        if self.is_frame:
            return body
        body = [row for row in body if not (str(grid.rows[row][0]).startswith("# ") and len(grid.filled(row)) == 1)]
        end = len(body)
        while end and len(grid.filled(body[end - 1])) == 1:
            end -= 1
        stop = next((k for k in range(max(end, 1), len(body)) if grid.follows_gap(body[k])), len(body))
        if stop < len(body):
            remarks = [shown(self.texts(row)[grid.filled(row)[0]]) for row in body[stop:]]
            note(f"{grid.place(body[stop])}: skipped {listed(remarks, 3)} below the table")
        return body[:stop]

    def _holds_units(self, header: int, row: int) -> bool:
        cells = self.grid.rows[row]
        if is_blank(self.grid.cell(header, 0)) and looks_numeric(cells[0]) and len(cells) > 2:
            cells = cells[1:]  # Its row number.
        if not roles.is_units(cells) or self.request.declares(label_text(cells[0])):
            return False
        formulas = (cell for cell in cells[1:] if str(cell)[:1].isalpha() or str(cell).startswith("("))
        return not any(meant_as_number(cell, self.request) for cell in formulas)

    def chosen_labels(self, header: int | None, count: int) -> list[int] | None:
        """The columns that the key `labels` names."""
        chosen = self.choices.labels
        if chosen is None:
            return None
        width = max(map(len, self.grid.rows))
        if len(chosen) != count or any(isinstance(name, int) and not 1 <= name <= width for name in chosen):
            raise InputError(f"{self.grid.name}: labels: expected the heading or number of {count} of its columns")
        headings = Labels("column", [self.heading(header, column) for column in range(width)])
        return [name - 1 if isinstance(name, int) else headings.position(name, self.grid.name) for name in chosen]

    def label_column(self, header: int | None, candidates: Sequence[int], body: Sequence[int], noun: str) -> int:
        """The column that names the rows: by the user's choice, by its heading, or as the first that can."""
        if chosen := self.chosen_labels(header, 1):
            return chosen[0]
        headings = {column: self.heading(header, column) for column in candidates}
        free = [c for c, text in headings.items() if not _QUANTITIES.intersection(roles.words(text).split())]
        for column in free:
            if roles.names_axis(headings[column], noun):
                return column
        first, *others = [c for c in candidates if not self.names_values(headings[c])] or candidates
        if header is None or not others:
            return first
        if self.is_index(header, first, body):
            others = [c for c in others if c in free and not self.is_index(header, c, body)]
            return self._beside_index(header, first, others, body, noun)
        numbered = roles.counts_rows(self.down(first, body))
        named = roles.names_labels(headings[others[0]]) and self.is_wordy(others[0], body)
        return others[0] if numbered and named and len(candidates) > 2 else first

    def _beside_index(self, header: int, index: int, others: list[int], body: Sequence[int], noun: str) -> int:
        """Whether the labels are the row numbers or another column. The names that the model uses may tell."""
        headings, last = self.texts(header), self.grid.filled(header)[-1]
        others = [c for c in others if c <= last and headings[c] and not roles.names_remarks(headings[c])]
        rivals = self._may_be_labels(header, others, body)
        if not rivals or (len(self.grid.filled(header)) - bool(headings[index]) < 2 and not self.is_wordy(last, body)):
            return index
        values = next((c for c, heading in enumerate(headings) if self.names_values(heading)), last)
        texts = {c: [text.removesuffix(".0") for text in self.down(c, body)] for c in (index, *rivals)}

        def merit(column: int) -> tuple[bool, ...]:
            is_used = any(map(self.request.declares, texts[column]))
            is_measure = roles.names_measure(headings[column])
            return roles.names_labels(headings[column]), not is_measure, is_used, column < values

        rival = max(rivals, key=merit)
        numbers, names = texts[index], texts[rival]
        if numbers == names:
            return index
        uses_numbers = any(map(self.request.declares, set(numbers) - set(names)))
        uses_names = any(map(self.request.declares, set(names) - set(numbers)))
        is_named, is_wordy = roles.names_labels(headings[rival]), self.is_wordy(rival, body)
        is_measure = roles.names_measure(headings[rival]) and not is_wordy
        favours_numbers = roles.is_typed_index(headings[index]) or is_measure
        if uses_names and not uses_numbers:
            return rival
        if not uses_numbers and (is_named or (is_wordy and not favours_numbers)):
            return rival
        key = self.hint(f'labels = "{headings[rival]}"')
        if uses_numbers != uses_names or (favours_numbers and set(numbers) != set(names)):
            self.request.note(
                f"warning: {self.grid.place(header)}: the {noun}s were read from column {index + 1}, "
                f"but may be the column {shown(headings[rival])}. {key}"
            )
            return index
        is_plain = others == [last - 1] and self.choices.column is None and self.names_values(headings[last])
        if is_plain and not favours_numbers:
            return rival
        raise InputError(
            f"{self.grid.place(header)}: the {noun}s may be the row numbers, or the column "
            f"{shown(headings[rival])}. {key}"
        )

    def _may_be_labels(self, header: int, columns: list[int], body: Sequence[int]) -> list[int]:
        """The columns of words, and then those of whole numbers. One that repeats itself needs a heading to count."""
        worded, numbered = [], []
        for column in columns:
            names = self.down(column, body[:-1] if len(body) > 2 else body)
            differ = 2 * len(set(names)) > len(names)
            if roles.names_labels(self.heading(header, column)) or (differ and self.is_wordy(column, body)):
                worded.append(column)
            elif differ and roles.whole_numbers(names[: max(len(body) - 1, 1)]) is not None:
                numbered.append(column)
        return worded + numbered

    def value_column(self, header: int | None, candidates: Sequence[int], body: Sequence[int]) -> int:
        """The one column that holds the numbers: by the user's choice, by its heading, or by elimination."""
        grid = self.grid
        if self.choices.column is None:
            candidates = [column for column in candidates if not self.is_index(header, column, body)]
        headings = [self.heading(header, column) for column in candidates]
        if self.choices.column is not None:
            return candidates[Labels("column", headings).position(self.choices.column, grid.name)]
        named = [c for c, heading in zip(candidates, headings, strict=True) if self.names_values(heading)]
        numeric = [c for c in candidates if any(looks_numeric(grid.cell(row, c)) for row in body[:_ROWS_SAMPLED])]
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
            f"{self.request.place}. " + self.hint('column = "..."')
        )

    def assign(
        self,
        header: int | None,
        rows: Sequence[int],
        labels: dict[int, str],
        numbers: Sequence[int],
        headings: Sequence[str] | None = None,
    ) -> None:
        """Record the roles, and note the other columns. A matrix accounts for its own `headings`."""
        grid, note, used = self.grid, self.request.note, {*labels, *numbers}
        texts = [] if header is None else self.texts(header)
        reading = self.reading
        reading.grid, reading.rows, reading.labels, reading.numbers = grid, rows, labels, numbers
        reading.headings = texts if headings is None else headings
        self.numbers.focus(lambda: grid.within(rows, numbers))
        if header and not self.is_frame:
            note(f"{grid.place(header)} was read as headings, and what is above it was skipped")
        indexes = [c for c in range(min(labels, default=1)) if c not in used and self.is_index(header, c, rows)]
        if indexes and not self.is_frame:
            otherwise = f"; if not, add labels = {indexes[0] + 1}" * (len(labels) == 1)
            note(f"{grid.name}: skipped column {indexes[0] + 1}, which only numbers the rows{otherwise}")
        skipped = [shown(text) for c, text in enumerate(texts) if text and c not in used and c not in indexes]
        if skipped and headings is None:
            note(f"{grid.name}: skipped the column{'s' * (len(skipped) > 1)} {listed(skipped, 3)}")

    def floats(self, rows: Sequence[int], columns: Sequence[int]) -> Floats:
        """To check a total: the numbers in these cells, whatever their size, with NaN for anything else."""
        table = np.full((len(rows), len(columns)), np.nan)
        for i, row in enumerate(rows):
            table[i] = [self.numbers.any_number(self.grid.cell(row, column)) for column in columns]
        return table

    def may_hold_means(self, name: str) -> bool:
        """A pivot table's margin may, unless a list of the model has it as a sum."""
        return folded(name) not in self.request.totals

    def skip_total(self, name: str, place: str, agrees: bool) -> None:
        """In a table of pairs, a total that the model does not declare as a label."""
        if not agrees and folded(name) in self.request.totals:
            raise InputError(
                f"{place}: {shown(name)} does not add up here, but does in the list of labels, where it was skipped. "
                "Say whether it holds totals with totals = true or false on that list, or in Python pass a dict"
            )
        roles.skips_total(name, place, agrees, True, None, "", self.request.note)

    def without_totals(self, label: int, rows: Sequence[int], columns: Sequence[int]) -> list[int]:
        """The rows of a table that declares its own labels, less those that add up the others."""
        names = self.down(label, rows)
        suspects = {k for k, name in enumerate(names) if roles.may_be_total(name) and not self.request.declares(name)}
        # `All` in the midst of a table is a name.
        suspects = {k for k in suspects if k == len(rows) - 1 or roles.is_total(names[k]) or names[k][-5:] == "Total"}
        suspects = {k for k in suspects if folded(names[k]) not in ("mean", "average") or len(rows) > 2}
        if not suspects or len(suspects) == len(rows):
            return list(rows)
        table = self.floats(rows, columns)
        others = np.delete(table, list(suspects), axis=0)
        hint = "If it holds totals, " + (
            "leave it out" if self.is_frame else "add totals = true; if not, totals = false"
        )
        start, skipped = 0, set()
        for k in sorted(suspects):
            agrees = roles.adds_up(table[k], table[start:k]) or roles.adds_up(table[k], others)
            # The margin of a pivot table holds means, unless it was asked for sums.
            is_margin = names[k] == "All" and len(np.unique(others, axis=0)) > 1
            is_mean = not agrees and is_margin and roles.adds_up(table[k], others, means=True)
            place, start = self.grid.place(rows[k]), k + 1
            if roles.skips_total(
                names[k], place, agrees or is_mean, False, self.choices.totals, hint, self.request.note
            ):
                skipped.add(k)
                if self.choices.totals is None and not is_mean:
                    self.request.totals.add(folded(names[k]))
        self.reading.rows = [row for k, row in enumerate(rows) if k not in skipped]
        return list(self.reading.rows)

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

    def read(self, cells: list[Cell], place: Callable[[int], str]) -> Values:
        """The numbers in these cells, with NaN for a blank. `place` says where a position stands."""
        quantity = self.request.quantity
        if not self.grid.delimiter and self.numbers.scale == 1:
            if (stored := stored_numbers(cells, quantity)) is not None:
                return stored
        # Delimited text holds nothing but text.
        texts = cast(list[str], cells)
        if self.numbers.plain and self.grid.delimiter and "_" not in "".join(texts):
            try:
                values = np.array(list(map(float, texts)), dtype=np.float64)
                if np.isfinite(values).all() and quantity.allows(values).all():
                    return values + 0.0
            except ValueError:
                pass
        return as_cells([self.numbers.read(cell, partial(place, k)) for k, cell in enumerate(cells)])
