"""Tables as R, pandas and spreadsheets export them, in files and in data frames."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import fluidopt as fo
from fluidopt.files import blocks
from fluidopt.files.layouts import TableOptions
from fluidopt.files.trajectories import read_trajectories

PLANNING = {"kind": "planning", "clients": {"1": 1, "2": 1}, "servers": {"x": 1, "y": 1}, "payoff": {}}
HOLDING = {"kind": "holding", "capacity": 0, "arrivals": {"young": 1}, "cost": {"young": 1, "aged": 10}}
PAYOFFS = [[5, 6], [7, 8]]


@pytest.fixture
def load(write):
    def read(key, text, model=PLANNING, **reference):
        write("t.csv", text)
        return fo.load(write("m.json", json.dumps(model | {key: {"file": "t.csv", **reference}})))

    return read


def rates(model):
    return dict(zip(map(str, model.clients.labels), model.clients.values.tolist(), strict=True))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ('"","zone","rate"\n"1",2,20\n"2",1,10\n', "only numbers the rows"),
        ('"zone" "rate"\n"1" 2 20\n"2" 1 10\n', "only numbers the rows"),
        ("Unnamed: 0,rate,zone id\n7,20,2\n3,10,1\n", "only numbers the rows"),
        ("client,rate\n,jobs/hour\n2,20\n1,10\n", "row of units"),
        ("client,rate\n2,20\n1,10\nGrand Total,30\n", "totals that agree"),
        ("client,rate\n2,20\n1,10\nAll,15\n", "totals that agree"),
        ("client,rate\nTotal,30\n2,20\n1,10\n", "totals that agree"),
        ("client,rate,cost\n2,20,3\n1,10,4\n", "skipped the column 'cost'"),
    ],
)
def test_lists_with_more_than_their_data(load, text, note):
    model = load("clients", text)
    assert rates(model) == {"2": 20, "1": 10} and note in " ".join(model.notes)


def test_labels_beside_row_numbers(load):
    assert rates(load("clients", '"","x"\n"a",1\n"b",2\n')) == {"a": 1, "b": 2}
    assert rates(load("clients", ",region,rate\n0,5 North,1\n1,7 South,2\n")) == {"5 North": 1, "7 South": 2}
    assert rates(load("clients", ",rate,cost\n0,5,3\n1,6,4\n")) == {"0": 5, "1": 6}


def test_row_numbers_are_no_rates(load):
    with pytest.raises(fo.InputError, match="found no row with a client and a rate"):
        load("clients", ",client\n0,a\n1,b\n")
    with pytest.raises(fo.InputError, match="'new'"):
        fo.StaticPlanning(clients=pd.DataFrame({"client": ["a", "b"], "remark": "new"}), servers={"x": 1}, payoff={})


def test_a_total_that_does_not_add_up_is_told_and_can_be_settled(load):
    text = "client,rate\na,1\nb,2\nTotal,4\n"
    kept = load("clients", text)
    assert rates(kept) == {"a": 1, "b": 2, "Total": 4} and "totals = true" in kept.notes[0]
    assert rates(load("clients", text, totals=True)) == {"a": 1, "b": 2}
    assert not load("clients", text, totals=False).notes


def test_a_name_that_adds_up_by_chance_is_not_lost(load, write):
    write("p.csv", "client,x,y\na,1,1\nb,1,1\nAll,9,9\n")
    text, model = "client,rate\na,1\nb,2\nAll,3\n", PLANNING | {"payoff": "p.csv"}
    with pytest.raises(fo.InputError, match="totals = true or false"):
        load("clients", text, model)
    assert rates(load("clients", text, model, totals=False))["All"] == 3
    clients = pd.Series({"a": 1, "b": 2, "All": 3})
    for last, count in ((1, 3), (2, 2)):
        payoff = pd.DataFrame({"x": [1, 1, last]}, clients.index)
        assert len(fo.StaticPlanning(clients=clients, servers={"x": 1}, payoff=payoff).clients) == count


def test_a_declared_label_is_no_total(load):
    model = load("clients", "client,rate\na,1\nb,2\nAll,3\n", PLANNING | {"payoff": {"All": {"x": 1}}})
    assert rates(model) == {"a": 1, "b": 2, "All": 3} and not model.notes


@pytest.mark.parametrize(
    "text",
    [
        '"","zone","x","y"\n"1",2,7,8\n"2",1,5,6\n',
        ",client,server,payoff\n1,2.0,x,7\n2,1.0,x,5\n3,2.0,y,8\n4,1.0,y,6\n",
        ",site,zone,gain\n1,x,2,7\n2,x,1,5\n3,y,2,8\n4,y,1,6\n",
        "client,x,y,All\n,EUR,EUR,EUR\n1,5,6,11\n2,7,8,15\nAll,12,14,26\n",
        "client,server,payoff\n1,x,5\n1,y,6\n1,Total,11\n2,x,7\n2,y,8\nTotal,,26\n",
        "server,2,1\ny,8,6\nx,7,5\n",
    ],
)
def test_pairs_from_a_file_or_a_frame(load, text):
    model = load("payoff", text)
    frame = pd.read_csv(io.StringIO(text))
    given = {key: PLANNING[key] for key in ("clients", "servers")}
    assert model.payoff.to_dense().tolist() == PAYOFFS and "warning" not in " ".join(model.notes)
    assert fo.StaticPlanning(payoff=frame, **given).hash == model.hash
    for other in (
        load("payoff", text, PLANNING | {"clients": 3}),
        fo.StaticPlanning(payoff=frame, **given | {"clients": 3}),
    ):
        assert {float(name): rate for name, rate in rates(other).items()} == {1: 3, 2: 3}
        assert fo.solve(other).value == pytest.approx(15)


def test_a_stale_total_of_a_matrix_gets_a_warning(load):
    assert load("payoff", "client,x,y\n1,5,6\n2,7,8\nTotal,12,15\n").notes[0].startswith("warning: t.csv, line 4")


def test_two_readings_are_refused_and_the_key_settles_them(load):
    text = ",q1,q2\n1,4,6\n2,5,7\n"
    with pytest.raises(fo.InputError, match=r'labels = "q1".*fluidopt inspect'):
        load("clients", text, column="q2")
    assert rates(load("clients", text, column="q2", labels=1)) == {"1": 6, "2": 7}
    assert rates(load("clients", text, column="q2", labels="q1")) == {"4": 6, "5": 7}
    for to, start in (("j", "i"), ("state2", "state1"), ("current", "previous")):
        text = f"{to},{start},p\naged,young,0.5\n"
        with pytest.raises(fo.InputError, match=rf'labels = \["{to}", "{start}"\]'):
            load("transitions", text, HOLDING)
        assert load("transitions", text, HOLDING, labels=[start, to]).transitions.to_dense()[0, 1] == 0.5


@pytest.mark.parametrize("headings", ["a,b", "j,k", "state,becomes", "row,col", "previous,current"])
def test_moves_under_silent_headings_go_from_left_to_right(load, headings):
    model = load("transitions", f"{headings},p\n1,2,1\n", HOLDING | {"arrivals": {"1": 1}, "cost": {"1": 1, "2": 9}})
    assert model.transitions.to_dense().tolist() == [[0, 1], [0, 0]]
    assert model.notes[0].startswith("warning") and "labels = [" in model.notes[0]


def test_a_corner_that_leads_into_the_headings(load):
    model = load("transitions", "moves to,young,aged\nyoung,,0.5\naged,,\n", HOLDING)
    assert model.transitions.to_dense()[0, 1] == 0.5 and 'rows = "to"' in model.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "No.,priority,rate\n1,4,5\n2,3,6\n",
        "#,region,rate\n1,north,5\n2,south,6\n",
        ",weight,rate\n1,7,5\n2,9,6\n",
        ",rate,priority\n1,5,7\n2,6,9\n",
        ",rate,tier\n1,5,gold\n2,6,gold\n",
    ],
)
def test_labels_that_count_the_rows(load, text):
    assert rates(load("clients", text)) == {"1": 5, "2": 6}


def test_the_names_in_use_choose_the_column_of_labels(load):
    for name, text in (("1", ",zone,rate\n1,4,5\n2,3,6\n"), ("4", "No.,zone,rate\n1,4,5\n2,3,6\n")):
        assert rates(load("clients", text, PLANNING | {"payoff": {name: {"x": 1}}}))[name] == 5
    with pytest.raises(fo.InputError, match="labels = "):
        load("payoff", ",rank,x,y\n1,2,5,6\n2,1,7,8\n")
    text = ",zone,rate,region\n1,7,5,north\n2,9,6,south\n"
    assert rates(load("clients", text, PLANNING | {"payoff": {"7": {"x": 1}}})) == {"7": 5, "9": 6}
    assert load("payoff", "id,group,x,y\n1,2,5,6\n2,1,7,8\n").payoff.to_dense().tolist() == PAYOFFS
    for key, text in (("clients", "No.,zone,rate\n1,2,5\n2,1,6\n"), ("payoff", "No.,zone,x,y\n1,2,5,6\n2,1,7,8\n")):
        with pytest.raises(fo.InputError, match="labels = "):
            load(key, text)


def test_names_that_resemble_row_numbers_or_totals(load, write):
    assert rates(load("clients", "X,Y,Z\n1,2,3\n")) == {"X": 1, "Y": 2, "Z": 3}
    assert rates(load("clients", "index,search\n3,4\n")) == {"index": 3, "search": 4}
    assert rates(load("clients", "kind,1\nmean,1\n")) == {"kind": 1, "mean": 1}
    model = fo.StaticPlanning(clients={"c": "a"}, servers={"x": 9}, payoff={"c": {"x": 2}}, parameters={"a": 1})
    scenarios = write("s.csv", "scenario,a\nfew,1\nmost,2\nall,3\n")
    assert fo.sweep(model, scenarios=scenarios).table["value"].tolist() == [2, 4, 6]


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{headings},p\naged,young,0.5\n"
            for headings in ("to,from", "Target,Source", "next_state,state", "ToState,FromState")
        ),
        "V1,V2,V3\nyoung,aged,0.5\n",
        "young,aged,0.5\n",
        "to,young,aged\nyoung,,\naged,0.5,\n",
        "from\\to,young,aged\nyoung,,0.5\naged,,\n",
    ],
)
def test_the_headings_say_which_way_a_move_goes(load, text):
    assert fo.solve(load("transitions", text, HOLDING)).value == pytest.approx(1 + 0.5 * 10)


def test_only_the_numbers_set_the_decimal_mark(load):
    assert load("payoff", 'client,x,y\n1,3.000,"1.000,50"\n2,1,2\n').payoff.values.tolist() == [3000, 1000.5, 1, 2]
    assert load("payoff", 'client,x,y,tags\n1,3.125,1,"12,7"\n2,1,2,\n').payoff.values.tolist() == [3.125, 1, 1, 2]
    with pytest.raises(fo.InputError, match="decimal ="):
        load("payoff", 'client,x,y\n1,3.000,"1.000,50"\n2,1.5,2\n')


def test_any_space_in_a_label_is_a_space(load):
    model = load("payoff", "client,x,y\nNew\xa0York,1\u202f250,6\n", PLANNING | {"clients": {"New York": 1}})
    assert model.payoff.values.tolist() == [1250, 6]


def test_a_matrix_without_labels(load):
    assert load("payoff", "5 6\n7 8\n", labels=False).payoff.to_dense().tolist() == PAYOFFS
    assert load("payoff", "5,7\n6,8\n", labels=False, rows="servers").payoff.to_dense().tolist() == PAYOFFS
    assert rates(load("payoff", "5,6\n7,8\n9,\n", PLANNING | {"clients": 1}, labels=False)) == dict.fromkeys("012", 1)
    with pytest.raises(fo.InputError, match="labels = false"):
        load("payoff", "5,6\n7,8\n")
    with pytest.raises(fo.InputError, match="found 3 rows of 2 cells"):
        load("payoff", "5,6\n7,8\n9,9\n", labels=False)


def test_one_rate_for_the_rows_of_any_table():
    for payoff in ({0: {0: 5}, 1: {1: 8}}, np.diag([5, 8]), pd.Series({(0, 0): 5, (1, 1): 8})):
        model = fo.StaticPlanning(clients="a / 2", servers=[9, 9], payoff=payoff, parameters={"a": 4})
        assert list(model.clients.labels) == [0, 1] and fo.solve(model).value == pytest.approx(26)


def test_frames_of_records():
    steps = pd.DataFrame({"activity": ["do", "review"], "buffer": ["work", "check"], "uses.desk": [0.5, 0.3]})
    steps["next.check"] = [1, None]
    nested = steps.set_index("activity").rename(columns={"buffer": "buffer."})
    nested.columns = pd.MultiIndex.from_tuples(tuple(heading.split(".")) for heading in nested.columns)
    arrivals = pd.DataFrame({"buffer": ["work"], "rate": [1]})
    for frame in (steps, steps.set_index("activity"), steps.reset_index(), steps.iloc[:, ::-1], nested):
        model = fo.Network(resources={"desk": 1}, arrivals=arrivals, activities=frame)
        assert list(model.activities) == ["do", "review"] and fo.solve(model).value == pytest.approx(1 / 0.8)


def test_a_frame_of_feedback():
    said = pd.DataFrame({"word": ["hard", "easy"], "expert": "ann", "type": "b", "probability": [0.25, 0.75]})
    given = {"experts": {"ann": 1}, "success": {"ann": {"a": 1, "b": 0.5}}}
    given["arrivals"] = pd.DataFrame({"class": ["new"], "share": 1, "prior.a": 0.5, "prior.b": 0.5})
    wanted = fo.ExpertSystem(feedback={"ann": {"b": {"hard": 0.25, "easy": 0.75}}}, **given)
    for frame in (said, said.set_index(["expert", "type", "word"])):
        assert fo.ExpertSystem(feedback=frame, **given).hash == wanted.hash


def test_scenarios_saved_with_their_index(write):
    model = fo.StaticPlanning(clients={"c": "a"}, servers={"x": 9}, payoff={"c": {"x": 2}}, parameters={"a": 1})
    named = pd.DataFrame({"a": [1, 3]}, index=["low", "high"])
    twice = named.reset_index(names="scenario").reset_index()
    for given in (write("a.csv", named.to_csv()), write("b.csv", twice.to_csv()), twice, named.rename_axis("run")):
        table = fo.sweep(model, scenarios=given).table.reset_index()
        assert dict(zip(table["scenario"], table["value"], strict=True)) == {"low": 2, "high": 6}


VIEWS = np.random.default_rng(1).integers(1, 900, (12, 5))
DAYS = pd.date_range("2024-02-27", periods=5)
PERIODS = [
    [202411, 202412, 202501, 202502, 202503],
    [202451, 202452, 202501, 202502, 202503],
    ["2020-W51", "2020-W52", "2020-W53", "2021-W01", "2021-W02"],
    ["Q3 2023", "Q4 2023", "Q1 2024", "Q2 2024", "Q3 2024"],
    ["November", "December", "January", "February", "March"],
    ["Nov-24", "Dec-24", "Jan-25", "Feb-25", "Mar-25"],
    [8, 9, 10, 11, 12],
    [f"day {k}" for k in range(8, 13)],
    *(DAYS.strftime(form) for form in ("%d-%b-%y", "%m/%d/%y", "%d.%m.%Y", "%A, %B %d, %Y", "%b %d", "%Y-%m-%d")),
    *(
        pd.date_range("2024-02-25 10:00", periods=5, freq="h").strftime(form)
        for form in ("%m/%d/%Y %I:%M\u202f%p", "%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%d %I:%M %p", "%Y-%m-%dT%H:%MZ")
    ),
]


def views_of(table, **options):
    notes = []
    return read_trajectories(table, False, None, TableOptions(**options), notes.append).views.tolist(), " ".join(notes)


def wide(periods):
    return pd.DataFrame(VIEWS, pd.Index([f"v{k}" for k in range(12)], name="post"), list(periods))


@pytest.mark.parametrize("periods", PERIODS, ids=lambda periods: str(periods[0]))
def test_periods_in_any_order(write, periods):
    mixed = wide(periods).iloc[:, [3, 0, 4, 2, 1]]
    long = mixed.reset_index().melt("post", var_name="date", value_name="views")
    for table in (mixed, write("w.csv", mixed.to_csv()), write("l.csv", long.to_csv())):
        assert views_of(table)[0] == VIEWS.tolist()
    assert "put in the order" in views_of(mixed)[1]


def test_years_and_weeks_in_two_columns():
    long = wide([51, 52, 1, 2, 3]).reset_index().melt("post", var_name="week", value_name="views")
    assert views_of(long.assign(year=np.where(long["week"] > 50, 2023, 2024)))[0] == VIEWS.tolist()


def test_months_of_another_language_stay_as_they_stand():
    assert views_of(wide(["Sep", "Okt", "Nov", "Dez", "Jan"]))[0] == VIEWS.tolist()


def test_headings_that_count_back_or_start_again():
    assert views_of(wide(f"{k} days ago" for k in (5, 4, 3, 2, 1)))[0] == VIEWS.tolist()
    found, notes = views_of(wide(f"hour {k}" for k in (22, 23, 0, 1, 2)))
    assert found == VIEWS.tolist() and "warning" in notes


def test_quarters_that_start_again():
    assert views_of(wide(["Q4", "Q1", "Q2", "Q3", "rest"]).iloc[:, :3])[0] == VIEWS[:, :3].tolist()


def test_a_first_item_named_like_a_heading(write):
    path = write("v.csv", "".join(f"{name},90,40,7\n" for name in ["video", *"abcdefghijk"]))
    with pytest.raises(fo.InputError, match="option header"):
        views_of(path)
    assert views_of(path, header=False)[0] == [[90, 40, 7]] * 12


def test_the_order_of_day_and_month_can_be_stated():
    table = wide(["01/02/2024", "02/02/2024", "01/03/2024", "02/03/2024", "03/03/2024"])
    with pytest.raises(fo.InputError, match="option dates"):
        views_of(table)
    assert views_of(table, dates="day first")[0] == VIEWS.tolist()
    assert views_of(table, dates="month first")[0] == VIEWS[:, [0, 2, 1, 3, 4]].tolist()


@pytest.mark.parametrize("how", ["sum", "mean"])
def test_the_margins_of_a_pivot_table(write, how):
    long = wide(range(5)).reset_index().melt("post", var_name="day", value_name="views")
    pivot = long.pivot_table("views", "post", "day", how, margins=True, sort=False)
    stacked = pivot.stack().rename("views").reset_index()
    for table in (pivot, write("p.csv", pivot.to_csv()), stacked):
        found, notes = views_of(table)
        assert found == VIEWS.tolist() and notes.count("totals that agree") == 2


def test_an_item_called_all_is_kept_with_a_warning():
    table = wide(range(5)).rename({"v11": "All"})
    found, notes = views_of(table)
    assert found == VIEWS.tolist() and "warning" in notes
    assert views_of(table, totals=True)[0] == VIEWS[:11].tolist()


def test_a_late_decimal_comma_settles_earlier_points(write, monkeypatch):
    monkeypatch.setattr(blocks, "_FIRST_BLOCK", 20)
    rows = "".join(f"v{k}\t3.000\t1\n" for k in range(60))
    assert views_of(write("v.tsv", f"id\td1\td2\n{rows}z\t1.000,5\t1\n"))[0] == [[3000, 1]] * 60 + [[1000.5, 1]]


def test_too_many_periods_are_refused_before_any_number_is_read(write):
    text = "id," + ",".join(map("h{}".format, range(102_000))) + "\na,unreadable\n"
    with pytest.raises(fo.UndecidedError, match="limit of 100,000 periods"):
        views_of(write("v.csv", text))
