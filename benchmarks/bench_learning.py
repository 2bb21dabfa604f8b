"""Unknown client types: exact values against highspy, and the proven gap where the posteriors are too many to list."""

import itertools
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import agree, highs_minimum, row, timed
from scipy import sparse

import fluidopt as fo


def raw_counts(system: Any, jobs: int) -> tuple[Any, ...]:
    """The flow LP over jobs so far and each server's failures and successes. Dropped jobs count too."""
    chances, prior = system.payoff.to_dense(), system.clients.values / system.clients.values.sum()
    likely, servers = np.stack([1 - chances, chances], -1).reshape(3, -1), len(system.servers)
    nodes, entries, gains = [(0,) * (2 * servers + 1)], [], []
    index = {nodes[0]: 0}
    for node, s in ((node, s) for node in nodes for s in range(servers + 1)):
        weights = prior * np.prod(likely ** np.array(node[:-1]), axis=1)
        outcomes = (
            [(2 * s + k, weights @ likely[:, 2 * s + k] / weights.sum()) for k in (0, 1)]
            if s < servers
            else [(2 * s, 1)]
        )
        entries += [(servers + index[node], len(gains), 1.0), *[(s, len(gains), 1.0)] * (s < servers)]
        for place, chance in itertools.compress(outcomes, [p > 0 and sum(node) + 1 < jobs for _, p in outcomes]):
            after = (*node[:place], node[place] + 1, *node[place + 1 :])
            if index.setdefault(after, len(nodes)) == len(nodes):
                nodes.append(after)
            entries.append((servers + index[after], len(gains), -chance))
        gains.append(outcomes[1][1] if s < servers else 0.0)
    rows, columns, values = zip(*entries, strict=True)
    inflow = np.eye(1, len(nodes))[0] * system.clients.values.sum() / jobs
    bounds = np.append(np.full(servers, -np.inf), inflow), np.append(system.servers.values, inflow)
    return sparse.csc_array((values, (rows, columns))), -np.array(gains), *bounds


def exact() -> None:
    system = fo.load(Path(__file__).parent.parent / "examples/know-your-customer.toml")
    fo.solve(system, jobs_per_client=2)
    program = raw_counts(system, 12)
    own, value = timed(lambda: fo.solve(system, ranges=False, jobs_per_client=12).learning.value, 21)
    peer, theirs = timed(lambda: -highs_minimum(*program), 1)
    agree(value, theirs, 1e-6)
    row("W^12", f"{own * 1e3:.1f} ms against {peer:.2f} s", f"{peer / own:.0f}x faster")
    row("W^30", f"{timed(lambda: fo.solve(system, jobs_per_client=30))[0] * 1e3:.0f} ms")


def market(size: int, seed: int, supply: float) -> fo.StaticPlanning:
    """As many types as servers. `supply` is about the servers' capacity over the clients' rate."""
    random = np.random.default_rng(seed)
    clients, servers = random.uniform(0.5, 1.5, (2, size))
    return fo.StaticPlanning(clients=clients, servers=supply * servers, payoff=random.uniform(0.1, 0.9, (size, size)))


def gaps(size: int, jobs: int, supplies: list[float]) -> None:
    """At the default limits, with a new seed for each supply."""
    for seed, supply in enumerate(supplies):
        seconds, result = timed(partial(fo.solve, market(size, seed, supply), jobs_per_client=jobs), 1)
        lower, upper = result.learning.bounds
        name = f"{size} x {size}, N = {jobs}, seed {seed}, supply {supply}"
        row(name, f"a gap of {upper / lower - 1:.1e}", f"{seconds:.1f} s")


def main() -> None:
    exact()
    # Where both can be had, the mesh's bounds must meet the exact value.
    listed, meshed = (fo.solve(market(4, 0, 1), jobs_per_client=10, nodes=nodes).learning for nodes in (10**6, 20_000))
    agree(listed.value, meshed.value, 1e-6)
    gaps(4, 20, [1, 0.5, 2])
    gaps(5, 100, [1, 1])


if __name__ == "__main__":
    main()
