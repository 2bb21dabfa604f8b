"""Numbers by period read the same in every form, and each fault is located."""

import datetime

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

import fluidopt as fo
from fluidopt.systems.times import clock_seconds

ARRIVALS = [[5, 1], [9, 2], [4, 3]]
MODEL = """kind = "control"
{top}
buffers = {{ calls = {{ holding_cost = 2 }}, mail = {{ holding_cost = 1 }}, spare = {{}} }}
[activities]
answer = {{ buffer = "calls", uses = {{ agents = 1 }} }}
reply = {{ buffer = "mail", uses = {{ agents = 1 }} }}
"""
STATED = "horizon = 3\nperiods = [0, 1, 2]\nresources = { agents = 6 }\n"
UNSTATED = "horizon = 3\nresources = { agents = 6 }\n"


@pytest.fixture
def load(write):
    def call(table, top=STATED + 'arrivals = "t.csv"', **more):
        for name, text in {"t": table, **more}.items():
            write(f"{name}.csv", text)
        return fo.load(write("m.toml", MODEL.format(top=top)))

    return call


def built(**changes):
    given = {
        "horizon": 3,
        "periods": [0, 1, 2],
        "buffers": {"calls": {"holding_cost": 2}, "mail": {"holding_cost": 1}},
        "resources": {"agents": 6},
        "activities": {b: {"buffer": b, "uses": {"agents": 1}} for b in ("calls", "mail")},
    }
    return fo.FluidControl(**given | changes)


def arrivals(model):
    return model.arrivals.to_dense()[:, :2].tolist()


def rows(*headings):
    return "when,calls,mail\n" + "".join(f"{h},{a},{b}\n" for h, (a, b) in zip(headings, ARRIVALS, strict=True))


@pytest.mark.parametrize(
    "table",
    [
        "calls,mail\n5,1\n9,2\n4,3\n",
        "hour,Mail,CALLS,agents\n7,1,5,8\n8,2,9,8\n9,3,4,8\n",
        ",time,calls,mail\n0,8:00,5,1\n1,9:00,9,2\n2,10:00,4,3\n",
        "Monday's forecast\n\ntime;calls;mail\n08:00;5,0;1\n09:00;9,0;2\n10:00;4,0;3\nTotal;18;6\n",
        "date,time,calls,mail\n2026-03-02,23:00,5,1\n2026-03-03,00:00,9,2\n2026-03-03,01:00,4,3\n",
        "buffer,08:00,09:00,10:00\nmail,1,2,3\ncalls,5,9,4\n",
        "buffer,7,8,9\ncalls,5,9,4\nmail,1,2,3\n",
        "time,type,rate\n8:00,calls,5\n8:00,mail,1\n9:00,calls,9\n9:00,mail,2\n10:00,calls,4\n10:00,mail,3\n",
        "type,hour,rate\ncalls,7,5\ncalls,8,9\ncalls,9,4\nmail,7,1\nmail,8,2\nmail,9,3\n",
        rows("11 am", "12 pm", "1 pm"),
        rows("23:00-00:00", "00:00-01:00", "01:00-02:00"),
        rows("Sat", "Sun", "Mon"),
        rows("30/01/2026", "31/01/2026", "01/02/2026"),
        rows("Nov", "Dec", "Jan"),
        rows("early", "lunch", "late"),
    ],
)
def test_each_layout(load, table):
    model = load(table)
    assert arrivals(model) == ARRIVALS
    assert not any("warning" in note for note in model.notes)


@pytest.mark.parametrize(
    "own", ["5\n9\n4\n", "rate\n5\n9\n4\n", "time,rate\n8:00,5\n9:00,9\n10:00,4\n", rows("8:00", "9:00", "10:00")]
)
def test_a_file_for_one_buffer(load, own):
    assert arrivals(load(own, STATED + 'arrivals = { calls = "t.csv", mail = [1, 2, 3] }')) == ARRIVALS


@pytest.mark.parametrize("table", ["buffer,rate\ncalls,5\nmail,1\n", "calls,5\nmail,1\n", "calls,mail\n5,1\n"])
def test_a_list_holds_for_all_periods(load, table):
    assert arrivals(load(table)) == [[5, 1]] * 3


def test_one_table_gives_arrivals_and_capacities(load):
    top = 'horizon = 3\narrivals = "t.csv"\nresources = "t.csv"'
    model = load("hour,calls,agents,mail\n7,5,6,1\n8,9,0,2\n9,4,inf,3\n", top)
    assert arrivals(model) == ARRIVALS and model.resources.to_dense().tolist() == [[6], [0], [np.inf]]
    assert model.periods.values.tolist() == [0, 1, 2] and model.period_names == ("7", "8", "9")


def test_a_workbook_with_times_of_day(write, tmp_path):
    book = Workbook()
    book.active.append(["start", "calls", "mail"])
    for hour, numbers in enumerate(ARRIVALS, 8):
        book.active.append([datetime.time(hour), *numbers])
    book.save(tmp_path / "t.xlsx")
    model = fo.load(write("m.toml", MODEL.format(top=UNSTATED + 'arrivals = "t.xlsx"')))
    assert arrivals(model) == ARRIVALS and model.periods.values.tolist() == [0, 1, 2]


def test_python_forms():
    hours = pd.date_range("2026-03-02 08:00", periods=3, freq="h")
    frame = pd.DataFrame(ARRIVALS, columns=["calls", "mail"])
    for given in (
        frame,
        frame.T,
        frame.set_axis(hours),
        frame.assign(time=hours.time),
        {"calls": frame["calls"], "mail": np.array([1, 2, 3])},
        {"calls": {"8:00": 5, "9:00": "3 * 3", "10:00": 4}, "mail": (1, 2, 3)},
    ):
        assert arrivals(built(arrivals=given)) == ARRIVALS
    assert built(arrivals=frame.set_axis(hours), periods=None, horizon=180).periods.values.tolist() == [0, 60, 120]
    assert arrivals(built(arrivals=pd.Series({"mail": 2}))) == [[0, 2]] * 3


@pytest.mark.parametrize(
    ("periods", "horizon", "starts", "end"),
    [
        (["08:00", "08:30", "12:00"], "17:15", [0, 0.5, 4], 9.25),
        (["22:00", "2:00", "5:00"], "6:00", [0, 4, 7], 8),
        (["0:00", "8:00", "16:00"], "24:00", [0, 8, 16], 24),
        ([datetime.time(9), datetime.time(10), datetime.time(11)], 5, [0, 1, 2], 5),
    ],
)
def test_clock_times_count_hours(periods, horizon, starts, end):
    model = built(periods=periods, horizon=horizon)
    assert (model.periods.values.tolist(), model.horizon.values[0]) == (starts, end)


@pytest.mark.parametrize(
    ("text", "hours"),
    [("12 am", 0), ("12:30 PM", 12.5), ("9h30", 9.5), ("11-1 pm", 11), ("1-2 pm", 13), ("9", None), ("9:75", None)],
)
def test_a_clock_time(text, hours):
    assert clock_seconds(text) == (hours and hours * 3600)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"periods": [0, 2, 1]}, "periods, item 3: 1 follows 2"),
        ({"periods": [0, 1, 1]}, "periods, item 3: 1 follows 1"),
        ({"periods": [8, 9, 10], "horizon": 17}, "periods, item 1: found 8; expected 0"),
        ({"periods": ["9:00", "8:00", "10:00"]}, "periods, item 2: the period '8:00' follows '9:00'"),
        ({"periods": ["8:00", "9:00", "10:00"], "horizon": "9:30"}, "horizon: found '9:30'"),
        ({"periods": 3}, "periods: found 3; expected a list"),
        ({"periods": []}, "periods: found"),
        ({"horizon": 2}, "horizon: found 2; expected a time after 2"),
        ({"horizon": "inf"}, "horizon"),
        ({"arrivals": {"calls": [1, 2]}}, "arrivals.calls: found numbers for 2 periods; expected 3"),
        ({"arrivals": {"calls": []}}, "arrivals.calls: found numbers for 0 periods"),
        ({"resources": {"agents": [1, 2, 3, 4]}}, "resources.agents: found numbers for 4 periods"),
        ({"resources": {"agents": [1, -2, 3]}}, "resources.agents, item 2: found -2"),
        ({"arrivals": {"calls": [1, 2, 3]}, "periods": None}, "under `periods`"),
        ({"arrivals": {"cals": 1}}, "Did you mean 'calls'"),
        ({"wages": {"agent": 1}}, "wages: unknown resource 'agent'"),
        ({"buffers": {"calls": {"cost": 1}}}, "buffers.calls: unknown key 'cost'"),
        ({"buffers": {"calls": {}, "email": {}}}, "activities.mail.buffer: unknown buffer 'mail'"),
    ],
)
def test_a_fault_is_located(changes, words):
    with pytest.raises(fo.InputError) as error:
        built(**changes)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (rows("10:00", "11:00", "9:00"), "line 4: the period '9:00' follows '11:00'"),
        (rows("Mon", "Wed", "Tue"), "line 4"),
        (rows("2026-03-02", "2026-03-04", "2026-03-03"), "line 4"),
        ("hour,calls\n7,5\n9,9\n8,4\n", "line 4: the period '8' follows '9'"),
        ("hour,calls\n7,5\n8,\n9,4\n", "line 3: 'calls' is blank"),
        ("hour,calls\n7,5\n8,9\n", "found numbers for 2 periods; expected 3"),
        ("hour,cals,mail\n7,5,1\n8,9,2\n9,4,3\n", "Did you mean 'calls'"),
        ("hour,a,b\n7,5,1\n8,9,2\n9,4,3\n", "found no buffer of the model"),
    ],
)
def test_a_fault_in_a_table_is_located(load, table, words):
    with pytest.raises(fo.InputError) as error:
        load(table)
    assert "t.csv" in str(error.value) and words in str(error.value)


def test_tables_that_start_at_different_hours_are_refused(load):
    top = 'horizon = 3\narrivals = "t.csv"\nresources = "staff.csv"'
    with pytest.raises(fo.InputError, match=r"staff.csv, line 2: found the period '09:00'; expected '8:00'"):
        load(rows("8:00", "9:00", "10:00"), top, staff="time,agents\n09:00,1\n10:00,2\n11:00,3\n")


def test_headings_give_the_periods_only_if_they_fill_the_horizon(load):
    with pytest.raises(fo.InputError, match="do not fill the horizon of 3"):
        load(rows("8:00", "8:30", "9:00"), UNSTATED + 'arrivals = "t.csv"')
    assert any("not spaced as" in note for note in load(rows("8:00", "9:00", "14:00")).notes)


def test_edits_and_parameters_keep_the_rules():
    model = built(periods=[0, "start", 2], arrivals={"calls": [1, "2 * start", 3]}, parameters={"start": 1})
    pricer = fo.Pricer(model, ranges=False)
    with pytest.raises(fo.InputError, match=r"periods, item 3: 2 follows 2\.5"):
        pricer.update(parameters={"start": 2.5})
    with pytest.raises(fo.InputError, match="found numbers for 2 periods"):
        pricer.update(resources={"agents": [1, 2]})
    changes = {"horizon": 4, "resources": {"agents": [1, 2, 3]}, "wages": {"agents": 0.5}}
    pricer.update(parameters={"start": 0.5}, arrivals={"mail": 2}, buffers={"mail": {"initial": 3}}, **changes)
    buffers = {"calls": {"holding_cost": 2}, "mail": {"holding_cost": 1, "initial": 3}}
    afresh = built(periods=[0, 0.5, 2], arrivals={"calls": [1, 1, 3], "mail": 2}, buffers=buffers, **changes)
    assert pricer.model.hash == afresh.hash
