"""`fluidopt region`."""

from typing import TYPE_CHECKING, Annotated

import typer

from fluidopt.cli import shared
from fluidopt.text.wording import figure, printable

if TYPE_CHECKING:
    from fluidopt.analyses.choosing import Loaded

_STATED = "stated"


def _rates(text: str, flag: str, system: "Loaded") -> dict[str, float] | None:
    from fluidopt.systems.base import System
    from fluidopt.systems.data import PAYOFF
    from fluidopt.systems.numbers import read_number

    if text == _STATED:
        return None
    given = shared.assignments(shared.comma_separated(text) or [text], flag)
    assert isinstance(system, System)  # nothing else has a region
    return {name: read_number(cell, system.parameters, PAYOFF, flag) for name, cell in given.items()}


def region(
    model: shared.Model,
    axes: Annotated[
        str | None, typer.Option(metavar="A,B", help="The streams to vary; the others keep their stated rates.")
    ] = None,
    contains: Annotated[
        str | None, typer.Option(metavar="A=X,B=Y", help="Can these rates be served? 'stated' means the model's.")
    ] = None,
    headroom: Annotated[
        str | None,
        typer.Option(metavar="A=X,B=Y", help="How many such steps can be added? 'stated' means the model's rates."),
    ] = None,
    out: shared.Out = None,
    plot: shared.Plot = None,
    sets: shared.Sets = None,
    withs: shared.Withs = None,
    as_json: shared.Json = False,
) -> None:
    """The arrival rates that can be served."""
    from fluidopt import api
    from fluidopt.results.access import parts_of
    from fluidopt.results.listing import plain

    shared.check_outputs(out, plot)
    system = shared.load(model, sets)
    answers: dict[str, bool | float] = {}
    lines = []
    found = api.region(system, None if axes is None else shared.comma_separated(axes), **shared.options(withs))
    if contains is not None:
        answers["contains"] = found.contains(_rates(contains, "--contains", system))
        lines.append(f"Contains {contains}: {'yes' if answers['contains'] else 'no'}")
    if headroom is not None:
        answers["headroom"] = found.headroom(_rates(headroom, "--headroom", system))
        lines.append(f"Headroom along {headroom}: {figure(answers['headroom'], 9)}")
    if parts_of(found).has_shape or not answers:
        parts_of(found).checked_shape()
    shared.write_outputs(found, out, plot)
    shown = shared.prepared(found, as_json)
    shared.show(shown, system, as_json, plain(answers))
    if lines and not as_json:
        print("", *map(printable, lines), sep="\n")
