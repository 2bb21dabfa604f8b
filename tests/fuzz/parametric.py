"""Small linear programs in a parameter `a`, as Pyomo models and as the oracle solves them."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import oracle
import pyomo.environ as pyo
import sympy
from hypothesis import strategies as st
from trouble import lists

A = sympy.Symbol("a")
# Far below any gap between two breakpoints of programs this small.
STEP = Fraction(1, 10**60)
CELLS = {
    **{str(k): (lambda a, k=k: k) for k in (0, 1, 2, -1, 3)},
    "a": lambda a: a,
    "1 - a": lambda a: 1 - a,
    "a**2": lambda a: a**2,
    "a**2 - 2": lambda a: a**2 - 2,
    "2*a - 1": lambda a: 2 * a - 1,
    "1/a": lambda a: 1 / a,
    "1/(1 + a**2)": lambda a: 1 / (1 + a**2),
    "1 + a/10**12": lambda a: 1 + a / 10**12,
}
ENDS = {"<=": (-math.inf, 0), ">=": (0, math.inf), "==": (0, 0), "between": (-1, 0)}


@dataclass(frozen=True)
class Numbers:
    """A program at one point. Its rows and bounds are as the oracle takes them."""

    maximise: bool
    gains: list
    rows: list
    bounds: list

    def optimum(self):
        return (oracle.maximum if self.maximise else oracle.minimum)(self.gains, self.rows, self.bounds)

    def prices(self, row):
        """What one more unit of a row's limit gains, and what one less loses."""
        low, entries, high = self.rows[row]
        value, ends = self.optimum(), []
        for step in (STEP, -STEP):
            moved = (low + step if low == high else low - step, entries, high + step)
            other = replace(self, rows=[*self.rows[:row], moved, *self.rows[row + 1 :]]).optimum()
            ends.append(-math.inf * step if other == "infeasible" else (other - value) / step * (2 * self.maximise - 1))
        return ends


@dataclass(frozen=True)
class Program:
    maximise: bool
    gains: list
    # The cells of its variables, its kind, and the cell of its right-hand side.
    rows: list
    bounds: list

    def model(self):
        model = pyo.ConcreteModel()
        model.a, model.k = pyo.Param(initialize=0.75, mutable=True), pyo.Param(initialize=2, mutable=True)
        model.x = pyo.Var(range(len(self.gains)), bounds=lambda _, j: self.bounds[j])

        def total(cells):
            terms = [(CELLS[cell](model.a), x) for cell, x in zip(cells, model.x.values(), strict=True)]
            return pyo.expr.LinearExpression(list(map(pyo.expr.MonomialTermExpression, terms)))

        model.goal = pyo.Objective(expr=total(self.gains), sense=pyo.maximize if self.maximise else pyo.minimize)
        for i, (cells, kind, side) in enumerate(self.rows):
            low, high = (None if math.isinf(end) else end for end in ENDS[kind])
            body = total(cells) - CELLS[side](model.a)
            model.add_component(f"r{i}", pyo.Constraint(expr=body == 0 if kind == "==" else (low, body, high)))
        return model

    def at(self, a):
        """None at a pole."""
        try:
            rows = []
            for cells, kind, side in self.rows:
                low, high = (end + Fraction(CELLS[side](a)) for end in ENDS[kind])
                rows.append((low, [CELLS[cell](a) for cell in cells], high))
            return Numbers(self.maximise, [CELLS[cell](a) for cell in self.gains], rows, self.bounds)
        except ZeroDivisionError:
            return None


@st.composite
def programs(draw):
    count = draw(st.integers(1, 3))
    cells = st.sampled_from(["1", "1", "1", "0", "2", *CELLS])
    row = st.tuples(lists(cells, count), st.sampled_from(["<=", "<=", "<=", *ENDS]), cells)
    bounds = st.sampled_from([(0, math.inf), (0, math.inf), (0, 1), (-1, 2), (-math.inf, math.inf)])
    rows = draw(st.lists(row, min_size=1, max_size=3))
    return Program(
        draw(st.sampled_from([True, True, False])), draw(lists(cells, count)), rows, draw(lists(bounds, count))
    )


spans = st.sampled_from([(-2, 3), (0, 2), (0, math.inf), (-math.inf, math.inf)])
points = st.lists(st.fractions(-2, 3, max_denominator=30), min_size=3, max_size=3)
ROUND_POINTS = [Fraction(k, 2) for k in (-2, 0, 1, 2, 4)]


def value_at(formula, a):
    """Of a sympy formula; None where it is not finite."""
    value = formula.subs(A, sympy.Rational(a))
    return Fraction(value.p, value.q) if value.is_Rational else None
