"""A guess at a matching system's prices. Nothing here is trusted."""

import numpy as np
from scipy import sparse

from fluidopt.analyses.matching.market import Market
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled

_GRID = np.union1d(np.logspace(-5, 0, 300), np.linspace(0, 1, 201)[1:])


def guess_prices(market: Market) -> tuple[Floats, float, Floats]:
    """Prices, the margin within which an action may still be its state's best, and rewards."""
    tasks, shared = market.tasks, len(market.supply)
    levels = np.array([curve.top * _GRID for curve in market.curves])
    values = np.array([curve.rough_values(row) for curve, row in zip(market.curves, levels, strict=True)])
    values -= values[:, :1]
    rows = np.arange(levels.size)
    wants = sparse.csr_array((levels.ravel(), (rows, shared - tasks + rows // len(_GRID))), (levels.size, shared))
    live = np.flatnonzero(np.isfinite(market.supply) & ~market.empty)
    effects = sparse.vstack([market.effects, wants], format="csr")[:, live]
    problem = (
        np.append(market.starts, market.starts[-1] + len(_GRID) * np.arange(1, tasks + 1)),
        effects.indptr.astype(np.uint32),
        effects.indices.astype(np.uint32),
        effects.data,
        np.append(np.where(market.possible, -market.cost, -np.inf), values),
        np.append(market.chances, np.ones(tasks)),
    )
    size = np.maximum(market.chances[market.owner] @ market.sizes, 1e-300)[live]
    heat = float((values[:, -1] - values[:, len(_GRID) // 2]).sum()) / 4 or 1.0
    # The added supply keeps the price of a row that nothing uses from running off.
    supply, y = market.supply[live] + 1e-9 * size, heat / size
    for _ in range(16):
        y, torn = _minimised(problem, supply, y, heat, 0.1 * heat / len(live))
        if torn < 1.5 * shared + 0.01 * len(market.chances):
            break
        heat /= 4
    prices = np.zeros(shared)
    prices[live] = y
    chosen = np.argmax(values - prices[-tasks:, None] * levels, axis=1)
    return prices, 8 * heat, levels[np.arange(tasks), chosen] * (chosen > 0)


Problem = tuple[Ints, Ints, Ints, Floats, Floats, Floats]


def _minimised(problem: Problem, supply: Floats, y: Floats, heat: float, barrier: float) -> tuple[Floats, float]:
    def at(point: Floats) -> tuple[float, Floats, Floats, float]:
        value, slope, bend, torn = _softened(*problem, point, heat)
        value += supply @ point - barrier * np.log(point).sum()
        return value, supply - slope - barrier / point, bend, torn

    value, slope, bend, torn = at(y)
    for _ in range(25):
        scaled = y[:, None] * bend * y + np.diag(np.maximum(barrier, y * slope + barrier))
        step = -y * np.linalg.lstsq(scaled, y * slope)[0]
        gain = -slope @ step
        if not gain > 0.003 * heat:
            break
        length = min(1.0, 0.95 / max(float((-step / y).max()), 1e-9))
        for _ in range(20):
            trial = at(y + length * step)
            if trial[0] <= value - 0.05 * length * gain:
                break
            length /= 3
        else:
            break
        y, (value, slope, bend, torn) = y + length * step, trial
    return y, torn


@compiled
def _softened(
    starts: Ints, rows: Ints, columns: Ints, entries: Floats, base: Floats, weights: Floats, y: Floats, heat: float
) -> tuple[float, Floats, Floats, float]:
    """The sum of soft maxima, what its choices use, its Hessian, and how many states are torn between choices."""
    size = len(y)
    total, used, bend, torn = 0.0, np.zeros(size), np.zeros((size, size)), 0.0
    gains, mean, touched = np.empty(len(base)), np.zeros(size), np.empty(size, np.int64)
    for state in range(len(weights)):
        best = 0.0
        for action in range(starts[state], starts[state + 1]):
            gain = base[action]
            for k in range(rows[action], rows[action + 1]):
                gain -= entries[k] * y[columns[k]]
            gains[action], best = gain, max(best, gain)
        mass = np.exp(-best / heat)
        for action in range(starts[state], starts[state + 1]):
            gains[action] = np.exp((gains[action] - best) / heat) if gains[action] > best - 16 * heat else 0.0
            mass += gains[action]
        total, torn = total + weights[state] * (best + heat * np.log(mass)), torn + (mass > 1.02) * (weights[state] < 1)
        scale, count = weights[state] / heat, 0
        for action in range(starts[state], starts[state + 1]):
            for k in range(rows[action], rows[action + 1] if gains[action] else rows[action]):
                part = gains[action] / mass * entries[k]
                mean[columns[k]] += part
                for other in range(rows[action], rows[action + 1]):
                    bend[columns[k], columns[other]] += scale * part * entries[other]
        for row in range(size):
            touched[count] = row
            count += mean[row] != 0
        for i in range(count):
            used[touched[i]] += weights[state] * mean[touched[i]]
            for j in range(count):
                bend[touched[i], touched[j]] -= scale * mean[touched[i]] * mean[touched[j]]
        mean[:] = 0.0
    return total, used, bend, torn
