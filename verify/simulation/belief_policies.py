"""The policies that see each task's belief: greedy, and the two kinds of backpressure.

Tasks with one belief are alike, so the state is a count for each belief that is present. Backpressure also counts the
tasks that have only ever had *kept* beliefs; all others are in the *pool*, which is the paper's X.
"""

from typing import NamedTuple

import numpy as np

from fluidopt.analyses.experts.skills import Skills
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.verify.simulation.backpressure import EMPTY, Kept, add, pressed
from fluidopt.verify.simulation.base import Random, pick

ARRIVED, LEFT, SET_ASIDE = range(3)
_GREEDY, _NONPREEMPTIVE, _KEPT, _CELLS = range(4)
_MOST_BELIEFS = 5000
_CELL_SLOTS = 1 << 18
_TIE = 1e-12


class Rule(NamedTuple):
    kind: int
    greedy_pool: bool
    width: float
    attempts: Floats
    # The rate at which all experts together clear the hardest type.
    floor: float


class Pool(NamedTuple):
    # The number of beliefs, and of tasks.
    size: Ints
    names: Ints
    counts: Ints
    points: Floats
    # By expert and belief; by outcome and belief.
    success: Floats
    chances: Floats
    # By belief: its cell, and the cell after each outcome.
    cells: Ints
    cell_names: Ints
    cell_counts: Ints
    # The belief that each expert is at work on, or -1.
    held: Ints
    # By kept belief, and a last 0 for beliefs that are not kept.
    kept: Floats
    # By expert and kept belief: see `pressure.add`.
    weights: Floats
    scratch: Floats


def rule_of(policy: str, pool: str, epsilon: float, attempts: Floats, skills: Skills) -> Rule:
    kind = ("greedy", "greedy-nonpreemptive", "backpressure", "backpressure-cells").index(policy)
    width, floor = epsilon / skills.success.shape[1], float((attempts @ skills.success).min())
    return Rule(kind, pool == "greedy", width, attempts.copy(), floor)


def new_pool(skills: Skills, kept: int, cells: bool) -> Pool:
    (experts, types), outcomes, most = skills.success.shape, len(skills.likelihood), _MOST_BELIEFS
    whole = [
        np.zeros(shape, np.int64)
        for shape in (2, most, most, (most, 1 + outcomes * cells), *[_CELL_SLOTS if cells else 1] * 2)
    ]
    real = [
        np.zeros(shape)
        for shape in ((most, types), (experts, most), (outcomes, most), kept + 1, (experts, kept), (2, types))
    ]
    real[4][:] = EMPTY
    return Pool(*whole[:3], *real[:3], *whole[3:], np.full(experts, -1), *real[3:])  # type: ignore[call-arg]


@in_place
def _name(point: Floats, width: float) -> int:
    """A hash of the belief's cell; or, with no width, of its first ten digits."""
    name = 0
    for chance in point:
        part = int(chance / width) if width else int(np.log(chance) * 1e10 - 0.37) if chance else 1
        name = (name ^ part ^ (name >> 29)) * 6364136223846793005 + 1442695040888963407
    return name | 1


@in_place
def _cell(names: Ints, point: Floats, width: float) -> int:
    """In a crowded table a cell shares a slot."""
    name = _name(point, width)
    slot = (name >> 20) & (len(names) - 1)
    for _ in range(50):
        if names[slot] == 0 or names[slot] == name:
            names[slot] = name
            break
        slot = (slot + 1) & (len(names) - 1)
    return slot


@in_place
def _updated(point: Floats, likelihood: Floats, result: Floats) -> float:
    total = 0.0
    for kind in range(len(point)):
        total += point[kind] * likelihood[kind]
    for kind in range(len(point)):
        result[kind] = point[kind] * likelihood[kind] / total if total else 0.0
    return total


@in_place
def _enter(pool: Pool, skills: Skills, rule: Rule, point: Floats) -> bool:
    name, z = _name(point, 0.0), 0
    while z < pool.size[0] and pool.names[z] != name:
        z += 1
    if z == len(pool.names):
        return False
    if z == pool.size[0]:
        pool.size[0], pool.names[z], pool.counts[z] = z + 1, name, 0
        for kind in range(len(point)):
            pool.points[z, kind] = point[kind]
        for expert in range(len(skills.success)):
            total = 0.0
            for kind in range(len(point)):
                total += point[kind] * skills.success[expert, kind]
            pool.success[expert, z] = total
        if rule.kind == _CELLS:
            pool.cells[z, 0] = _cell(pool.cell_names, point, rule.width)
            for outcome in range(len(skills.likelihood)):
                pool.chances[outcome, z] = _updated(point, skills.likelihood[outcome], pool.scratch[1])
                pool.cells[z, 1 + outcome] = _cell(pool.cell_names, pool.scratch[1], rule.width)
    pool.counts[z] += 1
    pool.size[1] += 1
    pool.cell_counts[pool.cells[z, 0]] += 1
    return True


@in_place
def _leave(pool: Pool, z: int) -> None:
    """Experts at one belief work on its oldest task, so all of them are freed. The last belief fills a gap."""
    pool.counts[z] -= 1
    pool.size[1] -= 1
    pool.cell_counts[pool.cells[z, 0]] -= 1
    last = z if pool.counts[z] else pool.size[0] - 1
    for expert in range(len(pool.held)):
        pool.held[expert] = -1 if pool.held[expert] == z else z if pool.held[expert] == last else pool.held[expert]
        pool.success[expert, z] = pool.success[expert, last]
    if not pool.counts[z]:
        pool.size[0], pool.names[z], pool.counts[z] = last, pool.names[last], pool.counts[last]
        for kind in range(pool.points.shape[1]):
            pool.points[z, kind] = pool.points[last, kind]
        pool.cells[z, 0] = pool.cells[last, 0]
        for outcome in range(pool.cells.shape[1] - 1):
            pool.cells[z, 1 + outcome], pool.chances[outcome, z] = (
                pool.cells[last, 1 + outcome],
                pool.chances[outcome, last],
            )


@in_place
def _best(pool: Pool, skills: Skills, expert: int, by_cells: bool, point: float) -> int:
    """The belief with the most weight. `point`, uniform from 0 to 1, breaks ties."""
    choice, most, ties = -1, -np.inf, 0
    for z in range(pool.size[0]):
        weight = float(pool.cell_counts[pool.cells[z, 0]]) if by_cells else pool.success[expert, z]
        for outcome in range(skills.starts[expert], skills.starts[expert + 1] if by_cells else 0):
            weight -= pool.chances[outcome, z] * pool.cell_counts[pool.cells[z, 1 + outcome]]
        if weight > most + _TIE:
            choice, most, ties = z, weight, 1
        elif weight >= most - _TIE:
            ties += 1
            point *= ties
            choice, point = (z, point) if point < 1 else (choice, (point - 1) / (ties - 1))
    return choice


@in_place
def _any_task(pool: Pool, point: float) -> int:
    rank, z = int(point * pool.size[1]), 0
    while z + 1 < pool.size[0] and rank >= pool.counts[z]:
        rank, z = rank - pool.counts[z], z + 1
    return z if pool.size[1] else -1


@compiled
def advance(
    world: Random,
    chance: Random,
    duration: float,
    totals: Floats,
    tally: Ints,
    clock: Floats,
    skills: Skills,
    priors: Floats,
    kept: Kept,
    rule: Rule,
    pool: Pool,
) -> float:
    events, experts, counts = world.poisson(clock[-1] * duration), len(skills.success), pool.kept
    area, left, following = tally[ARRIVED] - tally[LEFT], tally[LEFT], pool.scratch[0]
    for _ in range(events):
        event, moved = pick(clock, world.random() * clock[-1]), False
        if event >= experts:
            tally[ARRIVED] += 1
            if rule.kind == _KEPT:
                add(kept, skills.starts, counts, pool.weights, kept.roots[event - experts], 1)
            else:
                tally[SET_ASIDE] += not _enter(pool, skills, rule, priors[event - experts])
        else:
            z = (
                pressed(kept, pool.weights, pool.size[1], rule.attempts, rule.floor, event)
                if rule.kind == _KEPT
                else -1
            )
            if z >= 0:
                point, outcome, end = chance.random(), skills.starts[event], skills.starts[event + 1]
                while outcome < end and point >= kept.chances[outcome, z]:
                    point, outcome = point - kept.chances[outcome, z], outcome + 1
                after = np.int64(kept.after[outcome, z]) if outcome < end else -1
                tally[LEFT] += after < 0
                if after != z:
                    add(kept, skills.starts, counts, pool.weights, z, -1)
                    if after == len(kept.points):
                        moved = _updated(kept.points[z], skills.likelihood[outcome], following) > 0
                    elif after >= 0:
                        add(kept, skills.starts, counts, pool.weights, int(after), 1)
            elif pool.size[1]:
                if rule.kind == _NONPREEMPTIVE:
                    z = pool.held[event]
                elif rule.kind == _KEPT and not rule.greedy_pool:
                    z = _any_task(pool, chance.random())
                else:
                    z = _best(pool, skills, event, rule.kind == _CELLS, chance.random())
                point = chance.random()
                for outcome in range(skills.starts[event], skills.starts[event + 1] if z >= 0 else 0):
                    point -= _updated(pool.points[z], skills.likelihood[outcome], following)
                    moved = point < 0
                    if moved:
                        break
                if z >= 0:
                    tally[LEFT] += not moved
                    _leave(pool, z)
        if moved:
            tally[SET_ASIDE] += not _enter(pool, skills, rule, following)
        for expert in range(experts if rule.kind == _NONPREEMPTIVE else 0):
            if pool.held[expert] < 0:
                z = _best(pool, skills, expert, False, chance.random())
                pool.held[expert] = z if z >= 0 and pool.success[expert, z] > 0 else -1
        area += tally[ARRIVED] - tally[LEFT]
    totals[0] += area * duration / (events + 1)
    totals[1] += tally[LEFT] - left
    return float(counts.sum() + pool.size[1] + tally[SET_ASIDE])
