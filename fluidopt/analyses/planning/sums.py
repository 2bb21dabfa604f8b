"""Sums over clients who each send all their jobs along one pair, on the numbers as they were meant."""

from collections import Counter
from fractions import Fraction

import numpy as np

from fluidopt.formulas.floats import meant
from fluidopt.lp.meanings import Meanings
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.numerics.doubled import Terms
from fluidopt.systems.planning import StaticPlanning

_CLIENTS_AT_ONCE = 1 << 15


def decimal_loads(system: StaticPlanning, clients: Ints, pairs: Ints, usage: Floats) -> tuple[list[Fraction], Floats]:
    """Each server's load to `SURE_DIGITS` digits, and the size of the rounded numbers in it."""
    servers, meanings = len(system.servers), Meanings()
    loads, inexact = [Fraction(0)] * servers, np.zeros(servers)
    for start in range(0, len(clients), _CLIENTS_AT_ONCE):
        block = slice(start, start + _CLIENTS_AT_ONCE)
        rates = meanings.doubled(system.clients.values[clients[block]])
        takes = meanings.doubled(usage[block])
        terms = Terms(system.payoff.column_of(pairs[block]), np.arange(len(rates.value)), takes, servers)
        inexact += terms.by_line(rates.inexact * takes.value + rates.value * takes.inexact)
        loads = [load + more for load, more in zip(loads, terms.decimals(rates.value, rates.remainder), strict=True)]
    return loads, inexact


def exact_loads(system: StaticPlanning, clients: Ints, pairs: Ints) -> list[Fraction]:
    rates, usage, server = system.clients.values[clients], system.usage_at(pairs), system.payoff.column_of(pairs)
    return [_exact_products(rates[server == each], usage[server == each]) for each in range(len(system.servers))]


def exact_payoff(system: StaticPlanning, clients: Ints, pairs: Ints) -> Fraction:
    return _exact_products(system.clients.values[clients], system.payoff.values[pairs])


def _exact_products(first: Floats, second: Floats) -> Fraction:
    """Adding by denominator first spares most of the greatest common divisors."""
    numerators = Counter[int]()
    for (a, b), times in Counter(zip(first.tolist(), second.tolist(), strict=True)).items():
        x, y = meant(a), meant(b)
        numerators[x.denominator * y.denominator] += times * x.numerator * y.numerator
    return sum((Fraction(top, bottom) for bottom, top in numerators.items()), Fraction(0))
