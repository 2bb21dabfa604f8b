"""Which column of a call log holds what, and in which unit."""

import re
from collections.abc import Sequence

from fluidopt.errors import InputError
from fluidopt.files.calls.options import LogOptions
from fluidopt.systems.sheets.grid import Grid, label_text
from fluidopt.systems.sheets.roles import words
from fluidopt.systems.times import DAY, HOUR
from fluidopt.text.labels import folded
from fluidopt.text.wording import listed, shown, unknown

SECONDS = {"milliseconds": 0.001, "seconds": 1.0, "minutes": 60.0, "hours": HOUR, "days": DAY}
_UNITS = {
    "milliseconds": "ms|msecs?|millis|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "m|mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "days?",
}
_UNIT_AT_END = re.compile(rf" (in )?({'|'.join(_UNITS.values())})$")
_AT = "(at|on|time|timestamp|datetime|date ?time|ts)?"
_LONG = "(time|duration|length)?"
ANY_DURATION = "(call)?(duration|length)"
ANSWERED_FLAG = "(is|was)?(answered|served|handled)(flag)?"
ABANDONED_FLAG = "(is|was)?(abandon|abandoned|hungup|reneged)(flag)?"
# For each role, patterns of headings without their spaces, the surest first. A column goes to the first role it fits.
_HEADINGS = {
    "arrival": (
        f"(call)?(arrival|arrived|arrive|enqueued?|queued|queueentry|checkin|checkedin){_AT}|vruentry",
        f"(call)?(offered|received|initiation|initiated|created){_AT}|callstart(ed)?{_AT}",
        f"start(ed)?{_AT}|timestamp|datetime|calldatetime",
        "time|timeofday|calltime",
    ),
    "date": ("(call|arrival|start)?date", "day"),
    "start": (
        f"(ser|service|talk)start(ed)?{_AT}|(answered|connected|connectedtoagent)(at|timestamp)",
        f"start(ed)?{_AT}",
    ),
    "end": (f"(ser|service|talk)(end|exit){_AT}", f"(call)?(end|ended|disconnect|disconnected|departure|exit){_AT}"),
    "handling": (
        f"(total)?(handling|handle|ser|service){_LONG}|aht",
        f"(total)?(talk|talking|agentinteraction|conversation){_LONG}|billsec",
        ANY_DURATION,
    ),
    "wrap": (f"(total)?(wrap|wrapup|acw|aftercallwork|aftercontactwork){_LONG}",),
    "wait": (
        f"(total|queue)?(wait|waiting|waited){_LONG}|(q|queue|queueing|queuing)(time|duration)|timeinqueue|totalqueue",
        "delay|timetoanswer|speedofanswer",
    ),
    "outcome": ("(call)?(outcome|result)", ABANDONED_FLAG, ANSWERED_FLAG, "(call)?(status|disposition)"),
    "agent": ("(agent|server|operator)(name)?", "(agent|server|operator)id", "(answered|handled)by|user(name)?|rep"),
    "team": ("(agent)?(team|group|pool)(name|id)?", "routingprofile(name)?"),
    "type": ("(call|customer|job)?(type|class)", "(queue|skill)(name)?", "(call)?(category|reason|topic)"),
    "direction": ("(call)?direction",),
}
# Rows that may stand above the headings.
_MOST_TITLES = 30


def unit_named(text: str) -> str | None:
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, folded(text))), None)


def unit_option(text: str | None, option: str) -> str | None:
    if text is not None and unit_named(text) is None:
        raise InputError(f"options.{option}: {unknown('unit', text, list(SECONDS))}")
    return text and unit_named(text)


def unit_in(heading: str) -> str | None:
    """Of `wait (min)`, `wait_s` or `WaitSeconds`."""
    found = _UNIT_AT_END.search(words(re.sub(r"[(\[]", " ", heading)))
    return found and unit_named(found[2])


def stem(heading: str) -> str:
    """The heading without case, spaces or unit."""
    return _UNIT_AT_END.sub("", words(heading)).replace(" ", "")


def _roles_shown(row: Sequence[object]) -> set[str]:
    stems = [stem(label_text(cell)) for cell in row]
    return {role for role, patterns in _HEADINGS.items() if any(re.fullmatch(p, s) for p in patterns for s in stems)}


def heading_row(grid: Grid, options: LogOptions) -> int:
    """Titles may stand above it. It is the first row that names a column which the user does, or else most roles."""
    named = {folded(name) for role in _HEADINGS if isinstance(name := getattr(options, role), str)} - {"none"}

    def score(row: int) -> tuple[int, int]:
        cells = grid.rows[row]
        roles = len(_roles_shown(cells))
        return len(named.intersection(map(folded, cells))), roles if roles > 1 else 0

    return max(range(min(len(grid.rows), _MOST_TITLES)), key=score)


def is_call_log(grid: Grid) -> bool:
    """Whether its headings are those of calls, as those of a table of views are not."""
    roles = _roles_shown(grid.rows[heading_row(grid, LogOptions(delimiter=None))])
    return bool(roles & {"arrival", "date"}) and len(roles & {"handling", "wait", "agent", "outcome"}) > 1


def find_columns(headings: Sequence[str], options: LogOptions, name: str) -> dict[str, int]:
    """The position of each role that the log has."""
    stated = {role: given for role in _HEADINGS if (given := getattr(options, role)) is not None}
    found = {role: _position(given, headings, role, name) for role, given in stated.items() if folded(given) != "none"}
    for role, position in found.items():
        if (first := next(other for other in found if found[other] == position)) != role:
            raise InputError(f"{name}: the options {first} and {role} both name the column {shown(headings[position])}")
    stems = list(map(stem, headings))
    for role in (role for role in _HEADINGS if role not in stated):
        for pattern in _HEADINGS[role]:
            fits = [k for k, own in enumerate(stems) if k not in found.values() and re.fullmatch(pattern, own)]
            if len(fits) > 1:
                rivals = listed([shown(headings[k]) for k in fits], word="or")
                raise InputError(f"{name}: the {role} may be the column {rivals}; say which with the option {role}")
            if fits:
                found[role] = fits[0]
                break
    if "arrival" not in found and "date" in found:
        found["arrival"] = found.pop("date")
    # A handling time includes the work after the call, as a talking time does not.
    if (
        "wrap" not in stated
        and "handling" in found
        and re.fullmatch(_HEADINGS["handling"][0], stems[found["handling"]])
    ):
        found.pop("wrap", None)
    # The wait already shows when handling starts.
    if "start" not in stated and found.keys() >= {"handling", "wait"}:
        found.pop("start", None)
    has_handling = "handling" in found or ("end" in found and bool(found.keys() & {"start", "wait"}))
    if "arrival" not in found or not has_handling:
        role = "handling" if "arrival" in found else "arrival"
        raise InputError(
            f"{name}: found no column for each call's {role} time among {listed(list(map(shown, headings)), 20)}; "
            f"name it with the option {role}, as in --with {role}=HEADING"
        )
    return found


def _position(given: str | int, headings: Sequence[str], role: str, name: str) -> int:
    for spelling in (str, folded, stem):
        fits = [k for k, heading in enumerate(headings) if spelling(heading) == spelling(str(given)) != ""]
        if len(fits) > 1:
            raise InputError(f"{name}: several columns are headed {shown(given)}; give the option {role} its number")
        if fits:
            return fits[0]
    if re.fullmatch("[0-9]{1,6}", str(given)) and 1 <= int(given) <= len(headings):
        return int(given) - 1
    raise InputError(f"{name}: the option {role}: {unknown('column', given, headings)}")
