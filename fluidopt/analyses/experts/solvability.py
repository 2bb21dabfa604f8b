"""Which types can be solved at all, and the errors and notes that follow. It needs no LP and no search."""

import numpy as np

from fluidopt.errors import InfeasibleError, UnboundedError
from fluidopt.numerics.arrays import Floats, Mask
from fluidopt.systems.experts import ExpertSystem
from fluidopt.text.wording import listed


def type_mix(system: ExpertSystem) -> Floats:
    """The share of all arrivals that is of each type."""
    mix: Floats = system.shares.values @ system.priors.to_dense() / system.shares.values.sum()
    return mix


def solvable(system: ExpertSystem, experts: Mask) -> Mask:
    types: Mask = system.success.to_dense()[experts].any(axis=0)
    return types


def hopeless(system: ExpertSystem) -> tuple[str, ...]:
    stuck = (type_mix(system) > 0) & ~solvable(system, system.experts.values > 0)
    names = listed(system.types.take(np.flatnonzero(stuck).tolist()))
    return (f"the capacity is 0: tasks of type {names} arrive, and no expert at work can solve them",) if names else ()


def refuse_unbounded(system: ExpertSystem) -> None:
    endless = np.isinf(system.experts.values)
    if solvable(system, endless)[type_mix(system) > 0].all():
        names = listed(system.experts.labels.take(np.flatnonzero(endless).tolist()))
        raise UnboundedError(f"unbounded: {names} can solve every type that arrives, at a rate without limit")


def overload(system: ExpertSystem, rates: Floats, weights: Floats) -> InfeasibleError:
    classes = listed(system.classes.take(np.flatnonzero(rates).tolist()))
    experts = listed(system.experts.labels.take(np.flatnonzero(weights > 0).tolist()))
    cause = f"more attempts than {experts} can make" if experts else "an expert who can solve all of their types"
    return InfeasibleError(f"infeasible: the tasks of {classes} need {cause}")
