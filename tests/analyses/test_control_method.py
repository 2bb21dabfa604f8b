"""The numerical method of fluid control, on plain arrays, against optima worked by hand."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from control_oracle import on_equal_cells, problem_of, replayed
from threadpoolctl import threadpool_info, threadpool_limits

from fluidopt.analyses.control import by_simplex, solving
from fluidopt.analyses.control.bounds import lower_bound, upper_bound
from fluidopt.analyses.control.paths import DualPath, levels_at
from fluidopt.analyses.control.problem import EndlessRewardError, FreeLoopError, TooLargeError
from fluidopt.analyses.control.ranges import price_ranges
from fluidopt.text.progress import listening

SERVE = (0, {0: 1})
# Four jobs, served at the rate 2.
DRAIN = problem_of([0, 10], [(4, 1)], [2], [SERVE])
# By the c-mu rule `a` empties at 4, `b` at 6.4 and `c` at 14.4.
C_MU = problem_of(
    [0, 20], [(6, 3), (4, 1), (5, 2)], [1], [(0, {0: 0.5}), (1, {0: 0.25}), (2, {0: 1})], arrivals=[0.5, 0.5, 0]
)
# The queue grows to 2 by time 2, and is gone at 4.
RUSH = problem_of([0, 2, 6], [(0, 1)], [2], [SERVE], arrivals=[[3], [1]])
SHIFTS = problem_of([0, 1, 5], [(2, 1)], [[0], [1]], [SERVE])

OPTIMA = {
    "drain": (DRAIN, 4),
    "c-mu": (C_MU, Fraction(836, 5)),
    "rush": (RUSH, 4),
    "closed shift": (SHIFTS, 4),
    "decimals": (problem_of([0, 0.1, 0.7], [(0.3, 0.1)], [0.7], [SERVE]), Fraction(9, 1400)),
    "tie": (problem_of([0, 9], [(1, 1), (1, 1)], [1], [SERVE, (1, {0: 1})]), 2),
    "twin resources": (problem_of([0, 10], [(1, 1), (1, 1)], [1, 1], [(k, {0: 1, 1: 1}) for k in (0, 1)]), 2),
    "rework": (problem_of([0, 9], [(1, 1)], [1], [(0, {0: 1}, {0: 0.5})]), 1),
    "tandem": (problem_of([0, 9], [(2, 1), (0, 5)], [2, 1], [(0, {0: 1}, {1: 1}), (1, {1: 1})]), 2),
    "no activities": (problem_of([0, 2], [(1, 3)], [1], [], arrivals=1), 12),
    "never short": (problem_of([0, 20_000], [(0, 1, 0.5)], [10], [SERVE], arrivals=9), 0),
    "rewards cancel costs": (problem_of([0, 10], [(4, 1)], [2], [(0, {0: 1}, {}, 1)]), 0),
    "wages cancel rewards": (problem_of([0, 0.1, 2.3], [(1, 0)], [1], [(0, {0: 1}, {}, 1)], 1, {0: 1}), 0),
    "empty loop": (problem_of([0, 2], [(0, 1), (0, 1)], [1], [(0, {0: 1}, {1: 1}, 3), (1, {0: 2}, {0: 1})]), -2),
    # With s staff the cost is 50 / s + 2 s.
    "wages": (problem_of([0, 10], [(10, 1)], [math.inf], [SERVE], wages={0: 0.2}), 20),
    "capped staff": (problem_of([0, 10], [(10, 1)], [2], [SERVE], wages={0: 0.2}), 29),
    # Three jobs are dropped at once, at 1 each, and the last is served.
    "impulse": (problem_of([0, 9], [(4, 1)], [1], [SERVE, (0, {}, {}, -1)]), Fraction(7, 2)),
    "ample capacity": (problem_of([0, 1e4], [(1, 0)], [1e9], [(0, {0: 1}, {0: 0.5}, 3)]), -6),
}


def solved(problem, tolerance=1e-6):
    return solving.solve(problem, tolerance, 30.0)


def network(seed, machines, buffers):
    random = np.random.default_rng(seed)
    activities = [(k, {int(random.integers(machines)): random.uniform(0.05, 0.3)}, {k + 1: 1}) for k in range(buffers)]
    stock = random.uniform(0.1, 5, (buffers, 2)).round(6)
    return problem_of([0, 40], stock, [1] * machines, activities, arrivals=random.uniform(0, 0.02, buffers))


@pytest.mark.parametrize(("problem", "optimum"), OPTIMA.values(), ids=OPTIMA)
def test_the_bounds_hold_the_exact_optimum_and_the_plan_costs_the_upper_one(problem, optimum):
    solution = solved(problem)
    lower, upper = solution.bounds
    assert solution.optimal
    assert lower <= optimum <= replayed(problem, solution.plan) <= upper
    assert upper - lower <= 1e-6 * max(abs(optimum), 0.1)
    assert solution.holding + solution.wages - solution.rewards == pytest.approx(upper, rel=1e-9, abs=1e-8)
    assert solution.primal_residual == solution.dual_residual == 0


@pytest.mark.parametrize("horizon", [10, 1e6])
def test_with_abandonment(horizon):
    """x' = -1 - x / 2 from 6, so the queue is gone at 2 log 4. Of its jobs, all but those served abandon."""
    problem = problem_of([0, horizon], [(6, 1, 0.5)], [1], [SERVE])
    solution, served = solved(problem), 2 * math.log(4)
    assert solution.optimal and solution.bounds[0] <= 2 * (6 - served) <= solution.bounds[1]
    assert solution.abandoned.sum() == pytest.approx(6 - served)
    assert levels_at(problem, solution.plan, np.array([1.0]))[0, 0] == pytest.approx(8 * math.exp(-0.5) - 2)
    assert solution.dual.values_at(np.array([0.0]))[0, 0] == pytest.approx(2 * (1 - 1 / 4), rel=1e-2)


@pytest.mark.parametrize(("jobs", "time", "money", "work"), [(1e9, 1e-6, 1e-6, 1e9), (1e-6, 1e9, 1e9, 1e-6)])
@pytest.mark.parametrize(("problem", "optimum"), [(C_MU, 167.2), (RUSH, 4)])
def test_units_do_not_matter(problem, optimum, jobs, time, money, work):
    scaled = replace(
        problem,
        edges=problem.edges * time,
        initial=problem.initial * jobs,
        holding_cost=problem.holding_cost * money / jobs / time,
        arrivals=problem.arrivals * jobs / time,
        capacity=problem.capacity * work,
        uses=problem.uses * (work * time / jobs),
    )
    assert solved(scaled).bounds == pytest.approx((optimum * money,) * 2, rel=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_the_simplex_method_and_the_grid_agree(seed, monkeypatch):
    problem = network(seed, 3, 12)
    exact = solved(problem, 1e-9)
    monkeypatch.setattr(solving, "suits_simplex", lambda _: False)
    rough = solved(problem, 1e-4)
    assert exact.optimal and exact.course and rough.optimal and not rough.course
    assert rough.bounds[0] <= exact.bounds[0] <= exact.bounds[1] <= rough.bounds[1] <= on_equal_cells(problem, 20)


def test_the_simplex_method_resolves_collisions_that_need_several_bases():
    solution = solved(network(0, 6, 50), 1e-9)
    assert solution.optimal and len(solution.course.bases) > 50


def test_at_the_limit_of_time_the_bounds_are_valid(monkeypatch):
    problem = network(0, 3, 12)
    optimum = solved(problem).bounds[1]
    ticks = iter(range(10**6))
    for module in (solving, by_simplex, solving.by_grid):
        monkeypatch.setattr(module, "now", lambda: next(ticks))
    solution = solving.solve(problem, 1e-6, 8.0)
    assert not solution.optimal and 0 < solution.bounds[0] < optimum < solution.bounds[1]
    assert replayed(problem, solution.plan) <= solution.bounds[1]


def test_progress_is_reported():
    messages = []
    with listening(lambda message, _: messages.append(message)):
        solved(RUSH)
    assert messages[-1].startswith("between 4 and 4 on")


def test_blas_has_one_thread_during_a_solve_and_gets_its_own_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    with threadpool_limits(2, "blas"), listening(lambda *_: seen.append(threads())):
        before = threads()
        solved(SHIFTS)
        assert 1 in seen[0] and threads() == before


def test_the_plan_has_no_needless_cell():
    plan = solved(RUSH).plan
    assert plan.times == pytest.approx([0, 2, 4, 6])
    assert plan.rates.ravel() == pytest.approx([2, 2, 1])
    assert plan.levels.ravel() == pytest.approx([0, 2, 0, 0], abs=1e-9)


def test_prices_by_period_and_their_ranges():
    """The cost is 2 (3 - b) + 2 (3 - b)^2 / (c - 1), with the capacities b and c of the two periods."""
    solution = solved(RUSH)
    low, high = price_ranges(RUSH, solution, 30.0, by_period=True)
    assert (low <= [[6], [2]]).all() and (high >= [[6], [2]]).all() and (high - low < 1e-2).all()
    assert solution.period_prices == pytest.approx(np.array([[6], [2]]), rel=1e-4)
    assert solution.dual.prices_at(np.array([0.0, 3.0, 5.0])).ravel() == pytest.approx([4, 1, 0], abs=1e-4)


@pytest.mark.parametrize("abandonment", [0.0, 0.1])
def test_prices_and_ranges_agree_with_finite_differences(abandonment):
    problem = replace(network(2, 2, 3), abandonment=np.full(3, abandonment))
    solution = solved(problem)
    low, high = price_ranges(problem, solution, 30.0)
    for resource, step in enumerate(0.01 * np.eye(2)):
        less, more = (solved(replace(problem, capacity=problem.capacity + way * step)).bounds[1] for way in (-1, 1))
        slopes = (solution.prices[resource], low[resource], high[resource])
        assert slopes == pytest.approx([(less - more) / 0.02] * 3, rel=1e-2, abs=1e-3 * solution.bounds[1])


def test_a_staffed_resource_has_the_price_of_its_cap():
    capped, ample = OPTIMA["capped staff"][0], problem_of([0, 10], [(10, 1)], [1e9], [SERVE], wages={0: 0.2})
    assert solved(capped).prices[0] == pytest.approx(50 / 2**2 - 2, rel=1e-4)
    solution = solved(ample)
    assert solution.optimal and solution.plan.staffing[0, 0] == pytest.approx(5, rel=1e-3)
    assert price_ranges(ample, solution, 30.0)[1][0] < 1e-9


def test_a_kink_shows_as_a_wide_range():
    """One more unit gains nothing, and one less builds a queue for the whole horizon."""
    problem = problem_of([0, 10], [(0, 1)], [1], [SERVE], arrivals=1)
    low, high = price_ranges(problem, solved(problem), 30.0)
    assert low[0] == 0 and 50 <= high[0] <= 50.1


def test_a_closed_shift_has_the_price_of_one_more_unit_and_no_upper_end():
    solution = solved(SHIFTS)
    low, high = price_ranges(SHIFTS, solution, 30.0, by_period=True)
    assert solution.period_prices[0, 0] == pytest.approx(2.5, rel=1e-3)
    assert 2.49 <= low[0, 0] <= 2.5 and high[0, 0] == math.inf


@pytest.mark.parametrize("edges", [[0, 10], [0, 5, 10]], ids=["simplex", "grid"])
def test_an_idle_buffer_has_the_value_of_one_more_job(edges):
    """It would be served first, and so delay the others by 1 / 2 for as long as they wait."""
    problem = problem_of(edges, [(4, 1), (0, 3)], [2], [SERVE, (1, {0: 1})])
    assert solved(problem).dual.values_at(np.array([0.5]))[0] == pytest.approx([1.5, 1.5], rel=1e-3)


def test_without_time_a_range_is_everything():
    low, high = price_ranges(C_MU, solved(C_MU), -1.0)
    assert (low[0], high[0]) == (0, math.inf)


@pytest.mark.parametrize(("reward", "error"), [(1, EndlessRewardError), (0, FreeLoopError)])
def test_a_loop_that_nothing_slows_is_refused_by_index(reward, error):
    problem = problem_of([0, 1], [(1, 1), (0, 1)], [1], [SERVE, (0, {}, {1: 1}, reward), (1, {}, {0: 1})])
    with pytest.raises(error) as caught:
        solved(problem)
    assert caught.value.activities == [1, 2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": np.array([1e-160])}, "an initial level is 1e-160"),
        ({"holding_cost": np.array([1e200])}, r"a holding cost is 1e\+200"),
        ({"edges": np.array([0, 0.3, 0.1 + 0.2])}, "the period that starts at 0.3 is too short"),
    ],
)
def test_numbers_beyond_floating_point_are_refused(changes, message):
    with pytest.raises(TooLargeError, match=message):
        solved(replace(RUSH, **changes))


def test_a_size_past_the_limit_is_refused():
    with pytest.raises(TooLargeError, match="2,001 buffers, and the limit is 2,000"):
        solved(problem_of([0, 1], [(1, 1)] * 2001, [1], [SERVE]))
    with pytest.raises(TooLargeError, match="1,000 periods"):
        solved(problem_of(range(1001), [(1, 1)] * 500, [1], [SERVE]))


@pytest.mark.parametrize(
    ("problem", "times", "rates"),
    [
        (DRAIN, [0, 1, 10], [2.000000001, 0]),
        (DRAIN, [0, 4, 10], [1, 1e-9]),
        (DRAIN, [0, 2, 10], [1, -1e-9]),
        (DRAIN, [0, 2, 9], [1, 0]),
        (DRAIN, [0, 2, 10], [1, math.nan]),
        (RUSH, [0, 3, 6], [1, 1]),
        # In floats 0.1 + 0.2 is what arrives, but it means 3/10.
        (problem_of([0, 1], [(0, 1)], [1], [SERVE], arrivals=0.1 + 0.2), [0, 1], [0.1 + 0.2]),
    ],
    ids=["capacity", "level", "sign", "horizon", "nan", "period's edge", "rounding"],
)
def test_the_check_of_a_plan_can_fail(problem, times, rates):
    assert upper_bound(DRAIN, np.array([0.0, 3, 10]), np.array([[1.0], [0]])) == pytest.approx(14.5)
    assert upper_bound(problem, np.array(times, dtype=float), np.array(rates, dtype=float)[:, None]) == math.inf


@pytest.mark.parametrize(
    ("values", "prices", "changes"),
    [
        ([2.1, 0, 0, 0], [3, 0, 0, 0], {}),
        ([1.9, 0.1, 0, 0], [2, 1, 0, 0], {}),
        ([1.9, 0, 0, 0.1], [2, 0, 0, 1], {}),
        ([1.9, 0, 0, 0], [1.8, 0, 0, 0], {}),
        ([1.9, 0, 0, -1], [2, 0, 0, -0.5], {}),
        ([1.9, 0, 0, 0], [2, 0, 0, 0], {"abandonment": np.array([0.1])}),
        ([1.9, 0, 0, 0], [2, 0, 0, 0], {"rewards": np.array([0.01])}),
        ([1.9, 0, 0, 0], [2, 0, 0, 0], {"capacity": np.array([[math.inf]])}),
        ([2, 0, 0, 0], [2, 0, 0, 0], {}),
    ],
    ids=["slope", "jump", "end", "price", "sign", "abandonment", "reward", "unlimited", "no room for rounding"],
)
def test_the_check_of_a_dual_path_can_fail(values, prices, changes):
    def path(values, prices):
        return DualPath(
            np.array([0.0, 2, 10]), *(np.reshape(part, (2, 2, 1)).astype(float) for part in (values, prices))
        )

    assert lower_bound(DRAIN, path([1.9, 0, 0, 0], [2, 0, 0, 0])) == pytest.approx(3.6)
    assert lower_bound(replace(DRAIN, **changes), path(values, prices)) == -math.inf
