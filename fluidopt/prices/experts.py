"""The price table of an expert system: beliefs, and the expert for each."""

import math
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

from fluidopt.errors import InputError
from fluidopt.prices.table import ByLabel, PriceTable, Random, draw, look_up, require_known
from fluidopt.text.wording import shown, unknown


def _key(belief: Mapping[str, float]) -> object:
    """The same for beliefs that differ by rounding. The odd scale keeps round numbers clear of its steps."""
    return frozenset((kind, round(math.log(p) * 9_876_543.21)) for kind, p in belief.items() if p > 1e-12)


class ExpertsTable(PriceTable):
    """The saved result of an `ExpertSystem`: who attempts a task next, and what a failure tells."""

    def _check(self) -> None:
        if stored := self.data.get("decisions"):
            rows = [*stored["priors"].values(), *(f["likelihood"] for own in stored["failures"].values() for f in own)]
            require_known((kind for row in rows for kind in row), stored["types"], "decisions")
            require_known((plan["expert"] for plan in stored["plans"]), self.prices, "decisions.plans")
            require_known(
                (e for row in stored.get("routes", ()) for e in row["flows"]), self.prices, "decisions.routes"
            )
            require_known(stored.get("otherwise", ()), self.prices, "decisions.otherwise")
            require_known([*self.prices, *self.data["use"]], stored["failures"], "decisions.failures")
            require_known(self.prices, self.data["use"], "use")
        require_known((expert for row in self.data["beliefs"] for expert in row["flows"]), self.prices, "beliefs")

    def _belief(self, belief: ByLabel) -> dict[str, float]:
        if not hasattr(belief, "items") or not all(isinstance(p, Real) and float(p) >= 0 for _, p in belief.items()):
            raise InputError(f"belief: found {shown(belief)}; expected a probability for each type")
        chances, types = {str(kind): float(p) for kind, p in belief.items()}, self._decisions["types"]
        for kind in (kind for kind in chances if kind not in types):
            raise InputError(f"belief: {unknown('type', kind, types)}")
        if abs(sum(chances.values()) - 1) > 1e-6:
            raise InputError(f"belief: the probabilities sum to {sum(chances.values()):.9g}; expected 1")
        return {kind: p for kind, p in chances.items() if p}

    def prior(self, arrival: object) -> dict[str, float]:
        """The belief about a new task of this class.

        Args:
            arrival: the label of the class.

        Returns:
            The probability of each type.

        Raises:
            InputError: the table has no such class, or holds no decisions.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/asymmetric.toml")), "prices.json")
            >>> fo.load_prices("prices.json").prior("new")
            {'c1': 0.5, 'c2': 0.5}
        """
        return dict(look_up(self._decisions["priors"], arrival, "class"))

    def best_expert(self, belief: ByLabel) -> str:
        """The first expert of the cheapest stored plan. Where experts tie, `route` shares the work out.

        Args:
            belief: the probability of each type, as `prior` and `after_failure` give it.

        Returns:
            The expert's label.

        Raises:
            InputError: the belief is no distribution over the types, or allows one that no expert at work can solve.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/asymmetric.toml")), "prices.json")
            >>> fo.load_prices("prices.json").best_expert({"c1": 0.9, "c2": 0.1})
            's2'
        """
        chances = self._belief(belief)

        def cost(plan: dict[str, Any]) -> float:
            return math.fsum(p * plan["cost"].get(kind, math.inf) for kind, p in chances.items())

        best = min(self._decisions["plans"], key=cost, default=None)
        if best is None or cost(best) == math.inf:
            raise InputError("belief: it allows a type that no expert at work can solve")
        return str(best["expert"])

    def route(self, belief: ByLabel, random: Random) -> str:  # type: ignore[override]
        """An expert drawn by the LP's flows at this belief; where the table lists none, the best one or its equal.

        Args:
            belief: the probability of each type, as `prior` and `after_failure` give it.
            random: a `random.Random` or a numpy `Generator`.

        Returns:
            The expert's label.

        Raises:
            InputError: the belief is no distribution over the types, or allows one that no expert at work can solve.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/asymmetric.toml")), "prices.json")
            >>> import random
            >>> fo.load_prices("prices.json").route({"c2": 1}, random.Random(0))
            's1'
        """
        chances = self._belief(belief)
        listed = self._flows.get(_key(chances)) or self._decisions.get("otherwise")
        flows = listed or self._equals[self.best_expert(chances)]
        total = sum(flows.values())
        return str(draw({expert: flow / total for expert, flow in flows.items()}, random))

    @cached_property
    def _flows(self) -> dict[object, dict[str, float]]:
        found: dict[object, dict[str, float]] = {}
        for row in self._decisions.get("routes", self.data["beliefs"]):
            for expert, flow in row["flows"].items():
                if flow > 0:
                    own = found.setdefault(_key(row["belief"]), {})
                    own[expert] = own.get(expert, 0.0) + flow
        return found

    @cached_property
    def _equals(self) -> dict[str, dict[str, float]]:
        """For each expert, the use of all who have the same skills."""
        failures, use = self._decisions["failures"], self.data["use"]
        return {
            expert: {other: use[other] for other in use if use[other] and failures[other] == own} or {expert: 1.0}
            for expert, own in failures.items()
        }

    def after_failure(self, belief: ByLabel, expert: object, word: object = None) -> dict[str, float]:
        """The belief after a failed attempt, by Bayes's rule.

        Args:
            belief: the probability of each type, as `prior` and `after_failure` give it.
            expert: the label of the one who failed.
            word: the feedback that the expert gave. Without it, the failure alone is used.

        Returns:
            The probability of each type that is still possible.

        Raises:
            InputError: the expert or the word is unknown, or under this belief the expert cannot fail in this way.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/asymmetric.toml")), "prices.json")
            >>> table = fo.load_prices("prices.json")
            >>> table.after_failure(table.prior("new"), "s2")
            {'c2': 1.0}
        """
        chances, failures = self._belief(belief), look_up(self._decisions["failures"], expert, "expert")
        if word is not None:
            failures = [look_up({f["word"]: f for f in failures if f["word"] is not None}, word, "word")]
        weights = {kind: p * sum(f["likelihood"].get(kind, 0) for f in failures) for kind, p in chances.items()}
        if not (total := sum(weights.values())):
            raise InputError(f"belief: under it, {shown(expert)} cannot fail in this way")
        return {kind: weight / total for kind, weight in weights.items() if weight}
