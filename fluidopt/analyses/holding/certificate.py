"""The certificate of OriginalFluid in one pass: each state's conditions, against the size of their own terms.

The same pass bounds the error of the value, to first order. A job too many or too few in a state is worth that state's
cost-to-go, so each residual, and the rounding of each flow that a probability multiplies, is charged at that.
"""

import math

import numpy as np

from fluidopt.analyses.holding.chain import Chain
from fluidopt.analyses.holding.rows import Rows
from fluidopt.lp.program import Check
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import compiled

# How far a float may be, relatively, from the number that it means.
DATA_ERROR = 1e-15
# Terms below this have lost digits to underflow, and are judged against it.
_FLOOR = 1e-280


def check(chain: Chain, capacity: float, waiting: Floats, service: Floats, price: float, index: Floats) -> Check:
    """The duals are the price, and min(index, price) for each state."""
    primal, dual, error = _errors(chain.rows, chain.cost, chain.arrivals, waiting, service, price, index)
    used = float(service.sum())
    rent = capacity * price if price else 0.0
    if used > capacity or (price and used < capacity):
        primal = max(primal, abs(used - capacity) / (used + capacity))
    cost = float(np.einsum("i,i", chain.cost, waiting))
    worth = float(chain.arrivals[chain.entries] @ np.minimum(index[chain.entries], price))
    gap = abs(cost + rent - worth) / (cost + rent + worth or 1.0)
    # The rounding of a long sum grows as the root of its length.
    error += DATA_ERROR * (cost * math.sqrt(chain.size) + worth + rent) + (_FLOOR if price else 0.0)
    return Check(primal, dual, gap, cost, max(worth - rent, 0.0), error)


@compiled
def _errors(
    rows: Rows, cost: Floats, arrivals: Floats, waiting: Floats, service: Floats, price: float, index: Floats
) -> tuple[float, float, float]:
    """The largest primal and dual residuals, and what all residuals and rounding may add to the value."""
    inflow = np.zeros(len(cost))
    primal = dual = 0.0
    legal = price >= 0
    # Residuals are known with their signs, and rounding is not.
    primal_shift = dual_shift = charge = 0.0
    for state in range(len(cost)):
        value = min(index[state], price)
        # What waiting costs by Bellman's equation, and the part of that which a rounded probability multiplies.
        waited = cost[state]
        rounded = stays = 0.0
        for edge in range(np.uint64(rows.starts[state]), np.uint64(rows.starts[state + 1])):
            target = np.uint32(rows.targets[edge])
            chance = rows.chances[edge]
            onward = chance * min(index[target], price)
            waited += onward
            inflow[target] += chance * waiting[state]
            if chance != 1:
                rounded += onward
                stays = chance if target == state else stays
        # The index is the cost of waiting; jobs wait only where that is cheapest, and are served only where that is.
        wrong_index = abs(waited - index[state]) / (waited + abs(index[state]) + _FLOOR)
        wrong_wait = (waited - value) * (waiting[state] > 0) / (waited + value + _FLOOR)
        wrong_service = (price - value) * (service[state] > 0) / (price + value + _FLOOR)
        dual = max(dual, wrong_index, wrong_wait, wrong_service)
        legal &= waiting[state] >= 0 and service[state] >= 0 and not math.isnan(wrong_index)
        dual_shift += waiting[state] * (waited - value)
        charge += waiting[state] * rounded * DATA_ERROR
        if service[state] > 0:  # were it cheaper to wait, a job would gain that in each period that it stayed
            charge += service[state] * max(price * (1 + DATA_ERROR) - waited, 0.0) / (1 - stays)
    for state in range(len(cost)):
        enters = arrivals[state] + inflow[state]
        present = waiting[state] + service[state]
        if enters != present:
            primal = max(primal, abs(enters - present) / (enters + present + _FLOOR))
            primal_shift += (enters - present) * min(index[state], price)
    return primal if legal else np.inf, dual, charge + max(abs(primal_shift), abs(dual_shift))
