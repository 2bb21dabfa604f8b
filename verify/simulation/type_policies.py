"""The policies of an expert system that need no beliefs, so that each task can be given its true type.

Each kernel plays so many events, and returns the sum of the number of tasks at the start and after each.
"""

from typing import NamedTuple

import numpy as np

from fluidopt.analyses.experts.skills import Skills
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled
from fluidopt.verify.simulation.base import Random, pick, pick_by_share
from fluidopt.verify.simulation.belief_policies import ARRIVED, LEFT, SET_ASIDE

_MOST_TASKS = 2_000_000
# The columns of a task: its true type, its plan, its state there (-1 once it falls back) and its attempts in a loop.
_TYPE, _PLAN, _STATE, _LAPS = range(4)


class Automata(NamedTuple):
    """The plans of the optimal mixture, with their states end to end."""

    # By stream, running totals of the chance of each plan.
    draws: Floats
    # By plan: its first state, and running totals of the experts' shares of a task that has fallen back.
    first: Ints
    mixes: Floats
    # By state: its expert, the next state after each outcome, and the attempts after which a loop falls back.
    expert: Ints
    then: Ints
    patience: Floats


def new_queues(experts: int) -> Ints:
    """By expert, place and column."""
    return np.empty((experts, _MOST_TASKS // experts + 1000, 4), np.int32)


@compiled
def at_random(
    world: Random, chance: Random, events: int, tally: Ints, clock: Floats, success: Floats, counts: Ints
) -> int:
    """Each expert takes any task, so counts by true type are the whole state."""
    experts = len(success)
    present: int = tally[ARRIVED] - tally[LEFT]
    area = present
    for _ in range(events):
        event = pick(clock, world.random() * clock[-1])
        if event >= experts:
            counts[event - experts] += 1
            tally[ARRIVED] += 1
            present += 1
        elif present:
            point = chance.random() * present
            kind = 0
            while point >= counts[kind] and kind + 1 < len(counts):
                point -= counts[kind]
                kind += 1
            # What is left of the point is uniform within the type's count, and decides the attempt too.
            solved = 1 if point < counts[kind] * success[event, kind] else 0
            counts[kind] -= solved
            tally[LEFT] += solved
            present -= solved
        area += present
    return area


@compiled
def priced(
    world: Random,
    chance: Random,
    events: int,
    tally: Ints,
    clock: Floats,
    skills: Skills,
    priors: Floats,
    automata: Automata,
    queues: Ints,
    sizes: Ints,
) -> int:
    """Each arrival draws a plan, and waits for the expert that this names. `priors` holds running totals."""
    experts = len(skills.success)
    area = 0
    for _ in range(events):
        area += tally[ARRIVED] - tally[LEFT]
        event = pick(clock, world.random() * clock[-1])
        if event >= experts:
            tally[ARRIVED] += 1
            kind = pick(priors[event - experts], chance.random())
            plan = pick(automata.draws[event - experts], chance.random())
            state = automata.first[plan]
            laps = 0
        elif sizes[event]:
            task = queues[event, int(chance.random() * sizes[event])]
            kind = task[_TYPE]
            plan = task[_PLAN]
            state = task[_STATE]
            laps = task[_LAPS]
            sizes[event] -= 1
            for column in range(len(task)):
                task[column] = queues[event, sizes[event], column]
            point = chance.random() - skills.success[event, kind]
            if point < 0:
                tally[LEFT] += 1
                continue
            if state >= 0:
                # The last outcome takes whatever rounding leaves.
                first, end = skills.starts[event], skills.starts[event + 1]
                word = pick_by_share(skills.likelihood[first : end - 1, kind], point)
                laps = laps + 1 if automata.patience[state] else 0
                state = -1 if laps >= automata.patience[state] > 0 else automata.then[state, word]
        else:
            continue
        if state >= 0 and automata.expert[state] >= 0:
            expert = automata.expert[state]
        else:
            state = -1
            expert = pick(automata.mixes[plan], chance.random() * automata.mixes[plan, -1])
        if sizes[expert] == queues.shape[1]:
            tally[SET_ASIDE] += 1
            continue
        task = queues[expert, sizes[expert]]
        task[_TYPE] = kind
        task[_PLAN] = plan
        task[_STATE] = state
        task[_LAPS] = laps
        sizes[expert] += 1
    return int(area + tally[ARRIVED] - tally[LEFT])
