"""The points of a sweep: a grid, a table of scenarios, or every scenario at every point of a grid."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fluidopt.errors import InputError, UndecidedError
from fluidopt.files.models import with_tables
from fluidopt.systems.data import ANY_NUMBER
from fluidopt.systems.edits import entries
from fluidopt.systems.frames import is_frame
from fluidopt.systems.number_lists import MOST_POINTS, values_of
from fluidopt.systems.numbers import Parameters, at, read_number, resolve
from fluidopt.systems.reader import Reader
from fluidopt.text.labels import Labels
from fluidopt.text.wording import shown


class Point(NamedTuple):
    scenario: str | None
    values: dict[str, float]


def _finite(value: object, place: str) -> float:
    number = float(value) if isinstance(value, float) else float(read_number(value, {}, ANY_NUMBER, place))
    if not math.isfinite(number):
        raise InputError(f"{place}: found {shown(value)}; expected a finite number")
    return number


def _axis(values: object, place: str) -> list[float]:
    if isinstance(values, str):
        return values_of(values, place)
    found = list(itertools.islice(values if np.iterable(values) else [values], MOST_POINTS + 1))
    if not found:
        raise InputError(f"{place}: found no values")
    return [_finite(value, place) for value in found]


def _scenarios(table: Any, parameters: Labels, notes: list[str]) -> tuple[list[Point], list[str]]:
    """The points, and the names that they set. A blank cell leaves the model's own value."""
    reader = Reader(None, dict.fromkeys(parameters))
    headings: Iterable[object]
    if isinstance(table, str | os.PathLike):
        table = with_tables({"scenarios": table})["scenarios"]
    if isinstance(table, Mapping | list | tuple):
        rows = [(name, dict(entries(row, at("scenarios", name)))) for name, row in entries(table, "scenarios")]
        headings = dict.fromkeys(heading for _, row in rows for heading in row)
    else:
        try:
            columns = reader.columns(table, ("scenario",), "scenarios")
        except InputError as error:
            cause, formula, _ = str(error).partition(": cannot work out")
            hint = ": expected a number without parameters. Names go in a column headed scenario"
            raise InputError(cause + hint if formula else cause) from None
        if not columns.numbers:
            raise InputError("scenarios: found no column of numbers; expected one for each parameter")
        count = len(next(iter(columns.numbers.values())))
        names = columns.texts.get("scenario", table.index[-count:] if is_frame(table) else range(1, count + 1))
        rows = [(name, {h: c[k] for h, c in columns.numbers.items() if c[k] == c[k]}) for k, name in enumerate(names)]
        headings = [heading for heading, cells in columns.numbers.items() if (cells == cells).any()]
    if not len(reader.declare([name for name, _ in rows], "scenario", "scenarios")):
        raise InputError("scenarios: the table is empty")
    spelled = {h: str(h if (k := parameters.find(h)) is None else parameters[k]) for h in headings}
    reader.declare(spelled.values(), "parameter", "scenarios")
    notes += reader.notes
    return [
        Point(str(name), {spelled[k]: _finite(v, at("scenarios", name, k)) for k, v in row.items()})
        for name, row in rows
    ], list(spelled.values())


def points_of(
    over: object, scenarios: object, parameters: Iterable[str], notes: list[str]
) -> tuple[list[Point], list[str]]:
    """The points, and the names that they set. The last name in `over` changes fastest."""
    if over is None and scenarios is None:
        raise InputError("there is nothing to sweep; give over, such as a=0.1:0.9:17, or a table of scenarios")
    if not isinstance(over, Mapping | None):
        raise InputError(f"over: found {shown(over)}; expected values by name, such as {{'a': [0.1, 0.2]}}")
    axes = {str(name): _axis(values, at("over", name)) for name, values in (over or {}).items()}
    own = Labels("parameter", list(parameters))
    bases, names = ([Point(None, {})], []) if scenarios is None else _scenarios(scenarios, own, notes)
    if len(bases) * math.prod(map(len, axes.values())) > MOST_POINTS:
        raise UndecidedError(f"the sweep passes the limit of {MOST_POINTS:,} points")
    for name in (name for name in names if name in axes):
        raise InputError(f"over: the scenarios set {shown(name)} too")
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return [Point(base.scenario, base.values | values) for base in bases for values in grid], [*names, *axes]


def in_force(parameters: Parameters, point: Point, names: list[str]) -> dict[str, float | None]:
    """Each name's value at a point. A parameter that the point leaves alone may follow from those that it sets."""
    if len(point.values) == len(names):
        return {name: point.values[name] for name in names}
    try:
        own = resolve(parameters.definitions | {k: v for k, v in point.values.items() if k in parameters})
        values = {name: float(own[name]) for name in names if name in own} | point.values
    except (InputError, OverflowError):
        values = point.values
    return {name: values.get(name) for name in names}
