"""`fluidopt init`."""

import os
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from fluidopt import kinds
from fluidopt.cli import shared
from fluidopt.errors import InputError


def init(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=", ".join(kinds.KINDS), show_default=False)],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it to a new .toml file.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Print a commented model to start from."""
    from fluidopt.files.output import target, write_text
    from fluidopt.results.listing import FORMAT

    chosen = kinds.kind_named(kind)
    text = resources.files("fluidopt.starters").joinpath(chosen.starter).read_text(encoding="utf-8")
    if out is not None:
        if os.path.lexists(target(out, (".toml",))):
            raise InputError(f"{out}: the file exists; choose another name")
        write_text(out, text)
        shared.note(f"wrote {out}")
    if as_json:
        shared.print_json({"format": FORMAT, "kind": chosen.name, "file": out and str(out), "text": text})
    elif out is None:
        print(text, end="")
