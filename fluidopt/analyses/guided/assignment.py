"""Utility-guided assignment, from Hsu, Xu, Lin and Bell: its program for one slot, and its two theorems."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluidopt.errors import InputError, UndecidedError
from fluidopt.numerics.arrays import Floats
from fluidopt.results.learning import Guarantees
from fluidopt.systems.data import LARGEST, RATE, Quantity
from fluidopt.systems.planning import StaticPlanning
from fluidopt.systems.reader import Reader
from fluidopt.text.wording import figure, shown

_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Assignment:
    """Expected `tasks` by client and server, server `prices`, and the largest relative error in the KKT conditions."""

    tasks: Floats
    prices: Floats
    value: float
    residual: float


class UtilityGuided:
    """The program (7)-(8), solved again each slot from the last answer. Use one for each thread.

    Args:
        capacity: the tasks that each server can do in a slot.
        V: a larger one waits longer for good servers.
        gamma: what is taken off every estimate. The paper's theorems need it above 1.
    """

    def __init__(self, capacity: Any, V: float, gamma: float = 1.1) -> None:
        from fluidopt.analyses.guided import active_set as forest

        reader, self._forest = Reader(None), forest
        self._capacity = reader.vector(capacity, RATE, "server", "capacity").values
        self._V = reader.number(V, Quantity("a weight", (), least=1e-9, most=1e12), "V")
        self._gamma = reader.number(gamma, Quantity("an offset", (), least=1e-9, most=1e12), "gamma")
        if not self._capacity.any():
            raise InputError("capacity: there is none; expected at least one server that can work")
        self._reset(0)

    def _reset(self, clients: int) -> None:
        self._flows = np.vstack([self._capacity, np.zeros((clients, len(self._capacity)))])
        self._prices, self._work = np.zeros(len(self._capacity)), self._forest.workspace(clients, len(self._capacity))

    def _checked(self, estimates: Any) -> Floats:
        try:
            table = np.ascontiguousarray(estimates, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"estimates: found {shown(estimates)}; expected a matrix of numbers") from None
        if table.ndim != 2 or table.shape[1] != len(self._capacity):
            raise InputError(f"estimates: found the shape {table.shape}; expected a column for each of the servers")
        if not np.abs(table).max(initial=0.0) <= LARGEST:
            row, column = np.argwhere(~(np.abs(table) <= LARGEST))[0].tolist()
            raise InputError(f"estimates[{row}, {column}]: found {table[row, column]}; expected a finite number")
        return table

    def assign(self, estimates: Any) -> Assignment:
        """For one row of estimated payoffs a client. Clients may come and go between calls."""
        table, forest, held = self._checked(estimates), self._forest, len(self._flows) - 1
        for row in range(held, len(table), -1):
            forest.release(self._flows, row, row)
        if len(table) != held:
            self._flows = np.pad(self._flows[: len(table) + 1], ((0, max(len(table) - held, 0)), (0, 0)))
            self._work = forest.workspace(*table.shape)
        for _ in range(2):
            state = (table, self._capacity, self._flows, self._prices, self._V, self._gamma)
            value, error = forest.solve(tuple(self._work), *state)
            if error <= _TOLERANCE:
                return Assignment(self._flows[1:].copy(), self._prices.copy(), value, error)
            self._reset(len(table))
        raise UndecidedError(f"no assignment met the KKT conditions to {_TOLERANCE:g}")

    def formulate(self, estimates: Any) -> Any:
        """The same program in Pyomo, for a nonlinear solver."""
        from fluidopt.formulations.guided import formulate

        return formulate(self._checked(estimates), self._capacity, self._V, self._gamma)


def guarantees(system: StaticPlanning, jobs: int, V: float | None, gamma: float, horizon: float | None) -> Guarantees:
    rates, capacity = system.clients.values[system.clients.values > 0], system.servers.values
    demand, supply, servers = float(rates.sum()), float(capacity.sum()), len(capacity)
    faults = {
        f"more capacity than demand, and finite (they are {figure(supply)} and {figure(demand)})": not demand
        < supply
        < math.inf,
        "every pair allowed, with no usage": not system.payoff.is_full
        or bool(system.usage and (system.usage.values != 1).any()),
        "jobs_per_client of at least 2": jobs < 2,
        "the option V or horizon": V is None and horizon is None,
    }
    for needs in (needs for needs, fails in faults.items() if fails):
        raise InputError(f"options: the bounds of utility-guided assignment need {needs}")
    ratio = (gamma / (gamma - 1)) ** 2
    backlog = 2 * supply / (supply - demand) * (1 + supply**2 * gamma / (gamma - 1))
    beta1 = len(rates) / 2 + supply**2 / 2 * (1 + ratio) * float((1 / rates).sum())
    beta2 = 4 * math.sqrt(2) * demand * (servers + supply) + 3 * demand * (1 + servers * ratio) * supply
    beta3 = gamma * backlog + supply * gamma**2
    best = None if horizon is None else math.sqrt(beta1 * horizon / (beta3 * jobs))
    V = V or best
    assert V is not None
    gap = beta1 / V + beta2 * math.sqrt(math.log(jobs) / jobs) + (beta3 * jobs * (V + 1) / horizon if horizon else 0.0)
    return Guarantees(V, gamma, backlog + supply * gamma * V, gap, horizon, best)
