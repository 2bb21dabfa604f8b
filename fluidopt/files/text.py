"""From a file to its text, whatever the encoding."""

import codecs
import gzip
import io
import os
import stat
import zlib
from collections.abc import Callable, Collection
from pathlib import Path

from fluidopt.errors import InputError
from fluidopt.files.output import OUTPUTS
from fluidopt.text.labels import folded
from fluidopt.text.wording import shown, suggestion

MAX_FILE_BYTES = 512 * 2**20
GZIP = b"\x1f\x8b"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "cp936", "cp949", "cp950", "mac-roman", "cp850"),
)


def path_text(file: object) -> str:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"path: found {shown(file)}; expected the path of a file")
    return os.fsdecode(file)


def read_bytes(path: Path, name: str) -> bytes:
    for output in OUTPUTS.get():
        if os.path.exists(output) and os.path.exists(path) and os.path.samefile(output, path):
            raise InputError(f"{output}: this is an input, and the answer would replace it; choose another name")
    try:
        info = path.stat()
        if stat.S_ISDIR(info.st_mode):
            raise IsADirectoryError
        with path.open("rb") as file:
            data = b"" if info.st_size > MAX_FILE_BYTES else file.read(info.st_size or MAX_FILE_BYTES + 1)
    except IsADirectoryError:
        raise InputError(f"{name}: this is a folder; expected a file") from None
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        raise InputError(f"{name}: there is no such file.{suggestion(path.name, beside)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if max(info.st_size, len(data)) > MAX_FILE_BYTES:
        raise InputError(f"{name}: the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MB")
    return data


def unzipped(data: bytes, name: str, limit: int) -> bytes:
    pieces, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while size <= limit and (piece := stream.read(2**22)):
                pieces.append(piece)
                size += len(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip archive is damaged or cut short: {error}") from None
    if size > limit:
        raise InputError(f"{name}: it unpacks to more than the limit of {limit >> 20} MB")
    return b"".join(pieces)


def decode(
    data: bytes, name: str, note: Callable[[str], None], encoding: str | None = None, labels: Collection[str] = ()
) -> str:
    return decoded(data, name, note, encoding, labels)[0]


def decoded(
    data: bytes, name: str, note: Callable[[str], None], encoding: str | None = None, labels: Collection[str] = ()
) -> tuple[str, str]:
    """The text with `\\n` line ends, and its encoding. A code page is told by which one spells the known `labels`."""
    encoding = encoding or next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or _wide(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{name}: unknown encoding {shown(encoding)}; expected one such as cp1250") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name}: the file is not valid {encoding}: {error}") from None
        text, encoding = _legacy(data, name, note, labels)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name}: the file is not text. Save it as CSV or as an .xlsx workbook")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, encoding or "utf-8"


def _wide(data: bytes) -> str | None:
    """UTF-16 without its mark shows as zeros in every second byte."""
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > max(len(data[:2000]) // 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(data: bytes, name: str, note: Callable[[str], None], labels: Collection[str]) -> tuple[str, str]:
    wanted = [folded(label) for label in labels if not label.isascii()][:200]
    best: tuple[int, str, str] | None = None
    for page in _CODE_PAGES:
        try:
            text = data.decode(page)
        except UnicodeError:
            continue
        spelled = sum(map(folded(text).__contains__, wanted)) if wanted else 0
        if best is None or spelled > best[0]:
            best = spelled, page, text
        if spelled == len(wanted):
            break
    assert best is not None  # the last pages decode any bytes
    if not best[0]:
        note(f"{name} is not UTF-8, so it was read as {best[1]}; if names look wrong, save it as UTF-8")
    return best[2], best[1]
