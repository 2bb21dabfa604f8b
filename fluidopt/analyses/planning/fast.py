"""The fast method for planning: guess the prices, finish exactly on the clients near a tie, and check the whole.

Where usage does not depend on the client, the network simplex method does that; otherwise an LP on a small core.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fluidopt.analyses.planning import kernels
from fluidopt.analyses.planning.choices import Plan, best_pairs, overload, stranded
from fluidopt.analyses.planning.core import Core
from fluidopt.analyses.planning.kernels import DROP, Market
from fluidopt.analyses.planning.restricted import Restricted
from fluidopt.analyses.planning.search import best_vertex
from fluidopt.analyses.planning.smoothing import Guess, Smoother
from fluidopt.analyses.planning.spans import price_spans
from fluidopt.analyses.planning.transportation import Transportation, as_transportation
from fluidopt.analyses.planning.tree_flows import MOST_SPREAD
from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import CLEAN, TIE, TOLERANCE, is_accurate, share
from fluidopt.lp.program import Check
from fluidopt.lp.sensitivity import Sensitivity, snapped
from fluidopt.numerics.arrays import Floats, Ints, Mask
from fluidopt.results.lazy import Lazy
from fluidopt.results.sheet import PriceSheet
from fluidopt.systems.planning import StaticPlanning
from fluidopt.text.progress import report

_CORE_PER_SERVER = 10
_LEAST_CORE = 200
# Reading a float as a fraction takes some tens of microseconds.
_MOST_SUMMED_CLIENTS = 200_000
# The core's spans need an LP over every tied pair.
_MOST_TIED_PAIRS = 20_000


def fast_plan(system: StaticPlanning, ranges: bool) -> Plan:
    market = Market.of(system)
    if not system.may_drop and (error := stranded(system, market.rates)):
        raise error
    clients = np.flatnonzero((market.rates > 0) & (np.diff(market.starts) > 0))
    plan = None
    if len(clients) and (problem := as_transportation(system)):
        with suppress(UndecidedError):  # the core's LP may still settle it
            plan = _by_network_simplex(problem, clients, ranges)
    plan = plan or _by_core(system, market, clients, ranges)
    return plan if is_accurate(plan.check) else _with_exact_value(system, plan)


def _by_network_simplex(problem: Transportation, clients: Ints, ranges: bool) -> Plan:
    with np.errstate(all="ignore"):  # whatever overflows is refused
        vertex = best_vertex(problem, clients, ranges)
    system, prices = problem.system, vertex.prices / problem.usage
    plan = _checked(system, vertex.pairs, vertex.flows, prices, vertex.tight)
    if vertex.highest is None:
        return plan
    ends = prices.copy(), snapped(vertex.highest / problem.usage, prices)
    spans = Lazy(lambda: price_spans(problem, vertex))
    return replace(plan, sheet=replace(plan.sheet, ranges=ends, spans=spans))


def _by_core(system: StaticPlanning, market: Market, clients: Ints, ranges: bool) -> Plan:
    if not system.may_drop and _spread(market.rates) * _spread(market.usage) > MOST_SPREAD:
        raise UndecidedError("the rates and usages differ too much in size for the fast method; use the method lp")
    size = max(_LEAST_CORE, _CORE_PER_SERVER * len(system.servers))
    guess = Smoother(system, market, clients).guess(size)
    if not isinstance(guess, Guess):
        raise overload(system, market.rates, guess)
    core = Core(system, market, clients, guess, size)
    prices = core.settled(lambda sensitivity: sensitivity.solution)
    assert prices is not None
    plan = _checked(system, *core.flows(), prices, core.lp.sensitivity.tight)
    if not ranges:
        return plan
    ends, spans = _ranges(core, prices), Lazy(lambda: _spans(core, prices))
    return replace(plan, sheet=replace(plan.sheet, ranges=ends, spans=spans))


def _checked(system: StaticPlanning, pairs: Ints, flows: Floats, prices: Floats, tight: Mask) -> Plan:
    check, use = certify_plan(system, pairs, flows, prices)
    if check.worst > TOLERANCE:
        raise UndecidedError(f"the fast method's answer is off by {check.worst:.1g}; use the method lp")
    capacity = system.servers.values
    use = np.where(tight, capacity, np.minimum(use, capacity))
    sheet = PriceSheet(system.servers.labels, capacity, use, capacity - use, prices, None, None)
    return Plan(pairs, flows, sheet, check)


def _spread(values: Floats) -> float:
    return float(values.max(initial=0.0) / values.min(initial=np.inf, where=values > 0)) if values.any() else 1.0


def certify_plan(system: StaticPlanning, pairs: Ints, flows: Floats, prices: Floats) -> tuple[Check, Floats]:
    """The LP core's certificate, on the whole model and without its matrix. Also gives each server's use.

    Each client's dual is its best net, which makes the dual feasible. What remains is that flows meet rates
    and capacities, that they use only best options, and that only full servers are priced.
    """
    market, capacity, rates = Market.of(system), system.servers.values, system.clients.values
    owner = system.payoff.row_of(pairs)
    use = kernels.loads(market, owner, pairs, flows, len(capacity))
    served = np.bincount(owner, flows, len(rates))
    unserved = share(rates - served, rates + served)
    limit = np.where(np.isinf(capacity), 2 * use + 1, capacity)
    excess = share(use - limit, use + limit)
    primal = [excess, -excess[prices > 0], -unserved if market.may_drop else np.abs(unserved), np.sign(-flows)]

    dropping = np.flatnonzero(unserved > TIE) if market.may_drop else owner[:0]
    clients, held = np.concatenate([owner, dropping]), np.concatenate([pairs, np.full(len(dropping), DROP)])
    tops, behind = kernels.regrets(market, clients, held, prices, 1.0)
    adjusted = np.zeros(len(rates))
    adjusted[clients] = tops

    earned, worth = flows * market.payoff[pairs], float(prices @ np.where(prices > 0, capacity, 0.0))
    adjusted *= rates
    value, bound = float(earned.sum()), float(adjusted.sum()) + worth
    size = float(np.abs(earned).sum() + np.abs(adjusted).sum()) + worth
    residual = float(np.max([errors.max(initial=0.0) for errors in primal])) + 0.0
    check = Check(
        primal_residual=residual,
        dual_residual=max(float(behind.max(initial=0.0)), float((prices < 0).any())),
        gap=abs(value - bound) / size if size else 0.0,
        primal_value=value,
        dual_value=bound,
        error=(CLEAN + 2 * residual) * size,
    )
    return check, use


def _ranges(core: Core, prices: Floats) -> tuple[Floats, Floats]:
    low, high = prices.copy(), prices.copy()
    # The core's duals include the model's, so if the core has one dual, so has the model.
    for server in () if core.lp.sensitivity.is_unique else range(len(prices)):
        report(f"price range {server + 1} of {len(prices)}")
        for way, ends in ((1.0, low), (-1.0, high)):
            if way < 0 or prices[server] > 0:
                extreme = core.settled(partial(Sensitivity.extreme, limit=server, way=way))
                ends[server] = np.inf if extreme is None else extreme[server]
    return snapped(low, prices), snapped(high, prices)


def _spans(core: Core, prices: Floats) -> tuple[Floats, Floats]:
    """While the prices stay, only tied clients can move; with all of them in the core, its spans are exact."""
    core.include(_ties(core.system, prices, _MOST_TIED_PAIRS)[0])
    core.settled(lambda sensitivity: sensitivity.solution)
    return core.lp.sensitivity.spans()


def _ties(system: StaticPlanning, prices: Floats, most: int) -> tuple[Ints, Ints]:
    """The best pairs of the clients who have several best options; and for every client, one best option."""
    adjusted, pairs = best_pairs(system, prices)
    owner = system.payoff.row_of(pairs)
    options = np.bincount(owner, minlength=len(adjusted)) + ((adjusted == 0) & system.may_drop)
    tied = pairs[((options > 1) & (system.clients.values > 0))[owner]]
    if len(tied) > most:
        raise UndecidedError("the model has too many ties")
    held = np.full(len(adjusted), DROP)
    held[owner] = pairs
    return tied, held


def _with_exact_value(system: StaticPlanning, plan: Plan) -> Plan:
    """For a value that is a small difference of large terms. Only tied clients need an LP, and the rest a sum."""
    if len(system.clients) <= _MOST_SUMMED_CLIENTS:
        with suppress(UndecidedError, OverflowError):
            report("summing the value in fractions")
            tied, held = _ties(system, plan.sheet.price, _MOST_SUMMED_CLIENTS)
            exact = Restricted(system, tied, held, whole_value=True).sensitivity
            # That optimum is the model's if, at its own prices, still no other option is near a client's best.
            still_tied, still_held = _ties(system, exact.prices, _MOST_SUMMED_CLIENTS)
            if np.array_equal(tied, still_tied) and np.array_equal(held, still_held):
                found = exact.solution.check
                check = replace(plan.check, primal_value=found.primal_value, dual_value=found.dual_value)
                return replace(plan, check=replace(check, error=found.error))
    return plan
