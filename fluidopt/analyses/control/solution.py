"""What the method answers."""

from dataclasses import dataclass
from typing import NamedTuple

from fluidopt.analyses.control.paths import DualPath, Plan
from fluidopt.numerics.arrays import Floats, Mask


class Course(NamedTuple):
    """An optimal sequence of bases, from which plans for nearby capacities follow cheaply."""

    bases: Mask  # interval x variable of the rates' program
    durations: Floats  # as shares of the horizon


@dataclass(frozen=True, eq=False)
class Solution:
    plan: Plan
    dual: DualPath
    bounds: tuple[float, float]  # proven; the upper one is the plan's cost, rounded up
    holding: float  # the plan's cost is holding + wages - rewards
    wages: float
    rewards: float
    abandoned: Floats  # period x buffer, in jobs
    period_prices: Floats  # period x resource
    gap: float  # between the bounds, relatively
    optimal: bool  # whether `gap` is within the tolerance
    primal_residual: float  # the largest relative violation by the plan, in floating point
    dual_residual: float  # and by the dual path
    course: Course | None  # if the simplex method found the answer
    seconds: float  # that it took

    @property
    def prices(self) -> Floats:
        """By resource: the gain from one more unit through the whole horizon."""
        prices: Floats = self.period_prices.sum(axis=0)
        return prices
