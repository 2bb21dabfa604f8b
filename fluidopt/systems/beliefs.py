"""The beliefs that an expert system's tasks can reach, in exact arithmetic.

After expert s fails with word f, type c keeps the weight (1 - p[s, c]) beta[s, c, f], its *likelihood*. A belief
is the prior times the likelihoods so far, normalised; the order of the failures does not matter.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

from fluidopt.systems.closure_size import least_beliefs, too_many
from fluidopt.systems.experts import ExpertSystem
from fluidopt.systems.operations import in_fractions
from fluidopt.text.progress import report

_REPORT_EVERY = 500

# A fraction, or a rational function of sympy's, which ships no types.
Chance: TypeAlias = Any
# The possible types in order, each with its probability.
Belief: TypeAlias = tuple[tuple[int, Chance], ...]


@dataclass(frozen=True)
class Closure:
    beliefs: list[Belief]
    depths: list[int]
    # The belief of each arrival class.
    roots: list[int]
    # (from, outcome, to, probability)
    edges: list[tuple[int, int, int, Chance]]
    # Beliefs at the cut, whose edges are left out.
    cut: frozenset[int]
    # The belief that is sure of each type, for the types that the cut can reveal.
    corners: Mapping[int, int]


def _normalised(weights: Iterable[tuple[int, Chance]]) -> tuple[Belief, Chance]:
    possible = [(kind, weight) for kind, weight in weights if weight]
    total = sum(weight for _, weight in possible)
    return tuple((kind, weight / total) for kind, weight in possible), total


class Updates:
    """Bayes's rule for a system whose numbers are exact."""

    def __init__(self, system: ExpertSystem) -> None:
        self.system = system
        self.priors = [_normalised(row.items())[0] for row in system.priors.rows()]

    @cached_property
    def likelihoods(self) -> list[dict[int, Chance]]:
        system = self.system
        success, words = system.success.rows(), list(zip(system.speakers.tolist(), system.feedback.rows(), strict=True))
        # Rows that miss 1 by rounding are normalised, so that no task is lost or made.
        totals: Counter[tuple[int, int]] = Counter()
        for expert, row in words:
            totals.update({(expert, kind): chance for kind, chance in row.items()})
        return [
            {kind: (1 - success[expert].get(kind, 0)) * chance / totals[expert, kind] for kind, chance in row.items()}
            for expert, row in words
        ]

    def after(self, belief: Belief, outcome: int) -> tuple[Belief, Chance]:
        """The next belief, and the probability of the outcome."""
        likelihood = self.likelihoods[outcome]
        if len(belief) == 1:
            return belief, likelihood.get(belief[0][0], 0)
        return _normalised((kind, chance * likelihood.get(kind, 0)) for kind, chance in belief)

    def is_finite(self) -> bool:
        """An outcome that leaves two types possible at changed odds gives a new belief each time it recurs."""
        supports = {tuple(kind for kind, _ in prior) for prior in self.priors}
        weights = ([row.get(kind, 0) for kind in support] for support in supports for row in self.likelihoods)
        return all(len({weight for weight in row if weight}) <= 1 for row in weights)

    def closure(self, depth: int | None, most_beliefs: int, reveal: bool = True) -> Closure:
        """The beliefs within `depth` failures. With `reveal`, also those that are sure of a type at the cut."""
        number: dict[Belief, int] = {}
        beliefs: list[Belief] = []
        depths: list[int] = []
        foreseen: set[tuple[int, ...]] = set()
        room = most_beliefs

        def foresee(belief: Belief, level: int) -> None:
            """Refuses a depth that is sure to pass a limit, as soon as a new set of possible types shows that."""
            nonlocal room
            if depth is None or depth <= level + 1 or not isinstance(belief[0][1], Fraction):
                return
            types = tuple(kind for kind, _ in belief)
            if types not in foreseen:
                foreseen.add(types)
                room -= least_beliefs(self.likelihoods, types, depth - level, room)
                if room < 0:
                    raise too_many(most_beliefs)

        def place(belief: Belief, level: int) -> int:
            if number.setdefault(belief, len(beliefs)) == len(beliefs):
                if len(beliefs) == most_beliefs:
                    raise too_many(most_beliefs)
                foresee(belief, level)
                beliefs.append(belief)
                depths.append(level)
            return number[belief]

        roots = [place(prior, 0) for prior in self.priors]
        edges, cut, corners = [], set(), {}
        for source, belief in enumerate(beliefs):
            level = depths[source] + 1
            if source and source % _REPORT_EVERY == 0:
                report(f"listed {source:,} beliefs")
            if depth is not None and level > depth and len(belief) > 1:
                cut.add(source)
                corners.update({kind: place(((kind, p / p),), level) for kind, p in belief if reveal})
                continue
            for outcome in range(len(self.likelihoods)):
                following, chance = self.after(belief, outcome)
                if chance:
                    edges.append((source, outcome, place(following, level), chance))
        return Closure(beliefs, depths, roots, edges, frozenset(cut), corners)


_UPDATES: WeakKeyDictionary[ExpertSystem, Updates] = WeakKeyDictionary()


def updates_of(system: ExpertSystem) -> Updates:
    """For a system as it was written. It is kept while the system lives, as a large one takes seconds to make."""
    if system not in _UPDATES:
        _UPDATES[system] = Updates(in_fractions(system))
    return _UPDATES[system]
