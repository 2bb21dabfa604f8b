"""A holding queue's answers in 400 digits, for where floats cannot be trusted to nine.

Each step of a folding lets one more state wait, which saves some service at some cost. The capacity falls within
one step, and that state is served in part. In the order of the Gittins index this is the optimum.
"""

import itertools
import math
from decimal import Decimal, localcontext
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.holding.folding import DIGITS, INFINITY, ONE, SURE_DIGITS, ZERO, Folding, Numbers, Step
from fluidopt.analyses.holding.priorities import Settled
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.results.curve import Curve
from fluidopt.systems.holding import ROW_SLACK, HoldingQueue


class Optimum(NamedTuple):
    value: Decimal
    waiting: Floats
    service: Floats
    use: float
    slack: float
    # The price, the high end of its range, and the capacities between which it holds.
    price: float
    top: float
    span: tuple[float, float]


def _floats(numbers: list[Decimal]) -> Floats:
    return np.array(list(map(float, numbers)), dtype=np.float64)


class _Steps:
    """`needs[k]` is the service when the first k steps wait. The first `count` do, the last of them by `share`."""

    def __init__(self, numbers: Numbers, steps: list[Step], least: Decimal, first: int = 0) -> None:
        self.numbers, self.steps = numbers, steps
        self.saved = [step.jobs * step.leaves for step in steps]
        self.needs = list(itertools.accumulate(reversed(self.saved), initial=least))[::-1]
        capacity, fits = numbers.capacity, range(first, len(self.needs))
        self.count = next((k for k in fits if self.needs[k] <= capacity + numbers.tie), len(steps))
        self.is_full = self.needs[self.count] >= capacity - numbers.tie
        self.is_partial = self.count > first and not self.is_full
        self.share = (self.needs[self.count - 1] - capacity) / self.saved[self.count - 1] if self.is_partial else ONE

    def flows(self) -> tuple[Decimal, Floats, Floats]:
        """The cost, and the jobs that wait and are served by state."""
        numbers, taken = self.numbers, self.steps[: self.count]
        waiting = [ZERO] * len(numbers.cost)
        for step in reversed(taken):
            comes = sum((chance * waiting[source] for source, chance in step.inflows.items()), step.jobs)
            waiting[step.state] = comes * step.periods * (self.share if step is taken[-1] else ONE)
        service = list(numbers.arrivals)
        for jobs, row in zip(waiting, numbers.moves, strict=True):
            for target, chance in row.items():
                service[target] += jobs * chance
        for step in taken:
            service[step.state] = step.jobs * (1 - self.share) if step is taken[-1] else ZERO
        cost = sum((cost * jobs for cost, jobs in zip(numbers.cost, waiting, strict=True)), ZERO)
        for step in taken:
            if step.piles_up and waiting[step.state]:
                cost = waiting[step.state] = INFINITY
        return cost, _floats(waiting), _floats(service)


class Precise:
    """It is undecided if a folding takes more than `work` operations."""

    def __init__(self, system: HoldingQueue, work: int) -> None:
        with localcontext(DIGITS):
            self._numbers, self._work = Numbers.of(system), work
            folding = Folding(self._numbers, work)
            steps = list(folding.by_index())
            self._ratios = [step.cost / step.leaves for step in steps]
            self._best = _Steps(self._numbers, steps, sum(folding.jobs, ZERO), first=self._ratios.count(ZERO))
            self._price = self._ratios[self._best.count - 1] if self._best.count else ZERO
            self._index = self._index_at(self._price)
            self.is_feasible = self._best.needs[-1] <= self._numbers.capacity + self._numbers.tie
        self.trapped = np.ones(len(self._index), bool)
        self.trapped[[step.state for step in steps]] = False
        self.index, self.least_service = _floats(self._index), float(self._best.needs[-1])

    def optimum(self) -> Optimum:
        best, capacity, price = self._best, self._numbers.capacity, float(self._price)
        ratios = _floats(self._ratios)
        with localcontext(DIGITS):
            value, waiting, service = best.flows()
            use = capacity if price or best.is_full else best.needs[best.count]
            slack, less = capacity - use, capacity - self._numbers.tie
        # With a little less capacity, this step would be the one that is taken in part.
        following = next((k for k in range(best.count, len(ratios)) if best.needs[k + 1] < less), None)
        top = price if not best.is_full else math.inf if following is None else float(ratios[following])
        start, end = np.searchsorted(
            ratios, [price * (1 - ROW_SLACK), math.nextafter(price * (1 + ROW_SLACK), math.inf)]
        )
        span = float(best.needs[end]), float(best.needs[start]) if price else math.inf
        return Optimum(value, waiting, service, float(use), float(slack), price, max(top, price), span)

    def _index_at(self, price: Decimal) -> list[Decimal]:
        to_go = [price] * len(self._numbers.cost)
        for step in reversed(self._best.steps):
            to_go[step.state] = min(price, sum((p * to_go[target] for target, p in step.onward.items()), step.cost))
        rows = zip(self._numbers.cost, self._numbers.moves, strict=True)
        return [sum((chance * to_go[target] for target, chance in row.items()), cost) for cost, row in rows]

    def remaining(self) -> Floats:
        """What a job in each state costs if it is never served."""
        with localcontext(DIGITS):
            return _floats(self._index_at(INFINITY))

    def folded(self) -> tuple[Floats, Curve]:
        best, gittins = self._best, np.full(len(self._index), np.inf)
        ratios = _floats(self._ratios)
        gittins[[step.state for step in best.steps]] = ratios
        with localcontext(DIGITS):
            costs = _floats([step.jobs * step.cost for step in best.steps])
        return gittins, Curve.of(ratios, _floats(best.saved), costs, self.least_service)

    def oarc_ranks(self) -> Ints:
        """Indices that are one float may differ, and the order then decides the cost."""
        keys = list(zip(map(SURE_DIGITS.plus, self._index), self.trapped.tolist(), strict=True))
        return np.argsort(sorted(range(len(keys)), key=keys.__getitem__, reverse=True))

    def gittins_ranks(self) -> Ints:
        order = [*np.flatnonzero(self.trapped).tolist(), *(step.state for step in reversed(self._best.steps))]
        return np.argsort(order)

    def settle(self, ranks: Ints) -> Settled:
        with localcontext(DIGITS):
            steps = Folding(self._numbers, 4 * self._work).in_order(np.argsort(-ranks).tolist())
            filled = _Steps(self._numbers, steps, ZERO)
            cost, waiting, service = filled.flows()
        return Settled(float(cost), waiting, service, len(ranks) - filled.count, filled.is_partial)
