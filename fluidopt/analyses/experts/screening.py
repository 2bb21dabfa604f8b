"""A shortcut past the `search`: experts with attempts to spare can sort tasks before anyone else sees them.

Types fall into *groups* that those experts cannot tell apart. Being told a task's group is at least as good as any
policy, which gives a lower bound on its cost. A real policy comes close: ask each such expert many times, and go on as
if the group were the likeliest one. With likelihoods L, one attempt multiplies the chance that a task of group i is
left and taken for group j by at most (Bhattacharyya, 1943)

    sum over outcomes of sqrt(L[i] L[j])  =  1 - (p[i] + p[j]) / 2 - sum of (sqrt(L[i]) - sqrt(L[j]))^2 / 2

The search alone would need a path for each of those thousands of attempts.
"""

from dataclasses import dataclass

import numpy as np

from fluidopt.analyses.experts.automata import LEFT_OVER, Policy
from fluidopt.analyses.experts.skills import DISCOUNT, Skills, decay_of, repeated
from fluidopt.numerics.arrays import EPSILON, Floats, Ints

# An expert screens if it can make at least this many attempts for each task, and they give this much evidence.
_LEAST_ATTEMPTS, _LEAST_EVIDENCE = 30.0, 3.0
_MOST_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Screened:
    """A policy that screens a task, and then follows the policy of the likeliest group."""

    # The expected attempts by each expert: in screening, and in all, rounded up.
    asks: Floats
    load: Floats
    # For each group: its policy, and by type the share of all tasks that are rightly taken for it.
    branches: list[tuple[Policy, Floats]]

    @property
    def first(self) -> int:
        return int(np.argmax(self.asks > 0)) if self.asks.any() else self.branches[0][0].first


@dataclass(frozen=True, eq=False)
class Screen:
    experts: Ints
    # By group and type.
    members: Floats
    # By screening expert and two groups: a lower bound on minus the logarithm of the sum above.
    evidence: Floats
    success: Floats
    decay: Floats

    def repeats(self, prices: Floats, stake: float, usual: float) -> Floats:
        """How often to ask each expert, when a mistake costs `stake` and a task `usual`.

        Each pair of groups goes to the expert whose evidence is cheapest, until more would not pay.
        """
        price = prices[self.experts, None, None]
        dearness = np.divide(price, self.evidence, out=np.full(self.evidence.shape, np.inf), where=self.evidence > 0)
        least = dearness.min(axis=0)
        chosen = np.argmax(np.where(dearness == least, self.evidence, -1.0), axis=0)
        open_pairs = np.isfinite(least)
        evidence = np.take_along_axis(self.evidence, chosen[None], axis=0)[0][open_pairs]
        wanted = np.log(stake) - np.log(np.maximum(least[open_pairs], LEFT_OVER * usual))
        repeats = np.zeros(len(self.experts))
        np.maximum.at(repeats, chosen[open_pairs], np.ceil(wanted / evidence))
        return repeats

    def outcome(self, repeats: Floats, belief: Floats) -> tuple[Floats, Floats]:
        """Each screening expert's attempts; and by group and true type, at least the share taken for that group."""
        tries, left = repeated(self.success, self.decay, repeats[:, None])
        waiting = np.cumprod(np.vstack([belief, left[:-1]]), axis=0)
        taken = np.exp(-np.tensordot(repeats, self.evidence, axes=1)) @ self.members * belief
        return (waiting * tries).sum(axis=1), taken


def screen_of(skills: Skills, attempts_a_task: Floats) -> Screen | None:
    """None where no expert has the attempts for it."""
    types = skills.success.shape[1]
    able = np.flatnonzero(attempts_a_task >= _LEAST_ATTEMPTS)
    if types == 1 or len(able) * types**2 > _MOST_CELLS:
        return None
    evidence = np.array([_evidence(skills, expert) for expert in able.tolist()]).reshape(-1, types, types)
    telling = evidence.max(axis=(1, 2), initial=0.0) > _LEAST_EVIDENCE / attempts_a_task[able]
    if not telling.any():
        return None
    experts = able[telling]
    evidence = evidence[telling]
    # Two types are in one group if these experts treat them alike in every way.
    rows = [skills.likelihood[skills.starts[expert] : skills.starts[expert + 1]] for expert in experts.tolist()]
    marks = np.vstack([*rows, skills.success[experts]])
    _, first, group = np.unique(marks, axis=1, return_index=True, return_inverse=True)
    members = np.eye(len(first))[:, group.ravel()]
    return Screen(experts, members, evidence[:, first][:, :, first], skills.success[experts], decay_of(skills)[experts])


def _evidence(skills: Skills, expert: int) -> Floats:
    lost = (skills.success[expert] + skills.success[expert, :, None]) / 2
    for root in np.sqrt(skills.likelihood[skills.starts[expert] : skills.starts[expert + 1]]):
        # Less what rounding may have added, since the evidence must not be overstated.
        distance = np.abs(root - root[:, None]) - 4 * EPSILON * (root + root[:, None])
        lost += np.maximum(distance, 0.0) ** 2 / 2
    evidence: Floats = -np.log1p(-lost * DISCOUNT) * DISCOUNT
    return evidence
