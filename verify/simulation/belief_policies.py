"""The policies that see each task's belief: greedy, and the two kinds of backpressure.

Tasks with one belief are alike, so the state is a count for each belief that is present. Backpressure also counts the
tasks that have only ever had *kept* beliefs; all others are in the *pool*, which is the paper's X.

What a policy does not use is passed as None, and numba then compiles none of the code for it.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.experts.skills import Skills
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.verify.simulation.backpressure import Pressure, add, pressed
from fluidopt.verify.simulation.base import Random, pick, pick_by_share

ARRIVED, LEFT, SET_ASIDE = range(3)
BELIEFS, TASKS = range(2)
_MOST_BELIEFS = 5000
_CELL_SLOTS = 1 << 18
_MOST_PROBES = 50
_TIE = 1e-12


class Pool(NamedTuple):
    # The number of beliefs, and of tasks.
    size: Ints
    names: Ints
    counts: Ints
    points: Floats
    # By expert and belief.
    success: Floats
    # Room for the belief of a task that is about to join.
    joining: Floats


class Cells(NamedTuple):
    """Beliefs grouped into cubes of this width."""

    width: float
    # By belief of the pool: its cell, and the cell after each outcome.
    slots: Ints
    # By outcome and belief of the pool.
    chances: Floats
    # By cell, in a hash table.
    names: Ints
    counts: Ints
    scratch: Floats


def new_pool(skills: Skills) -> Pool:
    experts, types = skills.success.shape
    return Pool(
        size=np.zeros(2, np.int64),
        names=np.zeros(_MOST_BELIEFS, np.int64),
        counts=np.zeros(_MOST_BELIEFS, np.int64),
        points=np.zeros((_MOST_BELIEFS, types)),
        success=np.zeros((experts, _MOST_BELIEFS)),
        joining=np.zeros(types),
    )


def new_cells(skills: Skills, epsilon: float) -> Cells:
    outcomes, types = skills.likelihood.shape
    return Cells(
        width=epsilon / types,
        slots=np.zeros((_MOST_BELIEFS, 1 + outcomes), np.int64),
        chances=np.zeros((outcomes, _MOST_BELIEFS)),
        names=np.zeros(_CELL_SLOTS, np.int64),
        counts=np.zeros(_CELL_SLOTS, np.int64),
        scratch=np.zeros(types),
    )


@in_place
def _name(point: Floats, width: float) -> int:
    """A hash of the belief's cell; or, with no width, of its first ten digits. It is never 0."""
    # Two polynomials modulo primes of 31 bits, so that no product overflows.
    high = low = 0
    for chance in point:
        if width:
            part = int(chance / width)
        elif chance:
            part = int(math.log(chance) * 1e10 - 0.37)  # the shift keeps round numbers off the edge between two names
        else:
            part = 1
        high = (high * 1_583_458_089 + part) % 2_147_483_647
        low = (low * 1_327_217_885 + part) % 2_147_483_629
    return (high << 32) | (low << 1) | 1


@in_place
def _cell(names: Ints, point: Floats, width: float) -> int:
    """In a crowded table a cell shares a slot."""
    name = _name(point, width)
    slot = (name >> 1) & (len(names) - 1)
    for _ in range(_MOST_PROBES):
        if names[slot] == 0 or names[slot] == name:
            names[slot] = name
            break
        slot = (slot + 1) & (len(names) - 1)
    return slot


@in_place
def _updated(point: Floats, likelihood: Floats, result: Floats) -> float:
    """Bayes' rule. Returns the probability of the outcome."""
    total = 0.0
    for kind in range(len(point)):
        total += point[kind] * likelihood[kind]
    for kind in range(len(point)):
        result[kind] = point[kind] * likelihood[kind] / total if total else 0.0
    return total


@in_place
def _join(pool: Pool, skills: Skills, cells: Cells | None) -> bool:
    """Add a task with the belief `pool.joining`. False if there is no room for it."""
    point = pool.joining
    name = _name(point, 0.0)
    z = 0
    while z < pool.size[BELIEFS] and pool.names[z] != name:
        z += 1
    if z == len(pool.names):
        return False
    if z == pool.size[BELIEFS]:
        pool.size[BELIEFS] += 1
        pool.names[z] = name
        pool.counts[z] = 0
        for kind in range(len(point)):
            pool.points[z, kind] = point[kind]
        for expert in range(len(skills.success)):
            total = 0.0
            for kind in range(len(point)):
                total += point[kind] * skills.success[expert, kind]
            pool.success[expert, z] = total
        if cells is not None:
            cells.slots[z, 0] = _cell(cells.names, point, cells.width)
            for outcome in range(len(skills.likelihood)):
                cells.chances[outcome, z] = _updated(point, skills.likelihood[outcome], cells.scratch)
                cells.slots[z, 1 + outcome] = _cell(cells.names, cells.scratch, cells.width)
    pool.counts[z] += 1
    pool.size[TASKS] += 1
    if cells is not None:
        cells.counts[cells.slots[z, 0]] += 1
    return True


@in_place
def _leave(pool: Pool, cells: Cells | None, held: Ints | None, z: int) -> None:
    """Remove a task. If it was the only one with its belief, the last belief fills the gap."""
    pool.counts[z] -= 1
    pool.size[TASKS] -= 1
    if cells is not None:
        cells.counts[cells.slots[z, 0]] -= 1
    last = z if pool.counts[z] else pool.size[BELIEFS] - 1
    if held is not None:
        # Experts at one belief work on its oldest task, so all of them are freed.
        for expert in range(len(held)):
            if held[expert] == z:
                held[expert] = -1
            elif held[expert] == last:
                held[expert] = z
    if pool.counts[z]:
        return
    pool.size[BELIEFS] = last
    pool.names[z] = pool.names[last]
    pool.counts[z] = pool.counts[last]
    for expert in range(len(pool.success)):
        pool.success[expert, z] = pool.success[expert, last]
    for kind in range(pool.points.shape[1]):
        pool.points[z, kind] = pool.points[last, kind]
    if cells is not None:
        cells.slots[z, 0] = cells.slots[last, 0]
        for outcome in range(len(cells.chances)):
            cells.slots[z, 1 + outcome] = cells.slots[last, 1 + outcome]
            cells.chances[outcome, z] = cells.chances[outcome, last]


@in_place
def _best(success: Floats, beliefs: int, outcomes: Ints, cells: Cells | None, expert: int, point: float) -> int:
    """The belief of the pool with the most weight. `point`, uniform from 0 to 1, breaks ties."""
    choice = -1
    most = -np.inf
    ties = 0
    for z in range(beliefs):
        weight = success[expert, z]
        if cells is not None:
            weight = 1.0 * cells.counts[cells.slots[z, 0]]
            for outcome in range(outcomes[expert], outcomes[expert + 1]):
                weight -= cells.chances[outcome, z] * cells.counts[cells.slots[z, 1 + outcome]]
        if weight > most + _TIE:
            choice = z
            most = weight
            ties = 1
        elif weight >= most - _TIE:
            # The newcomer wins with probability 1 / ties, and either way the point is stretched to be uniform again.
            ties += 1
            point *= ties
            if point < 1:
                choice = z
            else:
                point = (point - 1) / (ties - 1)
    return choice


@in_place
def _any_task(counts: Ints, size: Ints, point: float) -> int:
    """The belief of a task drawn from the pool, which is not empty."""
    rank = int(point * size[TASKS])
    z = 0
    while z + 1 < size[BELIEFS] and rank >= counts[z]:
        rank -= counts[z]
        z += 1
    return z


@compiled
def advance(
    world: Random,
    chance: Random,
    events: int,
    tally: Ints,
    clock: Floats,
    skills: Skills,
    priors: Floats,
    pool: Pool,
    is_greedy: bool,
    pressure: Pressure | None,
    cells: Cells | None,
    held: Ints | None,
) -> int:
    """Play so many events. Returns the sum of the number of tasks, at the start and after each.

    `is_greedy` says whether an expert takes its best task from the pool, or any. `held` is for experts who keep to a
    task until their attempt ends: the belief that each is at work on, or -1.
    """
    experts = len(skills.success)
    outcomes = skills.starts
    area: int = tally[ARRIVED] - tally[LEFT]
    for _ in range(events):
        event = pick(clock, world.random() * clock[-1])
        joins = False
        z = -1
        if event >= experts:
            tally[ARRIVED] += 1
            if pressure is None:
                for kind in range(len(pool.joining)):
                    pool.joining[kind] = priors[event - experts, kind]
                joins = True
            else:
                add(pressure.kept, outcomes, pressure.counts, pressure.weights, pressure.kept.roots[event - experts], 1)
        elif pressure is not None:
            kept = pressure.kept
            z = pressed(kept.spill, pressure.weights, pool.size[TASKS], pressure.attempts, pressure.floor, event)
            if z >= 0:
                first, end = outcomes[event], outcomes[event + 1]
                outcome = first + pick_by_share(kept.chances[first:end, z], chance.random())
                after = np.int64(kept.after[outcome, z]) if outcome < end else -1  # past the outcomes lies success
                if after != z:
                    add(kept, outcomes, pressure.counts, pressure.weights, z, -1)
                    if after < 0:
                        tally[LEFT] += 1
                    elif after < len(kept.points):
                        add(kept, outcomes, pressure.counts, pressure.weights, after, 1)  # type: ignore[arg-type]
                    else:
                        joins = _updated(kept.points[z], skills.likelihood[outcome], pool.joining) > 0

        if event < experts and z < 0 and pool.size[TASKS]:
            if held is not None:
                z = held[event]
            elif is_greedy:
                z = _best(pool.success, pool.size[BELIEFS], outcomes, cells, event, chance.random())
            else:
                z = _any_task(pool.counts, pool.size, chance.random())
            point = chance.random()
            if z >= 0:
                for outcome in range(outcomes[event], outcomes[event + 1]):
                    point -= _updated(pool.points[z], skills.likelihood[outcome], pool.joining)
                    if point < 0:
                        joins = True
                        break
                if not joins:
                    tally[LEFT] += 1
                _leave(pool, cells, held, z)

        if joins and not _join(pool, skills, cells):
            tally[SET_ASIDE] += 1
        if held is not None:
            for expert in range(experts):
                if held[expert] < 0:
                    z = _best(pool.success, pool.size[BELIEFS], outcomes, cells, expert, chance.random())
                    held[expert] = z if z >= 0 and pool.success[expert, z] > 0 else -1
        area += tally[ARRIVED] - tally[LEFT]
    return area
