"""Fluid control on plain arrays: a separated continuous linear program (Anderson, Nash and Perold, 1983).

With levels x(t) >= 0, rates u(t) >= 0 and the capacity s of each period,

    minimise    the integral of  h.x + w.s - r.u
    subject to  x' = a - G u - theta x,   x(0) given,   H u <= s,

where s is the stated capacity b, or for a staffed resource anything from 0 to b. Arrivals a and capacities b are
constant within a period. G is the net outflow, H the use of resources, and theta the rate of abandonment.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from fluidopt.errors import InputError, UnboundedError, UndecidedError
from fluidopt.formulas.floats import meant
from fluidopt.numerics.arrays import Floats, Ints, Mask, Sparse


@dataclass(frozen=True, eq=False)
class Problem:
    """All numbers but rewards are at least 0, and all but capacities are finite."""

    edges: Floats  # of the periods, rising from 0 to the horizon
    initial: Floats  # by buffer
    holding_cost: Floats  # by buffer
    abandonment: Floats  # by buffer
    arrivals: Floats  # period x buffer
    capacity: Floats  # period x resource
    wages: Floats  # by resource; 0 unless it is staffed
    staffed: Mask  # by resource
    drains: Ints  # the buffer of each activity
    feeds: Sparse  # activity x buffer: shares that sum to at most 1
    uses: Sparse  # activity x resource
    rewards: Floats  # by activity

    @property
    def horizon(self) -> float:
        return float(self.edges[-1])

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    @property
    def buffers(self) -> int:
        return len(self.initial)

    @property
    def resources(self) -> int:
        return len(self.wages)

    @property
    def activities(self) -> int:
        return len(self.drains)

    @property
    def jobs(self) -> float:
        """All that are there at the start or arrive."""
        return float(self.initial.sum() + (np.diff(self.edges) @ self.arrivals).sum())

    @cached_property
    def outflow(self) -> Sparse:
        """G, buffer x activity: what a unit of each activity takes from each buffer, less what it puts there."""
        return sparse.csr_array(self.taken - self.feeds.T)

    @cached_property
    def turnover(self) -> Sparse:
        """Buffer x activity: what is taken plus what is put, which is the size of the terms of `outflow`."""
        return sparse.csr_array(self.taken + self.feeds.T)

    @cached_property
    def taken(self) -> Sparse:
        """Buffer x activity: 1 where the activity drains the buffer."""
        places = (self.drains, np.arange(self.activities))
        return sparse.csr_array((np.ones(self.activities), places), shape=(self.buffers, self.activities))

    @cached_property
    def usage(self) -> Floats:
        """H, resource x activity."""
        return np.ascontiguousarray(self.uses.T.toarray(), dtype=float)

    @cached_property
    def stretch(self) -> Floats:
        """By period: how far, relatively, its length in floats is from that between the numbers that they mean."""
        errors = np.array([float(abs(meant(edge) - Fraction(edge))) for edge in self.edges.tolist()])
        stretch: Floats = (errors[:-1] + errors[1:]) / np.diff(self.edges)
        return stretch

    def period_of(self, times: Floats) -> Ints:
        """The period of each time. An edge belongs to the period that it starts, and the horizon to the last."""
        return cell_of(self.edges, times)


def cell_of(edges: Floats, times: Floats) -> Ints:
    """Which of the cells between these edges holds each time."""
    return np.searchsorted(edges[1:-1], times, side="right")


class FreeLoopError(InputError):
    """These activities can pass jobs round for ever, with no finite resource to slow them and at no cost."""

    def __init__(self, activities: list[int]) -> None:
        super().__init__(f"activities {activities} form a loop that uses no finite resource")
        self.activities = activities


class EndlessRewardError(UnboundedError):
    """These activities form a loop that earns more than it costs, with no finite resource to slow it."""

    def __init__(self, activities: list[int]) -> None:
        super().__init__(f"activities {activities} form a loop that earns a reward and uses no finite resource")
        self.activities = activities


class TooLargeError(UndecidedError):
    """The model is past a stated limit. The message is complete, and names no part of the model."""
