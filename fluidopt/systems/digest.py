"""A hash of what a model holds."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass

import numpy as np

from fluidopt.systems.data import Pairs, Vector
from fluidopt.systems.frames import is_frame, is_series
from fluidopt.systems.tables import Table
from fluidopt.text.labels import Labels
from fluidopt.utility_functions.utility import Utility


def digest(value: object, formulas: bool) -> str:
    """Of labels, their order and numbers; and with `formulas`, of how the numbers follow the parameters."""
    found = hashlib.sha256()
    for part in _parts(value, formulas):
        data = part.encode(errors="backslashreplace") if isinstance(part, str) else part
        found.update(len(data).to_bytes(8, "little"))
        found.update(data)
    return found.hexdigest()


def _parts(value: object, formulas: bool) -> Iterator[str | memoryview]:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        yield np.ascontiguousarray(value, "<f8" if value.dtype.kind == "f" else "<i8").reshape(-1).view(np.uint8).data
    elif isinstance(value, Labels):
        yield repr([str(name) for name in value])
    elif (inner := _inner(value, formulas)) is not None:
        yield f"({len(inner)}"
        for item in inner:
            yield from _parts(item, formulas)
    else:
        yield value.to_csv() if is_frame(value) or is_series(value) else str(value)


def _inner(value: object, formulas: bool) -> list[object] | None:
    if isinstance(value, Vector | Pairs):
        shape = [value.labels] if isinstance(value, Vector) else [value.starts, value.columns]
        return [*shape, value.values, {k: cell.formula for k, cell in value.written.items()} if formulas else {}]
    if isinstance(value, Utility):
        return [value.tree]
    if isinstance(value, Table):
        return [value.source()]
    if isinstance(value, Mapping):
        return list(value.items())
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    return list(value) if isinstance(value, list | tuple | np.ndarray) else None
