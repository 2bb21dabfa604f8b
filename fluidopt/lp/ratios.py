"""What one optimal basis shows with no pivot: whether it stays optimal as a bound moves, and how far it does."""

from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import splu

from fluidopt.lp.certificate import CLEAN, TIE, TOLERANCE
from fluidopt.lp.program import Matrix, Program, Solution
from fluidopt.numerics.arrays import Floats, Ints

# A move of this share of the largest may be rounding.
_ROUNDING = 1e-13


class Ratios:
    """`basic` is an optimal basis of the point `vertex`. `heading` is always 1 for a rise, and -1 for a fall."""

    def __init__(self, matrix: Matrix, vertex: Solution, basic: Ints) -> None:
        self._matrix, self._vertex, self._basic = matrix, vertex, basic
        self._columns = matrix.of_entries(basic)
        self._at_lower, self._at_upper = vertex.at_lower[basic], vertex.at_upper[basic]
        self._is_basic = np.zeros(len(vertex.levels), dtype=bool)
        self._is_basic[basic] = True
        self._factors = None
        with suppress(RuntimeError):  # singular in floats
            self._factors = splu(self._columns) if len(basic) else None
        # Both ends of a range or a span ask about the same entry.
        self._last = -1, np.zeros(0)

    def _response(self, entry: int) -> Floats:
        """How the basic levels move when a nonbasic entry rises by one."""
        assert self._factors is not None
        if self._last[0] != entry:
            full = self._matrix.with_slacks
            column = np.zeros(full.shape[0])
            inside = slice(full.indptr[entry], full.indptr[entry + 1])
            column[full.indices[inside]] = -full.data[inside]
            response = self._factors.solve(column)
            # One step of refinement makes the small moves as accurate as the large.
            response += self._factors.solve(column - self._columns @ response)
            self._last = entry, response
        return self._last[1]

    def survives(self, entry: int, heading: float) -> bool:
        """Whether the basis stays feasible when an entry moves a little with its bound."""
        if self._factors is None or self._is_basic[entry]:
            return False
        moves = heading * self._response(entry)
        return not ((moves < 0) & self._at_lower | (moves > 0) & self._at_upper).any()

    def reach(self, face: Program, unit: Floats, entry: int, heading: float) -> float:
        """How far an entry goes before a basic one meets a bound of a face on which no other can move.

        NaN where the basis says nothing, or floats lose the answer.
        """
        levels, basic = self._vertex.levels, self._basic
        own = float(levels[entry])
        if self._factors is None:
            return np.nan
        if self._is_basic[entry]:
            return np.nan if face.lower[entry] == face.upper[entry] else own
        moves = heading * self._response(entry)
        scaled = np.abs(moves) / unit[basic]
        moving = scaled > _ROUNDING * scaled.max(initial=0.0)
        if moves[~moving].any() and not self._keeps_rows(entry, heading, moves * moving):
            return np.nan  # a move that seemed to be rounding is real, as in the far tail of a queue
        room = np.where(moves > 0, face.upper[basic], face.lower[basic]) - levels[basic]
        steps = room[moving] / moves[moving]
        if not np.isfinite(steps).any():
            return heading * np.inf
        first = np.flatnonzero(moving)[steps.argmin()]
        end = own + heading * max(float(steps.min()), 0.0)
        error = CLEAN * (abs(own) + abs(levels[basic[first]] / moves[first]))
        if abs(end) <= error <= _ROUNDING * abs(own):
            return 0.0
        return end if error <= TOLERANCE * abs(end) else np.nan

    def _keeps_rows(self, entry: int, heading: float, moves: Floats) -> bool:
        """Whether each row holds, relative to its own terms, when an entry and the basic ones move like this."""
        matrix, n = self._matrix, self._matrix.columns
        step = np.zeros(len(self._is_basic))
        step[self._basic] = moves
        step[entry] = heading
        errors = np.abs(matrix.entries @ step[:n] - step[n:])
        return bool((errors <= TIE * (matrix.absolute @ np.abs(step[:n]))).all())
