"""The endings of the names of LP and MPS files."""

import os

FORMATS = (".lp", ".mps")
SUFFIXES = (*FORMATS, ".lp.gz", ".mps.gz")


def format_of(path: str | os.PathLike[str]) -> str | None:
    """`.lp` or `.mps`, for a name that ends so, in any case and with or without `.gz`."""
    name = os.fspath(path).lower().removesuffix(".gz")
    return next((suffix for suffix in FORMATS if name.endswith(suffix)), None)
