"""Numbers that change from period to period, and the periods themselves."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fluidopt.errors import InputError
from fluidopt.systems.data import Pairs, Quantity, Vector, as_cells
from fluidopt.systems.edits import entries
from fluidopt.systems.frames import is_series
from fluidopt.systems.numbers import at
from fluidopt.systems.reader import Reader, is_table
from fluidopt.systems.sheets.grid import label_text
from fluidopt.systems.tables import ByPeriod
from fluidopt.systems.times import HOUR, Times, clock_seconds, has_zone, is_iso_date, read_times, time_of_day
from fluidopt.text.labels import Labels, folded
from fluidopt.text.wording import counted, figure, shown

TIME = Quantity("a time", ("time", "start", "period", "periods"))
# Months differ in length, so the spacing of headings may differ from that of the periods by this share.
_UNEVEN = 0.12
_SAME = 1e-9


@dataclass(frozen=True)
class Periods:
    starts: Vector
    horizon: Vector
    # As the user headed them; none if they are only numbers of the model's own.
    names: tuple[str, ...]


def read_timetable(reader: Reader, given: object, quantity: Quantity, labels: Labels, place: str) -> list[ByPeriod]:
    """One table for all labels, or for each label a number, a list, a series or a table of its own."""
    if is_series(given) and given.index.nlevels > 1:
        given = given.to_frame("value")
    if is_table(given):
        found = reader.by_period(given, quantity, labels, place)
        if found is not None:
            return [found]
    elif isinstance(given, np.ndarray) and given.ndim == 2:
        given = dict(enumerate(given.T))
    elif isinstance(given, list | tuple):
        if len(given) > 1 and all(len(_items(row) or ()) == len(given) for row in given):
            raise InputError(f"{place}: a row may be a period or a {labels.noun}; expected a list under each name")
        given = dict(enumerate(given))
    if not isinstance(given, Mapping):
        constant = reader.row(given, quantity, labels, place)
        return [ByPeriod({position: [number] for position, number in constant.items()}, None, lambda _: place, place)]
    positions = labels.positions(given, place)
    return [
        _of_label(reader, numbers, quantity, labels, position, at(place, name))
        for position, (name, numbers) in zip(positions, given.items(), strict=True)
    ]


def _of_label(reader: Reader, given: object, quantity: Quantity, labels: Labels, position: int, place: str) -> ByPeriod:
    if is_table(given):
        found = reader.one_by_period(given, quantity, Labels(labels.noun, [labels[position]]), place)
        return replace(found, columns={position: found.columns[0]})
    if isinstance(given, Mapping) or is_series(given):
        pairs = entries(given, place)
        cells = [cell for _, cell in pairs]
        headings = [label_text(key) for key, _ in pairs]
    elif (items := _items(given)) is not None:
        cells = items
        headings = [""] * len(cells)
    else:
        return ByPeriod({position: [reader.number(given, quantity, place)]}, None, lambda _: place, place)

    def where(period: int) -> str:
        return at(place, headings[period]) if headings[period] else f"{place}, item {period + 1}"

    numbers = [reader.number(cell, quantity, where(period)) for period, cell in enumerate(cells)]
    return ByPeriod({position: numbers}, headings, where, place)


def _items(given: object) -> list[object] | None:
    """Of a list, or of anything like one; else None."""
    is_flat = isinstance(given, list | tuple | range) or getattr(given, "ndim", None) == 1
    return list(given) if is_flat and isinstance(given, Iterable) else None


def read_periods(reader: Reader, periods: object, horizon: object, tables: Sequence[ByPeriod]) -> Periods:
    """Without `periods`, the headings of a table give them, if they fit the horizon in only the obvious way."""
    headed = [table for table in tables if table.headings and any(table.headings)]
    times = [read_times(table.headings or (), table.place) for table in headed]
    if periods is not None:
        found = _stated(reader, periods, horizon)
    elif (first := next((k for k, own in enumerate(times) if own and len(own.ticks) > 1), None)) is not None:
        found = _from_headings(reader, headed[first], times[first], horizon)
    else:
        found = _stated(reader, [0], horizon)
    require_order(found.starts, found.horizon)
    for table in tables:
        require_length(table, len(found.starts), periods is None)
    names = found.names
    for table, own in zip(headed, times, strict=True):
        if own is None or not own.are_counts:
            require_same_periods(table, names)
            _compare_hours(reader, table, names)
            names = names or tuple(table.headings or ())
        if own is not None and not own.are_counts:
            _compare_spacing(reader, table, own, found.starts.values.tolist())
    are_starts = [float(name) if name.replace(".", "", 1).isdecimal() else None for name in names]
    return replace(found, names=() if are_starts == found.starts.values.tolist() else names)


def _stated(reader: Reader, periods: object, horizon: object) -> Periods:
    if not (given := _items(periods)):
        raise InputError(f"periods: found {shown(periods)}; expected a list of the times at which they start")

    def where(period: int) -> str:
        return f"periods, item {period + 1}"

    texts = list(map(label_text, given))
    if len(texts) > 1 and all(map(is_iso_date, texts)) and (times := read_times(texts, where)):
        found = _from_headings(reader, ByPeriod({}, texts, where, "periods"), times, horizon)
        return replace(found, names=tuple(texts))
    if clock_seconds(texts[0]) is None:
        starts = [_time(reader, start, where(k)) for k, start in enumerate(given)]
        return _periods(starts, _time(reader, horizon, "horizon"), ())
    for k, text in enumerate(texts):
        if clock_seconds(text) is None:
            raise InputError(f"{where(k)}: found {shown(text)}; expected a clock time, as the first is")
    times = read_times(texts, where)
    assert times is not None
    reader.note(f"the periods are clock times, so time is in hours from {texts[0]}, and every rate is per hour")
    starts = [(tick - times.ticks[0]) / HOUR for tick in times.ticks]
    return _periods(starts, _hours(reader, horizon, times), tuple(texts))


def refuse_date(given: object, place: str) -> None:
    """As a formula, `2026-03-05` would be 2018."""
    if is_iso_date(label_text(given)):
        raise InputError(f"{place}: found a date; expected a number. Dates go with a new model whose periods are dates")


def _time(reader: Reader, given: object, place: str) -> float:
    refuse_date(given, place)
    return reader.number(given, TIME, place)


def _hours(reader: Reader, horizon: object, times: Times) -> float:
    """A horizon that is a clock time is the next such time after the start of the last period."""
    end = clock_seconds(label_text(horizon))
    if end is None:
        return _time(reader, horizon, "horizon")
    day = 24 * HOUR
    last = (end - times.ticks[-1]) % day or day
    if last > day / 2 and times.ticks[-1] + last - times.ticks[0] > day:
        raise InputError(f"horizon: found {shown(label_text(horizon))}; expected a time after the last period starts")
    return (times.ticks[-1] + last - times.ticks[0]) / HOUR


def _from_headings(reader: Reader, table: ByPeriod, times: Times | None, horizon: object) -> Periods:
    assert times is not None and table.headings is not None
    first, ticks = table.headings[0], [tick - times.ticks[0] for tick in times.ticks]
    if clock_seconds(label_text(horizon)) is not None and clock_seconds(first) is not None:
        return _stated(reader, table.headings, horizon)
    if is_iso_date(first) and is_iso_date(last := label_text(horizon)):
        return _until_date(reader, table, last)
    hour = time_of_day(first) or 0.0  # a date is written without its midnight
    if clock_seconds(label_text(horizon)) is not None and HOUR in times.units:
        units, end = [HOUR], _hours(reader, horizon, Times([hour + tick for tick in ticks], times.units))
    elif times.units == (1.0,) and times.ticks[0] == 0 and not times.are_counts:
        units, end = [1.0], _time(reader, horizon, "horizon")
    else:
        # The last period is taken to be as long as the one before it, which shows the unit of time.
        end = _time(reader, horizon, "horizon")
        units = [unit for unit in times.units if math.isclose((2 * ticks[-1] - ticks[-2]) / unit, end, rel_tol=_SAME)]
    if not units:
        raise InputError(
            f"{table.whole}: its {len(ticks):,} periods, from {shown(first)} to {shown(table.headings[-1])}, do not "
            f"fill the horizon of {figure(end)} evenly; list the time at which each starts under `periods`"
        )
    return _headed(reader, table, [tick / units[0] for tick in ticks], end)


def _until_date(reader: Reader, table: ByPeriod, horizon: str) -> Periods:
    """Time is in hours if the times of day differ, and else in days or months."""
    dates = [*(table.headings or ()), horizon]
    times = read_times(dates, lambda k: table.place(k) if k < len(dates) - 1 else "horizon")
    if times is None or has_zone(horizon) != has_zone(dates[0]):
        raise InputError(f"horizon: found {shown(horizon)}; expected a date in the form of {shown(dates[0])}")
    *starts, end = ((tick - times.ticks[0]) / times.units[0] for tick in times.ticks)
    return _headed(reader, table, starts, end)


def _headed(reader: Reader, table: ByPeriod, starts: Sequence[float], end: float) -> Periods:
    first, second = (table.headings or ())[:2]
    scale = f"{first} is the time 0, and {second} the time {figure(starts[1])}"
    reader.note(f"{table.whole}: its headings give the periods: {scale}")
    return _periods(starts, end, ())


def _periods(starts: Sequence[float], horizon: float, names: tuple[str, ...]) -> Periods:
    by_period = Vector(Labels("period", range(len(starts))), as_cells(list(starts)))
    return Periods(by_period, Vector(Labels("horizon", range(1)), as_cells([horizon])), names)


def require_order(starts: Vector, horizon: Vector) -> None:
    times, end = starts.values.tolist(), float(horizon.values[0])
    if times[0] != 0:
        raise InputError(
            f"periods, item 1: found {figure(times[0])}; expected 0, from which time is counted. "
            'Clock times go in quotes, as "08:00"'
        )
    for item, (before, start) in enumerate(itertools.pairwise(times), 2):
        if not start > before:
            raise InputError(
                f"periods, item {item}: {figure(start, 12)} follows {figure(before, 12)}; "
                "expected the periods in increasing order"
            )
    if not end > times[-1]:
        least = f"{figure(times[-1], 12)}, at which the last of the periods starts" if len(times) > 1 else "0"
        raise InputError(f"horizon: found {figure(end, 12)}; expected a time after {least}")


def require_length(table: ByPeriod, count: int, is_default: bool = False) -> None:
    if table.headings is not None and len(table.headings) != count:
        hint = ". List the time at which each starts under `periods`" * (is_default and count == 1)
        raise InputError(
            f"{table.whole}: found numbers for {counted(len(table.headings), 'period')}; "
            f"expected {count:,}, one for each of the model's periods{hint}"
        )


def require_same_periods(table: ByPeriod, names: Sequence[str]) -> None:
    """Headings that share any period with the model's must be the same throughout, or one is shifted or shuffled."""
    ours, theirs = (list(map(_key, texts)) for texts in (names, table.headings or ()))
    are_clocks = all(isinstance(key, float) for key in (*ours, *theirs))
    if ours and (are_clocks or set(ours) & set(theirs)):
        for k in (k for k in range(len(ours)) if ours[k] != theirs[k]):
            raise InputError(
                f"{table.place(k)}: found the period {shown((table.headings or ())[k])}; "
                f"expected {shown(names[k])}, as elsewhere in the model"
            )


def _key(heading: str) -> float | str:
    seconds = clock_seconds(heading)
    return folded(heading) if seconds is None else seconds


def _compare_hours(reader: Reader, table: ByPeriod, names: Sequence[str]) -> None:
    """Headings of different forms, as `9` and `8:00`, may differ by a zone or by how they count, so this only warns."""
    for k, (name, heading) in enumerate(zip(names, table.headings or (), strict=False)):
        ours, theirs = time_of_day(name), time_of_day(heading)
        if ours is not None and theirs is not None and ours != theirs:
            reader.note(f"warning: {table.place(k)}: {shown(heading)} was read as the period {shown(name)}")
            return


def _compare_spacing(reader: Reader, table: ByPeriod, times: Times, starts: list[float]) -> None:
    """Uneven headings may be meant, as where the nights are left out, so this only warns."""
    scales = (np.diff(times.ticks) / np.diff(starts)).tolist()
    for k in (k for k, scale in enumerate(scales) if not math.isclose(scale, scales[0], rel_tol=_UNEVEN)):
        reader.note(
            f"warning: {table.place(k + 1)}: the headings are not spaced as the model's periods are; "
            f"{shown((table.headings or ())[k + 1])} was read as the period that starts at {figure(starts[k + 1])}"
        )
        return


def numbers_of(
    reader: Reader, tables: Sequence[ByPeriod], count: int, labels: Labels, absent: float | None
) -> dict[int, list[float]]:
    """By label, a number for each of `count` periods. `absent` stands for a pair that a table leaves out."""
    found = {}
    for table in tables:
        for position, numbers in table.columns.items():
            found[position] = list(numbers) * (count if table.headings is None else 1)
            for k in (k for k, number in enumerate(found[position]) if math.isnan(number)):
                if absent is None:
                    period = shown((table.headings or ())[k])
                    raise InputError(f"{table.whole}: it has no number for {shown(labels[position])} at {period}")
                reader.note(f"{table.whole}: where a {labels.noun} has no number, it was given {figure(absent)}")
                found[position][k] = absent
    return found


def as_pairs(numbers: Mapping[int, Sequence[float]], count: int, width: int) -> Pairs:
    """Period by label, with 0 for a label that has no numbers."""
    cells = [numbers[position][k] if position in numbers else 0.0 for k in range(count) for position in range(width)]
    return Pairs.from_dense(as_cells(cells).reshape(count, width))
