"""What the two theorems of Hsu, Xu, Lin and Bell promise of utility-guided assignment."""

import math

from fluidopt.errors import InputError
from fluidopt.results.learning import Guarantees
from fluidopt.systems.planning import StaticPlanning
from fluidopt.text.wording import figure


def guarantees(system: StaticPlanning, jobs: int, V: float | None, gamma: float, horizon: float | None) -> Guarantees:
    rates = system.clients.values[system.clients.values > 0]
    demand = float(rates.sum())
    supply = float(system.servers.values.sum())
    servers = len(system.servers)
    has_room = demand < supply < math.inf
    has_usage = bool(system.usage and (system.usage.values != 1).any())
    conditions = {
        f"more capacity than demand, and finite (they are {figure(supply)} and {figure(demand)})": has_room,
        "every pair allowed, with no usage": system.payoff.is_full and not has_usage,
        "jobs_per_client of at least 2": jobs >= 2,
        "the option V or horizon": V is not None or horizon is not None,
    }
    for needed, holds in conditions.items():
        if not holds:
            raise InputError(f"options: the bounds of utility-guided assignment need {needed}")
    ratio = (gamma / (gamma - 1)) ** 2
    backlog = 2 * supply / (supply - demand) * (1 + supply**2 * gamma / (gamma - 1))
    beta1 = len(rates) / 2 + supply**2 / 2 * (1 + ratio) * float((1 / rates).sum())
    beta2 = 4 * math.sqrt(2) * demand * (servers + supply) + 3 * demand * (1 + servers * ratio) * supply
    beta3 = gamma * backlog + supply * gamma**2
    best = None if horizon is None else math.sqrt(beta1 * horizon / (beta3 * jobs))
    V = V or best
    assert V is not None
    gap = beta1 / V + beta2 * math.sqrt(math.log(jobs) / jobs)
    if horizon:
        gap += beta3 * jobs * (V + 1) / horizon
    return Guarantees(V, gamma, backlog + supply * gamma * V, gap, horizon, best)
