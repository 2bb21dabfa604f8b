"""Hsu's market. A client stays until its geometric number of tasks is served, and payoffs are estimated by UCB (9)."""

from typing import Any

import numpy as np

from fluidopt.analyses.guided import active_set
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.systems.planning import StaticPlanning
from fluidopt.verify.simulation.base import Random, Run, count_at, pick

_GUIDED, _MYOPIC, _QUEUED = range(3)
# The columns of a client: its type, tasks not yet served, and tasks not yet assigned.
_TYPE, _UNSERVED, _UNSENT = range(3)
_PRESENT, _ARRIVED, _LEFT, _SET_ASIDE, _UNSOLVED = range(5)
_MOST_CLIENTS = 2000
_MOST_QUEUED = 1_000_000


def start(system: StaticPlanning, policy: str, jobs: int, V: float, gamma: float, world: Random, chance: Random) -> Run:
    capacity, rates, servers = system.servers.values.copy(), system.clients.values, len(system.servers)
    kind, tally = ("utility-guided", "myopic", "queue-length").index(policy), np.zeros(5, np.int64)
    most = int(min(max(_MOST_CLIENTS, 4 * capacity.sum() * V * gamma * (kind == _GUIDED)), 2e6 / servers))
    data = (
        system.payoff.to_dense(),
        capacity,
        (rates / rates.sum()).cumsum(),
        rates.sum() / jobs,
        jobs,
        V,
        gamma,
        kind,
    )
    # Trials, successes and estimates; then the program's flows and prices; then the servers' queues.
    state = (
        np.zeros((most, 3), np.int64),
        np.zeros((3, most, servers)),
        np.vstack([capacity, np.zeros((most, servers))]),
    )
    lines = (
        np.zeros((servers, _MOST_QUEUED // servers if kind == _QUEUED else 1), np.int32),
        np.zeros((servers, 2), np.int64),
    )
    more = (np.zeros(servers), *lines, np.arange(most), active_set.workspace(most, servers))
    return Run(
        lambda slots, totals: _advance(world, chance, int(slots), totals, tally, data, (*state, *more)),
        lambda: dict(zip(("present", "arrived", "left", "set_aside", "unsolved"), tally.tolist(), strict=True)),
    )


@in_place
def _estimate(seen: Floats, client: int) -> None:
    total = 0.0
    for server in range(seen.shape[2]):
        total += seen[0, client, server]
    for server in range(seen.shape[2]):
        trials = seen[0, client, server]
        upper = seen[1, client, server] / trials + np.sqrt(2 * np.log(total) / trials) if trials else 1.0
        seen[2, client, server] = min(upper, 1.0)


@in_place
def _highest(values: Floats, shifts: Floats, weight: float, point: float) -> int:
    """The place of the highest value less weight times shift. `point` breaks ties."""
    most, ties = -np.inf, 0
    for k in range(len(values)):
        net = values[k] - (weight * shifts[k] if weight else 0.0)
        most, ties = max(most, net), 1 if net > most else ties + (net == most)
    rank = int(point * ties)
    for k in range(len(values)):
        rank -= values[k] - (weight * shifts[k] if weight else 0.0) == most
        if rank < 0:
            return k
    return 0


@compiled
def _advance(world: Random, chance: Random, slots: int, totals: Floats, tally: Ints, data: Any, state: Any) -> float:
    """Queues hold clients by row, so under `queue-length` rows stay put, and `rows` lists those in use first."""
    payoff, capacity, types, rate, jobs, V, gamma, kind = data
    clients, seen, flows, prices, lines, ends, rows, work = state
    present, lengths, choices = tally[_PRESENT], np.zeros(len(capacity)), np.empty(len(capacity), np.int64)
    for _ in range(slots):
        for _ in range(count_at(world, 1, rate)):
            new, tasks = pick(types, world.random()), world.geometric(1 / jobs) if jobs > 1 else 1
            tally[_ARRIVED] += 1
            if present == len(clients):
                tally[_SET_ASIDE] += 1
                continue
            row, present = rows[present], present + 1
            clients[row, _TYPE], clients[row, _UNSERVED], clients[row, _UNSENT] = new, tasks, tasks
            seen[:2, row], seen[2, row] = 0.0, 1.0
        totals[2] += present + tally[_SET_ASIDE]
        if not present:
            continue
        if kind == _GUIDED:
            tally[_UNSOLVED] += not active_set.assign(work, seen[2, :present], capacity, flows, prices, V, gamma)
        for server in range(len(capacity)):
            lengths[server] = ends[server, 1] - ends[server, 0] if capacity[server] else np.inf
            if kind == _MYOPIC:
                choices[server] = _highest(seen[2, :present, server], lengths, 0.0, chance.random())
        for row in rows[: present if kind == _QUEUED else 0]:
            server = _highest(seen[2, row], lengths, 1 / V, chance.random()) if clients[row, _UNSENT] else -1
            if server >= 0 and ends[server, 1] - ends[server, 0] < lines.shape[1]:
                lines[server, ends[server, 1] % lines.shape[1]] = row
                ends[server, 1] += 1
                clients[row, _UNSENT] -= 1
        for server in range(len(capacity)):
            for _ in range(int(capacity[server] + (chance.random() if capacity[server] % 1 else 0.0))):
                row = choices[server] if kind == _MYOPIC else -1
                if kind == _GUIDED:
                    point, row = chance.random() * capacity[server] - flows[0, server], -1
                    while point >= 0 and row + 1 < present:
                        point, row = point - flows[row + 2, server], row + 1
                elif kind == _QUEUED and ends[server, 0] < ends[server, 1]:
                    row, ends[server, 0] = lines[server, ends[server, 0] % lines.shape[1]], ends[server, 0] + 1
                if row >= 0 and clients[row, _UNSERVED]:
                    mean = payoff[clients[row, _TYPE], server]
                    clients[row, _UNSERVED] -= 1
                    totals[0], totals[1] = totals[0] + mean, totals[1] + 1
                    seen[0, row, server] += 1
                    seen[1, row, server] += chance.random() < mean
                    _estimate(seen, row)
        for k in range(present - 1, -1, -1):
            if not clients[rows[k], _UNSERVED]:
                present, tally[_LEFT] = present - 1, tally[_LEFT] + 1
                if kind == _QUEUED:
                    rows[k], rows[present] = rows[present], rows[k]
                    continue
                active_set.release(flows, k + 1, present + 1)
                for column in range(3):
                    clients[k, column] = clients[present, column]
                    for server in range(len(capacity)):
                        seen[column, k, server] = seen[column, present, server]
    tally[_PRESENT] = present
    return float(present + tally[_SET_ASIDE])
