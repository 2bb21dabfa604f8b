"""Tasks and resources that queue, and a state that sets what each matching earns."""

import copy
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.systems.actions import read_actions
from fluidopt.systems.base import System
from fluidopt.systems.data import Pairs, Vector, check_sum
from fluidopt.systems.edits import Editor, edited
from fluidopt.systems.numbers import at
from fluidopt.systems.queues import Amounts, mean_arrivals, read_arrivals, read_utility
from fluidopt.systems.reader import Reader
from fluidopt.text.labels import Label
from fluidopt.text.records import Record, read_record
from fluidopt.utility_functions.utility import VARIABLE, Utility


class _Resource(Record):
    arrivals: Any


class _Task(_Resource):
    utility: Any = VARIABLE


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
            utilities.append(read_utility(reader, task.utility, at("tasks", name, "utility")))
            arrivals.append(
                read_arrivals(reader, task.arrivals, fields["states"].labels, at("tasks", name, "arrivals"))
            )
        for name, entry in zip(resource_names, supplies, strict=True):
            supply = read_record(_Resource, entry, at("resources", name)).arrivals
            arrivals.append(read_arrivals(reader, supply, fields["states"].labels, at("resources", name, "arrivals")))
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
