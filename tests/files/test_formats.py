"""From a file of each format to its cells."""

import datetime
import gzip
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from odf import table
from writers import WORKBOOKS, edit_part, grids_of, ods_cell, with_csv, with_odfpy, with_openpyxl, with_xlsxwriter

import fluidopt as fo
from fluidopt.files import grids, parquet
from fluidopt.files.workbooks import pages
from fluidopt.files.workbooks.pages import UNSAVED

SHEET = "xl/worksheets/sheet1.xml"
PAYOFF = [["client", "x", "y"], ["a", 2.5, None], ["b", 1, 4]]


def with_parquet(path, rows):
    pd.DataFrame(rows[1:], columns=rows[0]).set_index(rows[0][0]).to_parquet(path)


WRITERS = WORKBOOKS | {"a.csv.gz": with_csv, "a.parquet": with_parquet, "text.xls": with_csv, "book.csv": with_openpyxl}


def cells(path, **dialect):
    (grid,) = grids_of(path, **dialect)
    return grid.rows


def value(path):
    model = {"kind": "planning", "clients": {"a": 1, "b": 1}, "servers": {"x": 1, "y": 1}, "payoff": path.name}
    path.with_name("model.json").write_text(json.dumps(model))
    return fo.solve(fo.load(path.with_name("model.json"))).value


@pytest.mark.parametrize("name", WRITERS)
def test_a_model_table_in_each_format(tmp_path, name):
    WRITERS[name](tmp_path / name, PAYOFF)
    assert value(tmp_path / name) == 6.5


@pytest.mark.parametrize("name", WRITERS)
def test_views_in_each_format(tmp_path, name):
    views = np.random.default_rng(0).integers(0, 99, (12, 3))
    rows = [[f"post {k}", *row] for k, row in enumerate(views.tolist())]
    WRITERS[name](tmp_path / name, [["item", "day 1", "day 2", "day 3"], *rows])
    assert fo.fit(tmp_path / name, 0.3).result.value == fo.fit(views, 0.3).result.value


@pytest.mark.parametrize("name", WORKBOOKS)
def test_a_table_keeps_its_place_on_the_sheet(tmp_path, name):
    WORKBOOKS[name](tmp_path / name, [[None], [None], [None, "a", True], [None], [None, 1, 0.5]])
    (grid,) = grids_of(tmp_path / name)
    assert (grid.lines, grid.rows) == ([3, 5], [["", "a", True], ["", 1, 0.5]])
    assert grid.rows[0][2] is True and grid.origin.format == name.partition(".")[2]


def test_an_error_is_not_an_absent_pair(tmp_path):
    with_openpyxl(tmp_path / "a.xlsx", [*PAYOFF[:2], ["b", 1, "#DIV/0!"]])
    with_odfpy(tmp_path / "a.ods", [*PAYOFF[:2], ["b", 1, ods_cell(0, "#DIV/0!", formula="of:=1/0")]])
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for (k, j), cell in np.ndenumerate(np.array([*PAYOFF[:2], ["b", 1, None]], object)):
        sheet.row(k).set_cell_error(j, "#DIV/0!") if (k, j) == (2, 2) else sheet.write(k, j, cell)
    book.save(tmp_path / "a.xls")
    for name in ("a.xlsx", "a.ods", "a.xls"):
        with pytest.raises(fo.InputError, match=r"row 3.*#DIV/0!"):
            value(tmp_path / name)


def test_cells_of_an_xlsx_that_need_care(tmp_path):
    book, moment = openpyxl.Workbook(), datetime.datetime(2024, 2, 25, 13, 30)
    book.active.append([7, 0.25, 11, moment, moment.time(), "#N/A", "e", "=NOW()"])
    book.active["A1"].number_format, book.active["B1"].number_format = "000", "0%"
    book.save(path := tmp_path / "a.xlsx")
    edit_part(path, SHEET, lambda xml: xml.replace(b">11<", b">9007199254740993<"))
    wanted = [["007", 0.25, "9007199254740993", moment, moment.time(), "#N/A", "e", UNSAVED]]
    assert cells(path) == wanted
    # Other writers leave out the cells' places, and give every element a prefix.
    edit_part(path, SHEET, lambda xml: re.sub(rb' r="\w+"', b"", xml))
    edit_part(path, SHEET, lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="))
    assert cells(path) == wanted


def test_cells_of_an_ods_that_need_care(tmp_path):
    percent, long_id = ods_cell(0.25, "25%", valuetype="percentage"), ods_cell(2**53 + 1)
    row = [ods_cell(7, "007"), percent, long_id, ods_cell(None, "untyped"), ods_cell(None, formula="of:=2+3")]
    row += [ods_cell(0, "0", formula="of:=1-1"), ods_cell(3, numbercolumnsrepeated=2)]
    row += [ods_cell("", formula='of:=""', stringvalue=""), 4]
    with_odfpy(path := tmp_path / "a.ods", [[*row, ods_cell(None, numbercolumnsrepeated=16_000)]])
    assert cells(path) == [["007", 0.25, str(2**53 + 1), "untyped", UNSAVED, 0, 3, 3, "", 4]]


def test_cells_of_an_xls_that_need_care(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    sheet.write(0, 0, 7, xlwt.easyxf(num_format_str="000"))
    sheet.write(0, 1, 0.25, xlwt.easyxf(num_format_str="0%"))
    sheet.write(0, 2, xlwt.Formula("2+3"))
    book.save(tmp_path / "a.xls")
    assert cells(tmp_path / "a.xls") == [["007", 0.25, UNSAVED]]


def test_a_placeholder_is_told_from_a_saved_zero(tmp_path):
    with_xlsxwriter(path := tmp_path / "a.xlsx", [[0, "=COS(0)-1"]])
    assert cells(path) == [[0, UNSAVED]]
    edit_part(path, "xl/workbook.xml", lambda xml: xml.replace(b' fullCalcOnLoad="1"', b""))
    assert cells(path) == [[0, 0]]


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("=2+3", 5),
        ("=-A1/(B1-$A$1)*2", -3),
        ("=SUM(A1:C1)+Z9", 23),
        ("=A1-3", 0),
        *((beyond, UNSAVED) for beyond in ("=A2", "=1/0", "=D1+1", "=-2^2", "=LOG10(A1)", "=Other!A1", "=2E1+A1%")),
    ],
)
def test_a_placeholder_is_worked_out_where_it_is_arithmetic(tmp_path, formula, wanted):
    with_xlsxwriter(tmp_path / "a.xlsx", [[3, 5, "=A1*B1", "text"], [formula]])
    assert cells(tmp_path / "a.xlsx") == [[3, 5, 15, "text"], [wanted, "", "", ""]]


def test_a_zero_among_saved_values_gets_a_note(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_formula("A1", "=COS(0)", value=1)
        sheet.write_formula("B1", "=SIN(0)", value=0)
    notes = []
    assert cells(path, note=notes.append) == [[1, 0]] and "=SIN(0) in row 1" in notes[0]


def test_merged_cells(tmp_path):
    old, new = xlwt.Workbook(), xlsxwriter.Workbook(tmp_path / "a.xlsx")
    sheets = old.add_sheet("Sheet"), new.add_worksheet()
    for top, bottom, left, right, cell in ((0, 0, 0, 2, "title"), (1, 2, 0, 0, "a"), (1, 2, 1, 2, 5)):
        sheets[0].write_merge(top, bottom, left, right, cell)
        sheets[1].merge_range(top, left, bottom, right, cell)
    old.save(tmp_path / "a.xls")
    new.close()
    spanning = [ods_cell("a", numberrowsspanned=2), ods_cell(5, numberrowsspanned=2, numbercolumnsspanned=2)]
    with_odfpy(tmp_path / "a.ods", [[ods_cell("title", numbercolumnsspanned=3)], spanning, [table.CoveredTableCell()]])
    for name in ("a.xls", "a.xlsx", "a.ods"):
        assert cells(tmp_path / name) == [["title", "", ""], ["a", 5, 5], ["a", 5, 5]]


def test_only_the_sheet_that_is_needed_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["shown"])
    for title in ("old", "broken"):
        book.create_sheet(title).append([title])
        book[title].sheet_state = "hidden"
    book.save(path := tmp_path / "a.xlsx")
    edit_part(path, "xl/worksheets/sheet3.xml", lambda xml: xml[: xml.index(b"</row>")])
    assert (cells(path), cells(path, sheet="old")) == ([["shown"]], [["old"]])
    with pytest.raises(fo.InputError, match="damaged"):
        cells(path, sheet="broken")


def test_a_sparse_sheet_is_read_without_filling_it(tmp_path):
    book = openpyxl.Workbook()
    book.active["A2"], book.active["ZZ1000000"] = 1, 2
    book.active["XFD1048576"].number_format = "0.0"
    book.save(tmp_path / "a.xlsx")
    (grid,) = grids_of(tmp_path / "a.xlsx")
    assert (grid.lines, grid.rows) == ([2, 1_000_000], [[1] + [""] * 701, [""] * 701 + [2]])


@pytest.mark.parametrize("name", WORKBOOKS)
@pytest.mark.parametrize("rows", [[[1] * 11] * 10, [[None] * k + [1] for k in range(11)]], ids=["full", "diagonal"])
def test_a_sheet_past_the_limit(tmp_path, monkeypatch, name, rows):
    monkeypatch.setattr(pages, "MAX_CELLS", 100)
    WORKBOOKS[name](tmp_path / name, rows)
    with pytest.raises(fo.InputError, match="limit of 100 cells"):
        cells(tmp_path / name)


def test_repeats_and_merges_count_towards_the_limit(tmp_path):
    with_odfpy(tmp_path / "a.ods", [[ods_cell(1, numbercolumnsrepeated=10**9)]])
    with_openpyxl(tmp_path / "a.xlsx", [[1]])
    merged = b'</sheetData><mergeCells><mergeCell ref="A1:XFD1048576"/></mergeCells>'
    edit_part(tmp_path / "a.xlsx", SHEET, lambda xml: xml.replace(b"</sheetData>", merged))
    for name in ("a.ods", "a.xlsx"):
        with pytest.raises(fo.InputError, match="limit of 5,000,000 cells"):
            cells(tmp_path / name)


def test_packed_text_has_a_limit(write, tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "MAX_FILE_BYTES", 2**20)
    monkeypatch.setattr(parquet, "MAX_FILE_BYTES", 2**20)
    write("a.csv.gz", gzip.compress(b"1,2\n" * 2**19))
    pd.DataFrame({"views": np.zeros(2**20)}).to_parquet(tmp_path / "a.parquet")
    for name in ("a.csv.gz", "a.parquet"):
        with pytest.raises(fo.InputError, match="limit of 1 MB"):
            cells(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password-protected"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (b"<html>\n<table><tr><td>a</td><td>1</td></tr></table>", "web page"),
        (b"PAR1\x15\x04 cut short", "damaged"),
        (gzip.compress(b"a,1\nb,2\n", mtime=0)[:-5], "damaged"),
        (b'a,1,"open\nb,2,\n', "line 1: a quotation mark"),
        (b'name,rate,note\na,1,"\nb,2,"\n', "line 2: a quotation mark"),
        (b'name,rate\n"a,1\n"b",2\n', "line 2: a quotation mark"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    (tmp_path / "a.xls").write_bytes(content)
    with pytest.raises(fo.InputError, match=message):
        cells(tmp_path / "a.xls")


@pytest.mark.parametrize(
    ("frame", "wanted"),
    [
        (pd.DataFrame({"v": [0.5, np.nan], "w": [True, False]}), [["v", "w"], ["0.5", "true"], ["", "false"]]),
        (pd.DataFrame({"v": np.float32([0.1])}, ["a"]), [["", "v"], ["a", "0.1"]]),
        (pd.DataFrame({"v": [1e15, 6]}, pd.RangeIndex(2, name="id")), [["id", "v"], ["0", f"{10**15}"], ["1", "6"]]),
        (pd.DataFrame({"v": [2**53 + 1], "k": pd.Categorical(["a,b"])}), [["v", "k"], [str(2**53 + 1), "a,b"]]),
        (pd.DataFrame({"day": pd.to_datetime(["2024-02-25"])}), [["day"], ["2024-02-25"]]),
        (pd.DataFrame({"month": pd.period_range("2024-02", periods=1, freq="M")}), [["month"], ["2024-02"]]),
        (pd.DataFrame({"wait": pd.to_timedelta(["2 days"])}), [["wait"], ["2 days"]]),
    ],
)
def test_the_types_and_index_of_a_parquet_file(tmp_path, frame, wanted):
    frame.to_parquet(tmp_path / "a.parquet")
    assert cells(tmp_path / "a.parquet") == wanted


def test_numbers_that_head_a_parquet_file_are_not_a_row(tmp_path, write):
    pd.DataFrame([["a", 2], ["b", 3]]).to_parquet(tmp_path / "rates.parquet")
    model = {"kind": "planning", "clients": "rates.parquet", "servers": {"x": 1}, "payoff": {"a": {"x": 1}}}
    assert list(fo.load(write("model.json", json.dumps(model))).clients.labels) == ["a", "b"]
    views = np.random.default_rng(0).integers(0, 99, (12, 3))
    pd.DataFrame(views).to_parquet(tmp_path / "views.parquet")
    assert fo.fit(tmp_path / "views.parquet", 0.3).result.value == fo.fit(views, 0.3).result.value


@pytest.mark.parametrize(
    ("content", "last"),
    [
        ("post,views,tags\na,1,x;12;7\nb,2,y;3;4\n", ["b", "2", "y;3;4"]),
        ("Export\npost,views,tags (a|b)\na,1,x|12|7\nb,2,y|3|4\n", ["b", "2", "y|3|4"]),
        ("post;views;tags\na;1;x|12\nb;2;y|3\n", ["b", "2", "y|3"]),
        ("post,views,note\na,1,x\t12\nb,2,y\t3\n", ["b", "2", "y\t3"]),
        ("Rates, by hour\na;1,5\nb;2,5\n", ["b", "2,5"]),
        ("Rates,2024\na;1,5\nb;2,5\n", ["b", "2,5"]),
        ("Rates, by hour\nname;rate, net\nLee, A;1\nLee, B;2,5\n", ["Lee, B", "2,5"]),
        ("Q3 | final\npost,views,tags\na,1,x|3\nb,2,y|4\n", ["b", "2", "y|4"]),
        ("name;rate, by hour\na;1,5\nb;2,5\n", ["b", "2,5"]),
        ("SEP=|\na,1|b,2\n", ["a,1", "b,2"]),
        (
            'post,views,note\na,1,"May, June, July\nsaid ""no"", twice"\n',
            ["a", "1", 'May, June, July\nsaid "no", twice'],
        ),
    ],
)
def test_the_heading_row_decides_the_separator(tmp_path, content, last):
    (tmp_path / "a.csv").write_text(content)
    assert cells(tmp_path / "a.csv")[-1] == last


def test_awkward_text_far_down_a_table_of_views(tmp_path):
    views = np.random.default_rng(0).integers(0, 99, (3000, 2))
    rows = [[f"p{k}", *row, "news;12;7" if k % 500 else "a,b,c\nd"] for k, row in enumerate(views.tolist())]
    with_csv(tmp_path / "a.csv", [["item", "day 1", "day 2", "tags"], *rows])
    assert fo.fit(tmp_path / "a.csv", 0.3).result.value == fo.fit(views, 0.3).result.value
