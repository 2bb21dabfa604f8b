"""The result of a network model."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.results.display import Block
from fluidopt.results.gate import AGREEMENT, differ
from fluidopt.results.lazy import Lazy, Part
from fluidopt.results.listing import JsonObject, Listing, by_label, series
from fluidopt.results.result import Result
from fluidopt.text.labels import Label, Labels
from fluidopt.text.wording import apart, listed, shown

if TYPE_CHECKING:
    import pandas as pd


class Uses(Protocol):
    """What one job takes of each resource, as compressed rows, one an activity. A full table lists its columns once."""

    @property
    def starts(self) -> Ints: ...

    @property
    def columns(self) -> Ints: ...

    @property
    def values(self) -> Floats: ...

    @property
    def is_full(self) -> bool: ...


@dataclass(eq=False)
class NetworkParts(Part):
    activities: Labels
    rates: Floats
    buffers: Labels
    buffer_values: Lazy[Floats]
    uses: Uses
    rewards: Floats

    def checked_values(self) -> Floats:
        """The buffers' values, or an UndecidedError."""
        return self.buffer_values.checked(_value_faults)

    def known_values(self) -> Floats:
        """NaN if they are left out."""
        values = self.buffer_values.optional("the buffers' values", _value_faults)
        return np.full(len(self.buffers), np.nan) if values is None else values


def _value_faults(values: Floats) -> Iterator[str]:
    if np.isnan(values).any():
        yield "one is not a number"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkResult(Result):
    """The best rates of a network's activities. It has all the attributes of `Result`.

    Attributes:
        objective: `"capacity"` if the value is the largest multiple of the arrivals, or `"reward"`.
        bottlenecks: the resources that limit the value.
        rates: by activity, its jobs per unit of time.
        buffer_values: by buffer, the priced capacity that a job still needs, or its best reward net of prices.

    Example:
        >>> import fluidopt as fo
        >>> result = fo.solve(fo.load("examples/n-system.toml"))
        >>> round(result.value, 6), result.bottlenecks
        (1.25, ('dedicated', 'flexible'))
    """

    kind = "network"
    objective: str
    bottlenecks: tuple[Label, ...]
    _parts: NetworkParts

    @property
    def rates(self) -> "pd.Series[float]":
        """Jobs per unit of time through each activity."""
        return series(self._parts.activities.names, self._parts.rates, "activity", "rate")

    @property
    def buffer_values(self) -> "pd.Series[float]":
        """For one job in each buffer: the priced capacity it still needs, or its best reward net of prices."""
        return series(self._parts.buffers.names, self._parts.known_values(), "buffer", "value")

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        sheet, rates = self._sheet, self._parts.rates.tolist()
        if not (min(rates) >= 0 and math.isfinite(sum(rates))):
            yield "an activity's rate is negative or not a number"
        yield from sheet.load_faults(self._loads(rates))
        if self.objective == "reward":
            earned = list(map(operator.mul, rates, self._parts.rewards.tolist()))
            if differ(sum(earned), self.value, 2 * sum(map(abs, earned))):
                yield "the rates earn {}, and the value is {}".format(*apart(sum(earned), self.value))
        named = set(self.bottlenecks)
        columns = sheet.price.tolist(), sheet.slack.tolist(), sheet.use.tolist()
        for name, price, slack, use in zip(sheet.labels.names, *columns, strict=True):
            if (slack > AGREEMENT * use) if name in named else (price > 0):
                yield f"the bottlenecks are {listed(self.bottlenecks) or 'none'}, which does not fit {shown(name)}"

    def _loads(self, rates: list[float]) -> list[float]:
        """In plain Python, which is quicker than numpy on the small networks that a pricer re-solves."""
        uses, loads = self._parts.uses, [0.0] * len(self._sheet.price)
        starts, amounts = uses.starts.tolist(), uses.values.tolist()
        resources = uses.columns.tolist() * (len(rates) if uses.is_full else 1)
        for activity, rate in enumerate(rates):
            if rate:
                for pair in range(starts[activity], starts[activity + 1]):
                    loads[resources[pair]] += amounts[pair] * rate
        return loads

    def _details(self) -> list[Listing]:
        return [
            Listing("buffers", {"buffer": self._parts.buffers.names}, {"value": self._parts.known_values()}),
            Listing("activities", {"activity": self._parts.activities.names}, {"rate": self._parts.rates}),
        ]

    def _extras(self) -> JsonObject:
        return {
            "objective": self.objective,
            "bottlenecks": list(map(str, self.bottlenecks)),
            "buffer_values": by_label(self._parts.buffers.names, self._parts.known_values()),
            "rates": by_label(self._parts.activities.names, self._parts.rates),
        }

    def _value_name(self) -> str:
        return "Largest multiple of the arrivals" if self.objective == "capacity" else "Best reward rate"

    def _blocks(self) -> Sequence[Block]:
        headline, *rest = super()._blocks()
        return [headline, f"Bottlenecks: {listed(self.bottlenecks) or 'none'}", *rest]
