"""Exported files have the same optimum in every solver."""

import gzip
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
import solvers
from support import EXAMPLES, example

import fluidopt as fo


def awkward():
    """A maximum of 12.5 with a constant, ranges, and empty and free rows and columns."""
    m = pyo.ConcreteModel()
    m.NAME, m.free, m.unused = pyo.Var(bounds=(None, -1)), pyo.Var(), pyo.Var(bounds=(2, 3))
    m.BND = pyo.Var(["a b", "a_b", "é" * 300, "é" * 301], bounds=(0, 1))
    m.closed = pyo.Block()
    m.closed.y = pyo.Var(bounds=(2, 3))
    m.closed.deactivate()
    m.RHS = pyo.Constraint(expr=(-1e17, m.free + m.closed.y, 2.5))
    m.end = pyo.Constraint(expr=(-7, m.NAME - m.free, 4))
    m.empty = pyo.Constraint(expr=m.unused - m.unused <= 1)
    m.loose = pyo.Constraint(expr=(None, m.free, float("inf")))
    m.gain = pyo.Objective(expr=m.NAME + m.free + sum(m.BND.values()) + 9, sense=pyo.maximize)
    return m


def without_rows():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 5))
    m.cost = pyo.Objective(expr=m.x - 1)
    return m


MODELS = {
    "awkward": (awkward, 12.5),
    "without rows": (without_rows, -3),
    "system": (lambda: example("support-desk"), 3994),
    "file": (lambda: fo.load(EXAMPLES / "roastery.lp"), 109100 / 11),
}


@pytest.mark.parametrize("solver", solvers.SOLVERS)
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("name", MODELS)
def test_the_optimum_is_the_same_elsewhere(tmp_path, name, suffix, solver):
    build, value = MODELS[name]
    notes = fo.export(build(), path := tmp_path / f"a{suffix}")
    negated = suffix == ".mps" and name != "without rows"
    assert any("negated" in note for note in notes) == ("negated" in path.read_text()) == negated
    assert solver(path) == pytest.approx(-value if negated else value)
    assert fo.solve(fo.load(path)).value == pytest.approx(value)


def test_the_command_says_that_a_maximum_is_negated(run, tmp_path):
    found = run("export", EXAMPLES / "roastery.lp", tmp_path / "a.mps.gz", "--json")
    assert "negated" in found.err and "negated" in found.json["notes"][0]
    assert b"OBJSENSE" not in gzip.decompress((tmp_path / "a.mps.gz").read_bytes())
    back = run("solve", tmp_path / "a.mps.gz", "--json").json
    assert back["prices"] == run("solve", EXAMPLES / "roastery.lp", "--json").json["prices"]
    assert "negated back" in back["notes"][0]


def test_short_names_and_numbers_make_fixed_format(tmp_path):
    fo.export(without_rows(), tmp_path / "a.mps")
    assert solvers.glpk(tmp_path / "a.mps", "--mps") == -3


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_names_and_digits_survive(write, tmp_path, suffix):
    rows = " x: 0.7853981633974483 x + e1 >= 100000000000000002.5\n inflow: 0.3333333333333333 e1 <= 1e-7"
    model = fo.load(write("a.lp", f"min\n cost: x + 2 e1\nst\n{rows}\nend"))
    assert fo.export(model, tmp_path / f"b{suffix}") == ()
    assert fo.load(tmp_path / f"b{suffix}").hash == model.hash


def test_a_changed_name_is_listed_and_takes_no_other(write, tmp_path):
    fo.export(fo.load(write("a.lp", "min\n x[1] + 2 x(1)\nend")), tmp_path / "b.lp")
    text = (tmp_path / "b.lp").read_text()
    assert "\\ x(1)#2 was 'x[1]'" in text and "+ 1 x(1)#2 + 2 x(1)\n" in text


@pytest.mark.parametrize(
    ("row", "note"), [("1e-12 x >= 1", "drops"), ("1e15 x >= 1", "refuses"), ("x <= 1e25", "as infinite")]
)
def test_numbers_that_other_solvers_misread_get_a_note(write, tmp_path, row, note):
    (found,) = fo.export(fo.load(write("a.lp", f"min\n x\nst\n {row}\nend")), tmp_path / "b.mps")
    assert note in found


def test_an_export_never_replaces_its_model(run, write):
    path = write("a.lp", "min\n x\nend")
    assert "this is an input" in run("export", path, path).err and path.read_text() == "min\n x\nend"


def test_threads_write_the_same_bytes(tmp_path):
    def export(k):
        fo.export(awkward(), tmp_path / f"{k}.lp.gz")
        return (tmp_path / f"{k}.lp.gz").read_bytes()

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(export, range(12)))) == 1
