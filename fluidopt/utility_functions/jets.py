"""A utility's value, slope and curvature at a point.

Numbers stay fractions while every step is rational, and then become FLINT's balls, which are proven to hold the true
result and never overflow. A comparison of balls is true only when it is certain.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

from flint import arb, ctx, fmpq

from fluidopt.errors import InputError
from fluidopt.formulas import grammar
from fluidopt.formulas.grammar import Call, Formula
from fluidopt.formulas.rational_functions import ONE, ZERO, rational
from fluidopt.utility_functions.utility import VARIABLE, Utility

# An fmpq or an arb.
Real: TypeAlias = Any

_MOST_NODES = 5000
_MOST_EXACT_BITS = 20_000
_HIGHEST_EXACT_ROOT = 64
# In bits, tried in turn. The last leaves less than the smallest float of any cancellation among floats.
_PRECISIONS = (128, 512, 2560)
# The derivatives of a constant, told by identity: 0 times an infinite slope is 0 only for these.
_FLAT = fmpq(0)


class Node(NamedTuple):
    """`+`, `*`, `**`, `exp`, `log` or `min` of some parts; the reward; or a `number`, which a power holds too."""

    function: str
    parts: tuple["Node", ...] = ()
    number: Real = ZERO
    varies: bool = False
    size: int = 1


REWARD = Node(VARIABLE, varies=True)


def constant(number: Fraction | int) -> Node:
    return Node("number", number=rational(number))


def applied(function: str, *parts: Node, number: Real = ZERO) -> Node:
    return Node(function, parts, number, any(part.varies for part in parts), 1 + sum(part.size for part in parts))


def negated(node: Node) -> Node:
    return applied("*", constant(-1), node)


def node_of(utility: Utility) -> Node:
    """The utility in those few functions, with its numbers and parameters as they were written."""
    known: dict[str, Node | float] = {VARIABLE: REWARD}

    def read(formula: Formula) -> Node | float:
        """An infinite constant stays a float, until a `min` or a division removes it."""
        if not isinstance(formula, Call) and formula in known:
            return known[str(formula)]
        if VARIABLE not in grammar.names(formula):
            value = grammar.evaluate(formula, utility.parameters)
            if isinstance(value, Fraction):
                return constant(value)
            if math.isinf(value):
                return value
        if not isinstance(formula, Call):
            known[str(formula)] = read(utility.definitions[str(formula)])
            return known[str(formula)]
        parts = [read(part) for part in formula.arguments]
        finite = [part for part in parts if isinstance(part, Node)]
        if len(finite) < len(parts):
            return _with_infinity(formula.function, parts, utility.place)
        node = _rewritten(formula.function, finite)
        if node.size > _MOST_NODES:
            raise InputError(f"{utility.place}: written out, it passes the limit of {_MOST_NODES:,} terms")
        return node

    node = read(utility.formula)
    if isinstance(node, float):
        raise InputError(f"{utility.place}: it is infinite; expected a formula with a real value")
    return node


def _with_infinity(function: str, parts: Sequence[Node | float], place: str) -> Node | float:
    infinite = {part for part in parts if isinstance(part, float)}
    finite = [part for part in parts if isinstance(part, Node)]
    if function in ("min", "max") and infinite == {math.inf if function == "min" else -math.inf}:
        return _rewritten(function, finite)
    if function in ("+", "min", "max") and len(infinite) == 1:
        return infinite.pop()
    if function == "-":
        return -infinite.pop()
    is_negative_power = function == "**" and isinstance(parts[1], Node) and parts[1].number < 0
    if function == "/" or is_negative_power or (function == "exp" and infinite == {-math.inf}):
        return constant(0)
    raise InputError(f"{place}: it applies {function} to inf; expected a formula with a real value")


def _rewritten(function: str, parts: Sequence[Node]) -> Node:
    first = parts[0]
    if function == "-":
        return negated(first)
    if function == "/":
        return _raised(first, -ONE)
    if function == "sqrt":
        return _raised(first, ONE / 2)
    if function == "**" and parts[1].function == "number":
        return _raised(first, parts[1].number)
    if function == "**":
        return applied("exp", applied("*", parts[1], applied("log", first)))
    if function == "tanh":
        growing = applied("+", constant(1), applied("exp", applied("*", constant(2), first)))
        return applied("+", constant(1), applied("*", constant(-2), _raised(growing, -ONE)))
    if function == "abs":
        return negated(applied("min", first, negated(first)))
    if function == "max":
        return negated(applied("min", *map(negated, parts)))
    return applied(function, *parts)


def _raised(base: Node, exponent: Real) -> Node:
    if base.function == "**" and base.number == 2 and exponent == ONE / 2:
        return _rewritten("abs", base.parts)
    if exponent in (0, 1):
        return base if exponent else constant(1)
    return applied("**", base, number=exponent)


class NoValueError(ArithmeticError):
    """A step is proven to have no real result."""


def is_finite(number: Real) -> bool:
    return isinstance(number, fmpq) or bool(number.is_finite())


def power(base: Real, exponent: Real) -> Real:
    """Not finite where the base may be 0 and the exponent is negative."""
    top, bottom = int(exponent.p), int(exponent.q)
    if base == 0 and top:
        return ZERO if top > 0 else arb.nan()
    if bottom > 1 and base < 0:
        raise NoValueError
    if isinstance(base, fmpq) and bottom <= _HIGHEST_EXACT_ROOT and base.height_bits() * abs(top) <= _MOST_EXACT_BITS:
        root = base if bottom == 1 else fmpq(base.p.root(bottom), base.q.root(bottom))
        if root**bottom == base:
            return root**top
    return arb(base) ** exponent


class Jet(NamedTuple):
    value: Real
    slope: Real
    bend: Real

    def chained(self, value: Real, slope: Real, bend: Real) -> "Jet":
        """A function of this one, given that function's own derivatives."""
        if self.slope is _FLAT:
            return Jet(value, _FLAT, _FLAT)
        return Jet(value, slope * self.slope, bend * self.slope * self.slope + slope * self.bend)

    def plus(self, other: "Jet") -> "Jet":
        if self.slope is _FLAT:
            return Jet(self.value + other.value, other.slope, other.bend)
        return Jet(self.value + other.value, self.slope + other.slope, self.bend + other.bend)

    def times(self, other: "Jet") -> "Jet":
        (f, df, ddf), (g, dg, ddg) = self, other
        if df is _FLAT:
            return Jet(f * g, _FLAT, _FLAT) if dg is _FLAT or f == 0 else Jet(f * g, f * dg, f * ddg)
        if dg is _FLAT:
            return other.times(self)
        return Jet(f * g, df * g + f * dg, ddf * g + 2 * df * dg + f * ddg)


# For each `min`, whether it kept its earlier part; None where the balls cannot tell.
Branches: TypeAlias = list[bool | None]


def jet(node: Node, r: Real, side: int = 1, branches: Branches | None = None) -> Jet:
    """At a kink, the derivatives are those to the right (`side` 1) or to the left (-1)."""
    function = node.function
    if not node.parts:
        return Jet(r, ONE, ZERO) if node.varies else Jet(node.number, _FLAT, _FLAT)
    parts = [jet(part, r, side, branches) for part in node.parts]
    if function == "+":
        return reduce(Jet.plus, parts)
    if function == "*":
        return reduce(Jet.times, parts)
    if function == "min":
        taken = [] if branches is None else branches
        return reduce(lambda first, second: _least(first, second, side, taken), parts)
    inner, x = parts[0], parts[0].value
    if function == "exp":
        value = ONE if x == 0 else arb(x).exp()
        return inner.chained(value, value, value)
    if function == "log":
        if x <= 0:
            raise NoValueError
        inverse = 1 / x
        return inner.chained(ZERO if x == 1 else arb(x).log(), inverse, -inverse * inverse)
    k = node.number
    if k < 0 and x == 0:
        raise NoValueError
    return inner.chained(power(x, k), k * power(x, k - 1), k * (k - 1) * power(x, k - 2))


def _least(first: Jet, second: Jet, side: int, branches: Branches) -> Jet:
    excess = first.value - second.value
    if excess == 0:
        # Of two branches that meet, the lower is the one that moves down from there.
        excess = side * (first.slope - second.slope)
        if excess == 0 and first.slope is _FLAT:
            # The other may still part from the constant, which a root of this minimum would show.
            excess = ONE
    if excess <= 0 or excess > 0:
        branches.append(bool(excess <= 0))
        return first if excess <= 0 else second
    branches.append(None)
    value = first.value if first.value == second.value else arb(first.value).min(second.value)
    return Jet(value, arb(first.slope).union(second.slope), arb(first.bend).union(second.bend))


def sharp_jet(node: Node, r: Real, side: int, suffices: Callable[[Jet], bool]) -> Jet:
    """With more digits until it suffices, or there are no more."""
    for precision in _PRECISIONS:
        with ctx.workprec(precision):
            found = jet(node, r, side)
        if suffices(found):
            break
    return found


def is_sharp(number: Real, bits: int) -> bool:
    return isinstance(number, fmpq) or bool(number.rel_accuracy_bits() >= bits)


def as_float(number: Real) -> float:
    """The nearest, or an infinity; 0 for a ball that holds 0."""
    if isinstance(number, arb):
        return 0.0 if number.is_finite() and number.contains(0) else float(number)
    try:
        return int(number.p) / int(number.q)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


# So near to 0 that a function which has a limit there has reached it, to more digits than a float holds.
_NEAR_BITS = 10_000
_AGREEING_BITS = 80


def at_zero(node: Node) -> tuple[Real | None, Real | None]:
    """The value and the slope at 0, as limits where the formula divides by 0 there. None if there is no limit."""
    try:
        value, slope, _ = sharp_jet(node, ZERO, 1, lambda found: all(is_sharp(part, 100) for part in found[:2]))
    except NoValueError:
        value = slope = arb.nan()
    if is_finite(value) and is_finite(slope):
        return value, slope
    for precision in (_PRECISIONS[0], 8 * _NEAR_BITS):
        with ctx.workprec(precision):
            near, nearer = (jet(node, arb(2) ** (-steps * _NEAR_BITS)) for steps in (1, 2))
        if all(is_sharp(part, _AGREEING_BITS + 10) for part in (*near[:2], *nearer[:2])):
            break
    with ctx.workprec(_PRECISIONS[0]):
        return value if is_finite(value) else _limit(near.value, nearer.value), _limit(near.slope, nearer.slope)


def _limit(near: Real, nearer: Real) -> Real | None:
    share = arb(2) ** -_AGREEING_BITS
    if abs(nearer) <= share * abs(near):
        return ZERO
    return arb(nearer).union(2 * nearer - near) if abs(nearer - near) <= share * abs(near) else None
