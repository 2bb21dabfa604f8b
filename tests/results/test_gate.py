"""Each condition of the gate can fail, on every road; and an extra that fails is left out with a note."""

import csv
import json
import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import openpyxl
import pyomo.environ as pyo
import pytest
from support import EXAMPLES, ROOT, example

import fluidopt as fo
from fluidopt.analyses import network
from fluidopt.analyses.holding.rules import Rules
from fluidopt.lp.sensitivity import Sensitivity
from fluidopt.results.access import parts_of, passed, sheet_of
from fluidopt.results.exact import ExactAnswer
from fluidopt.results.holding import Guarantee
from fluidopt.results.lazy import Lazy, known
from fluidopt.results.region import Facet, Outer
from fluidopt.results.result import Certificate, Result

# x is full and has the price 3; y has a slack of 2. The value is 10.
MARKET = fo.StaticPlanning(clients={"a": 2.0}, servers={"x": 1.5, "y": 2.5}, payoff={"a": {"x": 5.75, "y": 2.75}})
LINE = fo.Network(
    resources={"x": 2, "y": 9},
    arrivals={"a": 3},
    activities={
        "best": {"buffer": "a", "uses": {"x": 1}, "reward": 4},
        "rest": {"buffer": "a", "uses": {"y": 1}, "reward": 1},
    },
    objective="reward",
)


def both(first, second):
    return np.array([first, second], dtype=float)


def with_sheet(result, **fields):
    return replace(result, _sheet=replace(sheet_of(result), **fields))


def with_parts(answer, **fields):
    return replace(answer, _parts=replace(parts_of(answer), **fields))


def refuse(*_):
    raise fo.UndecidedError("no luck")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"value": math.nan}, "the value is nan"),
        ({"bounds": (10.1, 9.9)}, "lower bound 10.1 is not at most"),
        ({"bounds": (math.nan, 10.0)}, "lower bound nan"),
        ({"value": 10.000000001, "bounds": (10.0, 10.0)}, "outside its bounds"),
        ({"bounds": (9.99999, 10.1)}, "do not meet"),
        ({"value": 0.0, "bounds": (0.0, 10.0)}, "do not meet"),
        ({"status": "bounded"}, "the status is bounded"),
        ({"status": "good", "bounds": (9.0, 11.0)}, "the status is good"),
        ({"certificate": Certificate(1e-6, 0.0, 0.0, 1e-9)}, "primal_residual=1e-06"),
        ({"certificate": Certificate(0.0, math.nan, 0.0, 1e-9)}, "dual_residual=nan"),
        ({"exact": ExactAnswer(Fraction("10.000000001"), {}, None, {})}, "the exact value 10.000000001 is outside"),
        ({"exact": ExactAnswer(Fraction(10), {"x": Fraction(3)}, {"x": (4, 5)}, {})}, "outside its exact range"),
        ({"exact": ExactAnswer(Fraction(10), {"x": Fraction(4)}, None, {})}, "exact price of 'x' is 4, outside"),
    ],
)
def test_a_doctored_value_is_refused(fields, message):
    with pytest.raises(fo.UndecidedError, match=message):
        passed(replace(fo.solve(MARKET), **fields))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"use": both(1.5, math.nan)}, "'y' has a use of nan"),
        ({"price": both(math.nan, 0)}, "'x' has .* a price of nan"),
        ({"price": both(math.inf, 0), "ranges": None}, "a price of inf"),
        ({"use": both(1.5, -1), "slack": both(0, 3.5)}, "a negative use"),
        ({"use": both(1.5, 3), "slack": both(0, -0.5)}, "a slack of -0.5"),
        ({"slack": both(0, math.nan)}, "a slack of nan"),
        ({"slack": both(0, 0)}, "a use of 0.5 and a slack of 0, of 2.5"),
        ({"sides": both(1, -1)}, "a use of 0.5 and a slack of 2, of 2.5"),
        ({"ranges": (both(3.5, 0), both(4, 0))}, "outside its range of 3.5 to 4"),
        ({"ranges": (both(3, 0), both(math.nan, 0))}, "outside its range"),
        ({"price": both(-3, 0), "ranges": None}, "a negative price"),
        ({"price": both(3, 1e-12), "ranges": None}, "both a slack, 2, and a price"),
    ],
)
def test_a_doctored_resource_is_refused(fields, message):
    with pytest.raises(fo.UndecidedError, match=message):
        passed(with_sheet(fo.solve(MARKET), **fields))


def test_a_lower_limit_has_its_slack_above_and_an_equality_any_price():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.floor = pyo.Constraint(expr=model.x + model.y >= -9)
    model.tight = pyo.Constraint(expr=model.x >= -4)
    model.equal = pyo.Constraint(expr=model.y == 1)
    model.cost = pyo.Objective(expr=model.x + 2 * model.y)
    table = fo.solve(model).resources
    assert table[["use", "slack", "price"]].to_numpy().tolist() == [[-3, 6, 0], [-4, 0, 1], [1, 0, -2]]


@pytest.mark.parametrize(
    ("model", "fields", "message"),
    [
        (LINE, {"rates": both(2, -1)}, "rate is negative"),
        (LINE, {"rates": both(2, math.nan)}, "not a number"),
        (LINE, {"rates": both(2, 1.5)}, "'y' has a use of 1, and the flows take 1.5"),
        (LINE, {"value": 8.0, "bounds": (8.0, 8.0)}, "the rates earn 9"),
        (LINE, {"bottlenecks": ()}, "does not fit 'x'"),
        (LINE, {"bottlenecks": ("x", "y")}, "does not fit 'y'"),
        ("text-or-video", {"index": np.full(10, np.nan)}, "an index"),
        ("text-or-video", {"service": np.zeros(10)}, "the flows take 0"),
        ("text-or-video", {"target": (1.0, math.nan)}, "the target"),
        ("text-or-video", {"guarantee": Guarantee(1, 0, 2, 1)}, "the guarantee"),
    ],
)
def test_each_kind_adds_its_own_conditions(model, fields, message):
    result = fo.solve(example(model) if isinstance(model, str) else model)
    doctor = with_parts if fields.keys() <= vars(parts_of(result)).keys() else replace
    with pytest.raises(fo.UndecidedError, match=message):
        passed(doctor(result, **fields))


def test_every_road_passes_the_gate(monkeypatch, run):
    pricer, queue = fo.Pricer(MARKET), example("text-or-video")
    pricer.update(servers={"x": 1.0})
    views = np.random.default_rng(0).poisson(3, (200, 4))
    monkeypatch.setattr(Result, "_faults", lambda _: iter(["two and two make five"]))
    for road in (
        lambda: fo.solve(MARKET),
        lambda: pricer.update(servers={"x": 1.25}),
        lambda: fo.graph(queue),
        lambda: fo.fit(views, 0.1),
        lambda: fo.replay(views, 0.1, splits=2),
        lambda: fo.simulate(queue),
        lambda: fo.simulate(MARKET),
    ):
        with pytest.raises(fo.UndecidedError, match="make five"):
            road()
    assert pricer.model.servers.values[0] == 1
    assert fo.sweep(example("know-your-customer"), {"supply": [1]}).table["status"].tolist() == ["undecided"]
    failed = run("solve", EXAMPLES / "support-desk.toml")
    assert (failed.status, failed.out) == (4, "") and "make five" in failed.err


def test_the_gate_and_the_notes_work_nothing_out(monkeypatch):
    monkeypatch.setattr(Lazy, "__call__", lambda _: pytest.fail("lazy work was done"))
    for model in (MARKET, LINE, example("text-or-video")):
        assert fo.solve(model).notes == fo.Pricer(model).update().notes == ()


def assert_left_out(answer, note, folder):
    """It prints, saves and pickles, and says each time what is missing."""
    for copy in (pickle.loads(pickle.dumps(answer)), answer):
        assert note in repr(copy) and "left out" in copy._repr_html_()
        for suffix in ("json", "csv", "xlsx"):
            fo.save(copy, folder / f"saved.{suffix}")
        assert any(note in saved for saved in json.loads((folder / "saved.json").read_text())["notes"])


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ({"flow": both(1.5, -0.5)}, "a flow is negative"),
        ({"fraction": both(0.75, 0.5)}, "more than all"),
        ({"load": both(1.5, 0.6)}, "the flows take 0.6"),
        ({"earned": both(8, 1)}, "the flows earn 9"),
    ],
)
def test_a_routing_that_contradicts_the_result_is_left_out(change, note, tmp_path):
    result = fo.solve(MARKET)
    result = with_parts(result, routes=known(replace(parts_of(result).routes(), **change)))
    assert_left_out(result, note, tmp_path)
    assert result.routing.isna().all(axis=None) and result.flows is None
    table = fo.load_prices(tmp_path / "saved.json")
    assert table.best_servers("a") == ["x", "y"]
    with pytest.raises(fo.InputError, match="routing could not be worked out"):
        table.route("a", np.random.default_rng(0))


def test_best_servers_that_are_not_numbers_are_left_out(tmp_path):
    result = fo.solve(MARKET)
    result = with_parts(result, choices=known(replace(parts_of(result).choices(), adjusted=np.array([np.nan]))))
    assert_left_out(result, "left out the best servers", tmp_path)
    assert result.best_servers.isna().all() and fo.load_prices(tmp_path / "saved.json").prices == {"x": 3, "y": 0}


@pytest.mark.parametrize(
    ("spans", "note"),
    [
        (refuse, "no luck"),
        (lambda: 1 / 0, "an internal error (ZeroDivisionError"),
        (lambda: (both(1.6, 0.5), both(2, math.inf)), "misses its capacity"),
    ],
)
def test_spans_are_left_out(spans, note, tmp_path):
    result = with_sheet(fo.solve(MARKET), spans=Lazy(spans))
    assert_left_out(result, note, tmp_path)
    assert result.resources.holds_from.isna().all() and result.to_dict()["price_spans"] == {"x": None, "y": None}


def test_an_optimum_comes_without_ranges_that_fail(monkeypatch, run, tmp_path):
    monkeypatch.setattr(Sensitivity, "ranges", refuse)
    result = fo.solve(MARKET)
    assert (result.value, result.price_ranges) == (10, None)
    assert_left_out(result, "left out the range of each server's price", tmp_path)
    assert "left out the range" in run("solve", EXAMPLES / "support-desk.toml").err


@pytest.mark.parametrize("values", [refuse, lambda *_: np.array([np.nan])])
def test_buffer_values_and_the_decisions_that_need_them_are_left_out(values, monkeypatch, tmp_path):
    monkeypatch.setattr(network, "_buffer_values", values)
    result = fo.solve(LINE)
    assert_left_out(result, "left out the buffers' values", tmp_path)
    assert result.buffer_values.isna().all() and "decisions" in result.notes[-1]
    with pytest.raises(fo.InputError, match="no decisions"):
        fo.load_prices(tmp_path / "saved.json").route("a", np.random.default_rng(0))


def test_the_command_notes_what_only_the_saved_table_lacks(monkeypatch, run, tmp_path):
    monkeypatch.setattr(network.NetworkAnalysis, "decisions", refuse)
    done = run("solve", ROOT / "fluidopt/starters/network.toml", "--out", tmp_path / "table.json", "--json")
    assert "decisions: no luck" in done.err and "decisions: no luck" in done.json["notes"][-1]


def test_rules_and_curves_that_beat_the_optimum_are_left_out(tmp_path):
    result = replace(fo.solve(example("text-or-video")), value=9.0, bounds=(9.0, 9.0))
    assert_left_out(result, "the rule oarc costs 8, and the least cost is 9", tmp_path)
    assert "the curve gives a cost of 8" in result.notes[0] and np.isnan(list(result.policies.values())).all()
    assert fo.plot(result).axes[0].get_xlabel() == "gain in value per extra unit"
    with pytest.raises(fo.UndecidedError, match="this order costs 8"):
        result.equilibrium("oarc")


def test_gittins_indices_that_are_not_numbers_are_left_out(monkeypatch):
    curve = parts_of(fo.solve(example("text-or-video"))).rules.folded()[1]
    monkeypatch.setattr(Rules, "folded", lambda _: (np.full(10, np.nan), curve))
    result = fo.solve(example("text-or-video"))
    assert result.curve is None and "a Gittins index" in result.notes[0]


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ({"vertices": np.array([[0.0], [np.nan]])}, "not a number"),
        ({"vertices": np.array([[0.0], [4.1]])}, "beyond a facet"),
        ({"vertices": np.array([[0.0], [3.9]])}, "touches no vertex"),
        ({"unbounded": (0,)}, "an axis that has no limit"),
    ],
)
def test_a_polytope_that_contradicts_itself_is_left_out(change, note, tmp_path):
    region = fo.region(MARKET)
    region = with_parts(region, shape=known(replace(parts_of(region).shape(), **change)))
    assert_left_out(region, note, tmp_path)
    with pytest.raises(fo.UndecidedError, match=note):
        region.vertices  # noqa: B018
    assert region.headroom() == 1


def test_an_outer_polytope_must_hold_the_inner(tmp_path):
    region = fo.region(MARKET)
    small = replace(parts_of(region).shape(), vertices=np.array([[0.0], [3.0]]), facets=(Facet((1.0,), 3.0, {}),))
    region = with_parts(region, outer=known(Outer(small, True)))
    assert_left_out(region, "beyond an outer limit", tmp_path)
    assert region.status == "bounded"


def test_fractions_past_the_limit_on_digits_print_and_save(tmp_path):
    top, bottom = "1" + "0" * 19_999 + "1", "1" + "0" * 20_000
    near_one = Fraction(10**20_000 + 1, 10**20_000)
    prices = {"x": 3 * near_one, "y": Fraction(0)}
    exact = ExactAnswer(9 + near_one, prices, {"x": (Fraction(3), 3 * near_one), "y": (0, 0)}, {"flow": near_one})
    result = pickle.loads(pickle.dumps(passed(replace(fo.solve(MARKET), exact=exact))))
    headline = str(result).splitlines()[0]
    assert "about 10.0000" in headline and "40,003 digits" in headline
    assert len(headline) < 160 and len(repr(exact)) < 160
    for suffix in ("json", "csv", "xlsx"):
        fo.save(result, tmp_path / f"saved.{suffix}")
    assert json.loads((tmp_path / "saved.json").read_text())["exact"]["flows"] == {"flow": f"{top}/{bottom}"}
    with open(tmp_path / "saved.csv", encoding="utf-8-sig") as file:
        assert {row[3]: row[4] for row in csv.reader(file)}["exact_value"] == f"{bottom}1/{bottom}"
    summary = dict(openpyxl.load_workbook(tmp_path / "saved.xlsx")["summary"].values)
    assert summary["exact_value"].startswith("left out")


def test_the_headline_lists_exact_prices_only_if_they_are_few():
    assert str(fo.solve(MARKET, exact=True)).startswith("Best payoff rate: exactly 10, with the prices x 3 and y 0\n")
    many = ExactAnswer(Fraction(1, 3), dict.fromkeys(range(300), Fraction(1, 7)), None, {})
    assert str(many) == "exactly 1/3 (the exact prices are in the JSON, under exact)"
