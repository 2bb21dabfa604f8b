"""Johari's market. Each client sends one job a slot until it has sent N, and a job that finds no capacity is lost."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidopt.analyses.learning.client import UNSERVED
from fluidopt.analyses.learning.mixture import Mixture
from fluidopt.analyses.learning.theory import theory
from fluidopt.lp.program import Program
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.results.access import parts_of, sheet_of
from fluidopt.results.planning import PlanningResult
from fluidopt.systems.planning import StaticPlanning
from fluidopt.verify.simulation.base import Random, Run, pick

_STATIC, _OPTIMAL, _CONFIRMING = range(3)
_GUESS, _DIFFICULT, _EASY, _EXPLOIT = range(4)
# The columns of a client: its type and jobs so far; then its phase, guess and guesses, or its controller's state.
_TYPE, _AGE, _PHASE, _GUESSED, _ROUNDS = range(5)
_STATE = _GUESSED
_PILOT_JOBS = 5_000_000


class Rule(NamedTuple):
    """Routings are running totals by type and server; what they lack of 1 is dropped."""

    kind: int
    # By phase: the routing, and the types that must be ruled out.
    routing: Floats
    rivals: Mask
    logs: Floats
    prior: Floats
    rounds: int
    evidence: float
    # The optimal mixture: running weights and each policy's first state; by state, its server and next states.
    weights: Floats
    starts: Ints
    choices: Ints
    following: Ints


def rule_of(policy: str, system: StaticPlanning, result: PlanningResult, jobs: int) -> Rule:
    types, servers, rates = len(system.clients), len(system.servers), system.clients.values
    routing, rivals = (
        np.zeros((4, types, servers + 1)),
        np.zeros((4, types, types * (policy == "guess-confirm-exploit")), bool),
    )
    routing[_EXPLOIT, :, :-1] = result.routing.to_numpy().cumsum(axis=1)
    routing[..., -1] = 2.0
    none = np.zeros(0, np.int64), np.zeros(0, np.int16), np.zeros((0, 0), np.int64)
    rule = Rule(_STATIC, routing, rivals, np.zeros((0, 0, 0)), rates / rates.sum(), 0, 0.0, np.zeros(0), *none)
    if policy == "optimal":
        mixture = result.learning and parts_of(result.learning).policy
        assert isinstance(mixture, Mixture)  # for this policy the model was solved with jobs_per_client
        starts = np.cumsum([0, *(len(controller.servers) for controller in mixture.controllers[:-1])])
        return rule._replace(
            kind=_OPTIMAL,
            weights=mixture.weights.cumsum(),
            starts=starts,
            choices=np.concatenate([controller.servers for controller in mixture.controllers]),
            following=np.vstack([c.following + first for c, first in zip(mixture.controllers, starts, strict=True)]),
        )
    return rule if policy == "static" else _confirming(rule, system, sheet_of(result).price, jobs)


def _confirming(rule: Rule, system: StaticPlanning, prices: Floats, jobs: int) -> Rule:
    found, chances, servers = theory(system, prices), system.payoff.to_dense(), len(prices)
    evidence = math.log(max(jobs * math.log(jobs), 2.0))
    best, mixes = 1.0 * found.best[:, :servers], found.mixes.copy()
    for i, rival in np.argwhere(found.difficult).tolist():
        # A server that can rule a rival out at once has no share in the limit, and needs a small one here.
        if not mixes[i] @ (chances[i] != chances[rival]):
            mixes[i, np.argmax(np.where(chances[i] != chances[rival], abs(chances[rival] - 0.5), -1))] = 1 / evidence
    for phase, table, rivals in ((_DIFFICULT, mixes, found.difficult), (_EASY, best, found.easy)):
        rule.routing[phase, :, :-1] = table.cumsum(axis=1) / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)
        rule.rivals[phase] = rivals
    logs = np.log(np.maximum(np.stack([1 - chances.T, chances.T], axis=1), 1e-300))
    rounds = servers * max(math.ceil(math.sqrt(math.log(jobs))), 1)
    rule = rule._replace(kind=_CONFIRMING, logs=np.ascontiguousarray(logs), rounds=rounds, evidence=evidence)
    explored, confirmed = _pilot(np.random.default_rng(0), rule, chances, jobs)
    rate = system.clients.values.sum()
    # Proposition 8.4: share out what exploring leaves, among each confirmed type's best servers.
    guess, server = np.nonzero(best)
    pairs, mass = np.arange(len(guess)), rate * confirmed.sum(axis=0)
    entries = sparse.coo_array(
        (np.append(mass[guess], np.ones(len(guess))), (np.append(server, servers + guess), np.tile(pairs, 2))),
        (servers + len(mass), len(guess)),
    )
    upper = np.append(np.maximum(system.servers.values - rate * explored, 0.0), np.ones(len(mass)))
    program = Program.of(
        entries, (rate * confirmed.T @ chances)[guess, server], np.full(len(upper), -np.inf), upper, -1.0
    )
    best[guess, server] = Solver(program.matrix).optimum(program).levels[: len(guess)]
    rule.routing[_EXPLOIT, :, :-1] = best.cumsum(axis=1)
    return rule


@in_place
def _route(rule: Rule, client: Ints, point: float) -> int:
    """A server, or the number of servers for a job that is dropped."""
    servers = rule.routing.shape[2] - 1
    if rule.kind == _OPTIMAL:
        return int(int(rule.choices[client[_STATE]]) % (servers + 1))
    if client[_PHASE] == _GUESS:
        return int((client[_ROUNDS] + int(client[_GUESSED])) % servers)
    return pick(rule.routing[client[_PHASE], client[_GUESSED]], point)


@in_place
def _learn(rule: Rule, client: Ints, logs: Floats, server: int, won: int) -> None:
    """`logs` holds the log-likelihood of each type: of all jobs, and then of those in this phase."""
    if rule.kind == _OPTIMAL:
        client[_STATE] = rule.following[client[_STATE], won]
    if rule.kind != _CONFIRMING or client[_PHASE] == _EXPLOIT:
        return
    types, phase, guess = len(rule.prior), client[_PHASE], client[_GUESSED]
    for kind in range(2 * types):
        logs[kind] += rule.logs[server, won, kind % types]
    client[_ROUNDS] += 1
    if phase == _GUESS:
        if client[_ROUNDS] < rule.rounds:
            return
        guess, most = 0, -np.inf
        for kind in range(types):
            if rule.prior[kind] and logs[kind] + np.log(rule.prior[kind]) > most:
                guess, most = kind, logs[kind] + np.log(rule.prior[kind])
    else:
        confirmed, failed = True, False
        for kind in range(types):
            lead = logs[types + guess] - logs[types + kind]
            confirmed &= lead >= rule.evidence or not rule.rivals[phase, guess, kind]
            failed |= lead <= -rule.evidence and rule.prior[kind] > 0
        if not (confirmed or failed):
            return
        phase = -1 if failed else phase
    phase += 1
    while _GUESS < phase < _EXPLOIT and not rule.rivals[phase, guess].any():
        phase += 1
    client[_PHASE], client[_GUESSED], client[_ROUNDS] = phase, guess, 0
    for kind in range(types):
        logs[types + kind] = 0.0


@in_place
def _admit(rule: Rule, client: Ints, logs: Floats, kind: int, point: float) -> None:
    client[_TYPE], client[_AGE], client[_ROUNDS] = kind, 0, 0
    if rule.kind == _OPTIMAL:
        client[_STATE] = rule.starts[pick(rule.weights, point)]
    else:
        client[_PHASE], client[_GUESSED] = (_EXPLOIT, kind) if rule.kind == _STATIC else (_GUESS, 0)
    for k in range(len(logs)):
        logs[k] = 0.0


@compiled
def _pilot(random: Random, rule: Rule, chances: Floats, jobs: int) -> tuple[Floats, Floats]:
    """As shares of all jobs: those that explore at each server, and those that exploit by true and confirmed type."""
    types, servers = chances.shape
    explored, confirmed, client, logs = (
        np.zeros(servers + 1),
        np.zeros((types, types)),
        np.zeros(5, np.int64),
        np.zeros(2 * types),
    )
    clients = steps = 0
    while steps < _PILOT_JOBS:
        clients += 1
        for kind in range(types):
            _admit(rule, client, logs, kind, 0.0)
            while client[_AGE] < jobs and client[_PHASE] != _EXPLOIT:
                server = _route(rule, client, random.random())
                explored[server] += rule.prior[kind]
                if server < servers:
                    _learn(rule, client, logs, server, int(random.random() < chances[kind, server]))
                client[_AGE] += 1
            confirmed[kind, client[_GUESSED]] += rule.prior[kind] * (jobs - client[_AGE])
            steps += client[_AGE]
    return explored[:-1] / (clients * jobs), confirmed / (clients * jobs)


def start(system: StaticPlanning, rule: Rule, jobs: int, size: float, world: Random, chance: Random) -> Run:
    crowd = size * float(system.clients.values.sum())
    room, tally = int(crowd + 10 * math.sqrt(crowd) + 100), np.zeros(4)
    usage = np.ones(system.payoff.shape) if system.usage is None else system.usage.to_dense()
    clients, logs = np.zeros((room, 5), np.int64), np.zeros((room, 2 * len(rule.prior) * (rule.kind == _CONFIRMING)))
    data = (
        system.payoff.to_dense(),
        usage,
        size * system.servers.values,
        rule.prior.cumsum(),
        crowd / jobs,
        jobs,
        size,
    )
    return Run(
        lambda slots, totals: _advance(world, chance, int(slots), totals, tally, clients, logs, data, rule),
        lambda: dict(zip(("present", "arrived", "left", "overuse"), tally.tolist(), strict=True)),
    )


@compiled
def _advance(
    world: Random,
    chance: Random,
    slots: int,
    totals: Floats,
    tally: Floats,
    clients: Ints,
    logs: Floats,
    data: Any,
    rule: Rule,
) -> float:
    payoff, usage, capacity, types, rate, jobs, size = data
    present, room = int(tally[0]), capacity.copy()
    for _ in range(slots):
        for _ in range(min(world.poisson(rate), len(clients) - present)):
            _admit(rule, clients[present], logs[present], pick(types, world.random()), chance.random())
            present, tally[1] = present + 1, tally[1] + 1
        room[:], k, earned, served = capacity, int(world.random() * present), 0.0, 0
        for _ in range(present):
            k = k + 1 if k + 1 < present else 0
            kind, server = clients[k, _TYPE], _route(rule, clients[k], chance.random())
            if server < len(room) and usage[kind, server] <= room[server] + 1e-9:
                room[server] -= usage[kind, server]
                earned, served = earned + payoff[kind, server], served + 1
                if rule.kind == _OPTIMAL or clients[k, _PHASE] != _EXPLOIT:
                    _learn(rule, clients[k], logs[k], server, int(chance.random() < payoff[kind, server]))
            elif rule.kind == _OPTIMAL:
                clients[k, _STATE] = rule.following[clients[k, _STATE], UNSERVED]
            clients[k, _AGE] += 1
        totals[0], totals[1], totals[2] = (
            totals[0] + earned / size,
            totals[1] + served / size,
            totals[2] + present / size,
        )
        tally[3] = max(tally[3], -room.min())
        for k in range(present - 1, -1, -1):
            if clients[k, _AGE] == jobs:
                present, tally[2] = present - 1, tally[2] + 1
                for column in range(clients.shape[1]):
                    clients[k, column] = clients[present, column]
                for column in range(logs.shape[1]):
                    logs[k, column] = logs[present, column]
    tally[0] = present
    return 0.0
