"""What a call log gave: the numbers of a model, each with its evidence. Rates are per hour, and times in seconds."""

from dataclasses import dataclass
from typing import NamedTuple

from fluidopt.numerics.arrays import Floats
from fluidopt.results.listing import Listing
from fluidopt.results.paths import Timeline


class Handling(NamedTuple):
    """One type at one team. `error` is the standard error, and `basis` says whose calls gave the mean."""

    type: str
    team: str
    calls: int
    seconds: float
    error: float
    basis: str


class Patience(NamedTuple):
    """The mean time for which a caller of one type would wait."""

    type: str
    calls: int
    abandoned: int
    seconds: float
    error: float
    basis: str


class Service(NamedTuple):
    """The share of callers who gave up, and the mean wait of all callers. What is not known is NaN."""

    abandoned: float
    wait: float


@dataclass(frozen=True)
class Estimates:
    calls: int
    # How many were folded into the mean day; 0 if none were.
    days: int
    timeline: Timeline
    types: list[str]
    # The agents of each team, if the log names them.
    teams: dict[str, list[str]]
    # Period by type, and period by team.
    arrivals: Floats
    capacity: Floats
    busy: Floats
    # By period, in the log.
    abandoned: Floats
    handling: list[Handling]
    patience: list[Patience]
    observed: Service

    def listings(self) -> list[Listing]:
        """Of periods, handling times and patience."""
        timeline = self.timeline
        starts = list(timeline.names) or timeline.edges[:-1].tolist()
        by_period = {"calls an hour": self.arrivals.sum(axis=1)}
        by_period |= {f"capacity of {team}": self.capacity[:, k] for k, team in enumerate(self.teams)}
        return [
            Listing("periods", {"period": starts}, by_period),
            Listing.of("handling", Handling._fields[:2], Handling._fields[2:], self.handling),
            Listing.of("patience", Patience._fields[:1], Patience._fields[1:], self.patience),
        ]
