"""OR-Tools' min-cost flow on a planning model in whole numbers, read from an .npz file. Prints seconds and the value.

It runs as a program of its own, since OR-Tools and highspy each carry a copy of HiGHS and cannot share a process.
"""

import sys
import time

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow


def main(path: str) -> None:
    """Payoffs are positive and demand exceeds capacity, so the best plan is the cheapest of the largest flows."""
    data = np.load(path)
    rates, capacities, payoff = (data[key].astype(np.int64) for key in ("clients", "servers", "payoff"))
    clients, servers = payoff.shape
    start = time.perf_counter()
    flow = SimpleMinCostFlow()
    tails, heads = np.arange(clients).repeat(servers), clients + np.tile(np.arange(servers), clients)
    flow.add_arcs_with_capacity_and_unit_cost(tails, heads, rates.repeat(servers), -payoff.ravel())
    flow.set_nodes_supplies(np.arange(clients + servers), np.append(rates, -capacities))
    if flow.solve_max_flow_with_min_cost() != flow.OPTIMAL:
        raise SystemExit("OR-Tools found no optimum")
    print(time.perf_counter() - start, -flow.optimal_cost())


if __name__ == "__main__":
    main(sys.argv[1])
