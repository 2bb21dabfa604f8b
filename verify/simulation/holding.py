"""A holding queue by counts. Each period: serve, pay for those who wait, move them on, and then admit new jobs."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from fluidopt import api
from fluidopt.analyses.holding.chain import Rows
from fluidopt.analyses.holding.rules import Rules
from fluidopt.errors import InputError, UndecidedError
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled
from fluidopt.results.access import parts_of
from fluidopt.systems.holding import HoldingQueue
from fluidopt.text.records import Record
from fluidopt.verify.simulation.base import Random, Run, Scale, Setup, count_at

_MOST_A_PERIOD = 1e12


class _Options(Record):
    size: int = Field(1000, ge=1, le=10**12)
    order: object = None


class Holding(Setup[HoldingQueue, _Options]):
    policies: ClassVar = {"oarc": (), "gittins": (), "instant-cost": (), "remaining-cost": (), "index": ("order",)}
    shape, totals = _Options, ("cost", "jobs", "served")

    def __init__(self, system: HoldingQueue, options: _Options, chosen: list[str]) -> None:
        super().__init__(system, options, chosen)
        if "index" in chosen and options.order is None:
            raise InputError("policy: index needs the option order: a table of each state's index, or a list of states")
        if options.size * system.arrivals.values.sum() > _MOST_A_PERIOD:
            raise UndecidedError(f"arrivals pass the limit of {_MOST_A_PERIOD:g} jobs a period; lower the option size")
        result = api.solve(system, ranges=False)
        rules = parts_of(result).rules
        assert isinstance(rules, Rules)  # a result knows them only by what it asks of them
        self.fluid, self.chain = result.value, rules.chain
        self.orders = {name: np.argsort(rules.ranks(options.order if name == "index" else name)) for name in chosen}
        work = 10.0 * (len(system.states) + len(system.transitions))
        self.scale = Scale(work, min(max(1e8 / work, 1000), 50_000), fluid={"cost": self.fluid})

    def start(self, policy: str, world: Random, chance: Random) -> Run:
        chain, size, tally = self.chain, self.options.size, np.zeros(4, np.int64)
        capacity = min(float(self.system.capacity.values[0]), 1e4 * _MOST_A_PERIOD / size)
        data = (chain.rows, chain.cost, chain.arrivals, chain.entries, capacity, size, self.orders[policy])
        counts = np.zeros((2, chain.size), np.int64)
        return Run(
            lambda duration, totals: _advance(world, chance, int(duration), totals, tally, counts, *data),
            lambda: dict(zip(("arrived", "left", "served", "offered"), tally.tolist(), strict=True)),
        )


@compiled
def _advance(
    world: Random,
    chance: Random,
    periods: int,
    totals: Floats,
    tally: Ints,
    counts: Ints,
    rows: Rows,
    cost: Floats,
    arrivals: Floats,
    entries: Ints,
    capacity: float,
    size: int,
    order: Ints,
) -> float:
    now, following = counts[0], counts[1]
    for _ in range(periods):
        servers = count_at(world, size, capacity)
        tally[3] += servers
        for state in order:
            if not now[state]:
                continue
            served = min(now[state], servers)
            servers, waiting, share = servers - served, now[state] - served, 1.0
            totals[0] += cost[state] * waiting / size
            totals[1] += now[state] / size
            totals[2] += served / size
            for edge in range(rows.starts[state], rows.starts[state + 1]):
                if waiting:
                    surely = rows.chances[edge] >= share - 1e-14
                    movers = waiting if surely else chance.binomial(waiting, rows.chances[edge] / share)
                    following[rows.targets[edge]] += movers
                    waiting, share = waiting - movers, share - rows.chances[edge]
            tally[1] += served + waiting
            tally[2] += served
        for state in entries:
            new = count_at(world, size, arrivals[state])
            following[state] += new
            tally[0] += new
        for state in range(len(now)):
            now[state], following[state] = following[state], 0
    return float(now.sum())
