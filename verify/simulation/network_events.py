"""The events of a network, by uniformisation: they come at the fastest total rate, and some of them do nothing."""

from typing import NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.verify.simulation.base import Random, pick, pick_by_share

STATIC, PRIORITY, MAX_WEIGHT = range(3)
# What a run adds up, and what it counts for the audit.
_JOBS, _THROUGHPUT, _REWARD = range(3)
_ARRIVED, _LEFT, _OVERUSE = range(3)
# A gain under this share of the largest weight, or a smaller pivot, is rounding.
_NOISE = 1e-11


class Layout(NamedTuple):
    # Running totals of each buffer's arrival rate, and then of the fastest rate of service.
    clock: Floats
    # By activity: its buffer, its chance of feeding each buffer, and its reward.
    drains: Ints
    feeds: Floats
    rewards: Floats
    # By resource and activity; by resource.
    uses: Floats
    limits: Floats


class Rule(NamedTuple):
    kind: int
    # By activity: its rate under the static policy, and its weight with no jobs waiting under max-weight.
    static: Floats
    bonus: Floats
    # The activities, in order of priority.
    order: Ints


class Simplex(NamedTuple):
    """Room for `heaviest`: the weights that it reads, the rates that it writes, its tableau and its basis."""

    weights: Floats
    rates: Floats
    table: Floats
    basis: Ints


def new_simplex(resources: int, activities: int) -> Simplex:
    table = np.zeros((resources + 1, activities + resources + 1))
    return Simplex(np.ones(activities), np.zeros(activities), table, np.zeros(resources, np.int64))


@in_place
def heaviest(uses: Floats, limits: Floats, simplex: Simplex) -> None:
    """The rates with the most weight within the limits, by the simplex method from all slacks."""
    weights, rates, table, basis = simplex
    rows, count = uses.shape
    width = count + rows
    noise = 0.0
    for i in range(rows + 1):
        for j in range(count, width + 1):
            table[i, j] = 0.0
    for j in range(count):
        table[rows, j] = weights[j]
        noise = max(noise, _NOISE * weights[j])
        rates[j] = 0.0
    for i in range(rows):
        for j in range(count):
            table[i, j] = uses[i, j]
        table[i, count + i] = 1.0
        table[i, width] = limits[i]
        basis[i] = count + i

    for turn in range(50 * width):
        # The steepest column enters; or, once there may be a cycle, the first (Bland's rule).
        entering = -1
        for j in range(width):
            if table[rows, j] > noise and (entering < 0 or (turn < width and table[rows, j] > table[rows, entering])):
                entering = j
        if entering < 0:
            break
        leaving = -1
        step = np.inf
        for i in range(rows):
            if table[i, entering] > _NOISE:
                room = table[i, width] / table[i, entering]
                if room < step or (room == step and basis[i] < basis[leaving]):
                    leaving = i
                    step = room
        if leaving < 0:
            break
        basis[leaving] = entering
        pivot = table[leaving, entering]
        for j in range(width + 1):
            table[leaving, j] /= pivot
        for i in range(rows + 1):
            factor = table[i, entering]
            if factor and i != leaving:
                for j in range(width + 1):
                    table[i, j] -= factor * table[leaving, j]

    for i in range(rows):
        if basis[i] < count:
            rates[basis[i]] = max(table[i, width], 0.0)


@in_place
def _weigh(layout: Layout, bonus: Floats, queues: Ints, weights: Floats) -> None:
    """An activity's weight is the length of its buffer, less the expected length of the one that its job joins."""
    for activity in range(len(weights)):
        waiting = queues[layout.drains[activity]]
        weight = bonus[activity] + waiting
        for buffer in range(len(queues)):
            weight -= layout.feeds[activity, buffer] * queues[buffer]
        weights[activity] = weight if waiting else 0.0


@in_place
def _allot(layout: Layout, rule: Rule, queues: Ints, rates: Floats, room: Floats) -> float:
    """Give the activities their rates in order; max-weight has chosen its own. Returns the largest overuse."""
    uses = layout.uses
    overuse = 0.0
    for resource in range(len(room)):
        room[resource] = layout.limits[resource]
    for activity in rule.order:
        if not queues[layout.drains[activity]]:
            rates[activity] = 0.0
        elif rule.kind == STATIC:
            rates[activity] = rule.static[activity]
        elif rule.kind == PRIORITY:
            rates[activity] = np.inf
            for resource in range(len(room)):
                if uses[resource, activity]:
                    rates[activity] = min(rates[activity], max(room[resource], 0.0) / uses[resource, activity])
        if rates[activity]:
            for resource in range(len(room)):
                room[resource] -= uses[resource, activity] * rates[activity]
                overuse = max(overuse, -room[resource])
    return overuse


@compiled
def advance(
    world: Random,
    chance: Random,
    events: int,
    totals: Floats,
    tally: Floats,
    queues: Ints,
    layout: Layout,
    rule: Rule,
    simplex: Simplex,
    room: Floats,
) -> float:
    """Play so many events. Returns the sum of the number of jobs, at the start and after each."""
    clock = layout.clock
    rates = simplex.rates
    present = tally[_ARRIVED] - tally[_LEFT]
    area: float = present
    stale = True  # whether the queues have changed since the rates were set
    for _ in range(events):
        point = world.random() * clock[-1]
        if point < clock[-2]:
            queues[pick(clock, point)] += 1
            tally[_ARRIVED] += 1
            present += 1
            stale = True
        else:
            if stale:
                if rule.kind == MAX_WEIGHT:
                    _weigh(layout, rule.bonus, queues, simplex.weights)
                    heaviest(layout.uses, layout.limits, simplex)
                tally[_OVERUSE] = max(tally[_OVERUSE], _allot(layout, rule, queues, rates, room))
                stale = False
            activity = pick_by_share(rates, point - clock[-2])
            if activity < len(rates):
                queues[layout.drains[activity]] -= 1
                totals[_REWARD] += layout.rewards[activity]
                stale = True
                onward = pick_by_share(layout.feeds[activity], chance.random())
                if onward < len(queues):
                    queues[onward] += 1
                else:
                    tally[_LEFT] += 1
                    totals[_THROUGHPUT] += 1
                    present -= 1
        area += present
    return area
