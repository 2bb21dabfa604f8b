"""Holding queues that seek trouble: trees, chains and cycles that jobs barely leave, with barely enough capacity."""

from fractions import Fraction

import numpy as np
import trouble
from hypothesis import strategies as st
from oracle import fraction


def _short(number):
    return float(f"{float(number):.13g}")


def capacities(arrivals):
    """Often a share of the arrivals, so that corners of the price curve are met or just missed."""
    shares = st.one_of(trouble.probabilities, st.sampled_from([1.0, 0.999999999, 1.000000000001]))
    rates = st.sampled_from([sum(arrivals), *arrivals])
    return st.one_of(st.builds(lambda rate, share: _short(rate * share), rates, shares), trouble.limits)


@st.composite
def queues(draw):
    size, cyclic = draw(st.integers(1, 4)), draw(st.booleans())
    moves = np.zeros((size, size))
    for state in range(size):
        targets = st.lists(st.integers(0 if cyclic else state, size - 1), max_size=3, unique=True)
        left = Fraction(1)
        for target in draw(targets):
            chance = draw(trouble.probabilities)
            # The reader allows a row to pass 1 by a little.
            if chance > left + Fraction(1, 10**10):
                chance = _short(max(left, 0))
            moves[state, target] = chance
            left -= fraction(chance)
    arrivals = draw(trouble.lists(trouble.amounts, size))
    cost = draw(trouble.lists(trouble.amounts, size))
    return {"cost": cost, "arrivals": arrivals, "transitions": moves, "capacity": draw(capacities(arrivals))}
