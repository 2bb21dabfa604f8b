"""Certified fluid LPs, shadow prices and capacity regions for queueing and matching systems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluidopt.errors import FluidoptError, InfeasibleError, InputError, UnboundedError, UndecidedError
from fluidopt.kinds import KINDS as _KINDS

if TYPE_CHECKING:
    from fluidopt import verify
    from fluidopt.analyses.guided.assignment import UtilityGuided
    from fluidopt.api import export, formulate, graph, load, region, save, solve
    from fluidopt.plots.drawing import plot
    from fluidopt.pricer import Pricer
    from fluidopt.prices.decisions import PriceTable
    from fluidopt.prices.loading import load_prices
    from fluidopt.results.region import Region
    from fluidopt.results.result import Result
    from fluidopt.sweeps.sweeping import load_sweep, sweep
    from fluidopt.systems.experts import ExpertSystem
    from fluidopt.systems.holding import HoldingQueue
    from fluidopt.systems.matching import MatchingQueues
    from fluidopt.systems.network import Network
    from fluidopt.systems.planning import StaticPlanning
    from fluidopt.trajectories.fitting import fit, load_fit
    from fluidopt.trajectories.hindsight import Hoarc
    from fluidopt.trajectories.replaying import replay
    from fluidopt.verify.deriving import derive
    from fluidopt.verify.simulation.simulating import simulate

__all__ = [
    "ExpertSystem",
    "FluidoptError",
    "Hoarc",
    "HoldingQueue",
    "InfeasibleError",
    "InputError",
    "MatchingQueues",
    "Network",
    "PriceTable",
    "Pricer",
    "Region",
    "Result",
    "StaticPlanning",
    "UnboundedError",
    "UndecidedError",
    "UtilityGuided",
    "derive",
    "export",
    "fit",
    "formulate",
    "graph",
    "load",
    "load_fit",
    "load_prices",
    "load_sweep",
    "plot",
    "region",
    "replay",
    "save",
    "simulate",
    "solve",
    "sweep",
    "verify",
]

# Each name loads its module on first use, so that importing fluidopt imports nothing heavy.
_HOMES = {
    **dict.fromkeys(("export", "formulate", "graph", "load", "region", "save", "solve"), "api"),
    **{name: module for module, _, name in (kind.system.path.rpartition(".") for kind in _KINDS.values())},
    "UtilityGuided": "analyses.guided.assignment",
    "derive": "verify.deriving",
    "simulate": "verify.simulation.simulating",
    "fit": "trajectories.fitting",
    "load_fit": "trajectories.fitting",
    "Hoarc": "trajectories.hindsight",
    "replay": "trajectories.replaying",
    "Pricer": "pricer",
    "PriceTable": "prices.decisions",
    "load_prices": "prices.loading",
    **dict.fromkeys(("load_sweep", "sweep"), "sweeps.sweeping"),
    "plot": "plots.drawing",
    "Region": "results.region",
    "Result": "results.result",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("fluidopt")
    if name == "verify":
        return import_module("fluidopt.verify")
    if name not in _HOMES:
        raise AttributeError(f"module 'fluidopt' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"fluidopt.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
