"""A costly part of a result, worked out on first use, and left out with a note if it cannot be."""

from collections.abc import Callable, Iterable, Iterator
from threading import RLock
from typing import Generic, TypeVar

from fluidopt.errors import FluidoptError, UndecidedError

Value = TypeVar("Value")


class Part:
    """A piece of a report. Its notes appear among those of the report that holds it in a field."""


class Noted(Part):
    """A part that may have a note of its own."""

    note: str | None = None


def _remarks(part: Part) -> Iterator[str]:
    if isinstance(part, Noted) and part.note:
        yield part.note
        if isinstance(part, Lazy):  # it is left out, and so are the notes within it
            return
    for inner in list(vars(part).values()):
        if isinstance(inner, Part):
            yield from _remarks(inner)


class Notes:
    """The field `notes` of a dataclass: those it was given, then those of its parts. Reading it works nothing out."""

    def __get__(self, report: Part | None, owner: type | None = None) -> tuple[str, ...]:
        return () if report is None else tuple(dict.fromkeys([*vars(report)["notes"], *_remarks(report)]))

    def __set__(self, report: Part, notes: tuple[str, ...]) -> None:
        report.__dict__["notes"] = notes


class Lazy(Noted, Generic[Value]):
    """Calling it gives the value or raises. What shows or saves a result uses `optional`, which never raises."""

    _failure: Exception | None = None
    _is_checked = False

    def __init__(self, compute: Callable[[], Value]) -> None:
        self._compute: Callable[[], Value] | None = compute

    def __call__(self) -> Value:
        # Most are never called, so the lock is made only now.
        with self.__dict__.setdefault("_lock", RLock()):
            if self._compute is not None:
                try:
                    self._value = self._compute()
                except Exception as error:
                    self._failure = error
                self._compute = None
        if self._failure is not None:
            raise self._failure
        return self._value

    def checked(self, faults: Callable[[Value], Iterable[str]]) -> Value:
        """The value, or an UndecidedError if `faults` finds that it contradicts the rest of the result."""
        value = self()
        if not self._is_checked:
            for fault in faults(value):
                self._failure = UndecidedError(f"a check found that {fault}")
                raise self._failure
            self._is_checked = True
        return value

    def optional(self, what: str, faults: Callable[[Value], Iterable[str]] | None = None) -> Value | None:
        """The value, or None with a note that `what` is left out."""
        try:
            return self.checked(faults) if faults else self()
        except Exception as error:  # an extra's fault, even ours, must not cost the user a checked answer
            self.note = left_out(what, error)
            return None

    def __reduce__(self) -> tuple[object, ...]:
        # The recipe holds a live solver, so a pickle takes the outcome in its place.
        try:
            return known, (self(),)
        except Exception as error:
            return _failed, (_cause(error), self.note)


def known(value: Value) -> Lazy[Value]:
    return Lazy(lambda: value)


def _failed(cause: str, note: str | None) -> Lazy[object]:
    def fail() -> object:
        raise UndecidedError(cause)

    lazy = Lazy(fail)
    lazy.note = note
    return lazy


def left_out(what: str, error: Exception) -> str:
    return f"left out {what}: {_cause(error)}"


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, FluidoptError) else f"an internal error ({type(error).__name__}: {error})"
