import gzip
import math
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import oracle
import pytest
import solvers
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse
from styles import lp_text, mps_text, spec_of, specs

import fluidopt as fo
from fluidopt.lp.model import NEGATED

PLAIN = st.sampled_from(["x", "y", "z", "u1", "v_2", "cap", "demand"])
KEYWORDS = st.sampled_from(
    [
        "end",
        "st",
        "bounds",
        "free",
        "gen",
        "bin",
        "max",
        "e1",
        "E",
        "inflow",
        "subject",
        "such",
        "to",
        "int",
        "sos",
        "general",
    ]
)
LP_NAMES = st.one_of(PLAIN, KEYWORDS, st.sampled_from(["x(a,b)", "f[n-e,2]", "a.b", "~r#1", "größe", "北京", "x(-1)"]))
ODD = st.sampled_from(["1", "2.5", "1e5", "NAME", "RHS", "ROWS", "OBJSENSE", "ENDATA", "MAX", "UP", "a-b", "*a", "a$"])
FREE_NAMES = st.one_of(LP_NAMES, ODD)
FIXED_NAMES = st.one_of(PLAIN, ODD, st.sampled_from(["A B", "X  1", "R 1 2", "1 2"]))
PRINTABLE = st.text(st.characters(min_codepoint=33, max_codepoint=126), min_size=1, max_size=3)
ANY_NAMES = st.one_of(
    FREE_NAMES,
    PRINTABLE.filter(lambda name: name[0] != "$"),
    st.sampled_from(["constant", "always", "x_low", "a_b", "_1", "RNG", "BND1", "s.t.", "inf", "n" * 300, "n" * 301]),
)
TAME = st.sampled_from(["0", "1", "1", "2", "3", "10", "0.1", "0.25", "7.5", "120"])
SIZES = st.one_of(
    TAME,
    st.builds("{}e{}".format, st.integers(1, 999), st.integers(-25, 25)),
    st.sampled_from(["100000000000000002.5", "0.1234567890123456789012", "1.00000000000000000001", "1e-90"]),
)
RANDOM = st.randoms(use_true_random=True)


@pytest.fixture(scope="module")
def folder():
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def saved(path, text, random):
    data = text.replace("\n", random.choice(["\n", "\r\n"])).encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
    if random.random() < 0.2:
        path, data = path.with_name(path.name.upper() + ".gz"), gzip.compress(data)
    path.write_bytes(data)
    return path


def is_unambiguous(text):
    """A number of 15 to 17 digits is the print of a float, and may mean a simpler one nearby."""
    digits = (number.replace(".", "").strip("0") for number in re.findall(r"[\d.]{15,}", text))
    return not any(13 <= len(number) <= 17 for number in digits)


@given(specs(LP_NAMES, SIZES), RANDOM)
def test_an_lp_file_in_any_style_is_read_exactly(folder, spec, random):
    text = lp_text(spec, random)
    assume(is_unambiguous(text))
    assert spec_of(fo.load(saved(folder / "a.lp", text, random))) == spec, text


@given(
    st.one_of(st.tuples(specs(FREE_NAMES, SIZES), st.just(0)), st.tuples(specs(FIXED_NAMES, TAME), st.just(1))), RANDOM
)
def test_an_mps_file_in_any_style_is_read_exactly(folder, case, random):
    spec, fixed = case
    text = mps_text(spec, random, fixed)
    assume(text and is_unambiguous(text))
    assert spec_of(fo.load(saved(folder / "a.mps", text, random))) == spec, text


def optimum(spec):
    def listed(terms):
        return [terms.get(name, 0) for name in spec.columns]

    rows = [(low, listed(terms), high) for low, terms, high in spec.rows.values()]
    best = (oracle.maximum if spec.maximum else oracle.minimum)(listed(spec.cost), rows, list(spec.columns.values()))
    return best if isinstance(best, str) else best + spec.constant


def exported(folder, spec, random, suffix):
    text = mps_text(spec, random, fixed=False)
    assume(is_unambiguous(text))
    (folder / "a.mps").write_text(text, "utf-8")
    model = fo.load(folder / "a.mps")
    assume(spec_of(model) == spec)
    return folder / f"b{suffix}", fo.export(model, folder / f"b{suffix}")


SUFFIXES = st.sampled_from([".lp", ".mps", ".lp.gz", ".mps.gz"])


@given(specs(ANY_NAMES, SIZES), RANDOM, SUFFIXES)
def test_an_export_has_exactly_the_same_optimum(folder, spec, random, suffix):
    path, _ = exported(folder, spec, random, suffix)
    assert optimum(spec_of(fo.load(path))) == optimum(spec)


@given(specs(ANY_NAMES, TAME), RANDOM, st.sampled_from([".lp", ".mps"]))
def test_other_solvers_find_that_optimum(folder, spec, random, suffix):
    # Loosen what stands in the way of an optimum, so that few programs are thrown away.
    while isinstance(best := optimum(spec), str):
        (spec.rows if best == "infeasible" else spec.cost).popitem()
    path, notes = exported(folder, spec, random, suffix)
    negated = any("negated" in note for note in notes)
    assert negated == (spec.maximum and suffix == ".mps")
    for solver, command in ((solvers.highs, None), (solvers.glpk, "glpsol"), (solvers.cbc, "cbc")):
        if command is None or shutil.which(command):
            assert solver(path) == pytest.approx(float(-best if negated else best), abs=1e-6), (
                command,
                path.read_text(),
            )


@given(specs(FREE_NAMES, SIZES), RANDOM)
def test_the_pyomo_model_of_a_file_is_the_same_program(folder, spec, random):
    path, _ = exported(folder, spec, random, ".mps")
    fo.export(fo.formulate(fo.load(path)), folder / "c.lp")
    assert optimum(spec_of(fo.load(folder / "c.lp"))) == optimum(spec)


JUNK = [*"0123456789.+-eE:<>=*$\\ \n\t\0'[]xé", "nan", "inf", "1e999", " 1 ", "\nEnd\n", "\nRHS\n", "\nENDATA\n"]


def damaged(text, random):
    lines, at = text.splitlines(keepends=True), random.randrange(len(text))
    k, other = random.randrange(len(lines)), random.randrange(len(lines))
    words = re.split(r"(\s+)", text)
    del words[random.randrange(len(words))]
    return random.choice(
        [
            text[:at],
            text[:at] + text[at + random.choice([1, 1, 2, 9]) :],
            text[:at] + random.choice(JUNK) + text[at + random.choice([0, 1]) :],
            "".join(words),
            "".join(lines[:k] + lines[k + 1 :]),
            "".join([*lines[:k], lines[other], *lines[k:]]),
        ]
    )


def agrees(model, reading):
    """Whether HiGHS has read the same numbers for the same columns."""
    lp, program, count = reading.getLp(), model.program, len(model.columns)
    if sorted(lp.col_names_) != sorted(model.columns) or lp.num_row_ != len(model.rows):
        return False
    order = [list(lp.col_names_).index(name) for name in model.columns]
    entries = sparse.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), (lp.num_row_, count))
    pairs = [
        (entries.toarray()[:, order], program.matrix.entries.toarray()),
        (np.r_[np.array(lp.col_lower_)[order], lp.row_lower_], program.lower),
        (np.r_[np.array(lp.col_upper_)[order], lp.row_upper_], program.upper),
        (np.r_[np.array(lp.col_cost_)[order], lp.offset_], program.sign * np.r_[program.cost, program.constant]),
        (int(lp.sense_), program.sign),
    ]
    return all(np.allclose(theirs, ours, rtol=1e-12, atol=1e-9) for theirs, ours in pairs)


@given(specs(PLAIN, TAME), RANDOM, st.sampled_from([".lp", ".mps"]))
def test_damage_is_located_or_read_as_highs_reads_it(folder, spec, random, suffix):
    path, _ = exported(folder, spec, random, suffix)
    # HiGHS passes over the comment that asks us to negate the objective.
    whole = path.read_text().replace(NEGATED, "*")
    for _ in range(8):
        text = damaged(whole, random)
        path.write_text(text, "utf-8")
        try:
            model = fo.load(path)
        except fo.InputError as error:
            line = re.match(rf"{re.escape(str(path))}: line (\d+): ", str(error))
            assert line and 1 <= int(line[1]) <= text.count("\n") + 1, error
            continue
        reading = solvers.highs_reading(path)
        assert model.notes or reading is None or agrees(model, reading), text


@given(specs(LP_NAMES, SIZES), RANDOM, st.sampled_from([".lp", ".mps"]))
def test_heavy_damage_gives_a_program_or_an_input_error(folder, spec, random, suffix):
    text = lp_text(spec, random) if suffix == ".lp" else mps_text(spec, random, fixed=False)
    for _ in range(8):
        text = damaged(text, random) or "x"
        path = saved(folder / f"a{suffix}", text, random)
        try:
            program = fo.load(path).program
        except fo.InputError as error:
            assert str(error).startswith(f"{path}: line ")
        else:
            assert np.isfinite(np.r_[program.matrix.entries.data, program.cost, program.constant]).all()
            assert (program.lower < math.inf).all() and (program.upper > -math.inf).all()
