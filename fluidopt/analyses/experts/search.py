"""The cheapest way to resolve one task when each attempt has a price: depth-first branch and bound on beliefs.

    V(z) = min over s of  price[s] + sum over f of xi[s, z, f] V(next belief)

Putting lower bounds into the right side gives a lower bound, and putting plans into it gives a plan. So both
hold whenever the search stops.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.experts.grid import is_useful
from fluidopt.analyses.experts.memory import BELIEFS, FALLBACK, PLANS, Memory, cost, recall, remember
from fluidopt.analyses.experts.skills import Skills
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.jit import in_place

# A type this unlikely is dropped from a belief. That only lowers a lower bound, and plans still pay for it.
_NEGLIGIBLE = 1e-13
# A new plan is kept only if it saves more than this share, which rounding could explain.
_LEAST_SAVING = 1e-14
# Discounts keep a lower bound short of its plan's cost, so a visit ends within this share of that.
_OUT_OF_REACH = 4e-11
# A next belief is asked for a little more than would just do, so that one visit is enough.
_OVERSHOOT = 1.01
# The outcomes get this share of the slack that a success saves. Mere feedback gets some too, so that it ends.
_SAVED_SLACK, _FEEDBACK_SLACK = 0.98, 0.03
# The entries, beyond one for each open visit, that a step may need in the memory or on the stack.
_MARGIN = 3
DONE, STOPPED = -1, -2


class Stack(NamedTuple):
    """By depth. A visit ends when the lower bound reaches `need`, or is within `slack` of the plan's cost."""

    belief: Floats
    need: Floats
    slack: Floats
    lower: Floats
    plan: Ints
    # The lower bound if each expert goes first.
    options: Floats
    # The expert being looked into, its next outcome, and the extra slack that its outcomes share.
    expert: Ints
    outcome: Ints
    bonus: Floats


def new_stack(depth: int, types: int, experts: int) -> Stack:
    need, slack, lower, bonus = np.empty((4, depth))
    plan, expert, outcome = np.empty((3, depth), dtype=np.int64)
    return Stack(np.empty((depth, types)), need, slack, lower, plan, np.empty((depth, experts)), expert, outcome, bonus)


@in_place
def update(skills: Skills, belief: Floats, outcome: int, out: Floats) -> float:
    """Write the next belief, and return the probability of the outcome."""
    total = kept = 0.0
    for kind in range(len(belief)):
        out[kind] = belief[kind] * skills.likelihood[outcome, kind]
        total += out[kind]
    for kind in range(len(belief)):
        out[kind] = out[kind] if out[kind] > _NEGLIGIBLE * total else 0.0
        kept += out[kind]
    if kept:
        for kind in range(len(belief)):
            out[kind] /= kept
    return kept


@in_place
def _enter(skills: Skills, prices: Floats, memory: Memory, stack: Stack, level: int, hint: int) -> None:
    """Start a visit. An expert's first bound is its price, plus what its failures would cost with known types."""
    belief = stack.belief[level]
    stack.lower[level], stack.plan[level] = recall(memory, belief, hint)
    stack.expert[level] = -1
    for expert in range(len(prices)):
        rest = 0.0
        for kind in range(len(belief)):
            rest += belief[kind] * (1 - skills.success[expert, kind]) * memory.known[kind]
        stack.options[level, expert] = prices[expert] + rest if is_useful(skills, belief, expert) else math.inf


@in_place
def _weigh(skills: Skills, price: float, memory: Memory, stack: Stack, level: int, expert: int) -> None:
    """Update the bounds for trying an expert first from what is remembered, and keep a better plan."""
    belief = stack.belief[level]
    following = stack.belief[level + 1]
    # The plan is drafted in the first free row, which is claimed only if it is better.
    new = memory.counts[PLANS]
    lower = price
    for kind in range(len(belief)):
        memory.costs[new, kind] = price
    for outcome in range(skills.starts[expert], skills.starts[expert + 1]):
        chance = update(skills, belief, outcome, following)
        plan = int(memory.counts[FALLBACK])
        if chance:
            bound, plan = recall(memory, following, stack.plan[level])
            lower += chance * bound
        memory.then[new, outcome - skills.starts[expert]] = plan
        for kind in range(len(belief)):
            memory.costs[new, kind] += skills.likelihood[outcome, kind] * memory.costs[plan, kind]
    upper = cost(memory.costs, new, belief)
    if upper < cost(memory.costs, stack.plan[level], belief) * (1 - _LEAST_SAVING):
        memory.expert[new] = expert
        stack.plan[level] = new
        memory.counts[PLANS] += 1
    stack.options[level, expert] = max(stack.options[level, expert], lower)


@in_place
def _least(values: Floats) -> int:
    best = 0
    for k in range(len(values)):
        if values[k] < values[best]:
            best = k
    return best


@in_place
def narrow(skills: Skills, prices: Floats, memory: Memory, stack: Stack, level: int, steps: int, stop: bool) -> int:
    """Search from `stack.belief[0]` (level -1) or go on from a level. Returns the level reached, DONE or STOPPED."""
    if level < 0:
        level = 0
        _enter(skills, prices, memory, stack, 0, int(memory.counts[FALLBACK]))
    while level >= 0 and (steps > 0 or stop):
        steps -= 1
        belief = stack.belief[level]
        expert = stack.expert[level]
        slack = stack.slack[level]
        # Stop while there is room to close every open visit.
        needed = level + _MARGIN
        stop |= memory.counts[BELIEFS] + needed >= len(memory.lower) or needed >= len(stack.need)
        stop |= memory.counts[PLANS] + needed >= len(memory.costs)
        if expert >= 0:
            _weigh(skills, prices[expert], memory, stack, level, expert)
        upper = cost(memory.costs, stack.plan[level], belief)
        goal = min(stack.need[level], upper * (1 - _OUT_OF_REACH) - slack)
        options = stack.options[level]

        # While the expert's bound is short of the goal, go down into its next outcome.
        if expert >= 0 and not stop and options[expert] < goal and stack.outcome[level] < skills.starts[expert + 1]:
            following = stack.belief[level + 1]
            chance = update(skills, belief, stack.outcome[level], following)
            stack.outcome[level] += 1
            if chance:
                lower, plan = recall(memory, following, stack.plan[level])
                stack.need[level + 1] = lower + _OVERSHOOT * (goal - options[expert]) / chance
                stack.slack[level + 1] = slack + stack.bonus[level] / chance
                if cost(memory.costs, plan, following) - lower > stack.slack[level + 1]:
                    level += 1
                    _enter(skills, prices, memory, stack, level, plan)
            continue

        # The least option bounds the belief. Go back up if that is enough, or if it has just been looked into.
        best = _least(options)
        stack.lower[level] = max(stack.lower[level], options[best])
        if stop or best == expert or stack.lower[level] >= goal:
            remember(memory, belief, stack.lower[level], stack.plan[level])
            level -= 1
            continue

        # Otherwise look into that expert, unless what is remembered already puts another first.
        _weigh(skills, prices[best], memory, stack, level, best)
        stack.expert[level] = best if _least(options) == best else -1
        stack.outcome[level] = skills.starts[best]
        words = skills.starts[best + 1] - skills.starts[best]
        solved = cost(skills.success, best, belief)
        share = max(_SAVED_SLACK * solved, _FEEDBACK_SLACK if words > 1 else 0.0)
        stack.bonus[level] = slack * share / words
    if level >= 0:
        return level
    return STOPPED if stop else DONE
