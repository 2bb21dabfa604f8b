"""A model's numbers as exact rational functions of some of its parameters."""

import math
from collections.abc import Sequence
from fractions import Fraction

from sympy import QQ, Symbol
from sympy.polys.fields import FracElement, FracField

from fluidopt.errors import InputError, UndecidedError
from fluidopt.formulas import grammar
from fluidopt.formulas.grammar import Call, Formula
from fluidopt.systems.numbers import Parameters
from fluidopt.text.wording import listed, unknown

MAX_DEGREE = 64


class Symbols:
    def __init__(self, parameters: Parameters, names: Sequence[str], place: str) -> None:
        for name in names:
            if name not in parameters:
                raise InputError(f"{place}: {unknown('parameter', name, list(parameters))}")
        self.names, self.parameters = list(dict.fromkeys(names)), parameters
        self.field = FracField([Symbol(name) for name in self.names], QQ)
        self._known: dict[Formula, FracElement] = dict(zip(self.names, self.field.gens, strict=True))

    def constant(self, value: Fraction) -> FracElement:
        return self.field(QQ(value.numerator, value.denominator))

    def convert(self, formula: Formula) -> FracElement:
        """An element of the field; infinity stays a float."""
        if formula not in self._known:
            self._known[formula] = self._converted(formula)
        return self._known[formula]

    def _converted(self, formula: Formula) -> FracElement:
        if isinstance(formula, Fraction):
            return self.constant(formula)
        if isinstance(formula, str):
            return self.convert(self.parameters.definitions[formula]) if formula in self.parameters else math.inf
        parts = [self.convert(argument) for argument in formula.arguments]
        constants = [as_constant(part) for part in parts]
        names = {str(k): constant for k, constant in enumerate(constants) if constant is not None}
        if len(names) == len(parts):
            value = grammar.evaluate(Call(formula.function, tuple(names)), names)
            if isinstance(value, Fraction) or math.isinf(value):
                return self.constant(value) if isinstance(value, Fraction) else value
        elif not any(isinstance(part, float) for part in parts):
            value = self._operate(formula.function, parts, constants[-1])
            if value is not None:
                return value
        raise UndecidedError(
            f"exact work needs rational functions of {listed(self.names) or 'the data'}, "
            f"and a formula leaves them through {formula.function!r}"
        )

    def _operate(self, operator: str, parts: list[FracElement], last: Fraction | float | None) -> FracElement:
        degree = sum(max(*part.numer.degrees(), *part.denom.degrees(), 0) for part in parts)
        growth = max(last, -last) if operator == "**" and last is not None else int(operator == "*")
        if degree * growth > MAX_DEGREE:
            raise UndecidedError(f"a formula passes the limit of degree {MAX_DEGREE} in {listed(self.names)}")
        if operator == "**":
            return parts[0] ** last.numerator if isinstance(last, Fraction) and last.denominator == 1 else None
        return grammar.OPERATORS[operator](*parts) if operator in grammar.OPERATORS else None


def as_constant(value: FracElement | float) -> Fraction | float | None:
    """The value of an element that does not depend on the symbols."""
    if isinstance(value, float):
        return value
    if not (value.numer.is_ground and value.denom.is_ground):
        return None
    ratio = value.numer.LC / value.denom.LC
    return Fraction(int(ratio.numerator), int(ratio.denominator))
