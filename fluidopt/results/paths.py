"""Quantities over time, and how a time is written."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fluidopt.numerics.arrays import Floats
from fluidopt.results.listing import Listing
from fluidopt.text.labels import Labels
from fluidopt.text.wording import figure

if TYPE_CHECKING:
    import pandas as pd

# A point that is this close to the line between its neighbours, as a share of the path's mean, is left out of files.
_ON_THE_LINE = 1e-12
_MINUTES_A_DAY = 24 * 60


@dataclass(frozen=True)
class Timeline:
    # Of the periods, from 0 to the horizon.
    edges: Floats
    # The user's headings for the periods, if any.
    names: tuple[str, ...]
    # If those are clock times: the minutes after midnight at the time 0, and the minutes in a unit of time.
    clock: tuple[float, float] | None

    def text(self, time: float) -> str:
        if self.clock is None:
            return self._without_clock(time)
        day, minutes = divmod(round(self.clock[0] + self.clock[1] * time), _MINUTES_A_DAY)
        if day and not minutes:
            day, minutes = day - 1, _MINUTES_A_DAY
        return f"{minutes // 60:02}:{minutes % 60:02}" + f" on day {day + 1}" * (day > 0)

    def moment(self, time: float) -> str:
        """The same for a sentence, where a bare number would not read as a time."""
        return self.text(time) if self.clock else f"the time {self.text(time)}"

    def _without_clock(self, time: float) -> str:
        """Counted as the headings count, if they are the starts moved along, such as the hours 7, 8 and 9."""
        if len(self.names) < 2 or not all(name.isdecimal() for name in self.names):
            return figure(time, 4)
        counts = np.array([float(name) for name in self.names])
        if not np.array_equal(counts - counts[0], self.edges[:-1]):
            return figure(time, 4)
        return figure(counts[0] + time, max(4, len(self.names[-1]) + 2))


class Curves(NamedTuple):
    labels: Labels
    # Time by label.
    values: Floats


@dataclass(frozen=True)
class Paths:
    """Points that straight lines join. Each cell of time has two, its start and its end, so anything may jump."""

    times: Floats
    # `levels`, `rates`, `use`, `prices` and `buffer_values`.
    curves: Mapping[str, Curves]

    def faults(self) -> Iterator[str]:
        for quantity, (_, values) in self.curves.items():
            if not np.isfinite(values).all() or (quantity != "buffer_values" and (values < 0).any()):
                yield f"one of the {quantity} is negative or not a number"

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        names = [(quantity, name) for quantity, (labels, _) in self.curves.items() for name in labels]
        columns = pd.MultiIndex.from_tuples(names, names=["quantity", "name"])
        values = np.hstack([curves.values for curves in self.curves.values()])
        return pd.DataFrame(values, pd.Index(self.times, name="time", copy=True), columns)

    def to_dict(self) -> dict[str, dict[str, list[list[float]]]]:
        """Each path as its own corners, `[time, value]`."""
        return {
            quantity: {str(name): _corners(self.times, values[:, k]).tolist() for k, name in enumerate(labels)}
            for quantity, (labels, values) in self.curves.items()
        }

    def listing(self) -> Listing:
        rows = [
            (quantity, name, time, value)
            for quantity, paths in self.to_dict().items()
            for name, corners in paths.items()
            for time, value in corners
        ]
        return Listing.of("paths", ("path", "name", "time"), ("value",), rows)


def _corners(times: Floats, values: Floats) -> Floats:
    # Not of its height: what is done at once has a rate beside which every other step would be nothing.
    close = _ON_THE_LINE * np.abs(values[:-1] + values[1:]) @ np.diff(times) / (2 * times[-1])
    is_repeat = (np.diff(times) == 0) & (np.abs(np.diff(values)) <= close)
    kept = np.append(True, ~is_repeat)
    times, values = times[kept], values[kept]
    before, after = times[1:-1] - times[:-2], times[2:] - times[1:-1]
    # Multiplied out, so that the two ends of a jump need no division by 0.
    bend = (values[1:-1] - values[:-2]) * after - (values[2:] - values[1:-1]) * before
    is_corner = (np.abs(bend) > close * (before + after)) | (before == 0) | (after == 0)
    kept = np.concatenate([[True], is_corner, [True]])
    return np.column_stack([times[kept], values[kept] + 0.0])
