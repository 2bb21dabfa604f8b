"""Holding queues: binary trees against highspy and markovianbandit, and chains with cycles against trees."""

from functools import partial
from typing import Any

import markovianbandit
import numpy as np
from measure import agree, extra_memory, highs_minimum, in_new_process, in_turns, row, timed
from scipy import sparse

import fluidopt as fo

WIDTH = 250
CYCLIC = [
    *(("random", leaves) for leaves in (0.3, 0.01, 0.001)),
    *((family, 0.001) for family in ("walk", "ring", "small cycles")),
    *(("grid", leaves) for leaves in (0.1, 0.001)),
]


def tree(size: int, stay: float | None = None) -> dict[str, Any]:
    random = np.random.default_rng(0)
    cost, first = random.normal(0, 0.3, size), 1
    while first < size:
        level = np.arange(first, min(2 * first + 1, size))
        cost[level] += cost[(level - 1) // 2]
        first = 2 * first + 1
    starts = np.minimum(2 * np.arange(size + 1, dtype=np.int32), size - 1)
    chances = random.uniform(0.4, 0.5, size - 1) if stay is None else np.full(size - 1, stay / 2)
    moves = sparse.csr_array((chances, np.arange(1, size, dtype=np.int32), starts), shape=(size, size))
    return {"arrivals": {0: 1.0}, "capacity": 0.1, "cost": np.exp(cost), "transitions": moves}


def successors(family: str, size: int, random: np.random.Generator) -> Any:
    """By state, the states that it may move to."""
    states = np.arange(size)[:, None]
    if family == "random":
        return random.integers(0, size, (size, 3))
    if family == "walk":
        return np.clip(states + np.array([-1, 1]), 0, size - 1)
    if family == "ring":
        return (states + 1) % size
    if family == "small cycles":
        ahead = np.minimum(states + random.integers(0, 50, (size, 1)), size - 1)
        return np.hstack([states // 5 * 5 + (states + 1) % 5, ahead])
    across, down = np.divmod(states, WIDTH)
    across = np.clip(across + np.array([-1, 1, 0, 0]), 0, size // WIDTH - 1)
    return across * WIDTH + np.clip(down + np.array([0, 0, -1, 1]), 0, WIDTH - 1)


def cyclic(family: str, size: int, leaves: float) -> dict[str, Any]:
    """Jobs arrive everywhere, so that every state matters."""
    random = np.random.default_rng(0)
    targets = successors(family, size, random)
    chances = (1 - leaves) * random.dirichlet(np.full(targets.shape[1], 1.0 if family == "random" else 50.0), size)
    moves = sparse.coo_array(
        (chances.ravel(), (np.arange(size).repeat(targets.shape[1]), targets.ravel())), (size, size)
    )
    cost = random.lognormal(0, 1, size)
    return {"arrivals": np.full(size, 1 / size), "capacity": 0.1, "cost": cost, "transitions": moves.tocsr()}


def least_cost(data: dict[str, Any], price: float, index: Any) -> float:
    """The dual's value, once the index is shown to meet Bellman's equation at the price."""
    to_go = np.minimum(index, price)
    agree(1.0, 1 + float(np.abs((data["cost"] + data["transitions"] @ to_go) / index - 1).max()), 1e-12)
    return float(data["arrivals"] @ to_go - price * data["capacity"])


def cycles_against_a_tree() -> None:
    plain = tree(100_000)
    for family, leaves in CYCLIC:
        data = cyclic(family, 100_000, leaves)
        (own, result), (base, _) = in_turns(partial(ours, data), partial(ours, plain), repeats=3)
        agree(result.value, least_cost(data, result.prices.iloc[0], result.index.to_numpy()))
        name = f"{family}, 100,000 states, leaving with chance {leaves}, against a tree"
        row(name, f"{own:.2f} s against {1e3 * base:.1f} ms", f"{own / base:.0f}x the time")


def ours(data: dict[str, Any]) -> Any:
    return fo.solve(fo.HoldingQueue(**data))


def highs(data: dict[str, Any]) -> float:
    """OriginalFluid in the jobs that wait and those served."""
    size = len(data["cost"])
    same = sparse.eye_array(size)
    matrix = sparse.block_array([[same - data["transitions"].T, same], [None, np.ones((1, size))]], format="csc")
    arrivals, cost = np.eye(1, size)[0], np.append(data["cost"], np.zeros(size))
    return highs_minimum(matrix, cost, np.append(arrivals, -np.inf), np.append(arrivals, data["capacity"]))


def memory(size: int) -> float:
    """Bytes a state at the peak, the caller's arrays included."""
    ours(tree(1000))
    data = tree(size)
    moves = data["transitions"]
    given = sum(array.nbytes for array in (data["cost"], moves.data, moves.indices, moves.indptr))
    return (given + extra_memory(lambda: ours(data))) / size


def bandit(data: dict[str, Any], stay: float) -> Any:
    """Each leaf moves on to an added state whose jobs cost nothing, so that every state leaves alike."""
    moves = np.pad(data["transitions"].toarray() / stay, (0, 1))
    moves[:, -1] = 1 - moves.sum(axis=1)
    arm = markovianbandit.rested_bandit_from_P1_R1(moves, -np.append(data["cost"], 0.0))
    return -arm.gittins_indices(discount=stay)[:-1] / (1 - stay)


def main() -> None:
    ours(tree(1000)).gittins  # noqa: B018
    data = tree(131_071)
    own, result = timed(lambda: ours(data), 21)
    peer, value = timed(lambda: highs(data), 1)
    agree(result.value, value, 1e-4)
    row("131,071 states, against highspy", f"{1e3 * own:.1f} ms against {peer:.1f} s", f"{peer / own:.0f}x faster")
    row("highspy's relative error", f"{abs(value / result.value - 1):.0e}")

    times = [timed(lambda data=tree(size): ours(data))[0] for size in (10**6, 10**7)]  # noqa: B008
    row("10 million states, against 1 million", f"{times[1]:.2f} s", f"{times[1] / times[0]:.1f}x the time")
    row("peak memory", f"{in_new_process(memory, 10**7):.0f} bytes a state")

    cycles_against_a_tree()

    bandit(tree(20, 0.9), 0.9)
    data = tree(2000, 0.9)
    own, indices = timed(lambda: ours(data).gittins.to_numpy(), 21)
    peer, theirs = timed(lambda: bandit(data, 0.9), 1)
    agree(1.0, float(np.max(np.maximum(indices / theirs, theirs / indices))), 1e-6)
    row("Gittins, against markovianbandit", f"{1e3 * own:.2f} ms against {peer:.1f} s", f"{peer / own:.0f}x faster")


if __name__ == "__main__":
    main()
