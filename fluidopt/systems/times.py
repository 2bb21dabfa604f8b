"""The times that head periods: numbers, clock times, weekdays or dates."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats
from fluidopt.text.labels import folded
from fluidopt.text.wording import shown

HOUR, DAY = 3600.0, 86400.0
_TIME = r"(\d\d?)(?:[:h.](\d\d)(?::(\d\d(?:\.\d+)?))?)? ?(?:([ap])\.?m\.?)?"
# A period may be headed by its start and its end, as in 9:00-9:30.
_CLOCK = re.compile(rf"{_TIME}(?: ?(?:-|\u2013|to) ?{_TIME})?")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)")
# 8-9, and [8, 9) as pandas and R write it.
_SPAN = re.compile(r"[(\[]?(\d+\.?\d*) ?(?:-|\u2013|to|,) ?(\d+\.?\d*)[)\]]?")
# 0830 and 8.30, which may as well be numbers.
_BARE_CLOCK = re.compile(r"([01]?\d|2[0-3])\.?([0-5]\d)")
# `day 2 9:00`, and `2 days 09:00:00` as pandas writes a duration.
_COUNTED_DAY = re.compile(r"(?:day (\d+)|(\d+) days?),? ?(.*)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d.*)?")


class Times(NamedTuple):
    """Headings on one rising scale. `units` are the lengths on it that a model may count as one unit of time."""

    ticks: list[float]
    units: tuple[float, ...]
    # Whether they only number the periods, and so say nothing of their lengths.
    are_counts: bool = False


def clock_seconds(text: str) -> float | None:
    """Seconds since midnight, for `9:30`, `09:30:00`, `9h30` or `9 pm`. A bare `9` or `9.30` is a number."""
    text = folded(text)
    found = _CLOCK.fullmatch(text)
    if found is None or not re.search(r"[:h]|[ap]\.?m", text):
        return None
    hour, minute, second = (float(part or 0) for part in found.group(1, 2, 3))
    half = found[4]
    if found[8] and not half:  # 11-1 pm starts in the morning, and 1-2 pm in the afternoon
        half = found[8] if hour % 12 <= int(found[5]) % 12 else "ap"[found[8] == "a"]
    if minute >= 60 or second >= 60 or hour > (12 if half else 24):
        return None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    return HOUR * hour + 60 * minute + second


def time_of_day(heading: str) -> float | None:
    """In seconds, from a clock time that may follow a day or a date, or from a bare hour."""
    if heading.isdecimal():
        return HOUR * int(heading) if int(heading) <= 24 else None
    if (seconds := clock_seconds(heading)) is not None:
        return seconds
    found = re.search(r"\d\d?:\d\d(:\d\d)?( ?[ap]\.?m)?", folded(heading))
    return clock_seconds(found[0]) if found else None


def is_iso_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def has_zone(date: str) -> bool:
    return bool(re.search(r":\d\d ?(z|utc|gmt|[+-][\d:]+)$", folded(date)))


def is_even(ticks: Sequence[float]) -> bool:
    return all(math.isclose(later - tick, ticks[1] - ticks[0]) for tick, later in itertools.pairwise(ticks))


def times_of(headings: Sequence[str]) -> Times | None:
    """None for headings that are only names. The times need not rise."""
    readers = (_numbers, _spans, _clocks, _weekdays, _counted_days, _dates)
    return next(filter(None, (read(headings) for read in readers)), None) if headings else None


def read_times(headings: Sequence[str], place: Callable[[int], str]) -> Times | None:
    """None for headings that are only names. Times that do not rise are refused at their `place`."""
    times = times_of(headings)
    for k in range(1, len(headings) if times else 0):
        if times and not times.ticks[k] > times.ticks[k - 1]:
            raise InputError(
                f"{place(k)}: the period {shown(headings[k])} follows {shown(headings[k - 1])}; "
                "expected the periods in the order of time, each once"
            )
    return times


def _numbers(headings: Sequence[str]) -> Times | None:
    if not all(map(_NUMBER.fullmatch, headings)):
        return None
    ticks = list(map(float, headings))
    parts = [found.groups() for found in map(_BARE_CLOCK.fullmatch, headings) if found]
    clock = _clocks([":".join(part) for part in parts]) if len(parts) == len(headings) else None
    is_padded = any(re.fullmatch(r"0\d{3}", text) for text in headings)
    if clock and (is_padded or (is_even(clock.ticks) and not is_even(ticks))):
        return clock
    # Hours that run through midnight: 22, 23, 0.
    if max(ticks) <= 24 and all(later - tick in (1, -23) for tick, later in itertools.pairwise(ticks)):
        ticks = [ticks[0] + k for k in range(len(ticks))]
    return Times(ticks, (1.0,), are_counts=ticks[0] in (0, 1) and ticks == [ticks[0] + k for k in range(len(ticks))])


def _spans(headings: Sequence[str]) -> Times | None:
    """Each must start where the one before it ends, or `2026-01` would be one."""
    spans = [found.groups() for found in map(_SPAN.fullmatch, headings) if found]
    meet = all(float(before[1]) - float(span[0]) in (0, 24) for before, span in itertools.pairwise(spans))
    return _numbers([start for start, _ in spans]) if len(spans) == len(headings) > 1 and meet else None


def _clocks(headings: Sequence[str]) -> Times | None:
    seconds = [clock_seconds(text) for text in headings]
    known = [value for value in seconds if value is not None]
    return Times(_unwound(known, DAY), (HOUR, 60.0, 1.0, DAY)) if len(known) == len(seconds) else None


def _weekdays(headings: Sequence[str]) -> Times | None:
    """`Mon`, or `Mon 9:00`."""
    seconds = []
    for heading in headings:
        day, _, rest = folded(heading).partition(" ")
        day = day.rstrip(".,")
        numbers = [k for k, name in enumerate(_WEEKDAYS) if len(day) > 2 and name.startswith(day)]
        clock = clock_seconds(rest) if rest else 0.0
        if not numbers or clock is None:
            return None
        seconds.append(numbers[0] * DAY + clock)
    return Times(_unwound(seconds, 7 * DAY), (DAY, HOUR, 60.0))


def _counted_days(headings: Sequence[str]) -> Times | None:
    seconds = []
    for heading in headings:
        found = _COUNTED_DAY.fullmatch(folded(heading))
        clock = None if found is None else clock_seconds(found[3] or "0:00")
        if found is None or clock is None:
            return None
        seconds.append(int(found[1] or found[2]) * DAY + clock)
    return Times(seconds, (DAY, HOUR, 60.0))


def _unwound(times: list[float], cycle: float) -> list[float]:
    """A fall starts the next day or week if less than half of one has passed, or if the headings start again."""
    ticks, laps = times[:1], 0
    for before, time in itertools.pairwise(times):
        passes_midnight = time + cycle - before <= cycle / 2
        if time < before and (passes_midnight or time == times[0]):
            laps += 1
        ticks.append(time + laps * cycle)
    return ticks


def _dates(headings: Sequence[str]) -> Times | None:
    if not all(re.search(r"\d|^[A-Za-z]{3,9}$", text) for text in headings):
        return None
    from fluidopt.systems.dates import readings  # it loads pandas

    # Where the day may come first or second, the reading in which the periods are shortest is the one meant.
    whole = [ticks.tolist() for ticks in readings(headings, None) if not any(map(math.isnan, ticks))]
    if not whole:
        return None
    ticks = min(whole, key=lambda ticks: (ticks != sorted(ticks), max(ticks) - min(ticks)))
    # They count seconds if the times of day differ, and else days or months.
    has_clock = len({time_of_day(text) or 0.0 for text in headings}) > 1
    return Times(ticks, (HOUR, 60.0, 1.0, DAY) if has_clock else (1.0, 1 / 24, 7.0))


def clock_of(names: Sequence[str], starts: Sequence[float] | Floats) -> tuple[float, float] | None:
    """If periods are headed by one steady clock: its minutes at the time 0, and the minutes in a unit of time."""
    times = _clocks(names) if len(names) > 1 else None
    if times is None:
        return None
    elapsed = [tick - times.ticks[0] for tick in times.ticks]
    unit = elapsed[-1] / starts[-1]
    is_steady = all(math.isclose(e, unit * start, abs_tol=1.0) for e, start in zip(elapsed, starts, strict=True))
    return (times.ticks[0] / 60, float(unit) / 60) if is_steady else None
