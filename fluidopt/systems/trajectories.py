"""Recorded items: their views in each period of their lives, and how likely each is to violate a policy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats, Ints, Mask, Objects
from fluidopt.numerics.jit import compiled
from fluidopt.systems.data import LARGEST, PROBABILITY
from fluidopt.text.wording import counted, figure

MOST_CELLS = 250_000_000
MOST_AGES = 100_000
_LEAST_ITEMS = 10


@dataclass(frozen=True)
class Trajectories:
    """`views` is by item and age, and 0 past an item's length. `probability` has one column, or one for each age."""

    views: Floats
    lengths: Ints
    probability: Floats
    violating: Floats
    # Whether these two come from the data, and were not drawn.
    has_probability: bool = True
    has_labels: bool = True

    def __len__(self) -> int:
        return len(self.views)

    def take(self, items: Ints | Mask) -> "Trajectories":
        parts = self.views[items], self.lengths[items], self.probability[items], self.violating[items]
        return Trajectories(*parts, self.has_probability, self.has_labels)

    def split(self, random: np.random.Generator, share: float, cells: float) -> tuple["Trajectories", "Trajectories"]:
        """Two parts at random, the first with this share of the items, and both together of at most so many cells."""
        order = random.permutation(len(self))[: max(int(min(cells, MOST_CELLS) / self.views.shape[1]), 100)]
        cut = min(max(round(share * len(order)), 1), len(order) - 1)
        return self.take(order[:cut]), self.take(order[cut:])

    def drawn(self, random: np.random.Generator) -> "Trajectories":
        """With what the data lack drawn afresh, as in section 5.4 of Gocmen et al."""
        probability = self.probability if self.has_probability or self.has_labels else random.random((len(self), 1))
        violating = self.violating
        if not self.has_labels:
            violating = (random.random(len(self)) < probability[:, -1]).astype(np.float64)
        return Trajectories(self.views, self.lengths, probability, violating, self.has_probability, self.has_labels)


@dataclass(frozen=True)
class Records:
    """A table as it was read, with NaN where a number is missing. `place` names an item's cell, or None for its row."""

    name: str
    views: Floats
    probability: Floats | None
    violating: Floats | None
    place: Callable[[int, int | None], str]
    # Rows that were blanked, with a note of their own.
    totals: tuple[int, ...] = ()
    # Their names, if the table gives any.
    items: Objects | None = None


def checked(records: Records, cumulative: bool, note: Callable[[str], None]) -> Trajectories:
    """Each item starts at its first number and ends at its last. The records' views are overwritten."""
    views, count = records.views, len(records.views)
    starts, lengths, counts = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(3, np.int64)
    item, column, before = _align(views, cumulative, starts, lengths, counts)
    if item >= 0:
        found = f"{records.place(item, column)}: found {figure(views[item, column], 12)}"
        if 0 <= views[item, column] <= LARGEST:
            raise InputError(f"{found} after {figure(before, 12)}; a cumulative series cannot fall")
        hint = ". If it marks a missing one, give it as missing" * bool(views[item, column] < 0)
        raise InputError(f"{found}; expected a finite count of at least 0{hint}")
    seen, (gaps, rising, falling) = lengths > 0, counts.tolist()
    if seen.sum() < _LEAST_ITEMS:
        raise InputError(
            f"{records.name}: found {counted(seen.sum(), 'item')} with a number; expected at least {_LEAST_ITEMS}"
        )
    if len(empty := np.setdiff1d(np.flatnonzero(~seen), records.totals)):
        first = records.place(int(empty[0]), None)
        note(f"skipped {counted(len(empty), 'item')} without a number, the first at {first}")
    if gaps:
        note(f"took {counted(gaps, 'missing number')} inside a series as no views")
    if not cumulative and rising > 19 * falling and lengths.max() > 2:
        note("warning: nearly every series only rises, so the table looks cumulative; if it is, say so (--cumulative)")
    probability, labels = _probabilities(records, starts, lengths), records.violating
    if labels is not None:
        for item in np.flatnonzero(seen & (labels != 0) & (labels != 1))[:1].tolist():
            raise InputError(f"{records.place(item, None)}: the label is {_shown(labels[item])}; expected 0 or 1")
    if probability is None and labels is None:
        note("no probabilities of violation are given, so they are drawn uniformly, and the labels from them")
    elif probability is None:
        note("no probabilities of violation are given, so every item has the share of violating ones")
    rate = 0.5 if labels is None else labels[seen].mean()
    if probability is not None and labels is None:
        note("no labels are given, so they are drawn from the probabilities of violation")
    found_all = Trajectories(
        views if lengths.max() == views.shape[1] else np.ascontiguousarray(views[:, : lengths.max()]),
        lengths,
        np.full((count, 1), rate) if probability is None else np.ascontiguousarray(probability[:, : lengths.max()]),
        np.zeros(count) if labels is None else labels,
        probability is not None,
        labels is not None,
    )
    if not views.any():
        raise InputError(f"{records.name}: every count is 0, so there is nothing to learn")
    return found_all if seen.all() else found_all.take(seen)


def _shown(value: float) -> str:
    return figure(value, 12) if value == value else "missing"


def _probabilities(records: Records, starts: Ints, lengths: Ints) -> Floats | None:
    """A probability holds until the next one is given."""
    given = records.probability
    if given is None:
        return None
    columns = np.arange(given.shape[1])
    latest = np.maximum.accumulate(np.where(np.isnan(given), 0, columns), axis=1)
    ages = np.minimum(starts[:, None] + columns, columns[-1])
    found: Floats = np.take_along_axis(given, np.take_along_axis(latest, ages, axis=1), axis=1)
    found[lengths == 0] = 0.0
    for item, age in np.argwhere(~PROBABILITY.allows(found) & ~((found > 0) & (found < 1)))[:1].tolist():
        place = records.place(item, int(ages[item, age]) if len(columns) > 1 else None)
        raise InputError(f"{place}: the probability is {_shown(found[item, age])}; expected one from 0 to 1")
    return found[:, :1] if (found == found[:, :1]).all() else found


@compiled
def _align(views: Floats, cumulative: bool, starts: Ints, lengths: Ints, counts: Ints) -> tuple[int, int, float]:
    """Returns the first faulty cell and the number before it. Counts gaps, rising series and falling ones."""
    for item in range(len(views)):
        row, first, end = views[item], 0, views.shape[1]
        while first < end and np.isnan(row[first]):
            first += 1
        while end > first and np.isnan(row[end - 1]):
            end -= 1
        before, rose, fell = 0.0, False, False
        for column in range(first, end):
            value = row[column]
            if np.isnan(value):
                counts[0] += 1
                row[column - first] = 0.0
                continue
            if value > LARGEST or value < (before if cumulative else 0.0):
                return item, column, before
            rose, fell = rose | ((value > before) & (column > first)), fell | (value < before)
            row[column - first], before = value - before if cumulative else value, value
        row[end - first :] = 0.0
        starts[item], lengths[item] = first, end - first
        counts[1] += rose and not fell
        counts[2] += fell
    return -1, -1, 0.0
