"""Plans and dual paths from the parametric simplex method: where it applies, its units, and how ties are broken.

Round numbers make ties, on which the method sticks. So it can be run on *blurred* numbers, and the bases that it
finds are then put to the true ones. Blurring adds a few jobs everywhere, so that the value of a job in an idle buffer
comes out as the cost of one more.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from fluidopt.analyses.control.parametric import Boundary, Sequence, state_sums
from fluidopt.analyses.control.paths import DualPath
from fluidopt.analyses.control.problem import Problem
from fluidopt.analyses.control.rates_program import RatesProgram, Stuck
from fluidopt.analyses.control.solution import Course
from fluidopt.numerics.arrays import Floats, Mask
from fluidopt.numerics.jit import now
from fluidopt.text.progress import report

_MOST_IN_A_TABLEAU = 2_000_000
_COLLISIONS_A_REPORT = 200
_WIDEST_DETOUR = 0.1
# Equations for the durations that are this near to dependent are dependent.
_DEPENDENT = 1e-11
_NO_DRIFT = 1e-13


class Proposal(NamedTuple):
    """A plan's rates, and a dual path on the same grid."""

    rates: Floats
    dual: DualPath


def suits_simplex(problem: Problem) -> bool:
    """Anything else needs impulses in the plan or in the dual path, or has levels that are not straight."""
    return bool(
        problem.periods == 1
        and 0 < problem.activities * (problem.buffers + problem.resources) <= _MOST_IN_A_TABLEAU
        and problem.holding_cost.any()
        and (problem.initial.any() or problem.arrivals.any())
        and not (problem.abandonment.any() or problem.wages.any() or (problem.rewards > 0).any())
        and ((problem.capacity > 0) & (problem.capacity < np.inf)).all()
        and problem.usage.any(axis=0).all()
    )


class Simplex:
    """It works in units in which the horizon, the capacities, the highest holding cost and a usual rate are 1."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        loads = problem.usage / problem.capacity[0, :, None]
        self._rate = 1 / float(np.median(loads.max(axis=0)))
        self._value = float(problem.holding_cost.max()) * problem.horizon
        self._scaled = replace(
            problem,
            edges=np.array([0.0, 1.0]),
            initial=problem.initial / (self._rate * problem.horizon),
            holding_cost=problem.holding_cost / problem.holding_cost.max(),
            arrivals=problem.arrivals / self._rate,
            capacity=np.ones_like(problem.capacity),
            uses=sparse.csr_array(loads.T * self._rate),
            rewards=problem.rewards / self._value,
        )

    @np.errstate(all="ignore")
    def run(self, blur: float, detour: int, deadline: float) -> tuple[Proposal, Course | None] | None:
        """The optimum with all numbers blurred by this share, and its bases.

        Each `detour` but 0 starts from other initial levels, and so meets other collisions on the way. If the
        method sticks or runs out of time, it is the optimum for as long a horizon as it reached, with no bases.
        """
        blurred, tolls = _blurred(self._scaled, blur)
        states = _boundary_states(blurred)
        extra = states * np.random.default_rng(detour).uniform(0.0, _WIDEST_DETOUR if detour else 0.0, len(states))
        collisions = 0

        def pulse(way: float) -> None:
            nonlocal collisions
            collisions += 1
            if now() > deadline:
                raise Stuck
            if collisions % _COLLISIONS_A_REPORT == 0:
                report(f"optimal up to a horizon of {way * self._problem.horizon:.6g}")

        try:
            program = RatesProgram(blurred, tolls)
            first = program.by_primal(program.idle, program.is_slope & (states > 0), ~program.is_slope & (states > 0))
            boundary = Boundary(np.column_stack([states + extra, -extra]), np.array([0.0, 1.0]))
            sequence = Sequence(
                program, first, boundary, np.zeros(len(states), dtype=bool), lambda: pulse(sequence.way)
            )
            with suppress(Stuck):
                sequence.follow()
            durations = sequence.durations()
        except Stuck:
            return None
        bases = np.array([basis.is_basic for basis in sequence.bases])
        numbers = np.array([basis.numbers for basis in sequence.bases])
        if not (np.isfinite(durations).all() and np.isfinite(numbers).all()):
            return None
        proposal = self._proposal(blurred, bases, numbers, durations, 1 - sequence.way)
        return proposal, Course(bases, durations) if sequence.way == 1 else None

    @np.errstate(all="ignore")
    def unblurred(self, course: Course) -> Proposal | None:
        """These bases on the true numbers, unless one of them is a basis only thanks to the blur."""
        program = RatesProgram(self._scaled)
        numbers = np.array([program.numbers(basis, self._scaled.capacity)[0] for basis in course.bases])
        if not np.isfinite(numbers).all():
            return None
        return self._proposal(self._scaled, course.bases, numbers, self._durations(course, numbers), 0.0)

    def plans(self, course: Course, capacities: Floats, deadline: float) -> Iterator[tuple[Floats, Floats]]:
        """The times and rates of these bases, for each row of capacities near the true ones, while there is time."""
        program = RatesProgram(self._scaled)
        by_basis = []
        for basis in course.bases:
            with np.errstate(all="ignore"):
                by_basis.append(program.numbers(basis, capacities / self._problem.capacity))
            if now() > deadline or not np.isfinite(by_basis[-1]).all():
                return
        for numbers in np.stack(by_basis, axis=1):
            if now() > deadline:
                return
            times, cells = _grid(self._durations(course, numbers), self._problem.horizon)
            yield times, self._rates(course.bases, numbers)[cells]

    def _durations(self, course: Course, numbers: Floats) -> Floats:
        """Those nearest to the course's own at which each state is 0 as its variable leaves."""
        count, variables = course.bases.shape
        is_slope = np.arange(variables) < self._problem.buffers
        drifts = numbers * (course.bases == is_slope) * (np.abs(numbers) > _NO_DRIFT)
        leavers = np.nonzero(course.bases[:-1] > course.bases[1:])[1]
        equations = np.vstack([state_sums(drifts.T, is_slope, leavers, np.arange(1, count)), np.ones(count)])
        lack = np.append(-_boundary_states(self._scaled)[leavers], 1.0) - equations @ course.durations
        sizes = np.abs(equations).max(axis=1)
        sizes[sizes == 0] = 1.0
        change = linalg.lstsq(equations / sizes[:, None], lack / sizes, cond=_DEPENDENT, lapack_driver="gelsy")[0]
        durations: Floats = course.durations + change
        return durations

    def _rates(self, bases: Mask, numbers: Floats) -> Floats:
        buffers = self._problem.buffers
        return (numbers * bases)[:, buffers : buffers + self._problem.activities] * self._rate

    def _proposal(self, scaled: Problem, bases: Mask, numbers: Floats, durations: Floats, rest: float) -> Proposal:
        """For the `rest` of the horizon the last rates go on, and jobs are worth nothing."""
        problem = self._problem
        bases, numbers = np.vstack([bases, bases[-1]]), np.vstack([numbers, numbers[-1]])
        times, cells = _grid(np.append(durations, rest), problem.horizon)
        costs, durations = numbers * ~bases, np.append(durations, 0.0)
        values = _backward(scaled.holding_cost - costs[:, : problem.buffers], durations) * self._value
        prices = _backward(costs[:, -problem.resources :], durations) * self._value * self._rate / problem.capacity[0]
        return Proposal(self._rates(bases, numbers)[cells], DualPath(times, values[cells], prices[cells]))


def _blurred(problem: Problem, blur: float) -> tuple[Problem, Floats]:
    """Also a small toll for each activity: one that moves jobs between buffers of equal value is a tie without it."""
    generator = np.random.default_rng(0)

    def raised(numbers: Floats, instead_of_zero: float) -> Floats:
        sizes = np.where(numbers == 0, instead_of_zero, numbers)
        return numbers + blur * generator.uniform(0.5, 1.0, numbers.shape) * sizes

    jobs = float(np.mean(problem.initial + problem.arrivals[0]))
    blurred = replace(
        problem,
        initial=raised(problem.initial, jobs),
        holding_cost=raised(problem.holding_cost, 1.0),
        arrivals=raised(problem.arrivals, jobs),
        uses=sparse.csr_array(raised(problem.usage, 0.0).T),
        rewards=raised(problem.rewards, 0.0),
    )
    return blurred, raised(np.zeros(problem.activities), 1.0)


def _boundary_states(problem: Problem) -> Floats:
    return np.concatenate([problem.initial, -problem.rewards, np.zeros(problem.resources)])


def _grid(durations: Floats, horizon: float) -> tuple[Floats, Mask]:
    """The edges of these intervals, stretched to the horizon, and which intervals are long enough to be cells."""
    ends = np.cumsum(np.maximum(durations, 0.0))
    edges = np.append(0.0, ends / ends[-1] * horizon)
    return np.unique(edges), np.diff(edges) > 0


def _backward(drifts: Floats, durations: Floats) -> Floats:
    """Interval x end x anything: what is 0 at the horizon, and grows backward from there at these rates."""
    at_starts = np.cumsum((drifts * durations[:, None])[::-1], axis=0)[::-1]
    return np.stack([at_starts, np.vstack([at_starts[1:], np.zeros(drifts.shape[1])])], axis=1)
