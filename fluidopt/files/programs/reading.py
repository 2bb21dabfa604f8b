"""From the path of an LP or MPS file, gzipped or not, to its program."""

from collections.abc import Callable
from pathlib import Path

from fluidopt.errors import InputError
from fluidopt.files.programs.draft import LineError
from fluidopt.files.programs.lp import read_lp
from fluidopt.files.programs.mps import read_mps
from fluidopt.files.text import GZIP, decode, read_bytes, unzipped
from fluidopt.lp.model import LinearProgram

MAX_TEXT_BYTES = 256 * 2**20
MAX_LINES = 10_000_000
_OTHER_ARCHIVES = {b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"PK\x03\x04": "zip", b"\x28\xb5\x2f\xfd": "zstd"}


def read_program(name: str, suffix: str) -> LinearProgram:
    """`suffix` is `.lp` or `.mps`."""
    notes: list[str] = []
    try:
        lines = _lines(_unpacked(read_bytes(Path(name), name), name), name, notes.append)
        draft = read_lp(lines) if suffix == ".lp" else read_mps(lines)
        return draft.finished(name, notes)
    except LineError as error:
        raise InputError(f"{name}: line {error.line}: {error}") from None


def _unpacked(data: bytes, name: str) -> bytes:
    """The first bytes decide, and not the name: a browser may unpack a download and keep its `.gz`."""
    for mark, archive in _OTHER_ARCHIVES.items():
        if data.startswith(mark):
            raise InputError(f"{name}: this is a {archive} archive; unpack it, or pack it with gzip")
    if data.startswith(GZIP):
        return unzipped(data, name, MAX_TEXT_BYTES)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{name}: its text is larger than the limit of {MAX_TEXT_BYTES // 2**20} MB")
    return data


def _lines(data: bytes, name: str, note: Callable[[str], None]) -> list[str]:
    try:
        text = decode(data, name, note)
    except InputError:
        raise LineError(data.partition(b"\0")[0].count(b"\n") + 1, "this is not text") from None
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{name}: it has more than the limit of {MAX_LINES:,} lines")
    text = text.rstrip()
    if not text:
        raise LineError(1, "the file is empty")
    return text.split("\n")
