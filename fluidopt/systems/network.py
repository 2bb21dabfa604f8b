"""A processing network: activities drain buffers, use resources and feed other buffers."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Ints, frozen
from fluidopt.systems.base import Limit, System, row_totals
from fluidopt.systems.data import CAPACITY, PAYOFF, PROBABILITY, RATE, SUM_TOLERANCE, USAGE, Pairs, Vector, as_cells
from fluidopt.systems.edits import Editor
from fluidopt.systems.numbers import at
from fluidopt.systems.reader import Reader
from fluidopt.text.labels import Labels, as_label
from fluidopt.text.records import Record, read_record
from fluidopt.text.wording import figure, shown


class _Activity(Record):
    buffer: Any
    uses: Any = {}  # noqa: RUF012 (pydantic copies defaults)
    next: Any = {}  # noqa: RUF012
    reward: Any = 0.0


class Network(System):
    """A network of buffers, resources and activities.

    Args:
        resources: the capacity of each resource, which may be `inf`.
        arrivals: the rate at which jobs enter each buffer from outside.
        activities: for each, the `buffer` that it drains, and optionally the capacity that it `uses` per job,
            the probability of each `next` buffer (otherwise the job leaves), and its `reward` per job.
        objective: `"capacity"` for the largest multiple of the arrivals that can be cleared, or `"reward"`
            for the best reward rate while clearing them.
        parameters: the names that formulas in the other arguments may use.
    """

    kind = "network"
    _quantities: ClassVar = {
        "resources": CAPACITY,
        "arrivals": RATE,
        "uses": USAGE,
        "feeds": PROBABILITY,
        "rewards": PAYOFF,
    }
    _editable = ("resources", "arrivals", "activities")
    resources: Vector
    # By buffer; `streams` lists the buffers that the user's table names.
    arrivals: Vector
    streams: Ints
    activities: Labels
    # By activity.
    drains: Ints
    uses: Pairs
    feeds: Pairs
    rewards: Vector
    objective: str

    def __init__(
        self,
        *,
        resources: Any,
        arrivals: Any,
        activities: Any,
        objective: str = "capacity",
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        reader = Reader(parameters, activities)
        capacities = reader.vector(resources, CAPACITY, "resource", "resources")
        names, entries = reader.records(activities, "activity", "activities", text=("buffer",))
        if not entries:
            raise InputError("activities: the table is empty; expected at least one activity")
        places = [at("activities", name) for name in names]
        records = [read_record(_Activity, entry, place) for entry, place in zip(entries, places, strict=True)]
        drained = [_buffer_name(record.buffer, place) for record, place in zip(records, places, strict=True)]
        buffers = reader.declare({str(name): name for name in drained}.values(), "buffer", "activities")
        uses, feeds, rewards = [], [], []
        for record, place in zip(records, places, strict=True):
            uses.append(reader.row(record.uses, USAGE, capacities.labels, at(place, "uses")))
            feeds.append(reader.row(record.next, PROBABILITY, buffers, at(place, "next")))
            rewards.append(reader.number(record.reward, PAYOFF, place, "reward"))
            if (total := sum(feeds[-1].values())) > 1 + SUM_TOLERANCE:
                raise InputError(f"{place}.next: the probabilities sum to {figure(total, 12)}; expected at most 1")
        inflow = reader.row(arrivals, RATE, buffers, "arrivals")
        self._hold(
            resources=capacities,
            arrivals=Vector(buffers, as_cells([inflow.get(buffer, 0.0) for buffer in range(len(buffers))])),
            streams=frozen(np.array(list(inflow), dtype=np.int64)),
            activities=names,
            drains=frozen(np.array([buffers.exactly(name) for name in drained])),
            uses=Pairs.from_rows(len(capacities), uses),
            feeds=Pairs.from_rows(len(buffers), feeds),
            rewards=Vector(names, as_cells(rewards)),
            objective=reader.choice(objective, ("capacity", "reward"), "objective"),
            parameters=reader.parameters,
            notes=tuple(reader.notes),
        )

    @property
    def buffers(self) -> Labels:
        return self.arrivals.labels

    def _place(self, name: str, position: int) -> str:
        if name in ("uses", "feeds"):
            key, columns = ("uses", self.resources.labels) if name == "uses" else ("next", self.buffers)
            table = getattr(self, name)
            return at(
                "activities", self.activities[int(table.row_of(position))], key, columns[int(table.column_of(position))]
            )
        return (
            at("activities", self.activities[position], "reward")
            if name == "rewards"
            else super()._place(name, position)
        )

    def _edit(self, editor: Editor, key: str, value: Any) -> None:
        if key != "activities":
            editor.vector(key, value)
            return
        for activity, part, given, place in editor.records(value, self.activities, ("reward", "uses", "next"), key):
            if part == "reward":
                editor.one("rewards", activity, given, place)
            elif part == "uses":
                editor.row("uses", activity, given, self.resources.labels, place)
            else:
                editor.row("feeds", activity, given, self.buffers, place)

    def _checked(self, changed: Collection[str]) -> Self:
        fresh = np.setdiff1d(np.flatnonzero(self.arrivals.values), self.streams) if "arrivals" in changed else ()
        checked = super()._checked(changed)
        return checked._with(streams=frozen(np.append(self.streams, fresh))) if len(fresh) else checked

    def _sums(self) -> Iterator[Limit]:
        return row_totals(self.feeds, lambda row: at("activities", self.activities[row], "next"), None)

    def __repr__(self) -> str:
        return (
            f"Network({len(self.buffers):,} buffers, {len(self.resources):,} resources, "
            f"{len(self.activities):,} activities, objective={self.objective!r})"
        )


def _buffer_name(value: object, place: str) -> str | int:
    if not (isinstance(value, str) or hasattr(value, "__index__")) or isinstance(value, bool):
        raise InputError(f"{place}.buffer: found {shown(value)}; expected the name of one buffer")
    return as_label(value)
