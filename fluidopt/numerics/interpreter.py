"""Runs a kernel as plain Python, for a limited time, and leaves no trace of a call that it gives up."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The clock is read once in so many turns of a loop.
_TURNS = 2000
# A small model's kernel may be given arrays this many times as large as its data.
_ROOM = 10


class GaveUpError(Exception):
    """The call is left to compiled code. Its arguments are as they were."""


class _Call(threading.local):
    """The call that this thread is interpreting."""

    deadline: float | None = None


_call = _Call()
# Of all threads together, which is quicker to reach than a thread's own, and only says when to look at the clock.
_turns = 0


class State:
    """All that a kernel can change through its arguments."""

    def __init__(self, arguments: tuple[object, ...]) -> None:
        self._arrays: list[NDArray[Any]] = []
        self._generators: list[np.random.BitGenerator] = []
        self._gather(arguments)

    def has_more_than(self, numbers: float) -> bool:
        """Whether any one array does. Zeros are mostly room to work in, so they count for little."""
        large = (array for array in self._arrays if array.size > numbers)
        return any(array.size > _ROOM * numbers or np.count_nonzero(array) > numbers for array in large)

    def _gather(self, value: object) -> None:
        if isinstance(value, np.ndarray):
            self._arrays.append(value)
        elif isinstance(value, tuple):
            for part in value:
                self._gather(part)
        elif not (value is None or isinstance(value, int | float | str | np.generic)):
            if not isinstance(value, np.random.Generator):
                raise GaveUpError  # a change to it could not be undone
            self._generators.append(value.bit_generator)

    def saved(self) -> Callable[[], None]:
        """Returns the function that brings the present state back."""
        copies = [(array, array.copy()) for array in self._arrays if array.flags.writeable]
        positions = [(generator, generator.state) for generator in self._generators]

        def restore() -> None:
            for array, copy in copies:
                array[...] = copy
            for generator, position in positions:
                generator.state = position

        return restore


def is_running() -> bool:
    return _call.deadline is not None


def attempt(call: Callable[[], object], state: State, seconds: float) -> object:
    """What the call returns, with numbers as compiled code would return them."""
    restore = state.saved()
    try:
        _call.deadline = time.thread_time() + seconds
        # An overflow may be that of a narrow integer, which compiled code would have widened.
        with np.errstate(all="ignore", over="raise"):
            return _plain(call())
    except Exception as error:
        restore()
        raise GaveUpError from error
    finally:
        _call.deadline = None


def stoppable(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of the function whose loops over a `range` watch the deadline."""
    names = function.__globals__ | {"range": _watched_range}
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def _watched_range(*ends: int) -> Iterable[int]:
    global _turns
    steps = range(*ends)
    _turns += len(steps) + 1
    if _turns <= _TURNS:
        return steps
    _turns = 0
    _check_deadline()
    return steps if len(steps) <= _TURNS else _in_stretches(steps)


def _in_stretches(steps: range) -> Iterator[int]:
    for start in range(0, len(steps), _TURNS):
        _check_deadline()
        yield from steps[start : start + _TURNS]


def _check_deadline() -> None:
    if _call.deadline is not None and time.thread_time() > _call.deadline:
        raise TimeoutError


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple):
        parts = [_plain(part) for part in value]
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    return value
