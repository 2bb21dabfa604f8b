"""A processing network: activities drain buffers, use resources and feed other buffers."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fluidopt.numerics.arrays import Ints, frozen
from fluidopt.systems.activities import ActivitySchema, ActivityTable, WithActivities
from fluidopt.systems.data import CAPACITY, RATE, Vector, as_cells
from fluidopt.systems.inputs import NumberTable, ParameterTable, RecordTable
from fluidopt.systems.operations import with_fields
from fluidopt.systems.reader import Reader
from fluidopt.text.labels import Labels

if TYPE_CHECKING:
    from fluidopt.results.network import NetworkResult


class Network(WithActivities):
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
        table = ActivityTable(reader, activities)
        buffers = reader.declare({str(name): name for name in table.drained}.values(), "buffer", "activities")
        by_activity = table.fields(capacities.labels, buffers)
        inflow = reader.row(arrivals, RATE, buffers, "arrivals")
        self._hold(
            resources=capacities,
            arrivals=Vector(buffers, as_cells([inflow.get(buffer, 0.0) for buffer in range(len(buffers))])),
            streams=frozen(np.array(list(inflow), dtype=np.int64)),
            objective=reader.choice(objective, ("capacity", "reward"), "objective"),
            parameters=reader.parameters,
            notes=tuple(reader.notes),
            **by_activity,
        )

    @property
    def buffers(self) -> Labels:
        return self.arrivals.labels

    def __repr__(self) -> str:
        return (
            f"Network({len(self.buffers):,} buffers, {len(self.resources):,} resources, "
            f"{len(self.activities):,} activities, objective={self.objective!r})"
        )


class NetworkSchema(ActivitySchema[Network], of=Network):
    quantities: ClassVar = {"resources": CAPACITY, "arrivals": RATE, **ActivitySchema.quantities}
    editable = ("resources", "arrivals", "activities")

    def axes(self, field: str) -> tuple[Labels, Labels]:
        return self.system.activities, self.system.resources.labels if field == "uses" else self.system.buffers

    def checked(self, changed: Collection[str]) -> Network:
        system = super().checked(changed)
        fresh = np.setdiff1d(np.flatnonzero(system.arrivals.values), system.streams) if "arrivals" in changed else ()
        return with_fields(system, streams=frozen(np.append(system.streams, fresh))) if len(fresh) else system
