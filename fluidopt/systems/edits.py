"""Reads changes to the numbers of a system. They have the shape of the model file, with only what differs."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from fluidopt.errors import InputError
from fluidopt.systems.base import System
from fluidopt.systems.data import Pairs, Quantity, Written, as_cells
from fluidopt.systems.frames import is_frame, is_series, is_sparse
from fluidopt.systems.numbers import at, read_number
from fluidopt.systems.reader import nested
from fluidopt.text.labels import Labels
from fluidopt.text.wording import shown, unknown


def entries(table: object, place: str) -> list[tuple[Hashable, object]]:
    """An array is labelled 0, 1 and so on. NaN in a data frame or a matrix leaves a number as it is."""
    if type(table) is dict or isinstance(table, Mapping) or is_series(table):
        return list(table.items())
    if is_frame(table):
        return [(name, row.dropna()) for name, row in table.iterrows()]
    if isinstance(table, np.ndarray) and table.ndim == 2:
        return [(i, {j: v for j, v in enumerate(row) if v == v}) for i, row in enumerate(table.tolist())]
    if is_sparse(table):
        rows: dict[int, dict[int, float]] = {}
        for (i, j), value in table.todok().items():
            rows.setdefault(int(i), {})[int(j)] = float(value)
        return list(rows.items())
    if isinstance(table, list | tuple) or (np.iterable(table) and np.asarray(table).ndim == 1):
        return list(enumerate(table))
    raise InputError(f"{place}: found {shown(table)}; expected a table of the numbers that change")


def _fits(names: Iterable[object], labels: Labels) -> bool:
    return all(labels.find(name) is not None for name in names)


class Editor:
    """Collects new fields for a system, whose `Schema.edit` says where each key of its file goes."""

    def __init__(self, system: System, quantities: Mapping[str, Quantity]) -> None:
        self.system, self._quantities = system, quantities
        self.fields: dict[str, Any] = {}

    def current(self, name: str) -> Any:
        return self.fields[name] if name in self.fields else getattr(self.system, name)

    def number(self, value: object, quantity: Quantity, place: str, *keys: object) -> float:
        if isinstance(value, float) and type(value) is not Written and quantity.allows(float(value)):
            return float(value) + 0.0
        return read_number(value, self.system.parameters, quantity, at(place, *keys))

    def one(self, name: str, position: int, value: object, place: str, quantity: Quantity | None = None) -> None:
        number = self.number(value, quantity or self._quantities[name], place)
        self.fields[name] = self.current(name).changed({position: number})

    def item(self, name: str, position: int, value: object) -> None:
        """Replace one item of a field that is a tuple."""
        old = self.current(name)
        self.fields[name] = (*old[:position], value, *old[position + 1 :])

    def _numbers(self, table: object, labels: Labels, quantity: Quantity, place: str) -> dict[int, float]:
        given = entries(table, place)
        numbers = {labels.position(label, place): self.number(v, quantity, place, label) for label, v in given}
        if len(numbers) < len(given):
            labels.positions([label for label, _ in given], place)
        return numbers

    def vector(self, name: str, table: object) -> None:
        old = self.current(name)
        self.fields[name] = old.changed(self._numbers(table, old.labels, self._quantities[name], name))

    def row(
        self,
        name: str,
        row: int,
        table: object,
        columns: Labels,
        place: str,
        quantity: Quantity | None = None,
        grows: bool = True,
    ) -> None:
        old: Pairs = self.current(name)
        numbers = self._numbers(table, columns, quantity or self._quantities[name], place)
        start, end = old.starts[row : row + 2].tolist()
        held = old.columns if old.is_full else old.columns[start:end]
        places = dict(zip(held.tolist(), range(start, end), strict=True))
        new = {column: number for column, number in numbers.items() if column not in places}
        if new and not grows:
            raise InputError(
                f"{at(place, columns[next(iter(new))])}: the model does not allow this pair; build a new one"
            )
        found = old.changed({places[column]: number for column, number in numbers.items() if column in places})
        if new:
            rows, others = found.coordinates()
            cells = as_cells([*found.cells.tolist(), *new.values()])
            found = Pairs.from_triples(old.shape, [*rows, *[row] * len(new)], [*others, *new], cells)
        self.fields[name] = found

    def pairs(self, name: str, table: object, rows: Labels, columns: Labels, grows: bool = True) -> None:
        if is_frame(table) and not _fits(table.index, rows) and _fits(table.columns, rows):
            table = table.T
        given = nested(dict(entries(table, name)))
        for position, (label, row) in zip(rows.positions(given, name), given.items(), strict=True):
            self.row(name, position, row, columns, at(name, label), grows=grows)

    def records(
        self, table: object, labels: Labels, keys: tuple[str, ...], place: str
    ) -> Iterator[tuple[int, str, object, str]]:
        """For a table of tables: each position, key, value and place."""
        given = entries(table, place)
        for position, (label, record) in zip(labels.positions([k for k, _ in given], place), given, strict=True):
            if not isinstance(record, Mapping) and not is_series(record):
                raise InputError(
                    f"{at(place, label)}: found {shown(record)}; expected a table such as {{{keys[0]!r}: ...}}"
                )
            for key, value in record.items():
                if key not in keys:
                    raise InputError(f"{at(place, label)}: {unknown('key', key, keys)}")
                yield position, key, value, at(place, label, key)
