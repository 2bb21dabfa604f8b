"""A model's LP kept between solves, with its numbers written straight into the compiled program."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Generic

import numpy as np
from scipy import sparse

from fluidopt.analyses.base import Model, Settings, price_sheet
from fluidopt.lp import dense
from fluidopt.lp.certificate import CLEAN, is_accurate
from fluidopt.lp.program import Check, Program
from fluidopt.lp.sensitivity import Sensitivity
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.results.access import sheet_of
from fluidopt.results.lazy import Lazy
from fluidopt.results.result import Result
from fluidopt.results.sheet import PriceSheet
from fluidopt.text.labels import Labels


class WarmProgram(ABC, Generic[Model]):
    """For a maximum over columns from 0 up, in which each row is an equality or an upper bound.

    `limits` are the priced rows, which are adjacent. `scale` is a column whose entries follow the system, if any.
    """

    # The fields that shape the matrix.
    fixed: ClassVar[tuple[str, ...]]

    def __init__(
        self, system: Model, settings: Settings, program: Program, labels: Labels, limits: Ints, scale: int = -1
    ) -> None:
        self._ranges, self._labels, self._limits, self._scale = settings.ranges, labels, limits, scale
        self._shaping = [getattr(system, name) for name in self.fixed]
        self._program, n, m = program, program.columns, program.matrix.rows
        self._priced = slice(int(limits[0]) - n, int(limits[-1]) + 1 - n) if len(limits) else slice(0)
        self._equal = program.lower[n:] == program.upper[n:]
        self._dense = program.matrix.entries.toarray(order="C") if m * m * (m + n) <= dense.MOST_WORK else None
        self.cost, self.bounds = program.cost.copy(), program.upper[n:].copy()
        self.column = program.matrix.entries[:, [scale]].toarray().ravel() if scale >= 0 else np.zeros(0)
        self._loaded = self.column.copy()
        self._solver: Solver | None
        self._slack_basis, self._matrix = np.arange(n, n + m), program.matrix
        self.forget()

    @abstractmethod
    def fill(self, system: Model) -> None:
        """Write all the numbers that may change into `cost`, `bounds` and `column`."""

    @abstractmethod
    def result(self, system: Model, levels: Floats, check: Check, sheet: PriceSheet) -> Result | None: ...

    def fits(self, system: Model) -> bool:
        return all(map(operator.is_, map(vars(system).get, self.fixed), self._shaping))

    def forget(self) -> None:
        """Make the next answer independent of earlier ones, to the last digit."""
        self._basis, self._solver = self._slack_basis.copy(), None

    def solve(self, system: Model, cold: Callable[[Model], Result]) -> Result | None:
        """None where a cold solve must answer, or explain why there is no answer."""
        self.fill(system)
        found = self._quickly(system, cold) if self._dense is not None else None
        found = found or self._generally()
        return found and self.result(system, *found)

    def _quickly(self, system: Model, cold: Callable[[Model], Result]) -> tuple[Floats, Check, PriceSheet] | None:
        assert self._dense is not None
        rows, columns = self._dense.shape
        if self._scale >= 0:
            self._dense[:, self._scale] = self.column
        answer = np.empty(columns + 2 * rows + dense.CHECK_SIZE)
        if not dense.solve(self._dense, self.cost, self.bounds, self._equal, self._basis, answer):
            self._basis = self._slack_basis.copy()
            return None
        capacity, prices = self.bounds[self._priced].copy(), 0.0 - answer[columns + rows :][self._priced]
        use = answer[columns:][self._priced]
        ranges, spans = ((prices, prices), Lazy(lambda: _spans(cold(system)))) if self._ranges else (None, None)
        primal, dual, gap, least, bound, error = answer[-dense.CHECK_SIZE :].tolist()
        sheet = PriceSheet(self._labels, capacity, use, capacity - use, prices, ranges, spans)
        return answer, Check(primal, dual, gap, 0.0 - least, 0.0 - bound, error), sheet

    def _generally(self) -> tuple[Floats, Check, PriceSheet] | None:
        n, at = self._program.columns, self._scale
        if (self.column != self._loaded).any():
            entries = self._matrix.entries
            self._matrix = self._matrix.with_entries(
                sparse.hstack([entries[:, :at], sparse.csc_array(self.column[:, None]), entries[:, at + 1 :]])
            )
            self._loaded, self._solver = self.column.copy(), None
        solver = self._solver or Solver(self._matrix)
        lower = np.append(self._program.lower[:n], np.where(self._equal, self.bounds, -np.inf))
        program = Program(self._matrix, self.cost.copy(), lower, np.append(self._program.upper[:n], self.bounds), -1.0)
        solution = solver.suggest(program)
        self._solver = solver if solution else None
        if solution is None:
            return None
        # These numbers are floats, and only a cold solve knows the formulas that they were rounded from.
        x, y = np.abs(solution.levels[:n]), np.abs(solution.duals[n:])
        error = CLEAN * float(np.abs(program.cost) @ x + y @ (self._matrix.absolute @ x))
        sensitivity = Sensitivity(solver, program, solution, self._limits)
        check = replace(sensitivity.solution.check, error=solution.check.error + error)
        if not is_accurate(check):
            return None
        return solution.levels, check, price_sheet(self._labels, sensitivity, self._ranges)


def _spans(result: Result) -> tuple[Floats, Floats]:
    spans = sheet_of(result).spans
    assert spans is not None  # the cold solve asks for ranges, as the warm one did
    return spans()
