"""Linear programs in LP and MPS files.

HiGHS's own reader is not used: it drops tiny entries, takes 1e20 for infinity, and passes over damage in silence.
"""

import os

FORMATS = (".lp", ".mps")
SUFFIXES = (*FORMATS, ".lp.gz", ".mps.gz")


def format_of(path: str | os.PathLike[str]) -> str | None:
    """`.lp` or `.mps`, for a name that ends so, in any case and with or without `.gz`."""
    name = os.fspath(path).lower().removesuffix(".gz")
    return next((suffix for suffix in FORMATS if name.endswith(suffix)), None)
