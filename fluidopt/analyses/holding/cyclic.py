"""Linear systems of chains with cycles that sweeps do not settle."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import bicgstab, splu

from fluidopt.errors import UndecidedError
from fluidopt.numerics.arrays import Floats, Sparse

# A larger envelope may fill the factors in past memory.
_MOST_ENVELOPE = 50_000_000


def solve_tangled(matrix: Sparse, given: Floats, transposed: bool) -> Floats:
    if _envelope(matrix) <= _MOST_ENVELOPE:
        # Pivots that are sums, and stay on the diagonal, keep the digits of rare states.
        try:
            factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        except RuntimeError:
            raise UndecidedError("jobs stay in a cycle too long for floating point to count their periods") from None
        solved: Floats = factors.solve(given, "T" if transposed else "N")
        return solved
    matrix = (matrix.T if transposed else matrix).tocsr()
    return np.apply_along_axis(lambda column: _iterated(matrix, column), 0, given)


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


def _iterated(matrix: Sparse, given: Floats) -> Any:
    """Krylov steps, refined until each row holds against the size of its own terms."""
    answer, pivots = np.zeros(len(given)), matrix.diagonal()
    for _ in range(8):
        residual = given - matrix @ answer
        if (np.abs(residual) <= 1e-14 * (abs(matrix) @ answer + given)).all():
            return answer
        scale = np.abs(residual).max()
        # Starting from a constant avoids the breakdown that a sparse first residual causes.
        step = bicgstab(matrix, residual / scale, np.full(len(given), 1e-6), rtol=1e-10, maxiter=400)[0]
        answer = np.maximum(answer + scale * step, 0.0)
        for _ in range(100):
            answer = np.maximum(answer + (given - matrix @ answer) / pivots, 0.0)
    raise UndecidedError("the chain is too large and too tangled, and its jobs stay too long, to be solved")
