"""What a simulation found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from fluidopt.numerics.arrays import Floats
from fluidopt.results.access import parts_of
from fluidopt.results.display import Block
from fluidopt.results.lazy import Part
from fluidopt.results.listing import FORMAT, Column, JsonObject, Listing, plain
from fluidopt.results.report import Report
from fluidopt.text.wording import figure

if TYPE_CHECKING:
    import pandas as pd


Stability: TypeAlias = Literal["stable", "unstable", "inconclusive"]


class Estimate(NamedTuple):
    """A mean with its 95% interval. Any of these may be nan."""

    mean: float
    low: float
    high: float
    fluid: float


@dataclass(frozen=True)
class Threshold:
    """The rate `low` tested stable and `high` unstable. `capacity` is the LP's."""

    low: float
    high: float
    capacity: float


def _frame(estimates: Mapping[str, Estimate]) -> "pd.DataFrame":
    return Listing.of("metrics", ("metric",), Estimate._fields, [(key, *e) for key, e in estimates.items()]).frame()


@dataclass(eq=False)
class OutcomeParts(Part):
    """The estimates; by time, the first metric so far and the backlog; and by run, the simulator's own counts."""

    metrics: Mapping[str, Estimate]
    differences: Mapping[str, Estimate]
    running: Floats
    backlog: Floats
    audits: list[dict[str, float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """Of one policy."""

    verdict: Stability
    threshold: Threshold | None
    _parts: OutcomeParts = field(repr=False)

    @property
    def metrics(self) -> "pd.DataFrame":
        """By metric: its `mean`, a 95% interval from `low` to `high`, and the `fluid` value where there is one."""
        return _frame(self._parts.metrics)

    @property
    def differences(self) -> "pd.DataFrame":
        """The same for this policy less the first, paired on common random numbers."""
        return _frame(self._parts.differences).iloc[:, :3]

    def to_dict(self) -> JsonObject:
        return {
            "metrics": {name: plain(estimate._asdict()) for name, estimate in self._parts.metrics.items()},
            "verdict": self.verdict,
            "threshold": self.threshold and plain(asdict(self.threshold)),
            "differences": {
                name: plain(dict(zip(e._fields[:3], e, strict=False))) for name, e in self._parts.differences.items()
            },
        }


@dataclass(eq=False)
class SimulationParts(Part):
    times: Floats
    warm_up: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Report):
    """What the random system did, as `simulate` gives it. `metrics`, `verdict` and `threshold` are the first policy's.

    Attributes:
        metrics: by metric, its `mean`, a 95% interval from `low` to `high`, and any `fluid` value.
        verdict: `"stable"`, `"unstable"` or `"inconclusive"`.
        threshold: the rates `low` and `high` between which stability ends; None unless it was searched for.
        policies: by policy, those three and its `differences` from the first policy.
        fluid: the value of the fluid model.
        rate: the arrival rate of experts, or the multiple of a network's arrivals; else None.
        kind, horizon, replications, seed: what was run.
        notes: what else you should know.

    Example:
        >>> import fluidopt as fo
        >>> run = fo.simulate(fo.load("examples/text-or-video.toml"), ["oarc", "instant-cost"], horizon=1000)
        >>> round(run.fluid), bool(run.policies["instant-cost"].differences["low"]["cost"] > 0)
        (8, True)
    """

    kind: str
    fluid: float
    rate: float | None
    horizon: float
    replications: int
    seed: int
    policies: Mapping[str, Outcome]
    notes: tuple[str, ...]
    _parts: SimulationParts

    @property
    def metrics(self) -> "pd.DataFrame":
        return first_outcome(self).metrics

    @property
    def verdict(self) -> Stability:
        return first_outcome(self).verdict

    @property
    def threshold(self) -> Threshold | None:
        return first_outcome(self).threshold

    def to_dict(self) -> JsonObject:
        policies = {name: outcome.to_dict() for name, outcome in self.policies.items()}
        first = {key: value for key, value in first_outcome(self).to_dict().items() if key != "differences"}
        return plain(self._summary()) | first | {"policies": policies, "notes": list(self.notes)}

    def _summary(self) -> JsonObject:
        fields = ("kind", "fluid", "rate", "horizon", "replications", "seed")
        return {"format": FORMAT, "policy": next(iter(self.policies))} | {name: getattr(self, name) for name in fields}

    def _listings(self) -> list[Listing]:
        outcomes = self.policies.values()
        verdicts: dict[str, Column] = {"verdict": [outcome.verdict for outcome in outcomes]}
        if limits := [outcome.threshold for outcome in outcomes if outcome.threshold]:
            verdicts |= {"stable_up_to": [t.low for t in limits], "unstable_from": [t.high for t in limits]}
            verdicts["capacity"] = [t.capacity for t in limits]
        parts = {policy: parts_of(outcome) for policy, outcome in self.policies.items()}
        metrics = [(policy, key, *e) for policy, own in parts.items() for key, e in own.metrics.items()]
        differences = [(policy, key, *e) for policy, own in parts.items() for key, e in own.differences.items()]
        return [
            Listing("policies", {"policy": list(self.policies)}, verdicts),
            Listing.of("metrics", ("policy", "metric"), Estimate._fields, metrics),
            Listing.of("differences", ("policy", "metric"), Estimate._fields, differences),
        ]

    def _blocks(self) -> Sequence[Block]:
        verdicts, metrics, differences = self._listings()

        def shown(table: Listing, fluid: bool) -> Listing:
            cells = table.columns
            spans = [
                f"{figure(a, 5)} to {figure(b, 5)}" * (a == a) for a, b in zip(cells["low"], cells["high"], strict=True)
            ]
            more = {"fluid": [figure(value) * (value == value) for value in cells["fluid"]]} if fluid else {}
            return Listing(table.name, table.keys, {"mean": cells["mean"], "95% interval": spans, **more})

        runs = f"{self.replications} run{'s' * (self.replications > 1)} of length {figure(self.horizon)}"
        blocks: list[Block] = [
            f"The fluid value is {figure(self.fluid)}. From {runs}, after a warm-up:",
            verdicts,
            shown(metrics, True),
        ]
        if len(differences):
            blocks += [f"Differences from {next(iter(self.policies))}:", shown(differences, False)]
        return blocks


def first_outcome(simulation: Simulation) -> Outcome:
    return next(iter(simulation.policies.values()))
