"""The events of a network whose jobs are followed one by one, so that their waits are known.

Every time is exponential, so the next event is drawn from the total rate (Gillespie's method), and a job in service
needs no clock. Arrivals have a stream of their own, and are the same under every policy.

With agents, a job takes one agent of each of its resources. Its stages list them from the shortest time t to the
longest: when stage k ends, its agent is free, and the next is still needed with probability 1 - t[k] / t[k + 1], for
a fresh time of mean t[k + 1]. Each agent is then held for an exponential time with its own mean.

Pooled, a resource is a speed that is shared out afresh after each event, among the first jobs of the buffers.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.verify.simulation.base import Random, pick, pick_by_share

# The columns of the ledger. The first three accrue in the period that is running, and the rest in that in which the
# job came from outside. A visit is a job's stay in one buffer; it is prompt if its service begins within the target.
COLUMNS = ("job_time", "cost", "reward", "arrived", "done", "abandoned", "visits", "begun", "waited", "prompt")
JOB_TIME, COST, REWARD, ARRIVED, DONE, ABANDONED, VISITS, BEGUN, WAITED, PROMPT = range(len(COLUMNS))
NOW, NEXT_ARRIVAL = range(2)
CELL, IS_FULL, IS_UNTIMED = range(3)
# In place of a buffer, an activity, a period or a time.
NONE = -1
# A pooled resource with less than this share left is full.
_ROUNDING = 1e-12


class Layout(NamedTuple):
    is_pooled: bool
    # The target for a wait.
    within: float
    # Of the periods.
    edges: Floats
    # By period: running totals of the buffers' arrival rates. By period and resource: whole agents or pooled speed,
    # and the share of the time that one more agent may work.
    arrivals: Floats
    capacity: Floats
    part_time: Floats
    # By buffer.
    holding_cost: Floats
    abandonment: Floats
    # By activity: its buffer, its chance of feeding each buffer, its reward, and where its stages start.
    drains: Ints
    feeds: Floats
    rewards: Floats
    first_stage: Ints
    # By stage.
    activity: Ints
    resource: Ints
    mean_time: Floats


class Rule(NamedTuple):
    """A policy, as tables by cell of time and activity.

    The activity of least rank goes first, and among equals that whose next job is due soonest by the plan. An activity
    leaves `keeps` jobs in its buffer, unless a job is due.
    """

    # The edges of the cells, and the period of each.
    times: Floats
    periods: Ints
    ranks: Floats
    keeps: Floats
    # The plan: the jobs run before the cell, and the rate within it.
    planned: Floats
    rates: Floats
    # For max-weight: a rank is then multiplied by the activity's weight, to which `bonus` is added.
    is_weighted: bool
    bonus: Floats


class Lines(NamedTuple):
    """The jobs that wait in each buffer, first come first served, in rings. One that abandons leaves a gap."""

    waiting: Ints
    head: Ints
    tail: Ints
    # By buffer and place: when the job joined, and the period in which it came from outside.
    joined: Floats
    origin: Ints


class State(NamedTuple):
    clock: Floats
    marks: Ints
    # The rate of each event: the end of each stage, and then an abandonment from each buffer.
    rates: Floats
    # With agents: by stage, the jobs in it, in all and by their origin. Pooled: by buffer, the origin of the job that
    # has been begun, or NONE.
    active: Ints
    active_from: Ints
    begun_from: Ints
    # By activity: the jobs that count against the plan.
    counted: Floats
    # By resource: what is in use, what may be, and how long the part-timer has worked beyond their share.
    busy: Floats
    offered: Floats
    owed: Floats
    # By period and column; by period and resource, the most in use just after a start; by edge of a cell, the backlog.
    ledger: Floats
    peak: Floats
    backlog: Floats


@in_place
def _next_arrival(world: Random, layout: Layout, period: int, now: float) -> float:
    left = -math.log(1.0 - world.random())
    for later in range(period, len(layout.arrivals)):
        rate = layout.arrivals[later, -1]
        end = layout.edges[later + 1]
        if rate > 0:
            if now + left / rate < end:
                return float(now + left / rate)
            left -= rate * (end - now)
        now = end
    return np.inf


@in_place
def _join(lines: Lines, marks: Ints, buffer: int, origin: int, now: float) -> None:
    lines.waiting[buffer] += 1
    if not marks[IS_UNTIMED]:
        room = lines.joined.shape[1]
        place = lines.tail[buffer] % room
        lines.joined[buffer, place] = now
        lines.origin[buffer, place] = origin
        lines.tail[buffer] += 1
        if lines.tail[buffer] - lines.head[buffer] == room:
            marks[IS_FULL] = 1


@in_place
def _leave(lines: Lines, buffer: int, place: int) -> None:
    room = lines.joined.shape[1]
    lines.joined[buffer, place] = NONE
    while lines.head[buffer] < lines.tail[buffer] and lines.joined[buffer, lines.head[buffer] % room] == NONE:
        lines.head[buffer] += 1


@in_place
def _begin(lines: Lines, marks: Ints, ledger: Floats, buffer: int, period: int, now: float, within: float) -> int:
    """End the wait of the first job in a buffer. Returns its origin."""
    lines.waiting[buffer] -= 1
    if marks[IS_UNTIMED]:
        return period
    place = lines.head[buffer] % lines.joined.shape[1]
    origin = int(lines.origin[buffer, place])
    wait = now - lines.joined[buffer, place]
    ledger[origin, BEGUN] += 1
    ledger[origin, WAITED] += wait
    if wait <= within:
        ledger[origin, PROMPT] += 1
    _leave(lines, buffer, place)
    return origin


@in_place
def _abandon(chance: Random, lines: Lines, marks: Ints, buffer: int, period: int) -> int:
    """Take any one of the waiting jobs, as all are as likely to give up. Returns its origin."""
    lines.waiting[buffer] -= 1
    if marks[IS_UNTIMED]:
        return period
    span = lines.tail[buffer] - lines.head[buffer]
    while True:
        place = (lines.head[buffer] + int(chance.random() * span)) % lines.joined.shape[1]
        if lines.joined[buffer, place] != NONE:
            _leave(lines, buffer, place)
            return int(lines.origin[buffer, place])


@in_place
def _offer(layout: Layout, state: State, period: int, now: float) -> float:
    """Set what each resource offers. Returns the time at which a resting part-timer is next back."""
    back = np.inf
    for resource in range(len(state.busy)):
        state.offered[resource] = layout.capacity[period, resource]
        share = layout.part_time[period, resource]
        if layout.is_pooled:
            state.busy[resource] = 0.0
        elif share > 0:
            rested = now + state.owed[resource] / share
            if rested <= now:
                state.offered[resource] += 1
            elif state.busy[resource] <= state.offered[resource] and rested < back:
                back = rested
    return back


@in_place
def _due(rule: Rule, counted: Floats, cell: int, activity: int) -> float:
    """When the plan is half way through the activity's next job, at the rate of this cell."""
    ahead = counted[activity] + 0.5 - rule.planned[cell, activity]
    if rule.rates[cell, activity] > 0:
        return float(rule.times[cell] + ahead / rule.rates[cell, activity])
    return np.inf if ahead > 0 else float(rule.times[cell])


@in_place
def _choose(layout: Layout, rule: Rule, waiting: Ints, state: State, cell: int, now: float) -> tuple[int, float]:
    """The activity that goes next. If there is none: NONE, and the time at which one that holds back is due."""
    best = NONE
    best_rank = np.inf
    best_due = np.inf
    wake = np.inf
    for activity in range(len(layout.drains)):
        buffer = layout.drains[activity]
        jobs = waiting[buffer] + (0 if state.begun_from[buffer] == NONE else 1)
        if not jobs:
            continue
        rank = rule.ranks[cell, activity]
        if rule.is_weighted:
            weight = rule.bonus[activity] + jobs
            for onward in range(len(waiting)):
                weight -= layout.feeds[activity, onward] * waiting[onward]
            if weight <= 0:
                continue
            rank *= weight
        if rank > best_rank:
            continue
        stage = layout.first_stage[activity]
        end = layout.first_stage[activity + 1]
        while stage < end:
            resource = layout.resource[stage]
            if state.busy[resource] >= state.offered[resource] * (1 - _ROUNDING):
                break
            stage += 1
        if stage < end:
            continue
        due = _due(rule, state.counted, cell, activity)
        if jobs <= rule.keeps[cell, activity] and due > now:
            if due < wake:
                wake = due
        elif rank < best_rank or due < best_due:
            best = activity
            best_rank = rank
            best_due = due
    return best, wake


@in_place
def _speed_up(layout: Layout, state: State, activity: int, most: float) -> None:
    """Pooled: add to an activity's rate all that its resources have left, up to `most`."""
    first = layout.first_stage[activity]
    end = layout.first_stage[activity + 1]
    for stage in range(first, end):
        resource = layout.resource[stage]
        room = (state.offered[resource] - state.busy[resource]) / layout.mean_time[stage]
        if room < most:
            most = room
    if most > 0:
        state.rates[first] += most
        for stage in range(first, end):
            state.busy[layout.resource[stage]] += most * layout.mean_time[stage]


@in_place
def _share_as_planned(layout: Layout, rule: Rule, waiting: Ints, state: State, cell: int, now: float) -> None:
    """Pooled: an activity with several resources first gets its planned rate, which no order of priority may give."""
    for stage in range(len(layout.activity)):
        state.rates[stage] = 0.0
    for activity in range(len(layout.drains)):
        if layout.first_stage[activity + 1] - layout.first_stage[activity] > 1:
            buffer = layout.drains[activity]
            jobs = waiting[buffer] + (0 if state.begun_from[buffer] == NONE else 1)
            if jobs > rule.keeps[cell, activity] or (jobs > 0 and _due(rule, state.counted, cell, activity) <= now):
                _speed_up(layout, state, activity, rule.rates[cell, activity])


@in_place
def _dispatch(layout: Layout, rule: Rule, lines: Lines, state: State, cell: int, now: float) -> float:
    """Put free capacity to work. Returns the time at which to look again if nothing happens before."""
    period = rule.periods[cell]
    back = _offer(layout, state, period, now)
    if layout.is_pooled:
        _share_as_planned(layout, rule, lines.waiting, state, cell, now)
    while True:
        activity, wake = _choose(layout, rule, lines.waiting, state, cell, now)
        if activity == NONE:
            break
        if layout.is_pooled:
            _speed_up(layout, state, activity, np.inf)
            continue
        first = layout.first_stage[activity]
        origin = _begin(lines, state.marks, state.ledger, layout.drains[activity], period, now, layout.within)
        state.counted[activity] += 1
        state.active[first] += 1
        state.active_from[first, origin] += 1
        for stage in range(first, layout.first_stage[activity + 1]):
            resource = layout.resource[stage]
            state.busy[resource] += 1
            if state.busy[resource] > state.peak[period, resource]:
                state.peak[period, resource] = state.busy[resource]

    for stage in range(len(layout.activity)):
        if not layout.is_pooled:
            state.rates[stage] = state.active[stage] / layout.mean_time[stage]
            continue
        resource = layout.resource[stage]
        if state.busy[resource] > state.peak[period, resource]:
            state.peak[period, resource] = state.busy[resource]
        buffer = layout.drains[layout.activity[stage]]
        if state.rates[stage] > 0 and state.begun_from[buffer] == NONE:
            state.begun_from[buffer] = _begin(lines, state.marks, state.ledger, buffer, period, now, layout.within)
    return wake if wake < back else back


@in_place
def _accrue(layout: Layout, waiting: Ints, state: State, period: int, duration: float) -> int:
    """Let time pass. Returns the backlog, which is the jobs that cost: with agents, only those that wait."""
    backlog = 0
    cost = 0.0
    for buffer in range(len(waiting)):
        jobs = waiting[buffer] + (0 if state.begun_from[buffer] == NONE else 1)
        backlog += jobs
        cost += jobs * layout.holding_cost[buffer]
    present = backlog
    for stage in range(len(state.active)):
        present += state.active[stage]
    state.ledger[period, JOB_TIME] += present * duration
    state.ledger[period, COST] += cost * duration
    for resource in range(len(state.owed)):
        share = layout.part_time[period, resource]
        if share > 0:
            works = 1.0 if state.busy[resource] > layout.capacity[period, resource] else 0.0
            owed = state.owed[resource] + (works - share) * duration
            state.owed[resource] = owed if owed > 0 else 0.0
    return backlog


@in_place
def _end_stage(chance: Random, layout: Layout, state: State, stage: int, period: int) -> int:
    """Returns the job's origin if that ends its service, and NONE if some agent still has it."""
    activity = layout.activity[stage]
    if layout.is_pooled:
        origin = int(state.begun_from[layout.drains[activity]])
        state.begun_from[layout.drains[activity]] = NONE
        state.counted[activity] += 1
        return origin
    origin = period
    if state.active_from[stage, period] < state.active[stage]:
        job = int(chance.random() * state.active[stage])
        while job >= state.active_from[stage, origin]:
            job -= state.active_from[stage, origin]
            origin -= 1
    state.active[stage] -= 1
    state.active_from[stage, origin] -= 1
    state.busy[layout.resource[stage]] -= 1
    for later in range(stage + 1, layout.first_stage[activity + 1]):
        if chance.random() * layout.mean_time[later] >= layout.mean_time[later - 1]:
            state.active[later] += 1
            state.active_from[later, origin] += 1
            return NONE
        state.busy[layout.resource[later]] -= 1
    return origin


@compiled
def advance(
    world: Random, chance: Random, until: float, layout: Layout, rule: Rule, lines: Lines, state: State
) -> None:
    """Play the events up to a time, or until a ring is full."""
    clock = state.clock
    marks = state.marks
    rates = state.rates
    ledger = state.ledger
    stages = len(layout.activity)
    buffers = len(lines.waiting)
    while clock[NOW] < until and not marks[IS_FULL]:
        now = clock[NOW]
        cell = marks[CELL]
        period = rule.periods[cell]
        if clock[NEXT_ARRIVAL] == NONE:
            clock[NEXT_ARRIVAL] = _next_arrival(world, layout, period, now)
        then = _dispatch(layout, rule, lines, state, cell, now)
        for buffer in range(buffers):
            rates[stages + buffer] = lines.waiting[buffer] * layout.abandonment[buffer]
        total = 0.0
        for event in range(len(rates)):
            total += rates[event]
        next_event = now - math.log(1.0 - chance.random()) / total if total > 0 else np.inf
        for time in (until, rule.times[cell + 1], clock[NEXT_ARRIVAL], next_event):
            if time < then:
                then = time
        backlog = _accrue(layout, lines.waiting, state, period, then - now)
        clock[NOW] = then

        # The buffer that a job joins, if any does.
        joins = buffers
        origin = period
        if then == rule.times[cell + 1]:
            state.backlog[cell + 1] = backlog
            marks[CELL] += 1
        elif then == clock[NEXT_ARRIVAL]:
            joins = pick(layout.arrivals[period], world.random() * layout.arrivals[period, -1])
            clock[NEXT_ARRIVAL] = NONE
            ledger[period, ARRIVED] += 1
        elif then == next_event:
            event = pick_by_share(rates, chance.random() * total)
            if event < stages:
                origin = _end_stage(chance, layout, state, event, period)
                if origin != NONE:
                    activity = layout.activity[event]
                    ledger[period, REWARD] += layout.rewards[activity]
                    joins = pick_by_share(layout.feeds[activity], chance.random())
                    if joins == buffers:
                        ledger[origin, DONE] += 1
            elif event < len(rates):
                ledger[_abandon(chance, lines, marks, event - stages, period), ABANDONED] += 1
        if joins < buffers:
            ledger[origin, VISITS] += 1
            _join(lines, marks, joins, origin, then)
