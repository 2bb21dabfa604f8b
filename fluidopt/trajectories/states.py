"""From an item's history to its state: a band of probability, a band of age, and a band of its recent level.

The level is the mean of past views, in which each period back counts `1 - smoothing` as much as the next.
"""

import itertools
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.results.listing import JsonObject
from fluidopt.text.labels import Labels
from fluidopt.text.records import Record, read_record
from fluidopt.text.wording import shown

# A sum that has faded to this is dropped, before it reaches the subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-200


class StateMap(NamedTuple):
    """Each list of bands holds their lower ends. A cell is a band of probability with a band of age."""

    smoothing: float
    probabilities: Floats
    ages: Ints
    # By cell, end to end: the bands of level, and the state of each.
    starts: Ints
    levels: Floats
    states: Ints

    def of(self, views: Floats, probability: Floats) -> Ints:
        """By item and age. The state at an age depends on no view from that age on."""
        states = np.empty(views.shape, np.int64)
        _find_states(self, views, probability, states)
        return states

    def to_data(self, names: list[str]) -> JsonObject:
        cells = [
            {"levels": self.levels[a:b].tolist(), "states": [names[state] for state in self.states[a:b]]}
            for a, b in itertools.pairwise(self.starts)
        ]
        bands = {"probabilities": self.probabilities.tolist(), "ages": self.ages.tolist()}
        return {"smoothing": self.smoothing, **bands, "cells": cells}


class _Cell(Record):
    levels: list[float]
    states: list[str]


class _Stored(Record):
    smoothing: float = Field(ge=0, le=1)
    probabilities: list[float]
    ages: list[Annotated[int, Field(ge=0, le=10**9)]]
    cells: list[_Cell]


def from_data(data: object, states: Labels, place: str) -> StateMap:
    stored = read_record(_Stored, data, place)
    cells = stored.cells
    bands: list[Sequence[float]] = [stored.probabilities, stored.ages, *(cell.levels for cell in cells)]
    for ends in bands:
        if not ends or ends[0] or (np.diff(ends) <= 0).any():
            raise InputError(f"{place}: found the bands {shown(ends)}; expected ends that rise from 0")
    if len(cells) != len(stored.probabilities) * len(stored.ages) or any(len(c.levels) != len(c.states) for c in cells):
        raise InputError(f"{place}.cells: expected one for each probability and age, with a state for each level")
    return StateMap(
        stored.smoothing,
        np.array(stored.probabilities),
        np.array(stored.ages),
        np.cumsum([0, *(len(cell.levels) for cell in cells)]),
        np.concatenate([cell.levels for cell in cells]),
        np.array([states.position(name, place) for cell in cells for name in cell.states]),
    )


@in_place
def _band(ends: Floats, first: int, end: int, value: float) -> int:
    """Of the bands from `first` to before `end`. The search has no branch on the data."""
    size = end - first
    while size > 1:
        half = size >> 1
        first += half * int(ends[first + half] <= value)
        size -= half
    return first


@in_place
def trace(mapping: StateMap, views: Floats, probability: Floats, cells: Ints, levels: Floats) -> None:
    """One item's cell and level at each age."""
    keep = 1 - mapping.smoothing
    bands = len(mapping.ages)
    group = 0
    # The level is the ratio of two discounted sums: of past views, and of ones.
    total = weight = 0.0
    for older in range(bands):
        end = min(mapping.ages[older + 1], len(views)) if older + 1 < bands else len(views)
        if total <= _NEGLIGIBLE:
            total = 0.0
        for age in range(np.uint32(mapping.ages[older]), np.uint32(end)):
            if age < len(probability):
                group = _band(mapping.probabilities, 0, len(mapping.probabilities), probability[age])
            cells[age] = group * bands + older
            levels[age] = total / weight if age else 0.0
            total = total * keep + views[age]
            weight = weight * keep + 1


@compiled
def _find_states(mapping: StateMap, views: Floats, probability: Floats, states: Ints) -> None:
    cells = np.empty(views.shape[1], np.int64)
    levels = np.empty(views.shape[1])
    starts = mapping.starts
    for item in range(len(views)):
        trace(mapping, views[item], probability[item], cells, levels)
        for age in range(len(cells)):
            band = _band(mapping.levels, starts[cells[age]], starts[cells[age] + 1], levels[age])
            states[item, age] = mapping.states[band]
