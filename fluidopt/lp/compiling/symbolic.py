"""A Pyomo model as an exact program. Its coefficients may be exact numbers, or built from mutable parameters."""

from collections.abc import Mapping

import pyomo.environ as pyo
from flint import fmpq
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.base import ConstraintData, ObjectiveData

from fluidopt.formulas.rational_functions import Exact, Extension, NotRationalError, Ratio
from fluidopt.lp.compiling.arithmetic import Number, exact, is_finite
from fluidopt.lp.compiling.components import parts_of, require_continuous
from fluidopt.lp.compiling.walker import CONSTANT, Node, NotLinearError, Terms, Walker
from fluidopt.lp.exact.simplex import ExactProgram, Named, Row

RegisterNumericType(fmpq)
RegisterNumericType(Ratio)


def compile_exactly(
    model: pyo.ConcreteModel,
    values: Mapping[int, Exact],
    priced: pyo.Constraint | None = None,
    functions: Extension | None = None,
) -> Named:
    """`values` stand for mutable parameters, by `id`. The limits are the rows of `priced`, or else all rows."""
    parts = parts_of(model)
    walker = Walker(parts.variables, values, functions)
    gains = _terms(walker, parts.objective, parts.objective.expr)
    constant = exact(gains.pop(CONSTANT, 0))
    rows: list[Terms] = []
    row_bounds: list[tuple[Number, Number]] = []
    for constraint in parts.constraints:
        low, body, high = constraint.to_bounded_expression()
        rows.append(_terms(walker, constraint, body))
        row_bounds.append(walker.bounds(low, high, rows[-1].pop(CONSTANT, 0)))

    variables = walker.variables
    names = [constraint.name for constraint in parts.constraints]
    bounds = []
    for j, variable in enumerate(variables):
        # A bound that holds a parameter becomes a row, since it may pass the bound of the domain.
        low, high = (None if pyo.is_constant(bound) else bound for bound in (variable._lb, variable._ub))
        bounds.append(walker.variable_bounds(variable, domain_only=(low is not None, high is not None)))
        if low is not None or high is not None:
            rows.append({j: 1})
            row_bounds.append(walker.bounds(low, high))
            names.append(f"the bounds of {variable.name}")
    lower = [exact(low) if is_finite(low) else None for low, _ in bounds + row_bounds]
    upper = [exact(high) if is_finite(high) else None for _, high in bounds + row_bounds]

    columns: list[Row] = [{} for _ in variables]
    for i, row in enumerate(rows):
        for j, coefficient in row.items():
            if entry := exact(coefficient):
                columns[j][i] = entry
    cost = [parts.sign * exact(gains.get(j, 0)) for j in range(len(variables))]
    require_continuous([v for v, column, gain in zip(variables, columns, cost, strict=True) if column or gain])
    entries = {id(constraint): len(variables) + i for i, constraint in enumerate(parts.constraints)}
    pairs = zip(names, parts.constraints, strict=False) if priced is None else priced.items()
    return Named(
        ExactProgram(columns, cost, lower, upper, parts.sign, parts.sign * constant),
        [variable.name for variable in variables] + names,
        {name: entries[id(constraint)] for name, constraint in pairs},
    )


def _terms(walker: Walker, owner: ConstraintData | ObjectiveData, expression: Node) -> Terms:
    try:
        terms = walker.terms(expression)
    except NotLinearError:
        raise NotRationalError(f"exact work needs a linear program, and {owner.name} is not linear") from None
    if not all(is_finite(coefficient) for j, coefficient in terms.items() if j != CONSTANT):
        raise NotRationalError(f"exact work needs finite coefficients, and {owner.name} has one that is not")
    return terms
