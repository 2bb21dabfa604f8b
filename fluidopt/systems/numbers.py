"""One number of a model, which may be a formula over its parameters."""

import numbers
import re
import sys
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter

import numpy as np

from fluidopt.errors import InputError
from fluidopt.formulas import grammar
from fluidopt.formulas.floats import meant
from fluidopt.formulas.grammar import Call, Formula, FormulaError, Number
from fluidopt.systems.data import Quantity, Written, exactly
from fluidopt.text.wording import listed, printable, shown

# Far outside the range of floats, and still quick to write out as a fraction.
_MOST_EXPONENT = 1000


def at(place: str, *keys: object) -> str:
    """A place in a model, written as a TOML key."""
    parts = (str(key) if re.fullmatch(r"[\w-]+", str(key)) else f'"{printable(key)}"' for key in keys)
    return ".".join([place, *parts])


def _parse(text: str, place: str) -> grammar.Formula:
    try:
        return grammar.parse(text)
    except FormulaError as error:
        raise InputError(f"{place}: {shown(text)} is not a number or a formula: {error}") from None


class Parameters(dict[str, Number]):
    """The value of each parameter, and the formula that defines it."""

    def __init__(self) -> None:
        super().__init__()
        self.definitions: dict[str, Formula] = {}


def is_sympy(value: object) -> bool:
    return type(value).__module__.startswith("sympy.")


def sympy_text(expression: object) -> str:
    """In the grammar of formulas. Sympy's own text cuts a float to 15 digits, and has other names."""
    import sympy

    if not isinstance(expression, sympy.Expr):
        return str(expression)
    names = {sympy.E: "exp(1)", sympy.oo: "inf", -sympy.oo: "(-inf)"}
    for number in expression.atoms(sympy.Float):
        # One that was given more digits than a float holds means those digits.
        names[number] = f"({meant(float(number)) if number._prec <= sys.float_info.mant_dig else number})"
    with sympy.evaluate(False):
        plain = expression.xreplace({old: sympy.Symbol(new) for old, new in names.items()})
    return with_plain_names(str(plain))


def with_plain_names(text: str) -> str:
    """With sympy's `Min`, `Max` and `Abs` as formulas spell them."""
    return re.sub(r"\b(Min|Max|Abs)\(", lambda found: found[0].lower(), text)


def formula_of(value: object, place: str) -> Formula:
    if isinstance(value, Call):
        return value
    if type(value) is float and value == value:
        return exactly(value)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return meant(value)
    if is_sympy(value):
        return _parse(sympy_text(value), place)
    if isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) < _MOST_EXPONENT:
        return meant(value)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        if value != value:
            raise InputError(f"{place}: found nan; expected a number")
        return exactly(value if isinstance(value, Written) else float(value))
    if isinstance(value, str):
        return _parse(value, place)
    hint = " (in TOML, put quotes round a label that holds a point)" if isinstance(value, Mapping) else ""
    found = "nothing" if value is None else shown(value)
    raise InputError(f"{place}: found {found}; expected a number or a formula{hint}")


def evaluate(value: object, parameters: Mapping[str, Number], place: str) -> Number:
    """The exact value where there is one: `0.1` means 1/10."""
    try:
        return grammar.evaluate(formula_of(value, place), parameters)
    except FormulaError as error:
        text = shown(value) if isinstance(value, str) else "its formula"
        raise InputError(f"{place}: cannot work out {text}: {error}") from None


def read_number(value: object, parameters: Mapping[str, Number], quantity: Quantity, place: str) -> float:
    """A checked float, which is `Written` if exact work needs more than its digits."""
    formula = formula_of(value, place)
    # A float is kept to its last bit, as it is in a table, although it may mean a number a few floats away.
    if isinstance(value, float | np.floating) and not isinstance(value, Written):
        number = checked(float(value), quantity, place)
    else:
        number = checked(evaluate(value, parameters, place), quantity, place)
    return number if formula == exactly(number) else Written.of(number, formula)


def checked(value: Number, quantity: Quantity, place: str) -> float:
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"{place}: the number is too large") from None
    if value and not number:
        raise InputError(f"{place}: the number is too small to tell from 0")
    if not quantity.allows(number):
        raise quantity.refusal(number, place)
    return number + 0.0


def resolve(parameters: object) -> Parameters:
    """The value of each parameter. They may use each other, in any order."""
    values = Parameters()
    if parameters is None:
        return values
    if not isinstance(parameters, Mapping):
        raise InputError(f"parameters: found {shown(parameters)}; expected a table of names and numbers")
    needs: dict[str, set[str]] = {}
    for name, value in parameters.items():
        place = at("parameters", name)
        if not isinstance(name, str) or not grammar.NAME.fullmatch(name):
            raise InputError(f"{place}: a name is letters, digits and underscores, and starts with no digit")
        if name in grammar.RESERVED:
            raise InputError(f"{place}: {shown(name)} already has a meaning in formulas; choose another name")
        values.definitions[name] = formula_of(value, place)
        needs[name] = grammar.names(values.definitions[name]) & parameters.keys()
    try:
        order = list(TopologicalSorter(needs).static_order() if any(needs.values()) else needs)
    except CycleError as error:
        circle = error.args[1][:-1]
        raise InputError(f"parameters: the definition of {listed(circle)} runs in a circle") from None
    values.update(dict.fromkeys(parameters, Fraction(0)))
    for name in order:
        formula = values.definitions[name]
        values[name] = (
            formula if type(formula) is Fraction else evaluate(parameters[name], values, at("parameters", name))
        )
    return values
