"""The linear program for the rates at one instant, and the simplex method on its dense tableau.

    minimise h.x'   subject to   x' + G u = a,   H u + idle = b

Its variables are the *slopes* x', and then the *controls* u and idle. A slope is free while its buffer holds jobs, and
a control is barred while its reduced cost q is positive; all else is at least 0. The program's own reduced costs are
the rates at which q changes, backward in time.
"""

from collections import deque

import numpy as np
from scipy.linalg import blas, lapack

from fluidopt.analyses.control.problem import Problem
from fluidopt.numerics.arrays import Floats, Ints, Mask

# In the program's own units, anything smaller is 0.
_ZERO = 1e-13
_LEAST_PIVOT = 1e-11
# After so many pivots a tableau is computed afresh.
_OLDEST = 40
# Numbers in the tableaux that are kept.
_MOST_KEPT = 30_000_000


class Stuck(Exception):
    """A tie or a rounding error has led the method astray."""


class Basis:
    """`tableau` has a row for each basic variable and then the cost, and a column for each other and then the value."""

    def __init__(self, basic: Ints, other: Ints, tableau: Floats, age: int) -> None:
        self.basic, self.other = basic, other
        self.tableau: Floats | None = tableau
        self.age = age
        self.is_basic = np.zeros(len(basic) + len(other), dtype=bool)
        self.is_basic[basic] = True
        # By variable: its value if it is basic, and otherwise its reduced cost.
        self.numbers = np.empty(len(self.is_basic))
        self.numbers[basic] = tableau[:-1, -1]
        self.numbers[other] = -tableau[-1, :-1]

    def leaving(self, later: "Basis") -> Ints:
        return (self.is_basic > later.is_basic).nonzero()[0]


class RatesProgram:
    def __init__(self, problem: Problem, tolls: Floats | float = 0.0) -> None:
        """For one period, in units in which its numbers are about 1. `tolls` are costs on u, to break ties."""
        buffers, resources = problem.buffers, problem.resources
        self.columns = np.block(
            [
                [np.eye(buffers), problem.outflow.toarray(), np.zeros((buffers, resources))],
                [np.zeros((resources, buffers)), problem.usage, np.eye(resources)],
            ]
        )
        self._rhs = np.concatenate([problem.arrivals[0], problem.capacity[0]])
        self._cost = np.concatenate([problem.holding_cost, np.zeros(problem.activities) + tolls, np.zeros(resources)])
        self.is_slope = np.arange(len(self._cost)) < buffers
        self._kept: deque[Basis] = deque()
        self._most_kept = _MOST_KEPT // (len(self._rhs) * problem.activities) + 1
        other = buffers + np.arange(problem.activities)
        basic = np.setdiff1d(np.arange(len(self._cost)), other)
        self.idle = Basis(basic, other, self._fresh(basic, other), 0)

    def numbers(self, is_basic: Mask, capacities: Floats) -> Floats:
        """A basis's `numbers` at each of these rows of capacities."""
        factors = lapack.dgetrf(self.columns[:, is_basic])[:2]
        duals = lapack.dgetrs(*factors, self._cost[is_basic], trans=1)[0]
        numbers: Floats = np.tile(self._cost - duals @ self.columns, (len(capacities), 1))
        rhs = np.tile(self._rhs, (len(capacities), 1))
        rhs[:, -capacities.shape[1] :] = capacities
        numbers[:, is_basic] = lapack.dgetrs(*factors, rhs.T)[0].T
        return numbers

    def by_primal(self, basis: Basis, free: Mask, barred: Mask) -> Basis:
        """The optimum, from a feasible basis."""
        for _ in range(10 * len(free)):
            costs = basis.numbers[basis.other]
            gains = np.where(free[basis.other], np.inf, -costs)
            gains[barred[basis.other]] = 0.0
            column = int(gains.argmax())
            if gains[column] <= _ZERO:
                return basis
            tableau = self._tableau(basis)
            falls = tableau[:-1, column] if costs[column] < 0 else -tableau[:-1, column]
            basis = self._pivot(basis, tableau, _first_to_block(tableau[:-1, -1], falls, free[basis.basic]), column)
        raise Stuck

    def by_dual(self, basis: Basis, free: Mask, barred: Mask) -> Basis:
        """The optimum, from a basis whose reduced costs are feasible."""
        for _ in range(10 * len(free)):
            values = basis.numbers[basis.basic]
            faults = np.where(barred[basis.basic], np.inf, -values)
            faults[free[basis.basic]] = 0.0
            row = int(faults.argmax())
            if faults[row] <= _ZERO:
                return basis
            tableau = self._tableau(basis)
            falls = -tableau[row, :-1] if values[row] < 0 else tableau[row, :-1]
            basis = self._pivot(basis, tableau, row, _first_to_block(-tableau[-1, :-1], falls, barred[basis.other]))
        raise Stuck

    def _tableau(self, basis: Basis) -> Floats:
        if basis.tableau is None:
            self._keep(basis)
        elif basis.age < _OLDEST:
            return basis.tableau
        tableau = self._fresh(basis.basic, basis.other)
        basis.tableau, basis.age = tableau, 0
        return tableau

    def _fresh(self, basic: Ints, other: Ints) -> Floats:
        *_, solved, fault = lapack.dgesv(self.columns[:, basic], np.column_stack([self.columns[:, other], self._rhs]))
        if fault:
            raise Stuck
        return np.asfortranarray(np.vstack([solved, self._cost[basic] @ solved - np.append(self._cost[other], 0.0)]))

    def _pivot(self, basis: Basis, tableau: Floats, row: int, column: int) -> Basis:
        pivot = tableau[row, column]
        across = tableau[row] / pivot
        down = tableau[:, column]
        after = blas.dger(-1.0, down, across, a=tableau)
        after[row] = across
        after[:, column] = down / -pivot
        after[row, column] = 1 / pivot
        basic, other = basis.basic.copy(), basis.other.copy()
        basic[row] = basis.other[column]
        other[column] = basis.basic[row]
        return self._keep(Basis(basic, other, after, basis.age + 1))

    def _keep(self, basis: Basis) -> Basis:
        self._kept.append(basis)
        if len(self._kept) > self._most_kept:
            self._kept.popleft().tableau = None
        return basis


def _first_to_block(room: Floats, falls: Floats, exempt: Mask) -> int:
    candidates = ((falls > _LEAST_PIVOT) > exempt).nonzero()[0]
    if not len(candidates):
        raise Stuck
    return int(candidates[(room[candidates] / falls[candidates]).argmin()])
