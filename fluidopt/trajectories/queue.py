"""The review queue of Gocmen et al., section 5.2, on recorded items."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.stats import binom

from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import compiled
from fluidopt.systems.trajectories import Trajectories

# The paper's λ, N and T.
ARRIVAL_RATE, SIZE, PERIODS = 0.1, 1000, 500


class Trial:
    """Arrivals and the luck of each period's reviewers, which every policy and review ratio meets alike."""

    def __init__(
        self, items: Trajectories, random: np.random.Generator, size: int = SIZE, periods: int = PERIODS
    ) -> None:
        # After a warm-up of one lifetime the queue holds every age.
        self.items, self.size, self.periods, self.warm_up = items, size, periods, items.views.shape[1]
        self.starts = np.append(0, random.binomial(size, ARRIVAL_RATE, self.warm_up + periods).cumsum())
        self.arrivals = random.integers(len(items), size=self.starts[-1])
        self.luck = 1 - random.random(self.warm_up + periods)
        self.harm = np.ascontiguousarray((items.views * items.violating[:, None]).T)

    def costs(self, rule: Callable[[Floats, Floats], Floats], ratios: Sequence[float]) -> list[float]:
        """Violating views a period."""
        index, found = np.ascontiguousarray(rule(self.items.views, self.items.probability).T), []
        for ratio in ratios:
            reviewers = binom.ppf(self.luck, self.size, ARRIVAL_RATE * ratio).astype(np.int64)
            most, lengths = int(reviewers.max()), self.items.lengths
            total = _run(self.starts, self.arrivals, reviewers, most, index, self.harm, lengths, self.warm_up)
            found.append(total / self.periods)
        return found

    def bounds(self, ratios: Sequence[float]) -> Floats:
        """The fluid cost of one who knows every label and view, and reviews the worst items as they arrive."""
        left = np.append(0, np.sort(self.harm.sum(axis=0)).cumsum()) / len(self.items)
        each: Floats = np.interp(1 - np.array(ratios), np.linspace(0, 1, len(left)), left)
        return self.size * ARRIVAL_RATE * each


@compiled
def _run(
    starts: Ints, items: Ints, reviewers: Ints, most: int, index: Floats, harm: Floats, lengths: Ints, warm_up: int
) -> float:
    """The harm after the warm-up. No period has over `most` reviewers. Of equal indices, the youngest is first."""
    reviewed = np.zeros(len(items), np.int8)
    # The highest indices met so far in a period, in falling order, with room for one that is pushed out.
    best = np.empty(most + 1)
    losses = np.empty(most + 1)
    places = np.empty(most + 1, np.int64)
    total = 0.0
    for period in range(len(reviewers)):
        room = reviewers[period]
        found = 0
        cost = 0.0
        floor = -np.inf if room else np.inf  # the index to beat
        for age in range(min(period + 1, len(index))):
            for place in range(starts[period - age], starts[period - age + 1]):
                item = items[place]
                if reviewed[place] or age >= lengths[item]:
                    continue
                value = index[age, item]
                loss = harm[age, item]
                if value <= floor:
                    cost += loss
                    continue
                slot = found
                while slot and best[slot - 1] < value:
                    best[slot] = best[slot - 1]
                    places[slot] = places[slot - 1]
                    losses[slot] = losses[slot - 1]
                    slot -= 1
                best[slot] = value
                places[slot] = place
                losses[slot] = loss
                if found == room:
                    cost += losses[room]
                else:
                    found += 1
                if found == room:
                    floor = best[room - 1]
        for slot in range(found):
            reviewed[places[slot]] = 1
        if period >= warm_up:
            total += cost
    return total
