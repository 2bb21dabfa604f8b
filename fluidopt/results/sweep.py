"""The answers at the points of a sweep."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fluidopt.results.display import Block
from fluidopt.results.lazy import Part
from fluidopt.results.listing import FORMAT, JsonObject, Listing, Row
from fluidopt.results.report import Report
from fluidopt.results.sheet import NOT_UNIQUE
from fluidopt.text.wording import apart, counted

if TYPE_CHECKING:
    import pandas as pd

_TEXTS = ("scenario", "status", "error", "notes")
_KEYS = {
    *_TEXTS,
    "value",
    "bounds",
    "prices",
    "price_ranges",
    "enclosed",
    "learning",
    "fluid",
    "policies",
    "simulated_rate",
    "format",
}


def heading_of(name: str) -> str:
    """A parameter stands under its own name, unless a record uses that name itself."""
    return f"parameters.{name}" if name in _KEYS else name


def _cells(record: JsonObject) -> Iterator[tuple[str, object]]:
    yield from ((key, record[key]) for key in ("status", "value"))
    if record["status"] == "bounded":
        yield from zip(("value.low", "value.high"), record["bounds"], strict=True)
    yield from ((f"price.{name}", price) for name, price in (record["prices"] or {}).items())
    for name, (low, high) in record.get("price_ranges", {}).items():
        yield f"price_low.{name}", low
        yield f"price_high.{name}", math.inf if high is None else high
    if learning := record.get("learning"):
        yield "learning.value", learning["value"]
        yield from ((f"learning.price.{name}", price) for name, price in learning["prices"].items())
    if "policies" in record:
        yield from ((key, record[key]) for key in ("fluid", "simulated_rate") if key in record)
        for policy, outcome in record["policies"].items():
            if outcome["verdict"]:
                yield f"{policy}.verdict", outcome["verdict"]
            for metric, estimate in outcome["metrics"].items():
                yield f"{policy}.{metric}", estimate["mean"]
                yield from ((f"{policy}.{metric}.{end}", estimate[end]) for end in ("low", "high"))
            yield from ((f"{policy}.threshold.{end}", rate) for end, rate in (outcome["threshold"] or {}).items())


@dataclass(eq=False)
class SweepParts(Part):
    """A record for each point, as in the JSON."""

    records: list[JsonObject]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Report):
    """The answers at many points, as `sweep` and `load_sweep` give them.

    Attributes:
        table: a row for each point, with its parameters, `status`, `value`, prices and any `error`.
        parameters: the headings of what was varied.
        kind, model_hash: those of the model.
        notes: what else you should know, such as how many points have no answer.

    Example:
        >>> import fluidopt as fo
        >>> found = fo.sweep(fo.load("examples/n-system.toml"), {"first": [0.6, -1]})
        >>> found.parameters, found.table["status"].tolist()
        (('first',), ['optimal', 'invalid'])
    """

    kind: str
    model_hash: str
    parameters: tuple[str, ...]
    notes: tuple[str, ...]
    _parts: SweepParts

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each point: its parameters, `status`, `value`, columns such as `price.s1`, and any `error`."""
        return self._listings()[0].frame()

    def to_dict(self) -> JsonObject:
        more = {
            "parameters": list(self.parameters),
            "points": copy.deepcopy(self._parts.records),
            "notes": list(self.notes),
        }
        return self._summary() | more

    def _summary(self) -> JsonObject:
        return {"format": FORMAT, "kind": self.kind, "model_hash": self.model_hash}

    def _listings(self) -> list[Listing]:
        keys = ["scenario"] * ("scenario" in self._parts.records[0]) + list(self.parameters)
        rows = [{key: record[key] for key in keys} | dict(_cells(record)) for record in self._parts.records]
        columns: dict[str, list[object]] = {}
        for heading in dict.fromkeys(heading for row in rows for heading in row):
            blank = "" if heading in _TEXTS or heading.endswith(".verdict") else math.nan
            columns[heading] = [blank if (cell := row.get(heading)) is None else cell for row in rows]
        if any(record.get("notes") for record in self._parts.records):
            columns["notes"] = ["; ".join(record.get("notes", ())) for record in self._parts.records]
        return [Listing("points", {}, columns | {"error": [record.get("error", "") for record in self._parts.records]})]

    def _csv_rows(self) -> Iterator[Row]:
        (listing,) = self._listings()
        yield *listing.headings, "format"
        yield from ((*row, FORMAT) for row in listing.rows())

    def _blocks(self) -> Sequence[Block]:
        cells = self._listings()[0].columns
        hidden = ("price_low.", "price_high.", "error", "notes")
        shown = {h: list(c) for h, c in cells.items() if h in self.parameters or not h.startswith(hidden)}
        if "fluid" in shown and "fluid" not in self.parameters:
            shown = {
                h: c for h, c in shown.items() if not h.endswith((".low", ".high")) and h not in ("status", "value")
            }
        marked = False
        for k, record in enumerate(self._parts.records):
            for name, (low, high) in ({} if record.get("enclosed") else record.get("price_ranges", {})).items():
                if low != high:
                    shown[f"price.{name}"][k] = "* {} to {}".format(*apart(low, math.inf if high is None else high))
                    marked = True
        return [
            f"A sweep of {counted(len(self._parts.records), 'point')}:",
            Listing("points", {}, shown),
            *[NOT_UNIQUE] * marked,
        ]
