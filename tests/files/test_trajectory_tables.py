"""Every form of a table of views reads as the same items, and every fault is located."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import fluidopt as fo
from fluidopt.files import blocks
from fluidopt.files.layouts import TableOptions
from fluidopt.files.trajectories import read_trajectories

RANDOM = np.random.default_rng(0)
LENGTHS = np.append([3, 2], RANDOM.integers(3, 7, 38))
VIEWS = RANDOM.integers(0, 50, (40, 6)) * (np.arange(6) < LENGTHS[:, None])
ROWS = [row[:length].tolist() for row, length in zip(VIEWS, LENGTHS, strict=True)]
HEADER = "id,t1,t2,t3,t4,t5,t6\n"


@pytest.fixture(autouse=True, params=["by cell", "by block"])
def _block_size(request, monkeypatch):
    if request.param == "by block":
        monkeypatch.setattr(blocks, "_FIRST_BLOCK", 200)
        monkeypatch.setattr(blocks, "_BLOCK", 90)


def read(table, cumulative=False, missing=None, **options):
    notes = []
    return read_trajectories(table, cumulative, missing, TableOptions(**options), notes.append), " ".join(notes)


def lines(rows, delimiter=",", name="-v{}"):
    return "".join(delimiter.join([name.format(k), *map(str, row)][not name :]) + "\n" for k, row in enumerate(rows))


def long_rows(period=lambda item, age: age + item):
    rows = [(f"v{item}", period(item, age), views) for item, row in enumerate(ROWS) for age, views in enumerate(row)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


FORMS = {
    "headed": (HEADER + lines(ROWS), {}),
    "bare": (lines(ROWS, " "), {}),
    "numbers only": (lines(ROWS, "\t", ""), {}),
    "numbered items": (lines(ROWS, ",", "{}"), {}),
    "counted periods": ("item,1,2,3,4,5,6\n" + lines(ROWS, ",", "{}"), {}),
    "titled": ("Views, by post\n\n" + HEADER + lines(ROWS) + "Total,1,2,3,4,5,6\n", {}),
    "a row number": ("Unnamed: 0," + HEADER + lines([[f"v{k}", *row] for k, row in enumerate(ROWS)], ",", "{}"), {}),
    "a numbered total": ("id,total (6 h)" + HEADER[2:] + lines([[sum(row), *row] for row in ROWS]), {}),
    "named days": ("id,Jan 30,Jan 31,Feb 1,Feb 2,Feb 3,Feb 4\n" + lines(ROWS), {}),
    "alphabetical": (
        "id,t10,t11,t12,t7,t8,t9\n" + lines([(row + [""] * 6)[3:6] + (row + [""] * 6)[:3] for row in ROWS]),
        {},
    ),
    **{
        name: ("id,date,views\n" + long_rows(lambda _, age, days=days: days[age]), {})
        for name, days in {
            "bare dates": pd.date_range("2024-01-29", periods=6).strftime("%Y%m%d"),
            "bare months": pd.date_range("2023-10-01", periods=6, freq="MS").strftime("%Y%m"),
            "month ends": pd.date_range("2024-01-31", periods=6, freq="ME").strftime("%Y-%m-%d"),
            "a clock change": [f"2024-03-{8 + k:02} 00:00:00-0{5 - (k > 2)}:00" for k in range(6)],
            "months with offsets": [f"2024-{1 + k:02}-01T00:00+0{1 + (k > 2)}:00" for k in range(6)],
        }.items()
    },
    "weeks from any day": ("id,day,views\n" + long_rows(lambda item, age: item + 7 * age), {}),
    "with units": (HEADER + ",k,k,k,k,k,k\n" + lines(ROWS), {}),
    "with groups": ("id,early,early,early,late,late,late\n" + HEADER + lines(ROWS), {}),
    "an empty first item": (HEADER + "new,,,,,,\n" + lines(ROWS), {}),
    "decimal commas": (HEADER.replace(",", ";") + lines([[f"{v},0" for v in row] for row in ROWS], ";"), {}),
    "quoted": (HEADER + lines(ROWS, ",", '"a, {}"'), {}),
    "a total column": ("id,total" + HEADER[2:] + lines([[sum(row), *row] for row in ROWS]), {}),
    "cumulative": (
        HEADER + lines([[-1] * (6 - len(row)) + np.cumsum(row).tolist() for row in ROWS] + [[-1] * 6]),
        {"cumulative": True, "missing": "-1"},
    ),
    "marked": (HEADER + lines([row + ["NA"] * (6 - len(row)) for row in ROWS]), {"missing": "NA"}),
    "long": ("item,period,views\n" + long_rows(), {}),
    "long and bare": (long_rows(), {}),
    **{
        form: (
            "id,date,views\n" + long_rows(lambda _, age, form=form: f"{date(2024, 2, 27) + timedelta(age):{form}}"),
            {},
        )
        for form in ("%d/%m/%Y", "%m/%d/%Y %H:%M", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y")
    },
    "weekly": ("Post ID,Date,Likes\n" + long_rows(lambda item, age: np.datetime64("2024-01-01") + 7 * age), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form(write, form):
    text, options = FORMS[form]
    found, _ = read(write("views.csv", text), **options)
    assert (found.views == VIEWS).all() and (found.lengths == LENGTHS).all()


def test_python_objects_and_workbooks(write, tmp_path):
    wide, long = (pd.read_csv(write("a.csv", FORMS[form][0])) for form in ("headed", "long"))
    wide.to_excel(tmp_path / "a.xlsx", index=False)
    unnamed = pd.DataFrame(np.where(np.arange(6) < LENGTHS[:, None], VIEWS, np.nan))
    for table in (
        wide,
        wide.set_index("id"),
        long,
        long.set_index(["item", "period"]),
        ROWS,
        unnamed,
        tmp_path / "a.xlsx",
    ):
        found, _ = read(table)
        assert (found.views == VIEWS).all() and (found.lengths == LENGTHS).all()


def test_probabilities_and_labels(write):
    rows = [[k / 40, ["no", "TRUE"][k % 2], *row] for k, row in enumerate(ROWS)]
    found, notes = read(write("a.csv", "id,score,label" + HEADER[2:] + lines(rows)), probability="score")
    assert found.probability[:, 0].tolist() == [k / 40 for k in range(40)] and found.violating.tolist() == [0, 1] * 20
    assert not notes and "drawn" in read(ROWS)[1]
    changing = "".join(f"v{item},{age},{age / 10},1\n" for item in range(12) for age in (2, 0, 1))
    assert read(write("b.csv", "item,age,p,views\n" + changing))[0].probability.tolist() == [[0, 0.1, 0.2]] * 12


def test_a_cumulative_table_without_its_flag_gets_a_warning():
    assert "looks cumulative" in read(VIEWS.cumsum(axis=1))[1] and "cumulative" not in read(VIEWS)[1]


def test_a_gap_in_a_cumulative_series_counts_when_it_is_next_seen():
    found, notes = read([[1, np.nan, 5]] * 10, cumulative=True)
    assert found.views[0].tolist() == [1, 0, 4] and "10 missing numbers" in notes


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("x,1,-2", {}, "line 42, column 't2': found -2; expected a finite count"),
        ("x,1,lots", {}, "line 42, column 't2': found 'lots'"),
        ("x,1,inf", {}, "line 42, column 't2'"),
        ("x,1,nan", {}, "line 42, column 't2'"),
        ("x,5,9,8", {"cumulative": True}, "line 42, column 't3': found 8 after 9"),
        ("x,1,2,3,4,5,6,7", {}, "line 42: found 8 cells; expected 7"),
        ("-v3,1", {}, "line 42: the item '-v3' is repeated"),
    ],
)
def test_faults_are_located(write, row, options, message):
    with pytest.raises(fo.InputError, match=message):
        read(write("a.csv", HEADER + lines(map(sorted, ROWS)) + row + "\n"), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\nc,d\n", "no row with numbers"),
        (HEADER + "x,1,2\n", "at least 10"),
        (HEADER + lines([[0, 0]] * 20), "every count is 0"),
        ("item,period,views\n" + long_rows() + "v0,1,5\n", "this period of 'v0' is repeated; it is also at line 3"),
        ("item,period,views\n" + long_rows() + "v0,soon,5\n", "the period is 'soon'"),
        ("id,p,t1,t2\n" + lines([[1.5, 1, 2]] * 20), "line 2: the probability is 1.5"),
        ("id,label,t1,t2\n" + lines([[2, 1, 2]] * 20), "line 2: the label is 2"),
    ],
)
def test_bad_tables(write, text, message):
    with pytest.raises(fo.InputError, match=message):
        read(write("a.csv", text))


@pytest.mark.parametrize("seed", range(3))
def test_numbers_are_read_as_python_reads_them(write, seed):
    values = np.random.default_rng(seed).lognormal(0, 9, (60, 6))
    rows = [
        [format(v, style) for v, style in zip(row, ["", ".3f", "e", ".0f", ".20f", ".2E"], strict=True)]
        for row in values
    ]
    assert read(write("a.csv", HEADER + lines(rows)))[0].views == pytest.approx(np.array(rows, float), rel=1e-15, abs=0)


def test_a_huge_span_of_periods_is_refused_quickly(write):
    with pytest.raises(fo.UndecidedError, match="limit"):
        read(write("a.csv", "item,period,views\n" + long_rows() + "v0,1000000000000,5\n"))


def test_a_row_of_units_does_not_hide_the_headings(write):
    body = lines([[0.25, *row] for row in ROWS])
    found, notes = read(write("t.csv", "id,probability" + HEADER[2:] + ",-,-,-,-,-,-,-\n" + body + "Total,9,9,9\n"))
    assert (found.views == VIEWS).all() and (found.probability == 0.25).all()
    assert "line 1 was taken as headings" in notes and "holds totals" in notes and "without a number" not in notes


def test_dates_that_read_two_ways_are_refused(write):
    with pytest.raises(fo.InputError, match="line 2: the period is '1/3/2024', whose day may come first or second"):
        read(write("t.csv", "id,date,views\n" + long_rows(lambda _, age: f"{age + 1}/3/2024")))


def test_headings_alone_are_refused(write):
    with pytest.raises(fo.InputError, match="one row alone"):
        read(write("t.csv", "post,hour 1,hour 2,hour 3\n"))


def test_uneven_periods_and_two_series_are_refused(write):
    with pytest.raises(fo.InputError, match="not evenly spaced"):
        read(write("t.csv", "id,hour,views\n" + long_rows(lambda _, age: (1, 3, 6, 12, 24, 48)[age])))
    with pytest.raises(fo.InputError, match="'views 1' and 'likes 1' are not of one series"):
        read(write("t.csv", "id,views 1,views 2,views 3,likes 1,likes 2,likes 3\n" + lines(ROWS)))


def test_labelled_probabilities_follow_their_items(write):
    given, table = pd.Series({f"-v{k}": k / 40 for k in range(40)}), write("t.csv", HEADER + lines(ROWS))
    for form in (given[::-1], given[::-1].to_dict(), given.to_numpy(), given.reset_index(drop=True)):
        assert read(table, probability=form)[0].probability[:, 0].tolist() == given.tolist()
    with pytest.raises(fo.InputError, match="no number for the item '-v0'"):
        read(table, probability=given[1:])
