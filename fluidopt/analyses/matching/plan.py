"""The certified optimum of a matching system, with its prices and their ranges."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fluidopt.analyses.matching.bounds import bracket, is_tight
from fluidopt.analyses.matching.fast import MOST_ROUNDS, WHOLE_UP_TO, Core
from fluidopt.analyses.matching.market import Market
from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import CLEAN, TOLERANCE
from fluidopt.lp.concave import STEEPEST, Separable
from fluidopt.lp.program import Check, Program, Solution
from fluidopt.lp.sensitivity import Sensitivity
from fluidopt.lp.solver import Solver
from fluidopt.numerics.arrays import Floats

# A small model that needs more rounds of tangents than this is solved sooner in fractions.
_FEW_ROUNDS = 8
# So is a model of up to this many actions if a utility saturates, as its slopes then span more digits than floats do.
_SATURATED_UP_TO = 2000


@dataclass(frozen=True)
class Plan:
    """Shares by action; prices and their ranges by shared row; and bounds that hold the optimum."""

    shares: Floats
    prices: Floats
    ranges: tuple[Floats, Floats] | None
    check: Check
    bounds: tuple[float, float]


def _sensitivity(market: Market, tangent: Program, quick: bool = True) -> Sensitivity:
    solver, entries = Solver(tangent.matrix), len(tangent.lower)
    shared = np.arange(entries - len(market.supply), entries)
    return Sensitivity(solver, tangent, solver.optimum(tangent, quick), shared)


def _ends(found: Sensitivity) -> tuple[Floats, Floats]:
    low, high = found.ranges()
    if not ((low <= found.prices) & (found.prices <= high)).all():
        raise UndecidedError("a price is outside its range")
    return low, high


def _on_core(core: Core, ranges: bool) -> Sensitivity | None:
    """Grow the core until no action outside it beats the reported prices, or either end of a range."""
    for _ in range(MOST_ROUNDS):
        found = _sensitivity(core.market, core.problem.tangent(core.rewards))
        doubts = found.corners() if ranges else [found.solution]
        if not all(isinstance(doubt, Solution) for doubt in doubts):
            break
        if not sum(core.admit(-doubt.duals[found.limits], 30) for doubt in doubts):
            return found
    return None


def plan(market: Market, ranges: bool, formulated: Program | None = None) -> Plan:
    """From the compiled formulation if there is one, else by the fast method; in fractions where floats fall short."""
    whole, rounded = market.separable(formulated or market.whole), None
    # Extreme slopes may overflow on the way. Nothing is trusted until it is checked.
    with np.errstate(all="ignore"):
        with suppress(UndecidedError):
            if len(market.cost) > _SATURATED_UP_TO or not _may_saturate(market):
                rounded = _in_floats(market, whole, ranges, formulated is None and len(market.cost) > WHOLE_UP_TO)
        found = rounded if rounded and is_tight(*rounded.bounds) else _in_fractions(market, whole, ranges, rounded)
    if found is None:
        raise UndecidedError(f"no answer passed the certificate's tolerance of {TOLERANCE:g}")
    return _with_starved(market, _with_spare(market, found))


def _with_spare(market: Market, found: Plan) -> Plan:
    """A supply that the plan leaves over has no price. The last digits of a tangent's slope can suggest one."""
    if found.ranges is None:
        return found
    low, high = found.ranges
    spare = (found.prices == 0) & (found.shares @ market.sizes < market.supply * (1 - TOLERANCE))
    return replace(found, ranges=(low, np.where(spare, 0.0, high)))


def _may_saturate(market: Market) -> bool:
    """Whether a task has an action that costs nothing, and is all but flat at half of a fair share of its top."""
    free = (1.0 * (market.possible & (market.cost == 0))) @ market.rewards
    saturating = (curve for curve, reward in zip(market.curves, free.tolist(), strict=True) if reward and curve.floor)
    return any(curve.slope(curve.top / (2 * market.tasks)) <= 2 * curve.floor for curve in saturating)


def _in_floats(market: Market, whole: Separable, ranges: bool, by_core: bool) -> Plan:
    if by_core and (core := Core(market)).settle():
        x, found = np.append(core.shares, core.rewards), _on_core(core, ranges)
    else:
        x, found = (whole.solve() if len(market.cost) > WHOLE_UP_TO else whole.solve(rounds=_FEW_ROUNDS)).x, None
    found = found or _sensitivity(market, whole.tangent(x[-market.tasks :]))
    shares = x[: len(market.cost)]
    value = market.value(shares) + 0.0
    check = _checked(market, whole, x, found.prices, value)
    low, high = bracket(market, shares, found.prices)
    return Plan(shares, found.prices, _ends(found) if ranges else None, check, (min(low, value), max(high, value)))


def _in_fractions(market: Market, whole: Separable, ranges: bool, rounded: Plan | None) -> Plan | None:
    """If this fails too, the plan in floats stands, with its wider bounds."""
    from fluidopt.analyses.matching.exact import refined

    exact = refined(market, rounded.shares if rounded else np.zeros(len(market.cost)))
    if exact is None:
        return rounded
    x = np.append(exact.shares, exact.rewards)
    with suppress(UndecidedError):
        found = _sensitivity(market, whole.tangent(exact.rewards, exact.prices[-market.tasks :]), quick=False)
        check = _checked(market, whole, x, found.prices, exact.value)
        return Plan(exact.shares, found.prices, _ends(found) if ranges else None, check, exact.bounds)
    if ranges:
        raise UndecidedError("its ends could not be certified")
    with suppress(UndecidedError):
        prices = _completed(market, exact.prices)
        return Plan(exact.shares, prices, None, _checked(market, whole, x, prices, exact.value), exact.bounds)
    return rounded


def _completed(market: Market, exact: Floats) -> Floats:
    """Work in fractions leaves out what cannot happen. Price that too: rewards out of reach, and empty supplies."""
    prices = exact.copy()
    for row, curve in enumerate(market.curves, -market.tasks):
        if not curve.top:
            prices[row] = min(curve.steepest, STEEPEST)
    slots = market.best(np.where(market.possible, market.gains(prices), 0.0))[market.owner]
    for row in np.flatnonzero(market.empty).tolist():
        needs = market.effects[:, [row]].toarray()[:, 0]
        barred = (needs > 0) & (market.chances[market.owner] > 0)
        prices[row] += ((market.gains(prices) - slots)[barred] / needs[barred]).max(initial=0.0)
    return prices


def _slot_prices(market: Market, prices: Floats) -> Floats:
    """By state, the gain of the action that surely gains most.

    The greatest gain may be only what rounding leaves of large terms, and dwarf that of a utility that has saturated.
    """
    gains = market.gains(prices)
    sure = gains - CLEAN * (market.cost + market.sizes @ prices)
    return market.best(np.where(sure == market.best(sure)[market.owner], gains, 0.0))


def _checked(market: Market, whole: Separable, x: Floats, prices: Floats, value: float) -> Check:
    """The conditions for an optimum, each relative to its own terms."""
    shares = x[: len(market.cost)]
    duals = -np.append(_slot_prices(market, prices), prices)
    # A state with time to spare has no price, whatever rounding leaves.
    spare = np.bincount(market.owner, shares, len(market.chances)) < market.chances * (1 - TOLERANCE)
    duals[: len(spare)][spare] = 0.0
    errors = whole.certified(x, duals)[1].check
    check = Check(errors.primal_residual, errors.dual_residual, errors.gap, value, value)
    if not (check.worst <= TOLERANCE and np.isfinite(value)):
        raise UndecidedError(f"no answer passed the certificate's tolerance of {TOLERANCE:g}")
    return check


def _with_starved(market: Market, found: Plan) -> Plan:
    """A task that can earn nothing, and is infinitely steep at 0, makes what it lacks priceless."""
    for task, curve in enumerate(market.curves):
        if curve.top or np.isfinite(curve.steepest):
            continue
        wanted = (market.rewards[:, [task]].toarray()[:, 0] > 0) & (market.chances[market.owner] > 0)
        lacks = (market.effects[wanted].toarray() > 0) & market.empty
        own = np.arange(len(market.supply)) == len(market.supply) - market.tasks + task
        every, alone = own | lacks.any(axis=0), own | lacks[lacks.sum(axis=1) == 1].any(axis=0)
        ends = found.ranges and (np.where(alone, np.inf, found.ranges[0]), np.where(every, np.inf, found.ranges[1]))
        found = replace(found, prices=np.where(every, np.inf, found.prices), ranges=ends)
    return found
