"""An expert system in continuous time. Each event is an arrival, or the end of one expert's attempt."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, cast

import numpy as np
from pydantic import Field

from fluidopt import api
from fluidopt.analyses.experts import bounded
from fluidopt.analyses.experts.automata import Policy
from fluidopt.analyses.experts.pool import PolicyPool
from fluidopt.analyses.experts.skills import skills_of
from fluidopt.analyses.experts.solvability import type_mix
from fluidopt.errors import InputError, UndecidedError
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, now
from fluidopt.systems.beliefs import updates_of
from fluidopt.systems.experts import ExpertSystem
from fluidopt.text.records import Record
from fluidopt.text.wording import figure
from fluidopt.verify.simulation import backpressure, belief_policies
from fluidopt.verify.simulation.base import Random, RatedSetup, Run, Scale, pick, require_finite
from fluidopt.verify.simulation.belief_policies import ARRIVED, LEFT, SET_ASIDE

_MOST_TASKS = 2_000_000
_MOST_KEPT_EDGES = 300_000


class _Options(Record):
    rate: float | None = Field(None, gt=0, le=1e100)
    depth: int = Field(1, ge=0)
    pool: Literal["random", "greedy"] = "random"
    epsilon: float = Field(0.2, ge=1e-6, le=2)


class Experts(RatedSetup[ExpertSystem, _Options]):
    policies: ClassVar = {
        "backpressure": ("depth", "pool"),
        "random": (),
        "greedy": (),
        "greedy-nonpreemptive": (),
        "backpressure-cells": ("epsilon",),
        "priced": (),
    }
    shape, totals = _Options, ("tasks", "throughput")

    def __init__(self, system: ExpertSystem, options: _Options, chosen: list[str]) -> None:
        super().__init__(system, options, chosen)
        require_finite(system.experts.values, "experts")
        self.fluid = self.capacity = api.solve(system, ranges=False, tolerance=1e-5, seconds=10).value
        if not self.capacity and (options.rate is None or "priced" in chosen):
            raise InputError("the capacity is 0, so there is no default rate and no priced policy")
        if options.rate is None:
            self.notes.append(f"the rate is {figure(0.9 * self.capacity)}, 90% of capacity; the option rate sets it")
        self.skills, self.priors = skills_of(system), system.priors.to_dense()
        self.kept = self._kept() if "backpressure" in chosen else backpressure.nothing_kept(self.skills)
        self.automata = self._automata() if "priced" in chosen else ()
        self.set_rate(options.rate or 0.9 * self.capacity)

    def set_rate(self, rate: float) -> None:
        shares = self.system.shares.values
        self.rate, self.clock = rate, np.cumsum(np.append(self.system.experts.values, rate * shares / shares.sum()))
        events = float(self.clock[-1])
        self.scale = Scale(10 * events, 3e6 / events, False, {"throughput": min(rate, self.capacity)})

    def _kept(self) -> backpressure.Kept:
        updates, outcomes = updates_of(self.system), len(self.skills.likelihood)
        try:
            closure = updates.closure(self.options.depth, _MOST_KEPT_EDGES // outcomes)
        except UndecidedError as error:
            raise UndecidedError(f"backpressure would keep too many beliefs: {error} with the option depth") from None
        number, points = (
            {belief: z for z, belief in enumerate(closure.beliefs)},
            np.zeros((len(closure.beliefs), len(self.system.types))),
        )
        for z, belief in enumerate(closure.beliefs):
            points[z, [kind for kind, _ in belief]] = [chance for _, chance in belief]
        after = [[number.get(updates.after(belief, o)[0], len(number)) for belief in number] for o in range(outcomes)]
        return backpressure.kept_of(self.skills, points, np.array(after, np.uint32), np.array(closure.roots))

    def _automata(self) -> tuple[Floats, Ints, Ints, Ints, Floats, Floats]:
        """The optimal mixture's policies, end to end. Each arrival draws one."""
        pool = PolicyPool(self.system, 4_000_000, screening=False)
        _, reach = bounded.capacity(pool, 1e-4, now() + 20.0)
        used = np.flatnonzero(reach.weights > 0).tolist()
        policies = [cast(Policy, pool.policies[j]) for j in used]
        offsets = np.cumsum([0, *(len(policy.expert) for policy in policies)])
        draws = np.zeros((len(self.priors), len(used)))
        draws[np.array(pool.owners)[used], np.arange(len(used))] = reach.weights[used]
        return (
            draws.cumsum(axis=1),
            offsets[:-1] + [policy.start for policy in policies],
            np.concatenate([policy.expert for policy in policies]).astype(np.int64),
            np.concatenate([policy.then + offset for policy, offset in zip(policies, offsets, strict=False)]).astype(
                np.int64
            ),
            np.concatenate([policy.patience for policy in policies]).astype(np.float64),
            np.array([policy.mix for policy in policies]).cumsum(axis=1),
        )

    def start(self, policy: str, world: Random, chance: Random) -> Run:
        tally, skills, experts = np.zeros(3, np.int64), self.skills, len(self.system.experts)
        kernel: Callable[..., float]
        state: tuple[object, ...]
        if policy == "random":
            clock = np.cumsum(np.append(self.system.experts.values, self.rate * type_mix(self.system)))
            kernel, state = _random, (clock, skills.success, np.zeros(len(self.system.types), np.int64))
        elif policy == "priced":
            queues, sizes = np.empty((experts, _MOST_TASKS // experts + 1000, 4), np.int32), np.zeros(experts, np.int64)
            kernel, state = _priced, (self.clock, *skills, self.priors.cumsum(axis=1), self.automata, queues, sizes)
        else:
            rule = belief_policies.rule_of(
                policy, self.options.pool, self.options.epsilon, self.system.experts.values, skills
            )
            pool = belief_policies.new_pool(skills, len(self.kept.points), policy == "backpressure-cells")
            kernel, state = belief_policies.advance, (self.clock, skills, self.priors, self.kept, rule, pool)
        return Run(
            lambda duration, totals: kernel(world, chance, duration, totals, tally, *state),
            lambda: dict(zip(("arrived", "left", "set_aside"), tally.tolist(), strict=True)),
        )


@compiled
def _random(
    world: Random,
    chance: Random,
    duration: float,
    totals: Floats,
    tally: Ints,
    clock: Floats,
    success: Floats,
    counts: Ints,
) -> float:
    """The policy ignores beliefs, so counts by true type are the whole state."""
    events, experts, present = world.poisson(clock[-1] * duration), len(success), counts.sum()
    area, arrived, left = present, 0, 0
    for _ in range(events):
        event = pick(clock, world.random() * clock[-1])
        if event >= experts:
            counts[event - experts] += 1
            present, arrived = present + 1, arrived + 1
        elif present:
            point, kind = chance.random() * present, 0
            while point >= counts[kind] and kind + 1 < len(counts):
                point, kind = point - counts[kind], kind + 1
            done = point < counts[kind] * success[event, kind]
            counts[kind] -= done
            present, left = present - done, left + done
        area += present
    tally[ARRIVED] += arrived
    tally[LEFT] += left
    totals[0] += area * duration / (events + 1)
    totals[1] += left
    return float(present)


@compiled
def _priced(
    world: Random,
    chance: Random,
    duration: float,
    totals: Floats,
    tally: Ints,
    clock: Floats,
    starts: Ints,
    likelihood: Floats,
    success: Floats,
    priors: Floats,
    automata: tuple[Any, ...],
    queues: Ints,
    sizes: Ints,
) -> float:
    """A task is its true type, its policy, its state there (-1 once it falls back) and its attempts in a loop."""
    draws, first, expert_at, then, patience, mixes = automata
    events, experts = world.poisson(clock[-1] * duration), len(success)
    for _ in range(events + 1):
        totals[0] += (tally[ARRIVED] - tally[LEFT]) * duration / (events + 1)
        event = pick(clock, world.random() * clock[-1]) if _ < events else -1
        if event >= experts:
            kind, plan = pick(priors[event - experts], chance.random()), pick(draws[event - experts], chance.random())
            state, laps = first[plan], 0
            tally[ARRIVED] += 1
        elif event >= 0 and sizes[event]:
            place, sizes[event] = int(chance.random() * sizes[event]), sizes[event] - 1
            task = queues[event, place]
            kind, plan, state, laps = task[0], task[1], task[2], task[3]
            task[:] = queues[event, sizes[event]]
            point, outcome = chance.random() - success[event, kind], starts[event]
            if point < 0:
                tally[LEFT] += 1
                totals[1] += 1
                continue
            while point >= likelihood[outcome, kind] and outcome + 1 < starts[event + 1]:
                point, outcome = point - likelihood[outcome, kind], outcome + 1
            if state >= 0:
                laps = laps + 1 if patience[state] else 0
                state = -1 if laps >= patience[state] > 0 else then[state, outcome - starts[event]]
        else:
            continue
        state = state if state >= 0 and expert_at[state] >= 0 else -1
        expert = expert_at[state] if state >= 0 else pick(mixes[plan], chance.random() * mixes[plan, -1])
        if sizes[expert] == queues.shape[1]:
            tally[SET_ASIDE] += 1
            continue
        task = queues[expert, sizes[expert]]
        task[0], task[1], task[2], task[3] = kind, plan, state, laps
        sizes[expert] += 1
    return float(sizes.sum() + tally[SET_ASIDE])
