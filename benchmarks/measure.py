"""Timing, memory and reporting for the benchmarks. Run them on an otherwise idle machine."""

import gc
import math
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from fluidopt.numerics import jit

Answer = TypeVar("Answer")

# Warm times are those of compiled kernels, which one short run to warm up would not bring in.
jit.compile_from_now_on()


def timed(work: Callable[[], Answer], repeats: int = 5) -> tuple[float, Answer]:
    """The median time of some runs, and the last answer."""
    times = []
    for _ in range(repeats):
        gc.collect()
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2], answer


def in_turns(*works: Callable[[], Answer], repeats: int = 9) -> list[tuple[float, Answer]]:
    """Like `timed` for each, but they take turns, so that a busy spell of the machine falls on all alike."""
    rounds = [[timed(work, 1) for work in works] for _ in range(repeats)]
    return [(sorted(seconds for seconds, _ in runs)[repeats // 2], runs[-1][1]) for runs in zip(*rounds, strict=True)]


def _status_bytes(field: str) -> int:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) * 1024


def extra_memory(work: Callable[[], object]) -> int:
    """How far the work lifts resident memory above where it started, at its peak. Linux only."""
    gc.collect()
    Path("/proc/self/clear_refs").write_text("5")
    before = _status_bytes("VmRSS")
    work()
    return _status_bytes("VmHWM") - before


def resident_memory() -> int:
    gc.collect()
    return _status_bytes("VmRSS")


def peak_memory() -> int:
    return _status_bytes("VmHWM")


def in_new_process(function: Callable[..., Answer], *arguments: Any) -> Answer:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def highs_minimum(matrix: Any, cost: Any, lower: Any, upper: Any) -> float:
    """An LP in non-negative columns, handed straight to highspy with its default options."""
    import highspy

    lp, solver = highspy.HighsLp(), highspy.Highs()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.row_lower_, lp.row_upper_ = cost, lower, upper
    lp.col_lower_, lp.col_upper_ = [0.0] * len(cost), [math.inf] * len(cost)
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    solver.setOptionValue("output_flag", False)
    solver.passModel(lp)
    solver.run()
    return float(solver.getObjectiveValue())


def agree(ours: float, theirs: float, tolerance: float = 1e-9) -> None:
    if not math.isclose(ours, theirs, rel_tol=tolerance):
        raise SystemExit(f"the answers differ: {ours!r} and {theirs!r}")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
