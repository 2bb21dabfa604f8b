"""Networks over time, against both bounds on 100 equal cells in HiGHS.

The networks are generated here. NETWORKS may name a folder with files of the same names to use instead.
"""

import json
import math
import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import highs_minimum, in_new_process, peak_memory, row, timed
from scipy import sparse

import fluidopt as fo
from fluidopt.analyses.control.analysis import problem_of

KINDS = ("line", "multiclass", "re-entrant")
Model = dict[str, Any]


def generated(kind: str, machines: int, buffers: int, seed: int = 0) -> Model:
    """A line whose machines follow each other, a network with dense random routing, or a line that comes back."""
    random = np.random.default_rng(seed)
    feeds = np.eye(buffers, k=1)
    machine = random.integers(machines, size=buffers)
    if kind == "line":
        taper = np.linspace(1, 0, buffers, endpoint=False)
        initial, arrivals = (scale * taper * random.uniform(0.8, 1.2, buffers) for scale in (15, 0.5))
        work = 0.04 * random.uniform(0.8, 1.2, buffers) / np.cumsum(arrivals)
        horizon, cost, machine = 1.5 * buffers, random.uniform(0, 10, buffers), np.arange(buffers) * machines // buffers
    elif kind == "multiclass":
        initial, cost, arrivals, work = (random.uniform(0, most, buffers) for most in (1, 2, 0.05, 0.2))
        feeds = random.random((buffers, buffers)) * (random.random((buffers, buffers)) < 0.5)
        feeds *= 0.95 / feeds.sum(axis=1, keepdims=True)
        horizon = 100.0
    else:
        initial, cost, arrivals, work = (random.uniform(0, most, buffers) for most in (40, 2, 0.01, 0.3))
        horizon, initial[0] = 500.0, 100.0
    return {
        "horizon": horizon,
        "buffers": {f"b{k}": {"initial": initial[k], "holding_cost": cost[k]} for k in range(buffers)},
        "arrivals": {f"b{k}": arrivals[k] for k in range(buffers)},
        "resources": {f"r{i}": 1.0 for i in range(machines)},
        "activities": {
            f"a{k}": {
                "buffer": f"b{k}",
                "uses": {f"r{machine[k]}": work[k]},
                "next": {f"b{to}": feeds[k, to] for to in np.flatnonzero(feeds[k])},
            }
            for k in range(buffers)
        },
    }


def network(kind: str, machines: int, buffers: int) -> Model:
    if "NETWORKS" not in os.environ:
        return generated(kind, machines, buffers)
    model = json.loads((Path(os.environ["NETWORKS"]) / f"{kind}-{machines}x{buffers}.json").read_text())
    return {key: value for key, value in model.items() if key != "kind"}


def over_a_week(model: Model, periods: int = 168) -> Model:
    """Arrivals rise and fall each day, and load the busiest machine to 85% on average. Capacities vary too."""
    random = np.random.default_rng(1)
    problem = problem_of(fo.FluidControl(**model))
    load = (problem.usage @ np.linalg.solve(problem.outflow.toarray(), problem.arrivals[0])).max()
    wave = 0.85 / load * (1 + 0.8 * np.sin(2 * np.pi * np.arange(periods) / 24))
    return model | {
        "periods": np.linspace(0, model["horizon"], periods, endpoint=False).tolist(),
        "arrivals": {k: (a * wave * random.uniform(0.7, 1.3, periods)).tolist() for k, a in model["arrivals"].items()},
        "resources": {name: random.uniform(0.8, 1.2, periods).tolist() for name in model["resources"]},
    }


def on_equal_cells(model: Model, cells: int = 100) -> tuple[float, float]:
    """Pullan's lower bound, which works in half cells and charges only the middle of each cell, and the best plan."""
    problem = problem_of(fo.FluidControl(**model))
    length = problem.horizon / cells

    def least(weights: np.ndarray) -> float:
        stages = len(weights)
        each = sparse.eye_array(stages)
        steps = sparse.kron(each - sparse.eye_array(stages, k=-1), sparse.eye_array(problem.buffers))
        blocks = [[sparse.kron(each, problem.outflow), steps], [sparse.kron(each, problem.uses.T), None]]
        added = np.tile(problem.arrivals[0] * problem.horizon / stages, stages)
        added[: problem.buffers] += problem.initial
        capacity = np.tile(problem.capacity[0] * problem.horizon / stages, stages)
        cost = np.append(np.zeros(stages * problem.activities), np.outer(weights, problem.holding_cost))
        lower, upper = np.append(added, capacity - np.inf), np.append(added, capacity)
        return highs_minimum(sparse.block_array(blocks, format="csc"), cost, lower, upper)

    at_start = length / 2 * problem.holding_cost @ problem.initial
    return least(np.tile([length, 0.0], cells)), at_start + least(np.append(np.full(cells - 1, length), length / 2))


def ours(model: Model, tolerance: float) -> tuple[float, float]:
    return fo.solve(fo.FluidControl(**model), ranges=False, tolerance=tolerance).bounds


def alone(model: Model, tolerance: float) -> tuple[float, tuple[float, float], int]:
    """Seconds, bounds, and the peak memory of the whole process."""
    ours(generated("line", 2, 4), tolerance)
    return *timed(lambda: ours(model, tolerance), 1), peak_memory()


def gap(bounds: tuple[float, float]) -> str:
    return f"{(bounds[1] - bounds[0]) / bounds[1]:.1e}"


def main() -> None:
    line = network("line", 10, 100)
    baseline, (lower, upper) = timed(lambda: on_equal_cells(line), 3)
    if not lower <= ours(line, 1e-9)[0] <= upper:
        raise SystemExit("our bounds are outside the baseline's")
    row("Work", "Tolerance", "Gap", "Seconds", "Times the baseline", "Peak memory")
    row(*["---"] * 6)
    row("baseline: 100 equal cells of line 10 x 100", "", gap((lower, upper)), f"{baseline:.2f}", 1, "")

    def show(
        name: str, tolerance: float, seconds: float, bounds: tuple[float, float], memory: float = math.nan
    ) -> None:
        megabytes = "" if math.isnan(memory) else f"{memory / 1e6:.0f} MB"
        row(name, f"{tolerance:.0e}", gap(bounds), f"{seconds:.3f}", f"{seconds / baseline:.2f}", megabytes)

    for machines, buffers, tolerance in ((4, 20, 1e-6), (10, 100, 1e-9)):
        for kind in KINDS:
            model = network(kind, machines, buffers)
            show(f"{kind} {machines} x {buffers}", tolerance, *timed(partial(ours, model, tolerance)))
    show("line 20 x 400", 1e-6, *in_new_process(alone, network("line", 20, 400), 1e-6))
    for kind in KINDS:
        show(f"{kind} 4 x 20, 168 periods", 1e-6, *in_new_process(alone, over_a_week(network(kind, 4, 20)), 1e-6))


if __name__ == "__main__":
    main()
