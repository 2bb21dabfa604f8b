"""The price table of a network over time: the plan, the prices and the priorities at any time."""

import bisect
import itertools
from numbers import Real
from operator import itemgetter

from fluidopt.errors import InputError
from fluidopt.prices.table import PriceTable, require_known
from fluidopt.text.wording import figure, shown

# Gains that differ by less than this share of the largest count as tied, as they are only so exact.
_TIED = 2e-3
# A gain below this share of the most that a run could save is 0.
_ROUNDING = 1e-9
# Work that needs no finite resource is done within this share of the horizon, at a rate that means nothing.
_INSTANT = 1e-9


class ControlTable(PriceTable):
    """The saved result of a `FluidControl`. Where something jumps, each method gives what holds from then on.

    Each takes a `time` from 0 to the horizon, and raises an InputError for any other.

    Example:
        >>> import fluidopt as fo
        >>> fo.save(fo.solve(fo.load("examples/clinic-day.toml")), "prices.json")
        >>> fo.load_prices("prices.json").priorities(2.5)["doctors"]
        ['treat_urgent', 'consult']
    """

    def _check(self) -> None:
        paths = self.data["paths"]
        if paths is None:
            return
        for quantity, by_name in paths.items():
            for name, points in by_name.items():
                times = [time for time, _ in points]
                is_ordered = all(before <= after for before, after in itertools.pairwise(times))
                if not (is_ordered and times[0] == 0 and times[-1] == self.data["horizon"]):
                    raise InputError(f"paths.{quantity}.{name}: its times do not run from 0 to the horizon")
        for name, activity in self.data.get("decisions", {}).get("activities", {}).items():
            place = f"decisions.activities.{name}"
            require_known([activity["buffer"], *activity["next"]], paths["buffer_values"], place)
            require_known(activity["uses"], self.prices, place)
            require_known([name], paths["rates"], place)

    def plan(self, time: float) -> dict[str, float]:
        """By activity, the jobs per unit of time that the plan runs through it."""
        return self._at("rates", time)

    def buffer_values(self, time: float) -> dict[str, float]:
        """By buffer, what one more job there adds to the cost."""
        return self._at("buffer_values", time)

    def prices_at(self, time: float) -> dict[str, float]:
        """By resource, what one more unit gains per unit of time, before any wage."""
        return self._at("prices", time)

    def priorities(self, time: float) -> dict[str, list[str]]:
        """By resource, its activities in order of their gain per unit of it. One that would lose is left out.

        A run gains its reward and its buffer's value, less the values of the buffers that it feeds and the price of
        the other resources that it needs. Among ties, that which removes the most holding cost comes first.
        """
        values, prices, plan = self.buffer_values(time), self.prices_at(time), self.plan(time)
        rows: dict[str, list[tuple[float, float, str]]] = {resource: [] for resource in self.prices}
        for name, activity in self._decisions["activities"].items():
            onward = sum(share * values[buffer] for buffer, share in activity["next"].items())
            paid = {resource: amount * prices[resource] for resource, amount in activity["uses"].items()}
            terms = [activity["reward"], values[activity["buffer"]], -onward]
            rounding = _ROUNDING * abs(activity["saves"]) * self.data["horizon"]
            for resource, amount in activity["uses"].items():
                others = sum(paid.values()) - paid[resource]
                gain = sum(terms) - others
                loses = gain < -_TIED * (sum(map(abs, terms)) + others) - rounding and not plan[name]
                if amount > 0 and not loses:
                    rows[resource].append(
                        ((gain if gain > rounding else 0.0) / amount, activity["saves"] / amount, name)
                    )
        return {resource: _in_order(own) for resource, own in rows.items()}

    def _at(self, quantity: str, time: float) -> dict[str, float]:
        horizon = self.data["horizon"]
        if not isinstance(time, Real) or not 0 <= time <= horizon:
            raise InputError(f"time: found {shown(time)}; expected a number from 0 to {figure(horizon, 12)}")
        paths = self._part("paths")[quantity]
        return {name: _from_then_on(points, float(time), _INSTANT * horizon) for name, points in paths.items()}


def _from_then_on(points: list[list[float]], time: float, instant: float) -> float:
    after = bisect.bisect_right(points, time + instant, key=itemgetter(0))
    if after == len(points):
        return points[-1][1]
    (start, first), (end, last) = points[after - 1 : after + 1]
    return first + (last - first) * max(time - start, 0.0) / (end - start)


def _in_order(rows: list[tuple[float, float, str]]) -> list[str]:
    """Rows hold a gain, what settles a tie, and a name."""
    rows, names = sorted(rows, key=itemgetter(0), reverse=True), []
    while rows:
        tied = [row for row in rows if row[0] >= rows[0][0] * (1 - _TIED)]
        names += [name for _, _, name in sorted(tied, key=itemgetter(1), reverse=True)]
        rows = rows[len(tied) :]
    return names
