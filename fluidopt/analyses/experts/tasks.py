"""One class of task at given prices: it drives `grid`, `search` and `screening` to a lower bound and a policy."""

import math
from dataclasses import dataclass

import numpy as np

from fluidopt.analyses.experts.automata import Endings, Policy, policy_of
from fluidopt.analyses.experts.grid import choose, follow, new_grid, raise_bounds
from fluidopt.analyses.experts.memory import FALLBACK, Memory, cost, new_memory, recall
from fluidopt.analyses.experts.screening import Screen, Screened, screen_of
from fluidopt.analyses.experts.search import STOPPED, narrow, new_stack
from fluidopt.analyses.experts.skills import DISCOUNT, Skills
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import now

_FIRST_SIZE = 1 << 10
_SEARCH_BYTES = 1 << 28
GRID_BYTES = 1 << 28
_STEPS_PER_BELIEF = 64
_STEPS_AT_ONCE = 1 << 14
_MOST_SWEEPS = 5000
# The grid is settled for paths of up to this many attempts. An expert with far more to spare is left to screening.
_LONGEST, _ONLY_SCREENS = 1e3, 1e5
# Rounding keeps the two bounds on a cost this far apart, relatively.
_CLOSEST = 1e-10
# A search gives up once its slack is this share of the accuracy asked for.
_LEAST_SLACK = 1e-3


@dataclass(frozen=True)
class Quote:
    lower: float
    policy: Policy | Screened
    # False if a limit stopped the search short of the accuracy asked for.
    finished: bool


class Task:
    """A belief that the experts at work can resolve. An expert with an infinite price is never used."""

    def __init__(
        self, skills: Skills, belief: Floats, attempts_a_task: Floats, most_beliefs: int, grid_bytes: int = GRID_BYTES
    ) -> None:
        self.support = support = np.flatnonzero(belief)
        self.belief = belief[support] / belief.sum()
        self.skills = Skills(skills.starts, *(np.ascontiguousarray(table[:, support]) for table in skills[1:]))
        self.words = int(np.diff(skills.starts).max())
        types = len(support)
        bytes_a_belief = 25 * types + 8 * self.words + len(skills.success) + 48
        bytes_a_point = 12 * types * (len(skills.likelihood) + 2)
        self.most = max(min(most_beliefs, _SEARCH_BYTES // bytes_a_belief), 8)
        self.most_points = min(most_beliefs, grid_bytes // bytes_a_point)
        self.size = min(_FIRST_SIZE, self.most)
        self.screen = screen_of(self.skills, attempts_a_task)
        # An expert with many attempts to spare makes long paths worth following, as a low chance of success does.
        most_spare = attempts_a_task[attempts_a_task < _ONLY_SCREENS].max(initial=0.0)
        self.longest = float(np.clip(most_spare, 1.0, _LONGEST))
        self._lay(0)

    def _lay(self, points: int) -> None:
        self.grid = new_grid(self.skills, points)
        # Lower bounds on the grid, and the prices at which they hold.
        self.floor = np.zeros(len(self.grid.corners))
        self.priced = np.zeros(len(self.skills.success))

    def grow(self) -> bool:
        """Allow a larger search from a finer grid, if the limits do."""
        if self.size == self.most:
            return False
        if self.size // 4 < self.most_points:
            self._lay(min(self.size, self.most_points))
        self.size = min(4 * self.size, self.most)
        return True

    def _settle(self, prices: Floats, endings: Endings, accuracy: float, deadline: float) -> Memory:
        """A memory that holds the grid's bounds and plans at these prices."""
        grid = self.grid
        points = len(self.floor)
        memory = new_memory(self.size, self.words, endings.known, grid, self.floor)
        memory.costs[points : points + len(endings.costs)] = endings.costs
        if not points:
            return memory
        # The cost is increasing and homogeneous in the prices, so the last bounds carry over at the least ratio.
        paid = np.isfinite(prices) & (self.priced > 0)
        self.floor *= DISCOUNT * (prices[paid] / self.priced[paid]).min() if paid.any() else 0.0
        np.maximum(self.floor, grid.points @ endings.known * DISCOUNT, out=self.floor)
        self.priced = prices
        # The grid's own error falls with the square of its steps, and sweeps need not go far below that.
        enough = max(accuracy, endings.costs[0].max() / grid.ranks.shape[1] ** 2) / 100
        # A sweep removes about this share of the error that is left, so a slow task needs more of them.
        slowest = min(self.skills.success[endings.best].diagonal().min(), 1 / self.longest)
        enough *= min(10 * slowest, 1.0)
        sweeps = int(min(30 / slowest, _MOST_SWEEPS))
        memory.expert[:points] = endings.best[0]
        memory.costs[:points] = endings.costs[0]
        for sweep in range(sweeps):
            rise = raise_bounds(grid, self.skills, prices, self.floor, memory.expert, bool(sweep % 2))
            if rise <= enough or now() > deadline:
                break
        for target in (10 * enough, min(enough, accuracy * slowest / 10)):
            choose(grid, self.skills, memory.expert, memory.costs, memory.then)
            for sweep in range(sweeps):
                change = follow(grid, self.skills, prices, memory.expert, memory.costs, memory.then, bool(sweep % 2))
                if change <= target or now() > deadline:
                    break
        return memory

    def quote(self, prices: Floats, accuracy: float, deadline: float = math.inf, only_screen: bool = False) -> Quote:
        """Search until the policy's cost is within `accuracy` of the lower bound, or a limit is reached.

        With `only_screen`, a task that can be screened is, however far that leaves the two apart.
        """
        endings = Endings(self.skills, prices)
        memory = self._settle(prices, endings, accuracy, deadline)
        floor, plan = recall(memory, self.belief, int(memory.counts[FALLBACK]))
        quotes = []
        if self.screen is not None and cost(memory.costs, plan, self.belief) - floor > accuracy:
            quotes.append(self._screened(self.screen, prices, memory, endings, accuracy, deadline))
            gap = _spent(quotes[0].policy, prices) - quotes[0].lower
            if only_screen or gap <= max(accuracy, _CLOSEST * quotes[0].lower):
                return quotes[0]
        lower, plan, finished = self._search(prices, memory, self.belief, accuracy, deadline)
        quotes.append(Quote(lower, policy_of(self.skills, memory, endings, plan, self.belief, deadline), finished))
        cheapest = min(quotes, key=lambda quote: _spent(quote.policy, prices))
        return Quote(max(quote.lower for quote in quotes), cheapest.policy, finished)

    def _search(
        self, prices: Floats, memory: Memory, belief: Floats, accuracy: float, deadline: float
    ) -> tuple[float, int, bool]:
        """A lower bound on the belief's cost, a plan, and whether they came as close as was asked."""
        stack = new_stack(self.size // 8 + 4, len(belief), len(prices))
        steps = _STEPS_PER_BELIEF * self.size
        lower, plan = recall(memory, belief, int(memory.counts[FALLBACK]))
        level = -1
        slack = math.inf
        # Each pass leaves good plans, which let the next one prune.
        while level != STOPPED and (gap := cost(memory.costs, plan, belief) - lower) > max(accuracy, _CLOSEST * lower):
            slack = min(max(0.9 * accuracy, gap / 8), slack / 2)
            stack.belief[0] = belief
            stack.need[0] = math.inf
            stack.slack[0] = slack
            while True:
                stop = steps <= 0 or slack <= _LEAST_SLACK * accuracy or now() > deadline
                level = narrow(self.skills, prices, memory, stack, level, _STEPS_AT_ONCE, stop)
                if level < 0:
                    break
                steps -= _STEPS_AT_ONCE
            lower, plan = stack.lower[0], stack.plan[0]
        return float(lower) * DISCOUNT, int(plan), level != STOPPED

    def _screened(
        self, screen: Screen, prices: Floats, memory: Memory, endings: Endings, accuracy: float, deadline: float
    ) -> Quote:
        usual = float(endings.known @ self.belief or endings.costs[0] @ self.belief) or 1.0
        repeats = screen.repeats(prices, max(float(endings.costs.max()), usual), usual)
        asks = np.zeros(len(prices))
        asks[screen.experts], taken = screen.outcome(repeats, self.belief)
        lower = 0.0
        load = asks.copy()
        branches = []
        finished = True
        for members, shares in zip(screen.members, taken, strict=True):
            own = members * self.belief
            weight = float(members @ self.belief)
            # A group that the screening mostly solves needs no close search.
            left = float(members @ shares)
            needed = accuracy * weight / (2 * left) if left else math.inf
            bound, plan, done = self._search(prices, memory, own / weight, needed, deadline)
            finished &= done
            lower += weight * bound
            if total := shares.sum():
                policy = policy_of(self.skills, memory, endings, plan, shares / total, deadline)
                load += total * policy.load
                branches.append((policy, members * shares))
        return Quote(lower * DISCOUNT, Screened(asks, load / DISCOUNT, branches), finished)

    def patiently(self, prices: Floats, tolerance: float, deadline: float) -> Quote:
        """A quote to a relative tolerance, with as large a search as that takes."""
        endings = Endings(self.skills, prices)
        accuracy = tolerance * float(endings.known @ self.belief or endings.costs[0] @ self.belief)
        while True:
            quote = self.quote(prices, accuracy, deadline)
            if quote.finished or now() > deadline or not self.grow():
                return quote


def _spent(policy: Policy | Screened, prices: Floats) -> float:
    return float(policy.load @ np.where(np.isinf(prices), 0.0, prices))
