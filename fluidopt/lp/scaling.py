"""Scaling by powers of two, which loses no digits.

HiGHS drops small matrix entries, rejects large ones, and judges feasibility by absolute tolerances. So rows
and columns are scaled to bring the logarithms of the entries near zero in least squares (Curtis and Reid,
1972), which undoes any change of units.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fluidopt.lp.program import Matrix
from fluidopt.numerics.arrays import Floats, Sparse

_MOST_SWEEPS = 60
_SETTLED_BITS = 0.1


class Scaling:
    """An entry's scaled level is its level divided by `unit`."""

    def __init__(self, matrix: Matrix, balance: bool = True) -> None:
        entries = matrix.entries
        rows = entries.indices
        columns = np.repeat(np.arange(matrix.columns), np.diff(entries.indptr))
        row_bits, column_bits = np.zeros(matrix.rows), np.zeros(matrix.columns)
        logs = np.log2(np.abs(entries.data))
        in_row = np.maximum(np.bincount(rows, minlength=matrix.rows), 1)
        in_column = np.maximum(np.diff(entries.indptr), 1)
        for _ in range(_MOST_SWEEPS if balance else 0):
            before = row_bits
            row_bits = np.bincount(rows, logs + column_bits[columns], matrix.rows) / in_row
            column_bits = np.bincount(columns, row_bits[rows] - logs, matrix.columns) / in_column
            if np.abs(row_bits - before).max(initial=0.0) < _SETTLED_BITS:
                break
        self.unit: Floats = np.exp2(np.round(np.concatenate([column_bits, row_bits])))
        self.entries: Sparse = entries.copy()
        self.entries.data *= self.unit[columns] / self.unit[matrix.columns + rows]
        links = sparse.coo_array((np.ones(len(rows)), (columns, matrix.columns + rows)), shape=(len(self.unit),) * 2)
        # Parts that share no entry are separate programs, each with units of its own.
        self._parts, self._part = connected_components(links, directed=False)

    def typical(self, *values: Floats) -> Floats:
        """By entry: a power of two near the median size, in its part, of the finite values other than zero."""
        sizes = np.abs(np.concatenate(values))
        useful = np.isfinite(sizes) & (sizes != 0)
        if self._parts == 1:
            ordered = np.sort(sizes[useful])
            median = float(ordered[(len(ordered) - 1) // 2]) if len(ordered) else 1.0
            return np.full(len(self._part), np.exp2(round(math.log2(median))))
        sizes, part = sizes[useful], np.concatenate([self._part[: len(v)] for v in values])[useful]
        counts = np.bincount(part, minlength=self._parts)
        ordered = sizes[np.lexsort((sizes, part))]
        medians = np.ones(self._parts)
        medians[counts > 0] = ordered[(np.cumsum(counts) - counts // 2 - 1)[counts > 0]]
        typical: Floats = np.exp2(np.round(np.log2(medians)))[self._part]
        return typical
