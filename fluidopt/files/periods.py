"""The periods of a table of views: a wide table's headings, or a long table's column of numbers or dates."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fluidopt.arrays import Ints
from fluidopt.errors import InputError
from fluidopt.labels import folded
from fluidopt.systems.sheets.grid import label_text
from fluidopt.wording import shown

_DAYS = ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y")
_FORMATS = [day + time for day in _DAYS for time in ("", " %H:%M", " %H:%M:%S")]
_OFFSET = r"(:\d\d(?:\.\d+)?) ?(?:Z|[+-]\d\d(?::?\d\d)?)$"
# What may differ between the headings of one series.
_VARYING = re.compile(
    r"[-+]?[0-9]+(\.[0-9]+)*(st|nd|rd|th| ?[ap]m)?"
    r"|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon(?!th)|tue|wed|thu|fri|sat|sun)[a-z]*"
)


def period_columns(name: str, headings: list[str], numbered: list[int], note: Callable[[str], None]) -> list[int]:
    """Of the columns with a number in their heading, those that form one series, in order of time."""
    series: dict[str, list[int]] = {}
    for k in numbered:
        series.setdefault(_VARYING.sub("#", folded(headings[k])).rstrip("s"), []).append(k)
    columns, *others = sorted(series.values(), key=len, reverse=True)
    if others and (len(columns) == 1 or len(others[0]) > 1):
        raise InputError(
            f"{name}: the headings {shown(headings[columns[0]])} and {shown(headings[others[0][0]])} are not of one "
            "series; expected one column for each period, all equally long and headed alike"
        )
    texts = [headings[k] for k in columns]
    if len({re.sub("[0-9]+", "#", text) for text in texts}) > 1:
        return columns
    numbers = [[int(part[:18]) for part in re.findall("[0-9]+", text)] for text in texts]
    if numbers != sorted(numbers) and texts == sorted(texts):
        note(f"{name}: the periods were in alphabetical order, and were put in order of their numbers")
        return [k for _, k in sorted(zip(numbers, columns, strict=True))]
    if numbers != sorted(numbers) and len(numbers[0]) == 1:
        note(f"warning: the numbers in the headings of {name} do not rise; the periods were taken from left to right")
    return columns


def ages_of(cells: Any, items: Ints, place: Callable[[int], str]) -> Ints:
    """Each row's period, from its item's first, in the largest step that fits all."""
    codes, distinct = pd.factorize(cells)
    texts = pd.Series([label_text(cell) for cell in distinct], dtype=object)

    def found_at(k: int) -> str:
        return f"{place(int(np.argmax(codes == k)))}: the period is {shown(texts[k])}"

    times = _dates(texts, found_at)
    values = (pd.to_numeric(texts, errors="coerce") if times is None else _elapsed(times, texts)).to_numpy(float)
    for bad in np.flatnonzero(~(np.abs(values) < 2**53) | (values != np.floor(values)))[:1].tolist():
        raise InputError(f"{found_at(bad)}; expected whole numbers, or dates in one form such as 2024-03-01")
    ticks = values.astype(np.int64)[codes]
    first = np.full(items.max() + 1, ticks.max())
    np.minimum.at(first, items, ticks)
    ages: Ints = ticks - first[items]
    ages //= max(np.gcd.reduce(ages), 1)
    if ages.any() and not (ages == 1).any():
        raise InputError(
            f"{found_at(codes[np.argmin(np.where(ages > 0, ages, ages.max() + 1))])}, and the periods are not evenly "
            "spaced; number them, or round them to whole hours or days"
        )
    return ages


def _elapsed(times: Any, texts: Any) -> Any:
    """In months or days where the calendar shows them, since those differ in length; else in seconds."""
    seconds, local = (times - times.min()).dt.total_seconds(), times
    if (bare := texts.str.replace(_OFFSET, r"\1", regex=True)).ne(texts).any():
        local = pd.to_datetime(bare, format="ISO8601", errors="coerce")
    if times.isna().any() or local.dt.time.nunique() > 1:
        return seconds
    if local.dt.day.nunique() == 1 or local.dt.is_month_end.all():
        return local.dt.year * 12 + local.dt.month
    return (local - local.min()).dt.days


def _dates(texts: Any, found_at: Callable[[int], str]) -> Any:
    """The reading that fits most cells, or None if these are not dates. Two readings that both fit are refused."""
    if texts.str.match(r"\d{4}-\d\d").any():
        return pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    for digits, form in ((8, "%Y%m%d"), (6, "%Y%m")):
        if texts.str.fullmatch(f"(19|20)[0-9]{{{digits - 2}}}").all():
            times = pd.to_datetime(texts, format=form, errors="coerce")
            return times if times.notna().all() else None
    forms = [form for form in _FORMATS if pd.to_datetime(texts[:1], format=form, errors="coerce").notna().all()]
    readings = [pd.to_datetime(texts, format=form, errors="coerce") for form in forms]
    whole = [times for times in readings if times.notna().all()]
    for k in np.flatnonzero(whole[0] != whole[1])[:1].tolist() if len(whole) > 1 else ():
        raise InputError(f"{found_at(k)}, whose day may come first or second; write dates as 2024-03-01")
    return max(readings, key=lambda times: times.count(), default=None)
