"""A close guess at the prices, from Newton's method on a smoothed dual.

With each client's maximum replaced by a softmax, the dual is a smooth function of one price a server. It is
minimised on growing samples of the clients as the temperature falls, and then on only those still near a tie.
Nothing here has to be right: a poor guess costs the exact stage more rounds, and no accuracy.
"""

from dataclasses import dataclass

import numpy as np

from fluidopt.analyses.planning import kernels
from fluidopt.analyses.planning.kernels import REACH, Market
from fluidopt.lp.certificate import TIE, TOLERANCE
from fluidopt.numerics.arrays import Floats, Ints, spans
from fluidopt.systems.planning import StaticPlanning
from fluidopt.text.progress import report

_FIRST_SAMPLE_PER_SERVER = 30
_GROWTH = 4
_COOLING = 3.0
_COLDEST = 1e-7
_MOST_STEPS = 40
_VALUE_ROUNDING = 1e-13
_SPREAD_SAMPLE = 5001
_NO_PICKS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Guess:
    prices: Floats
    # How far a net may be off, and the same in units of each server's price.
    window: float
    radius: Floats
    # An option for every client, and the clients whose option is in doubt.
    held: Ints
    doubtful: Ints


def proves_overload(market: Market, clients: Ints, weights: Floats, capacity: Floats) -> bool:
    """Whether the clients need more capacity than there is, with each server counted at its weight."""
    if market.may_drop or not weights.any():
        return False
    least = kernels.regrets(market, clients, market.starts[clients], weights, 0.0)[0]
    have = float(weights[weights > 0] @ capacity[weights > 0])
    return -float((market.rates[clients] * least).sum()) > have * (1 + TOLERANCE / 10)


def sampled(clients: Ints, size: int, random: np.random.Generator) -> Ints:
    """One client from each of `size` equal stretches."""
    strata = (np.arange(size) + random.random(size)) * (len(clients) / size)
    return clients[np.minimum(strata.astype(np.int64), len(clients) - 1)]


class Smoother:
    def __init__(self, system: StaticPlanning, market: Market, clients: Ints) -> None:
        self.market, self.clients = market, clients
        self.capacity = system.servers.values
        self.limited = np.isfinite(self.capacity)
        self.prices = np.zeros(len(self.capacity))
        self.random = np.random.default_rng(0)
        sample = self._sample(_FIRST_SAMPLE_PER_SERVER * len(self.capacity))
        pairs = spans(market.starts[sample], market.starts[sample + 1] - market.starts[sample])
        self.spread = _spread(market.payoff[pairs], market.may_drop)
        usage, servers = system.usage_at(pairs), system.payoff.column_of(pairs)
        typical = np.bincount(servers, usage, len(self.capacity)) / np.maximum(
            np.bincount(servers, minlength=len(self.capacity)), 1
        )
        # Prices are compared across servers as the charge for a typical job.
        self.job: Floats = np.where(typical > 0, typical, typical.max() or 1.0)

    def _sample(self, size: int) -> Ints:
        return self.clients if 2 * size > len(self.clients) else sampled(self.clients, size, self.random)

    def guess(self, core_size: int) -> Guess | Floats:
        """The guess; or, for a model found infeasible on the way, the weights that prove it."""
        market, total = self.market, self.market.rates[self.clients].sum()
        temperature, size = self.spread / 2, _FIRST_SAMPLE_PER_SERVER * len(self.capacity)
        while True:
            sample = self._sample(size)
            report(f"estimating prices on {len(sample):,} clients")
            room = self.capacity * (1.0 if sample is self.clients else market.rates[sample].sum() / total)
            before = self.prices, temperature
            # A sample cannot place prices more finely than its own noise, so cooling further would be wasted.
            target = self.spread * 0.1 * np.sqrt(len(self.capacity) / max(len(sample), 1))
            while (solved := self._minimise(sample, room, temperature)) and temperature > target:
                temperature /= _COOLING
            if not solved and proves_overload(market, self.clients, self.prices, self.capacity):
                return self.prices
            if sample is self.clients:
                return self._narrow(temperature, core_size)
            if not solved:
                self.prices, temperature = before
            else:
                temperature = min(temperature, target / np.sqrt(_GROWTH))
            size *= _GROWTH

    def _narrow(self, temperature: float, core_size: int) -> Guess:
        market, active = self.market, self.clients
        held = np.full(len(market.rates), kernels.DROP, dtype=np.int64)
        room = self.capacity
        while True:
            best, lead = kernels.choose(market, active, self.prices, 1.0)
            held[active] = best
            clear = lead > REACH * temperature / 2
            settled = active[clear]
            room = room - kernels.loads(market, settled, best[clear], market.rates[settled], len(room))
            active = active[~clear]
            if len(active) <= core_size or temperature < _COLDEST * self.spread:
                break
            temperature /= _COOLING
            before = self.prices
            if not self._minimise(active, room, temperature):
                self.prices = before
                break
        if len(active) > core_size:
            picks = np.empty(len(active), dtype=np.int64)
            kernels.smoothed(market, active, self.prices, temperature, np.append(self.job, 1.0), picks)
            held[active] = picks
            active = np.sort(self.random.choice(active, core_size, replace=False))
        window = REACH * temperature / 2
        return Guess(self.prices, window, window / self.job, held, active)

    def _minimise(self, clients: Ints, room: Floats, temperature: float) -> bool:
        """Damped Newton steps with prices kept non-negative. False if the prices run away."""
        room = np.where(self.limited, room, 0.0)

        def evaluate(prices: Floats) -> tuple[float, Floats, Floats]:
            value, load, half = kernels.smoothed(self.market, clients, prices, temperature, self.job, _NO_PICKS)
            hessian = (half + half.T) / np.outer(self.job, temperature * self.job)
            return value + float(room @ prices), (room - load) / self.job, hessian

        value, slope, curvature = evaluate(self.prices)
        reach = 4 * temperature
        for _ in range(_MOST_STEPS):
            free = np.flatnonzero(self.limited & ((self.prices > 0) | (slope < 0)))
            if not slope[free].any():
                break
            # The damping moves a price with no curvature by `reach`, and leaves a well-curved one to Newton.
            block = curvature[np.ix_(free, free)]
            damping = np.abs(slope[free]) / reach + 1e-10 * block.diagonal()
            step = np.zeros(len(room))
            step[free] = -np.linalg.solve(block + np.diag(np.where(damping > 0, damping, 1.0)), slope[free])
            trial = np.maximum(self.prices + step / self.job, 0.0)
            moved = np.abs((trial - self.prices) * self.job).max()
            if moved < temperature and reach >= 4 * temperature:
                self.prices = trial
                break
            if moved < temperature / 100:
                break
            outcome = evaluate(trial)
            change = outcome[0] - value
            if abs(change) <= _VALUE_ROUNDING * abs(value):
                # Penalties that must be paid drown the change in the value, but not in its slopes.
                change = float((slope + outcome[1]) @ ((trial - self.prices) * self.job))
            if change < 0:
                self.prices, (value, slope, curvature) = trial, outcome
                reach = min(3 * reach, 1e30 * self.spread)
                if moved > 100 * self.spread and proves_overload(self.market, clients, trial, room):
                    return False
            else:
                reach = min(reach, moved) / 4
        return True


def _spread(payoffs: Floats, may_drop: bool) -> float:
    """How much payoffs differ, without regard to huge penalties, however many pairs have one."""
    # Dropping is better than any loss.
    payoffs = payoffs[payoffs >= 0] if may_drop else payoffs
    if not len(payoffs):
        return 1.0
    sample = np.sort(payoffs[:: 1 + len(payoffs) // _SPREAD_SAMPLE])
    low, high = np.quantile(sample, [0.25, 0.75])
    spread = float(high - low or np.ptp(payoffs) or high * may_drop or 1.0)
    steps = np.diff(sample)
    steps = steps[steps > TIE * np.abs(sample[1:])]
    # Between random numbers, a tenth of the steps are under a tenth of the mean. So this is twice a range without gaps.
    return min(spread, 20 * len(steps) * float(np.quantile(steps, 0.1, method="lower"))) if len(steps) else spread
