"""A network in continuous time. At each event a policy sets every activity's rate, within the capacities."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from fluidopt import api
from fluidopt.errors import InputError, UnboundedError, UndecidedError
from fluidopt.numerics.arrays import Floats
from fluidopt.results.access import parts_of
from fluidopt.systems.network import Network
from fluidopt.systems.operations import with_fields
from fluidopt.text.records import Record
from fluidopt.text.wording import figure
from fluidopt.verify.simulation import network_events
from fluidopt.verify.simulation.base import Random, RatedSetup, Run, Scale, over_time
from fluidopt.verify.simulation.network_events import MAX_WEIGHT, PRIORITY, STATIC, Layout, Rule, heaviest, new_simplex

_KINDS = {"static": STATIC, "priority": PRIORITY, "max-weight": MAX_WEIGHT}
_MOST_CELLS = 1_000_000


class _Options(Record):
    rate: float | None = Field(None, gt=0, le=1e100)
    order: object = None
    V: float | None = Field(None, ge=0, le=1e100)


class Networks(RatedSetup[Network, _Options]):
    policies: ClassVar = {"max-weight": ("V",), "static": (), "priority": ("order",)}
    shape, totals = _Options, ("jobs", "throughput", "reward")

    def __init__(self, system: Network, options: _Options, chosen: list[str]) -> None:
        super().__init__(system, options, chosen)
        if len(system.activities) * (len(system.resources) + len(system.buffers)) > _MOST_CELLS:
            raise UndecidedError(
                f"a network is simulated up to {_MOST_CELLS:,} pairs of an activity and a buffer or resource"
            )
        if not system.arrivals.values.any():
            raise InputError("arrivals: every rate is 0, so there is nothing to simulate")
        result, self.rewarded = api.solve(system, ranges=False), system.objective == "reward"
        try:
            self.capacity = api.solve(with_fields(system, objective="capacity"), ranges=False).value
        except UnboundedError:
            self.capacity = np.inf
        if not self.capacity:
            raise InputError("the capacity is 0, so no multiple of the arrivals can be cleared")
        if options.rate is None and not self.rewarded:
            self.notes.append(
                f"the arrivals are scaled by {figure(0.9 * self.capacity)}, 90% of capacity; the option rate sets that"
            )
        self.fluid, self.planned = result.value, parts_of(result).rates
        limits = system.resources.values
        limited = np.isfinite(limits)
        uses = system.uses.to_dense().T[limited]
        # An activity that needs no limited resource is merely fast.
        free, fast = np.eye(len(system.activities))[~uses.any(axis=0)], 20 * float(self.planned.sum())
        self.uses, self.limits = np.vstack([uses, free]), np.append(limits[limited], np.full(len(free), fast))
        order = options.order.split(",") if isinstance(options.order, str) else options.order
        first = system.activities.positions(order if np.iterable(order) else [] if order is None else [order], "order")
        self.order = np.array(first + [a for a in range(len(system.activities)) if a not in first])
        rewards = system.rewards.values * self.rewarded
        self.bonus = _shortfalls(system, rewards) * (
            50 / (np.abs(rewards).max() or 1.0) if options.V is None else options.V
        )
        simplex = new_simplex(*self.uses.shape)
        heaviest(self.uses, self.limits, simplex)
        self.fastest = float(simplex.rates.sum())
        self.steps_an_event = 1 + simplex.table.size / 10
        self.set_rate(options.rate or (1.0 if self.rewarded else 0.9 * self.capacity))

    def set_rate(self, rate: float) -> None:
        self.rate, self.clock = rate, np.cumsum(np.append(rate * self.system.arrivals.values, self.fastest))
        fluid = {"throughput": min(rate, self.capacity) * float(self.system.arrivals.values.sum())}
        fluid |= {"reward": self.fluid} if self.rewarded and rate == 1 else {}
        events = float(self.clock[-1])
        self.scale = Scale(events * self.steps_an_event, 1e6 / events, False, fluid)

    def start(self, policy: str, world: Random, chance: Random) -> Run:
        system, loads = self.system, self.uses @ self.planned
        static = self.planned * (self.limits[loads > 0] / loads[loads > 0]).min()
        rule = Rule(_KINDS[policy], static, self.bonus, self.order)
        drains, rewards = system.drains.astype(np.int64), system.rewards.values.copy()
        layout = Layout(self.clock, drains, system.feeds.to_dense(), rewards, self.uses, self.limits)
        queues, tally = np.zeros(len(system.buffers), np.int64), np.zeros(3)
        simplex, room = new_simplex(*self.uses.shape), np.zeros(len(self.limits))

        def advance(duration: float, totals: Floats) -> float:
            events = world.poisson(layout.clock[-1] * duration)
            area = network_events.advance(world, chance, events, totals, tally, queues, layout, rule, simplex, room)
            totals[0] += over_time(area, events, duration)
            return float(queues.sum())

        return Run(advance, lambda: dict(zip(("arrived", "left", "overuse"), tally.tolist(), strict=True)))


def _shortfalls(system: Network, rewards: Floats) -> Floats:
    """What each activity earns below the best that its job could. Plain rewards would never leave a poor one idle."""
    feeds, best = system.feeds.to_dense(), np.zeros(len(system.buffers))
    # Any finite values keep the policy stable, so a loop that pays for ever is simply cut short.
    for _ in range(200):
        earned, best = rewards + feeds @ best, np.full(len(best), -np.inf)
        np.maximum.at(best, system.drains, earned)
    shortfalls: Floats = rewards + feeds @ best - best[system.drains]
    return shortfalls
