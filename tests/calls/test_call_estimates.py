"""A fit recovers the simulated system that wrote its log."""

import json

import desk
import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES

import fluidopt as fo

DAYS = 12


@pytest.fixture(scope="module")
def log():
    return desk.simulate(DAYS)


def fitted(log, **options):
    return fo.fit(log, kind="control", **options).to_dict()


def steady(arrivals, **columns):
    return pd.DataFrame({"arrival": arrivals, "handling": 60, "wait": 0, "outcome": "answered"} | columns)


def test_each_estimate_is_within_its_error(log):
    found = fitted(log)
    assert (found["calls"], found["days"], found["period_names"]) == (
        len(log),
        DAYS,
        ["09:00", "10:00", "11:00", "12:00"],
    )
    for kind, rates in desk.RATES.items():
        assert (abs(np.subtract(found["arrivals"][kind], rates)) < 3.5 * np.sqrt(np.divide(rates, DAYS))).all()
        patience = found["patience"][kind]
        assert abs(patience["seconds"] - desk.PATIENCE[kind]) < 3 * patience["error"] < 0.25 * desk.PATIENCE[kind]
    assert {(kind, team) for kind, teams in found["handling"].items() for team in teams} == set(desk.HANDLING)
    for (kind, team), seconds in desk.HANDLING.items():
        handling = found["handling"][kind][team]
        assert abs(handling["seconds"] - seconds) < 4 * handling["error"] < 0.2 * seconds
    for team, staff in desk.STAFF.items():
        assert found["capacity"][team] == pytest.approx(staff, rel=0.1)
    assert found["observed"] == pytest.approx(
        {"abandoned": (log.outcome == "abandoned").mean(), "wait": log.wait.mean()}
    )


def test_agents_are_grouped_by_the_types_that_they_take(log):
    found = fitted(log.drop(columns="team"))
    assert found["teams"] == {"billing agents": ["F1", "F2", "F3", "F4"], "billing+support agents": ["T1", "T2", "T3"]}


def test_capacity_without_agents_comes_from_calls_in_progress(log):
    found = fitted(log.drop(columns="agent"))
    for team, staff in desk.STAFF.items():
        assert found["capacity"][team] == pytest.approx(staff, rel=0.15)
    assert any("errs low" in line for line in found["assumptions"])


def test_type_team_and_outcome_may_be_missing(log):
    found = fitted(log[["arrival", "wait", "handling"]])
    assert found["patience"]["calls"]["abandoned"] == (log.outcome == "abandoned").sum()
    assert list(found["handling"]["calls"]) == ["agents"]


def test_the_fluid_comparison_of_an_overloaded_desk():
    # One agent takes 60 of 120 calls an hour, and nobody gives up: the backlog grows by 60 an hour for two hours.
    times = np.arange(240) * 30.0
    found = fitted(steady(times, wait=times, agent="Ann"), period=60)
    assert found["capacity"] == {"agents": [1, 1]} and found["arrivals"] == {"calls": [120, 120]}
    assert found["implied"] == pytest.approx({"abandoned": 0, "wait": 1800}, rel=2e-3)


def test_weekdays_hours_and_days_kept_apart(log):
    mondays = log[(log.arrival.dt.day_of_week == 0) & (log.arrival.dt.hour == 10)]
    found = fitted(log, weekdays="sat-mon", hours="10-11", period=30)
    assert (found["calls"], found["days"], found["period_names"]) == (len(mondays), 3, ["10:00", "10:30"])
    two = log[log.arrival < "2024-03-06"]
    found = fitted(two, fold=False, period=240)
    assert found["horizon"] == 32 and 4 * np.sum(list(found["arrivals"].values())) == pytest.approx(len(two))


def test_hours_in_which_a_day_was_closed_do_not_dilute_the_mean():
    times = pd.date_range("2024-03-04 12:00", "2024-03-06 11:59", freq="2min")
    assert fitted(steady(times))["arrivals"]["calls"] == [30] * 24


def test_stray_calls_do_not_make_a_day():
    days = [pd.date_range(f"2024-03-0{day} 09:00", periods=240, freq="1min") for day in (4, 5)]
    found = fitted(steady(days[0].append([days[1], pd.to_datetime(["1970-01-01 00:00", "2024-03-10 07:30"])])))
    assert (found["days"], found["arrivals"]["calls"]) == (2, [60] * 4)


def test_a_night_shift_is_one_day():
    nights = [pd.date_range(f"2024-03-0{day} 22:00", periods=48, freq="5min") for day in (4, 5)]
    found = fitted(steady(nights[0].append(nights[1])))
    assert (found["days"], found["period_names"]) == (2, ["22:00", "23:00", "00:00", "01:00"])
    assert found["arrivals"]["calls"] == [12] * 4


def test_thin_pairs_are_pooled_or_dropped():
    calls = steady(
        np.arange(106) * 200.0,
        type=["a"] * 102 + ["b"] * 4,
        team=["x"] * 100 + ["y"] * 6,
        handling=[60] * 102 + [166] * 4,
    )
    found = fitted(calls)["handling"]
    assert list(found["a"]) == ["x"] and (found["b"]["y"]["seconds"], found["b"]["y"]["basis"]) == (64, "all calls")


def test_patience_is_pooled_for_the_rare_but_not_for_the_patient():
    kinds, gave_up = ["call"] * 40 + ["mail"] * 20 + ["rare"] * 2, [1] * 20 + [0] * 42
    calls = steady(np.arange(62) * 200.0, type=kinds, wait=[30] * 40 + [600] * 20 + [0] * 2, outcome=gave_up)
    found = fitted(calls.assign(handling=60 * (1 - calls.outcome)), abandoned=1)["patience"]
    assert [found[kind]["seconds"] for kind in ("call", "mail", "rare")] == [60, None, 660]


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_the_command_writes_a_model_whose_parameters_move(run, tmp_path, suffix):
    model, figure = tmp_path / f"desk.{suffix}", tmp_path / "desk.svg"
    outcome = run("fit", EXAMPLES / "calls.csv", "--kind", "control", "--json", "--out", model, "--plot", figure)
    found = json.loads(outcome.out)
    assert "tech" in figure.read_text()
    doubled = fo.load(model, staff_tech=2, cost_billing=3)
    assert doubled.resources.to_dense()[:, 1] == pytest.approx(2 * np.array(found["capacity"]["tech"]), rel=1e-4)
    assert doubled.holding_cost.values.tolist() == [3, 1]
    assert doubled.abandonment.values[0] == pytest.approx(3600 / found["patience"]["billing"]["seconds"], rel=1e-4)
    with pytest.raises(fo.InputError, match="opens with load"):
        fo.load_fit(model)


def test_any_label_gives_a_model_that_opens(tmp_path):
    kinds = ["a b", "a-b", "支援", 'say "hi"\n', "1"]
    fo.save(fo.fit(steady(np.arange(50) * 200.0, type=kinds * 10), kind="control"), tmp_path / "model.toml")
    assert len(fo.load(tmp_path / "model.toml").buffers) == 5
