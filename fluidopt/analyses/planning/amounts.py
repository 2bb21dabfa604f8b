"""The rates, loads and capacities of a transportation problem, in jobs and as they were meant."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fluidopt.analyses.planning.sums import decimal_loads
from fluidopt.analyses.planning.transportation import Transportation
from fluidopt.formulas.floats import meant
from fluidopt.lp.certificate import ROUNDING, roundings
from fluidopt.lp.meanings import Meanings
from fluidopt.numerics.arrays import Floats, Ints, Mask


class Amounts(NamedTuple):
    exact: list[Fraction]
    # How far each may be off, because it comes from numbers that were themselves rounded.
    play: Floats


def capacities_of(problem: Transportation) -> Amounts:
    limits, limit_is_rounded = _fractions(
        np.minimum(problem.system.servers.values, 2 * problem.capacity * problem.usage)
    )
    usages, usage_is_rounded = _fractions(problem.usage)
    play = problem.capacity * (_play_of_capacity(problem) * limit_is_rounded + ROUNDING * usage_is_rounded)
    return Amounts([limit / usage for limit, usage in zip(limits, usages, strict=True)], play)


def rates_of(problem: Transportation, clients: Ints) -> Amounts:
    rates = problem.market.rates[clients]
    exact, is_rounded = _fractions(rates)
    return Amounts(exact, _play_of_rate(problem) * rates * is_rounded)


def loads_of(problem: Transportation, clients: Ints, pairs: Ints) -> Amounts:
    """By server, if each of these clients sends all its jobs along its pair."""
    exact, rounded = decimal_loads(problem.system, clients, pairs, np.ones(len(pairs)))
    return Amounts(exact, _play_of_rate(problem) * rounded)


def _play_of_capacity(problem: Transportation) -> float:
    """A capacity may be a long sum."""
    return ROUNDING * float(roundings(len(problem.system.clients)))


def _play_of_rate(problem: Transportation) -> float:
    """Rates may be shares of a long sum."""
    return math.sqrt(ROUNDING * _play_of_capacity(problem))


def _fractions(values: Floats) -> tuple[list[Fraction], Mask]:
    """What the floats mean, and which were themselves rounded. Those are taken as they are."""
    is_rounded = Meanings().doubled(values).inexact > 0
    pairs = zip(values.tolist(), is_rounded.tolist(), strict=True)
    return [Fraction(value) if rounded else meant(value) for value, rounded in pairs], is_rounded
