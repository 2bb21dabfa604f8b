"""The registry of system kinds. Modules are named as text, so that each loads only when it is used."""

from importlib import import_module
from typing import Any

from fluidopt.errors import InputError
from fluidopt.text.wording import unknown

# A kind's system, analysis and starter carry its name: systems/NAME.py, analyses/NAME, starters/NAME.toml.
KINDS = {
    "planning": "StaticPlanning",
    "network": "Network",
    "experts": "ExpertSystem",
    "holding": "HoldingQueue",
    "matching": "MatchingQueues",
}


def checked(kind: object) -> str:
    name = kind.strip().lower() if isinstance(kind, str) else None
    if name not in KINDS:
        raise InputError(unknown("kind", kind, list(KINDS)))
    return name


def system_class(kind: str) -> Any:
    return getattr(import_module(f"fluidopt.systems.{kind}"), KINDS[kind])


def analysis(kind: str) -> Any:
    module = "network" if kind == "network" else f"{kind}.analysis"
    return import_module(f"fluidopt.analyses.{module}").ANALYSIS
