"""Excel's old binary workbooks. xlrd reads them, since calamine gives an error cell as a blank and no way to tell."""

import io
from datetime import datetime

import xlrd

from fluidopt.errors import InputError
from fluidopt.files.workbooks.pages import PADDED, UNSAVED, Merge, Page, Stored, require_room

# A sheet's size is known only once it is read. A cell takes six bytes or more, so this stands in for their limit.
MAX_BYTES = 32 * 2**20


class Xls:
    format = "xls"

    def __init__(self, data: bytes, name: str) -> None:
        if len(data) > MAX_BYTES:
            raise InputError(f"{name}: it passes the limit of {MAX_BYTES >> 20} MB for an .xls file; save it as .xlsx")
        self._book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), on_demand=True, formatting_info=True, ragged_rows=True
        )
        # xlrd offers a sheet's visibility in public only after loading it.
        hidden = self._book._sheet_visibility
        self.sheets = {title: not hidden[k] for k, title in enumerate(self._book.sheet_names())}
        # Spreadsheet programs leave a summary. Libraries that leave none save every formula as empty text.
        self._calculated = "SummaryInformation".encode("utf-16-le") in data
        codes = {style.xf_index: self._book.format_map.get(style.format_key) for style in self._book.xf_list}
        self._digits = {k: len(c.format_str) for k, c in codes.items() if c and PADDED.fullmatch(c.format_str)}

    def page(self, title: str, place: str) -> Page:
        sheet = self._book.sheet_by_name(title)
        rows = {k + 1: [self._value(cell) for cell in sheet.row(k)] for k in range(sheet.nrows)}
        for row in rows.values():
            while row and row[-1] == "":
                row.pop()
        lines, width = [line for line, row in rows.items() if row], max(map(len, rows.values()), default=0)
        require_room(width * len(lines), place)
        merges = [Merge(top + 1, bottom, left, right - 1) for top, bottom, left, right in sheet.merged_cells]
        return Page([rows[line] + [""] * (width - len(rows[line])) for line in lines], lines, merges)

    def _value(self, cell: xlrd.sheet.Cell) -> Stored:
        value: Stored = cell.value
        match cell.ctype:
            case xlrd.XL_CELL_NUMBER if cell.xf_index in self._digits and cell.value.is_integer():
                return str(int(cell.value)).zfill(self._digits[cell.xf_index])
            case xlrd.XL_CELL_TEXT if not cell.value and not self._calculated:
                return UNSAVED
            case xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            case xlrd.XL_CELL_ERROR:
                return str(xlrd.error_text_from_code.get(cell.value, "#ERROR!"))
            case xlrd.XL_CELL_DATE:
                try:
                    moment: datetime = xlrd.xldate_as_datetime(cell.value, self._book.datemode)
                except OverflowError:
                    return "#VALUE!"
                return moment.time() if 0 <= cell.value < 1 else moment
        return value
