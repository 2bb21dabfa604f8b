"""What a solved holding queue can say of priority rules, worked out on first use."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fluidopt.analyses.holding.chain import Chain
from fluidopt.analyses.holding.precise import Precise
from fluidopt.analyses.holding.priorities import filling, ranks_of, settle
from fluidopt.errors import InputError, UndecidedError
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.results.curve import Curve
from fluidopt.results.holding import POLICIES, Filling
from fluidopt.systems.data import ANY_NUMBER
from fluidopt.systems.frames import is_series
from fluidopt.systems.holding import HoldingQueue
from fluidopt.systems.reader import Reader, is_table
from fluidopt.text.wording import figure, listed, shown


class Rules:
    """In more digits than a float's, where the optimum needed them."""

    def __init__(self, system: HoldingQueue, chain: Chain, index: Floats, precise: Precise | None) -> None:
        self.system, self.chain, self.index, self.precise = system, chain, index, precise

    @cached_property
    def _folded(self) -> tuple[Floats, Curve] | None:
        from fluidopt.analyses.holding.gittins import gittins

        return self.precise.folded() if self.precise else gittins(self.chain)

    def folded(self) -> tuple[Floats, Curve]:
        if self._folded is None:
            raise UndecidedError("the chain is too large and too tangled for Gittins indices")
        return self._folded

    @cached_property
    def remaining(self) -> Floats:
        if self.precise:
            return self.precise.remaining()
        chain = self.chain
        sums = chain.onward((chain.cost * ~chain.trapped)[:, None], ~chain.trapped)[:, 0]
        return np.where(chain.reaching(chain.trapped), np.inf, sums) if chain.trapped.any() else sums

    def ranks(self, order: object) -> Ints:
        """From a rule's name, states from first to last (the rest follow), or an index for each state."""
        name = order.replace("-", "_") if isinstance(order, str) else None
        if self.precise and name in ("oarc", "gittins"):
            return self.precise.oarc_ranks() if name == "oarc" else self.precise.gittins_ranks()
        if name == "oarc":
            # A trap without cost ties with the price, and must be served all the same.
            return ranks_of(self.index, self.chain.trapped.astype(np.float64))
        if name == "gittins":
            return ranks_of(self.folded()[0])
        if name in POLICIES:
            return ranks_of(self.chain.cost if name == "instant_cost" else self.remaining)
        states = self.system.states
        if isinstance(order, Mapping) or is_table(order) or is_series(order):
            given = Reader(self.system.parameters).row(order, ANY_NUMBER, states, "order")
            if missing := [state for k, state in enumerate(states) if k not in given]:
                raise InputError(f"order: there is no index for {listed(missing)}")
            return ranks_of(np.array([given[k] for k in range(len(states))]))
        if not np.iterable(order):
            raise InputError(
                f"order: found {shown(order)}; expected states, an index by state, or {listed(POLICIES, word='or')}"
            )
        first = states.positions(order.split(",") if isinstance(order, str) else order, "order")
        key = np.zeros(len(states))
        key[first] = np.arange(len(first), 0, -1)
        return ranks_of(key)

    def fill(self, order: object) -> Filling:
        ranks, capacity = self.ranks(order), float(self.system.capacity.values[0])
        settled = self.precise.settle(ranks) if self.precise else settle(self.chain, capacity, ranks)
        return filling(self.chain, ranks, settled)

    def gap(self, size: int, index_error: float) -> float:
        """Theorem 1 and Proposition 1 of Gocmen et al."""
        chain, capacity = self.chain, self.system.capacity.values[0]
        tree = len(chain.entries) == 1 and len(chain.rows.targets) == chain.size - 1 and chain.depths.min() == 0
        faults = {
            "a tree with arrivals only at its root": not tree,
            "a chance of leaving from every state": not chain.exits.all(),
            "every cost above 0": not chain.cost.all(),
            f"an arrival rate below 1 (it is {figure(chain.arrivals.sum())})": chain.arrivals.sum() >= 1,
            f"a capacity above 0 and at most 1 (it is {figure(capacity)})": not 0 < capacity <= 1,
        }
        if missing := [needs for needs, fails in faults.items() if fails]:
            raise UndecidedError(f"Theorem 1 does not apply: it needs {listed(missing)}")
        theta, levels = chain.exits.min(), int(chain.depths.max()) + 1
        noise = 1930 * chain.cost.max() * theta**-3.5 * np.log(73.0 * size * levels) ** 2
        return float(4 * index_error / theta * size + noise * size**0.5)
