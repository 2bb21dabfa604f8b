"""`fluidopt solve`."""

from typing import Annotated

import typer

from fluidopt.cli import shared


def solve(
    model: shared.Model,
    method: shared.Method = "auto",
    no_ranges: shared.NoRanges = False,
    tolerance: shared.Tolerance = 1e-6,
    exact: Annotated[bool, typer.Option("--exact", help="Also give the answer in fractions.")] = False,
    out: shared.Out = None,
    plot: shared.Plot = None,
    sets: shared.Sets = None,
    withs: shared.Withs = None,
    as_json: shared.Json = False,
) -> None:
    """The value of a model and the price of each resource."""
    from fluidopt import api

    shared.check_outputs(out, plot)
    system = shared.load(model, sets)
    result = api.solve(
        system, method=method, ranges=not no_ranges, tolerance=tolerance, exact=exact, **shared.options(withs)
    )
    shared.write_outputs(result, out, plot)
    shown = shared.prepared(result, as_json)
    shared.show(shown, system, as_json)
