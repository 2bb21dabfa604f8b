"""`fluidopt export`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidopt.cli import shared


def export(
    model: shared.Model,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Ends in .lp or .mps, and .gz to pack it.", show_default=False)
    ],
    sets: shared.Sets = None,
    withs: shared.Withs = None,
    as_json: shared.Json = False,
) -> None:
    """Write a model's LP for another solver."""
    from fluidopt import api
    from fluidopt.files.programs.formats import SUFFIXES
    from fluidopt.results.listing import FORMAT

    shared.check_outputs(file, None, SUFFIXES)
    system = shared.load(model, sets)
    notes = api.export(system, file, **shared.options(withs))
    for message in notes:
        shared.note(message)
    if as_json:
        shared.print_json({"format": FORMAT, "kind": system.kind, "file": str(file), "notes": list(notes)})
    else:
        shared.note(f"wrote {file}")
