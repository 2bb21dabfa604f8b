"""The price table of a matching system: the action for each state."""

import math
from numbers import Real

from fluidopt.errors import InputError
from fluidopt.prices.table import ByLabel, PriceTable, Random, draw, look_up, require_known, require_shares
from fluidopt.text.wording import shown


def _lengths(queues: ByLabel | None) -> dict[str, float]:
    if queues is None:
        return {}
    if not hasattr(queues, "items") or not all(isinstance(length, Real) for _, length in queues.items()):
        raise InputError(f"queues: found {shown(queues)}; expected a length for each name")
    return {str(name): float(length) for name, length in queues.items()}


class MatchingTable(PriceTable):
    """The saved result of a `MatchingQueues`: which action to take in each slot."""

    def _check(self) -> None:
        actions = [a for own in self.data.get("decisions", {}).get("actions", {}).values() for a in own.values()]
        for key, prices in (("uses", "prices"), ("serves", "task_prices"), ("reward", "reward_prices")):
            require_known((name for action in actions for name in action[key]), self.data[prices], "decisions.actions")
        require_shares(self.data["mix"], "mix")

    def route(self, state: object, random: Random) -> str | None:  # type: ignore[override]
        """An action drawn from the optimal mix.

        Args:
            state: the label of this slot's state.
            random: a `random.Random` or a numpy `Generator`.

        Returns:
            The action's label, or None to idle.

        Raises:
            InputError: the table has no such state.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/crowd-work.toml")), "prices.json")
            >>> import random
            >>> fo.load_prices("prices.json").route("one", random.Random(1))
            'second'
        """
        return draw(look_up(self.data["mix"], state, "state"), random)

    def action(
        self,
        state: object,
        tasks: ByLabel | None = None,
        resources: ByLabel | None = None,
        deficits: ByLabel | None = None,
    ) -> str | None:
        """The drift-plus-penalty action for these queue lengths. A queue not given stands where its price puts it.

        Args:
            state: the label of this slot's state.
            tasks: the length of each task's queue.
            resources: the length of each resource's queue.
            deficits: the length of each task's queue of reward deficit.

        Returns:
            The action's label, or None to idle.

        Raises:
            InputError: a label is unknown, or lengths are given and the table was solved without the option V.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/crowd-work.toml"), V=100), "prices.json")
            >>> fo.load_prices("prices.json").action("one", deficits={"first": 400, "second": 0})
            'first'
        """
        control = self.data["controller"]
        tasks, resources, deficits = (_lengths(given) for given in (tasks, resources, deficits))
        if control is None and (tasks or resources or deficits):
            raise InputError("queue lengths need a table that was solved with the option V, such as --with V=100")
        scale, weights = control["V"] if control else 1.0, {}
        for key, prices, sign, queues, offset in (
            ("serves", "task_prices", -1, tasks, "theta1"),
            ("uses", "prices", -1, resources, "theta2"),
            ("reward", "reward_prices", 1, deficits, None),
        ):
            weights[key] = {name: sign * scale * (price or 0.0) for name, price in self.data[prices].items()}
            for name, length in queues.items():
                look_up(weights[key], name, "queue")
                weights[key][str(name)] = length - (control[offset] if offset else 0.0)
        stock, best, most = resources, None, 0.0
        for name, action in look_up(self._decisions["actions"], state, "state").items():
            terms = [weights[key][label] * amount for key in weights for label, amount in action[key].items()]
            # An action that just breaks even beats idling.
            weight = sum(terms) - scale * action["cost"] + 1e-9 * sum(map(abs, terms))
            if weight > most and all(amount <= stock.get(label, math.inf) for label, amount in action["uses"].items()):
                best, most = name, weight
        return best
