from fractions import Fraction

import pytest

import fluidopt as fo
from fluidopt.files import text
from fluidopt.formulas import grammar

MODEL = """kind = "planning"
[parameters]
a = 0.1
b = "3 * a"
[clients]
"é" = "1 - b"
[servers]
s = inf
[payoff]
"é" = { s = 2 }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_overrides(write, encoding):
    path = write("m.toml", MODEL.replace("\n", "\r\n").encode(encoding))
    assert fo.solve(fo.load(path)).adjusted_payoffs.to_dict() == {"é": 2}
    assert fo.load(path, a="1/6").clients.values.tolist() == [0.5]


@pytest.mark.parametrize(
    ("source", "value"),
    [("0.1 + 0.2", Fraction(3, 10)), ("-2^2", -4), ("2**-1", 0.5), ("1/2/4", 0.125), ("min(3, 5%)", Fraction(1, 20))],
)
def test_formulas_are_exact(source, value):
    assert grammar.evaluate(grammar.parse(source), {}) == value


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("planning", "planing", "Did you mean 'planning'"),
        ("[servers]", "[server]", "Did you mean 'servers'"),
        ("s = 2", "t = 2", "unknown server 't'"),
        ("1 - b", "1 - c", "'c' is not a parameter"),
        ("1 - b", "__import__('os').getcwd()", "not a number or a formula"),
        ("1 - b", "1 / (b - 0.3)", "divides by zero"),
        ("1 - b", "9^9^9", "too large"),
        ("1 - b", "(" * 60 + "1" + ")" * 60, "limit of 50"),
        ("1 - b", "1+" * 1500 + "1", "limit of 2,000"),
        ("1 - b", "b - 1", "found -0.7; expected a rate of at least 0"),
        ("a = 0.1", 'a = "b"', "circle"),
        ("s = inf", "s = nan", "servers.s: found nan"),
        ("s = inf", "s = true", "servers.s"),
        ("s = inf", "s = 1,5", "line 8.*write decimals with a point"),
        ("s = inf", "s = 1\ns = 2", "repeated"),
        ("s = inf", "s = " + "[" * 5000 + "]" * 5000, "nested deeper"),
        ("s = 2 }", 's = 2 }\nunmatched = "forbid"', "above the first"),
        ("kind", "format = 2\nkind", "Upgrade"),
    ],
)
def test_faults_are_named(write, old, new, message):
    with pytest.raises(fo.InputError, match=f"m.toml: .*{message}"):
        fo.load(write("m.toml", MODEL.replace(old, new)))


def test_a_repeated_json_key_is_refused(write):
    with pytest.raises(fo.InputError, match="'a' is repeated"):
        fo.load(write("m.json", '{"kind": "planning", "clients": {"a": 1, "a": 2}}'))


def test_a_file_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(fo.InputError, match="larger than the limit"):
        fo.load(write("m.toml", MODEL))
