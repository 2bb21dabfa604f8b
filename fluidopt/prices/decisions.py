"""The decisions that a price table supports. Labels are text, and other values are matched by their text."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Protocol, SupportsFloat, TypeVar, overload

from fluidopt.errors import InputError
from fluidopt.text.wording import listed, shown, unknown

Entry = TypeVar("Entry")


class ByLabel(Protocol):
    """A number for each label, such as a dict or a pandas `Series`."""

    def items(self) -> Iterable[tuple[object, SupportsFloat]]: ...


class Random(Protocol):
    """Such as `random.Random` or numpy's `Generator`."""

    def random(self) -> float: ...


def _look_up(table: Mapping[str, Entry], label: object, noun: str) -> Entry:
    try:
        return table[str(label)]
    except KeyError:
        raise InputError(unknown(noun, label, list(table))) from None


def _draw(shares: Mapping[str, float], random: Random) -> str | None:
    """None with what the shares lack of 1."""
    point, name = random.random(), None
    for name, share in shares.items():
        point -= share
        if point < 0:
            return name
    return name if math.fsum(shares.values()) > 1 - 1e-9 else None


def _lengths(queues: ByLabel | None) -> dict[str, float]:
    if queues is None:
        return {}
    if not hasattr(queues, "items") or not all(isinstance(length, Real) for _, length in queues.items()):
        raise InputError(f"queues: found {shown(queues)}; expected a length for each name")
    return {str(name): float(length) for name, length in queues.items()}


def require_known(names: Iterable[object], known: Iterable[object], place: str) -> None:
    if strange := set(names) - set(known):
        raise InputError(f"{place}: {listed(sorted(map(shown, strange)))} stands nowhere else in the table")


def _require_shares(rows: Mapping[str, Mapping[str, float]], place: str) -> None:
    for name in (name for name, shares in rows.items() if math.fsum(shares.values()) > 1 + 1e-6):
        raise InputError(f"{place}.{name}: the shares sum to more than 1")


class PriceTable:
    """A saved result, which makes decisions with the standard library alone. `load_prices` reads one.

    Its decisions depend on its kind, and `help(table)` describes those that a table has:

        planning    route(client, random), best_server(client), best_servers(client)
        network     route(buffer, random)
        holding     index(state)
        experts     prior(arrival), route(belief, random), best_expert(belief), after_failure(belief, expert, word)
        matching    route(state, random), action(state, tasks, resources, deficits)

    Args:
        data: the contents of the JSON file, which it keeps as `data`.

    Attributes:
        kind, status, value, bounds, prices, price_ranges: as in the result. An end without limit is None.
        model_hash: the `hash` of the model that was solved, or None for a Pyomo model.

    Raises:
        InputError: the labels in one part of the data do not agree with those in another.

    Example:
        >>> import fluidopt as fo
        >>> fo.save(fo.solve(fo.load("examples/n-system.toml")), "prices.json")
        >>> table = fo.load_prices("prices.json")
        >>> table.status, table.model_hash == fo.load("examples/n-system.toml").hash
        ('optimal', True)
    """

    def __init__(self, data: dict[str, Any]) -> None:
        self.data = data
        self.kind: str = data["kind"]
        self.status: str = data["status"]
        self.value: float = data["value"]
        self.bounds: tuple[float | None, ...] = tuple(data["bounds"])
        self.prices: dict[str, float] = data["prices"]
        self.price_ranges: dict[str, list[float | None]] | None = data["price_ranges"]
        self.model_hash: str | None = data["model_hash"]
        self._check()

    def _check(self) -> None:
        """What the schema cannot say: that labels agree."""

    def _part(self, key: str) -> Any:
        if self.data[key] is None:
            raise InputError(f"the table's {key} could not be worked out; its notes say why")
        return self.data[key]

    @property
    def _decisions(self) -> Any:
        if "decisions" not in self.data:
            raise InputError(
                "the table holds no decisions; write it with solve --out FILE.json, and not with --json. "
                "If it was written so, its notes say why they are left out"
            )
        return self.data["decisions"]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.status}, value={self.value:.6g}, prices={len(self.prices):,})"

    if TYPE_CHECKING:
        # The kind is only known once the file is read, so a type checker is told the decisions of all kinds.
        # Each kind's `route` is one of these overloads, which is why it does not count as an override of them all.
        @overload
        def route(self, belief: ByLabel, random: Random) -> str: ...
        @overload
        def route(self, client: object, random: Random) -> str | None: ...
        @overload
        def route(self, buffer: object, random: Random) -> str | None: ...
        @overload
        def route(self, state: object, random: Random) -> str | None: ...
        def route(self, *given: object, **named: object) -> str | None: ...
        def best_server(self, client: object) -> str | None: ...
        def best_servers(self, client: object) -> list[str]: ...
        def index(self, state: object) -> float: ...
        def prior(self, arrival: object) -> dict[str, float]: ...
        def best_expert(self, belief: ByLabel) -> str: ...
        def after_failure(self, belief: ByLabel, expert: object, word: object = None) -> dict[str, float]: ...
        def action(
            self,
            state: object,
            tasks: ByLabel | None = None,
            resources: ByLabel | None = None,
            deficits: ByLabel | None = None,
        ) -> str | None: ...
        def plan(self, time: float) -> dict[str, float]: ...
        def priorities(self, time: float) -> dict[str, list[str]]: ...
        def buffer_values(self, time: float) -> dict[str, float]: ...
        def prices_at(self, time: float) -> dict[str, float]: ...


class PlanningTable(PriceTable):
    """The saved result of a `StaticPlanning`: where to send each job."""

    def _check(self) -> None:
        for key in ("routing", "best_servers"):
            require_known((server for row in (self.data[key] or {}).values() for server in row), self.prices, key)
        _require_shares(self.data["routing"] or {}, "routing")

    def best_servers(self, client: object) -> list[str]:
        """All the servers that tie for the best payoff net of price.

        Args:
            client: its label.

        Returns:
            Their labels. The list is empty where dropping the job is better.

        Raises:
            InputError: the table has no such client, or its routing was left out.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/support-desk.toml")), "prices.json")
            >>> fo.load_prices("prices.json").best_servers("outage")
            ['engineers']
        """
        return list(_look_up(self._part("best_servers"), client, "client"))

    def best_server(self, client: object) -> str | None:
        """Of `best_servers`, the one that the LP uses most. Sending all jobs there can overload it, so prefer `route`.

        Args:
            client: its label.

        Returns:
            Its label, or None where dropping the job is better.

        Raises:
            InputError: the table has no such client, or its routing was left out.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/support-desk.toml")), "prices.json")
            >>> fo.load_prices("prices.json").best_server("bug")
            'engineers'
        """
        shares = _look_up(self._part("routing"), client, "client")
        return max(self.best_servers(client), key=lambda server: shares.get(server, 0), default=None)

    def route(self, client: object, random: Random) -> str | None:  # type: ignore[override]
        """A server for one job, drawn from the LP's routing.

        Args:
            client: the label of the job's client.
            random: a `random.Random` or a numpy `Generator`.

        Returns:
            The server's label, or None for a job that is dropped.

        Raises:
            InputError: the table has no such client, or its routing was left out.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/support-desk.toml")), "prices.json")
            >>> import random
            >>> fo.load_prices("prices.json").route("outage", random.Random(0))
            'engineers'
        """
        return _draw(_look_up(self._part("routing"), client, "client"), random)


class NetworkTable(PriceTable):
    """The saved result of a `Network`: which activity takes each job."""

    def _check(self) -> None:
        routing = self.data.get("decisions", {}).get("routing", {})
        require_known(
            (activity for row in routing.values() for activity in row), self.data["rates"], "decisions.routing"
        )
        _require_shares(routing, "decisions.routing")

    def route(self, buffer: object, random: Random) -> str | None:  # type: ignore[override]
        """An activity for a job in this buffer, drawn by the LP's rates.

        Args:
            buffer: its label.
            random: a `random.Random` or a numpy `Generator`.

        Returns:
            The activity's label.

        Raises:
            InputError: the table has no such buffer, or holds no decisions.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/n-system.toml")), "prices.json")
            >>> import random
            >>> fo.load_prices("prices.json").route("second", random.Random(0))
            'second_on_flexible'
        """
        return _draw(_look_up(self._decisions["routing"], buffer, "buffer"), random)


class HoldingTable(PriceTable):
    """The saved result of a `HoldingQueue`: which job to serve first."""

    def index(self, state: object) -> float:
        """The priority of a job in this state. Serve the highest first.

        Args:
            state: its label.

        Returns:
            The index, which may be infinite.

        Raises:
            InputError: the table has no such state.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/text-or-video.toml")), "prices.json")
            >>> table = fo.load_prices("prices.json")
            >>> max(["text1", "video", "red2"], key=table.index)
            'red2'
        """
        index = _look_up(self.data["index"], state, "state")
        return math.inf if index is None else float(index)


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
        return dict(_look_up(self._decisions["priors"], arrival, "class"))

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
        return str(_draw({expert: flow / total for expert, flow in flows.items()}, random))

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
        chances, failures = self._belief(belief), _look_up(self._decisions["failures"], expert, "expert")
        if word is not None:
            failures = [_look_up({f["word"]: f for f in failures if f["word"] is not None}, word, "word")]
        weights = {kind: p * sum(f["likelihood"].get(kind, 0) for f in failures) for kind, p in chances.items()}
        if not (total := sum(weights.values())):
            raise InputError(f"belief: under it, {shown(expert)} cannot fail in this way")
        return {kind: weight / total for kind, weight in weights.items() if weight}


class MatchingTable(PriceTable):
    """The saved result of a `MatchingQueues`: which action to take in each slot."""

    def _check(self) -> None:
        actions = [a for own in self.data.get("decisions", {}).get("actions", {}).values() for a in own.values()]
        for key, prices in (("uses", "prices"), ("serves", "task_prices"), ("reward", "reward_prices")):
            require_known((name for action in actions for name in action[key]), self.data[prices], "decisions.actions")
        _require_shares(self.data["mix"], "mix")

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
        return _draw(_look_up(self.data["mix"], state, "state"), random)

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
                _look_up(weights[key], name, "queue")
                weights[key][str(name)] = length - (control[offset] if offset else 0.0)
        stock, best, most = resources, None, 0.0
        for name, action in _look_up(self._decisions["actions"], state, "state").items():
            terms = [weights[key][label] * amount for key in weights for label, amount in action[key].items()]
            # An action that just breaks even beats idling.
            weight = sum(terms) - scale * action["cost"] + 1e-9 * sum(map(abs, terms))
            if weight > most and all(amount <= stock.get(label, math.inf) for label, amount in action["uses"].items()):
                best, most = name, weight
        return best
