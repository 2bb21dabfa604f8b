"""Real agents and networks over time, against queueing formulas, Ciw and the fluid value."""

import csv
import math

import ciw
import numpy as np
import pytest
from scipy import linalg
from support import EXAMPLES, example

import fluidopt as fo
from fluidopt.numerics import jit
from fluidopt.results.access import parts_of
from fluidopt.results.simulation import first_outcome
from fluidopt.verify.simulation import jobs

POLICIES = ["values", "plan", "priority"]
SERVICES = ["pooled", "agents"]
ANSWER = {"answer": {"buffer": "calls", "uses": {"agents": 1}}}


@pytest.fixture(autouse=True)
def _compiled(_own_allowance):
    """Most of these tests need the compiled simulator, so the others may as well use it."""
    jit.compile_from_now_on(jobs.__package__)


def holds(outcome, metric, value):
    """Within twice the interval's half-width, which must itself be narrow enough to tell."""
    mean, low, high, _ = outcome.metrics.loc[metric]
    return abs(mean - value) <= high - low <= 0.25 * abs(value)


def desk(agents, arrivals, horizon, periods=None, activities=ANSWER, **buffer):
    return fo.FluidControl(
        horizon=horizon,
        periods=periods,
        buffers={"calls": buffer},
        arrivals={"calls": arrivals},
        resources={"agents": agents},
        activities=activities,
    )


def erlang(arrivals, agents, impatience, within, most=150):
    """M/M/c+M with a mean service of 1, from the chain of jobs present and that of one job's place in the queue."""
    present = np.arange(most)
    waiting = np.maximum(present - agents, 0)
    shares = np.cumprod(np.append(1, arrivals / (np.minimum(present, agents) + impatience * waiting)[1:]))
    shares /= shares.sum()
    moves_up = agents + impatience * np.arange(most - agents)
    place = np.diag(moves_up[1:], -1) - np.diag(moves_up + impatience)
    starts = np.eye(len(place))[0] * agents
    served = np.linalg.solve(-place, starts)
    finds, at_once = shares[agents:], shares[:agents].sum()
    return {
        "jobs": shares @ present,
        "waiting": shares @ waiting,
        "abandoned": impatience * (shares @ waiting) / arrivals,
        "wait": finds @ np.linalg.solve(-place, served) / (at_once + finds @ served),
        "service_level": at_once + finds @ (served - linalg.expm(place * within) @ served),
    }


@pytest.mark.parametrize("policy", ["max-weight", "static", "priority"])
def test_erlang_c(policy):
    queued = 8**10 / math.factorial(10) * 5
    delayed = queued / (queued + sum(8**k / math.factorial(k) for k in range(10)))
    model = fo.Network(resources={"agents": 10}, arrivals={"calls": 8}, activities=ANSWER)
    found = fo.simulate(model, policy, rate=1, service="agents", within=0.3, horizon=25_000)
    assert holds(found, "jobs", 8 + 4 * delayed) and holds(found, "wait", delayed / 2)
    assert holds(found, "service_level", 1 - delayed * math.exp(-2 * 0.3)) and found.verdict == "stable"


@pytest.mark.parametrize(
    ("service", "arrivals", "policy"), [("agents", 9, "values"), ("agents", 13, "plan"), ("pooled", 9, "priority")]
)
def test_erlang_a(service, arrivals, policy):
    model = desk(10, arrivals, 1500, holding_cost=1, abandonment=0.5)
    found = fo.simulate(model, policy, service=service, within=0.2, replications=10)
    if service == "agents":
        exact = erlang(arrivals, 10, 0.5, 0.2)
    else:  # one server, in a unit of time a tenth as long
        exact = erlang(arrivals / 10, 1, 0.05, 2)
        exact["wait"] /= 10
    assert all(holds(found, metric, exact[metric]) for metric in ("wait", "abandoned", "service_level"))
    assert holds(found, "cost", 1500 * exact["waiting" if service == "agents" else "jobs"])


def test_two_classes_against_ciw():
    rates, times, patience = {"a": 1.5, "b": 2.0}, {"a": 0.5, "b": 1.0}, {"a": 1.0, "b": 0.4}
    ciw.seed(1)
    peer = ciw.Simulation(
        ciw.create_network(
            arrival_distributions={k: [ciw.dists.Exponential(rate)] for k, rate in rates.items()},
            service_distributions={k: [ciw.dists.Exponential(1 / time)] for k, time in times.items()},
            reneging_time_distributions={k: [ciw.dists.Exponential(rate)] for k, rate in patience.items()},
            priority_classes={"b": 0, "a": 1},
            number_of_servers=[3],
        )
    )
    peer.simulate_until_max_time(3000)
    records = sorted(peer.get_all_records(), key=lambda record: record.arrival_date)
    model = fo.FluidControl(
        horizon=3000,
        buffers={k: {"abandonment": patience[k], "holding_cost": int(k == "a")} for k in rates},
        arrivals=rates,
        resources={"agents": 3},
        activities={k: {"buffer": k, "uses": {"agents": times[k]}} for k in rates},
    )
    ours = fo.simulate(model, "priority", order="b", service="agents", within=0.25, replications=10).metrics["mean"]
    theirs = {
        "wait": [r.waiting_time for r in records if r.record_type == "service"],
        "abandoned": [r.record_type == "renege" for r in records],
        "service_level": [r.record_type == "service" and r.waiting_time <= 0.25 for r in records],
        "cost": [r.waiting_time * (r.customer_class == "a") * len(records) for r in records],
    }
    for metric, values in theirs.items():
        means = [batch.mean() for batch in np.array_split(np.array(values), 20)]
        assert ours[metric] == pytest.approx(np.mean(means), abs=3.5 * np.std(means) / math.sqrt(19))


@pytest.mark.parametrize("service", SERVICES)
def test_jobs_are_conserved_within_capacity_on_common_arrivals(service):
    found = fo.simulate(example("clinic-day"), POLICIES, service=service, replications=20, seconds=2)
    audits = [parts_of(outcome).audits for outcome in found.policies.values()]
    for audit in (audit for own in audits for audit in own):
        assert audit["arrived"] == audit["left"] + audit["abandoned"] + audit["present"] and audit["overuse"] < 1e-9
    assert len({tuple(audit["arrived"] for audit in own) for own in audits}) == 1
    assert found.period_metrics["mean"].unstack()["cost"].sum() == pytest.approx(found.metrics["mean"]["cost"])


@pytest.mark.parametrize("service", SERVICES)
def test_the_scaled_cost_nears_the_fluid_one(service):
    model = fo.FluidControl(
        horizon=12,
        periods=[0, 2, 5],
        buffers={"routine": {"initial": 2, "holding_cost": 1}, "urgent": {"holding_cost": 3}},
        arrivals={"urgent": [1, 5, 1], "routine": [1, 2, 1]},
        resources={"staff": [4, 4, 5]},
        activities={name: {"buffer": name, "uses": {"staff": 1}} for name in ("routine", "urgent")},
    )
    small, large = (
        fo.simulate(model, POLICIES, order="urgent", service=service, size=size, replications=count)
        for size, count in ((1, 200), (2000, 2))
    )
    for name in POLICIES:
        assert small.policies[name].metrics["mean"]["cost"] > 1.15 * 39.25
        assert large.policies[name].metrics["mean"]["cost"] == pytest.approx(39.25, rel=0.06)


def two_steps(first, second, buffers, resources):
    activities = {"first": {"buffer": "a", **first}, "second": {"buffer": "b", **second}}
    return fo.FluidControl(horizon=10, buffers=buffers, resources=resources, activities=activities)


# In each, a rule that never idles, or that shares by priority alone, stays far from the fluid value.
NEED_THE_PLAN = {
    "hold jobs back from a dear buffer": two_steps(
        {"uses": {"x": 0.1}, "next": {"b": 1}},
        {"uses": {"y": 1}},
        {"a": {"initial": 8, "holding_cost": 1}, "b": {"holding_cost": 5}},
        {"x": 1, "y": 1},
    ),
    "leave jobs to the better paid": fo.FluidControl(
        horizon=10,
        buffers={"q": {"holding_cost": 0.5}},
        arrivals={"q": 3},
        resources={"good": 1, "poor": 9},
        activities={k: {"buffer": "q", "uses": {k: 1}, "reward": r} for k, r in (("good", 5), ("poor", 1))},
    ),
    "feed the oven": example("draining-a-line"),
}


@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize("case", NEED_THE_PLAN)
def test_policies_idle_and_share_as_the_fluid_answer_does(case, service):
    found = fo.simulate(NEED_THE_PLAN[case], POLICIES, service=service, size=5000, replications=1)
    errors = [abs(outcome.metrics["mean"]["cost"] / found.fluid - 1) for outcome in found.policies.values()]
    assert max(errors[:2]) < 0.06 < errors[2]


def test_work_that_another_activity_did_is_not_made_up_later():
    """In the middle period `y` takes jobs that the plan gives to `slow`. In the last, `x` has no time for `slow`."""
    model = fo.FluidControl(
        horizon=9,
        periods=[0, 3, 6],
        buffers={
            "a": {"initial": 3, "holding_cost": 1},
            "b": {"holding_cost": 3},
            "c": {"initial": 5, "holding_cost": 2},
        },
        arrivals={"a": [0, 1, 3], "b": [0, 0, 1], "c": [1, 0, 2]},
        resources={"x": [3, 0.5, 1], "y": [1, 2, 3]},
        activities={
            "slow": {"buffer": "a", "uses": {"x": 0.5}, "next": {"a": 0.5}},
            "retry": {"buffer": "b", "uses": {"x": 0.5}, "next": {"b": 0.5}},
            "pass": {"buffer": "c", "uses": {"x": 0.25}, "next": {"a": 0.9}},
            "close": {"buffer": "b", "uses": {"x": 1}},
            "finish": {"buffer": "a", "uses": {"y": 1}},
            "sort": {"buffer": "b", "uses": {"x": 0.25}, "next": {"c": 0.5}},
        },
    )
    found = fo.simulate(model, "plan", size=5000, replications=2)
    assert found.metrics["mean"]["cost"] == pytest.approx(found.fluid, rel=0.12)


def test_no_agent_idles_where_nothing_has_a_cost():
    found = fo.simulate(desk(2, 1, 200), POLICIES, service="agents", replications=3)
    assert len({outcome.metrics["mean"]["wait"] for outcome in found.policies.values()}) == 1
    assert found.metrics["mean"]["wait"] < 1


def test_stray_jobs_are_served_after_the_fluid_has_none():
    model = fo.FluidControl(
        horizon=60,
        periods=[0, 5],
        buffers={"a": {"holding_cost": 1}, "b": {"holding_cost": 2}, "c": {"initial": 40, "holding_cost": 1}},
        arrivals={"a": [0.9, 0]},
        resources={"x": 1, "y": 2},
        activities={
            "first": {"buffer": "a", "uses": {"x": 1}, "next": {"b": 1}},
            "second": {"buffer": "b", "uses": {"y": 1}, "reward": -0.1},
            "third": {"buffer": "c", "uses": {"y": 1}},
        },
    )
    found = fo.simulate(model, ["values", "plan"], service="agents", replications=20)
    assert all(outcome.metrics["mean"]["unfinished"] == 0 for outcome in found.policies.values())


PAID = {"answer": {"buffer": "calls", "uses": {"agents": 1}, "reward": 1}}


@pytest.mark.parametrize("agents", [[0.12, 0.12], [2.5, 0.7], [0, 3]])
def test_a_fractional_capacity_does_its_mean_work(agents):
    model = desk(agents, 0, 2000, [0, 1000], PAID, initial=5000)
    assert holds(fo.simulate(model, service="agents", replications=10), "cost", -1000 * sum(agents))


def test_agents_finish_their_jobs_after_the_shift():
    found = fo.simulate(desk([5, 0], 0, 40, [0, 1e-6], PAID, initial=9), "priority", service="agents", replications=3)
    assert found.metrics["mean"]["cost"] == -5 and found.metrics["mean"]["unfinished"] == pytest.approx(4 / 9)
    assert "still there at the horizon" in found.notes[0]


def test_each_of_several_agents_is_held_for_its_own_time():
    """The surgeon is the bottleneck only if held for a quarter of each job, and no theatre is ever short."""
    operate = {"operate": {"buffer": "cases", "uses": {"theatre": 2, "surgeon": 0.5}}}
    model = fo.Network(resources={"theatre": math.inf, "surgeon": 1}, arrivals={"cases": 1}, activities=operate)
    found = fo.simulate(model, rate=1, service="agents", horizon=50_000)
    assert holds(found, "wait", 0.5) and holds(found, "jobs", 2.5)


@pytest.mark.parametrize("service", SERVICES)
def test_what_needs_no_resource_takes_no_time(service):
    buffers = {"a": {"initial": 3, "holding_cost": 1}, "b": {}}
    found = fo.simulate(two_steps({"next": {"b": 1}}, {"uses": {"x": 1}}, buffers, {"x": 1}), service=service)
    assert found.metrics["mean"]["cost"] < 1e-3 and found.metrics["mean"]["unfinished"] < 0.01


def test_waits_belong_to_the_period_of_arrival():
    """Nobody works before the time 2, so an early job waits 1 on average, and a later one not at all."""
    model = desk([0, math.inf], 20, 4, [0, 2], holding_cost=1)
    found = fo.simulate(model, service="agents", within=0.5, replications=50).period_metrics["mean"].unstack()
    assert found["wait"].tolist() == pytest.approx([1, 0], abs=0.05)
    assert found["service_level"].tolist() == pytest.approx([0.25, 1], abs=0.04)


def test_a_job_keeps_its_period_through_the_network():
    model = fo.FluidControl(
        horizon=60,
        periods=[0, 1],
        buffers={"a": {}, "b": {"abandonment": 1}},
        arrivals={"a": [10, 0]},
        resources={"x": 1},
        activities={"pass": {"buffer": "a", "uses": {"x": 1}, "next": {"b": 1}}},
    )
    abandoned = fo.simulate(model, service="agents", replications=3).period_metrics["mean"].unstack()["abandoned"]
    assert abandoned[0] == 1 and math.isnan(abandoned[1])


def test_wages_are_paid_for_the_chosen_staffing():
    model = fo.FluidControl(
        horizon=10,
        buffers={"calls": {"initial": 10, "holding_cost": 1}},
        resources={"agents": 100},
        wages={"agents": 0.2},
        activities=ANSWER,
    )
    assert fo.simulate(model, size=1000, replications=2).metrics["mean"]["cost"] == pytest.approx(20, rel=0.02)


def test_past_the_limit_of_memory_jobs_are_still_counted(monkeypatch):
    model = desk(1, 50, 40, holding_cost=1, abandonment=0.01)
    timed = fo.simulate(model, replications=5)
    monkeypatch.setattr(jobs, "_MOST_PLACES", 256)
    counted = fo.simulate(model, replications=5)
    assert holds(counted, "cost", timed.metrics["mean"]["cost"]) and timed.metrics["mean"]["wait"] > 10
    assert math.isnan(counted.metrics["mean"]["wait"]) and "too many jobs waited" in counted.notes[0]
    network = fo.Network(resources={"agents": 1}, arrivals={"calls": 2}, activities=ANSWER)
    overloaded = fo.simulate(network, rate=1, service="agents", horizon=2000)
    assert overloaded.verdict == "unstable" and "too many jobs waited" in overloaded.notes[0]


def test_pooled_capacity_is_said_to_be_so():
    for agents, is_said in ((10, True), (1, False)):
        model = fo.Network(resources={"agents": agents}, arrivals={"calls": 0.5}, activities=ANSWER)
        assert ("service=agents" in " ".join(fo.simulate(model, horizon=10).notes)) == is_said


def test_intervals_need_several_replications_and_then_have_the_right_width():
    model = desk(math.inf, 5, 2, activities=PAID)
    once = fo.simulate(model, replications=1)
    assert once.metrics[["low", "high"]].isna().all().all() and once.verdict is None and "no interval" in once.notes[0]
    # Of unlimited agents, the share of the arrivals still in service at the time 2.
    exact = (1 - math.exp(-2)) / 2
    found = fo.simulate(model, service="agents", replications=300)
    _, low, high, _ = found.metrics.loc["unfinished"]
    assert holds(found, "unfinished", exact)
    assert (high - low) / 2 == pytest.approx(1.96 * math.sqrt(exact * (1 - exact) / (300 * 10)), rel=0.15)


def test_a_seed_fixes_the_result_whatever_the_workers():
    model = desk([2, 1], 2, 6, [0, 3], holding_cost=1)
    runs = [fo.simulate(model, replications=4, seed=seed, jobs=n).to_dict() for seed, n in ((1, 1), (1, 3), (2, 1))]
    assert runs[0] == runs[1] != runs[2]


def test_every_form_holds_the_periods(run, tmp_path):
    command = ["simulate", EXAMPLES / "clinic-day.toml", "--with", "service=agents", "--replications", 3]
    assert "17:00" in run(*command, "--out", tmp_path / "day.csv").out
    found = run(*command, "--json").json
    assert found["verdict"] is None and found["period_names"][2] == "10:00"
    with (tmp_path / "day.csv").open() as file:
        saved = {tuple(row[:4]): row[4] for row in csv.reader(file)}
    assert float(saved["periods", "values", "2.0, wait", "mean"]) == found["period_metrics"]["wait"]["mean"][2]


def test_a_sweep_over_the_size():
    model = desk(1, 0, 9, initial=4, holding_cost=1)
    table = fo.sweep(model, {"size": [1, 500]}, simulate=True).table
    assert table["status"].tolist() == ["simulated"] * 2
    assert table["value"].tolist() == pytest.approx([10, 8], rel=0.1)
    assert parts_of(first_outcome(fo.simulate(model))).backlog[0] == 4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["draining-a-line", "--horizon", "1000"], "own horizon of 40"),
        (["draining-a-line", "--threshold"], "no rate to search"),
        (["draining-a-line", "--with", "service=agent"], "'pooled' or 'agents'"),
        (["draining-a-line", "--with", "within=-1"], "at least 0"),
        (["draining-a-line", "--policy", "priority", "--with", "order=bake,trun"], "turn"),
        (["re-entrant-line", "--with", "within=1"], "service=agents"),
    ],
)
def test_bad_requests(run, arguments, words):
    outcome = run("simulate", EXAMPLES / f"{arguments[0]}.toml", *arguments[1:])
    assert outcome.status == 2 and words in outcome.err


def test_a_calm_desk_has_a_fluid_value_of_0_and_its_wait_is_put_on_the_clock():
    model = fo.FluidControl(
        horizon="11:00",
        periods=["09:00", "10:00"],
        buffers={"calls": {"holding_cost": 1}},
        arrivals={"calls": 30},
        resources={"agents": 3},
        activities={"answer": {"buffer": "calls", "uses": {"agents": 0.05}}},
    )
    run = fo.simulate(model, service="agents", replications=20, seed=1)
    assert run.fluid == 0 and any(f"{3600 * run.metrics['mean']['wait']:.3g} seconds" in note for note in run.notes)
