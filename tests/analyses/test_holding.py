import pickle

import markovianbandit
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import EXAMPLES, example, random_queue

import fluidopt as fo
from fluidopt.analyses.holding import gittins
from fluidopt.analyses.holding.certificate import check
from fluidopt.analyses.holding.chain import Chain


def near(value):
    return pytest.approx(value, rel=1e-9, abs=1e-11)


def solved(data, **more):
    try:
        return fo.solve(fo.HoldingQueue(**data), **more)
    except fo.InfeasibleError:
        return None


def bellman(data, price):
    """The index by plain value iteration from above."""
    value = np.full(len(data["cost"]), price)
    for _ in range(5000):
        index = data["cost"] + data["transitions"] @ value
        value, before = np.minimum(index, price), value
        if (value == before).all():
            break
    return index


@pytest.mark.parametrize("seed", range(120))
def test_fast_equals_lp_and_both_index_rules_are_optimal(seed):
    data = random_queue(seed)
    fast, program = solved(data, method="fast"), fo.formulate(fo.HoldingQueue(**data))
    if fast is None:
        with pytest.raises(fo.InfeasibleError):
            fo.solve(program)
        return
    lp = solved(data, method="lp")
    assert (fast.method, lp.method, fast.value) == ("fast", "lp", near(lp.value))
    columns = ["price", "low", "high", "holds_from", "holds_to"]
    assert fast.resources[columns].to_numpy() == near(lp.resources[columns].to_numpy())
    assert fast.index.to_numpy() == near(bellman(data, fast.prices.iloc[0])) and lp.index.to_numpy() == near(
        fast.index.to_numpy()
    )
    assert [fast.policies["oarc"], fast.policies["gittins"]] == near([lp.value] * 2)
    assert min(fast.policies.values()) >= lp.value - 1e-9 and min(fast.capacity_saved.values()) >= 0


@pytest.mark.parametrize("seed", range(36))
def test_the_curve_and_gittins_indices_meet_their_definitions(seed):
    data = random_queue(seed)
    result = solved(data | {"capacity": np.inf})
    curve = result.curve
    for share in (0.0, 0.4):
        capacities = curve.capacity + share * np.append(np.diff(curve.capacity), 1)
        for capacity, price in zip(capacities, curve.price, strict=True):
            there = solved(data | {"capacity": capacity})
            assert (there.value, there.prices.iloc[0]) == near((np.interp(capacity, curve.capacity, curve.cost), price))
            assert result.capacity_for(there.value) == near(min(capacity, curve.capacity.iloc[-1]))
    for state, index in result.gittins.items():
        assert bellman(data, min(index, 1e3))[state] >= min(index, 1e3) * (1 - 1e-9)
        assert np.isinf(index) or bellman(data, index + 1e-3)[state] < index + 1e-3


@pytest.mark.parametrize("seed", [0, 2, 4, 6, 8, 10])
def test_the_three_programs_agree_with_lemma_3_1(seed):
    data = random_queue(seed)
    system = fo.HoldingQueue(**data)
    original, simpler, dual = (fo.formulate(system, program=name) for name in ("original", "simpler", "dual"))
    remaining = np.linalg.solve(np.eye(12) - data["transitions"], data["cost"])
    result = fo.solve(system)
    assert [fo.solve(original).value, fo.solve(simpler).value] == near([result.value] * 2)
    assert data["arrivals"] @ remaining - fo.solve(dual).value == near(result.value)
    dual.price.fix(1.5)
    value = np.minimum(bellman(data, 1.5), 1.5)
    assert fo.solve(dual).value == near(data["capacity"] * 1.5 + data["arrivals"] @ (remaining - value))
    prevented = np.linalg.solve(np.eye(12) - data["transitions"], result.states.state_dual)
    assert remaining - prevented == near(result.states.cost_to_go.to_numpy())


@pytest.mark.parametrize("seed", range(30))
def test_an_equilibrium_is_a_fixed_point_of_its_priority_rule(seed):
    data = random_queue(seed)
    data["transitions"] *= 0.95
    order = np.random.default_rng(seed).permutation(12)
    equilibrium = solved(data).equilibrium(order)
    queue, service = equilibrium.states.queue.to_numpy(), equilibrium.states.service.to_numpy()
    ahead = np.cumsum(queue[order]) - queue[order]
    assert service[order] == near(np.clip(data["capacity"] - ahead, 0, queue[order]))
    assert queue == near(data["arrivals"] + (queue - service) @ data["transitions"])
    assert equilibrium.cost == near(data["cost"] @ (queue - service))


@pytest.mark.parametrize("size", [8, 40])
def test_gittins_indices_match_markovianbandit(size):
    random, theta = np.random.default_rng(size), 0.2
    moves, cost = random.dirichlet(np.full(size, 0.1), size), random.lognormal(0, 1, size)
    ours = solved({"arrivals": {0: 1}, "capacity": 0.3, "cost": cost, "transitions": (1 - theta) * moves}).gittins
    theirs = markovianbandit.rested_bandit_from_P1_R1(moves, -cost).gittins_indices(discount=1 - theta)
    assert ours.to_numpy() == pytest.approx(-theirs / theta)


def test_the_papers_figures(run):
    answer = run("solve", EXAMPLES / "text-or-video.toml", "--with", "target_cost=3", "--json").json
    assert answer["policies"] == {"oarc": 8, "gittins": 8, "instant_cost": 10, "remaining_cost": 10}
    assert answer["curve"] == {"capacity": [0, 0.5, 1.5, 2], "cost": [25, 13, 3, 0], "price": [24, 10, 6, 0]}
    assert (answer["capacity_for_target"], answer["capacity_saved"]["instant_cost"]) == near((1.5, 0.2))
    order = run("solve", EXAMPLES / "water-filling.toml", "--with", "order=2,3,5,4,6,1", "--json").json["order"]
    assert list(order["service"].values()) == near([0, 0.4, 0, 0.2, 0.1, 0])
    kinds = ["unreduced", "fully blocked", "empty", "partially served", "partially blocked", "partially reduced"]
    assert list(order["kind"].values()) == kinds


def path(size, chance):
    moves = sparse.diags_array([np.full(size - 1, chance)], offsets=[1])
    return {"arrivals": {0: 1}, "capacity": 0.3, "cost": np.random.default_rng(0).random(size), "transitions": moves}


@pytest.mark.parametrize("chance", [0.9, 1.0])
def test_a_path_a_million_states_deep(chance):
    data = path(1_000_000, chance)
    result = solved(data)
    assert result.value == near(np.interp(0.3, result.curve.capacity, result.curve.cost))
    assert chance < 1 or result.value == near(0.7 * data["cost"].sum())


@pytest.mark.parametrize("method", ["lp", "fast"])
def test_rare_states_get_the_right_index(method):
    data = path(40, 1e-3)
    data["cost"] = 10.0 ** np.random.default_rng(1).integers(-3, 6, 40)
    result = solved(data, method=method)
    assert result.method == method
    assert result.index.to_numpy() == pytest.approx(bellman(data, result.prices.iloc[0]), rel=1e-12)
    # Here a state that one job in 1e30 reaches sets the price.
    rare = {"arrivals": {0: 1}, "capacity": 4e-31, "cost": [1, 7], "transitions": {0: {1: 1e-30}}}
    assert solved(rare, method=method).prices.iloc[0] == near(7)


@pytest.mark.parametrize("stay", [0.9, 0.99999])
def test_a_large_chain_with_cycles(stay):
    random, size = np.random.default_rng(0), 2000
    targets = (np.arange(size)[:, None] + random.integers(-20, 20, (size, 3))) % size
    moves = sparse.coo_array((np.full(3 * size, stay / 3), (np.arange(size).repeat(3), targets.ravel())))
    data = {"arrivals": {0: 1}, "capacity": 0.3, "cost": random.random(size), "transitions": moves}
    result = solved(data)
    assert result.value == near(np.interp(0.3, result.curve.capacity, result.curve.cost))


@pytest.mark.parametrize("method", ["lp", "fast"])
def test_jobs_that_never_leave_must_be_served(method):
    moves = {"new": {"a": 0.5}, "a": {"b": 1}, "b": {"a": 1}}
    data = {"arrivals": {"new": 1}, "cost": {"new": 3, "a": 0, "b": 0, "lost": 9}, "transitions": moves}
    result = solved(data | {"capacity": 0.6}, method=method)
    assert (result.value, result.policies["oarc"], result.policies["instant_cost"]) == (near(2.4), near(2.4), np.inf)
    with pytest.raises(fo.InfeasibleError, match=r"never leave a and b, so 0\.5 a period must be served"):
        fo.solve(fo.HoldingQueue(**data, capacity=0.4), method=method)


def test_the_certificate_rejects_each_wrong_part():
    system = example("text-or-video")
    states, chain = fo.solve(system).states, Chain(system)
    parts = [
        1.0,
        (states.queue - states.service).to_numpy(),
        states.service.to_numpy(),
        10.0,
        states["index"].to_numpy(),
    ]
    assert check(chain, *parts).worst == 0
    for k in range(5):
        for factor in (1 + 1e-6, 1 - 1e-6, np.nan):
            assert check(chain, *parts[:k], parts[k] * factor, *parts[k + 1 :]).worst > 1e-8


def test_theorem_1():
    system = fo.HoldingQueue(arrivals={0: 0.5}, capacity=0.25, cost=[1, 2], transitions={0: {1: 0.75}})
    result = fo.solve(system)
    bound = result.guarantee(100, index_error=0.1)
    assert bound.lower == near(100 * result.value)
    assert bound.upper - bound.lower == near(160 + 1930 * 2 * 4**3.5 * np.log(14600) ** 2 * 10)
    assert "arrivals only at its root" in fo.solve(example("text-or-video"), size=10).notes[0]


def test_graphs_in_and_out(run, tmp_path):
    graph = fo.graph(example("text-or-video"))
    assert nx.is_forest(graph) and graph.nodes["red2"]["index"] == 16
    nodes = {key: dict(graph.nodes(data=key)) for key in ("cost", "arrivals")}
    result = pickle.loads(pickle.dumps(fo.solve(fo.HoldingQueue(**nodes, capacity=1, transitions=graph))))
    assert result.value == 8 and result.equilibrium(pd.Series(nodes["cost"])).cost == 10
    assert run("graph", EXAMPLES / "water-filling.toml", "--plot", tmp_path / "g.svg", "--with", "depth=1").status == 0


def test_past_the_limit_of_work_gittins_indices_are_left_out(monkeypatch):
    monkeypatch.setattr(gittins, "MOST_STEPS", 1)
    result = solved(random_queue(2))
    assert result.to_dict()["gittins"] is None and "left out" in repr(result)
    assert result.gittins.isna().all() and result.curve is None and result.policies["oarc"] == near(result.value)
    with pytest.raises(fo.UndecidedError):
        result.capacity_for(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": {"a": -1, "b": 1}}, r"cost\.a: found -1"),
        ({"transitions": {"a": {"a": 0.6, "b": 0.6}}}, r"transitions\.a: the probabilities sum to 1\.2"),
        ({"transitions": {"a": {"c": 0.6}}}, r"transitions\.a: unknown state 'c'"),
        ({"transitions": nx.DiGraph([("a", "b")])}, r"transitions\.a\.b: found nothing"),
        ({"arrivals": {"c": 1}}, "arrivals: unknown state 'c'"),
        ({"capacity": -1}, "capacity: found -1"),
    ],
)
def test_bad_input_is_located(change, message):
    with pytest.raises(fo.InputError, match=message):
        fo.HoldingQueue(**{"arrivals": {"a": 1}, "capacity": 1, "cost": {"a": 1, "b": 2}} | change)
