"""A guess at a few rows that cannot be met together. Nothing here is trusted.

A row and the bounds of all but one of its columns imply a bound on that one. Passing such bounds from row to row
often reaches a row that cannot be met, long before the simplex method would. The suspects are the rows that led there.
"""

from typing import NamedTuple

import numpy as np

from fluidopt.lp.program import Program
from fluidopt.numerics.arrays import Floats, Ints, Mask, spans

_MOST_ROUNDS = 60
# The rounds may read each term this many times on average.
_MOST_PASSES = 8
# Shares of a row's terms by which it must be missed, and of a bound by which a new one must be tighter.
_MISSED, _TIGHTER = 1e-7, 1e-3


class _Round(NamedTuple):
    """The bounds that one round tightened, and the limit that implied each."""

    bounds: Ints
    limits: Ints


class _Limits:
    """Each finite side of a row, as: sum of weight * floor[bound] <= most, with positive weights.

    Bound j is the lower bound of column j, and bound n + j that of its negative.
    """

    def __init__(self, program: Program) -> None:
        n, rows = program.columns, program.matrix.entries.tocsr()
        capped, floored = (np.flatnonzero(np.isfinite(side[n:])) for side in (program.upper, program.lower))
        self.row: Ints = np.append(capped, floored)
        self.most: Floats = np.append(program.upper[n + capped], -program.lower[n + floored])
        self.lengths: Ints = np.diff(rows.indptr)[self.row]
        self.starts: Ints = np.cumsum(self.lengths) - self.lengths
        terms = spans(rows.indptr[self.row], self.lengths)
        numbers = rows.data[terms]
        numbers[self.lengths[: len(capped)].sum() :] *= -1
        self.weight: Floats = np.abs(numbers)
        self.bound: Ints = rows.indices[terms] + n * (numbers < 0)

    def terms_of(self, limits: Ints) -> Ints:
        return spans(self.starts[limits], self.lengths[limits])


@np.errstate(all="ignore")
def suspect_rows(program: Program) -> Mask | None:
    """By row; None if a few rounds show no conflict."""
    n, limits = program.columns, _Limits(program)
    floor = np.append(program.lower[:n], -program.upper[:n])
    limit_of = np.repeat(np.arange(len(limits.row)), limits.lengths)
    active, rounds = np.arange(len(limits.row)), list[_Round]()
    work = _MOST_PASSES * len(limit_of)
    while len(active) and len(rounds) < _MOST_ROUNDS and work > 0:
        terms = limits.terms_of(active)
        work -= len(terms)
        limit, bound, weight = limit_of[terms], limits.bound[terms], limits.weight[terms]
        least = weight * floor[bound]
        is_open = np.isinf(least)
        least[is_open] = 0.0
        count = len(limits.row)
        open_terms = np.bincount(limit[is_open], minlength=count)
        spare = limits.most - np.bincount(limit, least, count)
        size = np.abs(limits.most) + np.bincount(limit, np.abs(least), count)
        missed = active[((open_terms == 0) & (spare < -_MISSED * size))[active]]
        if len(missed):
            return np.isin(np.arange(program.matrix.rows), _traced(limits, rounds, int(missed[0]), n))
        # A term can rise by what the others leave, if none of them is without a floor.
        usable = np.flatnonzero(open_terms[limit] == is_open)
        limit, opposite = limit[usable], (bound[usable] + n) % (2 * n)
        implied = -(least[usable] + np.maximum(spare, np.where(open_terms, -np.inf, 0.0))[limit]) / weight[usable]
        better = np.flatnonzero(implied - _TIGHTER * np.abs(implied) > floor[opposite])
        np.maximum.at(floor, opposite[better], implied[better])
        best = better[implied[better] == floor[opposite[better]]]
        bounds, first = np.unique(opposite[best], return_index=True)
        rounds.append(_Round(bounds, limit[best[first]]))
        is_new = np.zeros(2 * n, dtype=bool)
        is_new[bounds] = True
        active = np.flatnonzero(np.bincount(limit_of[is_new[limits.bound]], minlength=count))
    return None


def _traced(limits: _Limits, rounds: list[_Round], missed: int, columns: int) -> Ints:
    """The row of the missed limit, the rows behind the bounds that it used, and so on back."""
    is_needed = np.zeros(2 * columns, dtype=bool)
    is_needed[limits.bound[limits.terms_of(np.array([missed]))]] = True
    blamed = [missed]
    for bounds, causes in reversed(rounds):
        used = is_needed[bounds]
        is_needed[bounds] = False
        is_needed[limits.bound[limits.terms_of(causes[used])]] = True
        blamed += causes[used].tolist()
    return limits.row[blamed]
