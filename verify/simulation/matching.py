"""Huang's controllers. RAM knows the rewards; LRAM learns them first; DRAM also starts at the learned multipliers."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from fluidopt import api
from fluidopt.analyses.matching.controllers import controller
from fluidopt.analyses.matching.estimates import believing
from fluidopt.analyses.matching.market import Market
from fluidopt.analyses.matching.plan import plan
from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats
from fluidopt.results.access import parts_of
from fluidopt.results.matching import Controller
from fluidopt.systems.matching import MatchingQueues
from fluidopt.text.records import Record
from fluidopt.verify.simulation import matching_events
from fluidopt.verify.simulation.base import Random, Run, Scale, Setup
from fluidopt.verify.simulation.matching_events import CONVERGED, DROPS, LEAST, Actions, Arrivals, Rule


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
        self.levels = np.array([curve.top * grid for curve in self.market.curves])
        self.slopes = np.array([options.V * curve.sides(curve.top * grid)[0] for curve in self.market.curves])
        tables = [each for queue in system.arrivals for each in queue]
        self.arrivals = Arrivals(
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
        rule = Rule(
            believed=believed.reward.to_dense(),
            levels=self.levels,
            slopes=self.slopes,
            theta=control.theta,
            offsets=offsets,
            V=options.V,
            noise=options.noise,
            may_drop=policy == "dram",
            learning=learning,
            target=target,
            reach=options.distance or self.square,
        )
        actions = Actions(market.chances.cumsum(), market.starts, self.effects, self.rewards, market.cost.copy())
        queues, most, seen, new = np.zeros((4, len(offsets)))
        tally = np.array([0.0, np.nan, 0.0, 0.0])

        def advance(slots: float, totals: Floats) -> float:
            matching_events.advance(
                world, chance, int(slots), totals, tally, self.arrivals, actions, rule, queues, most, seen, new
            )
            return float(queues[: self.effects.shape[1]].sum())

        return Run(
            advance,
            lambda: {"over_bound": float((most - control.most).max()), "least": tally[LEAST], "drops": tally[DROPS]},
            lambda: {"convergence_time": tally[CONVERGED]},
        )
