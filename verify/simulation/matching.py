"""Huang's controllers. RAM knows the rewards; LRAM learns them first; DRAM also starts at the learned multipliers."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from fluidopt import api
from fluidopt.analyses.matching.controllers import controller
from fluidopt.analyses.matching.estimates import believing
from fluidopt.analyses.matching.market import Market
from fluidopt.analyses.matching.plan import plan
from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.results.access import parts_of
from fluidopt.results.matching import Controller
from fluidopt.systems.matching import MatchingQueues
from fluidopt.text.records import Record
from fluidopt.verify.simulation.base import Random, Run, Scale, Setup, pick

# The counters of a run.
_SLOT, _CONVERGED, _DROPS, _LEAST = range(4)


class _Options(Record):
    V: float = Field(100.0, ge=1, le=1e9)
    noise: float = Field(0.0, ge=0, le=1)
    distance: float | None = Field(None, gt=0)
    samples: int | None = Field(None, ge=0, le=10**9)
    reward_error: float | None = Field(None, ge=0)
    slots: int | None = Field(None, ge=1, le=10**12)
    zeta: float | None = Field(None, gt=0)


class Matching(Setup[MatchingQueues, _Options]):
    policies: ClassVar = {
        "ram": (),
        "lram": ("samples", "reward_error"),
        "dram": ("samples", "reward_error", "slots", "zeta"),
    }
    shape = _Options

    def __init__(self, system: MatchingQueues, options: _Options, chosen: list[str]) -> None:
        super().__init__(system, options, chosen)
        if options.samples is not None and options.reward_error is not None:
            raise InputError("options: samples and reward_error are two ways to estimate rewards; give one")
        self.market, self.rewards = Market(system), system.reward.to_dense()
        self.best = plan(self.market, True)
        self.fluid, self.square = api.solve(system, ranges=False).value, max(math.log(options.V) ** 2, 1.0)
        self.totals = ("cost", "tasks", "resources", "deficit", *map(str, range(len(system.tasks))), "dropped")
        self._control(system, self.best.prices)
        grid = np.linspace(0, 1, 2049) ** 2
        self.quotas = np.array(
            [[curve.top * grid, options.V * curve.sides(curve.top * grid)[0]] for curve in self.market.curves]
        )
        tables = [each for queue in system.arrivals for each in queue]
        self.arrivals = (
            np.cumsum([0, *map(len, system.arrivals)]),
            np.cumsum([0, *(len(each.amounts) for each in tables)]),
            np.concatenate([each.amounts for each in tables]),
            np.concatenate([each.probabilities.cumsum() for each in tables]),
        )
        self.effects = np.hstack([system.serves.to_dense(), system.uses.to_dense()])
        work = 20 + self.effects.size / len(system.states)
        self.scale = Scale(work, max(200_000, 500 * min(options.V, 1e4)), fluid={"utility": self.fluid})

    def _control(self, system: MatchingQueues, prices: Floats) -> Controller:
        largest = max(self.rewards.max(initial=0.0) * (1 + self.options.noise), system.reward.values.max(initial=0.0))
        return controller(
            system, self.market.curves, self.fluid, prices, self.options.V, largest_reward=largest or None
        )

    def metrics(self, rates: Floats) -> dict[str, Floats]:
        utility = sum(curve.values(rates[..., 4 + n]) for n, curve in enumerate(self.market.curves))
        return {
            "utility": utility - rates[..., 0],
            **{name: rates[..., k] for k, name in enumerate(self.totals[:4]) if k},
            "dropped": rates[..., -1],
        }

    def remarks(self, metrics: Mapping[str, float]) -> list[str]:
        share = metrics["dropped"]
        return [f"resources ran short in {share:.0%} of slots, and tasks were dropped; raise zeta"] * (share > 0.02)

    def _learned(self, policy: str, chance: Random) -> tuple[MatchingQueues, int]:
        """The system as TBS and TLS estimate it, and the slots that they take."""
        options, market, rewards, slots = self.options, self.market, self.rewards, 0
        samples = math.ceil(self.square) if options.samples is None else options.samples
        if policy != "ram" and options.reward_error is not None:
            rewards = np.maximum(
                rewards + (rewards > 0) * options.reward_error * chance.choice([-1, 1], rewards.shape), 0
            )
        elif policy != "ram" and samples:
            # With states arriving as Poisson streams, the last one to fill its quota ends the sampling.
            needs, live = samples * np.diff(market.starts), market.chances > 0
            filled = chance.gamma(needs[live]) / market.chances[live]
            slots = int(needs[live].sum() + chance.poisson((filled.max() - filled) @ market.chances[live]))
            rewards = rewards * (1 + options.noise * (2 * chance.binomial(samples, 0.5, rewards.shape) / samples - 1))
        chances = market.chances
        if policy == "dram":
            watched = options.slots or slots or math.ceil(self.square)
            chances, slots = chance.multinomial(watched, chances / chances.sum()) / watched, max(slots, watched)
        return believing(self.system, chances, rewards), slots

    def start(self, policy: str, world: Random, chance: Random) -> Run:
        options, market, (believed, learning) = self.options, self.market, self._learned(policy, chance)
        prices = self.best.prices
        if policy == "dram":
            # Of several optimal prices, the highest keeps the queues furthest from underflow.
            learned = plan(Market(believed), True)
            highest = learned.ranges[1] if learned.ranges else learned.prices
            prices = np.where(np.isfinite(highest) & (market.supply > 0), highest, learned.prices)
        control = parts_of(self._control(believed, prices))
        offsets = (control.alpha + control.theta - (options.zeta or self.square)) * (policy == "dram")
        signs = np.where(control.theta > 0, -options.V, options.V)
        target = np.sort([control.theta + signs * end for end in self.best.ranges or ()], axis=0)
        queues, most, tally = np.zeros(len(offsets)), np.zeros(len(offsets)), np.array([0.0, np.nan, 0.0, 0.0])
        data = (
            market.chances.cumsum(),
            market.starts,
            self.effects,
            self.rewards,
            market.cost.copy(),
            self.quotas,
            self.arrivals,
        )
        reach = options.distance or self.square
        rule = (believed.reward.to_dense(), control.theta, offsets, target, options.V, options.noise, reach, learning)
        return Run(
            lambda slots, totals: _advance(
                world, chance, int(slots), totals, tally, queues, most, data, rule, policy == "dram"
            ),
            lambda: {"over_bound": float((most - control.most).max()), "least": tally[_LEAST], "drops": tally[_DROPS]},
            lambda: {"convergence_time": tally[_CONVERGED]},
        )


@in_place
def _quota(levels: Floats, slopes: Floats, deficit: float) -> float:
    """(15), between the points of a grid."""
    low, high = 0, len(levels) - 1
    if deficit <= slopes[high] or deficit >= slopes[low]:
        return float(levels[low if deficit >= slopes[low] else high])
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if slopes[middle] > deficit else (low, middle)
    return float(levels[low] + (levels[high] - levels[low]) * (slopes[low] - deficit) / (slopes[low] - slopes[high]))


@compiled
def _advance(
    world: Random,
    chance: Random,
    slots: int,
    totals: Floats,
    tally: Floats,
    queues: Floats,
    most: Floats,
    data: Any,
    rule: Any,
    may_drop: bool,
) -> float:
    """`queues` holds tasks, resources and then deficits."""
    states, starts, effects, rewards, cost, quotas, (tables, places, amounts, cumulative) = data
    believed, theta, offsets, target, V, noise, reach, learning = rule
    tasks, real, seen, new = rewards.shape[1], effects.shape[1], np.empty(len(queues)), np.empty(len(queues))
    for _ in range(slots):
        state = pick(states, world.random())
        for q in range(real):
            table = tables[q] + (state if tables[q + 1] - tables[q] > 1 else 0)
            new[q] = amounts[places[table] + pick(cumulative[places[table] : places[table + 1]], world.random())]
        tally[_SLOT] += 1
        if tally[_SLOT] <= learning:
            continue
        away = 0.0
        for q in range(len(queues)):
            away += max(target[0, q] - queues[q] - offsets[q], queues[q] + offsets[q] - target[1, q], 0.0) ** 2
            seen[q] = queues[q] + offsets[q] - theta[q]
            new[q] = new[q] * (seen[q] < 0) if q < real else _quota(quotas[q - real, 0], quotas[q - real, 1], seen[q])
        if away <= reach**2 and np.isnan(tally[_CONVERGED]):
            tally[_CONVERGED] = tally[_SLOT]
        choice, best, short = -1, 0.0, False
        for action in range(starts[state], starts[state + 1]):
            weight, lacking = -V * cost[action], False
            for q in range(real):
                weight += seen[q] * effects[action, q] + (seen[real + q] * believed[action, q] if q < tasks else 0.0)
                lacking |= q >= tasks and effects[action, q] > queues[q]
            if weight > best and (may_drop or not lacking):
                choice, best, short = action, weight, lacking
        if choice >= 0:
            totals[0] += cost[choice]
            tally[_DROPS], totals[-1] = tally[_DROPS] + short, totals[-1] + short
            for n in range(tasks):
                share = min(queues[n] / effects[choice, n], 1.0) if effects[choice, n] else 1.0
                earned = rewards[choice, n] * share * (not short)
                earned *= 1 + noise * (1 - 2 * (chance.random() < 0.5)) if earned and noise else 1.0
                totals[4 + n] += earned
                queues[real + n] = max(queues[real + n] - earned, 0.0)
            for q in range(real):
                queues[q] -= min(effects[choice, q], queues[q]) if q < tasks or short else effects[choice, q]
                tally[_LEAST] = min(tally[_LEAST], queues[q])
        for q in range(len(queues)):
            queues[q] += new[q]
            most[q] = max(most[q], queues[q])
            totals[1 + (q >= tasks) + (q >= real)] += queues[q]
    return float(queues[:real].sum())
