"""Proofs with one part changed, and an independent test of all that a proof states."""

import contextlib
import copy
import functools
import math
from fractions import Fraction

import sympy
from parametric import ROUND_POINTS, A, Numbers, value_at

import fluidopt as fo

GONE = object()
WRONG_TYPES = [None, True, 1.0, 7, "", "junk", [], {}]
WORDS = {
    "status": ["optimal", "infeasible", "unbounded", "pole"],
    "sense": ["minimise", "maximise"],
    "verdict": ["proved", "refuted", "agrees"],
    "formula": ["0", "1", "a", "k*a", "1/a", "inf", "exp", "sqrt(a)", "a/a", "1/0", "(a", "min(a, 1)"],
    "price": ["r0", "r1"],
    "parameter": ["k", " a", "inf"],
    "from": ["-inf", "inf", "-3"],
    "to": ["-inf", "inf", "4"],
    "at": ["inf", {"root_of": ["-2", "0", "1"], "between": ["1", "2"]}],
}
EXTRAS = {"junk": "1", "0": "1", "00": "1", "-1": "1", "k": "1/5", "at": "1", "inside": "1", "value": "1"}
EXTRAS |= {"crossed": -1, "witness": {}, "prices": {}}


def _replacements(key, part):
    yield from (GONE, *WRONG_TYPES, *WORDS.get(key, ()))
    if isinstance(part, dict):
        yield from (part | {extra: value} for extra, value in EXTRAS.items() if extra not in part)
    elif isinstance(part, list):
        yield from (part[::-1], part + part[-1:], part[:1], part[2:], part[:-2])
    elif isinstance(part, int):
        yield from (part + 1, part - 1, -1 - part)
    elif part is None:
        yield from ("0", "1")
    else:
        with contextlib.suppress(ValueError):
            number = Fraction(part)
            yield from map(str, (number + Fraction(1, 10**9), number - 1, -number, 0))
            yield from ([[part, "1"], ["1"]], f"{part} ", "inf")


def changes(part, path=()):
    """The path to each part, with each thing to put there."""
    for key, inner in part.items() if isinstance(part, dict) else enumerate(part):
        yield from (((*path, key), new) for new in _replacements(key, inner) if repr(new) != repr(inner))
        if isinstance(inner, dict | list):
            yield from changes(inner, (*path, key))


def changed(part, path, new):
    twin, (key, *rest) = copy.copy(part), path
    if rest or new is not GONE:
        twin[key] = changed(part[key], rest, new) if rest else new
    else:
        del twin[key]
    return twin


def _number(text):
    return float(text) if "inf" in text else Fraction(text)


def _function(data, a):
    if isinstance(data, str):
        return _number(data)
    top, bottom = (sum(Fraction(text) * a**power for power, text in enumerate(part)) for part in data)
    return top / bottom


def _program(data, a):
    """The minimum that is stored, and its constant. Raises ZeroDivisionError at a pole."""
    lower = [-math.inf if bound is None else _function(bound, a) for bound in data["lower"]]
    upper = [math.inf if bound is None else _function(bound, a) for bound in data["upper"]]
    count = len(data["cost"])
    rows = [
        (lower[count + i], [_function(column.get(str(i), "0"), a) for column in data["columns"]], upper[count + i])
        for i in range(len(lower) - count)
    ]
    # The oracle's bounds cannot start above 0 with their variable kept whole, so they become rows.
    rows += [(lower[j], [int(k == j) for k in range(count)], upper[j]) for j in range(count)]
    numbers = Numbers(False, [_function(cost, a) for cost in data["cost"]], rows, [(-math.inf, math.inf)] * count)
    return numbers, _function(data["constant"], a)


def _facts(data, a):
    """The status, the value, and the range of each price."""
    try:
        numbers, constant = _program(data, a)
    except ZeroDivisionError:
        return "pole", None, {}
    least = numbers.optimum()
    if isinstance(least, str):
        return least, None, {}
    ranges = {name: numbers.prices(entry - len(numbers.gains)) for name, entry in data["limits"].items()}
    return "optimal", (least + constant) * (1 if data["sense"] == "minimise" else -1), ranges


@functools.cache
def _formula(text):
    return sympy.sympify(text, {"min": sympy.Min, "inf": sympy.oo}, rational=True)


def _is_true(proof, a, facts):
    (status, value, ranges), claim = facts, proof["claim"]
    given = {sympy.Symbol(name): _function(data, a) for name, data in claim["parameters"].items()}
    varied = {sympy.Symbol(proof["over"]["parameter"]): A} if proof["over"] else {}
    claimed = value_at(_formula(claim["formula"]).subs(given).subs(varied), a)
    if status != "optimal" or claimed is None:
        return status == "pole"
    return (
        claimed == value
        if claim["price"] is None
        else ranges[claim["price"]][0] <= claimed <= ranges[claim["price"]][1]
    )


def _root(at):
    polynomial = sympy.Poly([sympy.Rational(text) for text in reversed(at["root_of"])], A)
    low, high = map(sympy.Rational, at["between"])
    (root,) = {root for root in polynomial.real_roots() if low < root < high}
    return root


def _assert_as_before(case, original):
    """The oracle cannot go to an irrational point, so the case must state what the unchanged proof states there."""
    root = _root(case["at"])
    near = Fraction(str(root.n(80)))
    same = [old for old in original["cases"] if isinstance(old.get("at"), dict) and _root(old["at"]) == root]
    for old in same:
        assert case["status"] == old["status"]
        assert (
            case["status"] != "optimal" or abs(_function(case["value"], near) - _function(old["value"], near)) < 1e-60
        )


def assert_true(proof, original):
    over, claim, cases = proof["over"], proof["claim"], proof["cases"]
    start, end = (_number(over[key]) for key in ("from", "to")) if over else (-1, 1)
    places = [case.get("at", case.get("inside")) for case in cases]
    near = [Fraction(str(_root(at).n(80))) if isinstance(at, dict) else Fraction(at) for at in places]
    assert [start, *near, end] == sorted({start, *near, end})
    edges = [start, *near, end]
    for k, (case, at) in enumerate(zip(cases, places, strict=True)):
        if isinstance(at, dict):
            if proof["program"] == original["program"]:
                _assert_as_before(case, original)
            continue
        low, high = edges[k], edges[k + 2]
        ends = [(99 * edge + near[k]) / 100 for edge in (low, high) if math.isfinite(edge)]
        for a in [near[k]] if "at" in case else [near[k], *ends, *(a for a in ROUND_POINTS if low < a < high)]:
            a = a.limit_denominator(10**20)
            status, value, ranges = facts = _facts(proof["program"], a)
            assert case["status"] == status
            assert status != "optimal" or _function(case["value"], a) == value
            assert all(low <= _function(case["prices"][name], a) <= high for name, (low, high) in ranges.items())
            assert claim is None or _is_true(proof, a, facts) == (claim["verdict"] == "proved")


def survives(original, model, path, new):
    """Whether the mutant passes without the model. If it does, what it states must be true."""
    mutant = changed(original, path, new)
    if path[0] in ("kind", "format"):
        with contextlib.suppress(fo.InputError):
            assert fo.verify.recheck(mutant).verdict == "rejected"
        return False
    verdict = fo.verify.recheck(mutant).verdict
    if verdict == "rejected":
        return False
    assert verdict == (mutant["claim"]["verdict"] if mutant["claim"] else "proved")
    assert "junk" not in str(new) or path[:2] in (("program", "names"), ("over", "parameter"))
    assert_true(mutant, original)
    if fo.verify.recheck(mutant, model).verdict != "rejected":
        assert mutant["program"] == original["program"]
        assert mutant["claim"] is None or mutant["claim"]["parameters"] in ({}, {"k": "2"}, {"a": "3/4"})
    return True
