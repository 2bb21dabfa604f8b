"""Dates, weeks and months as people and programs write them, counted on one scale."""

import calendar
import itertools
import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from fluidopt.numerics.arrays import Floats, Ints

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = (
    r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])"
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* "
_CLOCK = (
    r"^(?P<day>.*?)(?:(?:,? at |,? |(?<=\d)t)(?P<hour>\d\d?)(?=:| ?[ap]\.?m)(?::(?P<minute>\d\d))?"
    r"(?::(?P<second>\d\d(?:\.\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?)?"
    r" ?(?:z|utc|gmt)? ?(?(hour)(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)$"
)
# With one space for every separator.
_DAYS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%b %Y", "%Y %b", "%Y %m", "%m %Y")
_ORDERS = {"day first": ("%d %m %Y", "%d %m %y"), "month first": ("%m %d %Y", "%m %d %y")}
_OFFSET = r"(:\d\d(?:\.\d+)?) ?(?:z|[+-]\d\d(?::?\d\d)?)$"
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_WEEK, _QUARTER = r"(?:w|wk|week|cw|kw) ?(?P<part>\d\d?)", r"q(?P<part>[1-4])"
_GAP = r"[-_/., ]*"


def readings(texts: Sequence[str], order: str | None) -> list[Floats]:
    """The times of these texts in each reading that fits most of them, with NaN where it does not.

    There is none if they are not dates, and there are two if the day may come first or second.
    """
    tidy = pd.Series([" ".join(text.casefold().split()) for text in texts], dtype=object)
    if (parts := _parts_of_years(tidy.tolist())) is not None:
        return [parts]
    if tidy.str.match(r"\d{4}-\d\d-\d\d").any():
        # pandas writes a week as its first and last day.
        iso = tidy.str.replace(r" ?(utc|gmt)$|/\d{4}-\d\d-\d\d$", "", regex=True)
        times = pd.to_datetime(iso.str.upper(), format="ISO8601", errors="coerce", utc=True)
        if times.notna().all():
            local = pd.to_datetime(iso.str.replace(_OFFSET, r"\1", regex=True).str.upper(), format="ISO8601")
            return [_elapsed(times, local)]
    for digits, form in ((8, "%Y%m%d"), (6, "%Y%m"), (10, "%Y%m%d%H")):
        if tidy.str.fullmatch(rf"(19|20)[0-9]{{{digits - 2}}}(\.0)?").all():
            times = pd.to_datetime(tidy.str[:digits], format=form, errors="coerce")
            return [_elapsed(times, times)] if times.notna().all() else []
    if tidy.str.fullmatch(r"[-+]?[0-9]*\.?[0-9]*").all():
        return []
    return _written(tidy.str.replace(_WEEKDAY, "", regex=True).str.replace(_MONTH, r"\1", regex=True), order)


def calendar_days(texts: Sequence[str], order: str | None) -> dict[str, Floats]:
    """Days since 1970, with NaN for what is no date, in each distinct reading that fits most of these texts."""
    days = pd.Series([text.casefold() for text in texts], dtype=object)
    days = days.str.replace(_WEEKDAY, "", regex=True).str.replace(_MONTH, r"\1", regex=True)
    days = days.str.replace(r"(?<=\d)(st|nd|rd|th)\b", "", regex=True)
    days = days.str.replace(r"^(\d{4}|\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", regex=True)
    is_packed = any(re.fullmatch(r"\d{6}", text) for text in texts)
    days = days.str.findall(r"\d+|[a-z]+").str.join(" ")
    forms = {"year first": ("%y %m %d",) * (is_packed and order is None) + _DAYS[:6]}
    forms |= {own: _ORDERS[own] for own in ([order] if order else _ORDERS)}
    found = [(own, pd.to_datetime(days, format=form, errors="coerce")) for own in forms for form in forms[own]]
    most, readings = max(dates.count() for _, dates in found), dict[str, Floats]()
    for own, dates in found:
        numbers = np.asarray((dates - pd.Timestamp(0)).dt.days, dtype=np.float64)
        if dates.count() == most > 0 and not any(np.array_equal(numbers, n, equal_nan=True) for n in readings.values()):
            readings[own] = numbers
    return readings


def _written(texts: "pd.Series[str]", order: str | None) -> list[Floats]:
    parts = texts.str.extract(_CLOCK)
    days = parts["day"].fillna("").str.replace(r"(?<=\d)(st|nd|rd|th)\b", "", regex=True)
    is_dotted = days.str.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+").all()
    days = days.str.findall(r"\d+|[a-z]+").str.join(" ")
    if parts["hour"].isna().all() and (yearless := _without_years(days.tolist())) is not None:
        return [yearless]
    orders = [order] if order else ["day first"] if is_dotted else list(_ORDERS)
    forms = [*_DAYS, *(form for own in orders for form in _ORDERS[own])]
    if _are_short_years(days.tolist()):
        forms = ["%b %y"]
    forms = [form for form in forms if pd.to_datetime(days[:1], format=form, errors="coerce").notna().all()]
    clock = parts[["hour", "minute", "second", "hours", "minutes"]].astype(float).fillna(0)
    hours = clock["hour"].where(parts["half"].isna(), clock["hour"] % 12 + 12 * (parts["half"] == "p"))
    time = pd.to_timedelta(3600 * hours + 60 * clock["minute"] + clock["second"], unit="s")
    ahead = pd.to_timedelta((60 * clock["hours"] + clock["minutes"]) * np.where(parts["sign"] == "-", -1, 1), unit="m")
    found = [pd.to_datetime(days, format=form, errors="coerce") + time for form in forms]
    found = [local for local in found if local.count() == max(other.count() for other in found)]
    if len(found) > 1 and found[0].equals(found[1]):
        found = found[:1]
    return [_elapsed(local - ahead, local) for local in found]


def _elapsed(times: "pd.Series[pd.Timestamp]", local: "pd.Series[pd.Timestamp]") -> Floats:
    """In months or days where the calendar shows them, since those differ in length; else in seconds."""
    if times.isna().any() or local.dt.time.nunique() > 1:
        ticks: pd.Series = (times - times.min()).dt.total_seconds()
    elif local.dt.day.nunique() == 1 or local.dt.is_month_end.all():
        ticks = local.dt.year * 12 + local.dt.month
    else:
        ticks = (local - local.min()).dt.days
    return np.asarray(ticks, dtype=np.float64)


def _parts_of_years(texts: list[str]) -> Floats | None:
    """Weeks such as `2024-W05`, or quarters. `202405` and `2024-05` are months, unless one is past 12."""
    bare = _YEAR + r"[-_/ ]?(?P<part>\d\d)(?:\.0)?"
    for part in (_WEEK, _QUARTER, bare):
        for pattern in [bare] if part is bare else [_YEAR + _GAP + part, part + _GAP + _YEAR]:
            matches = list(itertools.takewhile(bool, (re.fullmatch(pattern, text) for text in texts)))
            if len(matches) < len(texts):
                continue
            years, parts = np.array([(int(found["year"]), int(found["part"])) for found in matches if found]).T
            if part is _QUARTER:
                return np.asarray(4.0 * years + parts)
            if parts.max() <= 53 and (part is _WEEK or parts.max() > 12):
                return _weeks(years, parts)
    return None


def _weeks(years: Ints, weeks: Ints) -> Floats:
    """A year has its ISO weeks, and a week 0 or 53 wherever the table shows one."""
    ticks, start = np.zeros(len(years)), 0
    for year in range(years.min(), years.max() + 1):
        own = weeks[years == year]
        start += bool((own == 0).any())
        ticks[years == year] = start + own
        start += max(date(year, 12, 28).isocalendar().week, own.max(initial=0))
    return ticks


def _are_short_years(days: list[str]) -> bool:
    """`Nov-24, Dec-24, Jan-25` are months, and `Jan 30, Jan 31, Feb 01` are days."""
    if not all(re.fullmatch(r"[a-z]{3} \d\d", day) for day in days):
        return False
    numbers = [int(day[4:]) for day in days]
    return max(numbers) - min(numbers) <= len(days) // 12 + 1


def _without_years(days: list[str]) -> Floats | None:
    """Months, or days of months, which may run over the end of a year."""
    if all(day in _MONTHS for day in days):
        return around([_MONTHS.index(day) for day in days], 12)
    pairs = [sorted(day.split()) for day in days]
    if _are_short_years(days) or not all(
        len(p) == 2 and re.fullmatch(r"\d\d?", p[0]) and p[1] in _MONTHS for p in pairs
    ):
        return None
    year = 2024 if ["29", "feb"] in pairs else 2023
    try:
        numbers = [date(year, _MONTHS.index(month) + 1, int(day)).timetuple().tm_yday for day, month in pairs]
    except ValueError:
        return None
    if len({int(day) for day, _ in pairs}) == 1:
        return around([_MONTHS.index(month) for _, month in pairs], 12)
    return around(numbers, 365 + calendar.isleap(year))


def around(places: Sequence[int], length: int) -> Floats:
    """Places on a circle, counted from the start of the series.

    If they go round once in either direction, that shows the start; else it follows the widest gap.
    """
    given = np.array(places)
    rising, falling = np.diff(given) % length, -np.diff(given) % length
    if min(rising.sum(), falling.sum()) < length:
        start = given[0] if rising.sum() <= falling.sum() else given[-1]
    else:
        distinct = np.unique(given)
        start = distinct[np.argmax((distinct - np.roll(distinct, 1)) % length)]
    return np.asarray((given - start) % length, dtype=np.float64)
