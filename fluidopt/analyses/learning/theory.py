"""What Johari, Kamble and Kanoria prove for many jobs a client: Definition 1, section 6.2 and Proposition 8.1."""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.special import rel_entr

from fluidopt.formulas.grammar import evaluate
from fluidopt.lp.certificate import TOLERANCE
from fluidopt.lp.program import Program
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats, Mask
from fluidopt.results.learning import Imbalance, Theory
from fluidopt.systems.data import Vector, exactly
from fluidopt.systems.planning import StaticPlanning

# Distinct subset sums kept for each half of the clients and servers.
MOST_SUMS = 2**18


def imbalance(system: StaticPlanning) -> Imbalance:
    """Whether some clients' rates add up to exactly some servers' capacities, by meeting in the middle."""

    def exact(vector: Vector, sign: int) -> list[Fraction | None]:
        cells = vector.cells.tolist()
        return [sign * Fraction(evaluate(exactly(c), system.parameters)) if c < math.inf else None for c in cells]

    items, clients = exact(system.clients, 1) + exact(system.servers, -1), len(system.clients)

    def failing(chosen: int) -> Imbalance:
        picked = [k for k in range(len(items)) if chosen >> k & 1]
        servers = system.servers.labels.take(k - clients for k in picked if k >= clients)
        return Imbalance("fails", tuple(system.clients.labels.take(k for k in picked if k < clients)), tuple(servers))

    if 0 in items[:clients] and 0 in items[clients:]:
        return failing(1 << items.index(Fraction(0)) | 1 << items.index(Fraction(0), clients))
    unit = math.lcm(*(item.denominator for item in items if item))
    live = [(k, int(item * unit)) for k, item in enumerate(items) if item]
    halves, complete = list[dict[int, int]](), True
    for half in (live[::2], live[1::2]):
        sums = {0: 0}
        for k, amount in half:
            if -amount in sums:
                return failing(sums[-amount] | 1 << k)
            if len(sums) * (1 + k // 256) > MOST_SUMS // 2:
                complete = False
                break
            sums = {total + amount: chosen | 1 << k for total, chosen in sums.items()} | sums
        halves.append(sums)
    for total, chosen in halves[0].items():
        if total and -total in halves[1]:
            return failing(chosen | halves[1][-total])
    return Imbalance("holds" if complete else "undecided", (), ())


def theory(system: StaticPlanning, prices: Floats) -> Theory:
    """Where jobs may be dropped, the last column is the paper's server kappa."""
    chances = np.pad(system.payoff.to_dense(), ((0, 0), (0, int(system.may_drop))))
    paid = np.pad(prices, (0, int(system.may_drop)))
    losses = (chances - paid).max(axis=1, keepdims=True) - (chances - paid)
    best: Mask = losses <= TOLERANCE * (1 + paid)
    rates, types = system.clients.values, len(chances)
    easy, difficult = np.zeros((2, types, types), bool)
    mixes, regrets = np.zeros(chances.shape), np.zeros(types)
    for i in np.flatnonzero(rates).tolist():
        easy[i] = (rates > 0) & (chances != chances[i])[:, best[i]].any(axis=1)
        difficult[i] = (rates > 0) & ~easy[i] & ~best[:, best[i]].any(axis=1)
        if difficult[i].any():
            others = chances[difficult[i]]
            divergences = rel_entr(chances[i], others) + rel_entr(1 - chances[i], 1 - others)
            mixes[i], regrets[i] = _confirmation(losses[i], divergences)
    servers = system.servers.labels
    return Theory(
        float(rates @ regrets), system.clients.labels, servers, best, easy, difficult, mixes[:, : len(servers)], regrets
    )


def _confirmation(losses: Floats, divergences: Floats) -> tuple[Floats, float]:
    """The cheapest jobs, per unit of log N, that gather one unit of evidence against each other type.

    An infinite divergence needs only a vanishing number of jobs, so it takes the mix only if nothing else does.
    """
    decisive = np.isinf(divergences)
    slow = divergences[~decisive.any(axis=1)]
    if not len(slow):
        chosen = np.unique(np.argmin(np.where(decisive, losses, np.inf), axis=1))
        return np.bincount(chosen, minlength=len(losses)) / len(chosen), 0.0
    program = Program.of(sparse.csc_array(slow), losses, np.ones(len(slow)), np.full(len(slow), np.inf))
    solution = Solver(program.matrix).optimum(program)
    jobs = solution.levels[: len(losses)]
    return jobs / jobs.sum(), solution.value
