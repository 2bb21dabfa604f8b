"""Changes to a matching system."""

import copy
from typing import Any

import numpy as np

from fluidopt.systems.actions import AMOUNTS
from fluidopt.systems.data import COST, PROBABILITY
from fluidopt.systems.edits import Editor, entries
from fluidopt.systems.matching import MatchingQueues
from fluidopt.systems.queues import read_arrivals, read_utility
from fluidopt.systems.reader import Reader
from fluidopt.text.labels import Labels


def edit(system: MatchingQueues, editor: Editor, key: str, value: Any) -> None:
    """Each change is also kept, by exact label, to be made again when the parameters change."""
    changes = editor.fields["_changes"] = copy.deepcopy(editor.current("_changes"))
    labels, reader = getattr(system, key).labels, Reader(system.parameters.definitions)
    parts = {"tasks": ("arrivals", "utility"), "resources": ("arrivals",), "states": ("probability", "actions")}[key]
    for position, part, given, place in editor.records(value, labels, parts, key):
        kept = changes.setdefault(key, {}).setdefault(labels[position], {})
        if part == "actions":
            _edit_actions(system, editor, position, given, place, kept.setdefault(part, {}))
            continue
        kept[part] = copy.deepcopy(given)
        if part == "probability":
            editor.one("states", position, given, place, PROBABILITY)
        elif part == "utility":
            _replace(editor, "utilities", position, read_utility(reader, given, place))
        else:
            queue = position + len(system.tasks) * (key == "resources")
            _replace(editor, "arrivals", queue, read_arrivals(reader, given, system.states.labels, place))


def _replace(editor: Editor, name: str, position: int, value: Any) -> None:
    old = editor.current(name)
    editor.fields[name] = (*old[:position], value, *old[position + 1 :])


def _edit_actions(system: MatchingQueues, editor: Editor, state: int, table: Any, where: str, kept: Any) -> None:
    first, end = np.searchsorted(system.state_of, [state, state + 1]).tolist()
    labels = Labels("action", system.actions[first:end])
    for position, part, given, place in editor.records(table, labels, (*AMOUNTS, "cost"), where):
        own = kept.setdefault(labels[position], {})
        if part == "cost":
            editor.fields[part], own[part] = editor.current(part).copy(), given
            editor.fields[part][first + position] = editor.number(given, COST, place)
        else:
            axis = (system.resources if part == "uses" else system.tasks).labels
            editor.row(part, first + position, given, axis, place, AMOUNTS[part])
            own.setdefault(part, {}).update({axis[axis.position(k, place)]: v for k, v in entries(given, place)})
