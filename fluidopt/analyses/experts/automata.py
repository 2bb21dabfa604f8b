"""A plan from `memory` made into a policy that a real system can run, with the attempts that it asks of each expert."""

from dataclasses import dataclass

import numpy as np

from fluidopt.analyses.experts.memory import FALLBACK, Memory
from fluidopt.analyses.experts.skills import Skills, decay_of, known_costs, repeated
from fluidopt.numerics.arrays import EPSILON, Floats, Ints
from fluidopt.numerics.jit import compiled, in_place, now

# A policy goes round a loop until at most this share of the tasks is left, and then falls back.
LEFT_OVER = 1e-13
_MOST_LAPS = 20_000
_MOVES_AT_ONCE = 1 << 23
# An exponential multiplies the rounding in its argument by that argument, which is above -745.
_IN_ENDINGS = 3000
# A weight in a random draw stays below this, so that its products are finite.
_MOST_WEIGHT = 1e150


@dataclass(frozen=True, eq=False)
class Policy:
    """A finite automaton: in state k, `expert[k]` attempts the task, and word w of a failure leads to `then[k, w]`.

    A task falls back after `patience[k]` attempts in a row in states that have one; an expert of -1 is the
    fallback, which draws each attempt from `mix`.
    """

    start: int
    expert: Ints
    then: Ints
    patience: Floats
    mix: Floats
    # The expected attempts by each expert, rounded up.
    load: Floats

    @property
    def first(self) -> int:
        """The expert who tries first, or is likeliest to."""
        expert = int(self.expert[self.start])
        return expert if expert >= 0 else int(np.argmax(self.mix))


class Endings:
    """The fallback, and the plans that take a type for sure."""

    def __init__(self, skills: Skills, prices: Floats) -> None:
        success = skills.success
        ratios = known_costs(success, prices)
        # By type: its least cost, and of the experts who reach that, the quickest.
        self.known: Floats = ratios.min(axis=0)
        self.best = best = np.argmax(np.where(ratios == self.known, success, -1.0), axis=0)
        # The fallback draws those experts at random, and needs `draws` attempts for each type.
        self.mix = np.bincount(best, minlength=len(prices)) / len(best)
        self.draws = 1 / (self.mix @ success)
        # By the type that is taken for sure, and the true type: the attempts made, and the share left after them.
        decay = decay_of(skills)[best]
        self.repeats = np.ceil(np.log(LEFT_OVER) / decay.diagonal())[:, None]
        self.tries, self.left = repeated(success[best], decay, self.repeats)
        fallback = prices[best].mean() * self.draws
        self.costs: Floats = np.vstack([fallback, prices[best, None] * self.tries + self.left * fallback])


def random_policy(skills: Skills, attempts: Floats, belief: Floats) -> Policy:
    """Drawing experts in proportion to their rates fills them all at once, as random assignment does."""
    endless = np.isinf(attempts)
    weights = np.where(endless, 0.0, attempts)
    # A type is free if experts without a limit can solve it.
    possible = belief > 0
    cleared = skills.success[endless].sum(axis=0)
    free = possible & (cleared > 0)
    paid = possible & (cleared == 0)
    if paid.any():
        # Those without a limit are drawn so often that their types take almost none of the others' attempts.
        paid_time = float((belief[paid] / (weights @ skills.success[:, paid])).sum())
        free_time = float((belief[free] / cleared[free]).sum())
        weights[endless] = min(free_time / paid_time / LEFT_OVER, _MOST_WEIGHT)
    else:
        weights = 1.0 * endless
    mix = weights / weights.sum()
    draws = (belief[possible] / (mix @ skills.success[:, possible])).sum()
    operations = sum(skills.success.shape) + 4
    load = mix * draws * (1 + 2 * operations * EPSILON)
    then = np.zeros((1, np.diff(skills.starts).max()), np.int32)
    return Policy(0, np.array([-1], np.int32), then, np.zeros(1), mix, load)


def policy_of(skills: Skills, memory: Memory, endings: Endings, plan: int, belief: Floats, deadline: float) -> Policy:
    """The policy that starts with this plan. Its load is found by moving the belief's mass through its states."""
    types = len(belief)
    fallback_plan = int(memory.counts[FALLBACK])
    # The states keep the order of the plans: the grid's, the fallback, the endings, the search's.
    states, then = _automaton(skills, memory.expert, memory.then, plan, fallback_plan, types)
    expert = memory.expert[states]
    start = int(np.searchsorted(states, plan))
    fallback = int(np.searchsorted(states, fallback_plan))
    ending = slice(fallback + 1, fallback + 1 + types)

    mass = np.zeros((len(states), types))
    mass[start] = belief
    attempts = np.zeros(len(states))
    _descend(skills, expert, then, mass, attempts, fallback)
    laps = 0
    while mass[:fallback].sum() > LEFT_OVER and laps < _MOST_LAPS and (not laps or now() < deadline):
        laps += _circle(skills, expert, then, mass[:fallback], attempts)
    expert[ending] = endings.best
    attempts[ending] = (mass[ending] * endings.tries).sum(axis=1)
    # What the grid's plans and the endings have not solved by now falls back.
    fallen = mass[: fallback + 1].sum(axis=0) + (mass[ending] * endings.left).sum(axis=0)
    load = np.bincount(expert, attempts, len(endings.mix)) + endings.mix * (endings.draws @ fallen)

    # The operations on any path from the belief to a load: each link once, and in each lap the links into one state.
    crowding = np.bincount(then[:fallback].ravel()).max(initial=0)
    operations = 4 * then.size + laps * (crowding + 4) + sum(skills.success.shape) + _IN_ENDINGS
    expert[fallback] = -1
    patience = np.zeros(len(states))
    patience[:fallback] = laps
    patience[ending] = endings.repeats[:, 0]
    return Policy(start, expert, then, patience, endings.mix, load * (1 + operations * EPSILON))


@compiled
def _automaton(skills: Skills, expert: Ints, then: Ints, plan: int, fallback: int, types: int) -> tuple[Ints, Ints]:
    """The plans that can follow this one, with every ending, in order; and their links, numbered afresh."""
    # First `number` marks the plans that are reached, and `pending` is the stack of those to follow.
    number = np.zeros(max(plan, fallback + types) + 1, np.int32)
    pending = np.empty(len(number), np.int64)
    count = 0
    for ending in range(fallback, fallback + types + 1):
        number[ending] = 1
    if not number[plan]:
        number[plan] = 1
        pending[0] = plan
        count = 1
    while count:
        count -= 1
        state = pending[count]
        for word in range(skills.starts[expert[state] + 1] - skills.starts[expert[state]]):
            following = then[state, word]
            if not number[following]:
                number[following] = 1
                pending[count] = following
                count += 1
    # Then `number` gives each of them its new number, and `pending` lists them.
    for state in range(len(number)):
        if number[state]:
            number[state] = count
            pending[count] = state
            count += 1
    links = np.empty((count, then.shape[1]), np.int32)
    for k in range(count):
        is_ending = fallback <= pending[k] <= fallback + types
        for word in range(then.shape[1]):
            # A word that the expert never says may hold any number.
            links[k, word] = k if is_ending else number[min(then[pending[k], word], len(number) - 1)]
    return pending[:count], links


@in_place
def _attempt(skills: Skills, expert: Ints, then: Ints, state: int, mass: Floats, into: Floats) -> float:
    """Empty a state, and add its failures to the states that follow. Returns the attempts made."""
    total = 0.0
    for kind in range(mass.shape[1]):
        total += mass[state, kind]
    if total:
        first = skills.starts[expert[state]]
        for word in range(skills.starts[expert[state] + 1] - first):
            for kind in range(mass.shape[1]):
                into[then[state, word], kind] += mass[state, kind] * skills.likelihood[first + word, kind]
    for kind in range(mass.shape[1]):
        mass[state, kind] = 0.0
    return total


@compiled
def _descend(skills: Skills, expert: Ints, then: Ints, mass: Floats, attempts: Floats, fallback: int) -> None:
    """Move the tasks, by true type, until only the endings and the grid's plans hold any."""
    for state in range(len(mass) - 1, fallback + mass.shape[1], -1):
        attempts[state] = _attempt(skills, expert, then, state, mass, mass)


@compiled
def _circle(skills: Skills, expert: Ints, then: Ints, mass: Floats, attempts: Floats) -> int:
    """Move the tasks round the grid's plans for a while. Returns the number of laps."""
    spare = np.zeros_like(mass)
    laps = 0
    moved = 1.0
    while moved > LEFT_OVER and laps < _MOST_LAPS and laps * mass.size < _MOVES_AT_ONCE:
        for lap in range(2):  # into `spare`, and back
            moved = 0.0
            for state in range(len(mass)):
                made = _attempt(skills, expert, then, state, spare if lap else mass, mass if lap else spare)
                attempts[state] += made
                moved += made
        laps += 2
    return laps
