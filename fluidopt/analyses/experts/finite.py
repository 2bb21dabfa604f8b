"""The capacity, prices and region of a closure that can be listed, from its whole LP and with no search."""

from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fluidopt.analyses.base import Settings, certified, price_sheet
from fluidopt.analyses.experts.answer import Found, result_of
from fluidopt.analyses.experts.solvability import overload
from fluidopt.analyses.regions import Streams, region_of
from fluidopt.analyses.warm import WarmProgram
from fluidopt.errors import InfeasibleError
from fluidopt.formulas.floats import meant
from fluidopt.lp.certificate import TOLERANCE
from fluidopt.lp.program import Check, Solution
from fluidopt.lp.sensitivity import Sensitivity
from fluidopt.lp.solver import Solver
from fluidopt.lp.solver import solve as solve_program
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.results.experts import ExpertsResult, Load, Routing
from fluidopt.results.lazy import Lazy
from fluidopt.results.region import Region
from fluidopt.results.sheet import PriceSheet
from fluidopt.systems.beliefs import Closure, Updates
from fluidopt.systems.data import Vector
from fluidopt.systems.experts import ExpertSystem

if TYPE_CHECKING:  # an infinite closure needs no Pyomo
    from fluidopt.formulations.terms import Model
    from fluidopt.lp.compiling.compiler import Compiled


def formulation(updates: Updates, closure: Closure, rate: float | None = None, exact: bool = False) -> "Model":
    """If `exact`, in the closure's own fractions, so that what is certified is the model as it was written."""
    from fluidopt.formulations.experts import formulate

    if exact:
        return formulate(updates.system, closure, lambda number: number, None if rate is None else meant(rate))
    return formulate(updates.system, closure, float, rate)


def _compiled(updates: Updates, closure: Closure, rate: float | None = None) -> tuple["Model", "Compiled"]:
    from fluidopt.lp.compiling.compiler import compile_model

    model = formulation(updates, closure, rate, exact=True)
    return model, compile_model(model)


def solve(system: ExpertSystem, updates: Updates, closure: Closure, ranges: bool, rate: float | None) -> Found:
    model, compiled = _compiled(updates, closure)
    solver = Solver(compiled.program.matrix)
    solution = solver.optimum(compiled.program)
    sensitivity = Sensitivity(solver, compiled.program, solution, compiled.entries(model.capacity))
    sheet = price_sheet(system.experts.labels, sensitivity, ranges)
    flows = solution.levels[compiled.entries(model.flow)]
    found = _found(system, closure, flows, sensitivity.solution.check, sheet)
    return found if rate is None else found._replace(load=_load(updates, closure, rate, solution.value))


def _load(updates: Updates, closure: Closure, rate: float, capacity: float) -> Load:
    edge = (capacity * (1 - TOLERANCE), capacity * (1 + TOLERANCE))
    outcome = solve_program(_compiled(updates, closure, rate)[1].program)
    if not isinstance(outcome, Solution):
        slack = -np.inf if capacity < rate else np.inf
        return Load.of(rate, edge, slack, (slack, slack))
    return Load.of(rate, edge, outcome.value, certified(outcome.check, "lp")["bounds"])


def _found(system: ExpertSystem, closure: Closure, flows: Floats, check: Check, sheet: PriceSheet) -> Found:
    return Found(certified(check, "lp"), sheet, Lazy(lambda: _routing(system, closure, sheet.price, flows)))


class WarmClosure(WarmProgram[ExpertSystem]):
    fixed = ("success", "priors", "feedback")

    def __init__(self, system: ExpertSystem, settings: Settings, updates: Updates, closure: Closure) -> None:
        model, compiled = _compiled(updates, closure)
        limits = compiled.entries(model.capacity)
        scale = int(compiled.entries(model.rate)[0])
        super().__init__(system, settings, compiled.program, system.experts.labels, limits, scale)
        self._classes = compiled.entries(model.arrivals) - compiled.program.columns
        self._flows = compiled.entries(model.flow)
        self._closure = closure

    def fill(self, system: ExpertSystem) -> None:
        self.bounds[self._priced] = system.experts.values
        self.column[self._classes] = -system.shares.values / system.shares.values.sum()

    def result(self, system: ExpertSystem, levels: Floats, check: Check, sheet: PriceSheet) -> ExpertsResult | None:
        found = _found(system, self._closure, levels[self._flows], check, sheet)
        return result_of(system, found, True) if check.primal_value else None


def _routing(system: ExpertSystem, closure: Closure, prices: Floats, flows: Floats) -> Routing:
    """The LP's duals are exact only where flow goes, so work each belief's cost out from the prices."""
    count, experts = len(closure.beliefs), len(system.experts)
    onward: list[list[tuple[int, int, Fraction]]] = [[] for _ in range(count)]
    for source, outcome, target, chance in closure.edges:
        onward[source].append((int(system.speakers[outcome]), target, chance))
    beliefs = np.zeros((count, len(system.types)))
    values = np.full(count, np.inf)
    best = np.full(count, -1)
    # In a finite closure a failure either rules a type out or changes nothing.
    for z in sorted(range(count), key=lambda z: len(closure.beliefs[z])):
        for kind, chance in closure.beliefs[z]:
            beliefs[z, kind] = chance
        # By expert: the cost of one attempt and of what follows it, and the chance that it ends the stay at z.
        costs = np.where(system.experts.values > 0, prices, np.inf)
        leaves = [Fraction(1)] * experts
        for expert, target, chance in onward[z]:
            if target == z:
                leaves[expert] -= chance
            else:
                costs[expert] += float(chance) * values[target]
        costs = np.array([cost / float(share) if share else np.inf for cost, share in zip(costs, leaves, strict=True)])
        if z not in closure.cut and np.isfinite(costs.min()):
            best[z] = np.argmin(costs)
            values[z] = costs[best[z]]
    kept = [z for z in range(count) if z not in closure.cut]
    return Routing(system.types, beliefs[kept], values[kept], best[kept], flows.reshape(-1, experts))


def _overload(system: ExpertSystem, experts: Ints, rates: Floats, row_duals: Floats) -> InfeasibleError:
    return overload(system, rates, -row_duals[experts])


def region(system: ExpertSystem, updates: Updates, closure: Closure, rates: Floats, axes: Ints) -> Region:
    from fluidopt.lp.compiling.compiler import compile_model

    model = formulation(updates, closure, 0.0, exact=True)
    model.slack.fix(0)
    compiled = compile_model(model)
    classes, experts = (compiled.entries(rows) - compiled.program.columns for rows in (model.arrivals, model.capacity))
    streams = Streams(
        compiled.program,
        Vector(system.classes, rates),
        classes,
        system.experts.labels,
        experts,
        partial(_overload, system, experts),
    )
    return region_of(system, streams, axes)
