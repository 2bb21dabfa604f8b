"""Steps of the papers that are not the value of a program. Each takes a system, and gives a formula or a number."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import sympy

from fluidopt import api
from fluidopt.errors import InputError
from fluidopt.formulas import grammar
from fluidopt.numerics.arrays import Floats
from fluidopt.results.holding import HoldingResult
from fluidopt.systems.base import System
from fluidopt.systems.beliefs import Updates
from fluidopt.systems.experts import ExpertSystem
from fluidopt.systems.holding import HoldingQueue
from fluidopt.systems.matching import MatchingQueues
from fluidopt.systems.operations import at_parameters, with_numbers
from fluidopt.systems.symbols import Symbols
from fluidopt.verify.experiments import EXPERIMENTS

if TYPE_CHECKING:
    import pandas as pd

RATE = sympy.Symbol("rate")


def free_parameters(system: System) -> list[str]:
    """Those that are not defined by others."""
    return [name for name, formula in system.parameters.definitions.items() if not grammar.names(formula)]


def _require(condition: object, expected: str) -> None:
    if not condition:
        raise InputError(f"routine: it does not fit this model; expected {expected}")


def _symbolic(system: ExpertSystem) -> ExpertSystem:
    _require(isinstance(system, ExpertSystem), "an experts model")
    _require(np.isfinite(system.experts.values).all(), "experts with finite rates")
    convert = Symbols(system.parameters, free_parameters(system), "model").convert
    return with_numbers(system, lambda formula: convert(formula).as_expr())


def _asymmetric(system: ExpertSystem) -> ExpertSystem:
    """The system in symbols, if it is Shah's Asymmetric(a). A step that was worked out for that holds for no other."""
    exact, half = _symbolic(system), sympy.Rational(1, 2)
    success = exact.success.to_dense().tolist()
    _require(
        exact.experts.values.tolist() == [1, 1]
        and exact.priors.to_dense().tolist() == [[half, half]]
        and [success[0][0], success[1]] == [1, [1, 0]]
        and exact.words == (None, None),
        "Asymmetric(a): two experts of rate 1, the successes [[1, a], [1, 0]], one even prior and no feedback",
    )
    return exact


def random_threshold(system: ExpertSystem) -> sympy.Expr:
    """The rate at which the drift of Shah's K(X) is 0, whatever the tasks X present."""
    exact = _symbolic(system)
    clearing, mix = exact.experts.values @ exact.success.to_dense(), exact.shares.values @ exact.priors.to_dense()
    tasks = np.array(sympy.symbols(f"x:{len(mix)}"))
    drift = ((RATE * mix / sum(mix) - clearing * tasks / sum(tasks)) / clearing).sum()
    return sympy.solve(sympy.cancel(drift), RATE)[0]


def greedy_threshold(system: ExpertSystem) -> sympy.Expr:
    """The rate at which one weight makes the drift of weight * new + failed 0, both with and without new tasks."""
    updates, weight = Updates(_asymmetric(system)), sympy.Symbol("weight")
    attempts = list(enumerate(updates.system.experts.values))
    new = updates.priors[0]
    failed = updates.after(new, 0)[0]
    busy = weight * RATE + sum(rate * (updates.after(new, s)[1] - weight) for s, rate in attempts)
    quiet = weight * RATE - sum(rate * (1 - updates.after(failed, s)[1]) for s, rate in attempts)
    return sympy.solve([busy, quiet], [weight, RATE], dict=True)[0][RATE]


def nonpreemptive_condition(system: ExpertSystem) -> sympy.Expr:
    """By the bounds in Shah's Lemma 2: arrivals of the hard type less the most service, cleared of fractions."""
    success = _asymmetric(system).success.to_dense()[0, 1]
    cycle, wasted = 1 / RATE + 1 + (1 + RATE) / (2 - RATE), (1 + RATE / 2) / (4 * (2 - RATE))
    return sympy.cancel((RATE / 2 - success * (1 - wasted / cycle)) * 16 * (1 + RATE) / success)


def nonpreemptive_threshold(system: ExpertSystem) -> float:
    return float(max(sympy.solve(nonpreemptive_condition(system).subs(dict(system.parameters)), RATE)))


def failure_with_word(system: ExpertSystem) -> sympy.Expr:
    """The normaliser under which the first prior's posterior sums to 1, after the first way to fail."""
    updates = Updates(_symbolic(system))
    return updates.after(updates.priors[0], 0)[1]


def cell_weight(system: ExpertSystem) -> sympy.Expr:
    """How fast one attempt lowers half the sum of squared cell counts, to first order, in any expert system."""
    _require(isinstance(system, ExpertSystem), "an experts model")
    here, there, fails = sympy.symbols("here there fails")
    half = (here**2 + there**2) / 2
    return sympy.expand(half.diff(here) - fails * half.diff(there))


def printed_dual(system: MatchingQueues) -> float:
    """The least of Huang's (30) with the printed sign of its reward term, for one state with ample supply."""
    from scipy.optimize import minimize

    _require(isinstance(system, MatchingQueues) and len(system.states) == 1, "a matching model with one state")
    supplies = ((system.serves, system.tasks), (system.uses, system.resources))
    _require(all((need.to_dense() <= mean.values).all() for need, mean in supplies), "enough supply for any action")
    rewards = system.reward.to_dense()
    top = rewards.max()

    def dual(alpha: Floats) -> float:
        quotas = sum(float(utility.rough(top)) + a * top for utility, a in zip(system.utilities, alpha, strict=True))
        return quotas + max(0.0, float((-system.cost - rewards @ alpha).max()))

    return float(minimize(dual, np.ones(len(system.tasks)), bounds=[(0, None)] * len(system.tasks)).fun)


def _at_capacities(system: HoldingQueue) -> list[HoldingResult]:
    return [api.solve(at_parameters(system, {"capacity": share})) for share in np.linspace(0.02, 0.78, 20).tolist()]


def lemma_3_1(system: HoldingQueue) -> float:
    """The largest gap between the Dual at a fixed price and its closed form."""
    gaps, everything = [], api.solve(at_parameters(system, {"capacity": 0})).value
    for result in _at_capacities(system):
        dual, price = api.formulate(system, program="dual"), float(result.prices.iloc[0])
        dual.price.fix(price)
        closed = system.capacity.values[0] * price + everything - system.arrivals.values @ result.states["cost_to_go"]
        gaps.append(abs(api.solve(dual, ranges=False).value - closed))
    return float(max(gaps))


def lemma_4_3(system: HoldingQueue) -> float:
    return float(max(abs(result.policies["oarc"] - result.value) for result in _at_capacities(system)))


def lemma_f_2(system: HoldingQueue) -> float:
    """How often a state's Gittins index and its OaRC index lie on different sides of the price."""

    def sides(index: "pd.Series[float]", price: float) -> Floats:
        return np.sign(np.round(np.asarray(index, np.float64) - price, 9))

    pairs = ((result, float(result.prices.iloc[0])) for result in _at_capacities(system))
    return float(sum((sides(r.gittins, p) != sides(r.index, p)).sum() for r, p in pairs))


def most_parents(system: HoldingQueue) -> float:
    """Of any pair (age, state), up to an age of the number of states."""
    moves, present, most = 1 * (system.transitions.to_dense() > 0), system.arrivals.values > 0, 0
    for _ in system.states:
        parents = present @ moves
        present, most = parents > 0, max(most, parents.max())
    return float(most)


# These give a formula in the model's parameters, whatever their values.
IDENTITIES = (random_threshold, greedy_threshold, nonpreemptive_condition, failure_with_word, cell_weight)
# These give the model's parameter `capacity` their own values.
OVER_CAPACITIES = (lemma_3_1, lemma_4_3, lemma_f_2)
_NUMBERS = (nonpreemptive_threshold, printed_dual, most_parents, *OVER_CAPACITIES)
ROUTINES: dict[str, Callable[..., object]] = {step.__name__: step for step in (*IDENTITIES, *_NUMBERS, *EXPERIMENTS)}
