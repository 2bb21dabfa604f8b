"""The linear systems of a chain with cycles, one strong component at a time, so that a slow one holds up no other.

A component is eliminated where that fills in little, and else iterated. If iterating does not settle, the whole
chain is handed to SuperLU.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from fluidopt.analyses.holding.factors import Factors, Pattern, factor, pattern_of, spread_jobs, sum_gains
from fluidopt.analyses.holding.krylov import Block, Work, iterate
from fluidopt.analyses.holding.rows import TINY, Rows, distances, rows_of
from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import Floats, Ints, Mask, Sparse
from fluidopt.numerics.jit import compiled

# A chain with no more states is not iterated, as its factors are small however they fill in.
_FACTOR_UP_TO = 1500
# The sweeps of one solve before SuperLU is thought of, and before giving up where it cannot be used.
_PATIENCE, _MOST_SWEEPS = 400, 20_000
# A larger envelope may fill the factors in past memory.
_MOST_ENVELOPE = 50_000_000
# Residuals that are this close to parallel count as one.
_PARALLEL = 1e-12
_TOO_LONG = "jobs stay in a cycle too long for floating point to count their periods"


class Cycles:
    """It answers for `Chain`. Inside, states are numbered in the order of elimination, and loops are left out."""

    def __init__(self, matrix: Sparse, finishing: Ints, exits: Floats) -> None:
        size = len(finishing)
        count, components = connected_components(matrix, connection="strong")
        # A component comes after those that it leads to, as the last of its states to finish does.
        finished = np.zeros(count, np.int64)
        np.maximum.at(finished, components[finishing], np.arange(size))
        self._order = finishing[np.argsort(finished[components[finishing]], kind="stable")]
        self._places = np.empty(size, np.int32)
        self._places[self._order] = np.arange(size)
        moves = matrix[self._order]
        targets = self._places[moves.indices]
        is_loop = targets == np.repeat(np.arange(size), np.diff(moves.indptr))
        self._moves = sparse.csr_array((moves.data * ~is_loop, targets, moves.indptr), shape=matrix.shape)
        self._moves.sort_indices()
        self._rows, self._columns = rows_of(self._moves), rows_of(self._moves.T.tocsr())
        self._exits = exits[self._order]
        blocks = np.flatnonzero(np.diff(components[self._order], prepend=-1, append=-1))
        self._pattern = pattern_of(self._rows, blocks)
        self._is_tangled = bool(self._pattern.is_tangled.any())
        self.sweeping = _sweeping_order(self._pattern, self._places)
        self._is_iterated = self._is_tangled and size > _FACTOR_UP_TO
        # A rule's queue is often asked for right after its sums, so their factors are kept for one more solve.
        self._kept: tuple[Mask, SuperLU] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": None}  # SuperLU's factors cannot be pickled

    def queue(self, arrivals: Floats, waits: Mask, near: Floats | None, rough: bool = False) -> Floats:
        arrivals, waits = arrivals[self._order], waits[self._order]
        start = None if near is None else near[None, self._order]
        waiting = self._solve((arrivals * waits)[None], waits, start, True, rough)[0]
        queue: Floats = np.where(waits, waiting, arrivals + waiting @ self._moves)
        queue[queue <= TINY] = 0.0
        return queue.take(self._places)

    def onward(self, gains: Floats, waits: Mask, near: Floats | None, rough: bool = False) -> Floats:
        given, waits = np.ascontiguousarray(gains.take(self._order, axis=0).T), waits[self._order]
        # A served state's sum is its own gain. That is known, so it joins the gains of the states that lead there.
        known = given * ~waits
        for column in np.flatnonzero(known.any(axis=1)).tolist():
            given[column] += self._moves @ known[column]
        start = None if near is None else np.ascontiguousarray(near.take(self._order, axis=0).T)
        sums = self._solve(given * waits, waits, start, False, rough) + known
        return np.ascontiguousarray(sums.take(self._places, axis=1).T)

    def _solve(self, given: Floats, waits: Mask, start: Floats | None, forward: bool, rough: bool) -> Floats:
        """For each row of `given`, the solution on the states that wait. It is 0 on the others."""
        if self._is_tangled and not self._is_iterated:
            return self._by_superlu(given, waits, forward)
        factors = factor(self._rows, self._pattern, self._exits, waits)
        if np.isinf(factors.periods).any():
            raise UndecidedError(_TOO_LONG)
        moves, opposite = (self._columns, self._rows) if forward else (self._rows, self._columns)
        answer = np.zeros(given.shape) if start is None else start * waits
        work = Work(*np.zeros((len(Work._fields), len(waits) if self._is_tangled else 0)))
        is_warm = self._is_tangled and start is not None and not rough
        shortcuts = _Shortcuts(self._moves, factors.periods, given, answer) if is_warm and len(given) > 1 else None
        for k, (row, values) in enumerate(zip(given, answer, strict=True)):
            if shortcuts and k:
                shortcuts.take(k)
            if is_warm and not row[waits].all():
                # Iterating would take a wrong value down for ever, and never to 0.
                values[distances(opposite, np.flatnonzero(row), waits) < 0] = 0.0
            if _solve_blocks(moves, self._pattern, factors, work, row, values, forward, _PATIENCE, rough):
                continue
            if self._may_factor:
                self._is_iterated = False
                return self._by_superlu(given, waits, forward)
            values[~np.isfinite(values)] = 0.0
            if not _solve_blocks(moves, self._pattern, factors, work, row, values, forward, _MOST_SWEEPS, rough):
                raise UndecidedError("the chain is too large and too tangled, and its jobs stay too long, to be solved")
        return answer

    @cached_property
    def _may_factor(self) -> bool:
        return _envelope(self._moves) <= _MOST_ENVELOPE

    def _by_superlu(self, given: Floats, waits: Mask, forward: bool) -> Floats:
        factors = self._kept[1] if self._kept and np.array_equal(self._kept[0], waits) else self._factored(waits)
        self._kept = None if forward else (waits, factors)
        solved = factors.solve(given.T, "T" if forward else "N").T
        return np.where(waits & (solved > TINY), solved, 0.0)

    def _factored(self, waits: Mask) -> SuperLU:
        self._kept = None
        moves = sparse.diags_array(waits.astype(np.float64)) @ self._moves
        # Pivots that are sums, and stay on the diagonal, keep the digits of rare states.
        balance = sparse.diags_array(np.where(waits, self._exits + moves.sum(axis=1), 1.0)) - moves
        try:
            return splu(balance.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        except RuntimeError:
            raise UndecidedError(_TOO_LONG) from None


def _sweeping_order(pattern: Pattern, places: Ints) -> Ints:
    """For Bellman's equation, in the user's numbers. A tangled block goes by those, which reads memory fastest."""
    widths = np.diff(pattern.blocks)
    ranks = np.where(pattern.is_tangled.repeat(widths), pattern.blocks[:-1].repeat(widths), np.arange(len(places)))
    return np.argsort(ranks[places], kind="stable").astype(np.int32)


class _Shortcuts:
    """Corrections that earlier columns have paid for (Fischer, 1998).

    When one state changes sides, every column's start is off by a multiple of the same vector. And the chances of
    leaving and of being served sum to 1, so they are off by opposite amounts.
    """

    def __init__(self, moves: Sparse, periods: Floats, given: Floats, values: Floats) -> None:
        self._values, self._starts = values, values.copy()
        self._residuals = np.array(
            [periods * (row + moves @ start) - start for row, start in zip(given, values, strict=True)]
        )

    def take(self, column: int) -> None:
        """Move a column's start by the mix of earlier corrections whose residuals best match its own."""
        earlier = self._residuals[:column]
        sizes = np.abs(earlier).max(axis=1, keepdims=True) + TINY
        units = earlier / sizes
        mix = np.linalg.lstsq(units @ units.T, units @ self._residuals[column], rcond=_PARALLEL)[0]
        moved = self._starts[column] + mix @ ((self._values[:column] - self._starts[:column]) / sizes)
        self._values[column] = np.maximum(moved, 0.0)


@compiled
def _solve_blocks(
    moves: Rows,
    pattern: Pattern,
    factors: Factors,
    work: Work,
    given: Floats,
    values: Floats,
    forward: bool,
    sweeps: int,
    rough: bool,
) -> bool:
    """`moves` lead from each state to those that its value depends on. False if a tangled block did not settle."""
    count = len(pattern.is_tangled)
    for k in range(count):
        block = count - 1 - k if forward else k
        first, end = int(pattern.blocks[block]), int(pattern.blocks[block + 1])
        if pattern.is_tangled[block]:
            if not iterate(Block(moves, factors.periods, first, end, forward), work, given, values, sweeps, rough):
                return False
            continue
        for state in range(first, end):
            total = given[state]
            for edge in range(moves.starts[state], moves.starts[state + 1]):
                if not first <= moves.targets[edge] < end:
                    total += moves.chances[edge] * values[moves.targets[edge]]
            values[state] = total
        if forward:
            spread_jobs(pattern, factors, first, end, values)
        else:
            sum_gains(pattern, factors, first, end, values)
    return True


def _envelope(matrix: Sparse) -> int:
    """The entries that a banded order of the states would fill. Hubs go last, where each costs one row."""
    size = matrix.shape[0]
    if size * size <= 2 * _MOST_ENVELOPE:
        return 0
    links = (abs(matrix) + abs(matrix.T) + sparse.eye_array(size)).tocsr()
    plain = np.flatnonzero(np.diff(links.indptr) <= size**0.5)
    if not len(plain):
        return int(size * size)
    links = links[plain][:, plain]
    order = reverse_cuthill_mckee(links, symmetric_mode=True)
    links = links[order][:, order]
    first = np.minimum.reduceat(links.indices, links.indptr[:-1])
    return int((np.arange(len(plain)) - first).sum() + (size - len(plain)) * size)
