"""Which columns of a table say when each row holds, and the headings of periods that they make."""

import itertools
import re
from collections.abc import Collection, Sequence

from fluidopt.systems.sheets import roles
from fluidopt.systems.sheets.sheet import Sheet
from fluidopt.systems.times import clock_seconds, is_even, times_of

_WORDS = "period|time|timestamp|datetime|when|hour|minute|day|weekday|date|week|month|quarter|year|slot|interval|shift"
_ONLY_TIME = re.compile(rf"(({_WORDS}|start|from|of|[th])s? ?)+")
# As `hour beginning` does, but also `handle time`.
_MENTIONS_TIME = re.compile(rf"(.* )?({_WORDS}|start|from|[th])s?( .*)?")
# How a whole number under such a heading continues what stands before it.
_CONTINUATIONS = {"minute": ":{:02}", "month": "-{:02}", "day": "-{:02}"}


def names_periods(heading: str) -> bool:
    return bool(_MENTIONS_TIME.fullmatch(roles.words(heading)))


def candidates(sheet: Sheet, header: int, body: Sequence[int], taken: Collection[int]) -> list[int]:
    """The columns that may tell the time: by the user's choice, or all those with the best kind of claim."""
    if sheet.choices.labels is not None:
        return [c for c in sheet.chosen_labels(header, len(sheet.choices.labels)) or [] if c not in taken]
    headings = sheet.texts(header)
    free = [c for c, heading in enumerate(headings) if c not in taken and not roles.names_remarks(heading)]
    leading = [c for c in free if c < min(taken) and not sheet.request.declares(headings[c])]
    unindexed = [c for c in leading if not sheet.is_index(header, c, body)]
    named = [c for c in free if _ONLY_TIME.fullmatch(roles.words(headings[c]))]
    written = [c for c in free if _holds_times(sheet.down(c, body[:2]))]
    claims = (
        sorted({*named, *set(written).intersection(leading)}),
        written,
        [c for c in free if names_periods(headings[c]) and (c in leading or _is_even(sheet.down(c, body)))],
        [c for c in unindexed if sheet.is_wordy(c, body) or _is_even(sheet.down(c, body))],
        [0] if 0 in free and roles.heads_index(headings[0]) else [],
    )
    return next(filter(None, claims), [])


def _holds_times(texts: Sequence[str]) -> bool:
    return all(texts) and not any(map(roles.is_number, texts)) and times_of(texts) is not None


def _is_even(texts: Sequence[str]) -> bool:
    """Whether they are times that, in some order, follow each other at one step."""
    times = times_of(list(dict.fromkeys(text for text in texts if not roles.may_be_total(text))))
    return times is not None and len(times.ticks) > 1 and is_even(sorted(times.ticks))


def period_headings(
    sheet: Sheet, header: int, body: Sequence[int], columns: Sequence[int]
) -> tuple[list[int], list[str]]:
    """Of the candidates, those that tell the periods apart, such as a day and an hour; and each row's period."""
    if not columns:
        return [], [""] * len(body)
    texts = {column: sheet.down(column, body) for column in columns}
    filled = {column: _filled_down(own) for column, own in texts.items()}
    runs = {column: sum(1 for _ in itertools.groupby(own)) for column, own in filled.items()}
    finest = max(columns, key=lambda column: (runs[column], clock_seconds(texts[column][0]) is not None))
    coarser = sorted((column for column in columns if 1 < runs[column] < runs[finest]), key=runs.__getitem__)
    if not coarser:
        return [finest], texts[finest]
    used = [*coarser, finest]
    units = [roles.words(sheet.heading(header, column)).partition(" ")[0].removesuffix("s") for column in used]
    joined = [_joined(units, parts) for parts in zip(*(filled[c] for c in coarser), texts[finest], strict=True)]
    # The name of a shift, or the number of a week, adds nothing to an hour or a date that stands only once.
    if len(set(joined)) == len(set(texts[finest])) and times_of(list(dict.fromkeys(joined))) is None:
        return [finest], texts[finest]
    return used, joined


def _filled_down(texts: list[str]) -> list[str]:
    """A workbook merges the cells of one day, which leaves all but the first blank."""
    filled = texts[:1]
    for text in texts[1:]:
        filled.append(text or filled[-1])
    return filled


def _joined(units: Sequence[str], parts: Sequence[str]) -> str:
    """Day 2 and hour 9 are `day 2 9:00`; the year 2026 and month 3 are `2026-03`."""
    text = ""
    for unit, part in zip(units, parts, strict=True):
        number = roles.whole_numbers([part])
        if number is None:
            text += f" {part}"
        elif unit == "hour":
            text += f" {number[0]}" + ":00" * ("minute" not in units)
        elif text and unit in _CONTINUATIONS:
            text += _CONTINUATIONS[unit].format(*number)
        else:
            text += f" {number[0]}" if unit == "year" else f" {unit} {number[0]}"
    return text.strip()
