"""A model as a transportation problem, in which capacity is counted in jobs."""

from dataclasses import dataclass

import numpy as np

from fluidopt.analyses.planning import kernels
from fluidopt.analyses.planning.kernels import Market
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.doubled import LARGEST, in_range
from fluidopt.systems.planning import StaticPlanning


@dataclass(frozen=True)
class Transportation:
    system: StaticPlanning
    # The market without its usage, and by server the usage of any job and how many jobs fit.
    market: Market
    usage: Floats
    capacity: Floats


def as_transportation(system: StaticPlanning) -> Transportation | None:
    """None where usage depends on the client, or is 0, or the numbers are out of range."""
    market, servers = Market.of(system), len(system.servers)
    usage = kernels.usage_by_server(market, servers) if len(market.usage) else np.ones(servers)
    if not (len(usage) and usage.all() and in_range(usage).all() and market.rates.sum() <= LARGEST):
        return None
    # No server can get more than all the jobs, so this keeps the numbers finite and changes nothing.
    capacity = np.minimum(system.servers.values, 2 * market.rates.sum() * usage) / usage
    return Transportation(system, market._replace(usage=market.usage[:0]), usage, capacity)
