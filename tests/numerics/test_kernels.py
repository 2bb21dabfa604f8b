"""A kernel gives the same answer whichever way it runs, and is compiled only when that pays."""

import math
import runpy
import time
from typing import NamedTuple

import numpy as np
import pytest
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock

from fluidopt.numerics import compiler, jit
from fluidopt.text import progress


class Tally(NamedTuple):
    counts: np.ndarray
    step: int


def _draw(random, tally, turns):
    total = 0.0
    for turn in range(turns):
        tally.counts[turn % 2] += tally.step
        total += random.random()
    return total, tally.counts[0]


@pytest.fixture
def compiles(monkeypatch):
    """The names of the functions that are handed to the compiler, which here leaves them as they are."""
    names = []
    monkeypatch.setattr(compiler, "dispatcher", lambda function, _, **__: names.append(function.__name__) or function)
    return names


def drawn(kernel, turns, size=2):
    random, tally = np.random.default_rng(1), Tally(np.zeros(size, np.int64), 3)
    return kernel(random, tally, turns), tally.counts[:2].tolist(), random.random()


def test_small_work_is_interpreted_and_returns_plain_numbers(compiles):
    with jit.allowing(jit.Allowance()):
        found = drawn(jit.compiled(_draw), 10)
    assert found == drawn(_draw, 10) and not compiles
    assert [type(number) for number in found[0]] == [float, int]


def test_a_call_that_outlasts_the_allowance_is_undone_and_made_again(compiles):
    with jit.allowing(jit.Allowance(seconds=1e-6)):
        assert drawn(jit.compiled(_draw), 9000) == drawn(_draw, 9000)
    assert compiles == ["_draw"]


def test_another_method_is_used_until_it_has_cost_as_much_as_compiling(compiles):
    kernel = jit.compiled(_draw)
    with jit.allowing(jit.Allowance(seconds=1.0)):
        assert [kernel.pays(1.2, compiling=3) for _ in range(3)] == [False, False, True]
        drawn(kernel, 1)
    assert compiles == ["_draw"]
    with jit.allowing(jit.Allowance()):
        assert kernel.pays(0.0, compiling=3)


def test_many_small_calls_end_up_compiled(compiles):
    kernel = jit.compiled(_draw)
    with jit.allowing(jit.Allowance(seconds=0.002)):
        assert all(drawn(kernel, 20) == drawn(_draw, 20) for _ in range(500))
    assert compiles == ["_draw"]


def test_after_a_large_array_the_whole_package_is_compiled(compiles):
    with jit.allowing(jit.Allowance()):
        drawn(jit.compiled(_draw), 1, size=1_000_000)
        drawn(jit.compiled(_draw), 1)
    assert compiles == ["_draw", "_draw"]


@pytest.mark.parametrize(("fill", "expected"), [(np.zeros, []), (np.ones, ["_draw"])])
def test_empty_room_does_not_make_a_model_large(compiles, fill, expected):
    with jit.allowing(jit.Allowance()):
        jit.compiled(_draw)(np.random.default_rng(1), Tally(fill(60_000), 1), 1)
    assert compiles == expected


@jit.in_place
def _grown(x):
    return math.exp(x)


@jit.compiled
def _awkward(calls, narrow, x, y):
    calls[0] += 1
    return narrow[0] * narrow[0], _grown(x), 1 / y


@pytest.mark.parametrize(
    ("narrow", "x", "y", "expected"),
    [(2, 0.0, 2.0, (4, 1.0, 0.5)), (2**20, 0.0, 2.0, (2**40, 1.0, 0.5)), (2, 1e3, 0.0, (4, math.inf, math.inf))],
)
def test_where_python_would_raise_or_wrap_the_compiled_answer_stands(narrow, x, y, expected):
    calls = np.zeros(1)
    with jit.allowing(jit.Allowance()):
        assert _awkward(calls, np.array([narrow], np.int32), x, y) == expected
    assert calls[0] == 1


def test_the_clock_stands_still_while_numba_compiles():
    start, real = jit.now(), time.monotonic()
    with global_compiler_lock:
        time.sleep(0.05)
    counted, passed = jit.now() - start, time.monotonic() - real
    assert passed - counted > 0.04


def test_code_that_an_earlier_run_saved_is_found_and_compiling_is_announced(write, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    scaled = runpy.run_path(str(write("source.py", "def scaled(x):\n    return 3 * x\n")), run_name=__name__)["scaled"]
    heard = []
    with progress.hearing_announcements(heard.append), jit.allowing(jit.Allowance(seconds_if_saved=0.0)):
        assert jit.compiled(scaled)(2) == 6 and not heard
        assert jit.compiled(scaled).dispatcher(2) == 6 and heard.pop().startswith("compiling")
        later = jit.compiled(scaled)
        assert later(2) == 6 and later.dispatcher.stats.cache_hits and not heard
