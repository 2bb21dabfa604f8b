"""Utility-guided assignment, from Hsu, Xu, Lin and Bell: its program for one slot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fluidopt.analyses.guided import active_set
from fluidopt.errors import InputError, UndecidedError
from fluidopt.numerics.arrays import Floats
from fluidopt.systems.data import LARGEST, RATE, Quantity
from fluidopt.systems.inputs import NumberTable
from fluidopt.systems.reader import Reader
from fluidopt.text.wording import shown

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

_TOLERANCE = 1e-9
_WEIGHT = Quantity("a weight", (), least=1e-9, most=1e12)
_OFFSET = Quantity("an offset", (), least=1e-9, most=1e12)


@dataclass(frozen=True, eq=False)
class Assignment:
    """What `UtilityGuided.assign` finds for one slot.

    Attributes:
        tasks: the expected tasks, with a row for each client and a column for each server.
        prices: the gain in `value` from one more task at each server.
        value: the program's optimum.
        residual: the largest relative error in the KKT conditions.
    """

    tasks: Floats
    prices: Floats
    value: float
    residual: float


class UtilityGuided:
    """Shares servers among the clients of each slot, by estimated payoffs and with no model of their types.

    It solves the program (7)-(8) of Hsu, Xu, Lin and Bell, each time from the last answer. Use one for each thread.

        maximise    sum over clients of log(its tasks) / V + sum of (estimate - gamma) tasks
        subject to  each server's tasks <= its capacity

    Args:
        capacity: the tasks that each server can do in a slot, in order or by name.
        V: a larger one waits longer for good servers.
        gamma: what is taken off every estimate. The paper's theorems need it above 1.

    Raises:
        InputError: a capacity is negative or infinite, all are 0, or `V` or `gamma` is outside 1e-9 to 1e12.

    Example:
        >>> import fluidopt as fo
        >>> guided = fo.UtilityGuided(capacity=[1, 1], V=2)
        >>> guided.assign([[0.9, 0.1], [0.9, 0.3]]).prices.round(3).tolist()
        [0.6, 0.0]
    """

    def __init__(self, capacity: NumberTable, V: float, gamma: float = 1.1) -> None:
        reader = Reader(None)
        self._capacity = reader.vector(capacity, RATE, "server", "capacity").values
        self._V = reader.number(V, _WEIGHT, "V")
        self._gamma = reader.number(gamma, _OFFSET, "gamma")
        if not self._capacity.any():
            raise InputError("capacity: there is none; expected at least one server that can work")
        self._reset(0)

    def _reset(self, clients: int) -> None:
        """All capacity is idle."""
        servers = len(self._capacity)
        self._flows = np.vstack([self._capacity, np.zeros((clients, servers))])
        self._prices = np.zeros(servers)
        self._work = active_set.workspace(clients, servers)

    def _checked(self, estimates: ArrayLike) -> Floats:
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

    def assign(self, estimates: ArrayLike) -> Assignment:
        """Solve one slot. Clients may come and go between calls.

        Args:
            estimates: the estimated payoff of a task, with a row for each client and a column for each server.

        Returns:
            The `tasks` by client and server, the servers' `prices`, the `value`, and the `residual` of the check.

        Raises:
            InputError: `estimates` is not a matrix of finite numbers with a column for each server.
            UndecidedError: no answer met the KKT conditions to 1e-9.

        Example:
            >>> import fluidopt as fo
            >>> slot = fo.UtilityGuided(capacity=[1, 1], V=2).assign([[0.9, 0.1], [0.9, 0.3]])
            >>> slot.tasks.round(3).tolist()
            [[0.625, 0.0], [0.375, 0.25]]
        """
        table = self._checked(estimates)
        held = len(self._flows) - 1
        for row in range(held, len(table), -1):
            active_set.release(self._flows, row, row)
        if len(table) != held:
            arrived = max(len(table) - held, 0)
            self._flows = np.pad(self._flows[: len(table) + 1], ((0, arrived), (0, 0)))
            self._work = active_set.workspace(*table.shape)
        for _ in range(2):  # from the last answer, and if that fails from scratch
            state = (table, self._capacity, self._flows, self._prices, self._V, self._gamma)
            value, error = active_set.solve(tuple(self._work), *state)
            if error <= _TOLERANCE:
                return Assignment(self._flows[1:].copy(), self._prices.copy(), value, error)
            self._reset(len(table))
        raise UndecidedError(f"no assignment met the KKT conditions to {_TOLERANCE:g}")

    def formulate(self, estimates: ArrayLike) -> "ConcreteModel":
        """The program of one slot in Pyomo, for a nonlinear solver.

        Args:
            estimates: as for `assign`.

        Returns:
            A model with the variable `tasks`, the objective `utility` and the constraint `capacity`.

        Raises:
            InputError: as for `assign`.

        Example:
            >>> import fluidopt as fo
            >>> model = fo.UtilityGuided(capacity=[1, 1], V=2).formulate([[0.9, 0.1], [0.9, 0.3]])
            >>> print(model.capacity[0].expr)
            tasks[0,0] + tasks[1,0]  <=  1.0
        """
        from fluidopt.formulations.guided import formulate

        return formulate(self._checked(estimates), self._capacity, self._V, self._gamma)
