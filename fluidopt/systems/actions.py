"""The states of a matching system and their actions, from nested tables or from one row an action."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidopt.errors import InputError
from fluidopt.numerics.arrays import Floats, Ints, frozen
from fluidopt.systems.data import COST, PROBABILITY, USAGE, Pairs, Quantity, Vector, check_sum
from fluidopt.systems.numbers import at
from fluidopt.systems.reader import Reader
from fluidopt.systems.tables import Columns
from fluidopt.text.labels import Label, Labels, folded
from fluidopt.text.records import Record, read_record
from fluidopt.text.wording import listed, shown, unknown

REWARD = replace(USAGE, noun="a reward", headings=("reward",))
AMOUNTS = {"uses": USAGE, "serves": replace(USAGE, noun="an amount", headings=("serves",)), "reward": REWARD}


class Actions(NamedTuple):
    """The fields of a `MatchingQueues` that its table of states gives."""

    states: Vector
    actions: tuple[Label, ...]
    state_of: Ints
    cost: Floats
    uses: Pairs
    serves: Pairs
    reward: Pairs


class _State(Record):
    probability: object
    actions: object = {}


class _Action(Record):
    uses: object = {}
    serves: object = {}
    reward: object = {}
    cost: object = 0.0


def read_actions(reader: Reader, states: object, tasks: Labels, resources: Labels) -> Actions:
    axes = {"uses": resources, "serves": tasks, "reward": tasks}
    found = _nested(reader, states, axes) if isinstance(states, Mapping) else _flat(reader, states, axes)
    # The names show a state that a slip in spelling has split in two.
    check_sum(found.states.values, f"states ({listed(found.states.labels.names)})")
    return found


def _nested(reader: Reader, states: object, axes: dict[str, Labels]) -> Actions:
    labels, entries = reader.records(states, "state", "states")
    chances, names, owners, costs = [], [], [], []
    rows: dict[str, list[dict[int, float]]] = {key: [] for key in axes}
    for k, entry in enumerate(entries):
        home = at("states", labels[k])
        state = read_record(_State, entry, home)
        chances.append(reader.number(state.probability, PROBABILITY, home, "probability"))
        for name, given in zip(*reader.records(state.actions, "action", at(home, "actions")), strict=True):
            place = at(home, "actions", name)
            action = read_record(_Action, given, place)
            names.append(name)
            owners.append(k)
            costs.append(reader.number(action.cost, COST, place, "cost"))
            for key, axis in axes.items():
                rows[key].append(reader.row(getattr(action, key), AMOUNTS[key], axis, f"{place}.{key}"))
    return Actions(
        states=Vector(labels, np.array(chances)),
        actions=tuple(names),
        state_of=frozen(np.array(owners, dtype=np.int64)),
        cost=frozen(np.array(costs)),
        **{key: Pairs.from_rows(len(axis), rows[key]) for key, axis in axes.items()},
    )


def checked_column(table: Columns, heading: str, quantity: Quantity) -> Floats:
    """With NaN for a blank."""
    values: Floats = table.numbers[heading].astype(np.float64)
    quantity.check(np.where(values == values, values, 0.0), lambda k: f"{table.place(k)}, {heading}")
    return values


def _codes(table: Columns, heading: str) -> tuple[list[Label], Ints]:
    if heading not in table.texts:
        raise InputError(f"states: the table has no column {heading!r}")
    cells = table.texts[heading]
    names = {name: k for k, name in enumerate(dict.fromkeys(cells))}
    if "" in names:
        raise InputError(f"{table.place(cells.index(''))}: the {heading} has no name")
    return list(names), np.fromiter(map(names.__getitem__, cells), np.int64, len(cells))


def _flat(reader: Reader, states: object, axes: dict[str, Labels]) -> Actions:
    table = reader.columns(states, ("state", "action"), "states")
    (state_names, owners), (action_names, actions) = _codes(table, "state"), _codes(table, "action")
    first = np.unique(owners * len(action_names) + actions, return_index=True)[1]
    if len(first) < len(owners):
        k = int(np.setdiff1d(np.arange(len(owners)), first)[0])
        raise InputError(f"{table.place(k)}: the action {shown(action_names[actions[k]])} is repeated in its state")
    order = np.argsort(owners, kind="stable")
    amounts: dict[str, dict[int, Floats]] = {key: {} for key in axes}
    plain = {"probability": np.full(len(owners), np.nan), "cost": np.zeros(len(owners))}
    for heading in table.numbers:
        key, dot, name = heading.partition(".")
        if dot and folded(key) in axes:
            position = axes[folded(key)].position(name, f"states, column {heading}")
            amounts[folded(key)][position] = checked_column(table, heading, AMOUNTS[folded(key)])
        elif folded(heading) in plain:
            plain[folded(heading)] = checked_column(table, heading, COST if folded(heading) == "cost" else PROBABILITY)
        else:
            raise InputError(f"states: {unknown('column', heading, [*plain, *(f'{key}.NAME' for key in axes)])}")
    given, chances = plain["probability"], np.full(len(state_names), np.nan)
    chances[owners[given == given]] = given[given == given]
    for k in np.flatnonzero(np.isnan(chances[owners]) | ((given == given) & (given != chances[owners])))[:1].tolist():
        raise InputError(f"{table.place(k)}: the state {shown(state_names[owners[k]])} needs one probability")

    state_labels = reader.declare(state_names, "state", "states")
    names = np.array(reader.declare(action_names, "action", "states").names, dtype=object)
    rank = np.argsort(order)
    return Actions(
        states=Vector(state_labels, chances),
        actions=tuple(names[actions[order]].tolist()),
        state_of=frozen(owners[order]),
        cost=frozen(np.nan_to_num(plain["cost"][order])),
        **{key: _pairs(amounts[key], rank, len(axis)) for key, axis in axes.items()},
    )


def _pairs(columns: Mapping[int, Floats], rank: Ints, width: int) -> Pairs:
    """The positive numbers of the columns that were given, by position. `rank` is each row's place in the result."""
    used = [np.flatnonzero(column > 0) for column in columns.values()]
    rows = np.concatenate([rank[:0], *(rank[each] for each in used)])
    values = np.concatenate([np.zeros(0), *map(np.take, columns.values(), used)])
    return Pairs.from_triples((len(rank), width), rows, np.repeat(list(columns), list(map(len, used))), values)
