"""The same rows in each format, written by libraries that share no code with our readers. None is a blank."""

import csv
import datetime
import gzip
import zipfile

import openpyxl
import xlsxwriter
import xlwt
from odf import opendocument, table, text

from fluidopt.files.grids import Dialect, contents, text_grid


def with_openpyxl(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def with_xlsxwriter(path, rows):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm", "in_memory": True}) as book:
        sheet = book.add_worksheet()
        for k, row in enumerate(rows):
            sheet.write_row(k, 0, row)


def with_xlwt(path, rows):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("Sheet")
    for k, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(k, j, cell, *[dated] * isinstance(cell, datetime.date))
    book.save(path)


def ods_cell(value, shown=None, **attributes):
    if isinstance(value, bool):
        attributes |= {"valuetype": "boolean", "booleanvalue": str(value).lower()}
    elif isinstance(value, datetime.date):
        attributes |= {"valuetype": "date", "datevalue": value.isoformat()}
    elif isinstance(value, str):
        attributes |= {"valuetype": "string"}
    elif value is not None:
        attributes = {"valuetype": "float", "value": value} | attributes
    cell = table.TableCell(**attributes)
    for line in [] if (shown or value) is None else str(shown or value).split("\n"):
        cell.addElement(text.P(text=line))
    return cell


def with_odfpy(path, rows):
    """A cell may also be one of odfpy's own."""
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Sheet")
    for row in rows:
        sheet.addElement(line := table.TableRow())
        for cell in row:
            line.addElement(cell if hasattr(cell, "qname") else ods_cell(cell))
    book.spreadsheet.addElement(sheet)
    book.save(str(path))


def with_csv(path, rows, delimiter=","):
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


WORKBOOKS = {"o.xlsx": with_openpyxl, "x.xlsx": with_xlsxwriter, "a.xls": with_xlwt, "a.ods": with_odfpy}


def edit_part(path, part, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = change(parts[part])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def grids_of(path, note=lambda message: None, **dialect):
    found = contents(path, path.name, Dialect(**dialect), note)
    return [text_grid(found, path.name, None)] if isinstance(found, str) else found
