"""A user's own linear program: a Pyomo model, or an LP or MPS file."""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from fluidopt.analyses.base import Analysis, Settings, certified, price_sheet, refuse_fast, refuse_options
from fluidopt.errors import InfeasibleError, InputError, UnboundedError
from fluidopt.lp.model import LinearProgram
from fluidopt.lp.program import Infeasible, Unbounded
from fluidopt.lp.sensitivity import Sensitivity
from fluidopt.lp.solver import Solver
from fluidopt.results.lazy import Lazy
from fluidopt.results.linear import LinearParts, LinearResult
from fluidopt.results.sheet import PriceSheet
from fluidopt.text.labels import Label, Labels
from fluidopt.text.wording import listed, shown

if TYPE_CHECKING:
    from pyomo.core import ConcreteModel


def linear_program(model: Any, name_of: Callable[[Any], str] = attrgetter("name")) -> LinearProgram:
    """The matrix and the names of a file's program or of a Pyomo model. Only the latter imports Pyomo."""
    if isinstance(model, LinearProgram):
        for column, line in model.integers[:1]:
            more = f", as are {len(model.integers) - 1:,} more" if len(model.integers) > 1 else ""
            raise InputError(
                f"{model.file}: line {line}: the column {shown(model.columns[column])} is integer{more}; "
                "only linear programs have shadow prices"
            )
        return model
    from pyomo.core import Objective

    from fluidopt.lp.compiling.compiler import compile_model

    compiled = compile_model(model)
    names, count = tuple(map(name_of, compiled.components)), compiled.program.columns
    objective = next(model.component_data_objects(Objective, active=True))
    return LinearProgram(compiled.program, names[:count], names[count:], name_of(objective))


def _infeasible(rows: list[Label], columns: list[Label]) -> InfeasibleError:
    bounds = f"the bounds of {listed(columns, 12)}"
    if not rows:
        return InfeasibleError(f"infeasible: {bounds} cannot be met")
    together, within = " together" * (len(rows) > 1), f" within {bounds}" * bool(columns)
    return InfeasibleError(f"infeasible: {listed(rows, 20)} cannot be met{together}{within}")


class LinearAnalysis(Analysis[Any, LinearResult]):
    def formulate(self, system: Any, options: Mapping[str, object]) -> "ConcreteModel":
        refuse_options(options)
        if linear_program(system) is not system:
            return system
        from fluidopt.formulations.linear import pyomo_model

        return pyomo_model(system)

    def solve(self, system: Any, settings: Settings) -> LinearResult:
        refuse_options(settings.options)
        refuse_fast(settings, "a plain linear program")
        linear = linear_program(system)
        program, n = linear.program, linear.program.columns
        names = Labels("entry", linear.columns + linear.rows)
        solver = Solver(program.matrix)
        outcome = solver.solve(program, any_conflict=True)
        if isinstance(outcome, Infeasible):
            entries = np.flatnonzero(outcome.duals).tolist()
            raise _infeasible([names[e] for e in entries if e >= n], [names[e] for e in entries if e < n])
        if isinstance(outcome, Unbounded):
            moves = [f"{names[j]} {'rises' if d > 0 else 'falls'}" for j, d in enumerate(outcome.direction) if d]
            raise UnboundedError(f"unbounded: the objective improves without limit as {listed(moves, 20)}")
        rows = Sensitivity(solver, program, outcome, np.arange(n, len(names)))
        solution = rows.solution
        assert solution.basis is not None

        def bound_sheet() -> PriceSheet:
            bounds = np.column_stack([program.lower[:n], program.upper[:n]])
            limited = np.flatnonzero((np.isfinite(bounds) & (bounds != [0.0, np.inf])).any(axis=1))
            columns = Sensitivity(Solver(program.matrix), program, outcome, limited, solution)
            return price_sheet(Labels("variable", names.take(limited.tolist())), columns, settings.ranges)

        return LinearResult(
            **certified(solution.check, "lp"),
            notes=linear.notes,
            _sheet=price_sheet(Labels("constraint", names.names[n:]), rows, settings.ranges),
            _parts=LinearParts(
                duals=program.sign * solution.duals[n:] + 0.0,
                variables=Labels("variable", names.names[:n]),
                levels=solution.levels[:n],
                reduced_costs=program.sign * solution.duals[:n] + 0.0,
                bound_sheet=Lazy(bound_sheet),
                basic=solution.basis,
                at_upper=np.flatnonzero(solution.at_upper),
            ),
        )
