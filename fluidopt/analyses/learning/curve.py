"""The value with unknown types at smaller numbers of jobs, for the plot."""

import numpy as np

from fluidopt.analyses.learning.client import Client
from fluidopt.analyses.learning.master import Master
from fluidopt.analyses.learning.refinement import Refinement, mesh_for
from fluidopt.errors import FluidoptError
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import now
from fluidopt.systems.posteriors import Posteriors

_POINTS = 24
# A relative gap of about the width of a line.
_VISIBLE = 1e-3
# The shares of the time left that a point may take for each bound on the listed posteriors, and on a mesh.
_FOR_LISTED, _FOR_MESH = 1 / 4, 1 / 16


def curve(beliefs: Posteriors, prices: Floats, bounds: tuple[float, float], nodes: int, seconds: float) -> Floats:
    """Rows of N and the two bounds, for as many smaller N as time allows. The last row holds the answer's `bounds`.

    W^N never falls as N grows, for one more job can go where an earlier one, drawn at random, went.
    """
    rows, deadline = [], now() + seconds
    lower, most = 0.0, bounds[1]
    for jobs in np.unique(np.geomspace(1, beliefs.jobs, _POINTS).round().astype(np.int64))[:-1].tolist():
        if now() >= deadline:
            break
        try:
            found, upper = _bounds(Client(beliefs, jobs, False), prices, most, nodes, deadline)
        except FluidoptError:
            continue  # with so few jobs, no policy may serve them all
        lower = max(lower, found)
        rows.append([jobs, lower, upper])
    table = np.array([*rows, [beliefs.jobs, *bounds]])
    table[::-1, 2] = np.minimum.accumulate(table[::-1, 2])
    return table


def _bounds(client: Client, prices: Floats, most: float, nodes: int, deadline: float) -> tuple[float, float]:
    beliefs, left = client.beliefs, deadline - now()
    master = Master(client, prices, now() + _FOR_LISTED * left)
    mix = master.solve(False)
    if client.jobs > beliefs.horizon + 1:
        master = Master(Client(beliefs, client.jobs, True), prices, now() + _FOR_LISTED * left)
        master.narrow(False)
    upper = min(master.upper, most)
    mesh = mesh_for(client, nodes) if upper - mix.lower > _VISIBLE * mix.lower else None
    if mesh is None:
        return mix.lower, upper
    refinement = Refinement(client, mesh, mix, upper, now() + _FOR_MESH * left)
    refinement.run(_VISIBLE)
    return refinement.mix.lower, refinement.upper
