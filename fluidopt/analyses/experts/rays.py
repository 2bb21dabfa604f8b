"""The line of arrival rates along which a bound is sought."""

from dataclasses import dataclass

import numpy as np

from fluidopt.numerics.arrays import Floats
from fluidopt.systems.experts import ExpertSystem


@dataclass(frozen=True)
class Ray:
    """At t, class k arrives at `base[k] + t * step[k]`, and expert s keeps `t * spare[s]` of its attempts free."""

    base: Floats
    step: Floats
    spare: Floats

    @staticmethod
    def of_shares(system: ExpertSystem) -> "Ray":
        """Along this one, t is the arrival rate."""
        shares = system.shares.values / system.shares.values.sum()
        return Ray(0 * shares, shares, np.zeros(len(system.experts)))
