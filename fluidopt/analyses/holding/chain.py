"""A holding queue's Markov chain, and the two linear systems that a set of served states gives."""

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fluidopt.analyses.holding.rows import TINY, Rows, distances, exits_of, finishing_order, leaving, rows_of
from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import Floats, Ints, Mask, Sparse
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.systems.holding import ROW_SLACK, HoldingQueue

if TYPE_CHECKING:
    from fluidopt.analyses.holding.cyclic import Cycles

# A probability this close to 1, or a stay of its inverse in periods, costs floats six of their digits.
_STIFF = 1e-6


class Chain:
    def __init__(self, system: HoldingQueue) -> None:
        moves = system.transitions
        self.cost, self.arrivals = system.cost.values, system.arrivals.values
        self.size = len(system.states)
        self.rows = Rows(moves.starts, moves.columns, moves.values)
        if moves.is_full or not moves.values.all():
            self.rows = rows_of(moves.to_sparse())
        self.entries = np.flatnonzero(self.arrivals != 0)
        self.extent = self.size + len(self.rows.targets)
        self.order, self.cyclic = finishing_order(self.rows)
        self.cycles: Cycles | None = None
        if self.cyclic:
            from fluidopt.analyses.holding import cyclic  # scipy's graphs and factors take long to import

            self.cycles = cyclic.Cycles(self.matrix, self.order, self.exits)
            self.order = self.cycles.sweeping

    def loaded(self, system: HoldingQueue) -> "Chain":
        """The same moves with this system's costs and arrivals. Call it on a chain that has not been used."""
        twin = object.__new__(Chain)
        twin.__dict__.update(self.__dict__, cost=system.cost.values, arrivals=system.arrivals.values)
        twin.cycles = copy(self.cycles)
        if twin.arrivals is not self.arrivals:
            twin.entries = np.flatnonzero(twin.arrivals != 0)
        return twin

    @cached_property
    def matrix(self) -> Sparse:
        from scipy import sparse

        return sparse.csr_array((self.rows.chances, self.rows.targets, self.rows.starts), shape=(self.size,) * 2)

    @cached_property
    def exits(self) -> Floats:
        return exits_of(self.rows)

    @cached_property
    def depths(self) -> Ints:
        """The fewest periods from an arrival to each state, or -1."""
        return distances(self.rows, self.entries, np.ones(self.size, bool))

    def reaching(self, goals: Mask) -> Mask:
        """The states from which one of these can be reached."""
        return distances(rows_of(self.matrix.T.tocsr()), np.flatnonzero(goals), np.ones(self.size, bool)) >= 0

    def reached(self, starts: Mask, waits: Mask) -> Mask:
        """The states that jobs reach from these, when they move on only from `waits`."""
        return distances(self.rows, np.flatnonzero(starts), waits) >= 0

    @cached_property
    def trapped(self) -> Mask:
        """The states from which no job ever leaves."""
        return ~self.reaching(self.exits > 0) if not self.exits.all() else np.zeros(self.size, bool)

    @cached_property
    def is_stiff(self) -> bool:
        """Whether floats may leave a price or an index with fewer than nine right digits."""
        if _nearly_sure(self.rows):
            return True
        if not self.cyclic:
            return False
        try:
            stays = self.onward(np.ones((self.size, 1)), ~self.trapped)
        except UndecidedError:
            return True
        return not (stays.min() > 0 and stays.max() * _STIFF < 1)

    def queue(self, waits: Mask, near: Floats | None = None) -> Floats:
        """The jobs in each state when those in `waits` are never served. They must not trap any job.

        Here and in `onward`, an answer `near` the true one only saves time.
        """
        if self.cycles:
            return self.cycles.queue(self.arrivals, waits, near)
        queue = self.arrivals.copy()
        _forward(self.rows, self.order, waits, queue)
        return queue

    def onward(self, gains: Floats, waits: Mask, near: Floats | None = None) -> Floats:
        """By state and column, the expected sum of gains until a job leaves or has been in a served state."""
        if self.cycles:
            return self.cycles.onward(gains, waits, near)
        sums = gains.copy()
        _backward(self.rows, self.order, waits, sums)
        return sums


@compiled
def _nearly_sure(rows: Rows) -> bool:
    """Whether a probability, or the sum of a row, falls just short of 1."""
    for state in range(len(rows.starts) - 1):
        total = 0.0
        for edge in range(rows.starts[state], rows.starts[state + 1]):
            total += rows.chances[edge]
            if 0 < 1 - rows.chances[edge] < _STIFF:
                return True
        if ROW_SLACK / 2 < 1 - total < _STIFF:
            return True
    return False


@in_place
def _moving(rows: Rows, state: int) -> float:
    """The probability of not staying in a state."""
    total = away = 0.0
    for edge in range(rows.starts[state], rows.starts[state + 1]):
        total += rows.chances[edge]
        away += rows.chances[edge] if rows.targets[edge] != state else 0.0
    return 1.0 if away == total else away + leaving(total)


@compiled
def _forward(rows: Rows, order: Ints, waits: Mask, queue: Floats) -> None:
    """Turn arrivals into the queue, by pushing jobs on. There are no cycles."""
    for position in range(len(order) - 1, -1, -1):
        state = order[position]
        jobs = queue[state] if queue[state] > TINY else 0.0
        if jobs and waits[state]:
            jobs /= _moving(rows, state)
            for edge in range(rows.starts[state], rows.starts[state + 1]):
                queue[np.uint32(rows.targets[edge])] += jobs * rows.chances[edge]
        # Dividing has counted the jobs that a loop brings back, so they are overwritten.
        queue[state] = jobs


@compiled
def _backward(rows: Rows, order: Ints, waits: Mask, sums: Floats) -> None:
    """Turn gains into their sums, from the last states to the first. There are no cycles."""
    for state in order:
        moving = _moving(rows, state) if waits[state] else 1.0
        for column in range(sums.shape[1]):
            total = sums[state, column]
            for edge in range(rows.starts[state], rows.starts[state + 1] if waits[state] else 0):
                if rows.targets[edge] != state:
                    total += rows.chances[edge] * sums[np.uint32(rows.targets[edge]), column]
            sums[state, column] = total / moving if total > TINY else 0.0
