"""What a command shows on standard error until its answer starts: a bar on a terminal, else a line now and then."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fluidopt.cli import shared, streams
from fluidopt.text import progress
from fluidopt.text.wording import printable

# With Python's own start, this keeps every silence under two seconds.
QUIET_SECONDS = 1.7
_SECONDS_A_LINE = 5.0
_SECONDS_A_FRAME = 0.1


class _Display:
    def __init__(self) -> None:
        self._latest: tuple[str, float | None] = ("working", None)
        self._announced: set[str] = set()
        self._done = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def update(self, message: str, share: float | None) -> None:
        self._latest = message, share

    def announce(self, message: str) -> None:
        if message not in self._announced:
            self._announced.add(message)
            shared.note(message)

    def close(self) -> None:
        self._done.set()
        self._watcher.join()

    def _watch(self) -> None:
        started = time.monotonic()
        if self._done.wait(QUIET_SECONDS):
            return
        if sys.stderr.isatty():
            self._draw_bar()
        while not self._done.is_set():
            # One write, so that a note from another thread cannot land inside the line.
            sys.stderr.write(f"{printable(self._latest[0])} ({time.monotonic() - started:.0f} s)\n")
            self._done.wait(_SECONDS_A_LINE)

    def _draw_bar(self) -> None:
        from rich.console import Console  # most commands end before a bar is due
        from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

        columns = BarColumn(), TextColumn("{task.description}", markup=False), TimeRemainingColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("", total=None)
            while not self._done.wait(_SECONDS_A_FRAME):
                message, share = self._latest
                bar.update(task, description=printable(message), total=None if share is None else 1.0, completed=share)


@contextmanager
def progress_shown() -> Iterator[None]:
    """Around a whole command, so that no wait in it is silent, whether or not its work reports."""
    display = _Display()
    try:
        with (
            progress.listening(display.update),
            progress.hearing_announcements(display.announce),
            streams.before_output(display.close),
        ):
            yield
    finally:
        display.close()
