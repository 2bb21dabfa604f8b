"""The formula parser and `--over`, against mpmath on the tree that the text was printed from, and on junk."""

import contextlib
import math
from fractions import Fraction

import mpmath
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

import fluidopt as fo
from fluidopt.analyses.exact.models import ranges_of
from fluidopt.systems.numbers import evaluate

PARAMETERS = {"a": Fraction(3, 7), "lambda": Fraction(40), "é_1": Fraction(-2)}
LITERALS = {"0": 0, "1": 1, "2": 2, "3.": 3, ".5": "1/2", "0.07": "7/100", "1e3": 1000, "25E-1": "5/2", "007": 7}
LITERALS |= {"5%": "1/20", "1e-20": "1e-20", "1.000000000001": "1.000000000001", "1e+2": 100}
LEAVES = {text: Fraction(value) for text, value in LITERALS.items()} | PARAMETERS
# How tightly each operator binds.
RANKS = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 3, "^": 4, "**": 4}
STATION = fo.StaticPlanning(clients=[1], servers=[1], payoff=[["a"]], parameters={"a": 1})


def trees(binary, unary):
    return st.recursive(
        st.sampled_from(list(LEAVES)),
        lambda parts: st.tuples(st.sampled_from(binary), parts, parts) | st.tuples(st.sampled_from(unary), parts),
        max_leaves=8,
    )


def printed(tree, least=0):
    """With only the brackets that school mathematics needs."""
    if isinstance(tree, str):
        return tree
    name, *parts = tree
    if name not in RANKS:
        return f"{name}({', '.join(map(printed, parts))})"
    rank = RANKS[name]
    if name == "negate":
        text = "-" + printed(parts[0], rank)
    elif rank == RANKS["^"]:
        text = printed(parts[0], rank + 1) + name + printed(parts[1], RANKS["negate"])
    else:
        text = f"{printed(parts[0], rank)} {name} {printed(parts[1], rank + 1)}"
    return f"({text})" if rank < least else text


def worked_out(tree, number):
    """Raises ArithmeticError where there is no real value."""
    if isinstance(tree, str):
        return number(LEAVES[tree].numerator) / LEAVES[tree].denominator
    name, (x, *others) = tree[0], [worked_out(part, number) for part in tree[1:]]
    y = others[0] if others else None
    # mpmath would work for ever on a tower of powers.
    assume(name not in ("exp", "^", "**") or abs(x if y is None else y) < 10**4)
    steps = {"+": lambda: x + y, "-": lambda: x - y, "*": lambda: x * y, "/": lambda: x / y, "negate": lambda: -x}
    steps |= {"min": lambda: min(x, y), "max": lambda: max(x, y), "abs": lambda: abs(x)}
    steps |= {"^": lambda: x**y, "**": lambda: x**y}
    value = steps[name]() if name in steps else getattr(mpmath, name)(x)
    if isinstance(value, mpmath.mpc) or abs(value) == math.inf:
        raise ArithmeticError
    return value


def reference(tree, digits):
    with mpmath.workdps(digits), contextlib.suppress(ArithmeticError):
        return float(worked_out(tree, mpmath.mpf))
    return math.inf


@given(trees(["+", "-", "*", "/", "min", "max"], ["negate", "abs"]))
def test_rational_formulas_are_exact(tree):
    try:
        expected = worked_out(tree, Fraction)
    except ZeroDivisionError:
        with pytest.raises(fo.InputError, match="divides by zero"):
            evaluate(printed(tree), PARAMETERS, "here")
    else:
        assert evaluate(printed(tree), PARAMETERS, "here") == expected


@given(trees(["+", "-", "*", "/", "^", "**", "min"], ["negate", "exp", "log", "sqrt"]))
@example(("log", ("^", "5%", "1e3")))
@example(("^", ("^", "5%", "1e3"), ("negate", "5%")))
def test_other_formulas_lose_no_digits(tree):
    expected = reference(tree, 1000)
    # Where the digits matter, the reference has met a zero that it cannot see.
    assume(expected == reference(tree, 701))
    try:
        found = evaluate(printed(tree), PARAMETERS, "here")
    except fo.InputError as error:
        assert math.isinf(expected) or "rounding hides" in str(error) or "divides by zero" in str(error)
    else:
        assert (
            abs(found) > 1e308 if math.isinf(expected) else math.isclose(found, expected, rel_tol=2e-14, abs_tol=1e-307)
        )


PIECES = [
    *LEAVES,
    *"+-*/^(),%.:= \n\x00²\u0661[]",
    "**",
    "inf",
    "nan",
    "exp",
    "log(",
    "sqrt(",
    "min(",
    "1e999",
    "1e-999",
    "9^9",
]
junk = st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12)
extreme = st.recursive(
    st.sampled_from(["0", "-1", "1e999", "-1e999^5", "1e-999", "inf", "10^30+1", "300", "a", "a+1", "exp", "0.5"]),
    lambda parts: st.builds(
        str.format,
        st.sampled_from(
            ["({})^({})", "({})/({})", "({})*({})", "{}-{}", "exp({})", "log({})", "sqrt({})", "min({},{})"]
        ),
        parts,
        parts,
    ),
    max_leaves=6,
)


@given(junk | extreme)
def test_any_text_is_a_number_or_an_input_error(text):
    try:
        value = evaluate(text, PARAMETERS, "here")
    except fo.InputError as error:
        assert str(error).startswith("here: ")
    else:
        assert isinstance(value, Fraction | float) and value == value


@given(junk | extreme)
def test_any_claim_gets_a_verdict_or_an_input_error(text):
    with contextlib.suppress(fo.InputError):
        assert fo.verify.claim(STATION, text, "a=0:1", seconds=0.05).verdict in ("proved", "refuted", "undecided")


@given(st.builds("a={}:{}".format, junk | extreme, junk | extreme) | junk)
def test_any_range_is_in_order_or_an_input_error(text):
    with contextlib.suppress(fo.InputError):
        (span,) = ranges_of(STATION, text)
        assert span.name == "a" and span.start < span.end


@given(st.lists(st.sampled_from(list(LITERALS)), min_size=2, max_size=2, unique=True), st.sampled_from(["", " "]))
def test_a_range_has_the_ends_that_were_written(ends, space):
    low, high = sorted(ends, key=LEAVES.get)
    (span,) = ranges_of(STATION, space.join(["", "a", "=", low, ":", high, ""]))
    assert [Fraction(str(end.low)) for end in (span.start, span.end)] == [LEAVES[low], LEAVES[high]]
