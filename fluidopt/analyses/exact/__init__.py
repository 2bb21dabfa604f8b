"""Closed forms in one parameter, and exact answers at one point."""

from typing import Any

from fluidopt.algebra import ZERO, fraction
from fluidopt.analyses.exact.cover import Clock
from fluidopt.analyses.exact.models import ExactOptions, exact_model
from fluidopt.analyses.exact.points import Point
from fluidopt.analyses.exact.solving import Solving
from fluidopt.errors import UndecidedError
from fluidopt.results.result import ExactAnswer


def solve_exactly(model: Any, ranges: bool) -> ExactAnswer:
    clock, point = Clock(ExactOptions().seconds), Point(ZERO)
    named = exact_model(model, {}, None, clock).named
    solving = Solving(named, clock)
    verdict = solving.solve(point)
    if verdict.status != "optimal":
        raise UndecidedError(f"in exact arithmetic the model is {verdict.status}, by less than the tolerance")

    def ends(entry: int) -> Any:
        return tuple(
            end if isinstance(end, float) else fraction(end) for end in solving.price_range(verdict, entry, point)
        )

    return ExactAnswer(
        fraction(solving.value(verdict)),
        {name: fraction(solving.price(verdict, entry, point)) for name, entry in named.limits.items()},
        {name: ends(entry) for name, entry in named.limits.items()} if ranges else None,
        {named.names[j]: fraction(level) for j, level in sorted(verdict.x.items())},
    )
