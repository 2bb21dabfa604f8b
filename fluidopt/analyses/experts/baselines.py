"""What random assignment reaches and what known types allow. The bounds on a capacity start from these two."""

import numpy as np
from scipy import sparse

from fluidopt.analyses.experts.rays import Ray
from fluidopt.analyses.experts.solvability import type_mix
from fluidopt.errors import UndecidedError
from fluidopt.lp.program import Program, Solution
from fluidopt.lp.sensitivity import snapped
from fluidopt.lp.solver import solve
from fluidopt.numerics.arrays import Floats
from fluidopt.systems.experts import ExpertSystem


def baselines(system: ExpertSystem, value: float, ceiling: float, known: float | None) -> dict[str, float]:
    """One that only rounding tells from the value, or from the ceiling on it, is shown as the same number."""
    if known is None:
        if (revealed := known_types(system, Ray.of_shares(system))) is None:
            raise UndecidedError("the capacity with known types could not be certified")
        known = revealed[0]
    random, known = snapped(np.array([random_threshold(system), known]), np.array([value, ceiling])).tolist()
    return {"random": random, "known_types": known}


def random_threshold(system: ExpertSystem) -> float:
    """Proposition 2 of Shah et al.: the largest stable rate when each expert picks a task at random."""
    success = system.success.to_dense()
    mix = type_mix(system)
    rates = (success * np.where(success > 0, system.experts.values[:, None], 0.0)).sum(axis=0)
    with np.errstate(divide="ignore"):
        return float(1 / (mix[mix > 0] / rates[mix > 0]).sum())


def known_types(system: ExpertSystem, ray: Ray) -> tuple[float, Floats] | None:
    """How far the ray goes when each type is revealed on arrival, and the experts' prices; None if none is found.

    maximise    t
    subject to  sum over s of success[s, c] flow[s, c]  >=  rate of type c at t      for each type c
                sum over c of flow[s, c] + t spare[s]   <=  attempts[s]              for each expert s
    """
    success = system.success.to_dense()
    priors = system.priors.to_dense()
    priors = priors / priors.sum(axis=1, keepdims=True)
    experts, types = success.shape
    expert, kind = np.nonzero(success)
    pairs = np.arange(len(expert))
    solved = sparse.coo_array((success[expert, kind], (kind, pairs)), shape=(types, len(pairs)))
    made = sparse.coo_array((np.ones(len(pairs)), (expert, pairs)), shape=(experts, len(pairs)))
    along = sparse.coo_array(np.append(-ray.step @ priors, ray.spare)[:, None])
    entries = sparse.hstack([sparse.vstack([solved, made]), along])
    least = np.append(ray.base @ priors, np.full(experts, -np.inf))
    most = np.append(np.full(types, np.inf), system.experts.values)
    gains = np.append(np.zeros(len(pairs)), 1.0)
    program = Program.of(entries, gains, least, most, -1.0)
    program.lower[len(pairs)] = -np.inf  # t is free
    try:
        outcome = solve(program)
    except UndecidedError:
        return None
    return (outcome.value, 0.0 - outcome.duals[-experts:]) if isinstance(outcome, Solution) else None
