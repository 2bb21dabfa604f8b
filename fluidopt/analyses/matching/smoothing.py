"""A guess at a matching system's prices. Nothing here is trusted.

Each maximum in the dual function is softened by a *heat*, which falls in stages. Newton's method follows the minimum.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv

from fluidopt.analyses.matching.market import Market
from fluidopt.numerics.arrays import Floats, Ints, spans
from fluidopt.numerics.jit import compiled, in_place

# The rewards among which a utility chooses, as shares of the most that can be earned.
_GRID = np.union1d(np.logspace(-5, 0, 300), np.linspace(0, 1, 201)[1:])
_MOST_STAGES, _COOLING = 16, 4
_MOST_STEPS, _MOST_TRIALS = 25, 20
# While most states are torn between choices, about this many of them and every so many rewards stand for all.
_SAMPLED_STATES, _GRID_STRIDE = 100, 5
# A utility is softened this many times less than a state, as it weighs as much as all of them. That biases its reward
# far less. Its numbers are multiplied by this, and its weight divided.
_CHILL = 20
# In heats: how far behind its state's best an action has no weight, and may still be the best in the end.
_WEIGHTLESS, _MARGIN = 16, 8
# A state is torn if its other choices weigh this much beside its best.
_TORN = 0.02
# In heats: the weight of the barrier that keeps prices above 0, and the gain for which no step is taken.
_BARRIER, _LEAST_GAIN = 0.1, 0.003
# A step may take this share of a price away, and must gain this share of what its slope promises.
_MOST_FALL, _ENOUGH = 0.95, 0.05


class _Choices(NamedTuple):
    """State s has the actions from `starts[s]` on, and action a the effects from `first_effect[a]` on.

    An action gains `base`, less each effect's `amount` at the price of its `row`. The utilities follow the `states`.
    """

    starts: Ints
    first_effect: Ints
    row: Ints
    amount: Floats
    base: Floats
    weights: Floats
    states: int


class _Soft(NamedTuple):
    """The softened dual function at some prices, its derivatives, and how many states are torn."""

    value: float
    slope: Floats
    bend: Floats
    torn: int


def guess_prices(market: Market) -> tuple[Floats, float, Floats]:
    """Prices, the margin within which an action may still be its state's best, and rewards."""
    tasks, shared, states = market.tasks, len(market.supply), len(market.chances)
    levels = np.array([curve.top * _GRID for curve in market.curves])
    values = np.array([curve.rough_values(row) for curve, row in zip(market.curves, levels, strict=True)])
    values -= values[:, :1]
    live = np.flatnonzero(np.isfinite(market.supply) & ~market.empty)
    whole = _choices(market, levels, values, live)
    size = np.maximum(market.chances[market.owner] @ market.sizes, 1e-300)[live]
    # The added supply keeps the price of a row that nothing uses from running off.
    supply = market.supply[live] + 1e-9 * size
    heat = float((values[:, -1] - values[:, len(_GRID) // 2]).sum()) / 4 or 1.0
    choices = _sample(whole, tasks) if states >= 3 * _SAMPLED_STATES else whole
    start, before = heat / size, None
    for _ in range(_MOST_STAGES):
        y, torn = _minimised(choices, supply, start, heat)
        if choices is whole and torn < 1.5 * shared + 0.01 * states:
            break
        # The minimum moves nearly in proportion to the heat.
        start = y if before is None else np.maximum(y + (y - before) / _COOLING, y / _COOLING)
        before = y
        if choices is not whole and torn < choices.states / 2:
            choices, before = whole, None
        heat /= _COOLING
    prices = np.zeros(shared)
    prices[live] = y
    return prices, _MARGIN * heat, np.array(list(map(_demand, levels, values, prices[-tasks:])))


def _demand(levels: Floats, values: Floats, price: float) -> float:
    """The reward at which a utility's slope falls to the price, between the levels of its grid."""
    if not levels[-1]:
        return 0.0
    # Rounding must not make a slope rise.
    slopes = np.minimum.accumulate(np.diff(values) / np.diff(levels))
    middles = (levels[1:] + levels[:-1]) / 2
    return float(np.interp(-price, -slopes, middles, left=0.0, right=levels[-1]))


def _choices(market: Market, levels: Floats, values: Floats, live: Ints) -> _Choices:
    """With the `live` shared rows. Each utility has a row of `levels` of reward, and of `values` at them."""
    tasks, shared = market.tasks, len(market.supply)
    reward_rows = np.repeat(np.arange(shared - tasks, shared), len(_GRID))
    wants = sparse.csr_array((_CHILL * levels.ravel(), reward_rows, np.arange(levels.size + 1)), (levels.size, shared))
    effects = sparse.vstack([market.effects, wants], format="csr")
    if len(live) < shared:
        effects = effects[:, live]
    return _Choices(
        starts=np.append(market.starts, market.starts[-1] + len(_GRID) * np.arange(1, tasks + 1)),
        first_effect=effects.indptr.astype(np.uint32),
        row=effects.indices.astype(np.uint32),
        amount=effects.data,
        base=np.append(np.where(market.possible, -market.cost, -np.inf), _CHILL * values),
        weights=np.append(market.chances, np.full(tasks, 1 / _CHILL)),
        states=len(market.chances),
    )


def _sample(whole: _Choices, tasks: int) -> _Choices:
    """States at even steps of their total chance, each weighted by how often it is hit; and a coarser grid."""
    states = whole.states
    total = np.cumsum(whole.weights[:states])
    hits = np.searchsorted(total, total[-1] * (np.arange(_SAMPLED_STATES) + 0.5) / _SAMPLED_STATES)
    chosen, times = np.unique(hits, return_counts=True)
    counts = np.diff(whole.starts)[chosen]
    coarse = np.arange(len(_GRID))[::-_GRID_STRIDE]
    actions = np.append(spans(whole.starts[chosen], counts), whole.starts[states:-1, None] + coarse)
    first = whole.first_effect.astype(np.int64)
    lengths = np.diff(first)[actions]
    effects = spans(first[actions], lengths)
    return _Choices(
        starts=np.cumsum([0, *counts, *[len(coarse)] * tasks]),
        first_effect=np.append(0, np.cumsum(lengths)).astype(np.uint32),
        row=whole.row[effects],
        amount=whole.amount[effects],
        base=whole.base[actions],
        weights=np.append(times / _SAMPLED_STATES, whole.weights[states:]),
        states=len(chosen),
    )


def _minimised(choices: _Choices, supply: Floats, y: Floats, heat: float) -> tuple[Floats, int]:
    """The best prices at this heat, from y; and how many states are torn there."""
    barrier = _BARRIER * heat / len(y)

    def at(prices: Floats) -> _Soft:
        total, used, bend, torn = _softened(choices, prices, heat)
        value = total + supply @ prices - barrier * np.log(prices).sum()
        return _Soft(value, supply - used - barrier / prices, bend, torn)

    here, length = at(y), 1.0
    for _ in range(_MOST_STEPS):
        # In shares of each price. The diagonal is that of a primal-dual method, which nears a price of 0 sooner.
        scaled = y[:, None] * here.bend * y + np.diag(np.maximum(barrier, y * here.slope + barrier))
        step = -y * _solved(scaled, y * here.slope)
        gain = -here.slope @ step
        if not gain > _LEAST_GAIN * heat:
            break
        # Where few states are torn, full steps overshoot again and again. So each starts near the last one's length.
        length = min(2 * length, _MOST_FALL / max(float((-step / y).max()), _MOST_FALL))
        for _ in range(_MOST_TRIALS):
            trial = at(y + length * step)
            if trial.value <= here.value - _ENOUGH * length * gain:
                break
            length /= 3
        else:
            break
        y = y + length * step
        here = trial
    return y, here.torn


def _solved(matrix: Floats, side: Floats) -> Floats:
    """The matrix is positive definite, unless rounding has swamped the barrier."""
    _, solution, failure = dposv(matrix, side)
    return np.asarray(np.linalg.lstsq(matrix, side)[0] if failure else solution, dtype=np.float64)


@compiled
def _softened(choices: _Choices, y: Floats, heat: float) -> tuple[float, Floats, Floats, int]:
    """The sum of soft maxima, what its choices use, its Hessian, and how many states are torn between choices.

    A state takes each action with odds exp(gain / heat), and idles with odds 1. Its part of the Hessian is the
    covariance of the effects under those odds, over the heat.
    """
    starts, first_effect, row, amount, base, weights, states = choices
    size = len(y)
    total, torn = 0.0, 0
    used = np.zeros(size)
    bend = np.zeros((size, size))
    gains = np.empty(len(base))
    odds = np.empty(len(base))
    mean = np.zeros(size)
    for state in range(len(weights)):
        actions = range(starts[state], starts[state + 1])
        best = 0.0
        for action in actions:
            gain = base[action]
            for k in range(first_effect[action], first_effect[action + 1]):
                gain -= amount[k] * y[row[k]]
            gains[action] = gain
            best = max(best, gain)

        # Odds are taken relative to the best choice, so that none overflows.
        all_odds = np.exp(-best / heat) if best < _WEIGHTLESS * heat else 0.0
        for action in actions:
            behind = best - gains[action]
            odds[action] = np.exp(-behind / heat) if behind < _WEIGHTLESS * heat else 0.0
            all_odds += odds[action]
        total += weights[state] * (best + heat * np.log(all_odds))
        if all_odds > 1 + _TORN and state < states:
            torn += 1

        # A state with one choice has no covariance. Any other's is the mean of the products less the means' product.
        is_decided = all_odds == 1
        scale = weights[state] / heat
        for action in actions:
            if not odds[action]:
                continue
            for k in range(first_effect[action], first_effect[action + 1]):
                part = odds[action] / all_odds * amount[k]
                used[row[k]] += weights[state] * part
                if not is_decided:
                    mean[row[k]] += part
                    for other in range(first_effect[action], first_effect[action + 1]):
                        bend[row[k], row[other]] += scale * part * amount[other]
        if not is_decided:
            _take_products(bend, mean, scale)
    return total, used, bend, torn


@in_place
def _take_products(bend: Floats, mean: Floats, scale: float) -> None:
    """Take `scale` times the outer product of `mean` from `bend`, and clear `mean`."""
    for i in range(len(mean)):
        if mean[i]:
            for j in range(len(mean)):
                bend[i, j] -= scale * mean[i] * mean[j]
    for i in range(len(mean)):
        mean[i] = 0.0
