"""`fluidopt graph`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidopt.cli import shared


def graph(
    model: shared.Model,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save it: .graphml or .json.")] = None,
    plot: shared.Plot = None,
    sets: shared.Sets = None,
    withs: shared.Withs = None,
    as_json: shared.Json = False,
) -> None:
    """An expert system's type closure, or a holding queue's states."""
    from fluidopt import api
    from fluidopt.files import graphs
    from fluidopt.results.listing import Listing
    from fluidopt.results.report import Tables

    shared.check_outputs(out, plot, graphs.SUFFIXES)
    system = shared.load(model, sets)
    found = api.graph(system, **shared.options(withs))
    shared.write_outputs(found, out, plot)
    data = graphs.as_dict(found)
    listings = []
    for name in ("nodes", "edges"):
        keys = [key for key in dict.fromkeys(key for row in data[name] for key in row) if key != "key"]
        keys.sort(key=lambda key: key not in ("id", "source", "target"))
        listings += [Listing(name, {}, {key: [row.get(key, "") for row in data[name]] for key in keys})] * bool(keys)
    headline = f"{len(found):,} nodes and {found.number_of_edges():,} edges"
    shared.show(Tables(data, [headline, *listings]), system, as_json)
