"""Exact work on numbers such as exp(3/7).

Each irrational result of a function becomes an unknown of its own, so sums, products and quotients stay exact, and
what cancels is exactly 0. The sign of anything else is proven in interval arithmetic, or else is not given at all.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from flint import arb, fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from fluidopt.errors import UndecidedError
from fluidopt.formulas import intervals
from fluidopt.formulas.grammar import Formula
from fluidopt.formulas.intervals import Ball
from fluidopt.formulas.rational_functions import ZERO, Converter, Exact, Ratio, as_sympy, rational
from fluidopt.lp.exact.simplex import sign_of

if TYPE_CHECKING:
    from sympy import Expr

MOST_IRRATIONALS = 128
_SHOWN_DIGITS = 15
# Rough values only suggest where to start, so they may be cut to what a solver takes.
_ROUGH_LIMIT = 1e300


class UnsureError(UndecidedError):
    """Intervals cannot tell a number from 0, as with sqrt(2)**2 - 2."""


class Irrationals:
    def __init__(self) -> None:
        self._unknowns = fmpq_mpoly_ctx.get(("t", MOST_IRRATIONALS), "lex")
        # The function and the arguments that each unknown stands for.
        self._meanings: list[tuple[str, tuple[Exact, ...]]] = []
        # By unknown and by the precision at which it was worked out.
        self._balls: dict[tuple[int, int], Ball] = {}

    def converter(self, values: Mapping[str, Exact], definitions: Mapping[str, Formula]) -> Converter:
        return Converter(values, definitions, self._least, self._extended)

    def _extended(self, function: str, terms: Sequence[Exact]) -> Exact:
        """Raises NotRealError outside the function's domain."""
        meaning = function, tuple(terms)
        if meaning not in self._meanings:
            found = intervals.narrowed(lambda: self._applied(*meaning), arb.is_finite)
            if found is None:
                raise UnsureError(f"intervals cannot show that {function!r} has a value")
            if found.is_exact() and math.isfinite(float(found)) and found == float(found):
                return rational(float(found))
            if len(self._meanings) == MOST_IRRATIONALS:
                raise UndecidedError(f"exact work takes at most {MOST_IRRATIONALS} irrational numbers")
            self._meanings.append(meaning)
        unknown = self._unknowns.gen(self._meanings.index(meaning))
        return Ratio(unknown, unknown**0)

    def _least(self, values: Sequence[Exact]) -> Exact:
        best = values[0]
        try:
            for value in values[1:]:
                if self.sign(value - best) < 0:
                    best = value
        except UnsureError:
            return self._extended("min", values)
        return best

    def _applied(self, function: str, terms: Sequence[Exact]) -> Ball:
        return intervals.apply(function, [self._ball(term) for term in terms])

    def _unknown(self, number: int) -> Ball:
        key = number, intervals.precision()
        if key not in self._balls:
            self._balls[key] = self._applied(*self._meanings[number])
        return self._balls[key]

    def _polynomial(self, polynomial: fmpq_mpoly) -> Ball:
        total = arb(0)
        for powers, coefficient in polynomial.terms():
            factors = (self._unknown(k) ** power for k, power in enumerate(powers[: len(self._meanings)]) if power)
            total += math.prod(factors, start=arb(coefficient))
        return total

    def _ball(self, value: Exact) -> Ball:
        return self._polynomial(value.top) / self._polynomial(value.bottom) if isinstance(value, Ratio) else arb(value)

    def sign(self, value: Exact) -> int:
        if not isinstance(value, Ratio):
            return sign_of(value)
        found = intervals.narrowed(lambda: self._ball(value), lambda ball: ball > 0 or ball < 0)
        if found is None:
            raise UnsureError("intervals cannot tell a number from 0")
        return sign_of(found)

    def near(self, value: Exact) -> fmpq:
        if not isinstance(value, Ratio):
            return value
        found = intervals.narrowed(lambda: self._ball(value), intervals.settles_float)
        return ZERO if found is None else rational(max(-_ROUGH_LIMIT, min(float(found), _ROUGH_LIMIT)))

    def as_sympy(self, value: Exact) -> "Expr":
        """For display: an irrational number is rounded."""
        import sympy

        if not isinstance(value, Ratio):
            return as_sympy(value, "x")
        found = intervals.narrowed(lambda: self._ball(value), intervals.is_accurate)
        if found is None:
            return sympy.Float(0)
        digits, power = found.mid().man_exp()
        return sympy.Float(int(digits), _SHOWN_DIGITS) * sympy.Float(2, _SHOWN_DIGITS) ** int(power)
