"""A size past a limit is refused before the work, and the refusal names the limit."""

from fractions import Fraction

import pytest
from support import EXAMPLES, example

import fluidopt as fo
from fluidopt.systems.beliefs import Updates, updates_of
from fluidopt.systems.number_lists import values_of


@pytest.fixture
def no_listing(monkeypatch):
    monkeypatch.setattr(Updates, "after", lambda *given: pytest.fail("beliefs were listed"))


@pytest.mark.parametrize(
    ("command", "limit"),
    [
        ("graph triage.toml --with depth=1000", "100,000 beliefs"),
        ("graph triage.toml --with depth=31 --with symbols=accuracy", "30"),
        ("fit views.csv --review-ratio 0.1 --with bands=1000", "100"),
        ("sweep asymmetric.toml --over a=0:1:2000 --over rate=0:1:2000", "1,000,000 points"),
        ("replay views.csv --review-ratio 0.1 --policy velocity --with periods=1e7", "1e+08 arrivals"),
    ],
)
def test_a_refusal_names_the_limit(run, no_listing, command, limit):
    verb, file, *flags = command.split()
    refused = run(verb, EXAMPLES / file, *flags)
    assert refused.status in (2, 4) and "limit" in refused.err and limit in refused.err


def test_a_thin_closure_is_refused_for_its_digits(no_listing, tmp_path):
    """Each failure multiplies the odds by 4/7, so 7^20000, of 16,902 digits, would be needed."""
    arrivals = {"new": {"share": 1, "prior": {"a": 0.5, "b": 0.5}}}
    model = fo.ExpertSystem(experts={"s": 1}, success={"s": {"a": 0.3, "b": 0.6}}, arrivals=arrivals)
    with pytest.raises(fo.UndecidedError, match="limit of 10,000 digits"):
        fo.export(model, tmp_path / "a.lp", depth=20_000)


@pytest.mark.parametrize(("name", "depth"), [("triage", 6), ("math-questions", 2), ("asymmetric", 10**30)])
def test_a_closure_that_just_fits_is_not_refused(name, depth):
    updates = updates_of(example(name))
    count = len(updates.closure(depth, 10**5, reveal=False).beliefs)
    assert len(updates.closure(depth, count, reveal=False).beliefs) == count
    with pytest.raises(fo.UndecidedError, match="limit"):
        updates.closure(depth, count - 1, reveal=False)


def test_evenly_spaced_values_are_the_nearest_floats():
    exact = [Fraction(-1, 3) + (Fraction(7, 10) + Fraction(1, 3)) * k / 12 for k in range(13)]
    assert values_of("-1/3:0.7:13", "over") == list(map(float, exact))
