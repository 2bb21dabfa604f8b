"""Kernels as machine code. Only this module and its cache import numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core import event

from fluidopt.numerics.clock import CLOCK
from fluidopt.numerics.jit_cache import SafeCache
from fluidopt.text.progress import announce


class _StopsTheClock(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        CLOCK.stop()

    def on_end(self, _: object) -> None:
        CLOCK.resume()


class _TellsTheUser(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        announce("compiling, which takes some seconds; later runs reuse the code")

    def on_end(self, _: object) -> None:
        pass


# numba holds its lock both to compile and to load from its cache.
event.register("numba:compiler_lock", _StopsTheClock())
event.register("numba:compile", _TellsTheUser())


def dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    """Division by zero gives an infinity, as in numpy, and other threads run meanwhile."""
    kernel = njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written
        kernel._cache = SafeCache(function)  # noqa: SLF001 (numba has no public way)
    return kernel
