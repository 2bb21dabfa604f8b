"""Networks with awkward numbers: values, warm re-solves and regions, against the oracle."""

import math

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trouble import amounts, limits, probabilities, signed

import fluidopt as fo

FAILURES = {"infeasible": fo.InfeasibleError, "unbounded": fo.UnboundedError}


@st.composite
def networks(draw):
    buffers, resources = "abc"[: draw(st.integers(1, 3))], "xy"[: draw(st.integers(1, 2))]
    activities = {}
    for k, buffer in enumerate([*buffers, *draw(st.lists(st.sampled_from(buffers), max_size=2))]):
        onward = draw(st.dictionaries(st.sampled_from(buffers), probabilities, max_size=2))
        activities[f"step{k}"] = {
            "buffer": buffer,
            "uses": {resource: draw(amounts) for resource in resources},
            "next": onward if sum(map(oracle.fraction, onward.values())) <= 1 else {},
            "reward": draw(signed),
        }
    return {
        "resources": {resource: draw(limits) for resource in resources},
        "arrivals": {buffer: draw(amounts) for buffer in buffers},
        "activities": activities,
        "objective": draw(st.sampled_from(["capacity", "reward"])),
    }


def best(resources, arrivals, activities, objective):
    """The last column is the multiple of the arrivals."""
    steps, rows = list(activities.values()), []
    for buffer, rate in arrivals.items():
        net = [(step["buffer"] == buffer) - oracle.fraction(step["next"].get(buffer, 0)) for step in steps]
        rows.append((0, [*net, -rate], 0))
    rows += [(-math.inf, [*(step["uses"][name] for step in steps), 0], most) for name, most in resources.items()]
    if objective == "capacity":
        return oracle.maximum([0] * len(steps) + [1], rows)
    return oracle.maximum([*(step["reward"] for step in steps), 0], [*rows, (1, [0] * len(steps) + [1], 1)])


def check(solve, network):
    value = best(**network)
    if value in FAILURES:
        with pytest.raises(FAILURES[value]):
            solve()
        return
    result = solve()
    oracle.assert_holds(result, value)
    assert result.to_dict()["price_ranges"] is not None


@given(networks())
def test_value(network):
    check(lambda: fo.solve(fo.Network(**network)), network)


@given(networks(), limits)
def test_a_pricer(network, capacity):
    changed = network | {"resources": network["resources"] | {"x": capacity}}
    check(lambda: fo.Pricer(fo.Network(**network)).update(resources={"x": capacity}), changed)


@given(networks())
def test_each_vertex_of_a_region_is_on_its_boundary(network):
    region = fo.region(fo.Network(**network), axes=list(network["arrivals"]))
    for vertex in region.to_dict()["vertices"]:
        if any(vertex):
            rates = dict(zip(network["arrivals"], vertex, strict=True))
            assert float(best(**network | {"arrivals": rates, "objective": "capacity"})) == pytest.approx(1, rel=1e-8)
