"""The finished points of a sweep that is under way: a JSON line each, after one that says what is swept.

The sweep holds the operating system's lock on this file, which ends with the process, however that ends.
"""

import io
import json
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from weakref import WeakSet

from filelock import lock_descriptor

from fluidopt.errors import InputError
from fluidopt.files.output import unwritable
from fluidopt.results.listing import FORMAT, JsonObject
from fluidopt.text.wording import shown

Key = tuple[tuple[str, float], ...]

_HELD: WeakSet[io.FileIO] = WeakSet()


def _let_go() -> None:
    """A forked worker shares its parent's locks, and may outlive it."""
    for file in _HELD:
        file.close()


if os.name == "posix":
    os.register_at_fork(after_in_child=_let_go)


def key_of(values: dict[str, float]) -> Key:
    return tuple(sorted(values.items()))


def _locked(path: Path, out: Path, note: Callable[[str], None]) -> io.FileIO:
    while True:
        with ExitStack() as closing:
            file = closing.enter_context(path.open("a+b", buffering=0))
            try:
                if not lock_descriptor(file.fileno(), blocking=False):
                    raise InputError(
                        f"{out}: another sweep is writing to it; wait for that one, or choose another name"
                    )
            except OSError as error:
                note(f"{path} cannot be locked ({error.strerror}), so run only one sweep on it at a time")
            # A sweep that has just ended may have removed the file that was opened.
            if path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                closing.pop_all()
                _HELD.add(file)
                return file


class Journal:
    def __init__(self, out: Path, digest: str, restart: bool, note: Callable[[str], None]) -> None:
        self.path, self._head = out.with_name(out.name + ".partial"), {"format": FORMAT, "sweep": digest}
        self.finished: dict[Key, JsonObject] = {}
        self._is_empty = False
        try:
            self._file = _locked(self.path, out, note)
            with ExitStack() as closing:
                closing.callback(self.close, complete=False)
                self._resume(restart)
                closing.pop_all()
        except OSError as error:
            raise unwritable(self.path, error) from None

    def _resume(self, restart: bool) -> None:
        self._file.seek(0)
        whole = b"" if restart or not self.path.is_file() else self._file.read()
        # A kill may have cut the last line short.
        whole = whole[: whole.rfind(b"\n") + 1]
        whole = whole if whole.count(b"\n") > 1 else b""
        self._read(whole.splitlines())
        self._file.truncate(len(whole))
        if not whole:
            self._is_empty = True
            self._write(self._head)

    def _read(self, lines: list[bytes]) -> None:
        advice = "Delete it, or restart the sweep (--restart)"
        for number, line in enumerate(lines, 1):
            try:
                entry = json.loads(line)
                if number > 1:
                    answer = entry["answer"]
                    self.finished[key_of(entry["at"])] = {
                        key: answer[key] for key in ("status", "value", "prices")
                    } | answer
                    continue
                version, digest = entry["format"], entry["sweep"]
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                raise InputError(f"{self.path}, line {number}: the saved points are damaged. {advice}") from None
            if version != FORMAT:
                raise InputError(
                    f"{self.path}: it has the format {shown(version)}; this release reads {FORMAT}. {advice}"
                )
            if digest != self._head["sweep"]:
                raise InputError(
                    f"{self.path}: the model or the options have changed since these points were saved. {advice}"
                )

    def _write(self, entry: JsonObject) -> None:
        line = json.dumps(entry).encode() + b"\n"
        while line:
            line = line[self._file.write(line) :]

    def add(self, values: dict[str, float], answer: JsonObject) -> None:
        try:
            self._write({"at": values, "answer": answer})
        except OSError as error:
            raise InputError(f"{unwritable(self.path, error)}. The same sweep resumes from the points saved") from None
        self._is_empty = False

    def close(self, complete: bool) -> None:
        """The file is kept only if it has points to resume from."""
        # Elsewhere it must go while still locked, but Windows removes no file that is open.
        if os.name == "nt":
            self._file.close()
        if complete or self._is_empty:
            with suppress(OSError):
                self.path.unlink()
        self._file.close()
