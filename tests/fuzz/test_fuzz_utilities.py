"""The verdict on random formulas, against mpmath."""

import itertools
import re
from fractions import Fraction

import precise
import pytest
from hypothesis import event, example, given
from hypothesis import strategies as st

import fluidopt as fo
from fluidopt.formulas import grammar
from fluidopt.utility_functions.curve import Concave
from fluidopt.utility_functions.utility import Utility

_DIGITS = 600
_FORMS = [
    "({0} + {1})",
    "({0} - {1})",
    "({0} * {1})",
    "({0} / (1 + {1}))",
    "min({0}, {1})",
    "max({0}, {1})",
    "abs({0} - {1})",
    "log(1 + {0})",
    "log({0})",
    "sqrt({0})",
    "tanh({0})",
    "(1 - exp(-abs({0})))",
    "({0})**0.7",
    "({0})**2",
    "(-1/({0}))",
]
leaves = st.sampled_from(["r", "r", "r", "r", "(2*r)", "(r + 1)", "(r - 0.3)", "0.1", "0.5", "1", "3"])
texts = st.recursive(leaves, lambda parts: st.builds(str.format, st.sampled_from(_FORMS), parts, parts), max_leaves=8)


def verdict(text, top):
    try:
        Concave(Utility(grammar.parse(text), {}, {}, "utility"), top)
    except (fo.FluidoptError, grammar.FormulaError) as error:
        return str(error)
    return "concave"


def assert_is_true(message, text):
    """Check the counterexample in a refusal."""
    points = [Fraction(r) for r in re.findall(r"at r = ([\d./eE+-]+)", message)]
    if re.search(r"(is|by|to) -?[\d.]+e-\d{3}", message):
        event("a slope too small for mpmath's differences")
    elif "not concave" in message:
        first, last = points
        assert first < last and precise.slope(text, first, _DIGITS) < precise.slope(text, -last, _DIGITS)
    elif "not increasing" in message:
        assert precise.slope(text, points[0], _DIGITS) < 0
    elif "no real value at r" in message:
        with pytest.raises(ArithmeticError):
            precise.utility(text, points[0])


@given(texts, st.sampled_from([1e-6, 0.3, 1, 2.5, 10]))
def test_each_verdict_is_true(text, top):
    found = verdict(text, top)
    event(re.search(r"not concave|not increasing|real value|not be proven|concave|$", found)[0])
    if found != "concave":
        assert_is_true(found, text)
        return
    shares = {Fraction(k, 41) for k in range(1, 42)} | {Fraction(1, 7**k) for k in range(1, 12)}
    points = [share * Fraction(str(top)) for share in sorted(shares)]
    values = [precise.utility(text, r, 60) for r in points]
    slopes = [(values[k + 1] - values[k]) / (points[k + 1] - points[k]) for k in range(len(points) - 1)]
    assert all(after <= before + Fraction(1, 10**40) for before, after in itertools.pairwise([*slopes, 0]))


@given(
    st.sampled_from(["r", "log(1 + r)", "tanh(r)", "r/(1 + r)", "sqrt(r)", "min(r, 0.5)"]),
    st.sampled_from(
        [
            "+ max(0, {width} - abs(r - {at}))",
            "- max(0, {width} - abs(r - {at}))/1e9",
            "+ {width}*max(0, r - {at})",
            "- {width}*exp(-((r - {at})/{width})**2)",
            "+ sqrt((r - {at})**2 + {width}**2)/100",
            "+ {width}*abs(log(1 + r) - {at}/2)",
        ]
    ),
    st.integers(1, 999_999),
    st.integers(7, 25),
)
@example("tanh(r)", "- {width}*exp(-((r - {at})/{width})**2)", 1091, 20)
def test_no_dent_is_passed(smooth, dent, millionths, digits):
    text = f"{smooth} {dent.format(at=f'{millionths}e-6', width=f'1e-{digits}')}"
    found = verdict(text, 1)
    # Only close to 0 can the root bend more than the dent does.
    assert "not concave" in found or (smooth == "sqrt(r)" and millionths < 100)
    assert_is_true(found, text)
