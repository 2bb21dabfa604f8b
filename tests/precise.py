"""Utilities in mpmath. It shares no code with fluidopt, whose proofs and values it judges."""

import ast
import operator
from fractions import Fraction

import mpmath

DIGITS = 150
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS = {"min": min, "max": max, "abs": abs} | {f: getattr(mpmath, f) for f in ("exp", "log", "sqrt", "tanh")}


def _real(value):
    if not (isinstance(value, mpmath.mpf) and mpmath.isfinite(value)):
        raise ArithmeticError("no real value")
    return value


def _value(node, r):
    if isinstance(node, ast.BinOp):
        return _real(_OPERATORS[type(node.op)](_value(node.left, r), _value(node.right, r)))
    if isinstance(node, ast.UnaryOp):
        return -_value(node.operand, r)
    if isinstance(node, ast.Call):
        value = _FUNCTIONS[node.func.id](*(_value(argument, r) for argument in node.args))
        return _real(value)
    return r if isinstance(node, ast.Name) else mpmath.mpf(repr(node.value))


def utility(text, r, digits=DIGITS):
    """Its value at a fraction, as a fraction with this many decimals."""
    with mpmath.workdps(2 * digits):
        value = _value(ast.parse(text, mode="eval").body, mpmath.mpf(r.numerator) / r.denominator)
        return Fraction(int(mpmath.nint(value * 10**digits)), 10**digits)


def slope(text, r, digits=DIGITS):
    """To the right, or to the left with `r` negated."""
    step = r / 10 ** (digits // 3)
    return (utility(text, abs(r) + step, digits) - utility(text, abs(r), digits)) / step
