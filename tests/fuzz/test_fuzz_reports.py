"""Whatever is handed out, on models that seek trouble, prints, saves, pickles and plots."""

import json
import math
import pickle

import pytest
import test_fuzz_experts as experts
import test_fuzz_learning as learning
import test_fuzz_matching as matching
import test_fuzz_networks as networks
import test_fuzz_planning as planning
import test_fuzz_programs as programs
from hypothesis import given
from hypothesis import strategies as st
from queues import queues
from support import in_pyomo

import fluidopt as fo

_markets = planning.markets().map(planning.model_of)
_networks = networks.networks().map(lambda network: fo.Network(**network))
_utilities = st.lists(st.sampled_from(matching.SMOOTH), min_size=3, max_size=3)
# A function of the interface, a model and its options.
QUESTIONS = {
    "planning": st.tuples(st.just(fo.solve), _markets, st.sampled_from([{"method": "fast"}, {"exact": True}])),
    "learning": st.tuples(
        st.just(fo.solve),
        learning.markets().map(lambda market: fo.StaticPlanning(**market)),
        st.just({"jobs_per_client": 2}),
    ),
    "network": st.tuples(st.just(fo.solve), _networks, st.sampled_from([{}, {"exact": True}])),
    "holding": st.tuples(
        st.just(fo.solve),
        queues().map(lambda queue: fo.HoldingQueue(**queue)),
        st.sampled_from([{"exact": True}, {"order": "instant_cost", "target_cost": 1, "size": 10}]),
    ),
    "experts": st.tuples(
        st.just(fo.solve),
        st.booleans().flatmap(experts.systems).map(lambda parts: experts.built(*parts)),
        st.just({"nodes": 300, "rate": 1}),
    ),
    "matching": st.tuples(
        st.just(fo.solve), st.builds(matching.system_of, matching.markets(), _utilities), st.just({})
    ),
    "lp": st.tuples(st.just(fo.solve), programs.programs().map(lambda parts: in_pyomo(*parts)), st.just({})),
    "region": st.tuples(st.just(fo.region), st.one_of(_markets, _networks), st.just({})),
}


def assert_can_be_shown(answer, folder, in_full):
    """Workbooks and figures take most of the time, so they are tried only `in_full`."""
    copy = pickle.loads(pickle.dumps(answer))
    assert repr(copy) == repr(answer) and answer._repr_html_().startswith("<div")
    for suffix in ("json", "csv", "xlsx")[: 3 if in_full else 2]:
        fo.save(answer, folder / f"answer.{suffix}")
    saved = json.loads((folder / "answer.json").read_text())
    assert saved["status"] == answer.status
    if "value" in saved:
        assert fo.load_prices(folder / "answer.json").value == answer.value
    # What is left out must be past a limit, and not a fault of ours.
    assert not [note for note in answer.notes if "internal error" in note or "a check found" in note]
    if in_full and len(saved.get("axes", ())) <= 3:
        fo.plot(answer, folder / "answer.svg")


def ask(question, folder, in_full):
    function, model, options = question
    try:
        answer = function(model, **options)
    except fo.FluidoptError as error:
        assert "contradicts itself" not in str(error)
    else:
        assert_can_be_shown(answer, folder, in_full)


@given(question=st.one_of(*QUESTIONS.values()), dice=st.integers(0, 15))
def test_any_answer_can_be_shown(question, dice, tmp_path):
    ask(question, tmp_path, in_full=dice == 7)


_ONE_TASK = {
    "only": {"probability": 1, "actions": {"work": {"uses": {"w": 1}, "serves": {"t": 1}, "reward": {"t": 1}}}}
}
EDGES = {
    "planning without jobs": fo.StaticPlanning(clients=[0, 1e-13], servers=[math.inf, 0], payoff=[[1e13, 2], [-1, 3]]),
    "a network that traps its jobs": fo.Network(
        resources={"x": 0}, arrivals={"a": 1}, activities={"again": {"buffer": "a", "uses": {"x": 1}, "next": {"a": 1}}}
    ),
    "a queue that is all a trap": fo.HoldingQueue(arrivals=[1], capacity=1, cost=[0], transitions={0: {0: 1}}),
    "experts who never succeed": experts.built([1], [[0, 1]], [(1, [0.5, 0.5])], [[[1, 1]]]),
    "matching at an infinite price": fo.MatchingQueues(
        tasks={"t": {"arrivals": 1, "utility": "sqrt(r)"}}, resources={"w": {"arrivals": 0}}, states=_ONE_TASK
    ),
    "a program without rows": in_pyomo([1], [], [(-1e12, 1e12)]),
}


@pytest.mark.parametrize("name", EDGES)
def test_an_answer_at_the_edge_of_each_kind_can_be_shown(name, tmp_path):
    assert_can_be_shown(fo.solve(EDGES[name]), tmp_path, in_full=True)
