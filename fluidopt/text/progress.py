"""Long computations say here how far they are; the command line listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_announced: list[Callable[[str], None]] = []


def report(message: str, share: float | None = None) -> None:
    """`share` is how much of the whole work is done, where that is known."""
    listener = _listener.get()
    if listener is not None:
        listener(message, share)


def announce(message: str) -> None:
    """A wait starts now that the user has no reason to expect, in whichever thread. They hear of it at once."""
    for listener in _announced:
        listener(message)


@contextmanager
def hearing_announcements(listener: Callable[[str], None]) -> Iterator[None]:
    _announced.append(listener)
    try:
        yield
    finally:
        _announced.remove(listener)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
