"""Standard output and error that survive a closed pipe, a full disk and an encoding without the needed characters."""

import codecs
import errno
import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_LOOKALIKES = {"\u2500": "-", "\u2026": "..."}
_PAUSE_SECONDS = 0.01
_before_output: list[Callable[[], None]] = []


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """Escapes keep two labels apart, where question marks would not."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_LOOKALIKES.get(sign) or sign.encode("unicode_escape").decode() for sign in lacking), error.end


codecs.register_error("fluidopt.plain", _spelled_out)


class Outlet(io.RawIOBase):
    """Passes bytes on to a stream until that fails. It then keeps the `failure`, and drops what follows."""

    def __init__(self, stream: TextIO | None) -> None:
        self.failure: OSError | None = None
        self._stream = stream

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def fileno(self) -> int:
        return super().fileno() if self._stream is None else self._stream.fileno()

    def write(self, data: "ReadableBuffer", /) -> int:
        if self.failure is None:
            try:
                return self._pass_on(data)
            except OSError as error:
                self.failure = error
        return memoryview(data).nbytes

    def _pass_on(self, data: "ReadableBuffer") -> int:
        if self._stream is None:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        # Bytes left in the stream's own buffer would fail again as Python exits.
        raw = getattr(self._stream.buffer, "raw", self._stream.buffer)
        while (written := raw.write(data)) is None:  # a pipe that does not block is full for now
            time.sleep(_PAUSE_SECONDS)
        return int(written)


class _Output(Outlet):
    def write(self, data: "ReadableBuffer", /) -> int:
        for call in _before_output:
            call()
        return super().write(data)


@contextmanager
def before_output(call: Callable[[], None]) -> Iterator[None]:
    """Within this, the call comes before each write to standard output."""
    _before_output.append(call)
    try:
        yield
    finally:
        _before_output.remove(call)


def _through(outlet: Outlet, stream: TextIO | None) -> TextIO:
    if stream is not None:
        if not hasattr(stream, "buffer"):  # text in memory, which cannot fail
            return stream
        stream.flush()
    encoding = "utf-8" if stream is None else stream.encoding
    return io.TextIOWrapper(io.BufferedWriter(outlet), encoding, "fluidopt.plain", line_buffering=True)


@contextmanager
def guarded() -> Iterator[Outlet]:
    """Within this, printing never raises. It gives the outlet of standard output."""
    outlet = _Output(sys.stdout)
    output, errors = _through(outlet, sys.stdout), _through(Outlet(sys.stderr), sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        yield outlet
