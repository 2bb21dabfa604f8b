"""What the formulations are written with: a system's tables by label, and sums."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from fractions import Fraction
from typing import TypeAlias, TypeVar

import pyomo.environ as pyo
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.expr import LinearExpression, MonomialTermExpression, RelationalExpression

from fluidopt.formulas.floats import meant
from fluidopt.formulas.grammar import evaluate
from fluidopt.formulas.rational_functions import Exact
from fluidopt.lp.compiling.walker import FloatFor
from fluidopt.systems.base import System
from fluidopt.systems.data import Figures, Pairs, Vector
from fluidopt.text.labels import Label, Labels

Model: TypeAlias = pyo.ConcreteModel
# What a constraint's rule returns.
Relation: TypeAlias = RelationalExpression
# In exact work a system's tables hold fractions, or rational functions of a parameter.
Coefficient: TypeAlias = float | Fraction | Exact
Term: TypeAlias = pyo.Var | tuple[Coefficient, pyo.Var]

_Row = TypeVar("_Row", bound=Hashable)
_Column = TypeVar("_Column", bound=Hashable)

# Pyomo prints a warning on standard output when it meets a type of number that it was not told of.
RegisterNumericType(Fraction)


def total(terms: Iterable[Term]) -> LinearExpression:
    """`total((a[i], x[i]) for i in I)` is `sum(a[i] * x[i] for i in I)`. A term may also be a bare variable.

    It is several times faster than `sum`, and an empty total is still an expression, so its constraint keeps its row.
    """
    return LinearExpression([MonomialTermExpression(term) if type(term) is tuple else term for term in terms])


def by_label(system: System, table: Vector) -> dict[Label, Coefficient]:
    return dict(zip(table.labels, _numbers(system, table), strict=True))


def by_pair(system: System, table: Pairs, rows: Labels, columns: Labels) -> dict[tuple[Label, Label], Coefficient]:
    return dict(zip(pairs_of(table, rows, columns), _numbers(system, table), strict=True))


def pairs_of(table: Pairs, rows: Iterable[_Row], columns: Iterable[_Column]) -> list[tuple[_Row, _Column]]:
    """The labels of the pairs that the table holds, in its order."""
    row_labels = list(rows)
    column_labels = list(columns)
    row_of, column_of = table.coordinates()
    return [(row_labels[i], column_labels[j]) for i, j in zip(row_of.tolist(), column_of.tolist(), strict=True)]


def columns_by_row(pairs: Iterable[tuple[_Row, _Column]]) -> dict[_Row, list[_Column]]:
    """For each i, the j of the pairs (i, j). An i without a pair has none."""
    columns = defaultdict(list)
    for i, j in pairs:
        columns[i].append(j)
    return columns


def rows_by_column(pairs: Iterable[tuple[_Row, _Column]]) -> dict[_Column, list[_Row]]:
    """For each j, the i of the pairs (i, j). A j without a pair has none."""
    rows = defaultdict(list)
    for i, j in pairs:
        rows[j].append(i)
    return rows


def finished(model: Model) -> Model:
    """The model without the rules that built it, which cannot be pickled and would keep their tables alive."""
    for component in model.component_objects((pyo.Constraint, pyo.Expression)):
        component._rule = None  # Pyomo has no public way
    return model


def _numbers(system: System, table: Figures) -> list[Coefficient]:
    """A table's values. A formula keeps its exact value, which matters in 1 - p when p is `1 - 1/3e12`."""
    values: list[Coefficient] = table.values.tolist()
    for position, cell in table.written.items():
        exact = evaluate(cell.formula, system.parameters)
        if isinstance(exact, Fraction) and exact != meant(cell):
            values[position] = FloatFor.of(exact)
    return values
