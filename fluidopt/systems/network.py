"""A processing network: activities drain buffers, use resources and feed other buffers."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Ints, frozen
from fluidopt.systems.base import System
from fluidopt.systems.data import CAPACITY, PAYOFF, PROBABILITY, RATE, SUM_TOLERANCE, USAGE, Pairs, Vector, as_cells
from fluidopt.systems.edits import Editor
from fluidopt.systems.inputs import NumberTable, ParameterTable, RecordTable
from fluidopt.systems.numbers import at
from fluidopt.systems.operations import with_fields
from fluidopt.systems.reader import Reader
from fluidopt.systems.schema import Limit, Schema, row_totals
from fluidopt.text.labels import Labels, as_label
from fluidopt.text.records import Record, read_record
from fluidopt.text.wording import figure, shown

if TYPE_CHECKING:
    from fluidopt.results.network import NetworkResult


class _Activity(Record):
    buffer: object
    uses: object = {}
    next: object = {}
    reward: object = 0.0


class Network(System):
    """A network of buffers, resources and activities.

    A table is a dict, a pandas `Series` or `DataFrame`, or a list or an array, which is labelled 0, 1 and so on.
    `activities` is a dict, or a frame with headings such as `uses.lathe`. Any number may be a formula as text.

    Args:
        resources: the capacity of each resource, which may be `inf`.
        arrivals: the rate at which jobs enter each buffer from outside.
        activities: for each, the `buffer` that it drains, and optionally the capacity that it `uses` per job,
            the probability of each `next` buffer (otherwise the job leaves), and its `reward` per job.
        objective: `"capacity"` for the largest multiple of the arrivals that can be cleared, or `"reward"`
            for the best reward rate while clearing them.
        parameters: the names that formulas in the other arguments may use.

    Raises:
        InputError: a table cannot be read, or holds a label or a number that is not allowed. It names the place.

    Example:
        >>> import fluidopt as fo
        >>> model = fo.Network(
        ...     resources={"lathe": 8, "bench": 6},
        ...     arrivals={"raw": 2},
        ...     activities={
        ...         "turn": {"buffer": "raw", "uses": {"lathe": 1}, "next": {"turned": 1}},
        ...         "finish": {"buffer": "turned", "uses": {"bench": 2}},
        ...     },
        ... )
        >>> fo.solve(model).value
        1.5
    """

    kind = "network"
    _solves_to: NetworkResult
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
        resources: NumberTable,
        arrivals: NumberTable,
        activities: RecordTable,
        objective: str = "capacity",
        parameters: ParameterTable | None = None,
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

    def __repr__(self) -> str:
        return (
            f"Network({len(self.buffers):,} buffers, {len(self.resources):,} resources, "
            f"{len(self.activities):,} activities, objective={self.objective!r})"
        )


class NetworkSchema(Schema[Network], of=Network):
    quantities: ClassVar = {
        "resources": CAPACITY,
        "arrivals": RATE,
        "uses": USAGE,
        "feeds": PROBABILITY,
        "rewards": PAYOFF,
    }
    editable = ("resources", "arrivals", "activities")

    def axes(self, field: str) -> tuple[Labels, Labels]:
        return self.system.activities, self.system.resources.labels if field == "uses" else self.system.buffers

    def place(self, field: str, position: int) -> str:
        if field == "rewards":
            return at("activities", self.system.activities[position], "reward")
        if field not in ("uses", "feeds"):
            return super().place(field, position)
        table, (activities, columns) = getattr(self.system, field), self.axes(field)
        activity, column = activities[int(table.row_of(position))], columns[int(table.column_of(position))]
        return at("activities", activity, "uses" if field == "uses" else "next", column)

    def edit(self, editor: Editor, key: str, value: object) -> None:
        if key != "activities":
            editor.vector(key, value)
            return
        system = self.system
        for activity, part, given, place in editor.records(value, system.activities, ("reward", "uses", "next"), key):
            if part == "reward":
                editor.one("rewards", activity, given, place)
            elif part == "uses":
                editor.row("uses", activity, given, system.resources.labels, place)
            else:
                editor.row("feeds", activity, given, system.buffers, place)

    def checked(self, changed: Collection[str]) -> Network:
        system = super().checked(changed)
        fresh = np.setdiff1d(np.flatnonzero(system.arrivals.values), system.streams) if "arrivals" in changed else ()
        return with_fields(system, streams=frozen(np.append(system.streams, fresh))) if len(fresh) else system

    def sums(self) -> Iterator[Limit]:
        return row_totals(self.system.feeds, lambda row: at("activities", self.system.activities[row], "next"), None)


def _buffer_name(value: object, place: str) -> str | int:
    if not (isinstance(value, str) or hasattr(value, "__index__")) or isinstance(value, bool):
        raise InputError(f"{place}.buffer: found {shown(value)}; expected the name of one buffer")
    return as_label(value)
