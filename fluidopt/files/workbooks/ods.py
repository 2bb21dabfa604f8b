"""OpenDocument spreadsheets, read by calamine.

Calamine loads every sheet, writes out every repeated cell, knows no merged ones, and gives a blank for an error. So it
is handed the filled rows of one sheet, with their size checked and the cells that it would misread rewritten as text.
"""

import html
import re
import zipfile
from collections.abc import Iterator

from fluidopt.files.workbooks.pages import UNSAVED, Merge, Page, attribute, is_long_id, opened, require_room

_CELL = re.compile(rb"(<table:(?:covered-)?table-cell\b[^>]*?)(?:/>|>(.*?)</table:(?:covered-)?table-cell>)", re.DOTALL)
_CONTENT = re.compile(rb"value-type|<text:p|table:formula")
_COMMENT = re.compile(rb"<office:annotation[\s>].*?</office:annotation>", re.DOTALL)
# A row needs a look at each cell if it has one of these.
_SIGNS = (b"table:formula", b"-spanned", b"<table:covered", b"columns-repeated", b"error")
_IDS = (re.compile(rb">0[0-9]"), re.compile(rb"value=.[0-9]{16}"))
_ERROR = re.compile(rb"#[A-Z/0]+[!?]|#N/A|Err:[0-9]+")
_TEXT_CELL = b'<table:table-cell office:value-type="string" table:number-columns-repeated="%d"><text:p>%s</text:p>'
_SHEET = b'<office:document-content><table:table table:name="only">%s</table:table></office:document-content>'


class Ods:
    format = "ods"

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._shared = {name: archive.read(name) for name in ("mimetype", "META-INF/manifest.xml")}
        xml = archive.read("content.xml")
        styles = _elements(xml, b"style:style")
        hidden = {
            attribute(tag, b"style:name") for tag, body in styles if attribute(body, b"table:display") == b"false"
        }
        self.sheets: dict[str, bool] = {}
        self._tables: dict[str, bytes] = {}
        for tag, body in _elements(xml, b"table:table"):
            title = html.unescape(attribute(tag, b"table:name").decode())
            self.sheets[title] = attribute(tag, b"table:style-name") not in hidden
            self._tables[title] = body

    def page(self, title: str, place: str) -> Page:
        table = self._tables[title]
        require_room(table.count(b"office:value-type"), place)
        page, lines, rows = Page([], []), list[int](), []
        line, width = 1, 0
        for tag, row in _elements(_COMMENT.sub(b"", table), b"table:table-row"):
            repeats = _count(tag, b"rows-repeated")
            if _CONTENT.search(row):
                row, cells = _plain(row) or _rewritten(row, line, page.merges)
                width = max(width, cells)
                require_room(max(width, 1) * (len(lines) + repeats), place)
                rows.append(b'<table:table-row table:number-rows-repeated="%d">%s</table:table-row>' % (repeats, row))
                lines += range(line, line + repeats)
            line += repeats
        book = opened(self._shared | {"content.xml": _SHEET % b"".join(rows)})
        page.rows = book.get_sheet_by_index(0).to_python(skip_empty_area=False)
        page.lines = lines[: len(page.rows)]
        return page


def _elements(xml: bytes, name: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The opening tag and the content of each element of this name."""
    opening, end = re.compile(rb"<%s(?:\s[^>]*|/)?>" % name), 0
    while tag := opening.search(xml, end):
        end = tag.end() if tag[0].endswith(b"/>") else xml.index(b"</%s>" % name, tag.end())
        yield tag[0], xml[tag.end() : end]


def _count(tag: bytes, what: bytes) -> int:
    return max(int(attribute(tag, b"table:number-" + what) or 1), 1) if what in tag else 1


def _plain(row: bytes) -> tuple[bytes, int] | None:
    """The row and its width, if each cell is one plain value, but for empty ones at the end."""
    body, closing, rest = row.rpartition(b"</table:table-cell>")
    width = body.count(b"<table:table-cell")
    if _CONTENT.search(rest) or width != body.count(b"office:value-type"):
        return None
    if any(sign in body for sign in _SIGNS) or any(sign.search(body) for sign in _IDS):
        return None
    return body + closing, width


def _rewritten(row: bytes, line: int, merges: list[Merge]) -> tuple[bytes, int]:
    """The row up to its last filled cell, and its width. Its merged cells are added to `merges`."""
    cells, column, kept, width = [], 0, 0, 0
    for cell in _CELL.finditer(row):
        tag, repeats = cell[1], _count(cell[1], b"columns-repeated")
        if b"-spanned" in tag:
            down, across = _count(tag, b"rows-spanned"), _count(tag, b"columns-spanned")
            merges.append(Merge(line, line + down - 1, column, column + across - 1))
        column += repeats
        # What a merged cell covers is not shown, so it does not count.
        if tag.startswith(b"<table:covered") or not _CONTENT.search(cell[0]):
            cells.append(b'<table:table-cell table:number-columns-repeated="%d"/>' % repeats)
            continue
        text = _as_text(tag, cell[2] or b"")
        cells.append(cell[0] if text is None else _TEXT_CELL % (repeats, text) + b"</table:table-cell>")
        kept, width = len(cells), column
    return b"".join(cells[:kept]), width


def _as_text(tag: bytes, body: bytes) -> bytes | None:
    """The text to put in place of a cell, if calamine would misread it."""
    kind, value = attribute(tag, b"office:value-type"), attribute(tag, b"office:value")
    formula, shown = b"table:formula" in tag, re.sub(rb"<[^>]*>", b"", body).strip()
    if attribute(tag, b"calcext:value-type") == b"error" or (formula and _ERROR.fullmatch(shown)):
        return shown if shown.startswith(b"#") else b"#" + (shown or b"ERROR!")
    # A program that calculates a formula also saves how its value is shown, even if that is an empty paragraph.
    if formula and b"<text:p" not in body and value in (b"", b"0") and b"-value=" not in tag:
        return UNSAVED.encode()
    if not kind:
        return shown
    if is_long_id(value):
        return value
    return shown if value.isdigit() and shown != value and shown == value.zfill(len(shown)) else None
