"""One exact program at one point: its verdict, its prices, and the functions that they rest on."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from fluidopt.analyses.exact.cover import Clock, Local
from fluidopt.analyses.exact.points import Judge, Point
from fluidopt.errors import UndecidedError
from fluidopt.formulas.rational_functions import ONE, ZERO, Exact, Ratio, rational
from fluidopt.lp.exact.simplex import ExactProgram, Named, Simplex, Verdict
from fluidopt.lp.program import Solution
from fluidopt.lp.solver import Solver

POLE = Verdict("pole")


def _in_floats(program: ExactProgram, point: Judge) -> Solution | None:
    with suppress(ArithmeticError, UndecidedError), np.errstate(all="ignore"):
        rounded = program.rounded(lambda value: float(point.near(value)))
        return Solver(rounded.matrix).suggest(rounded, quick=True)
    return None


def relaxed_by(cone: ExactProgram, amounts: Mapping[int, Exact]) -> ExactProgram:
    """`cone` has the bound 0 wherever an optimum is on a bound, and no others."""
    lower, upper = list(cone.lower), list(cone.upper)
    for entry, amount in amounts.items():
        if upper[entry] is not None:
            upper[entry] = amount
        if lower[entry] is not None:
            lower[entry] = amount if upper[entry] is not None else -amount
    return replace(cone, lower=lower, upper=upper)


class Solving:
    def __init__(self, named: Named, clock: Clock) -> None:
        self.named, self.program, self.clock = named, named.program, clock
        self._basis = list[int]()

    @cached_property
    def poles(self) -> list[Exact]:
        program = self.program
        data = (*program.cost, *program.lower, *program.upper, program.constant)
        moving = {v for v in (*data, *(v for c in program.columns for v in c.values())) if isinstance(v, Ratio)}
        return [ONE / Ratio(value.bottom, value.bottom**0) for value in moving if value.bottom != 1]

    def simplex(self, program: ExactProgram, point: Judge, basis: Sequence[int]) -> Verdict:
        """Floating point suggests where to start, and nothing more."""
        simplex, hint = Simplex(program, point.sign, self.clock), _in_floats(program, point)
        if hint is None or hint.basis is None:
            return simplex.solve(basis)
        return simplex.solve(hint.basis.tolist(), np.flatnonzero(hint.at_upper).tolist())

    def value(self, verdict: Verdict) -> Exact:
        return self.program.sign * (self.program.worth(verdict.x) + self.program.constant)

    def side(self, entry: int, dual: Exact, point: Judge) -> int:
        """Whether a limit is relaxed by raising it (1) or by lowering it (-1)."""
        low, high = self.program.lower[entry], self.program.upper[entry]
        return -1 if low is not None and (high is None or (low != high and point.sign(dual) > 0)) else 1

    def price(self, verdict: Verdict, entry: int, point: Judge) -> Exact:
        dual = verdict.y.get(entry - len(self.program.columns), ZERO)
        return -self.side(entry, dual, point) * dual

    def _tight(self, verdict: Verdict, point: Judge) -> list[list[Exact | None]]:
        """The bounds of the directions that can be taken from the optimum."""
        levels = self.program.levels(verdict.x)
        return [
            [None if b is None or point.sign(b - level) else ZERO for b, level in zip(bounds, levels, strict=True)]
            for bounds in (self.program.lower, self.program.upper)
        ]

    def is_degenerate(self, verdict: Verdict, point: Judge) -> bool:
        lower, upper = self._tight(verdict, point)
        return any(lower[e] is not None or upper[e] is not None for e in verdict.basis)

    def relaxation(self, verdict: Verdict, point: Judge, amounts: Mapping[int, Exact]) -> ExactProgram:
        """The LP for relaxing limits, as in `Sensitivity.derivative`. Its duals are optimal for the program too."""
        lower, upper = self._tight(verdict, point)
        return relaxed_by(replace(self.program, lower=lower, upper=upper), amounts)

    def relaxed(self, verdict: Verdict, point: Judge, amounts: Mapping[int, Exact]) -> Verdict:
        return self.simplex(self.relaxation(verdict, point, amounts), point, verdict.basis)

    def solve(self, point: Point) -> Verdict:
        """Where prices are not unique, those that put the least worth on the limits, as `solve` reports."""
        if any(map(point.is_pole, self.poles)):
            return POLE
        verdict, program = self.simplex(self.program, point, self._basis), self.program
        self._basis = list(verdict.basis)
        if verdict.status != "optimal" or not self.is_degenerate(verdict, point):
            return verdict
        limits, amounts = list(self.named.limits.values()), {}
        for k, entry in enumerate(limits):
            bounds = [bound for bound in (program.upper[entry], program.lower[entry]) if bound is not None]
            if len(bounds) == 1 or (bounds and bounds[0] != bounds[1]):
                size = abs(point.near(bounds[0])) or ONE
                amounts[entry] = size * rational(round(1e9 * np.exp(-k / len(limits))))
        least = self.relaxed(verdict, point, amounts) if amounts else verdict
        return replace(verdict, y=least.y) if least.status == "optimal" else verdict

    def price_range(self, verdict: Verdict, entry: int, point: Judge) -> tuple[Exact, Exact]:
        if not self.is_degenerate(verdict, point):
            return (self.price(verdict, entry, point),) * 2
        ends = [(way, self.relaxed(verdict, point, {entry: way * ONE})) for way in (1, -1)]
        low, high = (self.price(end, entry, point) if end.status == "optimal" else -way * np.inf for way, end in ends)
        return low, high

    def local(self, verdict: Verdict, point: Point, program: ExactProgram | None = None) -> Local[Verdict]:
        """For a verdict on the program itself, or on one of its relaxations."""
        program = program or self.program
        watched, strict, sides = list(self.poles), list[Exact](), list(zip(program.lower, program.upper, strict=True))
        if verdict.crossed is not None:
            strict.append(program.upper[verdict.crossed] - program.lower[verdict.crossed])  # type: ignore[operator]
        elif verdict.status in ("optimal", "infeasible"):
            duals = program.duals(verdict.y, verdict.status == "optimal")
            for dual, (low, high) in zip(duals, sides, strict=True):
                if isinstance(dual, Ratio):
                    # An equality's dual may change sign freely, and only its poles matter.
                    free = low is not None and low == high
                    watched.append(
                        dual if not free else ONE / Ratio(dual.bottom, dual.top**0) if dual.bottom != 1 else ONE
                    )
            if verdict.status == "infeasible":
                signs = map(point.sign, duals)
                terms = (d * side[s < 0] for d, s, side in zip(duals, signs, sides, strict=True) if s)
                strict.append(sum(terms, ZERO))
        if verdict.status in ("optimal", "unbounded"):
            for level, bounds in zip(program.levels(verdict.x), sides, strict=True):
                watched += [bound - level for bound in bounds if bound is not None] or [level]
        if verdict.status == "unbounded":
            watched += program.levels(verdict.ray)
            strict.append(program.worth(verdict.ray))
        return Local(verdict, [value for value in watched if isinstance(value, Ratio)], strict)
