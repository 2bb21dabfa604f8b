"""The best proven bounds so far, and the rule by which they meet."""

import math

import numpy as np

from fluidopt.analyses.control.bounds import activity_slack, flow_allowance, holding_slack, upper_bound
from fluidopt.analyses.control.dual_repair import DualRepair
from fluidopt.analyses.control.paths import DualPath, Plan, carried, decay, job_time, net_inflow, period_prices
from fluidopt.analyses.control.plan_repair import feasible_rates, plan_of
from fluidopt.analyses.control.problem import Problem
from fluidopt.analyses.control.solution import Course, Solution
from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import Floats

# Rounding leaves less than this share of the jobs that pass through a buffer lying in it.
_LEFT_BY_ROUNDING = 1e-11
# With what waits for an instant, one buffer may hold this share of its own.
_LEFT_IN_ONE_BUFFER = 1e-8
# And it leaves about this many allowances of them at the least.
_LEAST_LEFT = 8
# A gap to aim for where that is cheap, as times and prices are only as good as its square root.
POLISHED = 1e-10
_SPARE = 1e-3


def checked_plan(problem: Problem, times: Floats, rates: Floats) -> tuple[Plan, float]:
    """The repaired plan and its proven cost, which is infinite if the repair failed."""
    rates = feasible_rates(problem, times, rates)
    return plan_of(problem, times, rates), upper_bound(problem, times, rates)


class Best:
    """Starts from the plan that does nothing, and the path that values no job."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._repair = DualRepair(problem)
        shape = (problem.periods, 2)
        worthless = DualPath(problem.edges, np.zeros((*shape, problem.buffers)), np.zeros((*shape, problem.resources)))
        idle = np.zeros((problem.periods, problem.activities))
        self.plan = plan_of(problem, problem.edges, idle)
        self.upper = upper_bound(problem, problem.edges, idle)
        self.dual, self.lower = self._repair.feasible(worthless)
        # With no rewards this is 0, which a path that is kept for its values may miss by a rounding.
        self._plain_lower = self.lower

    def offer_plan(self, times: Floats, rates: Floats, leeway: float = 0.0) -> tuple[Plan, float]:
        """Repair the plan, and keep it unless it costs more than `leeway` above the best."""
        plan, cost = checked_plan(self._problem, times, rates)
        if cost <= self.upper + leeway:
            self.plan, self.upper = plan, cost
        return plan, cost

    def offer_dual(self, dual: DualPath, leeway: float = 0.0) -> tuple[DualPath, float]:
        dual, value = self._repair.feasible(dual)
        if value >= self.lower - leeway:
            self.dual, self.lower = dual, max(value, self._plain_lower)
        return dual, value

    def leeway(self, tolerance: float) -> float:
        """What may be given up for a tidier answer: about the width again, but never the tolerance."""
        room = tolerance * self.size - self.width
        wanted = max(self.width, POLISHED * self.size)
        return min(wanted, room / 2) if room > 0 else _SPARE * self.width

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def size(self) -> float:
        """What the width is measured against: the value, unless that may be 0."""
        if self.lower > 0 or self.upper < 0:
            return abs(self.upper)
        return self._costs_and_rewards()

    @property
    def gap(self) -> float:
        """The width, relative to the value.

        Bounds that hold 0 have no relative accuracy. Their width is then relative to the plan's costs and rewards,
        taken without their signs; and it counts as none if it is only a rounding of what is at stake.
        """
        if self._is_nothing():
            return 0.0
        return self.width / self.size if self.size else 1.0

    @property
    def is_at_rounding(self) -> bool:
        """Whether the width is about what rounding alone costs, so that no finer grid can help."""
        return self.width <= _LEAST_LEFT * flow_allowance(self._problem) * _at_stake(self._problem, self.plan)

    def solution(self, tolerance: float, course: Course | None, seconds: float) -> Solution:
        problem = self._problem
        if math.isinf(self.lower):
            raise UndecidedError("no lower bound could be proved")
        holding, wages, rewards = _parts_of_cost(problem, self.plan)
        return Solution(
            plan=self.plan,
            dual=self.dual,
            bounds=(self.lower, self.upper),
            holding=holding,
            wages=wages,
            rewards=float(rewards.sum()),
            abandoned=job_time(problem, self.plan) * problem.abandonment,
            period_prices=period_prices(problem, self.dual),
            gap=self.gap,
            optimal=self.gap <= tolerance,
            primal_residual=_primal_residual(problem, self.plan),
            dual_residual=_dual_residual(problem, self.dual),
            course=course,
            seconds=seconds,
        )

    def _is_nothing(self) -> bool:
        """Whether both bounds are 0 but for rounding. That of a dear buffer must not hide a cheap one's backlog."""
        problem, plan = self._problem, self.plan
        if not (self.lower <= 0 <= self.upper and self.width <= _LEFT_BY_ROUNDING * _at_stake(problem, plan)):
            return False
        waiting = job_time(problem, plan).sum(axis=0)
        is_real = waiting > _LEFT_IN_ONE_BUFFER * _time_if_kept(problem, plan)
        _, wages, rewards = _parts_of_cost(problem, plan)
        cost = (waiting * is_real) @ problem.holding_cost + wages - rewards.sum()
        return bool(cost <= _LEFT_BY_ROUNDING * self._costs_and_rewards())

    def _costs_and_rewards(self) -> float:
        holding, wages, rewards = _parts_of_cost(self._problem, self.plan)
        return holding + wages + float(np.abs(rewards).sum())


def _parts_of_cost(problem: Problem, plan: Plan) -> tuple[float, float, Floats]:
    """Holding costs, wages, and each activity's rewards."""
    holding = job_time(problem, plan).sum(axis=0) @ problem.holding_cost
    wages = np.diff(problem.edges) @ np.where(problem.staffed, plan.staffing, 0.0) @ problem.wages
    return float(holding), float(wages), np.diff(plan.times) @ plan.rates * problem.rewards


def _at_stake(problem: Problem, plan: Plan) -> float:
    """The holding cost if no job were served, and the top reward for each."""
    holding = _time_if_kept(problem, plan) @ problem.holding_cost
    return float(holding + problem.jobs * problem.rewards.max(initial=0.0))


def _time_if_kept(problem: Problem, plan: Plan) -> Floats:
    """By buffer, the integral of its level if every job that enters it stayed until it abandons."""
    over = decay(problem.abandonment, np.diff(plan.times))
    entering = problem.arrivals[problem.period_of(plan.times[:-1])] + (problem.feeds.T @ plan.rates.T).T
    levels = carried(problem.initial, over.left, over.once * entering)
    spent: Floats = (over.once * levels[:-1] + over.twice * entering).sum(axis=0)
    return spent


def _primal_residual(problem: Problem, plan: Plan) -> float:
    over = decay(problem.abandonment, np.diff(plan.times))
    inflow = net_inflow(problem, plan.times, plan.rates)
    levels = carried(problem.initial, over.left, over.once * inflow)[1:]
    moved = np.cumsum(over.once * (problem.turnover @ plan.rates.T).T, axis=0)
    used = plan.rates @ problem.usage.T
    capacity = problem.capacity[problem.period_of(plan.times[:-1])]
    return max(_violation(levels, moved), _violation(capacity - used, used))


def _dual_residual(problem: Problem, dual: DualPath) -> float:
    slacks = (holding_slack(problem, dual.times, dual.values), activity_slack(problem, dual.values, dual.prices))
    return max(_violation(slack.amount, slack.size) for slack in slacks)


def _violation(slack: Floats, size: Floats) -> float:
    return float(np.max(-slack[slack < 0] / size[slack < 0], initial=0.0))
