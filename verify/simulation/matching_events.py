"""The slots of a matching system under one of Huang's controllers. Its queues are tasks, resources, then deficits."""

import math
from typing import NamedTuple

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.verify.simulation.base import Random, pick

# The counters of a run.
SLOT, CONVERGED, DROPS, LEAST = range(4)
# What it adds up: the cost, the three kinds of queue, each task's reward, and last the slots in which tasks drop.
_COST, _TASKS, _RESOURCES, _DEFICIT, _REWARDS = range(5)
_DROPPED = -1


class Arrivals(NamedTuple):
    """Distributions, end to end. A queue has one, or one for each state."""

    # By queue, its first distribution; by distribution, its first amount.
    tables: Ints
    places: Ints
    amounts: Floats
    cumulative: Floats


class Actions(NamedTuple):
    # By state: running totals of its probability, and its first action.
    states: Floats
    starts: Ints
    # By action: what it takes from each task and resource, each task's true reward, and its cost.
    effects: Floats
    rewards: Floats
    cost: Floats


class Rule(NamedTuple):
    # By action and task.
    believed: Floats
    # By task: a grid of reward rates, and V times the utility's slope at each.
    levels: Floats
    slopes: Floats
    # By queue. The controller sees a queue plus its offset, less theta.
    theta: Floats
    offsets: Floats
    V: float
    noise: float
    may_drop: bool
    # The first slots go to learning. It has converged within `reach` of the box whose corners are the `target`.
    learning: int
    target: Floats
    reach: float


@in_place
def _quota(levels: Floats, slopes: Floats, deficit: float) -> float:
    """(15), between the points of a grid. The slopes fall."""
    low = 0
    high = len(levels) - 1
    if deficit >= slopes[low]:
        quota = levels[low]
    elif deficit <= slopes[high]:
        quota = levels[high]
    else:
        while high - low > 1:
            middle = (low + high) >> 1
            if slopes[middle] > deficit:
                low = middle
            else:
                high = middle
        quota = levels[low] + (levels[high] - levels[low]) * (slopes[low] - deficit) / (slopes[low] - slopes[high])
    return float(quota)


@in_place
def _choose(actions: Actions, rule: Rule, state: int, queues: Floats, seen: Floats) -> tuple[int, bool]:
    """The action with the most weight, or -1 if none has any; and whether it needs more resources than there are."""
    tasks = actions.rewards.shape[1]
    real = actions.effects.shape[1]
    choice = -1
    best = 0.0
    short = False
    for action in range(actions.starts[state], actions.starts[state + 1]):
        weight = -rule.V * actions.cost[action]
        lacking = False
        for q in range(tasks):
            weight += seen[q] * actions.effects[action, q] + seen[real + q] * rule.believed[action, q]
        for q in range(tasks, real):
            weight += seen[q] * actions.effects[action, q]
            lacking |= actions.effects[action, q] > queues[q]
        if weight > best and (rule.may_drop or not lacking):
            choice = action
            best = weight
            short = lacking
    return choice, short


@compiled
def advance(
    world: Random,
    chance: Random,
    slots: int,
    totals: Floats,
    tally: Floats,
    arrivals: Arrivals,
    actions: Actions,
    rule: Rule,
    queues: Floats,
    most: Floats,
    seen: Floats,
    new: Floats,
) -> None:
    """`most` keeps each queue's greatest length. `seen` and `new` are room for a number a queue."""
    effects = actions.effects
    tasks = actions.rewards.shape[1]
    real = effects.shape[1]
    for _ in range(slots):
        state = pick(actions.states, world.random())
        for q in range(real):
            table = arrivals.tables[q]
            if arrivals.tables[q + 1] - table > 1:
                table += state
            first, end = arrivals.places[table], arrivals.places[table + 1]
            new[q] = arrivals.amounts[first + pick(arrivals.cumulative[first:end], world.random())]
        tally[SLOT] += 1
        if tally[SLOT] <= rule.learning:
            continue

        # Admit to the queues that look short, and set each deficit's quota.
        squared_distance = 0.0
        for q in range(len(queues)):
            under = rule.target[0, q] - queues[q] - rule.offsets[q]
            over = queues[q] + rule.offsets[q] - rule.target[1, q]
            outside = max(max(under, over), 0.0)
            squared_distance += outside * outside
            seen[q] = queues[q] + rule.offsets[q] - rule.theta[q]
            if q >= real:
                new[q] = _quota(rule.levels[q - real], rule.slopes[q - real], seen[q])
            elif seen[q] >= 0:
                new[q] = 0.0
        if squared_distance <= rule.reach * rule.reach and math.isnan(tally[CONVERGED]):
            tally[CONVERGED] = tally[SLOT]

        choice, short = _choose(actions, rule, state, queues, seen)
        if choice >= 0:
            totals[_COST] += actions.cost[choice]
            if short:
                tally[DROPS] += 1
                totals[_DROPPED] += 1
            else:
                for task in range(tasks):
                    earned = actions.rewards[choice, task]
                    if effects[choice, task]:
                        earned *= min(queues[task] / effects[choice, task], 1.0)
                    if earned and rule.noise:
                        earned *= 1 - rule.noise if chance.random() < 0.5 else 1 + rule.noise
                    totals[_REWARDS + task] += earned
                    queues[real + task] = max(queues[real + task] - earned, 0.0)
            for q in range(real):
                # A resource that is not short pays in full, so that the audit would see an overdraft.
                queues[q] -= min(effects[choice, q], queues[q]) if q < tasks or short else effects[choice, q]
                tally[LEAST] = min(tally[LEAST], queues[q])

        for q in range(len(queues)):
            queues[q] += new[q]
            most[q] = max(most[q], queues[q])
            totals[_TASKS if q < tasks else _RESOURCES if q < real else _DEFICIT] += queues[q]
