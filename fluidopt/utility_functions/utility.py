"""A utility formula in `r`, as a model holds it."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fluidopt.formulas import grammar
from fluidopt.formulas.grammar import Call, Formula, Number
from fluidopt.numerics.arrays import Floats, Mask

VARIABLE = "r"
# A formula in which each part without `r` is a float.
Folded: TypeAlias = Formula | float

_ON_ARRAYS: dict[str, Callable[..., Floats]] = {
    "+": lambda *terms: reduce(np.add, terms),
    "*": lambda *factors: reduce(np.multiply, factors),
    "-": np.negative,
    "/": np.reciprocal,
    "**": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
}


class Utility:
    """`definitions` are the formulas of the parameters, and `place` names the utility in messages."""

    def __init__(
        self, formula: Formula, parameters: Mapping[str, Number], definitions: Mapping[str, Formula], place: str
    ) -> None:
        self.formula, self.parameters, self.definitions, self.place = formula, parameters, definitions, place
        self.tree = _folded(formula, parameters)

    def rough(self, rewards: NDArray[Any], branches: list[Mask] | None = None) -> Floats:
        """Its values in floating point, which may overflow or cancel. `branches` gains each choice of a branch."""
        with np.errstate(all="ignore"):
            return _on_arrays(self.tree, rewards, [] if branches is None else branches) + np.zeros(np.shape(rewards))


def _folded(formula: Formula, parameters: Mapping[str, Number]) -> Folded:
    if VARIABLE not in grammar.names(formula):
        return float(grammar.evaluate(formula, parameters))
    if isinstance(formula, Call):
        parts = tuple(_folded(part, parameters) for part in formula.arguments)
        return Call(formula.function, parts)  # type: ignore[arg-type]
    return formula


def _on_arrays(node: Folded, rewards: NDArray[Any], branches: list[Mask]) -> Floats:
    if not isinstance(node, Call):
        return rewards if node == VARIABLE else np.array(node)
    parts = [_on_arrays(part, rewards, branches) for part in node.arguments]
    if node.function in _ON_ARRAYS:
        return _ON_ARRAYS[node.function](*parts)
    chosen, *others = [parts[0], -parts[0]] if node.function == "abs" else parts
    for other in others:
        stays = chosen <= other if node.function == "min" else chosen >= other
        branches.append(np.broadcast_to(stays, np.shape(rewards)))
        chosen = np.where(stays, chosen, other)
    return chosen
