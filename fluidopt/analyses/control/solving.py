"""The way in to the numerical method: propose plans and dual paths until their proven bounds meet.

The parametric simplex method goes first where it applies, and an adaptive grid does the rest. Neither is trusted.
"""

import numpy as np

from fluidopt.analyses.control import by_grid
from fluidopt.analyses.control.anchor import refuse_free_loops
from fluidopt.analyses.control.best import Best
from fluidopt.analyses.control.by_simplex import Proposal, Simplex, suits_simplex
from fluidopt.analyses.control.grid_programs import MOST_NUMBERS, GridPrograms
from fluidopt.analyses.control.problem import Problem, TooLargeError
from fluidopt.analyses.control.solution import Course, Solution
from fluidopt.analyses.control.threads import one_thread
from fluidopt.numerics.jit import now

MOST_BUFFERS = 2_000
MOST_ACTIVITIES = 20_000
MOST_RESOURCES = 500
# Products of numbers of these sizes neither overflow nor underflow. A capacity may be larger.
SMALLEST, LARGEST = 1e-50, 1e50
# The share of a period's length that may be due to the rounding of its ends.
_MOST_STRETCH = 1e-3
# Summed over the activities, the pairs of buffers and resources that each one touches.
MOST_PAIRS = 10_000_000
# Tried in turn. The first is skipped if a number is 0, which is sure to make a tie.
_BLURS = (0.0, 1e-8, 1e-7, 1e-5, 1e-4)
_SIMPLEX_SHARE_OF_TIME = 0.8


@one_thread()
def solve(problem: Problem, tolerance: float, seconds: float) -> Solution:
    """A plan and a dual path whose bounds meet the tolerance, or the best that were proved in the time."""
    start = now()
    deadline = start + seconds
    _refuse_extreme_numbers(problem)
    _refuse_too_large(problem)
    refuse_free_loops(problem)
    best = Best(problem)
    course = None
    if suits_simplex(problem):
        course = _try_simplex(problem, best, tolerance, start + _SIMPLEX_SHARE_OF_TIME * seconds)
    if course is None or best.gap > tolerance:
        by_grid.refine(problem, best, tolerance, deadline)
        by_grid.tidy_plan(problem, best, tolerance, deadline)
        by_grid.settle_dual(problem, best, tolerance, deadline)
        by_grid.tidy_dual(problem, best, tolerance)
    return best.solution(tolerance, course, now() - start)


def _refuse_extreme_numbers(problem: Problem) -> None:
    named = {
        "a period's length": np.diff(problem.edges),
        "an initial level": problem.initial,
        "a holding cost": problem.holding_cost,
        "a rate of abandonment": problem.abandonment,
        "an arrival rate": problem.arrivals,
        "a capacity": np.minimum(problem.capacity, LARGEST),
        "a wage": problem.wages,
        "a share": problem.feeds.data,
        "a use": problem.uses.data,
        "a reward": np.abs(problem.rewards),
    }
    for name, sizes in named.items():
        extreme = sizes[(sizes > LARGEST) | ((sizes > 0) & (sizes < SMALLEST))]
        if len(extreme):
            limits = f"{SMALLEST:g} to {LARGEST:g}"
            raise TooLargeError(f"{name} is {extreme[0]:g}, and sizes from {limits} can be solved. Use other units")
    if problem.stretch.max() > _MOST_STRETCH:
        start = problem.edges[problem.stretch.argmax()]
        raise TooLargeError(f"the period that starts at {start:g} is too short for floating point to tell its length")


def _refuse_too_large(problem: Problem) -> None:
    def limit(count: int, most: int, name: str) -> None:
        if count > most:
            raise TooLargeError(f"the model has {count:,} {name}, and the limit is {most:,}")

    limit(problem.buffers, MOST_BUFFERS, "buffers")
    limit(problem.activities, MOST_ACTIVITIES, "activities")
    limit(problem.resources, MOST_RESOURCES, "resources")
    touched = (problem.feeds != 0).sum(axis=1) + (problem.uses != 0).sum(axis=1) + 1
    limit(int(np.sum(touched * (touched + 1) // 2)), MOST_PAIRS, "pairs of buffers or resources in one activity")
    most = MOST_NUMBERS // GridPrograms(problem).numbers(1)
    if problem.periods > most:
        raise TooLargeError(f"the model has {problem.periods:,} periods, and at its size the limit is {most:,}")


def _try_simplex(problem: Problem, best: Best, tolerance: float, deadline: float) -> Course | None:
    """The optimal bases, if it finds them."""

    def offer(proposal: Proposal) -> None:
        best.offer_plan(proposal.dual.times, proposal.rates)
        best.offer_dual(proposal.dual)

    simplex = Simplex(problem)
    has_zeros = not (problem.initial.all() and problem.arrivals.all() and problem.holding_cost.all())
    for detour, blur in enumerate(_BLURS[has_zeros:]):
        if now() > deadline:
            break
        found = simplex.run(blur, detour, deadline)
        if found is None:
            continue
        proposal, course = found
        exact = simplex.unblurred(course) if course and blur else None
        if exact:
            offer(exact)
        if not exact or best.gap > tolerance:
            offer(proposal)
        if course and best.gap <= tolerance:
            return course
    return None
