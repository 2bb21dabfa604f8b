"""What a user gets from a control model. Each expected number is worked out by hand."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import EXAMPLES, example

import fluidopt as fo
from fluidopt.analyses.control import outline
from fluidopt.text.wording import enclosure, outwards


def desk(**changes):
    """Calls clear at the time 3 and mail at 5. With a capacity of b the cost is 86 / b."""
    given = {
        "horizon": 8,
        "buffers": {"calls": {"initial": 6, "holding_cost": 3}, "mail": {"initial": 4, "holding_cost": 1}},
        "resources": {"agents": 2},
        "activities": {b: {"buffer": b, "uses": {"agents": 1}} for b in ("mail", "calls")},
    }
    return fo.FluidControl(**given | changes)


def one_queue(buffer, **given):
    serve = {"buffer": "queue", "uses": {"staff": 1}}
    return fo.FluidControl(buffers={"queue": {"holding_cost": 1} | buffer}, activities={"serve": serve}, **given)


@pytest.fixture(scope="module")
def solved():
    return fo.solve(desk(periods=[0, 3, 6]))


def test_value_prices_and_backlogs(solved):
    assert solved.bounds[0] <= 43 <= solved.bounds[1] and solved.status == "optimal"
    assert solved.prices["agents"] == pytest.approx(21.5, rel=1e-4)
    low, high = solved.price_ranges.loc["agents"]
    assert 21.4 < low <= 21.5 <= high < 21.6
    assert solved.period_prices["agents"].tolist() == pytest.approx([19.5, 2, 0], rel=1e-4)
    low, high = solved.period_price_ranges.to_numpy().T
    assert (low <= [19.5, 2, 0]).all() and (high >= [19.5, 2, 0]).all() and (high - low < 0.1).all()
    assert solved.buffers["empties"].tolist() == pytest.approx([3, 5], rel=1e-4)
    assert solved.shortages == {"agents": [(0, pytest.approx(5, rel=1e-4))]}
    assert solved.resources.loc["agents", "use"] == pytest.approx(10 / 8)
    assert solved.staffing.empty and solved.costs == {"holding": pytest.approx(43), "wages": 0, "rewards": 0}
    assert "Short of agents: from 0 to 5." in repr(solved) and "peaks at 10 jobs" in repr(solved)


def test_paths_and_the_saved_table_agree_with_the_formulas(solved, tmp_path):
    fo.save(solved, tmp_path / "table.json")
    table, paths = fo.load_prices(tmp_path / "table.json"), solved.paths
    for time in (0, 1.3, 2.9, 3.1, 4.5, 6, 8):
        level = max(6 - 2 * time, 0)
        price = max(11 - 3 * time, 5 - time, 0)
        assert np.interp(time, paths.index, paths["levels", "calls"]) == pytest.approx(level, abs=1e-3)
        assert np.interp(time, paths.index, paths["prices", "agents"]) == pytest.approx(price, abs=1e-3)
        assert table.prices_at(time) == {"agents": pytest.approx(price, abs=1e-3)}
        assert table.buffer_values(time)["mail"] == pytest.approx(max(5 - time, 0), abs=1e-3)
        assert table.plan(time) == pytest.approx({"calls": 2 * (time < 3), "mail": 2 * (3 < time < 5)}, abs=1e-3)
        assert table.priorities(time) == {"agents": ["calls", "mail"]}
    for time in (-1, 8.1, math.nan, "9:00"):
        with pytest.raises(fo.InputError, match="expected a number from 0 to 8"):
            table.plan(time)


def test_a_damaged_table_is_refused(solved, tmp_path):
    fo.save(solved, tmp_path / "table.json")
    data = json.loads((tmp_path / "table.json").read_text())
    data["paths"]["rates"]["mail"].reverse()
    (tmp_path / "table.json").write_text(json.dumps(data))
    with pytest.raises(fo.InputError, match=r"paths\.rates\.mail"):
        fo.load_prices(tmp_path / "table.json")


def test_a_kink_has_a_wide_range():
    """Arrivals just fill the capacity. One more unit gains nothing, and one less builds a triangle of area 8."""
    result = fo.solve(one_queue({}, horizon=4, arrivals={"queue": 3}, resources={"staff": 3}))
    low, high = result.price_ranges.loc["staff"]
    assert result.value == pytest.approx(0, abs=1e-9) and low == 0 and 8 <= high < 8.1


def test_abandonment():
    """The backlog is 4 (1 - exp(-t / 2)), and half of its integral abandons."""
    result = fo.solve(one_queue({"abandonment": 0.5}, horizon=6, arrivals={"queue": 5}, resources={"staff": 3}))
    area = 24 - 8 * (1 - math.exp(-3))
    assert result.bounds[0] <= area <= result.bounds[1]
    assert result.buffers.loc["queue", "abandoned"] == pytest.approx(area / 2, rel=1e-5)
    assert math.isnan(result.buffers.loc["queue", "empties"]) and "never" in repr(result)
    times = np.linspace(0, 6, 50)
    levels = np.interp(times, result.paths.index, result.paths["levels", "queue"])
    assert levels == pytest.approx(4 * (1 - np.exp(-times / 2)), abs=5e-3)


def test_staffing():
    """s agents for the first 4 hours cost 72 / s in waiting and 2 s in wages, and none are needed after that."""
    model = one_queue({"initial": 12}, horizon=9, periods=[0, 4], resources={"staff": math.inf}, wages={"staff": 0.5})
    result = fo.solve(model)
    assert result.bounds[0] <= 24 <= result.bounds[1]
    assert result.staffing["staff"].tolist() == pytest.approx([6, 0], abs=0.02)
    assert result.to_dict()["staffing"]["staff"] == result.staffing["staff"].tolist()
    assert any("fractional" in note for note in result.notes) and result.shortages == {"staff": []}


def test_where_randomness_makes_the_queue_it_says_so():
    calm = fo.solve(one_queue({}, horizon=4, periods=[0, 1], arrivals={"queue": [1, 9]}, resources={"staff": 10}))
    (note,) = calm.notes
    assert "randomness" in note and "90%" in note and "simulate" in note and "No backlog forms" in repr(calm)
    assert not fo.solve(one_queue({}, horizon=4, arrivals={"queue": 11}, resources={"staff": 10})).notes


def test_times_are_shown_on_the_users_clock():
    model = one_queue({"initial": 9}, horizon="6:00", periods=["22:00", "23:00"], resources={"staff": [0, 4]})
    assert "from 22:00 to 01:15 on day 2" in repr(fo.solve(model))


def test_a_loop_without_a_finite_resource_is_named():
    spin = {"spin": {"buffer": "queue", "next": {"queue": 1}, "reward": 1}}
    model = fo.FluidControl(horizon=1, buffers={"queue": {"initial": 1}}, resources={}, activities=spin)
    with pytest.raises(fo.UnboundedError, match="spin"):
        fo.solve(model)


def test_the_lp_on_a_grid_is_a_real_plan_whose_cost_falls_to_the_value():
    model = example("clinic-day")
    lower, upper = fo.solve(model, ranges=False).bounds
    program = fo.formulate(model, cells=20)
    coarse, fine = (fo.solve(grid, ranges=False) for grid in (program, fo.formulate(model, cells=80)))
    assert lower <= fine.value < coarse.value and fine.value - upper < (coarse.value - upper) / 4

    outflow = np.eye(3) - model.feeds.to_dense().T
    state = np.append(model.initial.values, 0.0)
    for k in program.cells:
        rates = [coarse.variables[program.rate[k, a].name] for a in program.activities]
        inflow = model.arrivals.to_dense()[k // 2] - outflow @ rates

        def change(_, x, inflow=inflow):
            return [*(inflow - model.abandonment.values * x[:3]), model.holding_cost.values @ x[:3]]

        state = solve_ivp(change, (program.time[k], program.time[k + 1]), state, rtol=1e-10, atol=1e-12).y[:, -1]
        assert state.min() > -1e-7
    assert state[-1] == pytest.approx(coarse.value, rel=1e-7)


def test_exports_and_staffing_on_a_grid(run, tmp_path):
    assert run("export", EXAMPLES / "draining-a-line.toml", tmp_path / "line.mps", "--with", "cells=40").status == 0
    assert run("solve", tmp_path / "line.mps", "--no-ranges", "--json").json["value"] == pytest.approx(425)
    assert run("export", EXAMPLES / "draining-a-line.toml", tmp_path / "x.lp", "--with", "cells=1e9").status == 4
    model = one_queue({"initial": 12}, horizon=9, periods=[0, 4], resources={"staff": math.inf}, wages={"staff": 0.5})
    assert fo.solve(fo.formulate(model, cells=9), ranges=False).value == pytest.approx(24)


def test_paths_that_fail_are_left_out(monkeypatch, tmp_path):
    monkeypatch.setattr(outline, "paths", lambda *_: 1 / 0)
    result = fo.solve(desk(), ranges=False)
    fo.plot(result)
    fo.save(result, tmp_path / "table.json")
    assert result.paths is None and any(note.startswith("left out the paths") for note in result.notes)
    with pytest.raises(fo.InputError, match="could not be worked out"):
        fo.load_prices(tmp_path / "table.json").plan(1)


def test_a_shown_range_is_rounded_outwards():
    assert enclosure(106.377, 106.379, 4) == "106.3 to 106.4"
    assert outwards(1 / 3, 1 / 3, 10) == ("0.3333333333", "0.3333333334")
    assert enclosure(0.1, math.inf, 4) == "0.1 to inf"


def test_rounding_over_a_very_long_horizon_is_in_the_bounds_and_is_not_blamed_on_time():
    result = fo.solve(one_queue({"initial": 2}, horizon=1e6, arrivals={"queue": 1}, resources={"staff": 2}))
    assert result.status == "bounded" and result.bounds[0] <= 2 <= result.bounds[1] < 2.1
    assert any("More time would not help" in note for note in result.notes)


def test_a_shortage_is_found_whatever_the_units_and_the_horizon():
    buffers = {"calls": {"initial": 6e6, "holding_cost": 1e-6}, "mail": {"initial": 4e-3, "holding_cost": 1e3}}
    activities = {b: {"buffer": b, "uses": {f"{b} desk": 1}} for b in buffers}
    model = desk(buffers=buffers, activities=activities, resources={"calls desk": 2e6, "mail desk": 1e-3})
    spells = fo.solve(model, ranges=False).shortages
    assert spells == {"calls desk": [(0, pytest.approx(3, rel=1e-4))], "mail desk": [(0, pytest.approx(4, rel=1e-4))]}
    long = one_queue({"initial": 2}, horizon=1e6, resources={"staff": 2})
    assert fo.solve(long, ranges=False).shortages == {"staff": [(0, pytest.approx(1, rel=1e-3))]}


def test_work_that_is_done_at_once_hides_no_other_rate(tmp_path):
    model = one_queue(
        {"initial": 6}, horizon=4, periods=[0, 2], arrivals={"queue": 1}, resources={"staff": [math.inf, 0.5]}
    )
    result = fo.solve(model, ranges=False)
    times, rates = np.transpose(result.to_dict()["paths"]["rates"]["serve"])
    assert np.interp([1, 3], times, rates) == pytest.approx([1, 0.5]) and result.buffers.loc["queue", "empties"] == 0
    fo.save(result, tmp_path / "table.json")
    assert fo.load_prices(tmp_path / "table.json").plan(0) == {"serve": pytest.approx(1)}
    assert fo.plot(result).axes[1].get_ylim()[1] < 2


def test_jobs_that_abandon_at_once_are_counted():
    model = one_queue({"abandonment": 1e6}, horizon=1e4, arrivals={"queue": 3}, resources={"staff": 2})
    assert fo.solve(model, ranges=False).buffers.loc["queue", "abandoned"] == pytest.approx(1e4, rel=1e-4)


def test_a_backlog_that_only_abandons_fades_on_no_grid():
    model = one_queue({"initial": 5, "abandonment": 2}, horizon=100, resources={"staff": 0})
    assert fo.solve(model, ranges=False).buffers.loc["queue", "empties"] == pytest.approx(math.log(1e5) / 2)


def test_rounding_is_not_printed():
    staffed = fo.solve(one_queue({}, horizon=4, arrivals={"queue": 3}, resources={"staff": 9}, wages={"staff": 0.5}))
    assert "holding" not in repr(staffed) and "Staffing of staff: 3." in repr(staffed)
    full = fo.solve(one_queue({"initial": 20}, horizon=10, resources={"staff": 2}), ranges=False)
    assert full.resources.loc["staff", "slack"] == 0


def test_a_tie_between_resources_and_a_wage_too_high_are_put_in_words():
    both = {"serve": {"buffer": "calls", "uses": {"agents": 1, "lines": 1}}}
    tied = fo.solve(desk(resources={"agents": 2, "lines": 2}, activities=both))
    assert "more of it alone may not help" in repr(tied)
    assert "More of any resource would not lower the cost" in repr(fo.solve(desk(wages={"agents": 99}), ranges=False))


def test_a_cost_that_is_only_rounding_is_0():
    result = fo.solve(one_queue({}, horizon=4, arrivals={"queue": 1}, resources={"staff": 2}), ranges=False)
    assert result.value == 0 < result.bounds[1]


def test_a_plan_that_had_no_time_makes_no_claim_about_shortages():
    assert "may not be the best" in repr(fo.solve(desk(), seconds=1e-9, ranges=False))


def test_times_are_counted_as_the_headings_count():
    arrivals = pd.DataFrame({"queue": [1, 3, 0]}, pd.Index([7, 8, 9], name="hour"))
    result = fo.solve(one_queue({}, horizon=3, arrivals=arrivals, resources={"staff": 2}), ranges=False)
    assert "from 8 to 9.5" in repr(result) and result.shortages["staff"] == [pytest.approx((1, 2.5), rel=1e-4)]


def test_the_figure_shows_a_staffed_resources_price_net_of_its_wage():
    """With s agents the cost is 86 / s + 8 s, so a third gains 21.5 - 8 over the 8 hours."""
    (line,) = fo.plot(fo.solve(desk(wages={"agents": 1}), ranges=False)).axes[2].lines
    assert line.get_ydata() == pytest.approx([13.5 / 8] * 2, rel=1e-3)


def test_rounding_in_the_values_does_not_empty_the_priorities(tmp_path):
    model = desk(buffers={"calls": {"holding_cost": 3}, "mail": {"holding_cost": 1}}, arrivals={"calls": 1})
    fo.save(fo.solve(model, ranges=False), tmp_path / "table.json")
    data = json.loads((tmp_path / "table.json").read_text())
    data["paths"]["buffer_values"] = {name: [[0, -1e-11], [8, -1e-11]] for name in ("calls", "mail")}
    (tmp_path / "table.json").write_text(json.dumps(data))
    assert fo.load_prices(tmp_path / "table.json").priorities(1) == {"agents": ["calls", "mail"]}


def test_the_rounding_of_a_huge_cost_does_not_pass_a_small_one_for_0():
    """Calls take one agent and never wait. The other clears the mail in 2 hours."""
    buffers = {"calls": {"holding_cost": 1e12}, "mail": {"initial": 2, "holding_cost": 1}}
    result = fo.solve(desk(buffers=buffers, arrivals={"calls": 1}), ranges=False)
    assert 1.99 < result.bounds[0] <= 2 <= result.value


def test_a_reward_that_is_worth_a_short_wait_is_found_beside_an_instant_way_out():
    """Serving takes a quarter of an hour, which costs 0.75 and earns 2."""
    ways = {"serve": {"buffer": "calls", "uses": {"agents": 0.25}, "reward": 1}, "drop": {"buffer": "calls"}}
    result = fo.solve(desk(buffers={"calls": {"initial": 2, "holding_cost": 3}}, activities=ways), ranges=False)
    assert result.status == "optimal" and result.value == pytest.approx(-1.25)


def test_staff_is_not_hired_for_an_instant():
    model = fo.FluidControl(
        horizon=6,
        periods=[0, 2, 4],
        buffers={
            "new": {"initial": 3, "holding_cost": 1},
            "calls": {"initial": 2, "holding_cost": 2, "abandonment": 0.5},
            "sorted": {"holding_cost": 1},
            "spam": {"initial": 1, "holding_cost": 1},
        },
        arrivals={"new": [1, 3, 0]},
        resources={"sorter": [1, math.inf, 0], "desks": 2, "temps": math.inf},
        wages={"temps": 0.3},
        activities={
            "sort": {"buffer": "new", "uses": {"sorter": 1}, "next": {"sorted": 0.5}},
            "answer": {"buffer": "calls", "uses": {"desks": 1}},
            "file": {"buffer": "sorted", "uses": {"desks": 1, "temps": 1}},
            "drop": {"buffer": "spam"},
        },
    )
    result = fo.solve(model, ranges=False)
    assert result.status == "optimal" and result.period_prices["sorter"][4] == pytest.approx(0, abs=1e-4)


def test_a_closed_shift_is_priced_at_the_gain_from_one_unit():
    """A first agent would earn 2 a call at once, or save a mail's wait of 8 - t, whichever is more."""
    ways = {b: {"buffer": b, "uses": {"agents": 1}, "reward": reward} for b, reward in (("calls", 2), ("mail", 0))}
    buffers = {"calls": {"initial": 6}, "mail": {"initial": 4, "holding_cost": 1}}
    result = fo.solve(desk(buffers=buffers, activities=ways, resources={"agents": 0}), ranges=False)
    assert result.prices["agents"] == pytest.approx(34, rel=2e-3)
