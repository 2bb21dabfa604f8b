"""Many states and few shared rows: guess the prices, then solve only the states that are near a tie.

The guess minimises the dual function with each maximum softened, by Newton's method. A utility enters it as one
more state, whose actions are rewards on a grid. The *core* keeps each action within a margin of its state's best.
States with one such action merge into a single column. Any action that beats the core's prices then joins it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fluidopt.analyses.matching.market import Market
from fluidopt.lp.certificate import TIE
from fluidopt.numerics.arrays import Floats, Ints

# Up to this many actions, the core is the whole program.
WHOLE_UP_TO = 300
# Of solving the core and adding to it.
MOST_ROUNDS = 8


class Core:
    def __init__(self, market: Market) -> None:
        from fluidopt.analyses.matching.smoothing import guess_prices

        self.market = market
        prices, margin, self.rewards = guess_prices(market)
        gains = np.where(market.possible, market.gains(prices), -np.inf)
        best = market.best(gains)
        self.kept = gains >= best[market.owner] - margin
        self.open = np.bincount(market.owner[self.kept], minlength=len(best)) + (best <= margin) > 1
        for action in _earners(market):
            self.kept[action] = self.open[market.owner[action]] = True
        self.shares = np.zeros(len(market.cost))
        self._arrange()

    def _arrange(self) -> None:
        """`_loose` are the actions that have a column each in `problem`. The `_fixed` ones share the next."""
        market, is_open = self.market, self.open[self.market.owner]
        loose = self._loose = np.flatnonzero(self.kept & is_open)
        fixed = self._fixed = np.flatnonzero(self.kept & ~is_open)
        weights = market.chances[market.owner[fixed]]
        rank = np.cumsum(self.open) - 1
        program = market.program(
            sparse.vstack([market.effects[loose], sparse.csr_array((weights @ market.effects[fixed])[None])]),
            np.append(rank[market.owner[loose]], self.open.sum()),
            np.append(market.cost[loose], weights @ market.cost[fixed]),
            np.append(market.chances[self.open], 1.0),
        )
        self.problem = market.separable(program)

    def settle(self) -> bool:
        """Whether a few rounds reach the whole program's optimum, which `shares` and `rewards` then hold."""
        market = self.market
        for _ in range(MOST_ROUNDS):
            optimum = self.problem.solve(self.rewards)
            self.shares[self._loose] = optimum.x[: len(self._loose)]
            self.shares[self._fixed] = market.chances[market.owner[self._fixed]] * optimum.x[len(self._loose)]
            self.rewards = optimum.x[-market.tasks :]
            if not self.admit(-optimum.y[-len(market.supply) :], len(self.open)):
                return True
        return False

    def admit(self, prices: Floats, most: int) -> bool:
        """Add the actions, or the idling, that most beat the plan at these prices. Returns whether any do."""
        market, owner = self.market, self.market.owner
        gains = market.gains(prices)
        # What a slot of each state earns under the plan.
        worth = np.bincount(owner, gains * self.shares, len(self.open))
        worth = np.divide(worth, market.chances, out=np.full(len(worth), np.inf), where=market.chances > 0)
        by_idling = np.where(self.open[owner], 0.0, -gains)
        excess = np.where(self.kept, by_idling, gains - worth[owner])
        found = np.flatnonzero(excess > TIE * (market.cost + market.sizes @ prices))
        found = found[np.argsort(-excess[found])[:most]]
        self.kept[found] = self.open[owner[found]] = True
        if len(found):
            self._arrange()
        return bool(len(found))


def _earners(market: Market) -> Iterator[int]:
    """An action for each task that can earn, as a utility may be infinitely steep at 0."""
    parts = market.rewards.tocoo()
    live: Ints = np.flatnonzero(market.possible[parts.row] & (parts.data > 0))
    yield from parts.row[live[np.unique(parts.col[live], return_index=True)[1]]].tolist()
