"""Linear expressions, built without Pyomo's operator overloading, which is several times slower."""

import itertools
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from fluidopt.formulas.grammar import evaluate, meant
from fluidopt.lp.compiling.walker import FloatFor
from fluidopt.systems.base import System
from fluidopt.systems.data import Figures

# Pyomo prints a warning on standard output when it meets a type of number that it was not told of.
RegisterNumericType(Fraction)


def numbers(system: System, table: Figures) -> Any:
    """A table's values. A formula keeps its exact value, which matters in 1 - p when p is `1 - 1/3e12`."""
    if not table.written:
        return table.values
    values = table.values.astype(object)
    for position, cell in table.written.items():
        exact = evaluate(cell.formula, system.parameters)
        if isinstance(exact, Fraction) and exact != meant(cell):
            values[position] = FloatFor.of(exact)
    return values


def total(variables: Iterable[Any]) -> Any:
    """The sum of the variables. An empty sum is still an expression, so its constraint keeps its row."""
    return LinearExpression(list(variables))


def weighted(weights: Iterable[Any], variables: Iterable[Any]) -> Any:
    """The sum of weight times variable."""
    return LinearExpression(list(map(MonomialTermExpression, zip(weights, variables, strict=True))))


def sums(rows: Any, columns: Any, weights: Any, variables: list[Any], count: int) -> list[Any]:
    """`count` expressions; each (row, column, weight) adds a term to one. The weights may be exact numbers."""
    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(np.asarray(rows)[order], np.arange(count + 1)).tolist()
    factors = np.asarray(weights)[order].tolist()
    picked = [variables[column] for column in np.asarray(columns)[order].tolist()]
    return [weighted(factors[a:b], picked[a:b]) for a, b in itertools.pairwise(starts)]
