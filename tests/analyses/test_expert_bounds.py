"""The bounds of an expert system where its numbers are extreme, or a limit cuts the search short."""

import collections
import math
import random
import re

import numpy as np
import pytest
from support import example

import fluidopt as fo

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def one_class(prior):
    return {"new": {"share": 1, "prior": prior}}


@pytest.mark.parametrize(("chance", "rate"), [(1e-12, math.inf), (1e-40, math.inf), (1e-3, 1e9)])
def test_a_tireless_expert_clears_a_type_however_rarely_it_succeeds(chance, rate):
    success = {"bot": {"a": chance}, "x": {"a": 0.1, "b": 0.5}, "y": {"a": 0.1, "c": 0.5}}
    prior = {"a": 0.6, "b": 0.2, "c": 0.2}
    system = fo.ExpertSystem(experts={"bot": rate, "x": 1, "y": 1}, success=success, arrivals=one_class(prior))
    # The other 40% go to x and y in turn: 3 attempts if the right one starts, and 4 if not.
    exact, result = 2 / 3.5 / 0.4, fo.solve(system, rate=1.4)
    assert result.status == "optimal" and result.bounds[0] <= exact <= result.bounds[1]
    assert result.load.stable and result.load.slack == pytest.approx(1 - 1.4 / exact, abs=1e-5)


def test_a_failure_of_one_in_a_trillion_keeps_its_digits():
    success = {"quick": {"a": 0.999999999999}, "rare": {"a": 1, "b": 1}}
    prior = {"a": "1 - 1e-12", "b": 1e-12}
    system = fo.ExpertSystem(experts={"quick": 1, "rare": 2e-12}, success=success, arrivals=one_class(prior))
    exact = fo.solve(system, method="lp").value
    lower, upper = fo.solve(system, method="fast").bounds
    assert exact == pytest.approx(1, rel=1e-9) and 1 - 1e-6 < lower <= exact <= upper < 1 + 1e-6


@pytest.mark.parametrize(
    ("accuracy", "prior", "rate"),
    [
        (0.55, [0.5, 0.5], math.inf),
        (0.500001, [0.98, 0.02], math.inf),
        (0.4, [0.2, 0.3, 0.5], math.inf),
        (0.22, [0.2] * 5, math.inf),
        (0.55, [0.3, 0.7], 1e5),
        (0.3, [0.1, 0.2, 0.3, 0.4], 1e7),
    ],
)
def test_a_weak_classifier_with_attempts_to_spare_is_as_good_as_knowing_the_type(accuracy, prior, rate):
    kinds = range(len(prior))
    words = {c: {w: accuracy if w == c else (1 - accuracy) / (len(prior) - 1) for w in kinds} for c in kinds}
    system = fo.ExpertSystem(
        experts={"classifier": rate} | {f"e{c}": 10 * prior[c] for c in kinds},
        success={f"e{c}": {k: 0.8 if k == c else 0.1 for k in kinds} for c in kinds},
        arrivals=one_class(prior),
        feedback={"classifier": words},
    )
    result = fo.solve(system)
    assert result.status == "optimal" and result.bounds[0] <= 8 <= result.bounds[1]
    assert result.best_expert(prior) == "classifier" or result.belief_value(prior) == pytest.approx(1, rel=1e-5)
    made = result.flows.groupby("expert")["flow"].sum()
    assert made.to_dict() == pytest.approx(result.resources["use"].to_dict(), rel=1e-3)


@pytest.mark.parametrize("rate", [1000, 3000])
def test_a_weak_classifier_that_is_not_needed_does_not_hinder_the_search(rate):
    """Ask the quick expert first. The slow one then sees only its own half, as it would with known types."""
    system = fo.ExpertSystem(
        experts={"classifier": rate, "slow": 1, "quick": 2},
        success={"slow": {0: 1}, "quick": {1: 1}},
        arrivals=one_class([0.5, 0.5]),
        feedback={"classifier": {0: {0: 0.55, 1: 0.45}, 1: {0: 0.45, 1: 0.55}}},
    )
    result = fo.solve(system, nodes=1000, ranges=False)
    assert result.status == "optimal" and result.bounds[0] <= 2 <= result.bounds[1]


def crowd(workers=30):
    draw = np.random.default_rng(1)
    success, rates = draw.uniform(0.3, 0.9, (workers, 3)).round(2), draw.integers(1, 200, workers)
    priors = {"easy": [0.7, 0.2, 0.1], "hard": [0.1, 0.3, 0.6]}
    arrivals = {name: {"share": 1, "prior": prior} for name, prior in priors.items()}
    at_random = 1 / (np.mean(list(priors.values()), axis=0) / (rates @ success)).sum()
    return fo.ExpertSystem(experts=rates, success=success, arrivals=arrivals), at_random


def test_bounds_with_no_time_are_the_baselines():
    system, at_random = crowd()
    result = fo.solve(system, seconds=1e-9, rate=at_random / 2)
    known = fo.solve(fo.formulate(system, depth=0), ranges=False).value
    assert result.status == "bounded" and result.bounds == pytest.approx((at_random, known), rel=1e-9)
    assert tuple(result.baselines.values()) == result.bounds
    table = result.resources
    assert table["use"].tolist() == table["capacity"].tolist() and not table["slack"].any()
    assert table["capacity"] @ table["price"] == pytest.approx(known)
    assert result.load.stable and result.load.slack_bounds[0] > 0
    said = re.search(r"still (\S+) apart \(a relative gap of (\S+)\)", result.notes[0]).groups()
    assert list(map(float, said)) == pytest.approx([known - at_random, known / at_random - 1], rel=0.05)
    assert "costs at most" in str(result) and "no time to narrow the price ranges" in result.notes[2]


def test_a_table_saved_with_no_time_routes_as_random_assignment_does(tmp_path):
    system, _ = crowd()
    result = fo.solve(system, seconds=1e-9)
    fo.save(result, tmp_path / "table.json")
    table, draw = fo.load_prices(tmp_path / "table.json"), random.Random(0)
    for belief in (table.prior("easy"), {"0": 0.123, "1": 0.377, "2": 0.5}):
        counts = collections.Counter(table.route(belief, draw) for _ in range(4000))
        rates = result.resources["capacity"]
        assert [counts[str(s)] / 4000 for s in rates.index] == pytest.approx((rates / rates.sum()).tolist(), abs=0.015)


def test_a_region_with_no_time_holds_what_random_assignment_serves():
    system, at_random = crowd(8)
    region = fo.region(system, seconds=1e-9, rate=at_random)
    assert region.status == "bounded"
    assert all(np.dot(facet.normal, region.rates) <= facet.offset * (1 + 1e-6) for facet in region.facets)
    assert region.headroom() >= -1e-9
    with pytest.raises(fo.UndecidedError, match="raise the option seconds"):
        region.contains(1.01 * region.rates)


def test_optimal_by_the_tolerance_says_so():
    assert "optimal means within the tolerance of 0.001" in fo.solve(example("triage"), tolerance=1e-3).notes[0]
    assert not fo.solve(example("asymmetric")).notes


def test_a_result_is_shown_and_saved_without_beliefs_that_cannot_be_listed(monkeypatch, tmp_path):
    monkeypatch.setattr("fluidopt.analyses.experts.bounded.routing_of", lambda *_: 1 / 0)
    result = fo.solve(example("triage"))
    assert "left out the beliefs" in str(result) and result.beliefs is None
    fo.save(result, tmp_path / "table.json")
    assert fo.load_prices(tmp_path / "table.json").best_expert({"serious": 1}) == "doctor"
