"""The way in to the numerical method: propose plans and dual paths until their proven bounds meet."""

from fluidopt.analyses.control import grids
from fluidopt.analyses.control.anchor import refuse_free_loops
from fluidopt.analyses.control.best import Best
from fluidopt.analyses.control.grid_programs import GridPrograms
from fluidopt.analyses.control.problem import Problem, TooLargeError
from fluidopt.analyses.control.solution import Solution
from fluidopt.analyses.control.staircase import MOST_FOR_SIMPLEX
from fluidopt.numerics.jit import now
from fluidopt.text.progress import report

MOST_BUFFERS = 2_000
MOST_ACTIVITIES = 20_000
# Numbers that one linear program may keep, which is about a gigabyte.
MOST_NUMBERS = 100_000_000
_DEGREE_WITH_ABANDONMENT = 4
# While its programs are small, a model is refined to this gap: times and prices are only as good as its square root.
_POLISHED = 1e-10
_MOST_ROUNDS = 200
_MOST_STALLS = 5
# The share of the gap that may be given away: to a solver's own error, to dropped edges, or for a tidier answer.
_SPARE = 0.05


def solve(problem: Problem, tolerance: float, seconds: float) -> Solution:
    """A plan and a dual path whose bounds meet the tolerance, or the best that were proved in the time."""
    deadline = now() + seconds
    _refuse_too_large(problem)
    refuse_free_loops(problem)
    best = Best(problem)
    _refine(problem, best, tolerance, deadline)
    return best.solution(tolerance)


def _degree(problem: Problem) -> int:
    return _DEGREE_WITH_ABANDONMENT if problem.abandonment.any() else 1


def _refuse_too_large(problem: Problem) -> None:
    for count, most, name in (
        (problem.buffers, MOST_BUFFERS, "buffers"),
        (problem.activities, MOST_ACTIVITIES, "activities"),
    ):
        if count > most:
            raise TooLargeError(f"the model has {count:,} {name}, and the limit is {most:,}")
    most = MOST_NUMBERS // GridPrograms(problem).band_size(1, _degree(problem))
    if problem.periods > most:
        raise TooLargeError(f"the model has {problem.periods:,} periods, and at its size the limit is {most:,}")


def _refine(problem: Problem, best: Best, tolerance: float, deadline: float) -> None:
    programs, degree = GridPrograms(problem), _degree(problem)
    times = grids.first_grid(problem)
    stalls = 0
    for _ in range(_MOST_ROUNDS):
        cells = len(times) - 1
        is_small = programs.entries(cells, degree) <= MOST_FOR_SIMPLEX
        aim = min(tolerance, _POLISHED) if is_small else tolerance
        if best.gap <= aim or programs.band_size(cells, degree) > MOST_NUMBERS or now() > deadline:
            break
        width = best.width
        accuracy = _SPARE * max(aim, 1e-3 * min(best.gap, 1.0))
        rates = programs.best_rates(times, accuracy, deadline)
        if rates is None:
            break
        plan = best.offer_plan(times, rates)
        dual = programs.best_dual(times, degree, accuracy, deadline)
        if dual is None:
            break
        dual = best.offer_dual(dual)
        report(f"between {best.lower:.9g} and {best.upper:.9g} on {cells:,} cells")
        stalls = stalls + 1 if best.width > 0.7 * width else 0
        if stalls > (1 if best.gap <= tolerance else _MOST_STALLS):
            break
        times = grids.refined(problem, plan, dual, accuracy * best.size, stalls > 0)
