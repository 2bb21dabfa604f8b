"""Real policies that remember only a belief of the mesh.

A client takes the relaxed policy's choice at its belief, and moves on to the belief nearest to the true posterior of
the clients who had the same outcome there. Each type's share is followed exactly, so the payoff and loads are real.
"""

from typing import NamedTuple

import numpy as np

from fluidopt.analyses.learning.client import DROP, UNSERVED, Controller
from fluidopt.analyses.learning.mesh import ABSENT, EXACT, Mesh, nearest
from fluidopt.analyses.learning.regret import Schedule, cell
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.systems.posteriors import VANISHING

# A smaller share of clients moves to the coarsest grid, which keeps the policy small.
_FEW = 1e-10


class Layer(NamedTuple):
    """The states after some number of jobs: the belief of each, and the share of clients there by type."""

    nodes: Ints
    shares: Floats


def follow(
    mesh: Mesh, schedule: Schedule, choices: Ints, prior: Floats, gains: Floats, jobs: int
) -> tuple[Controller, Floats] | None:
    """The policy, and a client's expected jobs by choice and type. None if a client is left with no choice."""
    size, steps = len(schedule.order), len(schedule.starts) - 1
    # One more belief than the mesh has holds the clients whose jobs are all dropped.
    layer = Layer(np.zeros(size + 1, np.int32), np.zeros((size + 1, len(prior))))
    spare = Layer(layer.nodes.copy(), layer.shares.copy())
    layer.shares[0] = prior
    # Each belief's state in the layer that is being filled.
    places = np.full(size + 1, ABSENT, np.int32)
    # The jobs before the last layer, and one job of that layer, whose choice is kept for all that are left.
    sent = np.zeros((2, *gains.T.shape))
    servers, following, starts = [], [], [0, 1]
    for done in range(steps):
        is_last = done == steps - 1
        chosen = np.empty(starts[-1] - starts[-2], np.int16)
        if not _choose(schedule, choices, gains, done, layer, chosen, sent[int(is_last)]):
            return None
        servers.append(chosen)
        # A state leads to itself unless it is told otherwise, so a job that finds no capacity changes nothing.
        following.append(np.arange(starts[-2], starts[-1], dtype=np.int32).repeat(3).reshape(-1, 3))
        if not is_last:
            reached = _advance(mesh, layer, chosen, spare, places, following[-1], starts[-1])
            starts.append(starts[-1] + reached)
            layer, spare = spare, layer
    controller = Controller(np.array(starts), np.concatenate(servers), np.concatenate(following))
    return controller, sent[0] + (jobs - steps + 1) * sent[1]


@in_place
def _gain(gains: Floats, shares: Floats, state: int, choice: int) -> float:
    total = 0.0
    for kind in range(len(gains)):
        if shares[state, kind]:
            total += shares[state, kind] * gains[kind, choice]
    return total


@compiled
def _choose(
    schedule: Schedule, choices: Ints, gains: Floats, done: int, layer: Layer, chosen: Ints, sent: Floats
) -> bool:
    """Fill `chosen`, and add the layer's shares to `sent`."""
    drop = gains.shape[1] - 1
    is_last = done == len(schedule.starts) - 2
    for state in range(len(chosen)):
        node = layer.nodes[state]
        choice = int(choices[cell(schedule, done, schedule.places[node])]) if node < len(schedule.places) else drop
        gain = _gain(gains, layer.shares, state, choice)
        # With nothing left to learn, or where the belief has lost a type that bars its choice, take the best for now.
        if is_last or gain == -np.inf:
            for other in range(drop + 1):
                if _gain(gains, layer.shares, state, other) > gain:
                    choice = other
                    gain = _gain(gains, layer.shares, state, other)
        if gain == -np.inf:
            return False
        chosen[state] = choice if choice < drop else DROP
        for kind in range(len(gains)):
            sent[choice, kind] += layer.shares[state, kind]
    return True


@compiled
def _advance(mesh: Mesh, layer: Layer, chosen: Ints, after: Layer, places: Ints, moves: Ints, first: int) -> int:
    """Fill the next layer, whose states are numbered from `first`, and the moves to it. Returns its size."""
    shares = np.empty(layer.shares.shape[1])
    count = 0
    for state in range(len(chosen)):
        node, server = layer.nodes[state], int(chosen[state])
        for won in range(1 if server == DROP else 2):
            outcome = 2 * server + won
            largest = 0.0
            for kind in range(len(shares)):
                chance = 1.0 if server == DROP else mesh.likelihood[outcome, kind]
                # A type that is still possible must not underflow, as it may bar a server.
                is_possible = chance > 0 and layer.shares[state, kind] > 0
                shares[kind] = max(layer.shares[state, kind] * chance, VANISHING) if is_possible else 0.0
                largest = max(largest, shares[kind])
            if not largest:
                continue
            if server == DROP:
                target = len(places) - 1
            elif mesh.levels[node, outcome] == EXACT:
                target = int(mesh.targets[node, outcome, 0])
            else:
                level = int(mesh.levels[node, outcome]) if largest > _FEW else mesh.axis.coarsest
                target = nearest(mesh, shares, largest, level)
            if places[target] == ABSENT:
                places[target] = count
                after.nodes[count] = target
                for kind in range(len(shares)):
                    after.shares[count, kind] = 0.0
                count += 1
            moves[state, UNSERVED if server == DROP else won] = first + places[target]
            for kind in range(len(shares)):
                after.shares[places[target], kind] += shares[kind]
    for state in range(count):
        places[after.nodes[state]] = ABSENT
    return count
