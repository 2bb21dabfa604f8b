"""Pyomo expressions as exact coefficients of columns.

Nothing here recurses, and a shared expression is visited once. A short sum is worked out at once. A long one only
records its parts, and the weights are passed down when a row is wanted; so a chain of n sums takes n steps, not n^2.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias

from flint import fmpq
from pyomo.common.numeric_types import RegisterNumericType, native_types
from pyomo.core import expr as nodes
from pyomo.core.base import VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression, MonomialTermExpression

from fluidopt.formulas.floats import meant
from fluidopt.formulas.rational_functions import Exact, Extension, NotRationalError, Ratio, fraction, rational
from fluidopt.lp.compiling.arithmetic import (
    Arithmetic,
    Number,
    exact,
    function_value,
    is_below,
    is_finite,
    negative,
    settled,
)

# A part of a Pyomo expression: an operation, a variable, a parameter or a number of any type.
Node: TypeAlias = Any
CONSTANT = -1
# Coefficients by column, and the constant under `CONSTANT`.
Terms: TypeAlias = dict[int, Number]
# Up to this many terms are multiplied out at once.
_FEW_TERMS = 2
_SHORT_SUM = 32
_FUNCTIONS = (nodes.PowExpression, nodes.UnaryFunctionExpression, MinExpression, MaxExpression)
# Those that `function_value` knows. Pyomo's others, floor and ceil, are exact on fractions.
_WORKED_OUT = frozenset(
    ["**", "abs", "min", "max", "sqrt", "exp", "log", "log10"]
    + [name for plain in ("sin", "cos", "tan") for name in (plain, f"a{plain}", f"{plain}h", f"a{plain}h")]
)
_SIMPLE = (float, int, fmpq)
_RANKS = itertools.count()


class NotLinearError(Exception):
    pass


class _TextError(TypeError):
    """Text, which only an external function takes."""

    def __str__(self) -> str:
        return f"found the text {self.args[0]!r} where a number is expected"


class FloatFor(float):
    """The float nearest to a fraction that it does not mean. Other solvers see the float, and we the fraction."""

    exact: Fraction

    @staticmethod
    def of(exact: Fraction) -> "FloatFor":
        number = FloatFor(exact)
        number.exact = exact
        return number


RegisterNumericType(FloatFor)


@dataclass(slots=True)
class _LongSum:
    """Its own terms, and weights on other sums. Those were made earlier, and so have a lower rank."""

    terms: Terms
    parts: list[tuple[Number, "_LongSum"]]
    rank: int = field(default_factory=_RANKS.__next__)


# What a node comes to. An error is passed up, since a factor of 0 or a branch not taken may yet discard it.
_Value: TypeAlias = Number | Terms | _LongSum | Exception
_NOT_NUMBERS = (dict, _LongSum, Exception)


class Walker:
    """Numbers the free variables as columns: those declared, and then any other that it meets.

    With `values`, which stand for mutable parameters by `id`, every result is exact or refused. `functions` then
    may give exact numbers for powers and for functions such as exp.
    """

    def __init__(
        self, declared: Iterable[VarData], values: Mapping[int, Exact] | None = None, functions: Extension | None = None
    ) -> None:
        self.variables = list({id(variable): variable for variable in declared}.values())
        self.column = dict(zip(map(id, self.variables), itertools.count()))
        self.arithmetic = Arithmetic(stays_exact=values is not None)
        self._values = values or {}
        self._functions = functions
        # Each node is kept with its value, so that its `id` is not used again.
        self._seen: dict[int, tuple[Node, _Value]] = {}
        self._domains: dict[int, tuple[Number, Number]] = {}

    def terms(self, expression: Node) -> Terms:
        """A new dict.

        Raises:
            NotLinearError; or ArithmeticError, TypeError or ValueError for a part that has no value.
        """
        value = self._walk(expression)
        if isinstance(value, Exception):
            raise value
        if type(value) is _LongSum:
            return self._written_out(value)
        return dict(value) if type(value) is dict else {CONSTANT: value}

    def number(self, expression: Node) -> Number:
        """Of an expression without free variables."""
        if type(expression) in _SIMPLE:
            return expression
        return self._constant(self._walk(expression))

    def bounds(self, lower: Node, upper: Node, shift: Number = 0) -> tuple[Number, Number]:
        """Two bounds, less `shift`. A missing one is infinite."""
        low = -math.inf if lower is None else self.number(lower)
        if upper is None:
            high = math.inf
        elif upper is lower:
            high = low
        else:
            high = self.number(upper)
        if lower is not None and upper is not None:
            low, high = self.arithmetic.tied(low, high)
        if shift:
            low = low if lower is None else self.arithmetic.plus(low, negative(shift))
            high = high if upper is None else self.arithmetic.plus(high, negative(shift))
        if (type(low) is float and not low < math.inf) or (type(high) is float and not high > -math.inf):
            wrong = high if is_finite(low) or low == -math.inf else low
            raise ValueError(f"it comes to {wrong}")
        return low, high

    def variable_bounds(
        self, variable: VarData, domain_only: tuple[bool, bool] = (False, False)
    ) -> tuple[Number, Number]:
        """On each side, the tighter of its own bound and its domain's."""
        domain = variable.domain
        if id(domain) not in self._domains:
            self._domains[id(domain)] = self.bounds(*domain.bounds())
        least, most = self._domains[id(domain)]
        # The public `lb` and `ub` are rounded.
        lower = None if domain_only[0] else variable._lb
        upper = None if domain_only[1] else variable._ub
        if lower is None and upper is None:
            return least, most
        low, high = self.bounds(lower, upper)
        return self.arithmetic.tied(least if is_below(low, least) else low, most if is_below(most, high) else high)

    def _walk(self, root: Node) -> _Value:
        above: list[tuple[Node, Iterator[Node], list[_Value]]] = []
        values: list[_Value] = []
        node = None
        pending = iter((root,))
        while True:
            for child in pending:
                value = self._at_once(child)
                if value is None:
                    above.append((node, pending, values))
                    node, pending, values = child, iter(child.args), []
                    break
                values.append(value)
            else:
                if not above:
                    return values[0]
                try:
                    value = self._apply(node, values)
                except (NotLinearError, NotRationalError, ArithmeticError, TypeError, ValueError) as error:
                    value = error
                if len(above) > 1:
                    self._seen[id(node)] = node, value
                node, pending, values = above.pop()
                values.append(value)

    def _at_once(self, node: Node) -> _Value | None:
        """The value of a leaf, of a plain term or of a node seen before."""
        kind, key = type(node), id(node)
        if kind is float or kind is int:
            return node
        if key in self.column:
            return {self.column[key]: 1}
        if key in self._seen:
            return self._seen[key][1]
        if kind is MonomialTermExpression:
            factor, variable = node.args
            column, weight = self.column.get(id(variable)), self._at_once(factor)
            return {column: weight} if column is not None and type(weight) in _SIMPLE else None
        if kind in native_types or not hasattr(node, "is_expression_type"):
            return _plain(node)
        return None if node.is_expression_type() else self._leaf(node)

    def _leaf(self, node: Node) -> _Value:
        if node.is_variable_type() and not node.fixed:
            self.column[id(node)] = len(self.variables)
            self.variables.append(node)
            return {self.column[id(node)]: 1}
        given = self._values[id(node)] if id(node) in self._values else node(exception=False)
        value = ValueError(f"{node.name} has no value") if given is None else _plain(given)
        self._seen[id(node)] = node, value
        return value

    def _apply(self, node: Node, values: list[_Value]) -> _Value:
        if isinstance(node, nodes.SumExpression):
            return self._sum(values)
        if isinstance(node, nodes.ProductExpression):
            return self._product(*values)
        if isinstance(node, nodes.NegationExpression):
            return self._product(-1, values[0])
        if node.is_named_expression_type():
            return values[0]
        if isinstance(node, nodes.DivisionExpression):
            return self._product(self.arithmetic.power(self._constant(values[1]), -1), values[0])
        if isinstance(node, nodes.Expr_ifExpression):
            return values[1] if self._arguments(node, values[:1])[0] else values[2]
        if isinstance(node, nodes.PowExpression):
            exponent = exact(self._constant(values[1]))
            if exponent in (0, 1) and not isinstance(values[0], Exception):
                return values[0] if exponent else 1
            if type(exponent) is fmpq and exponent.q == 1:
                if (power := self.arithmetic.power(self._constant(values[0]), int(exponent.p))) is not None:
                    return power
        if isinstance(node, _FUNCTIONS):
            name = "**" if isinstance(node, nodes.PowExpression) else node.getname()
            constants = [self._constant(value) for value in values]
            if self._functions:
                return self._functions(name, [exact(constant) for constant in constants])
            if name in _WORKED_OUT and not self.arithmetic.stays_exact:
                if (found := function_value(name, constants)) is not None:
                    return found
        return self._function(node, self._arguments(node, values))

    def _sum(self, values: list[_Value]) -> _Value:
        plus = self.arithmetic.plus
        terms: Terms = {}
        parts: list[tuple[Number, _LongSum]] = []
        for value in values:
            if type(value) is dict:
                for column, weight in value.items():
                    terms[column] = plus(terms[column], weight) if column in terms else weight
            elif type(value) is _LongSum:
                parts.append((1, value))
            elif isinstance(value, Exception):
                return value
            else:
                terms[CONSTANT] = plus(terms.get(CONSTANT, 0), value)
        if parts or len(terms) > _SHORT_SUM:
            return _LongSum(terms, parts)
        return terms.get(CONSTANT, 0) if len(terms) == (CONSTANT in terms) else terms

    def _product(self, first: _Value, second: _Value) -> _Value:
        if isinstance(first, _NOT_NUMBERS):
            first, second = second, first
        if isinstance(first, _NOT_NUMBERS):
            try:
                first = self._constant(first)
            except NotLinearError:
                first, second = self._constant(second), first
        if type(second) is dict:
            return self._scaled(second, first)
        if type(second) is _LongSum:
            return _LongSum({}, [(first, second)])
        if isinstance(second, Exception):
            return 0 if isinstance(second, NotLinearError) and not settled(first) else second
        return self.arithmetic.times(first, second)

    def _scaled(self, terms: Terms, factor: Number) -> Terms:
        times = partial(self.arithmetic.times, factor)
        scale = self.arithmetic.scaler(factor) if len(terms) > _FEW_TERMS else times
        return {column: (times if column == CONSTANT else scale)(weight) for column, weight in terms.items()}

    def _constant(self, value: _Value) -> Number:
        if isinstance(value, Exception):
            raise value
        if not isinstance(value, dict | _LongSum):
            return value
        terms = value if isinstance(value, dict) else self._written_out(value)
        if any(settled(weight) for column, weight in terms.items() if column != CONSTANT):
            raise NotLinearError
        return terms.get(CONSTANT, 0)

    def _arguments(self, node: Node, values: list[_Value]) -> list[Fraction | float | str]:
        """As fractions, which Pyomo's functions take."""
        takes_text = isinstance(node, nodes.ExternalFunctionExpression)
        numbers = [v.args[0] if takes_text and type(v) is _TextError else exact(self._constant(v)) for v in values]
        if any(type(number) is Ratio for number in numbers):
            raise NotRationalError(
                f"exact work needs rational functions, and {node.getname()} is applied to a parameter"
            )
        return [fraction(number) if type(number) is fmpq else number for number in numbers]

    def _function(self, node: Node, arguments: list[Fraction | float | str]) -> Number:
        if isinstance(node, nodes.ExternalFunctionExpression | nodes.PowExpression):
            arguments = [value if isinstance(value, str) else float(value) for value in arguments]
        value = node._apply_operation(arguments)
        if isinstance(value, complex):
            raise ValueError(f"{node.getname()} has no real value")
        if self.arithmetic.stays_exact and isinstance(value, float) and math.isfinite(value):
            raise NotRationalError(
                f"exact work needs rational numbers, and the model leaves them through {node.getname()}"
            )
        return _plain(value)

    def _written_out(self, root: _LongSum) -> Terms:
        plus, times = self.arithmetic.plus, self.arithmetic.times
        terms: Terms = {}
        weights: dict[int, Number] = {root.rank: 1}
        waiting = [(-root.rank, root)]
        while waiting:
            part = heapq.heappop(waiting)[1]
            weight = weights.pop(part.rank)
            own = part.terms
            if type(weight) is not int or weight != 1:
                own = self._scaled(own, weight)
            shared = {column: plus(terms[column], own[column]) for column in terms.keys() & own.keys()}
            terms |= own
            terms |= shared
            for factor, inner in part.parts:
                if inner.rank not in weights:
                    heapq.heappush(waiting, (-inner.rank, inner))
                weights[inner.rank] = plus(weights.get(inner.rank, 0), times(weight, factor))
        return terms


def _plain(value: Node) -> _Value:
    """Any number of Python's, numpy's or sympy's, as one that `Arithmetic` takes."""
    if isinstance(value, float):
        return rational(value.exact) if type(value) is FloatFor else float(value)
    if isinstance(value, fmpq | Ratio):
        return value
    if isinstance(value, str):
        return _TextError(value)
    if isinstance(value, Integral):
        return int(value)
    if getattr(value, "shape", ()) == (1,):
        return _plain(value[0])
    try:
        return rational(meant(value))
    except (OverflowError, ValueError):  # infinity and NaN
        return float(value)
    except TypeError:
        return TypeError(f"found {value!r} where a number is expected")
