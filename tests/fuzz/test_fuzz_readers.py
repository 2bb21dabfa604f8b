"""Damaged model files, tables and saved results. Each is read, or refused with an InputError."""

import contextlib
import json
import math
import shutil
import tempfile
import tomllib
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

import fluidopt as fo
from fluidopt.files.layouts import TableOptions
from fluidopt.files.trajectories import read_trajectories

ROOT = Path(__file__).parents[2]
EXAMPLES, SAVED = ROOT / "examples", ROOT / "tests/saved"
MODELS = sorted([*EXAMPLES.glob("*.toml"), *(ROOT / "fluidopt/starters").glob("*.toml")])
TABLES = {
    "crowd-work-actions.csv": "crowd-work.toml",
    "math-questions-skills.csv": "math-questions.toml",
    "support-desk-payoff.csv": "support-desk.toml",
}
_WORDS = ["", " ", "a", "inf", "-inf", "nan", "1/0", "1e999", "r", "(", "\0", "\ud800", "none.csv", ".", "9" * 400]
_NUMBERS = [0, 1, -1, 2, 0.5, 10**9, 10**400, 1e308, 5e-324, math.inf, -math.inf, math.nan]
_KEYS = st.sampled_from(["", "a", "1", "file", "kind", "format", "amounts", "probability", "value", "a.b"])
_BYTES = [
    b"",
    b",",
    b";",
    b"\t",
    b"\n",
    b"\r",
    b'"',
    b"\0",
    b"\xff",
    b"\xef\xbb\xbf",
    b"-",
    b".",
    b"%",
    b"e999",
    b"nan",
]
_BYTES += [b"inf", b"[", b"{", b"=", b"#", b" ", b",,,", b"\n\n", b"9" * 5000, b"1979-05-27", b"07:32:00", b"true"]

values = st.recursive(
    st.sampled_from([None, True, False, *_WORDS, *_NUMBERS]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=3),
    max_leaves=5,
)


@st.composite
def changed(draw, part):
    """A document with one part replaced, removed, renamed or added."""
    if not (isinstance(part, dict | list) and part) or not draw(st.integers(0, 7)):
        return draw(values)
    part = part.copy()
    key = draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
    change = draw(st.sampled_from(["inside"] * 6 + ["remove", "rename", "add"]))
    if change == "inside":
        part[key] = draw(changed(part[key]))
    elif change == "remove":
        del part[key]
    elif isinstance(part, list):
        part.append(part[key])
    else:
        part[draw(_KEYS)] = part.pop(key) if change == "rename" else draw(values)
    return part


@st.composite
def damaged(draw, content):
    """Bytes with a few stretches overwritten, and perhaps cut short."""
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.sampled_from([0, 0, 1, 1, 3, 20, len(content)]))
        content = content[:start] + draw(st.sampled_from(_BYTES)) + content[end:]
    return content


def versions(path):
    """The name and content of a damaged copy."""
    text = path.read_text()
    document = tomllib.loads(text) if path.suffix == ".toml" else json.loads(text)
    as_json = st.tuples(st.just("damaged.json"), changed(document).map(lambda new: json.dumps(new).encode()))
    return as_json | st.tuples(st.just(path.name), damaged(text.encode()))


@contextlib.contextmanager
def written(name, content):
    """Beside the tables that the examples name. An InputError is a right answer, and so is a stated limit."""
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(fo.InputError):
        for each in (*TABLES, *TABLES.values()):
            shutil.copy(EXAMPLES / each, folder)
        path = Path(folder, name)
        path.write_bytes(content)
        try:
            yield path
        except fo.UndecidedError as error:
            assert "the limit of" in str(error)


@given(st.sampled_from(MODELS).flatmap(versions))
def test_model_files(file):
    with written(*file) as path:
        assert len(fo.load(path).hash) == 64


@given(st.sampled_from(sorted(TABLES)), st.data())
def test_tables(name, data):
    with written(name, data.draw(damaged((EXAMPLES / name).read_bytes()))) as path:
        assert len(fo.load(path.with_name(TABLES[name])).hash) == 64


WIDE = b"post,probability,violating,hour 1,hour 2,hour 3\na,0.6,1,1,9,31\nb,0.2,0,0,4,\nc,0.5,1,7,2,1\n"
LONG = b"item,age,views\na,0,5\na,1,7\nb,0,1\nb,1,0\nb,2,3\n"
DATED = b"id,date,views\na,2024-01-01,5\na,2024-01-02,7\nb,2024-01-02,1\nb,2024-01-03,2\n"


@given(st.sampled_from([WIDE, LONG, DATED]).flatmap(damaged), st.booleans())
def test_tables_of_views(content, cumulative):
    with written("views.csv", content) as path:
        views = read_trajectories(path, cumulative, None, TableOptions(), lambda note: None).views
        assert ((views >= 0) & (views < math.inf)).all()


@given(st.sampled_from(sorted(SAVED.glob("prices-*.json"))).flatmap(versions))
def test_price_tables(file):
    with written(*file) as path:
        assert repr(fo.load_prices(path))


@given(versions(SAVED / "sweep-1.json"))
def test_sweeps(file):
    with written(*file) as path:
        sweep = fo.load_sweep(path)
        assert str(sweep) and sweep.table is not None


@given(st.sampled_from([SAVED / "fitted-1.json", SAVED / "fitted-1.toml"]).flatmap(versions))
def test_fits(file):
    with written(*file) as path:
        fit = fo.load_fit(path)
        assert str(fit) and fit.state([50, 90], 0.9)
