"""Activities that no capacity slows, and the room that they leave for a dual path.

The dual condition H'p >= G'y + r of most activities can be met by raising a price. But a resource without a limit has
a price of at most its wage. For activities that use only such resources, take v >= 0 with

    G'v + H'w - r > 0.

Then y = -v and p = w meet their conditions strictly, and a little of that mends any path that is nearly feasible. By
duality such a v exists unless those activities form a loop that loses no jobs and costs nothing or less.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidopt.analyses.control.problem import EndlessRewardError, FreeLoopError, Problem
from fluidopt.lp.program import Program
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats, Mask

# A loop's cost below this share of its terms is taken to be 0.
_TIE = 1e-11


class Anchor(NamedTuple):
    depths: Floats  # v, by buffer
    room: float  # the least of G'v + H'w - r; 0 or less if there is a loop
    loop: list[int]  # the activities that keep `room` from being larger


def unslowed(problem: Problem, unlimited: Mask) -> Mask:
    """Period x activity: whether it uses only resources that are `unlimited` (period x resource)."""
    mask: Mask = (~unlimited).astype(float) @ problem.usage == 0
    return mask


def anchor(problem: Problem, chosen: Mask, enough: float) -> Anchor:
    """The most room, up to `enough`, for the chosen activities."""
    wages, rewards = (problem.wages @ problem.usage)[chosen], problem.rewards[chosen]
    count = len(wages)
    # The columns are v, and how far the room falls short of enough.
    entries = sparse.hstack([problem.outflow.T[np.flatnonzero(chosen)], np.ones((count, 1))])
    cost = np.append(np.zeros(problem.buffers), 1.0)
    program = Program.of(entries, cost, enough + rewards - wages, np.full(count, np.inf))
    optimum = Solver(program.matrix).optimum(program, quick=True)
    room = enough - float(optimum.levels[problem.buffers])
    weights = optimum.duals[program.columns :]
    is_tied = abs(room) <= _TIE * (enough + weights @ (wages + np.abs(rewards)))
    loop = np.flatnonzero(chosen)[weights > 0].tolist()
    return Anchor(optimum.levels[: problem.buffers], 0.0 if is_tied else room, loop)


def refuse_free_loops(problem: Problem) -> None:
    by_period = unslowed(problem, np.isinf(problem.capacity))
    ever = np.logical_or.reduce(by_period)
    if not ever.any():
        return
    costs = (problem.wages @ problem.usage + np.abs(problem.rewards))[ever]
    enough = float(costs[costs > 0].min()) if costs.any() else 1.0
    overall = anchor(problem, ever, enough)
    if overall.room > 0:
        return
    for chosen in np.unique(by_period[by_period.any(axis=1)], axis=0):
        found = anchor(problem, chosen, enough)
        if found.room < 0:
            raise EndlessRewardError(found.loop)
    raise FreeLoopError(overall.loop)
