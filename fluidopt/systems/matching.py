"""Tasks and resources that queue, and a state that sets what each matching earns."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fluidopt.errors import InputError
from fluidopt.formulas.grammar import FormulaError
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.systems.actions import read_actions
from fluidopt.systems.base import System
from fluidopt.systems.data import CAPACITY, PROBABILITY, RATE, Pairs, Quantity, Vector, check_sum
from fluidopt.systems.edits import Editor, edited
from fluidopt.systems.numbers import at, formula_of
from fluidopt.systems.reader import Reader, is_table
from fluidopt.text.labels import Label, Labels
from fluidopt.text.records import Record, read_record
from fluidopt.text.wording import listed, shown
from fluidopt.utility_functions.utility import VARIABLE, Utility


class _Resource(Record):
    arrivals: Any


class _Task(_Resource):
    utility: Any = VARIABLE


@dataclass(frozen=True)
class Amounts:
    """What arrives at one queue in a slot."""

    amounts: Floats
    probabilities: Floats

    @property
    def mean(self) -> float:
        likely = self.probabilities > 0
        return float(self.amounts[likely] @ self.probabilities[likely])


class MatchingQueues(System):
    """A system in slots. Each slot has a random state, in which at most one of that state's actions is taken.

    Args:
        tasks: for each, its `arrivals` per slot and its `utility`, a formula in its mean reward `r`.
        resources: for each, its `arrivals` per slot. Arrivals are a number, a list of equally likely amounts,
            `amounts` with `probabilities`, or one of these for each state.
        states: for each, its `probability` and `actions`. An action `uses` resources, `serves` tasks, earns them
            a `reward` and has a `cost`. Or one table with the columns `state`, `action`, `probability`, `cost`,
            and such as `uses.worker`.
        parameters: the names that formulas in the other arguments may use.
    """

    kind = "matching"
    _quantities: ClassVar = {}
    _editable = ("tasks", "resources", "states")
    # Mean arrivals per slot.
    tasks: Vector
    resources: Vector
    utilities: tuple[Utility, ...]
    # By task and then by resource: one entry for all states, or one for each.
    arrivals: tuple[tuple[Amounts, ...], ...]
    states: Vector
    # By action, in order of state.
    actions: tuple[Label, ...]
    state_of: Ints
    uses: Pairs
    serves: Pairs
    reward: Pairs
    cost: Floats
    _given: dict[str, Any] | None
    # Changes since those tables were read, by key.
    _changes: Mapping[str, Any] = {}

    def __init__(self, *, tasks: Any, resources: Any, states: Any, parameters: Mapping[str, Any] | None = None) -> None:
        reader = Reader(parameters, states)
        # Its formulas are not kept with its numbers, so other parameters need the tables themselves.
        given = {"tasks": tasks, "resources": resources, "states": states}
        self._hold(_given=copy.deepcopy(given) if reader.parameters else None)
        if VARIABLE in reader.parameters:
            raise InputError(f"parameters.{VARIABLE}: {VARIABLE!r} is the reward in a utility; choose another name")
        task_names, entries = reader.records(tasks, "task", "tasks", text=("utility",))
        if not entries:
            raise InputError("tasks: the table is empty; expected at least one task")
        resource_names, supplies = reader.records(resources, "resource", "resources")
        fields = read_actions(reader, states, task_names, resource_names)
        arrivals, utilities = [], []
        for name, entry in zip(task_names, entries, strict=True):
            task = read_record(_Task, entry, at("tasks", name))
            utilities.append(_utility(reader, task.utility, at("tasks", name, "utility")))
            arrivals.append(_arrivals(reader, task.arrivals, fields["states"].labels, at("tasks", name, "arrivals")))
        for name, entry in zip(resource_names, supplies, strict=True):
            supply = read_record(_Resource, entry, at("resources", name)).arrivals
            arrivals.append(_arrivals(reader, supply, fields["states"].labels, at("resources", name, "arrivals")))
        means = mean_arrivals(arrivals, fields["states"].values)
        self._hold(
            tasks=Vector(task_names, means[: len(task_names)]),
            resources=Vector(resource_names, means[len(task_names) :]),
            utilities=tuple(utilities),
            arrivals=tuple(arrivals),
            **fields,
            parameters=reader.parameters,
            notes=tuple(reader.notes),
        )

    def _at(self, overrides: Mapping[str, Any]) -> Self:
        parameters = super()._at(overrides).parameters.definitions
        return edited(type(self)(**self._given, parameters=parameters), self._changes) if self._given else self

    def _edit(self, editor: Editor, key: str, value: Any) -> None:
        from fluidopt.systems.matching_edits import edit

        edit(self, editor, key, value)

    def _checked(self, changed: Collection[str]) -> Self:
        if not changed:
            return self
        check_sum(self.states.values, "states")
        means, count = mean_arrivals(self.arrivals, self.states.values), len(self.tasks)
        return self._with(
            tasks=Vector(self.tasks.labels, means[:count]), resources=Vector(self.resources.labels, means[count:])
        )

    def __repr__(self) -> str:
        return (
            f"MatchingQueues({len(self.tasks):,} tasks, {len(self.resources):,} resources, "
            f"{len(self.states):,} states, {len(self.actions):,} actions)"
        )


def mean_arrivals(arrivals: Any, chances: Floats) -> Floats:
    def mean(queue: tuple[Amounts, ...]) -> float:
        return queue[0].mean if len(queue) == 1 else Amounts(np.array([a.mean for a in queue]), chances).mean

    return np.array([mean(queue) for queue in arrivals])


def _utility(reader: Reader, text: Any, place: str) -> Utility:
    try:
        return Utility(formula_of(text, place), reader.parameters, reader.parameters.definitions, place)
    except (FormulaError, OverflowError) as error:
        raise InputError(f"{place}: cannot work out {shown(text)} as a formula in {VARIABLE}: {error}") from None


def _arrivals(reader: Reader, value: Any, states: Labels, place: str) -> tuple[Amounts, ...]:
    if is_table(value):
        value = {states[k]: amount for k, amount in reader.row(value, RATE, states, place).items()}
    if not isinstance(value, Mapping) or ("amounts" in value and states.exactly("amounts") is None):
        return (amounts_of(reader, value, place),)
    given = dict(zip(states.positions(value, place), value.items(), strict=True))
    if missing := [state for k, state in enumerate(states) if k not in given]:
        raise InputError(f"{place}: there are no arrivals for the state {listed(missing)}")
    return tuple(amounts_of(reader, given[k][1], at(place, given[k][0])) for k in range(len(states)))


class _Distribution(Record):
    amounts: Any
    probabilities: Any = None


def amounts_of(reader: Reader, value: Any, place: str) -> Amounts:
    def numbers(items: Any, quantity: Quantity, where: str) -> Floats:
        cells = list(items) if np.iterable(items) and not isinstance(items, str | Mapping) else [items]
        if not cells:
            raise InputError(f"{where}: the list is empty; expected at least one amount")
        return np.array([reader.number(cell, quantity, where) for cell in cells])

    given = read_record(_Distribution, value if isinstance(value, Mapping) else {"amounts": value}, place)
    amounts = numbers(given.amounts, CAPACITY, place)
    if given.probabilities is None:
        return Amounts(amounts, np.full(len(amounts), 1 / len(amounts)))
    chances = numbers(given.probabilities, PROBABILITY, at(place, "probabilities"))
    if len(chances) != len(amounts):
        raise InputError(f"{place}: found {len(amounts)} amounts and {len(chances)} probabilities; expected one each")
    check_sum(chances, place)
    return Amounts(amounts, chances)
