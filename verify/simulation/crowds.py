"""Johari's market by counts, for a great crowd of clients whose types are known and who each send one job.

The jobs of each type that are routed to a server in a slot are then independent Poisson numbers, and they come in a
random order. So a slot needs no loop over its clients, and has the same distribution as one that had.
"""

import numpy as np

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.results.planning import PlanningResult, checked_routes
from fluidopt.systems.planning import StaticPlanning
from fluidopt.verify.simulation.base import Random, Run
from fluidopt.verify.simulation.learning_events import ROOM_TO_SPARE

# Counting costs about as much as following so many clients, for each server and for each pair.
_CLIENTS_A_SERVER, _CLIENTS_A_PAIR = 10_000, 100


def is_great(crowd: float, types: int, servers: int) -> bool:
    return crowd >= servers * (_CLIENTS_A_SERVER + _CLIENTS_A_PAIR * types)


def start(system: StaticPlanning, result: PlanningResult, size: float, world: Random, chance: Random) -> Run:
    routes = checked_routes(result)
    rates = system.clients.values
    payoff = system.payoff.to_dense()
    usage = np.ones(payoff.shape) if system.usage is None else system.usage.to_dense()
    capacity = size * system.servers.values
    # The last column is for the jobs that are dropped.
    shares = np.zeros((len(rates), len(capacity) + 1))
    shares[routes.client, routes.server] = routes.fraction
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1.0)
    audit = dict.fromkeys(("present", "arrived", "left", "overuse"), 0.0)

    def advance(slots: float, totals: Floats) -> float:
        for _ in range(int(slots)):
            clients = world.poisson(size * rates)
            jobs = chance.multinomial(clients, shares)[:, :-1]
            for server in np.flatnonzero((jobs * usage).sum(axis=0) > capacity).tolist():
                jobs[:, server] = fitting(jobs[:, server], usage[:, server], float(capacity[server]), chance)
            totals += np.array([(jobs * payoff).sum(), jobs.sum(), clients.sum()]) / size
            audit["arrived"] = audit["left"] = audit["left"] + float(clients.sum())
            audit["overuse"] = max(audit["overuse"], float(((jobs * usage).sum(axis=0) - capacity).max()))
        return 0.0  # no job waits

    return Run(advance, audit.copy)


def fitting(jobs: Ints, usage: Floats, room: float, chance: Random) -> Ints:
    """By type, how many are served if the jobs come in a random order and each is served if it still fits.

    A batch that does not fit whole is cut in two by tossing a coin for each job, and the first part goes first.
    """
    served = np.zeros_like(jobs)
    batches = [jobs]
    while batches:
        batch = np.where(usage <= room + ROOM_TO_SPARE, batches.pop(), 0)
        needed = float(batch @ usage)
        if needed <= room + ROOM_TO_SPARE:
            served += batch
            room -= needed
        else:
            first = chance.binomial(batch, 0.5)
            batches += [batch - first, first]
    return served
