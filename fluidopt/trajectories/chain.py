"""The likeliest Markov chain for recorded items, on bands that the data can fill."""

import itertools
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import Floats, Ints, Sparse
from fluidopt.numerics.jit import compile_from_now_on
from fluidopt.systems.data import Vector
from fluidopt.systems.holding import HoldingQueue
from fluidopt.systems.operations import with_fields
from fluidopt.systems.trajectories import Trajectories
from fluidopt.text.labels import Labels
from fluidopt.text.records import Record
from fluidopt.trajectories import counting
from fluidopt.trajectories.states import StateMap

_SMOOTHINGS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.0)
_CELLS_TO_CHOOSE = 400_000
_MOST_CELLS = 20_000
# A fit passes over the items twenty times. On more cells, compiling is quicker than interpreting that.
_FEW_CELLS = 16_000


class ChainOptions(Record):
    bands: int = Field(10, ge=1, le=100)
    age_growth: float = Field(1.3, ge=1, le=1e6)
    least: int = Field(20, ge=1, le=10**12)
    smoothing: float | None = Field(None, ge=0, le=1)
    joint: bool | None = None


@dataclass(frozen=True)
class Chain:
    """For one arriving item a period."""

    mapping: StateMap
    cost: Floats
    arrivals: Floats
    moves: Sparse

    def model(self, review_ratio: float, names: list[str] | None = None) -> HoldingQueue:
        model = HoldingQueue(cost=self.cost, arrivals=self.arrivals, transitions=self.moves, capacity=review_ratio)
        labels = model.states if names is None else Labels("state", names)
        return with_fields(
            model, cost=Vector(labels, model.cost.values), arrivals=Vector(labels, model.arrivals.values)
        )

    def ahead(self, amounts: Floats, stays: Floats | float = 1.0) -> Floats:
        """The expected sum of these amounts from each state on, if an item stays in each with this probability."""
        onward = sparse.diags_array(np.ones(len(self.cost)) * stays) @ self.moves
        return np.atleast_1d(spsolve((sparse.eye_array(len(self.cost)) - onward).tocsc(), amounts))

    def names(self) -> list[str]:
        mapping, names = self.mapping, dict[int, str]()
        pairs = itertools.product(range(len(mapping.probabilities)), mapping.ages.tolist())
        for (group, age), (first, end) in zip(pairs, itertools.pairwise(mapping.starts.tolist()), strict=True):
            for level, state in zip(mapping.levels[first:end], mapping.states[first:end].tolist(), strict=True):
                names.setdefault(state, f"p{group + 1} age {age} level {level:.3g}")
        return [names[state] for state in range(len(self.cost))]


def harm(data: Trajectories) -> Floats:
    """Violating views by item and age: the true ones where labels are recorded, and else the expected ones."""
    return data.views * (data.violating[:, None] if data.has_labels else data.probability)


def choose(data: Trajectories, options: ChainOptions, random: np.random.Generator) -> ChainOptions:
    """Settles the open options by how well the cost to come is predicted for a quarter of the items."""
    if data.views.size > _FEW_CELLS:
        compile_from_now_on(__package__)
    changing = data.probability.shape[1] > 1
    joints = [changing or bool(options.joint)]
    joints += [True] * (options.joint is None and data.has_probability and not changing)
    smoothings = _SMOOTHINGS if options.smoothing is None else [options.smoothing]
    trials = [options.model_copy(update={"smoothing": s, "joint": j}) for j in joints for s in smoothings]
    if len(trials) == 1:
        return trials[0]
    train, test = data.split(random, 0.75, _CELLS_TO_CHOOSE)
    present = np.arange(test.views.shape[1]) < test.lengths[:, None]
    actual = harm(test)[:, ::-1].cumsum(axis=1)[:, ::-1][present]

    def deviance(trial: ChainOptions) -> float:
        chain = estimate(train, trial)
        expected = np.maximum(chain.ahead(chain.cost), 0) + 1e-3 * actual.mean() + 1e-200
        states = chain.mapping.of(test.views, test.probability)[present]
        return float(expected[states].sum() - actual @ np.log(expected)[states])

    return min(trials, key=deviance)


def estimate(data: Trajectories, options: ChainOptions) -> Chain:
    """Unless `joint`, all bands of probability share one chain of views, which so has more data for each state."""
    ends, groups = _probability_bands(data.probability, options.bands)
    sizes, totals = np.bincount(groups), np.bincount(groups, data.probability[:, -1])
    labels = np.bincount(groups, data.violating)
    # Recorded labels correct each band's probabilities, by less where they are few.
    trust = (labels + 1) / (totals + 1) if data.has_labels else np.ones(len(sizes))
    if options.joint:
        return _counted(data, options, ends, data.probability * trust[groups, None])
    views, count = _counted(data, options, np.zeros(1), np.ones((len(data), 1))), len(ends)
    one = views.mapping
    mapping = one._replace(
        probabilities=ends,
        starts=np.append(0, np.tile(np.diff(one.starts), count).cumsum()),
        levels=np.tile(one.levels, count),
        states=(np.arange(count)[:, None] * len(views.cost) + one.states).ravel(),
    )
    return Chain(
        mapping,
        np.outer(trust * totals / sizes, views.cost).ravel(),
        np.outer(sizes / len(data), views.arrivals).ravel(),
        sparse.csr_array(sparse.block_diag([views.moves] * count)),
    )


def _probability_bands(probability: Floats, count: int) -> tuple[Floats, Ints]:
    """Bands with equal sums of probability, which are finest where harm is likeliest; and each item's last band."""
    ranked = np.sort(probability[:, :: max(probability.shape[1] // 10, 1)], axis=None)
    sums = ranked.cumsum()
    cuts = ranked[np.searchsorted(sums, sums[-1] * np.arange(1, count) / count)]
    ends = np.append(0.0, np.unique(cuts[cuts > ranked[0]]))
    return ends, np.searchsorted(ends, probability[:, -1], side="right") - 1


def _counted(data: Trajectories, options: ChainOptions, probabilities: Floats, weights: Floats) -> Chain:
    ages = [0]
    while (following := max(ages[-1] + 1, int(ages[-1] * options.age_growth))) < data.lengths.max():
        ages.append(following)
    if len(ages) * options.bands > _MOST_CELLS:
        raise UndecidedError(f"options: bands times bands of age pass the limit of {_MOST_CELLS:,}; raise age_growth")
    none = np.zeros(0, np.int64)
    mapping = StateMap(options.smoothing or 0.0, probabilities, np.array(ages), none, np.zeros(0), none)
    lowest = counting.lowest_rung(data)
    histogram, ends = counting.histogram(mapping, data, lowest), counting.rung_ends(lowest)
    mapping = _pooled(mapping, histogram, ends, options.least)
    table = np.array(
        [
            mapping.states[a + np.searchsorted(mapping.levels[a:b], ends, side="right") - 1]
            for a, b in itertools.pairwise(mapping.starts)
        ]
    )
    cost, arrivals, keys, counts = counting.tally(mapping, table, data, lowest, weights)
    sources, targets = np.divmod(keys, len(cost))
    visits = arrivals + np.bincount(targets, counts, len(cost))
    moves = sparse.csr_array((counts / visits[sources], (sources, targets)), shape=(len(visits), len(visits)))
    return Chain(mapping, cost / visits, arrivals / len(data), moves)


def _pooled(mapping: StateMap, histogram: Ints, ends: Floats, least: int) -> StateMap:
    """From the top, levels join until they hold enough. A cell without data borrows the nearest one's states."""
    own, count = dict[int, tuple[list[float], range]](), 0
    for cell in np.flatnonzero(histogram.any(axis=1)).tolist():
        cuts, held, left = [], 0, histogram[cell].sum()
        for level in np.flatnonzero(histogram[cell])[::-1].tolist():
            held, left = held + histogram[cell, level], left - histogram[cell, level]
            if held >= least and left >= least:
                cuts.append(ends[level])
                held = 0
        own[cell] = [0.0, *cuts[::-1]], range(count, count + len(cuts) + 1)
        count += len(cuts) + 1
    filled = np.array(list(own))
    groups, ages = np.divmod(filled, len(mapping.ages))

    def nearest(cell: int) -> int:
        group, age = divmod(cell, len(mapping.ages))
        return (
            cell if cell in own else int(filled[np.argmin(abs(groups - group) * len(mapping.ages) + abs(ages - age))])
        )

    cells = [own[nearest(cell)] for cell in range(len(histogram))]
    return mapping._replace(
        starts=np.cumsum([0, *(len(levels) for levels, _ in cells)]),
        levels=np.concatenate([levels for levels, _ in cells]),
        states=np.concatenate([states for _, states in cells]),
    )
