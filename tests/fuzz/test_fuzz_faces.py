"""The ends that are found together by pivoting, on degenerate programs with awkward numbers, against the oracle."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from trouble import amounts, lists, signed

from fluidopt.lp.faces.face import Face
from fluidopt.lp.program import Matrix, Program, Solution
from fluidopt.lp.solver import Solver

_small = st.sampled_from([0.0, 0.0, 1.0, 1.0, -1.0, 2.0, 0.1, 0.3])
_numbers = st.one_of(_small, _small, signed)
_STEP = Fraction(1, 10**400)


def _dot(line, point):
    """To 13 digits: so it is either exact, or a near tie."""
    return float(
        f"{float(sum(oracle.fraction(a) * oracle.fraction(x) for a, x in zip(line, point, strict=True))):.13g}"
    )


@st.composite
def degenerate_programs(draw):
    """Most rows pass through one point, and the objective is a sum of some of them."""
    count = draw(st.integers(1, 4))
    point = [abs(x) for x in draw(lists(_numbers, count))]
    lines = [line for line in draw(lists(lists(_numbers, count), draw(st.integers(1, 5)))) if any(line)] or [
        [1.0] * count
    ]
    rows = []
    for line in lines:
        level = _dot(line, point)
        sides = [(-math.inf, level), (-math.inf, level), (level, level), (-math.inf, abs(2 * level) or 1.0)]
        low, high = draw(st.sampled_from(sides))
        rows.append((low, line, high))
    weights = draw(lists(st.sampled_from([0.0, -1.0, -0.3]), len(lines)))
    cost = [_dot(column, weights) for column in zip(*lines, strict=True)]
    return cost, rows, [(0.0, draw(st.one_of(st.just(math.inf), st.just(x), amounts))) for x in point]


def _solved(cost, rows, bounds):
    lower = np.array([side[0] for side in (*bounds, *rows)])
    upper = np.array([side[-1] for side in (*bounds, *rows)])
    program = Program(Matrix(sparse.csc_array(np.array([row[1] for row in rows]))), np.array(cost), lower, upper)
    solver = Solver(program.matrix)
    return program, solver.solve(program), solver.units(program)


def _assert_right(end, exact):
    assert math.isnan(end) or end == pytest.approx(float(exact), rel=1e-9, abs=0)


@given(degenerate_programs())
def test_each_end_of_a_dual_is_a_one_sided_slope(data):
    (cost, rows, bounds), (program, vertex, unit) = data, _solved(*data)
    if not isinstance(vertex, Solution):
        return
    every, least = np.ones((2, len(rows)), bool), oracle.minimum(*data)
    ends = Face.of_duals(program, vertex, unit).ends(len(cost) + np.arange(len(rows)), every, ~every, "")
    for i, (low, line, high) in enumerate(rows):
        for end, step in zip(ends[:, i], (-_STEP, _STEP), strict=True):
            moved = oracle.fraction(low) + step if low == high else low, line, oracle.fraction(high) + step
            other = oracle.minimum(cost, [*rows[:i], moved, *rows[i + 1 :]], bounds)
            _assert_right(
                end, math.copysign(math.inf, step > 0 or -1) if other == "infeasible" else (other - least) / step
            )


@given(degenerate_programs(), st.booleans())
def test_each_end_of_a_level_is_the_optimum_for_it(data, release):
    (cost, rows, bounds), (program, vertex, unit) = data, _solved(*data)
    if not isinstance(vertex, Solution):
        return
    every = np.ones((2, len(rows)), bool)
    face = Face.of_levels(replace(program, cost=0 * program.cost), vertex, unit)
    ends = face.ends(len(cost) + np.arange(len(rows)), every, every & release, "")
    for i, (_, line, _) in enumerate(rows):
        kept = [*rows[:i], *rows[i + release :]]
        for end, extreme, far in zip(ends[:, i], (oracle.minimum, oracle.maximum), (-math.inf, math.inf), strict=True):
            exact = extreme(line, kept, bounds)
            _assert_right(end, far if exact == "unbounded" else exact)
