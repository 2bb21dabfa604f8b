import itertools
import json
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.optimize import linprog
from support import EXAMPLES, example

import fluidopt as fo


def random_system(seed, finite, experts=3, types=3):
    """With one success rate an expert (or 1), a failure only ever rules types out, so the closure is finite."""
    random = np.random.default_rng(seed)
    success = random.uniform(0.3, 0.9, (experts, types)).round(2)
    if finite:
        success = np.where(
            random.random(success.shape) < 0.5, 1.0, success[:, :1] * (random.random((experts, 1)) < 0.6)
        )
        success[0] = np.maximum(success[0], success[0].min() or 0.4)
    priors = random.multinomial(20, np.ones(types) / types, 2) / 20
    arrivals = {k: {"share": k + 1, "prior": prior} for k, prior in enumerate(priors)}
    return {"experts": random.integers(1, 4, experts), "success": success, "arrivals": arrivals}


def best_of_short_plans(experts, success, arrivals, length):
    """Mixes of fixed sequences of attempts that end by cycling through everyone: all are real policies."""
    miss, count = 1 - success, len(experts)
    ending = np.cumprod(np.vstack([np.ones(miss.shape[1]), miss[:-1]]), axis=0) / (1 - miss.prod(axis=0))
    shares, loads = np.array([entry["share"] for entry in arrivals.values()]), []
    for entry, plan in itertools.product(arrivals.values(), itertools.product(range(count), repeat=length)):
        left, load = entry["prior"], np.zeros(count)
        for expert in plan:
            load[expert] += left.sum()
            left = left * miss[expert]
        loads.append(load + ending @ left)
    serves = np.column_stack([np.kron(np.eye(len(shares)), np.ones(count**length)), -shares / shares.sum()])
    uses = np.column_stack([np.transpose(loads), np.zeros(count)])
    return -linprog(np.append(np.zeros(len(loads)), -1), uses, experts, serves, 0 * shares).fun


@pytest.mark.parametrize("method", ["lp", "fast"])
@pytest.mark.parametrize("a", [0.1, 0.5, 0.75, 1])
def test_asymmetric_matches_the_paper(a, method):
    result = fo.solve(example("asymmetric", a=a), method=method)
    assert result.status == "optimal"
    assert result.value == pytest.approx(min(3 * a / (a + 1), 2 * a), rel=1e-6)
    assert result.baselines == pytest.approx({"random": 4 * a / (2 + a), "known_types": 2 * a})


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("nodes", [1, 3, 10_000])
def test_bounds_hold_the_value_of_a_finite_closure(seed, nodes):
    system = fo.ExpertSystem(**random_system(seed, finite=True, types=4))
    exact, bounded = fo.solve(system, method="lp"), fo.solve(system, method="fast", nodes=nodes, seconds=2)
    assert exact.closure_is_finite and exact.method == "lp"
    assert bounded.bounds[0] <= exact.value <= bounded.bounds[1]
    assert bounded.status == "optimal" or nodes < 10
    assert (bounded.price_ranges.low <= exact.price_ranges.low + 1e-9).all()
    assert (bounded.price_ranges.high >= exact.price_ranges.high - 1e-9).all()


@pytest.mark.parametrize("seed", range(6))
def test_bounds_on_an_infinite_closure_lie_between_two_others(seed):
    data = random_system(seed, finite=False)
    system = fo.ExpertSystem(**data)
    result, rough = fo.solve(system), fo.solve(system, nodes=10, seconds=2)
    lower, upper = result.bounds
    assert (result.status, result.closure_is_finite, result.value) == ("optimal", False, lower)
    assert best_of_short_plans(**data, length=6) <= upper
    assert lower <= fo.solve(fo.formulate(system, depth=5), ranges=False).value * (1 + 1e-9)
    assert max(lower, rough.bounds[0]) <= min(upper, rough.bounds[1])
    assert result.baselines["random"] <= upper and lower <= result.baselines["known_types"]


@pytest.mark.parametrize("seed", range(6))
def test_feedback_never_lowers_capacity(seed):
    data = random_system(seed, finite=False, types=2)
    hints = np.random.default_rng(seed).integers(0, 11, 2) / 10
    feedback = {0: {kind: {"yes": hint, "no": 1 - hint} for kind, hint in enumerate(hints)}}
    silent, told = (fo.solve(fo.ExpertSystem(**data, feedback=words), ranges=False) for words in (None, feedback))
    assert told.bounds[1] >= silent.bounds[0]
    assert told.value >= silent.value * (1 - 2e-6)


def test_feedback_that_says_nothing_changes_nothing():
    system = example("triage", accuracy=0.5)
    success = {"nurse": {"minor": 0.5, "serious": 0.05}, "doctor": {"minor": 0.9, "serious": 0.8}}
    arrivals = {"new": {"share": 1, "prior": {"minor": 0.7, "serious": 0.3}}}
    silent = fo.ExpertSystem(experts={"nurse": 5, "doctor": 2}, success=pd.DataFrame(success), arrivals=arrivals)
    assert fo.solve(system).value == pytest.approx(fo.solve(silent).value, rel=2e-6)


def test_a_limit_gives_bounded_and_says_so():
    result = fo.solve(example("triage"), nodes=1, tolerance=1e-9)
    assert result.status == "bounded"
    assert result.bounds[0] <= fo.solve(example("triage")).value <= result.bounds[1]
    assert "at the limit of 1 node," in result.notes[0] and "only a rough guide" in result.notes[1]


@pytest.mark.parametrize("method", ["lp", "fast"])
def test_stability_and_common_slack(method):
    # At rate 1, if s2 sees x of the tasks first, it makes x attempts and s1 makes 7/6 - x/2.
    load = fo.solve(example("asymmetric", a=0.75), method=method, rate=1).load
    assert load.stable and load.slack == pytest.approx(2 / 9, abs=1e-5)
    assert fo.solve(example("asymmetric", a=0.75), method=method, rate=1.4).load.stable is False


def test_routing_for_any_belief():
    result = pickle.loads(pickle.dumps(fo.solve(example("triage"))))
    assert (result.best_expert({"minor": 1}), result.best_expert({"minor": 0.01, "serious": 0.99})) == (
        "nurse",
        "doctor",
    )
    assert result.belief_value({"serious": 1}) == pytest.approx(result.prices["doctor"] / 0.8)
    assert result.belief_value({"minor": 0.7, "serious": 0.3}) == pytest.approx(1, rel=1e-5)
    with pytest.raises(fo.InputError, match=r"sum to 0\.5"):
        result.best_expert({"minor": 0.5})


def test_closure_is_exact_and_paths_commute():
    graph = fo.graph(example("math-questions"), depth=2)
    assert max(graph.in_degree(node) for node, depth in graph.nodes(data="depth") if depth == 2) >= 2
    assert all(sum(node) == 1 for node in graph)
    twins = {"a": {"x": 0.5, "y": "0.5 + 1e-30"}}
    near = fo.ExpertSystem(experts={"a": 1}, success=twins, arrivals={"n": {"share": 1, "prior": {"x": 0.5, "y": 0.5}}})
    assert len(fo.graph(near, depth=4)) == 5


def test_closure_keeps_symbols(run, tmp_path):
    a = sympy.Symbol("a")
    graph = fo.graph(example("asymmetric"), symbols="a")
    assert graph.graph["finite"] and set(graph) == {(sympy.S.Half, sympy.S.Half), (0, 1)}
    chances = {sympy.expand(chance) for *_, chance in graph.edges(data="probability")}
    assert chances == {(1 - a) / 2, sympy.S.Half, 1 - a, 1}
    outputs = ("--out", tmp_path / "g.graphml", "--plot", tmp_path / "g.png")
    assert run("graph", EXAMPLES / "triage.toml", "--with", "depth=2", *outputs).status == 0
    assert len(nx.read_graphml(tmp_path / "g.graphml")) == 10
    assert "infinite" in run("graph", EXAMPLES / "triage.toml").err


@pytest.mark.parametrize("seed", range(3))
def test_the_region_lies_between_two_polytopes(seed):
    data = random_system(seed, finite=False, types=2)
    region = fo.region(fo.ExpertSystem(**data))
    capacity = fo.solve(fo.ExpertSystem(**data)).value

    def reach(polytope):
        return min(f.offset / (f.normal @ region.rates) for f in polytope.facets if max(f.normal) > 0)

    assert region.status == "optimal"
    assert capacity * (1 - 2e-3) <= reach(region) <= capacity * (1 + 1e-6)
    assert capacity <= reach(region.outer) <= capacity * (1 + 2e-3)
    assert region.headroom() == pytest.approx(capacity - 1, abs=1e-5)
    assert region.contains(0.99 * capacity * region.rates) and not region.contains(1.01 * capacity * region.rates)


def pair(success, experts=None, prior=None, **more):
    arrivals = {"new": {"share": 1, "prior": prior or {"x": 0.5, "y": 0.5}}}
    return fo.ExpertSystem(experts=experts or dict.fromkeys(success, 1), success=success, arrivals=arrivals, **more)


def test_a_type_that_nobody_solves():
    result = fo.solve(pair({"a": {"x": 0.5, "y": 0}}))
    assert (result.value, result.status) == (0, "optimal")
    assert "type y" in result.notes[0]


def test_specialists_idle_and_unlimited_experts():
    specialists = {"a": {"x": 0.5}, "b": {"y": 0.5}}
    # With b free, a task sees b until it is surely an x, and then needs two attempts by a.
    assert fo.solve(pair(specialists, {"a": 1, "b": "inf"})).value == pytest.approx(1, rel=1e-6)
    busy = fo.solve(pair(specialists))
    idle = fo.solve(pair(specialists | {"c": {"x": 1}}, {"a": 1, "b": 1, "c": 0}))
    # Taking turns costs 3 attempts if the right expert starts, and 4 if not.
    assert [busy.value, idle.value] == pytest.approx([2 / 3.5] * 2, rel=1e-6)
    with pytest.raises(fo.UnboundedError, match="a and b"):
        fo.solve(pair(specialists, {"a": "inf", "b": "inf"}))


def test_feedback_from_a_file(write):
    write("words.csv", "expert,type,word,probability\nnurse,minor,calm,.85\nnurse,minor,worried,.15\n"
          "nurse,serious,calm,.15\nnurse,serious,worried,.85\n")  # fmt: skip
    text = (EXAMPLES / "triage.toml").read_text().partition("[feedback")[0]
    system = fo.load(write("m.toml", 'feedback = "words.csv"\n' + text))
    assert fo.solve(system).value == pytest.approx(fo.solve(example("triage")).value, rel=2e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"success": {"a": {"x": 1.2, "y": 1}}}, r"success\.a\.x: found 1\.2"),
        ({"prior": {"x": 0.5, "y": 0.4}}, r"arrivals\.new\.prior: the probabilities sum to 0\.9"),
        ({"prior": {"z": 1}}, "unknown type 'z'"),
        ({"feedback": {"a": {"x": {"no": 0.5}, "y": {"no": 1}}}}, r"feedback\.a\.x: the probabilities sum to 0\.5"),
        ({"feedback": {"a": {"x": {"no": 1}}}}, "'y' is missing"),
    ],
)
def test_bad_input_is_located(change, message):
    with pytest.raises(fo.InputError, match=message):
        pair(**{"success": {"a": {"x": 0.5, "y": 0.5}}} | change)


@pytest.mark.parametrize("sure", [1, 0.9])
def test_the_flows_of_the_bounded_method_add_up_to_its_use(sure):
    model = fo.ExpertSystem(
        experts={"generalist": 4, "specialist": 1},
        success={"generalist": {"routine": sure, "tricky": 0.1}, "specialist": {"routine": 0.9, "tricky": 0.8}},
        arrivals={
            "unsorted": {"share": 3, "prior": {"routine": 0.7, "tricky": 0.3}},
            "escalated": {"share": 1, "prior": {"tricky": 1}},
        },
    )
    flows = fo.solve(model, method="fast").flows.groupby("expert")["flow"].sum()
    assert flows.to_dict() == pytest.approx({"generalist": 4, "specialist": 1}, rel=1e-4)


def test_a_new_process_prints_nothing_but_the_json():
    command = [sys.executable, "-m", "fluidopt", "solve", EXAMPLES / "asymmetric.toml", "--with", "rate=1", "--json"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert json.loads(printed)["value"] == pytest.approx(9 / 7)
