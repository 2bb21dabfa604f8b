"""The analysis for whatever a user hands in as a model."""

import os
import sys
from typing import TYPE_CHECKING, Any

from fluidopt.errors import InputError
from fluidopt.kinds import KINDS
from fluidopt.systems.base import System

if TYPE_CHECKING:
    from fluidopt.analyses.base import Analysis


def is_pyomo(model: object) -> bool:
    return "pyomo.core" in sys.modules and isinstance(model, sys.modules["pyomo.core"].base.block.BlockData)


def analysis_of(model: object) -> "Analysis[Any, Any]":
    if isinstance(model, System):
        return KINDS[model.kind].analysis.load()()
    from fluidopt.analyses.linear import LinearAnalysis

    require_model(model)
    return LinearAnalysis()


def require_model(model: object) -> None:
    if isinstance(model, System) or is_pyomo(model):
        return
    from fluidopt.lp.model import LinearProgram

    if not isinstance(model, LinearProgram):
        hint = "; read a file with fluidopt.load first" if isinstance(model, str | os.PathLike) else ""
        raise InputError(f"model: found a {type(model).__name__}; expected a system or a Pyomo model{hint}")
