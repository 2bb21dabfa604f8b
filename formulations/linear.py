"""The program of an LP or MPS file, with `variable` and `constraint` indexed by the file's names."""

from fractions import Fraction
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.expr import LinearExpression

from fluidopt.lp.model import LinearProgram

# Otherwise Pyomo warns when it first meets one.
RegisterNumericType(Fraction)


def pyomo_model(linear: LinearProgram) -> Any:
    program = linear.program
    meanings, table = program.matrix.meanings, program.matrix.entries.tocsr()

    def number(value: float) -> float | Fraction:
        return meanings.of(value) if value in meanings else float(value)

    def limits(entry: int) -> tuple[float | Fraction, float | Fraction]:
        return number(program.lower[entry]), number(program.upper[entry])

    model = pyo.ConcreteModel()
    model.variable = pyo.Var(linear.columns, bounds={name: limits(j) for j, name in enumerate(linear.columns)})
    variables = list(model.variable.values())
    model.constraint = pyo.Constraint(linear.rows)
    for row, name in enumerate(linear.rows):
        span = slice(table.indptr[row], table.indptr[row + 1])
        terms = [number(entry) * variables[j] for j, entry in zip(table.indices[span], table.data[span], strict=True)]
        lower, upper = limits(program.columns + row)
        body = LinearExpression(terms)
        model.constraint[name] = (body, upper) if lower == upper else (lower, body, upper)
    terms = [number(cost) * variables[j] for j, cost in enumerate(program.sign * program.cost) if cost]
    model.objective = pyo.Objective(
        expr=LinearExpression(terms) + number(program.sign * program.constant),
        sense=pyo.minimize if program.sign > 0 else pyo.maximize,
    )
    return model
