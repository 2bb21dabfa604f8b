"""A holding queue's Markov chain as plain arrays, and the two linear systems that a set of served states gives."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import Floats, Ints, Mask, Sparse, frozen
from fluidopt.numerics.jit import compiled, in_place
from fluidopt.systems.holding import ROW_SLACK, HoldingQueue

# Less than this is 0. Subnormal numbers are slow, and have too few digits to check.
TINY = 1e-300
_SMALL_CYCLE = 64
# A chain with cycles and more states is swept before it is factored, as its factors may fill in.
_FACTOR_UP_TO = 1500
_MOST_SWEEPS = 1000
# A probability this close to 1, or a stay of its inverse in periods, costs floats six of their digits.
_STIFF = 1e-6


class Rows(NamedTuple):
    starts: Ints
    targets: Ints
    chances: Floats


def _rows_of(matrix: Sparse) -> Rows:
    matrix.eliminate_zeros()
    return Rows(frozen(matrix.indptr.astype(np.int64)), frozen(matrix.indices.astype(np.int32)), frozen(matrix.data))


@in_place
def leaving(total: float) -> float:
    """The probability of leaving from a row with this sum."""
    return 1 - total if total < 1 - ROW_SLACK else 0.0


class Chain:
    def __init__(self, system: HoldingQueue) -> None:
        moves = system.transitions
        self.cost, self.arrivals, self.size = system.cost.values, system.arrivals.values, len(system.states)
        self.rows = Rows(moves.starts, moves.columns, moves.values)
        if moves.is_full or not moves.values.all():
            self.rows = _rows_of(moves.to_sparse())
        self.entries, self.extent = np.flatnonzero(self.arrivals != 0), self.size + len(self.rows.targets)
        # Each state comes after those that it leads to, as far as cycles allow. A loop is no cycle.
        self.order, self.cyclic = _finishing_order(self.rows)
        self.blocks = np.array([0, self.size])
        if self.cyclic:
            self._group_cycles()
        self._sweeps = _MOST_SWEEPS if self.size > _FACTOR_UP_TO else 0

    def loaded(self, system: HoldingQueue) -> "Chain":
        """The same moves with this system's costs and arrivals. Call it on a chain that has not been used."""
        twin = object.__new__(Chain)
        twin.__dict__.update(self.__dict__, cost=system.cost.values, arrivals=system.arrivals.values)
        if twin.arrivals is not self.arrivals:
            twin.entries = np.flatnonzero(twin.arrivals != 0)
        return twin

    def _group_cycles(self) -> None:
        """Each strong component is swept alone, after those that it leads to, so a slow one holds up no other."""
        from scipy.sparse.csgraph import connected_components

        count, components = connected_components(self.matrix, connection="strong")
        finished = np.zeros(count, np.int64)
        np.maximum.at(finished, components[self.order], np.arange(self.size))
        self.order = self.order[np.argsort(finished[components[self.order]], kind="stable")]
        self.blocks = np.flatnonzero(np.diff(components[self.order], prepend=-1, append=-1))

    @cached_property
    def matrix(self) -> Sparse:
        from scipy import sparse

        return sparse.csr_array((self.rows.chances, self.rows.targets, self.rows.starts), shape=(self.size,) * 2)

    @cached_property
    def exits(self) -> Floats:
        return _exits(self.rows)

    @cached_property
    def depths(self) -> Ints:
        """The fewest periods from an arrival to each state, or -1."""
        return _distances(self.rows, self.entries)

    def reaching(self, goals: Mask) -> Mask:
        """The states from which one of these can be reached."""
        return _distances(_rows_of(self.matrix.T.tocsr()), np.flatnonzero(goals)) >= 0

    def reached(self, starts: Mask, waits: Mask) -> Mask:
        """The states that jobs reach from these, when they move on only from `waits`."""
        return _distances(_rows_of(self.matrix.multiply(waits[:, None]).tocsr()), np.flatnonzero(starts)) >= 0

    @cached_property
    def trapped(self) -> Mask:
        """The states from which no job ever leaves."""
        return ~self.reaching(self.exits > 0) if not self.exits.all() else np.zeros(self.size, bool)

    @cached_property
    def is_stiff(self) -> bool:
        """Whether floats may leave a price or an index with fewer than nine right digits."""
        if _nearly_sure(self.rows):
            return True
        if not self.cyclic:
            return False
        try:
            stays = self.onward(np.ones((self.size, 1)), ~self.trapped)
        except UndecidedError:
            return True
        return not (stays.min() > 0 and stays.max() * _STIFF < 1)

    def _balance(self, waits: Mask) -> Sparse:
        from scipy import sparse

        moves = sparse.diags_array(waits.astype(np.float64)) @ self.matrix
        moves = moves - sparse.diags_array(moves.diagonal())
        return sparse.diags_array(np.where(waits, self.exits + moves.sum(axis=1), 1.0)) - moves

    def _solve(self, sweep: Any, given: Floats, waits: Mask) -> Floats:
        answer = np.zeros(given.shape)
        if sweep(self.rows, self.order, self.blocks, given, waits, answer, self._sweeps if self.cyclic else -1):
            return answer
        from fluidopt.analyses.holding.cyclic import solve_tangled

        self._sweeps = 0
        solved = solve_tangled(self._balance(waits), given, sweep is _forward)
        return np.where(solved > TINY, solved, 0.0)

    def queue(self, waits: Mask) -> Floats:
        """The jobs in each state when those in `waits` are never served. They must not trap any job."""
        return self._solve(_forward, self.arrivals, waits)

    def onward(self, gains: Floats, waits: Mask) -> Floats:
        """By state and column, the expected sum of gains until a job leaves or has been in a served state."""
        return np.ascontiguousarray(self._solve(_backward, gains, waits))


@compiled
def _exits(rows: Rows) -> Floats:
    exits = np.empty(len(rows.starts) - 1)
    for state in range(len(exits)):
        exits[state] = leaving(rows.chances[rows.starts[state] : rows.starts[state + 1]].sum())
    return exits


@compiled
def _nearly_sure(rows: Rows) -> bool:
    """Whether a probability, or the sum of a row, falls just short of 1."""
    for state in range(len(rows.starts) - 1):
        total = 0.0
        for edge in range(rows.starts[state], rows.starts[state + 1]):
            total += rows.chances[edge]
            if 0 < 1 - rows.chances[edge] < _STIFF:
                return True
        if ROW_SLACK / 2 < 1 - total < _STIFF:
            return True
    return False


@compiled
def _finishing_order(rows: Rows) -> tuple[Ints, bool]:
    size = len(rows.starts) - 1
    order, ascending = np.empty(size, np.int32), True
    for state in range(size):
        order[size - 1 - state] = state
        for edge in range(rows.starts[state], rows.starts[state + 1]):
            ascending &= rows.targets[edge] >= state
    if ascending:
        return order, False
    # Depth first, with a stack of our own: 1 marks a state on it, and 2 a finished one.
    mark, stack, edges = np.zeros(size, np.int8), np.empty(size, np.int32), np.empty(size, np.int64)
    done, cyclic = 0, False
    for root in range(size):
        top = -1 if mark[root] else 0
        stack[0], edges[0], mark[root] = root, rows.starts[root], max(mark[root], 1)
        while top >= 0:
            state = stack[top]
            if edges[top] == rows.starts[state + 1]:
                order[done], mark[state], done, top = state, 2, done + 1, top - 1
                continue
            target = rows.targets[edges[top]]
            edges[top] += 1
            cyclic |= mark[target] == 1 and target != state
            if not mark[target]:
                top += 1
                stack[top], edges[top], mark[target] = target, rows.starts[target], 1
    return order, cyclic


@compiled
def _distances(rows: Rows, sources: Ints) -> Ints:
    distance = np.full(len(rows.starts) - 1, -1, np.int32)
    found, count = np.empty(len(distance), np.int32), len(sources)
    for k in range(count):
        found[k], distance[sources[k]] = sources[k], 0
    for k in range(len(found)):
        for edge in range(rows.starts[found[k]], rows.starts[found[k] + 1]) if k < count else range(0):
            if distance[rows.targets[edge]] < 0:
                found[count], distance[rows.targets[edge]] = rows.targets[edge], distance[found[k]] + 1
                count += 1
    return distance


@in_place
def _moving(rows: Rows, state: int) -> float:
    """The probability of not staying in a state."""
    total = away = 0.0
    for edge in range(rows.starts[state], rows.starts[state + 1]):
        total += rows.chances[edge]
        away += rows.chances[edge] if rows.targets[edge] != state else 0.0
    return 1.0 if away == total else away + leaving(total)


@compiled
def _forward(rows: Rows, order: Ints, blocks: Ints, arrivals: Floats, waits: Mask, queue: Floats, sweeps: int) -> bool:
    """Push jobs on until what is pending is lost in rounding. Without cycles (-1), one sweep does it."""
    pending = queue if sweeps < 0 else np.empty(len(queue))
    for state in range(len(queue)):
        pending[state] = arrivals[state]
    for block in range(len(blocks) - 2, -1, -1):
        settled, left = False, abs(sweeps)
        while left and not settled:
            settled, left = True, left - 1
            for k in range(blocks[block + 1] - 1, blocks[block] - 1, -1):
                state = order[k]
                jobs = pending[state] if pending[state] > TINY else 0.0
                if jobs and waits[state]:
                    jobs /= _moving(rows, state)
                    for edge in range(rows.starts[state], rows.starts[state + 1]):
                        pending[np.uint32(rows.targets[edge])] += jobs * rows.chances[edge]
                pending[state] = 0.0
                queue[state] += jobs
                settled &= sweeps < 0 or jobs <= 1e-17 * queue[state]
        if not settled:
            return False
    return True


@compiled
def _eliminate(rows: Rows, members: Ints, places: Ints, gains: Floats, waits: Mask, sums: Floats) -> bool:
    """One small component at once, without subtracting (Grassmann, Taksar and Heyman). False if it traps jobs."""
    count, columns = len(members), gains.shape[1]
    # By member: its chance of moving to each other one, of going elsewhere, and its gains.
    table = np.zeros((count, count + 1 + columns))
    for i, state in enumerate(members):
        places[state] = i
    for i, state in enumerate(members):
        total = 0.0
        for column in range(columns):
            table[i, count + 1 + column] = gains[state, column]
        for edge in range(rows.starts[state], rows.starts[state + 1] if waits[state] else 0):
            target, chance = rows.targets[edge], rows.chances[edge]
            total += chance
            table[i, count if places[target] < 0 else places[target]] += chance
            for column in range(columns if places[target] < 0 else 0):
                table[i, count + 1 + column] += chance * sums[target, column]
        table[i, count] += leaving(total)
    for state in members:
        places[state] = -1
    for k in range(count):
        table[k, k] = table[k, k + 1 : count + 1].sum()
        if not table[k, k] > TINY:
            return False
        for i in range(k + 1, count):
            share = table[i, k] / table[k, k]
            for j in range(k + 1, table.shape[1] if share else 0):
                table[i, j] += share * table[k, j]
    for k in range(count - 1, -1, -1):
        for column in range(columns):
            total = table[k, count + 1 + column]
            for j in range(k + 1, count):
                total += table[k, j] * sums[members[j], column]
            sums[members[k], column] = total / table[k, k] if total > TINY else 0.0
    return True


@compiled
def _backward(rows: Rows, order: Ints, blocks: Ints, gains: Floats, waits: Mask, sums: Floats, sweeps: int) -> bool:
    """Gauss-Seidel from below, so that the sums only rise and then stop."""
    places = np.full(len(order) if sweeps > 0 else 0, -1)
    for block in range(len(blocks) - 1):
        members = order[blocks[block] : blocks[block + 1]]
        settled, left = sweeps > 0 and 1 < len(members) <= _SMALL_CYCLE, abs(sweeps)
        settled = settled and _eliminate(rows, members, places, gains, waits, sums)
        while left and not settled:
            settled, left = True, left - 1
            for state in members:
                moving = _moving(rows, state) if waits[state] else 1.0
                for column in range(gains.shape[1]):
                    total = gains[state, column]
                    for edge in range(rows.starts[state], rows.starts[state + 1] if waits[state] else 0):
                        if rows.targets[edge] != state:
                            total += rows.chances[edge] * sums[np.uint32(rows.targets[edge]), column]
                    total = total / moving if total > TINY else 0.0
                    settled &= sweeps < 0 or total <= sums[state, column]
                    sums[state, column] = total
        if not settled:
            return False
    return True
