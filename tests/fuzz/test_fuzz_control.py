"""Random control problems in round numbers, against an exact replay of the plan and an LP in SciPy."""

import math
from dataclasses import replace

import numpy as np
from control_oracle import on_equal_cells, problem_of, replayed
from hypothesis import assume, given
from hypothesis import strategies as st
from trouble import lists

from fluidopt.analyses.control.problem import EndlessRewardError, FreeLoopError
from fluidopt.analyses.control.solving import solve

ROUND = st.sampled_from([1.0, 0.0, 2.0, 0.5, 0.3, 5.0])
# The error of SciPy's optimum, relative to 1 more than its size.
SOLVERS_ERROR = 1e-7


@st.composite
def problems(draw):
    buffers, resources = draw(st.integers(1, 4)), draw(st.integers(1, 2))
    buffer, resource = st.integers(0, buffers - 1), st.integers(0, resources - 1)
    edges = draw(st.sampled_from([[0, 10], [0, 1], [0, 0.1, 2.3], [0, 2, 5, 12]]))
    periods = len(edges) - 1
    abandonment = st.sampled_from([0.0, 0.5, 6.0]) if draw(st.booleans()) else st.just(0.0)
    rewards = st.sampled_from([0.0, 1.0, -1.0]) if draw(st.booleans()) else st.just(0.0)
    uses = st.dictionaries(resource, st.sampled_from([1.0, 0.5, 0.1, 0.0]), min_size=1)
    shares = st.sampled_from([(), (1.0,), (0.5,), (0.3, 0.7)])
    feeds = st.builds(lambda to, parts: dict(zip(to, parts, strict=False)), lists(buffer, 2), shares)
    return problem_of(
        edges,
        draw(lists(st.tuples(ROUND, ROUND, abandonment), buffers)),
        draw(lists(lists(st.one_of(ROUND, ROUND, ROUND, st.just(math.inf)), resources), periods)),
        draw(st.lists(st.tuples(buffer, uses, feeds, rewards), min_size=1, max_size=5)),
        arrivals=draw(lists(lists(ROUND, buffers), periods)),
        wages=draw(st.dictionaries(resource, ROUND, max_size=1)),
    )


@given(problems())
def test_bounds_plans_and_prices_agree_with_independent_ones(problem):
    try:
        solution = solve(problem, 1e-6, 30.0)
    except EndlessRewardError:
        assert on_equal_cells(problem, 1) == -math.inf
        return
    except FreeLoopError:
        assume(False)
    lower, upper = solution.bounds
    error = SOLVERS_ERROR * (1 + abs(upper))
    assert solution.optimal
    assert lower <= replayed(problem, solution.plan) <= upper
    assert on_equal_cells(problem, 10) >= lower - error

    # The cost is convex in capacity, so a finite difference lies beyond every optimal price.
    step = 0.1 * np.eye(problem.resources)[0]
    more = replace(problem, capacity=problem.capacity + step)
    assert lower - on_equal_cells(more, 10) <= 0.1 * solution.prices[0] + error
    if problem.capacity[:, 0].all():
        less = replace(problem, capacity=problem.capacity - step)
        assert on_equal_cells(less, 10) - lower >= 0.1 * solution.prices[0] - error
