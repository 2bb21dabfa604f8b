"""The capacity and prices of an infinite closure, as proven bounds from `column_generation`."""

import numpy as np

from fluidopt.analyses.base import Proven, Settings
from fluidopt.analyses.experts.answer import Found
from fluidopt.analyses.experts.automata import Endings
from fluidopt.analyses.experts.belief_flows import routing_of
from fluidopt.analyses.experts.column_generation import Reach, reach_along
from fluidopt.analyses.experts.master import Master
from fluidopt.analyses.experts.options import SolveOptions
from fluidopt.analyses.experts.pool import PolicyPool
from fluidopt.analyses.experts.rays import Ray
from fluidopt.errors import UndecidedError
from fluidopt.lp.certificate import TOLERANCE
from fluidopt.numerics.arrays import Floats
from fluidopt.numerics.jit import now
from fluidopt.results.experts import Load
from fluidopt.results.lazy import Lazy
from fluidopt.results.result import Certificate
from fluidopt.results.sheet import PriceSheet
from fluidopt.systems.experts import ExpertSystem
from fluidopt.text.labels import Label
from fluidopt.text.progress import report
from fluidopt.text.wording import counted, distance, listed, within_tolerance

# The shares of `seconds` that are kept for the price ranges, and that listing the beliefs may add.
_FOR_RANGES, _FOR_BELIEFS = 0.15, 0.1
# The changes in a rate at which slopes are taken, in steps.
_PROBES = (-30, -3, 3, 30)


def capacity(pool: PolicyPool, tolerance: float, deadline: float) -> tuple[Ray, Reach]:
    ray = Ray.of_shares(pool.system)
    reach = reach_along(pool, ray, lambda lower, _: 0.99 * tolerance * lower, deadline)
    if not (reach.lower > 0 and np.isfinite(reach.upper)):
        raise UndecidedError("the model's numbers are too far apart in size to bound its capacity in floating point")
    return ray, reach


def solve(system: ExpertSystem, settings: Settings, options: SolveOptions, spent: float) -> Found:
    """`spent` of the seconds are gone already."""
    start = now() - spent
    searching = options.seconds * (1 - _FOR_RANGES * settings.ranges) / (1 if options.rate is None else 2)
    deadline = start + searching
    pool = PolicyPool(system, options.nodes, deadline)
    ray, reach = capacity(pool, settings.tolerance, deadline)
    attempts = system.experts.values
    gap = (reach.upper - reach.lower) / reach.lower
    notes = _closeness(reach, settings.tolerance, options, late=now() > deadline)
    flows = reach.lower * reach.weights * ray.step[pool.owners]
    use = flows @ np.array([policy.load for policy in pool.policies])
    use = np.where(use >= attempts * (1 - TOLERANCE), attempts, use)
    # In these units, the sum of rate times price is the upper bound.
    prices = reach.prices / (ray.step @ reach.costs)
    if idle := system.experts.labels.take(np.flatnonzero(attempts == 0).tolist()):
        # No attempt is worth more than resolving the task without it.
        charges = pool.charges(prices)
        prices[attempts == 0] = max(Endings(task.skills, charges).costs[0].max() for task in pool.tasks.values())
        notes.append(f"{listed(idle)} made no attempts, so the price shown is only an upper bound on what one gains")
    load = ranges = None
    if options.rate is not None:
        slack = _slack(pool, ray, options.rate, settings.tolerance, deadline + searching)
        load = Load.of(options.rate, (reach.lower, reach.upper), slack[0], slack)
    if settings.ranges:
        ranges, rushed = _enclosures(pool, ray, reach, prices, start + options.seconds)
        if rushed:
            notes.append(f"there was no time to narrow the price ranges of {listed(rushed)}; raise the option seconds")
    proven = Proven(
        status="optimal" if gap <= settings.tolerance else "bounded",
        value=reach.lower,
        bounds=(reach.lower, reach.upper),
        method="fast",
        certificate=Certificate(0.0, 0.0, gap, settings.tolerance),
    )
    sheet = PriceSheet(system.experts.labels, attempts, use, attempts - use, prices, ranges, None, enclosed=True)
    routing = Lazy(lambda: routing_of(pool, flows, prices, _FOR_BELIEFS * options.seconds))
    return Found(proven, sheet, routing, load, notes, reach.known)


def _closeness(reach: Reach, tolerance: float, options: SolveOptions, late: bool) -> list[str]:
    """What the status means here, and what may be done with the prices."""
    gap = (reach.upper - reach.lower) / reach.lower
    apart = distance(reach.lower, reach.upper)
    if gap <= min(tolerance, TOLERANCE):
        return []
    if gap <= tolerance:
        return [f"here {within_tolerance(tolerance, reach.lower, reach.upper)}"]
    limit = f"{options.seconds:g} seconds" if late else f"{counted(options.nodes, 'node')}, or of floating point"
    return [
        f"the bounds are still {apart} at the limit of {limit}. A real policy achieves the value, with the use shown",
        "the prices give a ceiling: whatever the experts' rates, the capacity is at most the sum of rate times price. "
        "They are only a rough guide to what one more attempt gains, which may be anywhere in the proven range",
    ]


def _slack(pool: PolicyPool, ray: Ray, rate: float, tolerance: float, deadline: float) -> tuple[float, float]:
    """Bounds on the attempts that every limited expert can keep free at this rate."""
    least = float(pool.attempts[pool.limited].min())
    loaded = Ray(base=rate * ray.step, step=0 * ray.step, spare=pool.limited.astype(np.float64))
    reach = reach_along(pool, loaded, lambda _, upper: tolerance * max(least, -upper), deadline)
    return reach.lower, reach.upper


def _enclosures(
    pool: PolicyPool, ray: Ray, reach: Reach, prices: Floats, deadline: float
) -> tuple[tuple[Floats, Floats], list[Label]]:
    """The capacity is concave in each rate, so what is achieved at nearby rates confines its slopes.

    Also returns the experts that there was no time for, whose ranges hold but are wide.
    """
    attempts = pool.attempts
    limited = np.flatnonzero(pool.limited)
    low = np.zeros(len(attempts))
    high = np.where(np.isinf(attempts), 0.0, np.inf)
    high[limited] = reach.upper / attempts[limited]
    master = Master(pool, ray, reach.lower)
    # A slope over a step h is off by gap / h for the bounds and by about h for the bend, so h is the root of the gap.
    root = np.sqrt(reach.upper / reach.lower - 1)
    rushed = []
    for row, expert in enumerate(limited.tolist()):
        if now() > deadline:
            rushed.append(expert)
            continue
        report(f"price range {row + 1} of {len(limited)}")
        # An expert who makes a small part of all attempts needs a larger change to move the capacity as much.
        step = root / np.sqrt(max(prices[expert] * attempts[expert] / reach.upper, root))
        for share in np.unique(np.clip(step * np.array(_PROBES), -0.9, 1.0)).tolist():
            changed = attempts[expert] * (1 + share)
            slope = (master.achieved_with(row, changed) - reach.upper) / (changed - attempts[expert])
            if share > 0:
                low[expert] = max(low[expert], slope)
            else:
                high[expert] = min(high[expert], slope)
    return (np.minimum(low, prices), np.maximum(high, prices)), list(pool.system.experts.labels.take(rushed))
