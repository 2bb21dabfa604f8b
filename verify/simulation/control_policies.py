"""Policies for a network over time, as the tables that its simulator reads."""

import numpy as np

from fluidopt.analyses.control.outline import cleaned
from fluidopt.analyses.control.paths import decay, levels_at
from fluidopt.analyses.control.problem import Problem
from fluidopt.analyses.control.solution import Solution
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.verify.simulation.job_events import Rule
from fluidopt.verify.simulation.jobs import ranks_of, rule_of

# A dual path is only so exact: a gain under this share of its own terms counts as 0.
_TIED = 2e-3
# A plan is only so exact: a rate or a level under this share of its own highest counts as 0.
_TRACE = 1e-6


class Policies:
    """What the fluid answer says in each cell between these times, which hold all those of its plan."""

    def __init__(self, problem: Problem, solution: Solution, times: Floats, size: float) -> None:
        self._problem, self._times, self._size = problem, times, size
        middles = (times[:-1] + times[1:]) / 2
        self._periods = problem.period_of(times[:-1])
        # From here on, all is by cell and activity.
        self._rates = solution.plan.rates_at(times[:-1])
        self._is_planned = self._rates > _TRACE * self._rates.max(axis=0)
        levels = cleaned(problem, solution, levels_at(problem, solution.plan, times))[:, problem.drains]
        self._levels = np.maximum(levels[:-1], levels[1:])
        self._is_empty = self._levels <= _TRACE * self._levels.max(axis=0)
        values = solution.dual.values_at(middles)
        # What a job costs if it is never served.
        self._neglect = (problem.holding_cost * decay(problem.abandonment, problem.horizon - middles).once)[
            :, problem.drains
        ]
        onward = (problem.feeds @ values.T).T
        terms = np.abs(problem.rewards) + np.abs(values[:, problem.drains]) + np.abs(onward)
        self._noise = _TIED * terms + _TRACE * max(self._neglect.max(), np.abs(problem.rewards).max())
        self._worth = problem.rewards - onward
        self._gain = self._worth + values[:, problem.drains]
        self._paid = solution.dual.prices_at(middles) @ problem.usage
        # By activity: the time that it takes of all its resources, and the holding cost that it removes.
        self._work = np.maximum(problem.usage.sum(axis=0), _TRACE * problem.usage.max(initial=0.0) or 1.0)
        self._saves = problem.outflow.T @ problem.holding_cost

    def given(self, order: Ints) -> Rule:
        return rule_of(self._times, self._periods, ranks_of(order))

    def plan(self) -> Rule:
        """Whatever is furthest behind the plan goes first."""
        return self._following(np.zeros(self._problem.activities))

    def values(self) -> Rule:
        """By gain per unit of time, net of prices, which is 0 for all that the plan runs.

        So ties are the rule. First come the activities that keep a buffer empty, by the holding cost that they remove.
        The others share what is left as the plan does.
        """
        net = self._gain - self._paid
        is_tied = self._is_planned | (net >= -self._noise)
        has_rival = self._of_rivals(self._is_planned)
        is_priced = self._paid > self._noise
        goes_first = is_tied & self._is_empty & ~(has_rival & is_priced)
        by_saving = ranks_of(np.argsort(-self._saves / self._work, kind="stable")) - self._problem.activities
        return self._following(np.where(goes_first, by_saving, np.where(is_tied, 0.0, -net / self._work)))

    def _following(self, ranks: Floats) -> Rule:
        return rule_of(self._times, self._periods, ranks, keeps=self._keeps(), rates=self._size * self._rates)

    def _keeps(self) -> Floats:
        """Ahead of the plan, an activity that gains nothing, and may do harm, takes only jobs that were not expected.

        Where the plan runs another on the same buffer, it leaves that one a few, so that it does not run dry.
        """
        stock = (np.sqrt(self._size) - 1) * self._of_rivals(self._is_planned & (self._paid > self._noise))
        keeps = np.where(self._loses(), np.inf, self._size * self._levels + np.maximum(stock, 0.0))
        return np.where(self._is_harmless() | (self._gain > self._noise), 0.0, keeps)

    def _loses(self) -> Mask:
        """The value of a buffer that the plan leaves empty and unused may be far too low to judge a stray job by.

        Such a job takes the best way out, unless to stay for good costs less.
        """
        drains = self._problem.drains
        best = np.full((len(self._worth), self._problem.buffers), -np.inf)
        np.maximum.at(best.T, drains, (self._worth - self._paid).T)
        is_unused = self._is_empty & ~self._is_planned & ~self._of_rivals(self._is_planned)
        gain = np.where(is_unused, self._worth + np.minimum(self._neglect, -best[:, drains]), self._gain)
        loses: Mask = gain < -self._noise
        return loses

    def _of_rivals(self, holds: Mask) -> Mask:
        """Whether this holds of some other activity on the same buffer."""
        by_buffer = (self._problem.taken @ holds.T.astype(np.float64)).T
        others: Mask = by_buffer[:, self._problem.drains] > holds
        return others

    def _is_harmless(self) -> Mask:
        """By activity: whether to run it early can cost nothing.

        So it is if all ways out of its buffer earn the same and end the job; or if, with no rewards at stake, the job
        leaves, or has only one way to go and waits there at no more cost and with no more patience.
        """
        problem = self._problem
        feeds, drains = problem.feeds.toarray() > 0, problem.drains
        leaves = ~feeds.any(axis=1)
        if problem.rewards.any():
            least = np.full(problem.buffers, np.inf)
            np.minimum.at(least, drains, np.where(leaves, problem.rewards, -np.inf))
            falls_short = (problem.rewards != least[drains]) | (problem.rewards < 0)
            return np.isin(drains, drains[falls_short], invert=True)
        is_less_patient = (~feeds | (problem.abandonment >= problem.abandonment[drains, None])).all(axis=1)
        is_no_worse = (np.bincount(drains)[drains] == 1) & (self._saves >= 0) & is_less_patient
        return np.asarray(leaves | is_no_worse | (not problem.holding_cost.any()), dtype=bool)
