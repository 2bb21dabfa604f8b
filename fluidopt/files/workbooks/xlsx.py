"""Excel workbooks, read by calamine.

Calamine gives a blank for an error and for a formula with no saved value, and a float for an id such as 007. So those
few cells are first rewritten as text in the sheet's XML. It also fills the whole rectangle round a sheet's cells, so
the size is checked first, and the rows of a sparse sheet are moved together.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from fluidopt.files.workbooks.arithmetic import Position, work_out
from fluidopt.files.workbooks.pages import (
    MAX_CELLS,
    PADDED,
    UNSAVED,
    Merge,
    Page,
    attribute,
    column_of,
    is_long_id,
    opened,
    require_room,
)

_CHUNK = 1 << 22
_WIDEST = 16_384
_PLACEHOLDERS: dict[bytes, float | str] = {b"0": 0.0, b"0.0": 0.0, b"": ""}
_CELL = re.compile(rb"(<c(?:\s[^>]*)?(?<!/)>)(.*?)</c>", re.DOTALL)
_VALUE = re.compile(rb"<v(?:\s[^>]*)?(?<!/)>([^<]*)")
_FORMULA = re.compile(rb"<f(?:\s[^>]*|/)?>([^<]*)")
_REFERENCE = re.compile(rb"([A-Z]+)([0-9]+)")
# Signs of a cell that may need rewriting. Apart, each is found far faster than all are by one pattern.
_SIGNS = (_FORMULA, re.compile(rb'"e"'), re.compile(rb"'e'"), re.compile(rb"<v>[0-9]{16,}<"))


class Xlsx:
    format = "xlsx"

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        main = next(part for kind, part in self._links("").values() if kind == "officeDocument")
        links, book = self._links(main), ElementTree.fromstring(archive.read(main))
        self.sheets: dict[str, bool] = {}
        self._parts: dict[str, str] = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            kind, part = links.get(next((v for k, v in sheet.items() if k.endswith("}id")), ""), ("", ""))
            if kind == "worksheet":
                self.sheets[sheet.attrib["name"]] = sheet.get("state", "visible") == "visible"
                self._parts[sheet.attrib["name"]] = part
        self._stale = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
        by_kind = dict(links.values())
        shared = [main, *(by_kind[kind] for kind in ("styles", "sharedStrings") if kind in by_kind)]
        shared += [name for name in archive.namelist() if name.endswith(".rels")]
        self._shared = {name: archive.read(name) for name in shared}
        self._digits = _padded_styles(self._shared[by_kind["styles"]]) if "styles" in by_kind else {}

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """By id, the kind and name of each part that this one refers to."""
        folder, file = posixpath.split(part)
        listing = self._archive.read(self._names[posixpath.join(folder, "_rels", f"{file}.rels").lower()])
        links = {}
        for link in ElementTree.fromstring(listing):
            kind = posixpath.basename(link.attrib["Type"])
            path = posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"])).lstrip("/").lower()
            if path in self._names or kind == "worksheet":
                links[link.attrib["Id"]] = kind, self._names.get(path, path)
        return links

    def page(self, title: str, place: str) -> Page:
        xml = self._unpacked(self._parts[title], place)
        doubts = self._doubts(xml)
        xml, lines = _compact(doubts.rewrite(xml), place)
        merges = list(_merges(xml))
        # Calamine parses the sheet a second time in search of this element, unless it comes first.
        xml = xml.replace(b"<sheetData", b"<mergeCells></mergeCells><sheetData", 1)
        sheet = opened(self._shared | {self._parts[title]: xml}).get_sheet_by_name(title)
        bottom, right = sheet.end or (0, 0)
        require_room((bottom + 1) * (right + 1), place)
        rows = sheet.to_python(skip_empty_area=False)
        page = Page(rows, lines[: len(rows)] or range(1, len(rows) + 1), merges)
        if doubts.formulas:
            doubts.settle_placeholders(page)
        return page

    def _unpacked(self, part: str, place: str) -> bytes:
        """Values are counted on the way, since the size that a sheet states may be false, or stretched by formats."""
        chunks, values = [], 0
        with self._archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                values += chunk.count(b"</c>") or chunk.count(b":c>")
                require_room(values, place)
        xml = b"".join(chunks)
        if prefixed := re.search(rb"<(\w+:)sheetData", xml[:_CHUNK]):
            xml = xml.replace(b"<" + prefixed[1], b"<").replace(b"</" + prefixed[1], b"</")
        return xml

    def _special_cells(self, xml: bytes) -> Iterator[re.Match[bytes]]:
        signs = [*_SIGNS, *(re.compile(rb"s=[\"']%s[\"']" % style) for style in self._digits)]
        end = 0
        for at in sorted(found.start() for sign in signs for found in sign.finditer(xml)):
            start = xml.rfind(b"<c", end, at)
            if start >= 0 and (cell := _CELL.match(xml, start)):
                yield cell
                end = cell.end()
            end = max(end, at)

    def _doubts(self, xml: bytes) -> "_Doubts":
        doubts = _Doubts()
        for cell in self._special_cells(xml):
            kind, style = attribute(cell[1], b"t") or b"n", attribute(cell[1], b"s")
            value = found[1].strip() if (found := _VALUE.search(cell[2])) else b""
            formula = _FORMULA.search(cell[2])
            if kind == b"e":
                doubts.texts[cell] = value or b"#ERROR!"
            elif formula and not value and b"<is" not in cell[2] and kind != b"str":
                doubts.texts[cell] = UNSAVED.encode()
            elif formula and self._stale and value in _PLACEHOLDERS and kind in (b"n", b"str"):
                doubts.texts[cell] = UNSAVED.encode()
                if reference := _REFERENCE.fullmatch(attribute(cell[1], b"r")):
                    position = int(reference[2]), column_of(reference[1])
                    doubts.formulas[position], doubts.saved[position] = formula[1].decode(), _PLACEHOLDERS[value]
                continue
            elif kind == b"n" and value.isdigit() and (style in self._digits or is_long_id(value)):
                doubts.texts[cell] = value.zfill(self._digits.get(style, 0))
            doubts.some_saved |= bool(formula and value)
        return doubts


@dataclass
class _Doubts:
    """The cells of a sheet that cannot be taken as calamine reads them."""

    texts: dict[re.Match[bytes], bytes] = field(default_factory=dict)
    # A writer that cannot calculate saves 0 for each formula, and asks for a recalculation. These are such formulas.
    formulas: dict[Position, str] = field(default_factory=dict)
    saved: dict[Position, float | str] = field(default_factory=dict)
    some_saved: bool = False

    def rewrite(self, xml: bytes) -> bytes:
        pieces, end = [], 0
        for cell, text in self.texts.items():
            reference = attribute(cell[1], b"r")
            opening = b'<c r="%s"' % reference if reference else b"<c"
            pieces += [xml[end : cell.start()], opening, b' t="str"><v>', text, b"</v></c>"]
            end = cell.end()
        return b"".join([*pieces, xml[end:]])

    def settle_placeholders(self, page: Page) -> None:
        """One that cannot be worked out stays an error, unless the writer is seen to save true values."""
        done = work_out(page, self.formulas)
        if done:
            page.notes.append("formulas whose saved value is only a placeholder were worked out")
        left = [position for position in self.formulas if position not in done]
        if left and self.some_saved:
            rows = dict(zip(page.lines, page.rows, strict=True))
            for line, column in left:
                rows[line][column] = self.saved[line, column]
            page.notes.append(
                f"the formula ={self.formulas[left[0]]} in row {left[0][0]} has a saved value that may be only a "
                "placeholder; recalculate and save the workbook"
            )


def _padded_styles(xml: bytes) -> dict[bytes, int]:
    """By style, the digits to which it pads a whole number."""
    styles = ElementTree.fromstring(xml)
    codes = {code.get("numFmtId"): code.get("formatCode", "") for code in styles.iterfind("{*}numFmts/{*}numFmt")}
    used = (codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % k: len(code) for k, code in enumerate(used) if PADDED.fullmatch(code)}


def _compact(xml: bytes, place: str) -> tuple[bytes, list[int]]:
    """If the sheet spans too many cells, the same without its empty rows, and the lines of those that are left."""
    numbers = re.findall(rb"<row\s[^>]*?\br=[\"']([0-9]+)", xml) or re.findall(rb" r=[\"'][A-Z]+([0-9]+)", xml)
    height = max(map(int, numbers), default=0) or xml.count(b"<row")
    if height * _WIDEST <= MAX_CELLS:
        return xml, []
    columns = set(re.findall(rb" r=[\"']([A-Z]+)", xml))
    if not columns:
        # Cells that do not state their places follow one another.
        require_room(height * max(row.count(b"<c") for row in xml.split(b"</row>")), place)
    if height * (1 + max(map(column_of, columns), default=0)) <= MAX_CELLS:
        return xml, []
    letters, filled = set(), set()
    for cell in re.finditer(rb" r=[\"']([A-Z]+)([0-9]+)[^>]*(?<!/)>(?!</c>)", xml):
        letters.add(cell[1])
        filled.add(cell[2])
    require_room((1 + max(map(column_of, letters), default=0)) * len(filled), place)
    lines = sorted(map(int, filled))
    moved = {b"%d" % line: b"%d" % (k + 1) for k, line in enumerate(lines)}
    return re.sub(rb"( r=[\"'][A-Z]*)([0-9]+)", lambda cell: cell[1] + moved.get(cell[2], b"1"), xml), lines


def _merges(xml: bytes) -> Iterator[Merge]:
    tail = xml[xml.rfind(b"</sheetData>") :]
    for left, top, right, bottom in re.findall(rb"<mergeCell\s+ref=[\"']([A-Z]+)(\d+):([A-Z]+)(\d+)", tail):
        yield Merge(int(top), int(bottom), column_of(left), column_of(right))
