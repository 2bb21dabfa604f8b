"""A file of claims heeds every key, and agrees only with numbers."""

from functools import reduce
from operator import getitem

import pytest
from support import EXAMPLES

import fluidopt as fo

# Its capacity is 9/7.
ASYMMETRIC = f"model = '{EXAMPLES / 'asymmetric.toml'}'"


@pytest.fixture
def verdict(write):
    def judge(*lines, model=ASYMMETRIC):
        path = write("claims.toml", "\n".join(["[claims.mine]", model, *lines]))
        return fo.verify.catalogue(path).claims[0].verdict

    return judge


@pytest.mark.parametrize(
    ("lines", "ignored"),
    [
        (["key = 'value'", "claim = 1"], ["over = 'a=0:1'", "price = 's1'", "between = [0, 2]", "equals = 1"]),
        (["key = 'value'", "between = [0, 2]"], ["tolerance = 0.1", "equals = 1"]),
        (["claim = 1"], ["tolerance = 0.5", "between = [0, 2]", "equals = 1", "simulate = {}"]),
        (["claim = 1", "over = 'a=0:1'"], ["set.a = 0.5"]),
        (["routine = 'random_threshold'", "claim = 1"], ["set.a = 1", "tolerance = 9", "key = 'value'"]),
        (["routine = 'nonpreemptive_threshold'", "claim = 1"], ["options.rate = 1", "simulate = {}", "over = 'a=0:1'"]),
        (["routine = 'lemma_4_3'", "claim = 0"], ["set.capacity = 1"]),
    ],
)
def test_a_key_that_would_be_ignored_is_refused_by_name(verdict, lines, ignored):
    for line in ignored:
        with pytest.raises(fo.InputError, match=rf"claims\.mine: (the key ')?{line.split()[0].split('.')[0]}\b"):
            verdict(*lines, line)


@pytest.mark.parametrize(
    "line",
    ["claim = inf", "claim = nan", "claim = 'max(1, abs)'", "between = [0, inf]", "between = [2, 1]", "equals = nan"],
)
def test_only_finite_numbers_are_compared(verdict, line):
    with pytest.raises(fo.InputError, match=f"claims.mine: {line.split()[0]}: "):
        verdict("key = 'value'", line)


def test_comparisons(verdict):
    assert verdict("key = 'value'", "between = ['9/7', '2*a']") == "agrees"
    assert verdict("key = 'value'", "claim = 1.2857142857142858", "tolerance = 0") == "agrees"
    assert verdict("key = 'value'", "claim = '9/7 + 1e-12'", "tolerance = 0") == "undecided"
    assert verdict("key = 'value'", "claim = '1e400'") == "refuted"
    assert verdict("key = 'format'", "equals = true") == "refuted"


def test_a_routine_refuses_a_model_and_names_that_it_was_not_made_for(verdict):
    with pytest.raises(fo.InputError, match=r"expected Asymmetric\(a\)"):
        verdict("routine = 'greedy_threshold'", "claim = 1", model=f"model = '{EXAMPLES / 'triage.toml'}'")
    for claim in ("4*b/(2 + b)", "inf", "1/(a - a)"):
        with pytest.raises(fo.InputError, match=r"claims\.mine: claim: "):
            verdict("routine = 'random_threshold'", f"claim = '{claim}'")


@pytest.mark.parametrize(
    ("example", "key", "asked", "limit"),
    [
        ("triage", "value", {}, 50),
        ("triage", "prices.nurse", {}, 50),
        ("triage", "lost_to_uncertainty", {}, 50),
        ("triage", "load.slack", {"rate": 3.5}, 50),
        ("know-your-customer", "learning.value", {"jobs_per_client": 8}, 20),
        ("know-your-customer", "learning.prices.s2", {"jobs_per_client": 8}, 20),
    ],
)
def test_a_search_that_was_cut_short_settles_no_claim_within_its_bounds(verdict, example, key, asked, limit):
    path, options = EXAMPLES / f"{example}.toml", asked | {"nodes": limit}
    lines = [f"model = '{path}'", f"key = '{key}'", *(f"options.{name} = {n}" for name, n in options.items())]
    for settings in (asked, options):
        number = reduce(getitem, key.split("."), fo.solve(fo.load(path), **settings).to_dict())
        assert verdict(*lines, f"claim = {number}", model="") == "undecided"


def test_a_search_that_was_cut_short_settles_claims_beyond_its_bounds(verdict):
    """The capacity is 3.67001, and the bounds are 3.66993 and 3.67653."""
    model = f"model = '{EXAMPLES / 'triage.toml'}'\noptions = {{ nodes = 50, rate = 3.67 }}"
    assert verdict("key = 'value'", "between = [3.6, 3.7]", model=model) == "agrees"
    assert verdict("key = 'prices.nurse'", "claim = 1", model=model) == "refuted"
    assert verdict("key = 'load.stable'", "equals = true", model=model) == "undecided"


def test_another_optimal_price_is_not_refuted(verdict):
    """The engineers' price is anything from 0 to 28."""
    model = f"model = '{EXAMPLES / 'support-desk.toml'}'"
    verdicts = [verdict("key = 'prices.engineers'", f"claim = {price}", model=model) for price in (0, 14, 29)]
    assert verdicts == ["agrees", "undecided", "refuted"]
