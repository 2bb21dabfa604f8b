"""The signs of a smooth formula and of its derivatives, on an open interval.

A formula is a quotient of polynomials in *atoms*: the reward, and each exponential, logarithm and root in it. So is
the derivative of an atom, and with it every derivative of the formula. Whatever cancels then cancels exactly: with
E = exp(r), the second derivative of r - log(1 + E) comes out as -E / (1 + E)**2, whose sign is plain for any r.

Signs come from interval arithmetic. It uses only sums, products and monotone functions, so a part that varies lies
strictly inside its enclosure while the reward is strictly inside its interval.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

from flint import arb, fmpq_mpoly_ctx

from fluidopt.formulas.rational_functions import ONE, ZERO
from fluidopt.utility_functions.jets import REWARD, Node, NoValueError, Real, jet

Polynomial: TypeAlias = Any
# 1, -1, 0 for a function that is 0 throughout, or None where nothing is proven.
Sign: TypeAlias = int | None

_INFINITY = arb.pos_inf()
# Balls lose an exponential that is further out than this.
_FAR = arb(2) ** 100
# A higher whole power is an atom.
_HIGHEST_EXPANDED = 16
_MOST_TERMS = 2000
# How many derivatives may be asked whether a polynomial is monotone.
_DEEPEST = 3


class TooLargeError(ArithmeticError):
    """A polynomial has passed the limit on its terms."""


class Span(NamedTuple):
    """An interval whose ends are exact balls, and may be infinite."""

    low: Real
    high: Real

    @staticmethod
    def around(first: Real, last: Real) -> "Span":
        return Span(arb(first).lower(), arb(last).upper())

    def plus(self, other: "Span") -> "Span":
        return Span.around(self.low + other.low, self.high + other.high)

    def times(self, other: "Span") -> "Span":
        corners = [a * b if a != 0 and b != 0 else arb(0) for a in self for b in other]
        return Span(min(corner.lower() for corner in corners), max(corner.upper() for corner in corners))

    def exp(self) -> "Span":
        low = 0 if self.low < -_FAR else min(self.low, _FAR).exp()
        return Span.around(low, _INFINITY if self.high > _FAR else max(self.high, -_FAR).exp())

    def log(self) -> "Span":
        """Of its positive part."""
        low = self.low.log() if self.low > 0 else -_INFINITY
        return Span.around(low, self.high.log() if 0 < self.high < _INFINITY else _INFINITY)

    def power(self, exponent: Real) -> "Span":
        """Of its positive part, unless the exponent is whole."""
        if self.low < 0 and exponent.q == 1:
            if self.high <= 0:
                mirrored = Span(-self.high, -self.low).power(exponent)
                return Span(-mirrored.high, -mirrored.low) if exponent.p % 2 else mirrored
            largest = Span(arb(0), max(-self.low, self.high)).power(exponent).high
            return Span(-largest, largest)
        ends = [_end_power(end, exponent) for end in self]
        return Span.around(*(ends if exponent > 0 else ends[::-1]))

    @property
    def sign(self) -> Sign:
        if self.low >= 0:
            return 1 if self.high > 0 else 0
        return -1 if self.high <= 0 else None


def _end_power(end: Real, exponent: Real) -> Real:
    if 0 < end < _INFINITY:
        return end**exponent
    return _INFINITY if (end > 0) == (exponent > 0) else arb(0)


def _enclosure(node: Node, rewards: Span) -> Span:
    """For a node that is known to have a real value throughout."""
    if not node.parts:
        return rewards if node.varies else Span.around(node.number, node.number)
    parts = [_enclosure(part, rewards) for part in node.parts]
    if node.function in ("+", "*"):
        return reduce(Span.plus if node.function == "+" else Span.times, parts)
    if node.function == "**":
        return parts[0].power(node.number)
    return parts[0].exp() if node.function == "exp" else parts[0].log()


class Quotient(NamedTuple):
    top: Polynomial
    bottom: Polynomial

    @staticmethod
    def reduced(top: Polynomial, bottom: Polynomial) -> "Quotient":
        if max(len(top), len(bottom)) > _MOST_TERMS:
            raise TooLargeError
        shared = top.gcd(bottom) * bottom.leading_coefficient()
        return Quotient(top / shared, bottom / shared)

    def plus(self, other: "Quotient") -> "Quotient":
        return Quotient.reduced(self.top * other.bottom + other.top * self.bottom, self.bottom * other.bottom)

    def minus(self, other: "Quotient") -> "Quotient":
        return self.plus(Quotient(-other.top, other.bottom))

    def times(self, other: "Quotient") -> "Quotient":
        return Quotient.reduced(self.top * other.top, self.bottom * other.bottom)

    def inverse(self) -> "Quotient":
        return Quotient.reduced(self.bottom, self.top)


def _is_atom(node: Node) -> bool:
    is_expanded = node.function == "**" and node.number.q == 1 and abs(node.number) <= _HIGHEST_EXPANDED
    return node.function in ("exp", "log", "**") and not is_expanded


def _is_power_of_reward(node: Node) -> bool:
    return node.function == "**" and node.parts[0] is REWARD


class Field:
    """The quotients in the atoms that have been met. `spend` hears of the work done, and may raise to stop it."""

    def __init__(self, spend: Callable[[int], None], room: int = 32) -> None:
        self.spend, self._ring = spend, fmpq_mpoly_ctx.get(("x", room), "lex")
        self._letters, self._one = self._ring.gens(), self._ring.constant(1)
        self.atoms, self._slopes = [REWARD], [self._constant(1)]
        self._positions: dict[str, int] = {}
        self._known: dict[Node, Quotient] = {REWARD: Quotient(self._letters[0], self._one)}
        self._derivatives: dict[str, Quotient] = {}
        self._factors: dict[str, tuple[Real, list[tuple[Polynomial, int]]]] = {}

    def _constant(self, number: Real) -> Quotient:
        return Quotient(self._ring.constant(number), self._one)

    def of(self, node: Node) -> Quotient:
        """For a node without `min` that divides by nothing which is 0 throughout."""
        if node not in self._known:
            self._known[node] = self._converted(node)
            self.spend(len(self._known[node].top))
        return self._known[node]

    def _converted(self, node: Node) -> Quotient:
        if not node.parts:
            return self._constant(node.number)
        parts = [self.of(part) for part in node.parts]
        if node.function in ("+", "*"):
            return reduce(Quotient.plus if node.function == "+" else Quotient.times, parts)
        if _is_atom(node):
            return self._atom(node, parts[0])
        base = parts[0] if node.number > 0 else parts[0].inverse()
        return reduce(Quotient.times, [base] * abs(int(node.number)))

    def _atom(self, node: Node, inner: Quotient) -> Quotient:
        if inner.top.is_zero():
            return self._constant(int(node.function == "exp"))
        key = f"{node.function} {node.number} {inner}"
        if key not in self._positions:
            if len(self.atoms) == len(self._letters):
                raise TooLargeError
            atom, slope = Quotient(self._letters[len(self.atoms)], self._one), self.derivative(inner)
            if node.function != "log":
                slope = slope.times(atom)
            if node.function != "exp":
                slope = slope.times(inner.inverse())
            self._positions[key] = len(self.atoms)
            self.atoms.append(node)
            self._slopes.append(slope.times(self._constant(node.number)) if node.function == "**" else slope)
        return Quotient(self._letters[self._positions[key]], self._one)

    def derivative(self, quotient: Quotient) -> Quotient:
        key = str(quotient)
        if key not in self._derivatives:
            top, bottom = quotient
            rising = self._polynomial_slope(top).times(Quotient(self._one, bottom))
            falling = self._polynomial_slope(bottom).times(Quotient(top, bottom * bottom))
            self._derivatives[key] = rising.minus(falling)
            self.spend(len(self._derivatives[key].top))
        return self._derivatives[key]

    def factored(self, polynomial: Polynomial) -> tuple[Real, list[tuple[Polynomial, int]]]:
        key = str(polynomial)
        if key not in self._factors:
            self._factors[key] = polynomial.factor()
        return self._factors[key]

    def _polynomial_slope(self, polynomial: Polynomial) -> Quotient:
        terms = (Quotient(polynomial.derivative(k), self._one).times(self._slopes[k]) for k in _held(polynomial))
        return reduce(Quotient.plus, terms, self._constant(0))


def _held(polynomial: Polynomial) -> Iterator[int]:
    return (k for k, degree in enumerate(polynomial.degrees()) if degree > 0)


def rational_roots(quotient: Quotient) -> Iterator[Real]:
    """Those of the factors that are linear in the reward."""
    for factor, _ in quotient.top.factor()[1]:
        if factor.total_degree() == 1 and list(_held(factor)) == [0]:
            slope, *rest = factor.coeffs()
            yield -sum(rest, ZERO) / slope


class Signs:
    """Between two rewards, at all of which the atoms in question are known to have real values."""

    def __init__(self, field: Field, low: Real, high: Real) -> None:
        self._field, self._ends, self._rewards = field, (low, high), Span.around(low, high)
        self._spans: dict[int, Span] = {}

    def of(self, quotient: Quotient, strict: bool = True) -> Sign:
        """Without `strict`, the quotient may touch 0."""
        top = self._factored(quotient.top, strict, _DEEPEST)
        # A denominator is a product of what the formula divides by, so it is never 0.
        bottom = top and self._factored(quotient.bottom, False, _DEEPEST)
        return bottom and top and top * bottom

    def _factored(self, polynomial: Polynomial, strict: bool, depth: int) -> Sign:
        sign = self._enclosed(polynomial)
        if sign is not None:
            return sign
        scale, factors = self._field.factored(polynomial)
        sign = 1 if scale > 0 else -1
        for factor, count in factors:
            own = self._irreducible(factor, depth) if strict or count % 2 else 1
            if not own:
                return own
            sign *= own ** int(count)
        return sign

    def _irreducible(self, polynomial: Polynomial, depth: int) -> Sign:
        sign = self._enclosed(polynomial)
        if sign is not None or not depth:
            return sign
        first, last = (self._at(polynomial, end) for end in self._ends)
        if (first < 0 < last) or (first > 0 > last):
            return None
        # A monotone function has a sign if the end at which it is nearer to 0 is not on the other side.
        top, bottom = self._field.derivative(Quotient(polynomial, polynomial**0))
        above = self._factored(top, False, depth - 1)
        if above == 0:
            return 1 if first > 0 else -1 if first < 0 else 0 if first == 0 else None
        below = above and self._factored(bottom, False, depth - 1)
        if not (above and below):
            return None
        least, most = (first, last) if above == below else (last, first)
        return 1 if least >= 0 else -1 if most <= 0 else None

    def _enclosed(self, polynomial: Polynomial) -> Sign:
        """Powers of the reward are gathered and the lowest is divided out, which tells r from sqrt(r) near 0."""
        self._field.spend(len(polynomial))
        atoms, held = self._field.atoms, list(_held(polynomial))
        exponents = {k: atoms[k].number if k else ONE for k in held if not k or _is_power_of_reward(atoms[k])}
        others = {k: self._span(k) for k in held if k not in exponents}
        orders = [sum((degrees[k] * p for k, p in exponents.items()), ZERO) for degrees in polynomial.monoms()]
        lowest, total = min(orders, default=ZERO), Span.around(0, 0)
        for (degrees, coefficient), order in zip(polynomial.terms(), orders, strict=True):
            powers = [span.power(ZERO + degrees[k]) for k, span in others.items() if degrees[k]]
            if order > lowest:
                powers.append(self._rewards.power(order - lowest))
            total = total.plus(reduce(Span.times, powers, Span.around(coefficient, coefficient)))
        return total.sign

    def _span(self, atom: int) -> Span:
        if atom not in self._spans:
            self._field.spend(self._field.atoms[atom].size)
            self._spans[atom] = _enclosure(self._field.atoms[atom], self._rewards)
        return self._spans[atom]

    def _at(self, polynomial: Polynomial, r: Real) -> Real:
        try:
            values = {k: jet(self._field.atoms[k], r).value for k in _held(polynomial)}
        except NoValueError:
            return arb.nan()
        return sum(
            coefficient * math.prod(value ** int(degrees[k]) for k, value in values.items() if degrees[k])
            for degrees, coefficient in polynomial.terms()
        )
