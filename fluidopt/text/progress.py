"""Long computations say here how far they are; the command line listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(message: str, share: float | None = None) -> None:
    """`share` is how much of the whole work is done, where that is known."""
    listener = _listener.get()
    if listener is not None:
        listener(message, share)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
