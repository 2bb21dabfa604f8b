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
from fluidopt.numerics.jit import in_place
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


class Demand(NamedTuple):
    # Of the periods.
    edges: Floats
    # By period: running totals of the buffers' arrival rates.
    arrivals: Floats
    # By buffer.
    holding_cost: Floats
    abandonment: Floats
    # The target for a wait.
    within: float


class Routes(NamedTuple):
    """By activity: its buffer, its chance of feeding each buffer, and its reward."""

    drains: Ints
    feeds: Floats
    rewards: Floats


class Stages(NamedTuple):
    # By activity, where its stages start. The rest is by stage.
    first: Ints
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


class Teams(NamedTuple):
    is_pooled: bool
    # By period and resource: whole agents or pooled speed; the share of the time that one more agent may work; and
    # the most that was in use just after a start.
    capacity: Floats
    part_time: Floats
    peak: Floats
    # By resource: what is in use, what may be, and how long the part-timer has worked beyond their share.
    busy: Floats
    offered: Floats
    owed: Floats


class Lines(NamedTuple):
    """The jobs that wait in each buffer, first come first served, in rings. One that abandons leaves a gap."""

    marks: Ints
    waiting: Ints
    head: Ints
    tail: Ints
    # By buffer and place: when the job joined, and the period in which it came from outside.
    joined: Floats
    origin: Ints


class State(NamedTuple):
    clock: Floats
    # The rate of each event: the end of each stage, and then an abandonment from each buffer.
    rates: Floats
    # By buffer: the jobs that wait and, if pooled, the one that has been begun; and that one's origin.
    backlog: Ints
    begun_from: Ints
    # With agents: by stage, the jobs in it, in all and by their origin.
    active: Ints
    active_from: Ints
    # By activity: the jobs that count against the plan.
    counted: Floats


@in_place
def _next_arrival(world: Random, demand: Demand, period: int, now: float) -> float:
    left = -math.log(1.0 - world.random())
    for later in range(period, len(demand.arrivals)):
        rate = demand.arrivals[later, -1]
        end = demand.edges[later + 1]
        if rate > 0:
            if now + left / rate < end:
                return float(now + left / rate)
            left -= rate * (end - now)
        now = end
    return np.inf


@in_place
def _join(lines: Lines, buffer: int, origin: int, now: float) -> None:
    lines.waiting[buffer] += 1
    if not lines.marks[IS_UNTIMED]:
        room = lines.joined.shape[1]
        place = lines.tail[buffer] % room
        lines.joined[buffer, place] = now
        lines.origin[buffer, place] = origin
        lines.tail[buffer] += 1
        if lines.tail[buffer] - lines.head[buffer] == room:
            lines.marks[IS_FULL] = 1


@in_place
def _leave(chance: Random, lines: Lines, buffer: int, period: int, abandons: bool) -> tuple[int, float]:
    """Take the first job, or any one if it abandons, as all are as likely to. Returns its origin and when it joined."""
    lines.waiting[buffer] -= 1
    if lines.marks[IS_UNTIMED]:
        return period, np.nan
    room = lines.joined.shape[1]
    head = lines.head[buffer]
    tail = lines.tail[buffer]
    place = head % room
    while abandons:
        place = (head + int(chance.random() * (tail - head))) % room
        if lines.joined[buffer, place] != NONE:
            break
    joined = lines.joined[buffer, place]
    lines.joined[buffer, place] = NONE
    while head < tail and lines.joined[buffer, head % room] == NONE:
        head += 1
    lines.head[buffer] = head
    return lines.origin[buffer, place], joined


@in_place
def _offer(teams: Teams, period: int, now: float) -> float:
    """Set what each resource offers. Returns the time at which a resting part-timer is next back."""
    back = np.inf
    for resource in range(len(teams.busy)):
        offered = teams.capacity[period, resource]
        share = teams.part_time[period, resource]
        if teams.is_pooled:
            teams.busy[resource] = 0.0
        elif share > 0:
            rested = now + teams.owed[resource] / share
            if rested <= now:
                offered += 1
            elif teams.busy[resource] <= offered and rested < back:
                back = rested
        teams.offered[resource] = offered
    return back


@in_place
def _clock_part_timers(teams: Teams, period: int, duration: float) -> None:
    for resource in range(len(teams.owed)):
        share = teams.part_time[period, resource]
        if share > 0:
            works = 1.0 if teams.busy[resource] > teams.capacity[period, resource] else 0.0
            owed = teams.owed[resource] + (works - share) * duration
            teams.owed[resource] = owed if owed > 0 else 0.0


@in_place
def _square_with_plan(rule: Rule, drains: Ints, backlog: Ints, counted: Floats, cell: int, now: float) -> None:
    """An activity whose buffer is empty is not behind the plan, as another may have done its work.

    Nor is it ahead, unless it is held to the plan's pace. One that runs only when due keeps its whole account.
    """
    for activity in range(len(drains)):
        if not backlog[drains[activity]] and rule.keeps[cell, activity] < np.inf:
            planned = rule.planned[cell, activity] + rule.rates[cell, activity] * (now - rule.times[cell])
            if counted[activity] < planned or rule.keeps[cell, activity] == 0:
                counted[activity] = planned


@in_place
def _choose(
    rule: Rule, routes: Routes, stages: Stages, teams: Teams, state: State, cell: int, now: float
) -> tuple[int, float, float]:
    """The activity that goes next or NONE, the most speed that it may add, and when one that holds back is due."""
    backlog = state.backlog
    best = NONE
    best_rank = np.inf
    best_due = np.inf
    wake = np.inf
    for activity in range(len(routes.drains)):
        jobs = backlog[routes.drains[activity]]
        if not jobs:
            continue
        stage = stages.first[activity]
        end = stages.first[activity + 1]
        rank = rule.ranks[cell, activity]
        rate = rule.rates[cell, activity]
        if rule.is_weighted:
            weight = rule.bonus[activity] + jobs
            for onward in range(len(backlog)):
                weight -= routes.feeds[activity, onward] * backlog[onward]
            if weight <= 0:
                continue
            rank *= weight
        elif teams.is_pooled and end - stage > 1 and rate > 0 and state.rates[stage] == 0:
            # With several resources it first gets its planned rate, which no order of priority may give.
            rank = -np.inf
        if rank > best_rank:
            continue
        while stage < end:
            resource = stages.resource[stage]
            if teams.busy[resource] >= teams.offered[resource] * (1 - _ROUNDING):
                break
            stage += 1
        if stage < end:
            continue
        # A job is due when the plan is half way through it.
        ahead = state.counted[activity] + 0.5 - rule.planned[cell, activity]
        due = rule.times[cell] + ahead / rate if rate > 0 else np.inf if ahead > 0 else rule.times[cell]
        if jobs <= rule.keeps[cell, activity] and due > now:
            if due < wake:
                wake = due
        elif rank < best_rank or due < best_due:
            best = activity
            best_rank = rank
            best_due = due
    return best, rule.rates[cell, best] if best_rank == -np.inf else np.inf, wake


@in_place
def _occupy(stages: Stages, teams: Teams, activity: int, period: int, most: float) -> float:
    """Take an agent of each resource; or, pooled, all the speed that they have left up to `most`, which is returned."""
    first = stages.first[activity]
    end = stages.first[activity + 1]
    for stage in range(first, end):
        resource = stages.resource[stage]
        room = (teams.offered[resource] - teams.busy[resource]) / stages.mean_time[stage]
        if room < most:
            most = room
    for stage in range(first, end):
        resource = stages.resource[stage]
        teams.busy[resource] += most * stages.mean_time[stage] if teams.is_pooled else 1.0
        if teams.busy[resource] > teams.peak[period, resource]:
            teams.peak[period, resource] = teams.busy[resource]
    return most


@in_place
def _end_stage(
    chance: Random, stages: Stages, active: Ints, active_from: Ints, busy: Floats, stage: int, period: int
) -> int:
    """Free an agent. Returns the job's origin if that ends its service, and NONE if another agent still has it."""
    origin = period
    job = int(chance.random() * active[stage])
    while job >= active_from[stage, origin]:
        job -= active_from[stage, origin]
        origin -= 1
    active[stage] -= 1
    active_from[stage, origin] -= 1
    busy[stages.resource[stage]] -= 1
    for later in range(stage + 1, stages.first[stages.activity[stage] + 1]):
        if chance.random() * stages.mean_time[later] >= stages.mean_time[later - 1]:
            active[later] += 1
            active_from[later, origin] += 1
            return NONE
        busy[stages.resource[later]] -= 1
    return origin


@in_place
def advance(
    world: Random,
    chance: Random,
    until: float,
    demand: Demand,
    routes: Routes,
    stages: Stages,
    rule: Rule,
    teams: Teams,
    lines: Lines,
    state: State,
    ledger: Floats,
    levels: Floats,
) -> None:
    """Play the events up to a time, or until a ring is full. `levels` gets the backlog at each edge of a cell.

    It is one function because each layer of calls would be compiled over again, which costs seconds.
    """
    clock, rates, backlog, begun_from, active, active_from, counted = state
    buffers = len(backlog)
    while clock[NOW] < until and not lines.marks[IS_FULL]:
        now = clock[NOW]
        cell = lines.marks[CELL]
        period = rule.periods[cell]
        if clock[NEXT_ARRIVAL] == NONE:
            clock[NEXT_ARRIVAL] = _next_arrival(world, demand, period, now)

        # Put free capacity to work.
        back = _offer(teams, period, now)
        for stage in range(len(active)):
            rates[stage] = 0.0
        while True:
            activity, most, wake = _choose(rule, routes, stages, teams, state, cell, now)
            if activity == NONE:
                break
            speed = _occupy(stages, teams, activity, period, most)
            buffer = routes.drains[activity]
            stage = stages.first[activity]
            if teams.is_pooled:
                rates[stage] += speed
                if backlog[buffer] > lines.waiting[buffer]:
                    continue
            origin, joined = _leave(chance, lines, buffer, period, False)
            ledger[origin, BEGUN] += 1
            ledger[origin, WAITED] += now - joined
            if now - joined <= demand.within:
                ledger[origin, PROMPT] += 1
            if teams.is_pooled:
                begun_from[buffer] = origin
            else:
                backlog[buffer] -= 1
                counted[activity] += 1
                active[stage] += 1
                active_from[stage, origin] += 1

        # Let time pass, up to whatever comes first.
        total = 0.0
        in_service = 0
        for stage in range(len(active)):
            rates[stage] += active[stage] / stages.mean_time[stage]
            total += rates[stage]
            in_service += active[stage]
        level = 0
        cost = 0.0
        for buffer in range(buffers):
            rates[len(active) + buffer] = lines.waiting[buffer] * demand.abandonment[buffer]
            total += rates[len(active) + buffer]
            level += backlog[buffer]
            cost += backlog[buffer] * demand.holding_cost[buffer]
        next_event = now - math.log(1.0 - chance.random()) / total if total > 0 else np.inf
        then = until
        for time in (back, wake, rule.times[cell + 1], clock[NEXT_ARRIVAL], next_event):
            if time < then:
                then = time
        ledger[period, JOB_TIME] += (level + in_service) * (then - now)
        ledger[period, COST] += cost * (then - now)
        _clock_part_timers(teams, period, then - now)
        _square_with_plan(rule, routes.drains, backlog, counted, cell, then)
        clock[NOW] = then

        # Play it. `joins` is the buffer that a job joins, if any does.
        joins = buffers
        origin = period
        if then == rule.times[cell + 1]:
            levels[cell + 1] = level
            lines.marks[CELL] += 1
        elif then == clock[NEXT_ARRIVAL]:
            joins = pick(demand.arrivals[period], world.random() * demand.arrivals[period, -1])
            clock[NEXT_ARRIVAL] = NONE
            ledger[period, ARRIVED] += 1
        elif then == next_event:
            event = pick_by_share(rates, chance.random() * total)
            if event < len(active):
                activity = stages.activity[event]
                if teams.is_pooled:
                    origin = begun_from[routes.drains[activity]]
                    backlog[routes.drains[activity]] -= 1
                    counted[activity] += 1
                else:
                    origin = _end_stage(chance, stages, active, active_from, teams.busy, event, period)
                if origin != NONE:
                    ledger[period, REWARD] += routes.rewards[activity]
                    joins = pick_by_share(routes.feeds[activity], chance.random())
                    if joins == buffers:
                        ledger[origin, DONE] += 1
            elif event < len(rates):
                origin, _ = _leave(chance, lines, event - len(active), period, True)
                backlog[event - len(active)] -= 1
                ledger[origin, ABANDONED] += 1
        if joins < buffers:
            ledger[origin, VISITS] += 1
            backlog[joins] += 1
            _join(lines, joins, origin, then)
