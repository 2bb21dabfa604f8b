"""The one way that inner loops are compiled, and a clock that does not count the time that takes."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _compiling() -> Any:
    """numba holds this lock both to compile and to load from its cache."""
    from numba.core import event

    listener = event.TimingListener()
    event.register("numba:compiler_lock", listener)
    return listener


def now() -> float:
    """Seconds on a clock for deadlines, so that a first run gets as far as a later one."""
    listener = _compiling()
    return time.monotonic() - float(listener.duration if listener.done else 0.0)


def _compile(function: Function, **options: Any) -> Function:
    from numba import njit

    from fluidopt.numerics.jit_cache import SafeCache

    _compiling()  # it must listen before any compiling starts
    kernel = njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written
        kernel._cache = SafeCache(function)
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """Compile with numba, in strict IEEE arithmetic, cached on disk where a folder can be written."""
    return _compile(function, _nrt=True)


def in_place(function: Function) -> Function:
    """The same for a function that makes and returns no array, and so need not count references to any.

    It is inlined in compiled callers: passing a tuple of arrays costs more than most such functions do.
    """
    return _compile(function, _nrt=False, forceinline=True)
