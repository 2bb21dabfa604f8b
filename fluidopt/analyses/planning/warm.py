"""Re-solving a planning model as rates, capacities and payoffs change."""

import numpy as np

from fluidopt.analyses.base import Settings
from fluidopt.analyses.planning.choices import Plan, result_of
from fluidopt.analyses.warm import WarmProgram
from fluidopt.lp.program import Check, Program
from fluidopt.numerics.arrays import Floats
from fluidopt.results.planning import PlanningResult
from fluidopt.results.sheet import PriceSheet
from fluidopt.systems.planning import StaticPlanning


class WarmPlan(WarmProgram[StaticPlanning]):
    fixed = ("usage",)

    def __init__(self, system: StaticPlanning, settings: Settings, program: Program) -> None:
        self._clients = len(system.clients)
        servers = program.columns + self._clients + np.arange(len(system.servers))
        super().__init__(system, settings, program, system.servers.labels, servers)

    def fill(self, system: StaticPlanning) -> None:
        np.negative(system.payoff.values, out=self.cost)
        self.bounds[: self._clients], self.bounds[self._clients :] = system.clients.values, system.servers.values

    def result(self, system: StaticPlanning, levels: Floats, check: Check, sheet: PriceSheet) -> PlanningResult:
        used = levels[: len(self.cost)].nonzero()[0]
        return result_of(system, Plan(used, levels[used], sheet, check), "lp")
