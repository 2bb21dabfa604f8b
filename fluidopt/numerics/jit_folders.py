"""A look into numba's cache that does not import numba. A wrong guess costs time, and nothing else."""

import os
from collections.abc import Callable
from pathlib import Path


def is_saved(function: Callable[..., object], sources: list[Path]) -> bool:
    """Whether the function seems to have been compiled since its sources last changed."""
    source = Path(function.__code__.co_filename)
    index = f"{source.stem}.{function.__qualname__}-*.nbi"
    try:
        changed = max(file.stat().st_mtime for file in sources)
        return any(file.stat().st_mtime >= changed for folder in _folders(source) for file in folder.glob(index))
    except (OSError, RuntimeError):  # no source file, or no home folder
        return False


def _folders(source: Path) -> list[Path]:
    """Away from the source, numba names a folder after the source's own, with a hash of its path."""
    own = f"{source.parent.name}_*"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return list(Path(chosen).glob(own))
    if os.access(source.parent, os.W_OK):
        return [source.parent / "__pycache__"]
    return list(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba").glob(own))
