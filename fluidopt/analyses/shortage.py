"""An infeasibility proof in the user's words: who needs how much, and who has less."""

import numpy as np

from fluidopt.errors import InfeasibleError
from fluidopt.numerics.arrays import Floats
from fluidopt.systems.data import Vector
from fluidopt.text.labels import Labels
from fluidopt.text.wording import apart, figure, listed


def shortage(streams: Labels, needs: Floats, resources: Vector, weights: Floats) -> InfeasibleError:
    """`needs` holds the least capacity that each stream takes, with each resource counted at its weight."""
    short = np.flatnonzero(weights > 0)
    wanting = streams.take(np.flatnonzero(needs > 0).tolist())
    holding = resources.labels.take(short.tolist())
    top = weights.max()
    need, have = apart(needs.sum() / top, weights[short] @ resources.values[short] / top)
    message = (
        f"infeasible: {listed(wanting)} need{'s' * (len(wanting) == 1)} {need}; "
        f"{listed(holding)} {'has' if len(holding) == 1 else 'have'} {have}"
    )
    if not np.allclose(weights[short], top, rtol=1e-9, atol=0.0):
        rates = [f"{name} as {figure(w / top)}" for name, w in zip(holding, weights[short], strict=True)]
        message += f", counting a unit of {listed(rates)}"
    return InfeasibleError(message)
