"""A network in continuous time. At each event a policy sets every activity's rate, within the capacities."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from fluidopt import api
from fluidopt.errors import InputError, UnboundedError, UndecidedError
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.results.access import parts_of
from fluidopt.systems.network import Network
from fluidopt.systems.operations import with_fields
from fluidopt.text.records import Record
from fluidopt.text.wording import figure
from fluidopt.verify.simulation.base import Random, RatedSetup, Run, Scale, pick

_STATIC, _PRIORITY, _MAX_WEIGHT = range(3)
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
        self.table, self.basis = (
            np.zeros((len(self.limits) + 1, sum(self.uses.shape) + 1)),
            np.zeros(len(self.limits), np.int64),
        )
        fastest = np.zeros(len(self.order))
        _heaviest(self.uses, self.limits, np.ones(len(self.order)), fastest, self.table, self.basis)
        self.fastest = float(fastest.sum())
        self.set_rate(options.rate or (1.0 if self.rewarded else 0.9 * self.capacity))

    def set_rate(self, rate: float) -> None:
        self.rate, self.clock = rate, np.cumsum(np.append(rate * self.system.arrivals.values, self.fastest))
        fluid = {"throughput": min(rate, self.capacity) * float(self.system.arrivals.values.sum())}
        fluid |= {"reward": self.fluid} if self.rewarded and rate == 1 else {}
        events = float(self.clock[-1])
        self.scale = Scale(events * (1 + self.table.size / 10), 1e6 / events, False, fluid)

    def start(self, policy: str, world: Random, chance: Random) -> Run:
        system, loads = self.system, self.uses @ self.planned
        static = self.planned * (self.limits[loads > 0] / loads[loads > 0]).min()
        queues, tally = np.zeros(len(system.buffers), np.int64), np.zeros(3)
        kind = ("static", "priority", "max-weight").index(policy)
        data = (self.clock, system.drains.astype(np.int64), system.feeds.to_dense(), system.rewards.values.copy())
        rule = (kind, self.uses, self.limits, static, self.order, self.bonus, self.table.copy(), self.basis.copy())
        return Run(
            lambda duration, totals: _advance(world, chance, duration, totals, tally, queues, data, rule),
            lambda: dict(zip(("arrived", "left", "overuse"), tally.tolist(), strict=True)),
        )


def _shortfalls(system: Network, rewards: Floats) -> Floats:
    """What each activity earns below the best that its job could. Plain rewards would never leave a poor one idle."""
    feeds, best = system.feeds.to_dense(), np.zeros(len(system.buffers))
    # Any finite values keep the policy stable, so a loop that pays for ever is simply cut short.
    for _ in range(200):
        earned, best = rewards + feeds @ best, np.full(len(best), -np.inf)
        np.maximum.at(best, system.drains, earned)
    shortfalls: Floats = rewards + feeds @ best - best[system.drains]
    return shortfalls


@in_place
def _heaviest(uses: Floats, limits: Floats, weights: Floats, rates: Floats, table: Floats, basis: Ints) -> None:
    """The rates with the most weight, by the simplex method. Bland's rule takes over from the steepest."""
    rows, count = uses.shape
    width = count + rows
    for i in range(rows + 1):
        for j in range(width):
            table[i, j] = (uses[i, j] if i < rows else weights[j]) if j < count else 1.0 * (j - count == i)
        table[i, width] = limits[i] if i < rows else 0.0
    noise = 0.0
    for j in range(width):
        noise = max(noise, 1e-11 * table[rows, j])
        if j >= count:
            basis[j - count] = j
    for turn in range(50 * width):
        entering, leaving, step = -1, -1, np.inf
        for j in range(width):
            if table[rows, j] > noise and (entering < 0 or (turn < width and table[rows, j] > table[rows, entering])):
                entering = j
        for i in range(rows if entering >= 0 else 0):
            room = table[i, width] / table[i, entering] if table[i, entering] > 1e-11 else np.inf
            if room < step or (room == step < np.inf and basis[i] < basis[leaving]):
                leaving, step = i, room
        if leaving < 0:
            break
        basis[leaving], pivot = entering, table[leaving, entering]
        for j in range(width + 1):
            table[leaving, j] /= pivot
        for i in range(rows + 1):
            factor = table[i, entering]
            for j in range(width + 1 if factor and i != leaving else 0):
                table[i, j] -= factor * table[leaving, j]
    for j in range(count):
        rates[j] = 0.0
    for i in range(rows):
        if basis[i] < count:
            rates[basis[i]] = max(table[i, width], 0.0)


@compiled
def _advance(
    world: Random, chance: Random, duration: float, totals: Floats, tally: Floats, queues: Ints, data: Any, rule: Any
) -> float:
    clock, drains, feeds, rewards = data
    kind, uses, limits, static, order, bonus, table, basis = rule
    events, present, stale = world.poisson(clock[-1] * duration), queues.sum(), True
    rates, weights, room, area = np.zeros(len(drains)), np.zeros(len(drains)), limits.copy(), present
    for _ in range(events):
        point = world.random() * clock[-1]
        if point < clock[-2]:
            queues[pick(clock, point)] += 1
            tally[0], present, stale = tally[0] + 1, present + 1, True
            area += present
            continue
        if stale:
            room[:], stale = limits, False
            if kind == _MAX_WEIGHT:
                for a in range(len(drains)):
                    weights[a] = bonus[a] + queues[drains[a]]
                    for buffer in range(len(queues)):
                        weights[a] -= feeds[a, buffer] * queues[buffer]
                    weights[a] *= queues[drains[a]] > 0
                _heaviest(uses, limits, weights, rates, table, basis)
            for a in order:
                if kind != _MAX_WEIGHT:
                    rates[a] = static[a] if kind == _STATIC else np.inf
                for r in range(len(room) if kind == _PRIORITY else 0):
                    rates[a] = min(rates[a], max(room[r], 0.0) / uses[r, a]) if uses[r, a] else rates[a]
                rates[a] = rates[a] if queues[drains[a]] else 0.0
                for r in range(len(room) if rates[a] else 0):
                    room[r] -= uses[r, a] * rates[a]
                    tally[2] = max(tally[2], -room[r])
        point -= clock[-2]
        for a in range(len(drains)):
            point -= rates[a]
            if point < 0:
                onward, buffer = chance.random(), 0
                while buffer < len(queues) and onward >= feeds[a, buffer]:
                    onward, buffer = onward - feeds[a, buffer], buffer + 1
                queues[drains[a]] -= 1
                totals[2], stale = totals[2] + rewards[a], True
                if buffer < len(queues):
                    queues[buffer] += 1
                else:
                    tally[1], totals[1], present = tally[1] + 1, totals[1] + 1, present - 1
                break
        area += present
    totals[0] += area * duration / (events + 1)
    return float(queues.sum())
