"""A network whose jobs are followed one by one: its options, its arrays, one run of it, and what its ledger means."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.systems.activities import WithActivities
from fluidopt.text.labels import Labels
from fluidopt.text.records import Record
from fluidopt.text.wording import figure, listed
from fluidopt.verify.simulation import job_events as events
from fluidopt.verify.simulation.base import Random
from fluidopt.verify.simulation.job_events import Demand, Lines, Routes, Rule, Stages, State, Teams

_MOST_PAIRS = 1_000_000
# Places in the rings of all buffers, at first for each and at most in all. A place takes 16 bytes.
_FIRST_PLACES, _MOST_PLACES = 64, 1 << 22
# A capacity this close to a whole number, relatively, is that number.
_WHOLE = 1e-9


class ServiceOptions(Record):
    service: Literal["pooled", "agents"] = "pooled"
    within: float | None = Field(None, ge=0)
    order: object = None


def require_small(system: WithActivities, buffers: Labels, resources: Labels) -> None:
    if len(system.activities) * (len(resources) + len(buffers)) > _MOST_PAIRS:
        raise UndecidedError(
            f"a network is simulated up to {_MOST_PAIRS:,} pairs of an activity and a buffer or resource"
        )


def order_of(system: WithActivities, given: object) -> Ints:
    """The activities that the option `order` names, and then the rest as the model lists them."""
    names = given.split(",") if isinstance(given, str) else given
    first = system.activities.positions(names if np.iterable(names) else [] if names is None else [names], "order")
    return np.array(list(dict.fromkeys([*first, *range(len(system.activities))])))


@dataclass(frozen=True, kw_only=True)
class Workload:
    """What a network's activities are given to do, and with what."""

    # Of the periods; the last may be infinite.
    edges: Floats
    # By period and buffer, and by period and resource.
    arrivals: Floats
    capacity: Floats
    # By buffer.
    holding_cost: Floats
    abandonment: Floats
    # By activity and resource.
    uses: Floats
    # The mean time of a job that nothing holds up.
    instant: float


@dataclass(frozen=True)
class Layout:
    """What all runs share. `capacity` and `part_time` are those of `Teams`."""

    demand: Demand
    routes: Routes
    stages: Stages
    is_pooled: bool
    capacity: Floats
    part_time: Floats


def layout_of(system: WithActivities, load: Workload, options: ServiceOptions) -> Layout:
    is_pooled = options.service == "pooled"
    uses, capacity = load.uses, load.capacity
    if is_pooled:
        uses = uses * np.isfinite(capacity).any(axis=0)
    # An activity that needs nothing gets a resource of its own, without limit, for an instant.
    unhindered = np.arange(len(uses))[:, None] == np.flatnonzero(~uses.any(axis=1))
    uses = np.hstack([uses, load.instant * unhindered])
    capacity = np.hstack([capacity, np.full((len(capacity), unhindered.shape[1]), np.inf)])
    if is_pooled:
        capacity = np.where(np.isinf(capacity), uses.max(axis=0) / load.instant, capacity)
    whole, part_time = (capacity, np.zeros_like(capacity)) if is_pooled else _whole_and_part(capacity)
    activity, resource = np.nonzero(uses)
    stages = np.lexsort((uses[activity, resource], activity))
    arrivals = np.cumsum(load.arrivals, axis=1)
    first = np.searchsorted(activity, np.arange(len(uses) + 1))
    return Layout(
        Demand(
            _own(load.edges), _own(arrivals), _own(load.holding_cost), _own(load.abandonment), options.within or 0.0
        ),
        Routes(system.drains.astype(np.int64), _own(system.feeds.to_dense()), _own(system.rewards.values)),
        Stages(first, activity[stages], resource[stages], uses[activity, resource][stages]),
        is_pooled,
        _own(whole),
        _own(part_time),
    )


def _own(array: Floats) -> Floats:
    """A plain copy: a kernel would be compiled again for an array that is frozen, or in another order."""
    return np.array(array, dtype=np.float64, order="C")


def _whole_and_part(capacity: Floats) -> tuple[Floats, Floats]:
    whole = np.floor(capacity * (1 + _WHOLE))
    part = np.subtract(capacity, whole, out=np.zeros_like(capacity), where=np.isfinite(capacity))
    return whole, np.where(part > _WHOLE * whole, part, 0.0)


def rule_of(
    times: Floats,
    periods: Ints,
    ranks: Floats,
    *,
    keeps: Floats | None = None,
    rates: Floats | None = None,
    bonus: Floats | None = None,
) -> Rule:
    """`ranks`, `keeps` and `rates` are by cell and activity, or by activity for all cells."""

    def table(values: Floats | None) -> Floats:
        return _own(np.broadcast_to(0.0 if values is None else values, (len(periods), ranks.shape[-1])))

    runs = np.diff(times[:-1])[:, None] * table(rates)[:-1]
    return Rule(
        times=_own(times),
        periods=periods.astype(np.int64),
        ranks=table(ranks),
        keeps=table(keeps),
        planned=np.vstack([np.zeros(ranks.shape[-1]), np.cumsum(runs, axis=0)]),
        rates=table(rates),
        is_weighted=bonus is not None,
        bonus=table(bonus)[0],
    )


def ranks_of(order: Ints) -> Floats:
    return np.argsort(order).astype(np.float64)


def steps_per_event(layout: Layout) -> float:
    return 4 + (len(layout.stages.activity) + len(layout.demand.holding_cost)) / 4


def _teams_of(layout: Layout) -> Teams:
    """A part-timer starts part of the way through a rest, or the least fraction of an agent would serve a whole job."""
    resources = layout.capacity.shape[1]
    longest = np.zeros(resources)
    np.maximum.at(longest, layout.stages.resource, layout.stages.mean_time)
    first_share = layout.part_time[(layout.part_time > 0).argmax(axis=0), np.arange(resources)]
    return Teams(
        layout.is_pooled,
        layout.capacity,
        layout.part_time,
        peak=np.zeros_like(layout.capacity),
        busy=np.zeros(resources),
        offered=np.zeros(resources),
        owed=longest * (1 - first_share) / 2,
    )


class JobRun:
    """One replication."""

    def __init__(self, layout: Layout, rule: Rule, initial: Ints, world: Random, chance: Random) -> None:
        self._layout, self._rule, self._world, self._chance = layout, rule, world, chance
        stages, buffers, periods = len(layout.stages.activity), len(initial), len(layout.capacity)
        self._teams = _teams_of(layout)
        self._state = State(
            clock=np.array([0.0, events.NONE]),
            rates=np.zeros(stages + buffers),
            backlog=initial.copy(),
            begun_from=np.zeros(buffers, np.int64),
            active=np.zeros(stages, np.int64),
            active_from=np.zeros((stages, periods), np.int64),
            counted=np.zeros(len(layout.routes.drains)),
        )
        self._lines = Lines(
            marks=np.zeros(3, np.int64),
            waiting=initial.copy(),
            head=np.zeros_like(initial),
            tail=initial.copy(),
            joined=np.zeros((buffers, 1)),
            origin=np.zeros((buffers, 1), np.int64),
        )
        # By period and column; and the backlog at each edge of the rule's cells.
        self.ledger = np.zeros((periods, len(events.COLUMNS)))
        self.levels = np.zeros(len(rule.times))
        self.ledger[0, [events.ARRIVED, events.VISITS]] = self.levels[0] = initial.sum()
        self._make_room(_FIRST_PLACES + int(initial.max()))

    def _make_room(self, copies: int) -> None:
        """Laying a ring end to end leaves each job where its number says. Past the limit, jobs are only counted."""
        lines = self._lines
        if lines.joined.size * copies > max(_MOST_PLACES, _FIRST_PLACES * len(lines.waiting)):
            lines.marks[events.IS_UNTIMED] = 1
            self.ledger[:, [events.WAITED, events.PROMPT]] = np.nan
        else:
            self._lines = lines._replace(joined=np.tile(lines.joined, copies), origin=np.tile(lines.origin, copies))
        lines.marks[events.IS_FULL] = 0

    def advance(self, duration: float) -> float:
        """Up to the horizon at most. Returns the number of jobs present."""
        layout, state = self._layout, self._state
        time = float(min(state.clock[events.NOW] + duration, self._rule.times[-1]))
        given = (layout.demand, layout.routes, layout.stages, self._rule)
        while state.clock[events.NOW] < time:
            events.advance(
                self._world, self._chance, time, *given, self._teams, self._lines, state, self.ledger, self.levels
            )
            if self._lines.marks[events.IS_FULL]:
                self._make_room(2)
        return float(state.backlog.sum() + state.active.sum())

    def audit(self) -> Mapping[str, float]:
        totals, layout = self.ledger.sum(axis=0), self._layout
        return {
            "arrived": totals[events.ARRIVED],
            "left": totals[events.DONE],
            "abandoned": totals[events.ABANDONED],
            "present": self.advance(0.0),
            "overuse": (self._teams.peak - layout.capacity - np.ceil(layout.part_time)).max(initial=0.0),
        }


def ratio(above: Floats, below: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    quotient: Floats = np.divide(above, below, out=np.full(np.shape(above), np.nan), where=below > 0)
    return quotient


def waits(totals: Floats) -> dict[str, Floats]:
    """From the ledger's columns on the last axis. A stretch of a run may serve a few more jobs than join in it."""
    return {
        "wait": ratio(totals[..., events.WAITED], totals[..., events.BEGUN]),
        "service_level": np.minimum(ratio(totals[..., events.PROMPT], totals[..., events.VISITS]), 1.0),
    }


def remarks_on_waits(metrics: Mapping[str, float], *, has_jobs: bool) -> list[str]:
    if has_jobs and np.isnan(metrics["service_level"]):
        return ["too many jobs waited at once to time each of them, so there is no wait or service_level"]
    return []


def notes_on_service(system: WithActivities, resources: Labels, load: Workload, options: ServiceOptions) -> list[str]:
    """How the capacities were read."""
    is_used = load.uses.any(axis=0)
    is_limited = np.isfinite(load.capacity)

    def named(labels: Labels, chosen: Mask | np.bool_) -> str:
        return listed(labels.take(np.flatnonzero(chosen).tolist()))

    notes = []
    if options.service == "pooled":
        if (many := is_used & (is_limited & (load.capacity > 1)).any(axis=0)).any():
            notes.append(
                f"the capacity of {named(resources, many)} is pooled: it works as one fast server, and not as several "
                "agents on a job each. For real agents and their waits, use --with service=agents"
            )
        return notes
    if (parts := is_used & _whole_and_part(load.capacity)[1].any(axis=0)).any():
        notes.append(
            f"the capacity of {named(resources, parts)} is fractional: the fraction is one more agent, who rests "
            "between jobs so as to work no more than that share of the time"
        )
    if (is_used & (load.capacity[1:] < load.capacity[:-1]).any(axis=0)).any():
        notes.append("where capacity falls, agents finish the jobs that they have begun")
    if (endless := is_used & ~is_limited.all(axis=0)).any():
        notes.append(f"where the capacity of {named(resources, endless)} is inf, a job never waits but takes its time")
    if (joint := np.count_nonzero(load.uses, axis=1) > 1).any():
        notes.append(
            f"a job of {named(system.activities, joint)} starts only when an agent of each of its resources is free, "
            "so some capacity that the fluid model counts on may be lost"
        )
    return notes


def note_on_waits(options: ServiceOptions) -> str:
    target = f"within {figure(options.within)}" if options.within else "at once (the option within sets a time)"
    return (
        "wait is the mean time in a buffer before service, of the jobs that reach it; "
        f"service_level is the share of all that join a buffer whose service begins {target}"
    )
