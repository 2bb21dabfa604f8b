"""Utility-guided assignment, from Hsu, Xu, Lin and Bell: its program for one slot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fluidopt.analyses.guided import active_set
from fluidopt.errors import InputError, UndecidedError
from fluidopt.numerics.arrays import Floats
from fluidopt.systems.data import LARGEST, RATE, Quantity
from fluidopt.systems.reader import Reader
from fluidopt.text.wording import shown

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
        reader = Reader(None)
        self._capacity = reader.vector(capacity, RATE, "server", "capacity").values
        self._V = reader.number(V, Quantity("a weight", (), least=1e-9, most=1e12), "V")
        self._gamma = reader.number(gamma, Quantity("an offset", (), least=1e-9, most=1e12), "gamma")
        if not self._capacity.any():
            raise InputError("capacity: there is none; expected at least one server that can work")
        self._reset(0)

    def _reset(self, clients: int) -> None:
        self._flows = np.vstack([self._capacity, np.zeros((clients, len(self._capacity)))])
        self._prices, self._work = np.zeros(len(self._capacity)), active_set.workspace(clients, len(self._capacity))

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
        table, held = self._checked(estimates), len(self._flows) - 1
        for row in range(held, len(table), -1):
            active_set.release(self._flows, row, row)
        if len(table) != held:
            self._flows = np.pad(self._flows[: len(table) + 1], ((0, max(len(table) - held, 0)), (0, 0)))
            self._work = active_set.workspace(*table.shape)
        for _ in range(2):
            state = (table, self._capacity, self._flows, self._prices, self._V, self._gamma)
            value, error = active_set.solve(tuple(self._work), *state)
            if error <= _TOLERANCE:
                return Assignment(self._flows[1:].copy(), self._prices.copy(), value, error)
            self._reset(len(table))
        raise UndecidedError(f"no assignment met the KKT conditions to {_TOLERANCE:g}")

    def formulate(self, estimates: Any) -> Any:
        """The same program in Pyomo, for a nonlinear solver."""
        from fluidopt.formulations.guided import formulate

        return formulate(self._checked(estimates), self._capacity, self._V, self._gamma)
