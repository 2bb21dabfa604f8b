"""Activities, which drain buffers, use resources and feed other buffers: what a network is made of."""

from collections.abc import Iterator
from typing import ClassVar, TypeVar

import numpy as np

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Ints, frozen
from fluidopt.systems.base import System
from fluidopt.systems.data import PAYOFF, PROBABILITY, SUM_TOLERANCE, USAGE, Pairs, Vector, as_cells
from fluidopt.systems.edits import Editor
from fluidopt.systems.numbers import at
from fluidopt.systems.reader import Reader
from fluidopt.systems.schema import Limit, Schema, row_totals
from fluidopt.text.labels import Label, Labels, as_label
from fluidopt.text.records import Record, read_record
from fluidopt.text.wording import figure, shown


class _Activity(Record):
    buffer: object
    uses: object = {}
    next: object = {}
    reward: object = 0.0


class ActivityTable:
    """The user's table. It names buffers and resources, and its numbers are read once those are declared."""

    def __init__(self, reader: Reader, given: object) -> None:
        self._reader = reader
        self._names, entries = reader.records(given, "activity", "activities", text=("buffer",))
        if not entries:
            raise InputError("activities: the table is empty; expected at least one activity")
        self.places = [at("activities", name) for name in self._names]
        self._records = [read_record(_Activity, *pair) for pair in zip(entries, self.places, strict=True)]
        self.drained = [_buffer_name(record.buffer, place) for record, place in self._each()]

    def _each(self) -> Iterator[tuple[_Activity, str]]:
        return zip(self._records, self.places, strict=True)

    def resources_used(self) -> list[Label]:
        rows = (self._reader.vector(r.uses, USAGE, "resource", at(place, "uses")) for r, place in self._each())
        return [name for row in rows for name in row.labels]

    def fields(self, resources: Labels, buffers: Labels) -> dict[str, object]:
        """Those of a `WithActivities`."""
        reader, uses, feeds, rewards = self._reader, [], [], []
        for record, place in self._each():
            uses.append(reader.row(record.uses, USAGE, resources, at(place, "uses")))
            feeds.append(reader.row(record.next, PROBABILITY, buffers, at(place, "next")))
            rewards.append(reader.number(record.reward, PAYOFF, place, "reward"))
            if (total := sum(feeds[-1].values())) > 1 + SUM_TOLERANCE:
                raise InputError(f"{place}.next: the probabilities sum to {figure(total, 12)}; expected at most 1")
        drains = [buffers.position(name, place) for name, place in zip(self.drained, self.places, strict=True)]
        return {
            "activities": self._names,
            "drains": frozen(np.array(drains)),
            "uses": Pairs.from_rows(len(resources), uses),
            "feeds": Pairs.from_rows(len(buffers), feeds),
            "rewards": Vector(self._names, as_cells(rewards)),
        }


def _buffer_name(value: object, place: str) -> Label:
    if not (isinstance(value, str) or hasattr(value, "__index__")) or isinstance(value, bool):
        raise InputError(f"{place}.buffer: found {shown(value)}; expected the name of one buffer")
    return as_label(value)


class WithActivities(System):
    activities: Labels
    # By activity.
    drains: Ints
    uses: Pairs
    feeds: Pairs
    rewards: Vector


Processing = TypeVar("Processing", bound=WithActivities)


class ActivitySchema(Schema[Processing], of=WithActivities):
    """The part of a schema that is about activities. `axes` must answer for `uses` and `feeds`."""

    quantities: ClassVar = {"uses": USAGE, "feeds": PROBABILITY, "rewards": PAYOFF}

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
            super().edit(editor, key, value)
            return
        parts = editor.records(value, self.system.activities, ("reward", "uses", "next"), key)
        for activity, part, given, place in parts:
            if part == "reward":
                editor.one("rewards", activity, given, place)
            else:
                field = "uses" if part == "uses" else "feeds"
                editor.row(field, activity, given, self.axes(field)[1], place)

    def sums(self) -> Iterator[Limit]:
        return row_totals(self.system.feeds, lambda row: at("activities", self.system.activities[row], "next"), None)
