"""A better guess at the prices, for a transportation problem whose clients far outnumber its servers.

Raising a price sends away the clients whose lead is smaller than the rise, each to its second choice. So the clients
near a tie show how loads respond to prices, and Newton's method can cancel the excess loads. As in `smoothing`, nothing
here has to be right.
"""

import math
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.planning import kernels
from fluidopt.analyses.planning.kernels import Choice, Market
from fluidopt.lp.certificate import TIE
from fluidopt.numerics.arrays import Floats, Ints

# With fewer clients a server, or a greater share of them tied, loads do not respond smoothly.
SMOOTH_FROM = 30
_MOST_TIED = 0.1
_MOST_STEPS = 3
# A step costs a pass over all clients, which is about as much as pivoting on this share of them.
_WORTH_A_STEP = 1 / 200
# The response is measured on this many clients for each that must move, and trusted to so many times their leads.
_WITNESSES = 4
_TRUST = 16


class Start(NamedTuple):
    prices: Floats
    # Far from a tie, a lead may be understated.
    choice: Choice
    # By server, the load less the capacity; and about how many clients must move to put that right.
    excess: Floats
    misplaced: float


def balanced(market: Market, clients: Ints, capacity: Floats, guess: Floats) -> Start:
    rates, servers = market.rates[clients], len(capacity)
    total = rates.sum()
    capacity = np.minimum(capacity, 2 * total)
    room = np.clip(np.append(capacity, total - capacity.sum()), TIE * total, total)

    def weighed(prices: Floats, choice: Choice) -> Start:
        excess = np.bincount(choice.server, rates, servers + 1)[:-1] - capacity
        wrong = np.where(prices > 0, np.abs(excess), np.maximum(excess, 0.0))
        return Start(prices, choice, excess, float(wrong.sum() / total * len(clients)))

    start = weighed(guess, kernels.spread_out(market, clients, guess, room))
    if len(clients) < SMOOTH_FROM * servers or start.choice.is_tied.mean() > _MOST_TIED:
        return start
    for _ in range(_MOST_STEPS):
        window = smallest(start.choice.lead, int(_WITNESSES * start.misplaced))
        if start.misplaced < 2 * servers + _WORTH_A_STEP * len(clients) or not window:
            break
        prices = _newton_step(start, rates, window)
        # Where every job is served only differences of prices count, and the least prices hold a 0.
        prices = prices if market.may_drop else prices - prices.min()
        choice = deepcopy(start.choice)
        choice.lead[:] -= drift(start.prices, prices)
        near = np.flatnonzero(start.choice.is_tied | (choice.lead <= window))
        for whole, part in zip(choice, kernels.spread_out(market, clients[near], prices, room), strict=True):
            whole[near] = part
        trial = weighed(prices, choice)
        if not trial.misplaced < start.misplaced:
            break
        start = trial
    return start


def _newton_step(start: Start, rates: Floats, window: float) -> Floats:
    choice, nodes = start.choice, len(start.prices) + 1
    near = np.flatnonzero(choice.lead <= window)
    leaving = np.bincount(choice.server[near] * nodes + choice.rival[near], rates[near], nodes**2).reshape(nodes, -1)
    # The flow that crosses between two servers for each unit by which their prices part.
    crossing = (leaving + leaving.T) / (2 * window)
    free = np.flatnonzero((start.prices > 0) | (start.excess > 0))
    response = (np.diag(crossing.sum(axis=1)) - crossing)[np.ix_(free, free)]
    damping = (np.abs(start.excess[free]) + TIE * rates.sum()) / (_TRUST * window)
    prices = start.prices.copy()
    prices[free] += np.linalg.solve(response + np.diag(damping), start.excess[free])
    return np.maximum(prices, 0.0) if np.isfinite(prices).all() else start.prices


def drift(before: Floats, after: Floats) -> float:
    """The most that a change of prices can take from a client's lead. Dropping always costs nothing."""
    return float(np.ptp(np.append(after - before, 0.0)))


def smallest(leads: Floats, count: int) -> float:
    """The size up to which there are so many of the finite leads; 0 if there are none."""
    finite = leads[leads < math.inf]
    rank = min(count, len(finite) - 1)
    return float(np.partition(finite, rank)[rank]) if len(finite) else 0.0
