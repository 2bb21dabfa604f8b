"""The periods of a table of views: a wide table's headings, or a long table's column of numbers or dates."""

import difflib
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats, Ints, Objects
from fluidopt.systems.dates import around, readings
from fluidopt.systems.sheets.grid import label_text
from fluidopt.systems.sheets.roles import Note
from fluidopt.text.labels import folded
from fluidopt.text.wording import shown

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTH_NAMES = "January February March April May June July August September October November December".split()  # noqa: SIM905
WITHIN_YEARS = {"week": "{}-W{:02}", "month": "{}-{:02}-01", "quarter": "{}-Q{}"}
_NAMED = (
    r"(?<![a-z])((jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
    r"|(mon|tue|wed|thu|fri|sat|sun)(day|s|sday|nesday|rs|rsday|urday)?)(?![a-z])"
)
# What may differ between the headings of one series.
_VARYING = re.compile(rf"[-+]?[0-9]+(\.[0-9]+)*(st|nd|rd|th| ?[ap]m)?|{_NAMED}")
_NUMBER = re.compile(r"(?:^-)?[0-9]+(?:\.[0-9]+)?")
_BACKWARDS = re.compile(r"ago|before|lag|minus|prior")
# The last hour of a day, day of a week or month, or month or week of a year.
_ENDS_OF_CYCLES = {6, 7, 12, 23, 24, 28, 29, 30, 31, 52, 53, 59}
_SAY_ORDER = 'whose day may come first or second; set the option dates to "day first" or "month first"'


def resembles_month(heading: str) -> bool:
    """As `Okt`, `März` and `Dezember` do."""
    text = folded(heading).rstrip(".")
    return len(text) <= 4 or bool(difflib.get_close_matches(text, [name.lower() for name in _MONTH_NAMES], 1))


def with_years(periods: Objects, years: Objects, heading: str) -> Objects:
    """Weeks, months or quarters that start again each year, joined to the column of their years."""
    form = WITHIN_YEARS[heading]
    codes, pairs = pd.MultiIndex.from_arrays([periods, years]).factorize()
    texts = [tuple(label_text(cell).removesuffix(".0") for cell in pair) for pair in pairs]
    joined = [
        form.format(year, int(part)) if re.fullmatch(r"\d\d? \d{4}", f"{part} {year}") else part for part, year in texts
    ]
    return np.array(joined, dtype=object).take(codes)


def may_be_period(heading: str) -> bool:
    return bool(_VARYING.search(folded(heading)))


def period_columns(name: str, headings: list[str], numbered: list[int], order: str | None, note: Note) -> list[int]:
    """Of the columns with a number or a month in their heading, those that form one series, in order of time."""
    series: dict[str, list[int]] = {}
    for k in numbered:
        # A workbook's midnight has no time of day.
        text = re.sub(r"(?<=\d) \d\d:\d\d:\d\d$", "", " ".join(folded(headings[k]).split()))
        series.setdefault(re.sub(r"s\b", "", _VARYING.sub("#", text)), []).append(k)
    columns, *others = sorted(series.values(), key=len, reverse=True)
    if others and (len(columns) == 1 or len(others[0]) > 1):
        raise InputError(
            f"{name}: the headings {shown(headings[columns[0]])} and {shown(headings[others[0][0]])} are not of one "
            "series; expected one column for each period, all equally long and headed alike"
        )
    times = _times([" ".join(folded(headings[k]).split()) for k in columns], name, order)
    if times is None or len(set(times)) < len(times):
        note(
            f"warning: the headings of {name} do not show the order of time; the periods were taken from left to right"
        )
        return columns
    ordered = [columns[k] for k in sorted(range(len(columns)), key=times.__getitem__)]
    if ordered != columns:
        ends = f"from {shown(headings[ordered[0]])} to {shown(headings[ordered[-1]])}"
        note(f"{name}: the periods were put in the order of their headings, {ends}")
    return ordered


def _times(texts: list[str], name: str, order: str | None) -> list[tuple[float, ...]] | None:
    """A key for each heading that sorts them by time, if they show one."""
    spans = [[found.span() for found in _VARYING.finditer(text)] for text in texts]
    cores = [text[own[0][0] : own[-1][1]] for text, own in zip(texts, spans, strict=True)]
    # The word before a number may tell a week from a month, and else it is only a title such as `views`.
    for written in (texts, cores, [core.lstrip("-+") for core in cores]):
        if len(spans[0]) == 1 and written is texts and not re.search(_NAMED, texts[0]):
            continue
        dated = [times for times in readings(written, order) if not np.isnan(times).any()]
        if len(dated) > 1 and (np.argsort(dated[0]) != np.argsort(dated[1])).any():
            raise InputError(f"{name}: a period is headed {shown(texts[0])}, {_SAY_ORDER}")
        if dated:
            return [(time,) for time in dated[0]]
    if all(core[:3] in _WEEKDAYS and core.isalpha() for core in cores):
        return [(day,) for day in around([_WEEKDAYS.index(core[:3]) for core in cores], 7)]
    if any(re.search(rf"{_NAMED}|[0-9] ?[ap]m\b", text) for text in texts):
        return None
    return _counted(texts)


def _counted(texts: list[str]) -> list[tuple[float, ...]] | None:
    """By the numbers in the headings, unless those count backwards or start again."""
    numbers = [tuple(map(float, _NUMBER.findall(text))) for text in texts]
    if _BACKWARDS.search(texts[0]):
        return [tuple(-part for part in own) for own in numbers]
    if numbers == sorted(numbers) or texts == sorted(texts):
        return numbers
    if len(numbers[0]) > 1:
        # `3/1` may be in March or in January, and `day 2 hour 1` needs no calendar.
        return None if re.search(r"[0-9][-/.:][0-9]", texts[0]) else numbers
    if re.search(r"(^|\b[a-z] ?)-[0-9]", texts[0]) and not texts[0].startswith("-"):
        return None  # In `t-3` the dash may be a minus.
    steps = np.diff([own[0] for own in numbers])
    restarts = (steps < 0).sum() == 1 and (steps[steps > 0] == 1).all() and numbers[0] > numbers[-1]
    ends = {4} if re.search(r"\b(q|qtr|quarter) ?[0-9]", texts[0]) else _ENDS_OF_CYCLES
    return None if restarts and min(numbers)[0] <= 1 and max(numbers)[0] in ends else numbers


def _ticks(texts: list[str], order: str | None, found_at: Callable[[int], str]) -> Floats:
    dated = readings(texts, order)
    if len(dated) > 1 and not np.isnan(dated[0]).any():
        raise InputError(f"{found_at(0)}, {_SAY_ORDER}")
    if dated:
        return dated[0]
    # As a wide table's headings come out of `melt`: `day 1`, `day 2`.
    if len({re.sub("[0-9]+", "#", text, count=1) for text in texts}) == 1 and not _BACKWARDS.search(texts[0]):
        texts = [re.sub(r"^[^\W\d]+[ _]?(?=[0-9]+$)", "", text) for text in texts]
    return np.asarray(pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce"), dtype=np.float64)


def ages_of(cells: Objects, items: Ints, order: str | None, place: Callable[[int], str]) -> Ints:
    """Each row's period, from its item's first, in the largest step that fits all."""
    codes, distinct = pd.factorize(cells)
    texts = [label_text(cell) for cell in distinct]

    def found_at(k: int) -> str:
        return f"{place(int(np.argmax(codes == k)))}: the period is {shown(texts[k])}"

    values = _ticks(texts, order, found_at)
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
