"""Matching systems that several test files share."""

import cvxpy as cp
import numpy as np
import pandas as pd

import fluidopt as fo

UTILITIES = {
    "1.5*r": lambda r: 1.5 * r,
    "2*log(1 + 3*r)": lambda r: 2 * cp.log(1 + 3 * r),
    "sqrt(r)": cp.sqrt,
    "r**0.25/0.25": lambda r: 4 * r**0.25,
    "log(r)": cp.log,
    "-0.1/r": lambda r: -0.1 * cp.inv_pos(r),
    "min(3*r, 0.5)": lambda r: cp.minimum(3 * r, 0.5),
    "min(4*r, log(1.5 + r), 0.7)": lambda r: cp.minimum(4 * r, cp.log(1.5 + r), 0.7),
    "1 - exp(-4*r)": lambda r: 1 - cp.exp(-4 * r),
    "3*r/(1 + r)": lambda r: 3 - 3 * cp.inv_pos(1 + r),
}


def random_system(seed, states=4, actions=4, tasks=3, resources=2):
    """A system and its value by cvxpy. Half are in small multiples of a half, so that ties are common."""
    random, count = np.random.default_rng(seed), states * actions

    def draw(*shape):
        return random.integers(1, 4, shape) / 2 if seed % 2 else random.uniform(0.3, 1.5, shape)

    serves = np.eye(tasks)[np.arange(count) % tasks] * draw(count, 1)
    uses, reward = draw(count, resources) * (random.random((count, resources)) < 0.6), (serves > 0) * draw(count, 1)
    cost, demand, supply = draw(count) - 0.3, draw(tasks) / 3, draw(resources) / 2
    chances = np.full(states, 1 / states) if seed % 2 else random.dirichlet(np.ones(states))
    table = {"state": np.arange(states).repeat(actions), "action": np.tile(np.arange(actions), states), "cost": cost}
    table["probability"] = chances.repeat(actions)
    for key, matrix in (("uses", uses), ("serves", serves), ("reward", reward)):
        table |= {f"{key}.{k}": column for k, column in enumerate(matrix.T)}
    texts = random.choice(list(UTILITIES), tasks).tolist()
    system = fo.MatchingQueues(
        tasks={k: {"arrivals": demand[k], "utility": texts[k]} for k in range(tasks)},
        resources={k: {"arrivals": supply[k]} for k in range(resources)},
        states=pd.DataFrame(table),
    )
    x = cp.Variable(count, nonneg=True)
    limits = [uses.T @ x <= supply, serves.T @ x <= demand, x.reshape((states, actions), "C").sum(1) <= chances]
    objective = sum(UTILITIES[text](reward[:, k] @ x) for k, text in enumerate(texts)) - cost @ x
    return system, cp.Problem(cp.Maximize(objective), limits)


def two_tasks(first="log(1 + r)", worker=1, **more):
    actions = {t: {"uses": {"w": 1}, "serves": {t: 1}, "reward": {t: 1}} for t in "ab"}
    given = {
        "tasks": {"a": {"arrivals": 1, "utility": first}, "b": {"arrivals": 1, "utility": "log(1 + 2*r)"}},
        "resources": {"w": {"arrivals": worker}},
        "states": {"only": {"probability": 1, "actions": actions}},
    }
    return fo.MatchingQueues(**given | more)
