"""Kernels as machine code. Only this module and its cache import numba."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import event, types
from numba.core.registry import CPUDispatcher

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


# Division by zero gives an infinity, as in numpy, and other threads run meanwhile.
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Inner(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Sequence[object], kws: Mapping[str, object]) -> object:
        """numba would compile once more for each constant that is passed, and for the first value of a counter."""
        return super().get_call_template([types.unliteral(each) for each in args], kws)


def dispatcher(function: Callable[..., Any], sources: list[Path], **options: bool) -> Any:
    """For calls from Python."""
    kernel = CPUDispatcher(function, targetoptions=_OPTIONS | options)
    with suppress(RuntimeError, OSError):  # no folder can be written
        kernel._cache = SafeCache(function, sources)  # noqa: SLF001 (numba has no public way)
    return kernel


def inner_dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    """For calls from other kernels, which are saved with this one inside them.

    It has no code to unpack Python's objects, which can take longer to compile than the function itself.
    """
    return _Inner(function, targetoptions=_OPTIONS | options | {"no_cpython_wrapper": True})
