"""Matching and utility-guided assignment against cvxpy with Clarabel."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from measure import agree, in_new_process, peak_memory, row, timed
from scipy import sparse

import fluidopt as fo

STATES, ACTIONS, TASKS, RESOURCES = 1000, 20, 10, 5
TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)


def market() -> dict[str, Any]:
    random, count = np.random.default_rng(0), STATES * ACTIONS
    serves = np.eye(TASKS)[random.integers(0, TASKS, count)]
    return {
        "serves": serves,
        "uses": np.eye(RESOURCES)[random.integers(0, RESOURCES, count)],
        "reward": serves * random.uniform(0.3, 1.5, (count, 1)),
        "cost": random.uniform(0, 0.5, count),
        "chances": random.dirichlet(np.full(STATES, 5.0)),
        "weights": random.uniform(1, 4, (2, TASKS)),
        "supply": random.uniform(0.1, 0.2, RESOURCES),
    }


def ours(data: dict[str, Any]) -> float:
    table = {"state": np.arange(STATES).repeat(ACTIONS), "action": np.tile(np.arange(ACTIONS), STATES)}
    table |= {"probability": data["chances"].repeat(ACTIONS), "cost": data["cost"]}
    table |= {f"{key}.{k}": part for key in ("uses", "serves", "reward") for k, part in enumerate(data[key].T)}
    tasks = {k: {"arrivals": 0.1, "utility": f"{a} * log(1 + {b}*r)"} for k, (a, b) in enumerate(data["weights"].T)}
    resources = {k: {"arrivals": amount} for k, amount in enumerate(data["supply"])}
    return float(fo.solve(fo.MatchingQueues(tasks=tasks, resources=resources, states=pd.DataFrame(table))).value)


def clarabel(data: dict[str, Any]) -> float:
    x, (a, b) = cp.Variable(STATES * ACTIONS, nonneg=True), data["weights"]
    uses, serves, reward = (sparse.csr_array(data[key].T) for key in ("uses", "serves", "reward"))
    time = sparse.kron(sparse.eye_array(STATES), np.ones((1, ACTIONS)))
    limits = [uses @ x <= data["supply"], serves @ x <= 0.1, time @ x <= data["chances"]]
    objective = a @ cp.log(1 + cp.multiply(b, reward @ x)) - data["cost"] @ x
    return float(cp.Problem(cp.Maximize(objective), limits).solve(cp.CLARABEL, **TIGHT))


def memory() -> int:
    ours(market())
    return peak_memory()


def guided() -> None:
    """Each slot, ten clients' estimates move, as they do when ten tasks are done."""
    random, slots, V = np.random.default_rng(0), [np.random.default_rng(1).random((100, 10))], 21
    for _ in range(199):
        slots.append(slots[-1].copy())
        slots[-1][random.integers(0, 100, 10), np.arange(10)] += random.normal(0, 0.05, 10)
    routine, estimates, tasks = (
        fo.UtilityGuided(np.ones(10), V),
        cp.Parameter((100, 10)),
        cp.Variable((100, 10), nonneg=True),
    )
    objective = cp.sum(cp.log(tasks.sum(1))) / V + cp.sum(cp.multiply(estimates - 1.1, tasks))
    problem = cp.Problem(cp.Maximize(objective), [tasks.sum(0) <= 1])

    def peer(table: Any) -> float:
        estimates.value = table
        return float(problem.solve(cp.CLARABEL))

    peer(slots[0]), routine.assign(slots[0])
    own, values = timed(lambda: [routine.assign(table).value for table in slots])
    theirs, expected = timed(lambda: list(map(peer, slots)), 1)
    for pair in zip(values, expected, strict=True):
        agree(*pair, 1e-6)
    row(
        "program (7), a slot",
        f"{own / 200 * 1e6:.0f} us against {theirs / 200 * 1e3:.1f} ms",
        f"{theirs / own:.0f}x faster",
    )


def main() -> None:
    data = market()
    ours(data)
    (own, value), (peer, theirs) = timed(lambda: ours(data), 9), timed(lambda: clarabel(data), 3)
    agree(value, theirs, 1e-7)
    row("matching", f"{own * 1e3:.0f} ms against {peer * 1e3:.0f} ms", f"{peer / own:.1f}x faster")
    row("its peak memory", f"{in_new_process(memory) / 1e6:.0f} MB")
    guided()


if __name__ == "__main__":
    main()
