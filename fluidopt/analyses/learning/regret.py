"""A proven bound on what one client can net at given prices, by dynamic programming on a mesh of beliefs.

A job's *loss* is what it nets less than the best choice for the client's true type. The least total loss of n jobs is
the *regret* R(n, b), with b a weight for each type. It is the least of some functions that are linear in b and not
negative. So R(n, b) >= sum of w[j] R(n, b[j]) whenever b >= sum of w[j] b[j], and following the mesh's mixtures in
place of the true posteriors can only understate it. Only sums and products of positive numbers are taken.

A dropped job teaches nothing, so some best policy drops jobs only after all those that it serves.
"""

from typing import NamedTuple

import numpy as np

from fluidopt.analyses.learning.mesh import Mesh
from fluidopt.numerics.arrays import EPSILON, Floats, Ints
from fluidopt.numerics.jit import compiled, in_place

# The loss of a choice that is not allowed. Any finite number understates it, and unlike `inf` it may be weighted by 0.
_BARRED = 1e100
# Less flow than this through a belief is not followed. It only guides where the mesh is refined.
_TRICKLE = 1e-11
# Corners with no regret may hide some between them. It is guessed at this share of the prior's.
_UNSEEN = 1e-3


class Schedule(NamedTuple):
    """Which beliefs can be held after each number of jobs: all those on grids, and the histories of that age."""

    # The beliefs on grids, and then the histories by age; where each age starts; each belief's place in that order.
    order: Ints
    starts: Ints
    places: Ints

    @staticmethod
    def of(mesh: Mesh, jobs: int) -> "Schedule":
        ages = mesh.ages[: mesh.filled[0]]
        order = np.argsort(ages, kind="stable")
        places = np.empty(len(order), np.int32)
        places[order] = np.arange(len(order))
        return Schedule(order.astype(np.int32), np.searchsorted(ages[order], np.arange(jobs + 1)), places)


class Relaxed(NamedTuple):
    """The best policy for a client whose beliefs follow the mesh. Its last choice is to drop every job left."""

    # No real policy nets more a job.
    net: float
    # By jobs so far and place on the grids, and then for the histories; see `cell`.
    choices: Ints
    # By belief, at the most jobs left that it can have.
    regrets: Floats


@in_place
def cell(schedule: Schedule, done: int, place: int) -> int:
    """Where the choice is kept for the belief at this place, after `done` jobs."""
    on_grids, jobs = schedule.starts[0], len(schedule.starts) - 1
    return int(place + on_grids * (done if place < on_grids else jobs - 1))


def relax(mesh: Mesh, schedule: Schedule, prior: Floats, gains: Floats, jobs: int) -> Relaxed:
    """`gains` are by type and choice, and `-inf` where barred. Jobs past the schedule's are taken to lose nothing."""
    best = gains.max(axis=1)
    losses = mesh.beliefs[: len(schedule.order)] @ np.minimum(best[:, None] - gains, _BARRED)
    steps, types = len(schedule.starts) - 1, len(prior)
    choices = np.empty((steps - 1) * schedule.starts[0] + len(losses), np.int16)
    regrets = _backward(mesh, schedule, losses, choices)
    # A step rounds each weight of a posterior and of its mixture, and then sums two mixtures.
    regret = regrets[0] * prior.max() / jobs * (1 - (steps + 1) * (3 * types + 16) * EPSILON)
    known = prior @ best + (2 * types + 4) * EPSILON * (prior @ np.abs(best))
    return Relaxed(float(known - regret), choices, regrets)


@in_place
def _onward(mesh: Mesh, later: Floats, node: int, server: int) -> float:
    total = 0.0
    for outcome in range(2 * server, 2 * server + 2):
        for corner in range(mesh.weights.shape[2]):
            at = np.uint64(node), np.uint64(outcome), np.uint64(corner)
            total += mesh.weights[at] * later[np.uint32(mesh.targets[at])]
    return total


@compiled
def _backward(mesh: Mesh, schedule: Schedule, losses: Floats, choices: Ints) -> Floats:
    """Regret grows with the jobs left. So a server is only tried again once its last total is the least."""
    jobs, drop = len(schedule.starts) - 1, losses.shape[1] - 1
    # By belief: each server's regret when it was last tried, and the server to try first.
    totals = losses.copy()
    favourites = np.zeros(len(losses), np.int16)
    later, now, regrets = np.zeros(len(losses)), np.zeros(len(losses)), np.zeros(len(losses))
    for done in range(jobs - 1, -1, -1):
        on_grids, first = schedule.starts[0], schedule.starts[done]
        for k in range(on_grids + schedule.starts[done + 1] - first):
            place = k if k < on_grids else first + k - on_grids
            node = schedule.order[place]
            choice = drop
            least = (jobs - done) * losses[node, drop]
            server = int(favourites[node])
            for _ in range(drop):
                if totals[node, server] < least:
                    totals[node, server] = losses[node, server] + _onward(mesh, later, node, server)
                    if totals[node, server] < least:
                        choice = server
                        least = totals[node, server]
                server = server + 1 if server + 1 < drop else 0
            favourites[node] = choice if choice < drop else 0
            choices[cell(schedule, done, place)] = choice
            now[node] = regrets[node] = least
        now, later = later, now
    return regrets


@compiled
def add_blame(mesh: Mesh, schedule: Schedule, choices: Ints, regrets: Floats, blame: Floats) -> None:
    """By arc, a guess at what its mixture hides: the flow along it, times its variance, times the regret after it."""
    jobs, servers = len(schedule.starts) - 1, len(mesh.hashes) // 2
    flow, following = np.zeros(len(regrets)), np.zeros(len(regrets))
    through = np.zeros((len(regrets), servers))
    flow[0] = 1.0
    for done in range(jobs - 1):
        # The regrets on grids are those of all the jobs, and fewer are left.
        left = np.sqrt((jobs - done - 1) / jobs)
        on_grids, first = schedule.starts[0], schedule.starts[done]
        for k in range(on_grids + schedule.starts[done + 1] - first):
            place = k if k < on_grids else first + k - on_grids
            node = schedule.order[place]
            clients = flow[node]
            server = int(choices[cell(schedule, done, place)])
            flow[node] = 0.0
            if clients > _TRICKLE and server < servers:
                through[node, server] += clients * left
                for outcome in range(2 * server, 2 * server + 2):
                    for corner in range(mesh.weights.shape[2]):
                        at = np.uint64(node), np.uint64(outcome), np.uint64(corner)
                        following[np.uint32(mesh.targets[at])] += clients * mesh.weights[at]
        flow, following = following, flow
    unseen = _UNSEEN * regrets[0] + _TRICKLE
    for node in range(len(regrets)):
        for outcome in range(2 * servers):
            if through[node, outcome // 2]:
                after = 0.0
                for corner in range(mesh.weights.shape[2]):
                    regret = regrets[mesh.targets[node, outcome, corner]]
                    after += mesh.weights[node, outcome, corner] * (regret + unseen)
                blame[node, outcome] += through[node, outcome // 2] * mesh.spreads[node, outcome] * after
