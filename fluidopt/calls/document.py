"""The model file of a fitted log."""

import re
import unicodedata
from collections.abc import Iterable

from fluidopt.files.models import FORMAT
from fluidopt.results.calls import Estimates
from fluidopt.results.listing import JsonObject
from fluidopt.systems.times import HOUR


def _rounded(value: float) -> float:
    """To more digits than any log can show, and few enough to read."""
    return float(f"{value:.5g}")


def _distinct(names: Iterable[str]) -> list[str]:
    found: dict[str, str] = {}
    for name in names:
        while name.casefold() in found:
            name = f"{name}_{len(found) + 1}"
        found[name.casefold()] = name
    return list(found.values())


def _parameters(prefix: str, labels: Iterable[str]) -> list[str]:
    """A name for each label that a formula can use. A label without Latin letters or digits gives its number."""
    plain = (unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode() for label in labels)
    stems = ("_".join(re.findall("[A-Za-z0-9]+", text)) or str(number) for number, text in enumerate(plain, 1))
    return _distinct(f"{prefix}_{stem}" for stem in stems)


def _scaled(numbers: Iterable[float], parameter: str) -> list[str | int]:
    return [f"{number:.5g} * {parameter}" if number else 0 for number in numbers]


def document_of(found: Estimates) -> JsonObject:
    """Its unit of time is the hour."""
    costs, staff, timeline = _parameters("cost", found.types), _parameters("staff", found.teams), found.timeline
    activities = _distinct(f"{row.type} by {row.team}" for row in found.handling)
    return {
        "format": FORMAT,
        "kind": "control",
        "horizon": float(timeline.edges[-1]),
        "periods": list(timeline.names) or timeline.edges[:-1].tolist(),
        "parameters": dict.fromkeys(["demand", *costs, *staff], 1),
        "buffers": {
            row.type: {"holding_cost": cost, "abandonment": _rounded(HOUR / row.seconds)}
            for row, cost in zip(found.patience, costs, strict=True)
        },
        "arrivals": {name: _scaled(found.arrivals[:, k], "demand") for k, name in enumerate(found.types)},
        "resources": {name: _scaled(found.capacity[:, k], staff[k]) for k, name in enumerate(found.teams)},
        "activities": {
            name: {"buffer": row.type, "uses": {row.team: _rounded(row.seconds / HOUR)}}
            for name, row in zip(activities, found.handling, strict=True)
        },
    }
