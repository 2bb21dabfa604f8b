"""Random Pyomo expressions compile to exactly the program that plain evaluation in fractions gives."""

import math
from fractions import Fraction

import pyomo.environ as pyo
from hypothesis import assume, given
from hypothesis import strategies as st
from trouble import lists, signed

from fluidopt.formulas.rational_functions import fraction
from fluidopt.lp.compiling.compiler import compile_model
from fluidopt.lp.compiling.symbolic import compile_exactly

COLUMNS = 3
# More than the compiler adds up at once.
PADDING = 40

numbers = st.one_of(
    signed,
    signed,
    st.fractions(-10, 10, max_denominator=10**20),
    st.sampled_from([1e17, -1e17, 10**25 + 1, 2**53 + 1]),
)
earlier = st.integers(0, 1000)
steps = st.one_of(
    st.tuples(st.sampled_from(["parameter", "fixed"]), numbers, earlier),
    st.tuples(st.just("term"), numbers, st.integers(0, COLUMNS - 1)),
    st.tuples(st.sampled_from(["+", "+", "-", "-", "*", "/", "name", "pad", "square"]), earlier, earlier),
)


def exact(number):
    return Fraction(repr(number)) if isinstance(number, float) else Fraction(number)


class Builder:
    """Each step makes a Pyomo expression from earlier ones, and beside it the coefficients, with the constant last.

    Numbers meet only inside Pyomo's nodes, never in Python's own arithmetic, which would round them first.
    """

    def __init__(self):
        self.model = model = pyo.ConcreteModel()
        model.x, model.padding = pyo.Var(range(COLUMNS)), pyo.Var(range(PADDING))
        model.p = pyo.Param(pyo.Any, mutable=True, within=pyo.Any)
        model.fixed, model.named = pyo.Var(pyo.Any, dense=False), pyo.Expression(pyo.Any)
        self.made = [(model.x[j], self.only(j, 1)) for j in range(COLUMNS)]

    @staticmethod
    def only(position, number):
        return [exact(number) * (k == position) for k in range(COLUMNS + 2)]

    def pick(self, choice):
        return self.made[-1 - choice % len(self.made)]

    def step(self, kind, first, second):
        model, key = self.model, len(self.made)
        if kind == "parameter":
            model.p[key] = first
            return model.p[key], self.only(COLUMNS + 1, first)
        if kind == "fixed":
            model.fixed[key].fix(first)
            return model.fixed[key], self.only(COLUMNS + 1, first)
        if kind == "term":
            return first * model.x[second] if first else model.x[second], self.only(second, first or 1)
        (a, of_a), (b, of_b) = self.pick(first), self.pick(second)
        if kind == "pad":
            return a + sum(model.padding.values()), [u + v for u, v in zip(of_a, self.only(COLUMNS, 1), strict=True)]
        if kind == "+":
            return a + b, [u + v for u, v in zip(of_a, of_b, strict=True)]
        if kind == "-":
            return a - b, [u - v for u, v in zip(of_a, of_b, strict=True)]
        if kind != "name" and not any(of_b[:-1]):
            if kind == "*":
                return a * b, [u * of_b[-1] for u in of_a]
            if kind == "square":
                return b**2, self.only(COLUMNS + 1, of_b[-1] ** 2)
            if of_b[-1]:
                return a / b, [u / of_b[-1] for u in of_a]
        model.named[key] = a
        return model.named[key], of_a


def spread(coefficients):
    return coefficients[:COLUMNS] + [coefficients[COLUMNS]] * PADDING


@given(st.lists(steps, min_size=4, max_size=25), lists(earlier, 3), lists(numbers, 2), st.sampled_from([1, -1]))
def test_expressions_compile_exactly(recipe, picks, limits, sign):
    builder = Builder()
    for step in recipe:
        builder.made.append(builder.step(*step))
    assume(all(abs(c.numerator) + c.denominator < 10**250 for _, made in builder.made for c in made))
    model = builder.model
    (cost, of_cost), (first, of_first), (second, of_second) = map(builder.pick, [0, picks[0] % 3, picks[1]])
    model.body = pyo.Expression([0, 1], initialize={0: first, 1: second})
    model.below = pyo.Constraint(expr=model.body[0] <= limits[0])
    model.equal = pyo.Constraint(expr=model.body[1] == limits[1])
    model.cost = pyo.Objective(expr=cost, sense=pyo.minimize if sign > 0 else pyo.maximize)
    level = exact(limits[1]) - of_second[-1]
    expected = (
        [spread(of_first), spread(of_second)],
        [sign * c for c in spread(of_cost)],
        [None, level],
        [exact(limits[0]) - of_first[-1], level],
        sign * of_cost[-1],
    )

    program = compile_model(model).program

    def meanings(floats):
        return [program.matrix.meanings.of(value) if math.isfinite(value) else None for value in floats.tolist()]

    rows = list(map(meanings, program.matrix.entries.toarray()))
    sides = meanings(program.lower[-2:]), meanings(program.upper[-2:])
    assert (rows, meanings(program.cost), *sides, program.matrix.meanings.of(program.constant)) == expected

    twin = compile_exactly(model, {}).program

    def fractions(values):
        return [None if value is None else fraction(value) for value in values]

    rows = [[fraction(column[i]) if i in column else 0 for column in twin.columns] for i in (0, 1)]
    sides = fractions(twin.lower[-2:]), fractions(twin.upper[-2:])
    assert (rows, fractions(twin.cost), *sides, fraction(twin.constant)) == expected
