"""A tree's prices in doubled precision, and what a job would lose by moving at those prices."""

from typing import NamedTuple

import numpy as np

from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import ROUNDING
from fluidopt.lp.meanings import Meanings
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.doubled import DOUBLED_EPSILON, Numbers, in_range, two_sum


class Moves(NamedTuple):
    """Ways to move a job from one server to another, with what it earns at each. The root stands for dropping."""

    source: Ints
    target: Ints
    before: Floats
    after: Floats


class Duals(NamedTuple):
    """By server, and then for the root: the price of a job is `value + remainder`, give or take `doubt`."""

    value: Floats
    remainder: Floats
    doubt: Floats

    def regrets(self, moves: Moves) -> Floats:
        """What each move loses. It is exactly 0 for a tie."""
        before, after = as_meant(moves.before), as_meant(moves.after)
        forgone, lost = two_sum(before.value, -after.value)
        saved, also_lost = two_sum(self.value[moves.source], -self.value[moves.target])
        remainder = (lost + before.remainder - after.remainder) - also_lost
        remainder -= self.remainder[moves.source] - self.remainder[moves.target]
        regret = (forgone - saved) + remainder
        doubt = self.doubt[moves.source] + self.doubt[moves.target]
        doubt += ROUNDING * (before.inexact + after.inexact)
        doubt += DOUBLED_EPSILON * (np.abs(before.value) + np.abs(after.value))
        return np.where(np.abs(regret) <= doubt, 0.0, regret)


def as_meant(payoffs: Floats) -> Numbers:
    if not in_range(payoffs).all():
        raise UndecidedError("the payoffs are too large or too small for the fast method; use the method lp")
    return Meanings().doubled(payoffs)
