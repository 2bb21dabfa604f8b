"""A clock that can be stopped, for deadlines that should count only the work itself."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """It stands still from the first `stop` to the last `resume`, whichever threads call them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stops = 0
        self._stopped_at = 0.0
        self._skipped = 0.0

    def now(self) -> float:
        with self._lock:
            return (self._stopped_at if self._stops else time.monotonic()) - self._skipped

    def stop(self) -> None:
        with self._lock:
            if not self._stops:
                self._stopped_at = time.monotonic()
            self._stops += 1

    def resume(self) -> None:
        with self._lock:
            self._stops -= 1
            if not self._stops:
                self._skipped += time.monotonic() - self._stopped_at

    @contextmanager
    def stopped(self) -> Iterator[None]:
        self.stop()
        try:
            yield
        finally:
            self.resume()


CLOCK = Clock()
