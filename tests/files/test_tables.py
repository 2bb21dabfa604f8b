"""Tables as people save them."""

import json

import openpyxl
import pytest

import fluidopt as fo

CLIENTS, SERVERS = {"Zürich": 1, "NA": 1}, {"café": 1, "007": 1}
CLEAN = "client,café,007\nZürich,1250.5,0.25\nNA,,-7\n"
WANTED = {("Zürich", "café"): 1250.5, ("Zürich", "007"): 0.25, ("NA", "007"): -7}


@pytest.fixture
def load(write):
    def read(content, key="payoff", name="table.csv", **reference):
        if content is not None:
            write(name, content)
        model = {"kind": "planning", "clients": CLIENTS, "servers": SERVERS, "payoff": {}}
        return fo.load(write("model.json", json.dumps(model | {key: {"file": name, **reference}})))

    return read


def payoffs(model):
    cells = zip(*model.payoff.coordinates(), model.payoff.values, strict=True)
    return {(model.clients.labels[i], model.servers.labels[j]): value for i, j, value in cells}


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac-roman")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", ", ")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Payoffs, third quarter\n\n" + CLEAN + "\nSource: finance\n",
        CLEAN.replace("1250.5", '"$1,250.50"').replace("0.25", "25%").replace("-7", "(7)"),
        CLEAN.replace("0.25", "1/4").replace("Zürich", " ZÜRICH ").replace("café", "cafe\u0301"),
        ",Zürich,NA\n007,0.25,-7\ncafé,1250.5,\n",
        "007,café,client\n0.25,1250.5,Zürich\n-7,,NA\n",
        "café,007\nZürich,1250.5,0.25\nNA,,-7\n",
        "client,server,payoff\nZürich,café,1250.5\nZürich,007,0.25\nNA,007,-7\n",
        "payoff,server,client\n1250.5,café,Zürich\n0.25,007,Zürich\n-7,007,NA\n",
        "Zürich café 1250.5\nZürich 007 0.25\nNA 007 -7\n",
    ],
)
def test_an_ordinary_file_gives_the_clean_answer(load, content):
    assert payoffs(load(content)) == WANTED


@pytest.mark.parametrize(
    "content",
    [
        "client,rate\na,1.5\nb,2\n",
        "a,1.5\nb,2\n",
        "rate,client\n1.5,a\n2,b\n",
        "a,b\n1.5,2\n",
        "Rates\n\nname;size\na;1,5\nb;2\n",
    ],
)
def test_lists(load, content):
    clients = load(content, "clients").clients
    assert (list(clients.labels), clients.values.tolist()) == (["a", "b"], [1.5, 2])


def test_undeclared_labels_are_skipped_with_a_note(load):
    model = load(CLEAN + "Oslo,1\n")
    assert payoffs(model) == WANTED
    assert "Oslo" in model.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('client,café,007\nZürich,"1,234",1\nNA,2,3\n', "line 2.*'1,234' is ambiguous"),
        (CLEAN.replace("NA,,-7", "NA,-7"), "line 3: the row of 'NA' has 2 cells; expected 3"),
        (CLEAN.replace("0.25", "0,25"), "line 2.*4 cells"),
        (CLEAN + "NA,1,2\n", "line 4: the client 'NA' is repeated"),
        (CLEAN.replace("Zürich", "Zurich"), "lacks the client 'Zürich'. Is it 'Zurich'"),
        (CLEAN.replace("0.25", "#DIV/0!"), "line 2, Zürich and 007: found '#DIV/0!'"),
        (CLEAN.replace("0.25", "01/02/2024"), "line 2, Zürich and 007"),
        ("", "empty"),
        (b"\x89PNG\0\0\0\1" + bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_a_faulty_file_is_located(load, content, message):
    with pytest.raises(fo.InputError, match=f"model.json: payoff: table.csv.*{message}"):
        load(content)


def test_the_user_can_settle_an_ambiguity(load):
    content = 'client,café,007\nZürich,"1,234",1\nNA,2,3\n'
    assert payoffs(load(content, decimal=","))["Zürich", "café"] == 1.234
    assert payoffs(load(content, decimal=".", scale=0.01))["Zürich", "café"] == 12.34


@pytest.mark.parametrize(("row", "message"), [("b,", "'b' is blank"), ("a,2", "repeated"), ("b,-2", "at least 0")])
def test_a_faulty_list_is_located(load, row, message):
    with pytest.raises(fo.InputError, match=f"line 3.*{message}"):
        load(f"client,rate\na,1\n{row}\n", "clients")


def test_workbooks(load, tmp_path):
    book = openpyxl.Workbook()
    for title, first in (("Q2", 1), ("Q3", 1250.5)):
        page = book.create_sheet(title)
        for row in (["Payoffs"], [], [None, "café", "007"], ["Zürich", first, 0.25], ["NA", None, -7]):
            page.append(row)
    book["Q2"]["C4"] = "=1/4"
    book.save(tmp_path / "book.xlsx")
    assert payoffs(load(None, name="book.xlsx", sheet="q3")) == WANTED
    for reference, message in (({}, "sheets Q2 and Q3"), ({"sheet": "Q2"}, "no saved value"), ({"sheet": "Q4"}, "Q4")):
        with pytest.raises(fo.InputError, match=message):
            load(None, name="book.xlsx", **reference)


def test_activities_from_a_table(write):
    write("steps.csv", "activity,buffer,uses.desk,next.check\ndo,work,0.5,1\nreview,check,0.3,\n")
    model = write("m.toml", 'kind="network"\nresources={desk=1}\narrivals={work=1}\nactivities="steps.csv"')
    assert fo.solve(fo.load(model)).value == pytest.approx(1.25)
