"""The planning LP on some of the pairs. Every client with none of them holds one option, and enters as a fixed load."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fluidopt.analyses.planning.kernels import DROP
from fluidopt.analyses.planning.sums import decimal_loads, exact_loads, exact_payoff
from fluidopt.errors import UndecidedError
from fluidopt.lp.meanings import Meanings
from fluidopt.lp.program import Infeasible, Matrix, Program, Solution, Unbounded
from fluidopt.lp.sensitivity import Sensitivity
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.systems.planning import StaticPlanning


class Restricted:
    """Its columns: the pairs, the fixed load, and capacity bought and sold by server.

    `held` is an option for every client. With `whole_value` the fixed load earns its payoff, summed in fractions.
    """

    def __init__(self, system: StaticPlanning, pairs: Ints, held: Ints, whole_value: bool = False) -> None:
        self.members, self.owner = np.unique(system.payoff.row_of(pairs), return_inverse=True)
        is_fixed = (held != DROP) & (system.clients.values > 0)
        is_fixed[self.members] = False
        fixed = np.flatnonzero(is_fixed)
        rates, capacity = system.clients.values[self.members], system.servers.values
        usage, payoff = system.usage_at(pairs), system.payoff.values[pairs]
        meanings = Meanings()
        meanings.keep(np.concatenate([rates, capacity, usage, payoff]).tolist())
        # The last digit of a load can decide whether all jobs fit, and whether a server is just full.
        sums, inexact = decimal_loads(system, fixed, held[fixed], system.usage_at(held[fixed]))
        earned = 0.0
        if whole_value:
            sums = exact_loads(system, fixed, held[fixed])
            earned = meanings.stand_in(exact_payoff(system, fixed, held[fixed]))
        loads = np.array(list(map(meanings.stand_in, sums, inexact.tolist())))

        count, size, servers = len(pairs), len(self.members), len(capacity)
        each = np.arange(servers)
        rows = [self.owner, size + system.payoff.column_of(pairs), *[size + each] * 3]
        columns = [np.arange(count)] * 2 + [np.full(servers, count), count + 1 + each, count + 1 + servers + each]
        values = [np.ones(count), usage, loads, -np.ones(servers), np.ones(servers)]
        entries = sparse.coo_array(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
            shape=(size + servers, count + 1 + 2 * servers),
        )
        floor = np.concatenate([np.full(size, -np.inf) if system.may_drop else rates, np.full(servers, -np.inf)])
        objective = np.concatenate([payoff, [earned], np.zeros(2 * servers)])
        matrix = Matrix(entries, meanings, len(system.clients))
        self.program = Program.of(matrix, objective, floor, np.concatenate([rates, capacity]), -1.0)
        self.trades = slice(count + 1, count + 1 + 2 * servers)
        self.program.lower[count] = self.program.upper[count] = 1.0
        self.program.upper[self.trades] = 0.0
        self.limits = self.program.columns + size + each
        self.solver = Solver(self.program.matrix)

    def boxed(self, low: Floats, high: Floats) -> Solution:
        """Solve with capacity for sale at `high` and wanted at `low`, which keeps the prices between them."""
        cost, upper = self.program.cost.copy(), self.program.upper.copy()
        cost[self.trades] = np.concatenate([high, -low])
        upper[self.trades] = np.concatenate([np.full(len(high), np.inf), np.where(low > 0, np.inf, 0.0)])
        return self.solver.optimum(replace(self.program, cost=cost, upper=upper), quick=True)

    @cached_property
    def outcome(self) -> Solution | Infeasible:
        outcome = self.solver.solve(self.program)
        assert not isinstance(outcome, Unbounded)
        return outcome

    @cached_property
    def sensitivity(self) -> Sensitivity:
        if not isinstance(self.outcome, Solution):
            raise UndecidedError("the model is feasible only to within rounding; use the method lp")
        return Sensitivity(self.solver, self.program, self.outcome, self.limits)
