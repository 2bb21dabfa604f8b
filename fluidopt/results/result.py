"""What solving any model gives: a value, prices, and the certificate behind them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from fluidopt.numerics.arrays import Floats, Mask
from fluidopt.results.digits import in_full, is_readable, roughly
from fluidopt.results.display import Report
from fluidopt.results.gate import AGREEMENT, TOLERANCES_APART, differ, exceeds, passed, value_faults
from fluidopt.results.lazy import Lazy, Notes, Part
from fluidopt.results.listing import FORMAT, Listing, by_label, plain
from fluidopt.text.labels import Label, Labels
from fluidopt.text.wording import apart, counted, figure, listed, shown

if TYPE_CHECKING:
    import pandas as pd

# So much of the largest load counts towards the size of any other.
LEFT_OVER = 1e-4
NOT_UNIQUE = "* Not unique: one more unit gains the low end of the range, one less loses the high end."
# Numbers that were tied but for rounding may move the exact value by this share.
_TIED = 1e-12
# A price is found less exactly than the value.
_PRICE_ERROR = 1e-6
_MOST_PRICES_IN_LINE = 12


@dataclass(frozen=True)
class Certificate:
    """The largest relative errors of the answer on the user's own numbers. Each is at most `tolerance`."""

    primal_residual: float
    dual_residual: float
    gap: float
    tolerance: float


@dataclass(frozen=True, repr=False)
class ExactAnswer:
    """In fractions. Flows are by the formulation's variables, without those that are 0."""

    value: Fraction
    prices: dict[Label, Fraction]
    price_ranges: dict[Label, tuple[Fraction | float, Fraction | float]] | None
    flows: dict[str, Fraction]

    def to_dict(self) -> dict[str, Any]:
        ranges = self.price_ranges
        return {
            "value": in_full(self.value),
            **{key: {str(k): in_full(v) for k, v in getattr(self, key).items()} for key in ("prices", "flows")},
            "price_ranges": ranges
            and {str(k): [None if type(e) is float else in_full(e) for e in v] for k, v in ranges.items()},
        }

    def listing(self) -> Listing:
        columns = {"exact_price": list(map(in_full, self.prices.values()))}
        if self.price_ranges and any(low != high for low, high in self.price_ranges.values()):
            ends = self.price_ranges.values()
            columns["exact_range"] = ["" if a == b else f"{in_full(a)} to {in_full(b)}" for a, b in ends]
        return Listing("exact", {"resource": list(self.prices)}, columns)

    def __str__(self) -> str:
        """One line, with only the fractions that a person could read."""
        if not is_readable(self.value):
            digits = counted(sum(map(str.isdigit, in_full(self.value))), "digit")
            return f"about {roughly(self.value)}, exactly a fraction of {digits} (in full in the JSON, under exact)"
        if not self.prices:
            return f"exactly {self.value}"
        if len(self.prices) > _MOST_PRICES_IN_LINE or not all(map(is_readable, self.prices.values())):
            return f"exactly {self.value} (the exact prices are in the JSON, under exact)"
        prices = listed([f"{name} {price}" for name, price in self.prices.items()], _MOST_PRICES_IN_LINE)
        return f"exactly {self.value}, with the prices {prices}"

    def __repr__(self) -> str:
        return f"ExactAnswer({self})"


# Not frozen, as a pricer makes one for each update, and a frozen one takes three times as long.
@dataclass(eq=False)
class PriceSheet(Part):
    """The priced resources. Ranges and spans are None when they were not asked for, or are left out."""

    labels: Labels
    capacity: Floats
    use: Floats
    slack: Floats
    price: Floats
    ranges: tuple[Floats, Floats] | None
    spans: Lazy[tuple[Floats, Floats]] | None
    # Whether a range is only proven to hold the optimal prices, and not to be made of them.
    enclosed: bool = False
    # By resource: 1 for an upper limit, -1 for a lower one and 0 for an equality. None if all are upper limits.
    sides: Floats | None = None
    # Why ranges that were asked for are missing.
    note: str | None = None

    def faults(self, gap: float | None, signed: bool = False) -> Iterator[str]:
        """`gap` is what the value may be off by, or None if it is not optimal. A `signed` use may be negative."""
        prices = self.price.tolist()
        lows, highs = (prices, prices) if self.ranges is None else (self.ranges[0].tolist(), self.ranges[1].tolist())
        sides = itertools.repeat(1.0) if self.sides is None else self.sides.tolist()
        rows = zip(self.capacity.tolist(), self.use.tolist(), self.slack.tolist(), prices, lows, highs, sides)  # noqa: B905
        for name, (capacity, use, slack, price, low, high, side) in zip(self.labels.names, rows):  # noqa: B905
            # Only the first unit of a resource can be worth any price.
            if not (math.isfinite(use) and (math.isfinite(price) or (price > 0 and not capacity))):
                fault = f"a use of {figure(use)} and a price of {figure(price)}"
            elif use < 0 and not signed:
                fault = f"a negative use, {figure(use)}"
            elif not slack >= 0 and differ(slack, 0.0, abs(capacity)):
                fault = f"a slack of {figure(slack)}"
            elif use + side * slack != capacity and differ(use + side * slack, capacity, abs(use)):
                fault = f"a use of {figure(use, 12)} and a slack of {figure(slack, 12)}, of {figure(capacity, 12)}"
            elif not low <= price <= high:
                fault = "the price {}, outside its range of {} to {}".format(figure(price, 17), *apart(low, high))
            elif side and low < 0:
                fault = f"a negative price, {figure(low)}"
            elif price and slack and gap is not None and not self._is_full(capacity, slack, price, gap):
                fault = f"both a slack, {figure(slack)}, and a price, {figure(price)}"
            else:
                continue
            yield f"the {self.labels.noun} {shown(name)} has {fault}"

    def load_faults(self, loads: list[float]) -> Iterator[str]:
        """`loads` is what the result's flows take of each resource. A full one shows its capacity as its use."""
        for name, use, load in zip(self.labels.names, self.use.tolist(), loads):  # noqa: B905
            # The rounding of shares that fill all the resources may be left over at the smallest.
            if use != load and differ(use, load, 2 * use) and differ(use, load, LEFT_OVER * max(loads)):
                yield "the {} {} has a use of {}, and the flows take {}".format(
                    self.labels.noun, shown(name), *apart(use, load)
                )

    def _is_full(self, capacity: float, slack: float, price: float, gap: float) -> bool:
        """Prices that come from bounds may put as much worth on idle capacity as the bounds are apart."""
        return (self.enclosed and price * slack <= gap) or slack <= AGREEMENT * abs(capacity) < math.inf

    def span_ends(self) -> tuple[Floats, Floats] | None:
        """The capacities between which each price holds; NaN where they are left out."""
        if self.spans is None:
            return None
        unknown = np.full(len(self.price), np.nan)
        return self.spans.optional("where each price holds", self._span_faults) or (unknown, unknown)

    def _span_faults(self, spans: tuple[Floats, Floats]) -> Iterator[str]:
        for name, capacity, start, end in zip(self.labels, self.capacity, *spans, strict=True):
            if not (math.isnan(start) and math.isnan(end)) and (exceeds(start, capacity) or exceeds(capacity, end)):
                yield "the span {} to {} of {} misses its capacity".format(*apart(start, end), shown(name))

    def _remarks(self) -> Iterable[str]:
        return [*([self.note] if self.note else []), *super()._remarks()]

    @property
    def ambiguous(self) -> Mask:
        mask: Mask = np.zeros(len(self.price), bool) if self.ranges is None else self.ranges[0] != self.ranges[1]
        return mask

    def listing(self, name: str = "resources") -> Listing:
        columns = {"capacity": self.capacity, "use": self.use, "slack": self.slack, "price": self.price}
        if self.ranges is not None:
            columns["low"], columns["high"] = self.ranges
        if spans := self.span_ends():
            columns["holds_from"], columns["holds_to"] = spans
        return Listing(name, {self.labels.noun: self.labels.names}, columns)

    def price_series(self) -> "pd.Series[float]":
        import pandas as pd

        return pd.Series(self.price.copy(), self.labels.index.view(), name="price", copy=False)

    def range_frame(self) -> "pd.DataFrame | None":
        if self.ranges is None:
            return None
        low, high = self.ranges
        return Listing("ranges", {self.labels.noun: self.labels.names}, {"low": low, "high": high}).frame()

    def range_dict(self) -> dict[str, Any] | None:
        return None if self.ranges is None else by_label(self.labels.names, np.column_stack(self.ranges))

    def blocks(self, capacity: str = "capacity") -> list[str | Listing]:
        columns: dict[str, Any] = {capacity: self.capacity, "use": self.use, "slack": self.slack}
        columns["price"] = self.price
        footnotes = []
        if self.ranges is not None and self.enclosed:
            columns["proven range"] = [f"{figure(a, 5)} to {figure(b, 5)}" for a, b in zip(*self.ranges, strict=True)]
        elif self.ranges is not None and self.ambiguous.any():
            ends = zip(*self.ranges, strict=True)
            columns["range"] = ["" if a == b else "* {} to {}".format(*apart(a, b)) for a, b in ends]
            footnotes.append(NOT_UNIQUE)
        if spans := self.span_ends():
            ends = zip(*spans, strict=True)
            columns["price holds for"] = ["{} to {}".format(*apart(a, b)) if a == a else "?" for a, b in ends]
            if "?" in columns["price holds for"]:
                footnotes.append("? Left out: where the price changes could not be worked out.")
        return [Listing("resources", {self.labels.noun: self.labels.names}, columns), *footnotes]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Report):
    """A solved model. Each pandas object that it hands out is a fresh copy."""

    kind: ClassVar[str]
    # Whether a resource's use may be negative, as the level of a constraint may.
    _signed_use: ClassVar[bool] = False
    status: str
    value: float
    bounds: tuple[float, float]
    method: str
    certificate: Certificate
    notes: Notes = Notes()  # noqa: RUF009 (a descriptor)
    exact: ExactAnswer | None = None
    _sheet: PriceSheet = field()
    # The system that was solved; None for a Pyomo model.
    _model: Any = None

    def _of(self, model: Any) -> Self:
        """Called once, before the result is handed out. It raises UndecidedError if the result fails the gate."""
        self.__dict__["_model"] = model
        return passed(self)

    def _add_note(self, note: str) -> None:
        """For an extra that was left out after the result was handed out."""
        self.__dict__["notes"] = (*self.notes, note)

    def _faults(self) -> Iterator[str]:
        """Each contradiction between the fields, in words. A kind adds its own, and calls nothing that is lazy."""
        check, is_optimal = self.certificate, self.status == "optimal"
        allowed = check.tolerance * self._size()
        yield from value_faults(self.status, self.value, self.bounds, allowed)
        most = max(check.tolerance, AGREEMENT) if is_optimal else math.inf
        if not (check.primal_residual <= most and check.dual_residual <= most and check.gap <= most):
            yield f"the status is {self.status}, with {check}"
        yield from self._sheet.faults(TOLERANCES_APART * allowed if is_optimal else None, self._signed_use)
        if self.exact is not None:
            yield from self._exact_faults(self.exact)

    def _size(self) -> float:
        """What the distance between the bounds is judged against. A value of 0 has no size of its own."""
        return abs(self.value) or 1.0

    def _exact_faults(self, exact: ExactAnswer) -> Iterator[str]:
        lower, upper = self.bounds
        if not lower - _TIED * abs(lower) <= exact.value <= upper + _TIED * abs(upper):
            yield "the exact value {} is outside the bounds {} and {}".format(
                roughly(exact.value), *apart(lower, upper)
            )
        for name, (low, high) in (exact.price_ranges or {}).items():
            if not low <= exact.prices[name] <= high:
                yield f"the exact price of {shown(name)} is outside its exact range"
        if self._sheet.ranges is not None:
            yield from self._exact_price_faults(exact, *self._sheet.ranges)

    def _exact_price_faults(self, exact: ExactAnswer, lows: Floats, highs: Floats) -> Iterator[str]:
        for name, low, high in zip(self._sheet.labels, lows.tolist(), highs.tolist(), strict=True):
            price = exact.prices.get(name)
            if price is not None and not low - _PRICE_ERROR * abs(low) <= price <= high + _PRICE_ERROR * abs(high):
                ends = "{} to {}".format(*apart(low, high))
                yield f"the exact price of {shown(name)} is {roughly(price)}, outside its range of {ends}"

    @property
    def prices(self) -> "pd.Series[float]":
        """How much `value` improves per extra unit of each resource."""
        return self._sheet.price_series()

    @property
    def price_ranges(self) -> "pd.DataFrame | None":
        """`low` is what one more unit gains and `high` what one less loses. None if solved without ranges."""
        return self._sheet.range_frame()

    @property
    def resources(self) -> "pd.DataFrame":
        """Capacity, use, slack, price, its range, and the capacities between which the price holds."""
        return self._sheet.listing().frame()

    def to_dict(self) -> dict[str, Any]:
        sheet, names = self._sheet, self._sheet.labels.names
        ends = sheet.span_ends()
        spans = None if ends is None else np.column_stack(ends)
        return {
            "format": FORMAT,
            "kind": self.kind,
            "model_hash": self._model and self._model.hash,
            "status": self.status,
            "method": self.method,
            "value": plain(self.value),
            "bounds": plain(self.bounds),
            "prices": by_label(names, sheet.price),
            "price_ranges": sheet.range_dict(),
            "price_spans": None if spans is None else by_label(names, [None if s[0] != s[0] else s for s in spans]),
            "capacity": by_label(names, sheet.capacity),
            "use": by_label(names, sheet.use),
            "slack": by_label(names, sheet.slack),
            "certificate": plain(asdict(self.certificate)),
            **self._extras(),
            "exact": self.exact and self.exact.to_dict(),
            "notes": list(self.notes),
        }

    def _extras(self) -> dict[str, Any]:
        return {}

    def _summary(self) -> dict[str, Any]:
        summary = {"format": FORMAT, "kind": self.kind, "status": self.status, "value": self.value}
        summary |= {"model_hash": self._model.hash} if self._model else {}
        summary |= {"exact_value": in_full(self.exact.value)} if self.exact else {}
        return summary | {"lower_bound": self.bounds[0], "upper_bound": self.bounds[1], **asdict(self.certificate)}

    def _listings(self) -> list[Listing]:
        return [self._sheet.listing(), *self._details(), *([self.exact.listing()] if self.exact else [])]

    def _details(self) -> list[Listing]:
        return []

    def _value_name(self) -> str:
        return "Value"

    def _headline(self) -> str:
        check = self.certificate
        if self.exact:
            return f"{self._value_name()}: {self.exact}"
        if self._sheet.enclosed or self.status != "optimal":
            low, high = (figure(bound, 10) for bound in self.bounds)
            return f"{self._value_name()}: {figure(self.value, 7)} ({self.status}; proven between {low} and {high})"
        worst = max(check.primal_residual, check.dual_residual, check.gap)
        return f"{self._value_name()}: {figure(self.value, 9)} ({self.status}; largest relative error {worst:.1g})"

    def _blocks(self) -> Sequence[str | Listing]:
        return [self._headline(), *self._sheet.blocks(), *self._details()]
