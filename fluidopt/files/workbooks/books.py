"""From the bytes of a workbook to the sheets that are wanted."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from fluidopt.errors import InputError
from fluidopt.files.text import MAX_FILE_BYTES
from fluidopt.files.workbooks.ods import Ods
from fluidopt.files.workbooks.pages import Book, Page
from fluidopt.files.workbooks.xlsx import Xlsx
from fluidopt.text.labels import Labels

_LOCKED = "the workbook is password-protected; save a copy with no password"


def pages(data: bytes, name: str, sheet: str | None) -> tuple[str, dict[str, Page]]:
    """The format, and by title the sheet asked for or else every visible one. No other is loaded."""
    with _blamed_on(name):
        book = _book(data, name)
        titles = [title for title, visible in book.sheets.items() if visible]
        if sheet is not None:
            titles = [list(book.sheets)[Labels("sheet", list(book.sheets)).position(sheet, name)]]
        if not titles:
            raise InputError(f"{name}: the workbook has no visible sheet of cells")
        found = {}
        for title in titles:
            place = f"{name}, sheet {title}"
            found[title] = book.page(title, place)
            if found[title].merges:
                found[title].fill_merges(place)
    return book.format, found


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    """The libraries let through whatever their parsers raise, and a panic in Rust is not even an Exception."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, InputError) or not (isinstance(error, Exception) or "Panic" in type(error).__name__):
            raise
        if "encrypted" in str(error):
            raise InputError(f"{name}: {_LOCKED}") from None
        raise InputError(f"{name}: the file is damaged or is not a workbook ({error})") from None


def _book(data: bytes, name: str) -> Book:
    if not data.startswith(b"PK"):
        from fluidopt.files.workbooks.xls import Xls

        if "EncryptedPackage".encode("utf-16-le") in data:
            raise InputError(f"{name}: {_LOCKED}")
        return Xls(data, name)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(f"{name}: it unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MB")
    parts = archive.namelist()
    if "xl/workbook.bin" in parts:
        raise InputError(f"{name}: this is a binary .xlsb workbook; save it as .xlsx")
    if "META-INF/manifest.xml" in parts and b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise InputError(f"{name}: {_LOCKED}")
    return Ods(archive) if "content.xml" in parts else Xlsx(archive)
