"""The plans that a saved price table holds, to pick an expert for any belief without a search.

A plan's cost is linear in the belief, so a plan is its first expert and its cost for each type, and the best expert is
that of the cheapest plan. The plans come from value iteration on the beliefs that tasks are likeliest to reach.
"""

import heapq
from typing import Any

import numpy as np

from fluidopt.analyses.experts.skills import Skills, skills_of
from fluidopt.numerics.arrays import Floats, Ints
from fluidopt.results.experts import Routing
from fluidopt.systems.experts import ExpertSystem
from fluidopt.text.labels import Label

_WORK_A_ROUND, _MOST_BELIEFS, _MOST_ROUNDS = 5e7, 400, 300
# An attempt costs at least this share of the highest price, so that no plan repeats a free one for ever.
_LEAST_PRICE = 1e-7
# A plan replaces another if it saves more than rounding explains. The rounds end when none saves `_SETTLED`.
_LEAST_SAVING, _SETTLED = 1e-14, 1e-9
# Stands for a chance of 0 in a divisor, since a saved cost must be finite.
_LEAST_SUCCESS = 1e-200
# Each failure lowers a belief's rank by at least this factor, so that no one path takes all the room.
_MOST_CHANCE = 0.9


def decisions(system: ExpertSystem, prices: Floats, routing: Routing | None, use: Floats) -> dict[str, Any]:
    types, experts = system.types, system.experts.labels
    skills = skills_of(system)
    priors = system.priors.to_dense()
    at_work = system.experts.values > 0

    def by_type(row: Floats) -> dict[Label, float]:
        return {types[k]: row[k] for k in np.flatnonzero(row).tolist()}

    failures: dict[Label, list[dict[str, object]]] = {expert: [] for expert in experts}
    for expert, word, row in zip(system.speakers.tolist(), system.words, skills.likelihood, strict=True):
        failures[experts[expert]].append({"word": None if word is None else str(word), "likelihood": by_type(row)})
    solvable = skills.success[at_work].any(axis=0)
    plans = []
    if solvable.any():
        charges = np.where(at_work, np.maximum(prices, _LEAST_PRICE * (prices[at_work].max() or 1.0)), np.inf)
        own = Skills(skills.starts, skills.likelihood[:, solvable], skills.success[:, solvable])
        starts = np.vstack([np.eye(len(types)), priors, *([routing.beliefs[:_MOST_BELIEFS]] if routing else [])])
        resolvable = ~starts[:, ~solvable].any(axis=1)
        points = _points(own, starts[resolvable][:, solvable])
        first, costs = _plans(own, system.speakers, charges, points)
        names = types.take(np.flatnonzero(solvable).tolist())
        plans = [
            {"expert": str(experts[expert]), "cost": dict(zip(names, cost, strict=True))}
            for expert, cost in zip(first.tolist(), costs, strict=True)
        ]
    routes: dict[str, object] = {}
    if routing and routing.otherwise is not None:
        routes["otherwise"] = {experts[k]: routing.otherwise[k] for k in np.flatnonzero(routing.otherwise).tolist()}
    if routing and routing.further is not None:
        routes["routed"] = min(float(routing.further[1].sum() / use.sum()), 1.0)
        routes["routes"] = [
            {"belief": by_type(belief), "flows": {experts[k]: row[k] for k in np.flatnonzero(row).tolist()}}
            for belief, row in zip(*routing.further, strict=True)
        ]
    return {
        "types": list(map(str, types)),
        "priors": dict(zip(system.classes, map(by_type, priors), strict=True)),
        "failures": failures,
        "plans": plans,
        **routes,
    }


def _points(skills: Skills, starts: Floats) -> Floats:
    """The given beliefs, and then those that the likeliest failures lead to."""
    most = min(int((_WORK_A_ROUND / skills.likelihood.size) ** 0.5), _MOST_BELIEFS)
    found: dict[bytes, Floats] = {}
    waiting = [(-1.0, k, point) for k, point in enumerate(starts)]
    count = len(waiting)
    while waiting and (len(found) < most or waiting[0][1] < len(starts)) and len(found) < 5 * most:
        weight, _, point = heapq.heappop(waiting)
        if found.setdefault(point.round(12).tobytes(), point) is point:
            for after in (row for row in skills.likelihood * point if row.any()):
                count += 1
                chance = after.sum()
                heapq.heappush(waiting, (weight * min(chance, _MOST_CHANCE), count, after / chance))
    return np.array(list(found.values()))


def _plans(skills: Skills, speakers: Ints, charges: Floats, points: Floats) -> tuple[Ints, Floats]:
    """From the plan that picks experts at random. A belief keeps its plan until a cheaper one is found."""
    at_work = np.isfinite(charges)
    success = skills.success[at_work]
    costs = np.tile(charges[at_work].sum() / success.sum(axis=0), (len(points), 1))
    first = np.flatnonzero(at_work)[(points @ success.T).argmax(axis=1)]
    for _ in range(_MOST_ROUNDS):
        before = (costs * points).sum(axis=1)
        known = np.unique(costs, axis=0)
        for expert in np.flatnonzero(at_work).tolist():
            # Try this expert and go on with the best known plan; or try no other, where that solves every likely type.
            once = np.full(costs.shape, charges[expert])
            for likelihood in skills.likelihood[speakers == expert]:
                once += likelihood * known[((points * likelihood) @ known.T).argmin(axis=1)]
            always = np.tile(charges[expert] / np.maximum(skills.success[expert], _LEAST_SUCCESS), (len(points), 1))
            for trial in (once, always):
                better = (trial * points).sum(axis=1) < (costs * points).sum(axis=1) * (1 - _LEAST_SAVING)
                costs[better] = trial[better]
                first[better] = expert
        if ((costs * points).sum(axis=1) >= before * (1 - _SETTLED)).all():
            break
    plans = np.unique(np.column_stack([first, costs]), axis=0)
    return plans[:, 0].astype(np.int64), plans[:, 1:]
