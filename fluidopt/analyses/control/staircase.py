"""A linear program in stages, and two ways to solve it.

    minimise cost . x   subject to   A x = rhs,   x >= 0

Each stage has the same rows, and its own copy of one block of columns. The other columns reach a stage or two ahead,
so A D A' is a band. A small program goes to HiGHS, whose vertices make tidy plans. A large one goes to Mehrotra's
(1992) interior point method on that band, whose work grows only linearly with the stages.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fluidopt.lp.highs import Highs
from fluidopt.numerics.arrays import Floats, Ints, Mask, Sparse, spans
from fluidopt.numerics.jit import now

# HiGHS's tolerances are absolute. Numbers of this size get more digits out of it than numbers near 1.
_SIMPLEX_SIZE = 1e3
_MOST_STEPS = 120
_STEP_SHARE = 0.995
# Added to the diagonal, relatively, in turn until the band has a Cholesky factor.
_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)
# A weight on the diagonal that holds a row's dual at 0.
_RIGID = 1e80
# Once within this share of the optimum, so many steps without progress mean that rounding has the upper hand.
_NEAR, _PATIENCE = 1e-3, 6
_LEAST_START = 1e-6


@dataclass(frozen=True, eq=False)
class Staircase:
    """The columns are each stage's copy of `block`, and then `links`. All numbers should be of about unit size."""

    stages: int
    block: Sparse
    links: Sparse
    cost: Floats
    rhs: Floats
    binding: Mask  # by row; any other is left out

    @cached_property
    def matrix(self) -> Sparse:
        return sparse.hstack([sparse.kron(sparse.eye_array(self.stages), self.block, "csc"), self.links], "csc")

    @property
    def entries(self) -> int:
        return int(self.stages * self.block.nnz + self.links.nnz)


class Point(NamedTuple):
    levels: Floats
    duals: Floats


def solve_staircase(program: Staircase, accuracy: float, deadline: float, most_for_simplex: int) -> Point | None:
    """A nearly optimal point, unchecked. `accuracy` is relative, and None means that time ran out."""
    if program.entries <= most_for_simplex and (vertex := _by_simplex(program)):
        return vertex
    with np.errstate(all="ignore"):
        return _from_inside(program, accuracy, deadline)


def _by_simplex(program: Staircase) -> Point | None:
    columns = len(program.cost)
    rhs = _SIMPLEX_SIZE * program.rhs
    lower = np.concatenate([np.zeros(columns), np.where(program.binding, rhs, -np.inf)])
    upper = np.concatenate([np.full(columns, np.inf), np.where(program.binding, rhs, np.inf)])
    vertex = Highs(program.matrix, {"presolve": "off"}).solve(_SIMPLEX_SIZE * program.cost, lower, upper)
    return Point(vertex.x / _SIMPLEX_SIZE, vertex.y / _SIMPLEX_SIZE) if vertex else None


def _from_inside(program: Staircase, accuracy: float, deadline: float) -> Point | None:
    band = _Band(program)
    cost = program.cost
    x, y, s = _start(program, band)
    best, least_error, since_best = None, np.inf, 0
    for _ in range(_MOST_STEPS):
        primal_lack = (program.rhs - band.times(x)) * program.binding
        dual_lack = cost - band.transposed_times(y) - s
        products = x * s
        # What mending the two points would cost is added to the gap between them.
        error = products.sum() + np.abs(primal_lack) @ np.abs(y) + np.abs(dual_lack) @ x
        since_best += 1
        if error < least_error:
            best, least_error, since_best = Point(x, y), error, 0
        is_stuck = since_best >= _PATIENCE and least_error <= _NEAR * (np.abs(cost) @ x)
        if error <= accuracy * abs(cost @ x) or is_stuck or not np.isfinite(error):
            break
        if now() > deadline:
            return None
        weights = x / s
        if not band.factor(weights):
            break
        affine = -x - weights * dual_lack
        dx, _, ds = _direction(band, weights, affine, primal_lack, dual_lack)
        hoped = (x + _reach(x, dx) * dx) @ (s + _reach(s, ds) * ds) / products.sum()
        centred = affine + (hoped**3 * products.mean() - dx * ds) / s
        dx, dy, ds = _direction(band, weights, centred, primal_lack, dual_lack)
        dual_step = _STEP_SHARE * _reach(s, ds)
        x = x + _STEP_SHARE * _reach(x, dx) * dx
        y = y + dual_step * dy
        s = s + dual_step * ds
    return best


def _start(program: Staircase, band: "_Band") -> tuple[Floats, Floats, Floats]:
    """Mehrotra's: the least-squares solutions, moved well inside."""
    band.factor(np.ones_like(program.cost))
    y = band.solve(band.times(program.cost))
    x = band.transposed_times(band.solve(program.rhs))
    s = program.cost - band.transposed_times(y)
    x += max(-1.5 * x.min(), _LEAST_START)
    s += max(-1.5 * s.min(), _LEAST_START)
    half = x @ s / 2
    return x + half / s.sum(), y, s + half / x.sum()


def _direction(
    band: "_Band", weights: Floats, base: Floats, primal_lack: Floats, dual_lack: Floats
) -> tuple[Floats, Floats, Floats]:
    """Newton's step in x, y and s, given what the step in x would be if y stood still."""
    dy = band.solve(primal_lack - band.times(base))
    pushed = band.transposed_times(dy)
    return base + weights * pushed, dy, dual_lack - pushed


def _reach(point: Floats, direction: Floats) -> float:
    """The longest step, up to 1, that keeps the point positive."""
    return 1 / max(1.0, -float((direction / point).min()))


class _Band:
    """Products with A, and solves with A D A'."""

    def __init__(self, program: Staircase) -> None:
        self._stages = program.stages
        self._block = sparse.csr_array(program.block)
        self._block_transposed = sparse.csr_array(program.block.T)
        self._links = sparse.csr_array(program.links)
        self._links_transposed = sparse.csr_array(program.links.T)
        self._split = program.stages * program.block.shape[1]
        self._free_rows = np.flatnonzero(~program.binding)
        block_pairs, link_pairs = _pairs(program.block), _pairs(program.links)
        self._width = 1 + int(max(block_pairs.below.max(initial=0), link_pairs.below.max(initial=0)))
        self._block_places, self._block_products = block_pairs.in_band(self._width)
        self._link_places, self._link_products = link_pairs.in_band(self._width)
        self._band = np.zeros((len(program.rhs), self._width))

    def times(self, x: Floats) -> Floats:
        by_stage = x[: self._split].reshape(self._stages, -1)
        product: Floats = (self._block @ by_stage.T).T.ravel() + self._links @ x[self._split :]
        return product

    def transposed_times(self, y: Floats) -> Floats:
        by_stage = y.reshape(self._stages, -1)
        return np.concatenate([(self._block_transposed @ by_stage.T).T.ravel(), self._links_transposed @ y])

    def factor(self, weights: Floats) -> bool:
        band = self._band
        from_blocks = (self._block_products @ weights[: self._split].reshape(self._stages, -1).T).T
        from_links = self._link_products @ weights[self._split :]
        for shift in _SHIFTS:
            band.fill(0.0)
            band.reshape(self._stages, -1)[:, self._block_places] = from_blocks
            band.ravel()[self._link_places] += from_links
            band[:, 0] *= 1 + shift
            band[self._free_rows, 0] = _RIGID
            if lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)[1] == 0:
                return True
        return False

    def solve(self, rhs: Floats) -> Floats:
        solution: Floats = lapack.dpbtrs(self._band.T, rhs, lower=True)[0]
        return solution


class _Pairs(NamedTuple):
    """Every two entries of a column: the first one's row, how far below it the second lies, and their product."""

    column: Ints
    row: Ints
    below: Ints
    product: Floats
    columns: int

    def in_band(self, width: int) -> tuple[Ints, Sparse]:
        """The places that they touch in LAPACK's band, and the map from the columns' weights to those."""
        places, which = np.unique(self.row * width + self.below, return_inverse=True)
        return places, sparse.csr_array((self.product, (which, self.column)), shape=(len(places), self.columns))


def _pairs(matrix: Sparse) -> _Pairs:
    matrix = sparse.csc_array(matrix).sorted_indices()
    each = np.arange(matrix.nnz)
    column = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    counts = matrix.indptr[column + 1] - each
    first, second = np.repeat(each, counts), spans(each, counts)
    rows = matrix.indices.astype(np.int64)
    products = matrix.data[first] * matrix.data[second]
    return _Pairs(column[first], rows[first], rows[second] - rows[first], products, matrix.shape[1])
