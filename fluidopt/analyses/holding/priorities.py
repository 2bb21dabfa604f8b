"""The fluid equilibrium of a priority order: the water-filling of Gocmen et al., section 4.1, on any chain.

Serving the first m states in full uses more capacity as m grows. The equilibrium mixes the last m that fits with
the next, so that one state is served in part.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.holding.chain import Chain
from fluidopt.analyses.holding.price import TIE
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.results.holding import KINDS_OF_STATE, Filling

_UNREDUCED, _FULLY_BLOCKED, _EMPTY, _PARTIALLY_SERVED, _PARTIALLY_BLOCKED, _PARTIALLY_REDUCED = range(
    len(KINDS_OF_STATE)
)


class Settled(NamedTuple):
    cost: float
    waiting: Floats
    service: Floats
    # How many states are served in full, and whether the next is served in part.
    blocked: int
    is_partial: bool


def ranks_of(*keys: Floats) -> Ints:
    """Each state's place when the highest goes first. Later keys, and then the declared order, break ties."""
    # Rounding must not break a tie, so the last bits are cleared.
    rounded = [np.ldexp(np.round(part * 2.0**44), power) for part, power in map(np.frexp, keys)]
    ranks = np.empty(len(keys[0]), np.int64)
    ranks[np.lexsort([-key for key in reversed(rounded)])] = np.arange(len(ranks))
    return ranks


def _flows(chain: Chain, served: Mask) -> tuple[Floats, Floats]:
    """Jobs waiting and served by state. Where jobs pile up for ever, `inf` wait."""
    piling = ~chain.reaching(served | ~chain.trapped) if chain.trapped.any() else chain.trapped
    queue = chain.queue(~served & ~piling)
    return np.where(piling & (queue > 0), np.inf, queue * ~served), queue * served


def settle(chain: Chain, capacity: float, ranks: Ints) -> Settled:
    def used(count: int) -> float:
        return float(_flows(chain, ranks < count)[1].sum())

    count = bisect_right(range(1, chain.size + 1), capacity * (1 + TIE), key=used)
    waiting, service = _flows(chain, ranks < count)
    is_partial = bool(count < chain.size and service.sum() < capacity * (1 - TIE))
    if is_partial:
        less, more = _flows(chain, ranks <= count)
        share = (capacity - service.sum()) / (more.sum() - service.sum())
        waiting, service = (1 - share) * waiting + share * less, (1 - share) * service + share * more
    cost = np.inf if np.isinf(waiting).any() else float(chain.cost @ waiting)
    return Settled(cost, waiting, service, count, is_partial)


def filling(chain: Chain, ranks: Ints, settled: Settled) -> Filling:
    queue, blocked = settled.waiting + settled.service, ranks < settled.blocked
    kinds = np.where(queue > 0, np.where(blocked, _FULLY_BLOCKED, _UNREDUCED), _EMPTY)
    if settled.is_partial:
        below = chain.reached(ranks == settled.blocked, ~blocked) & (kinds != _EMPTY)
        kinds[below] = np.where(blocked, _PARTIALLY_BLOCKED, _PARTIALLY_REDUCED)[below]
        kinds[ranks == settled.blocked] = _PARTIALLY_SERVED
    return Filling(settled.cost, queue, settled.service, kinds)
