import numpy as np
import pytest
from pytest import approx
from support import example

import fluidopt as fo


@pytest.mark.parametrize(("first", "second"), [(1.2, 0.4), (0.1, 0.8), (1, 1)])
def test_n_system(first, second):
    result = fo.solve(example("n-system", first=first, second=second))
    assert result.value == approx(min(1 / second, 2 / (first + second)))


@pytest.mark.parametrize("scrap", [0, 0.1, 0.9])
def test_re_entrant_line(scrap):
    result = fo.solve(example("re-entrant-line", scrap=scrap))
    assert result.value == approx((1 - scrap) / 0.8)
    assert result.bottlenecks == ("etcher",)
    remaining = np.array([0.8, 0.6 + scrap * 0.8 - scrap * 0.6, 0.6 + scrap * 0.2]) / (1 - scrap)
    assert result.buffer_values.to_numpy() == approx(remaining * result.prices["etcher"])


def test_switch():
    result = fo.solve(example("switch"))
    assert (result.value, result.bottlenecks) == (approx(1.25), ("out1",))


def shop(capacity, **more):
    activities = {
        "careful": {"buffer": "job", "uses": {"desk": 2}, "reward": 5},
        "quick": {"buffer": "job", "uses": {"desk": 1}, "reward": 2},
    }
    return fo.Network(resources={"desk": capacity}, arrivals={"job": 2}, activities=activities, **more)


def test_the_reward_objective():
    result = fo.solve(shop(3, objective="reward"))
    assert (result.value, result.prices["desk"], result.buffer_values["job"]) == approx((7, 3, -1))
    assert fo.solve(shop(2, objective="reward")).price_ranges.loc["desk"].tolist() == [3, np.inf]


def test_overload_and_no_limit_are_explained():
    with pytest.raises(fo.InfeasibleError, match="job needs 2; desk has 1"):
        fo.solve(shop(1, objective="reward"))
    with pytest.raises(fo.UnboundedError, match="job"):
        fo.solve(shop("inf"))


def test_jobs_that_never_leave():
    result = fo.solve(example("re-entrant-line", scrap=1))
    assert result.value == 0
    assert "raw" in result.notes[0]


@pytest.mark.parametrize(
    ("activity", "message"),
    [
        ({"buffer": "q", "use": {}}, "activities.go: unknown key 'use'.*Did you mean 'uses'"),
        ({"buffer": "q", "uses": {"dsek": 1}}, "activities.go.uses: unknown resource 'dsek'.*Did you mean 'desk'"),
        ({"buffer": "q", "next": {"q": 1.5}}, "activities.go.next.q: found 1.5"),
        ({"uses": {}}, "'buffer' is missing"),
    ],
)
def test_bad_activities_are_located(activity, message):
    with pytest.raises(fo.InputError, match=message):
        fo.Network(resources={"desk": 1}, arrivals={"q": 1}, activities={"go": activity})
