"""The value, prices and flows of a result in fractions."""

from dataclasses import dataclass
from fractions import Fraction

from fluidopt.results.digits import in_full, is_readable, roughly
from fluidopt.results.listing import JsonObject, Listing
from fluidopt.text.labels import Label
from fluidopt.text.wording import counted, listed

_MOST_PRICES_IN_LINE = 12


@dataclass(frozen=True, repr=False)
class ExactAnswer:
    """In fractions. Flows are by the formulation's variables, without those that are 0."""

    value: Fraction
    prices: dict[Label, Fraction]
    price_ranges: dict[Label, tuple[Fraction | float, Fraction | float]] | None
    flows: dict[str, Fraction]

    def to_dict(self) -> JsonObject:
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
