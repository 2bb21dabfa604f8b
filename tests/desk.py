"""A call centre with real agents, simulated with no code of fluidopt's."""

import heapq

import numpy as np
import pandas as pd

OPENS = 9
# Calls an hour, and agents, in each hour from the opening.
RATES = {"billing": [40, 75, 60, 35], "support": [14, 24, 30, 18]}
STAFF = {"front": [3, 4, 4, 2], "tech": [2, 3, 3, 2]}
# Mean seconds.
HANDLING = {("billing", "front"): 200, ("billing", "tech"): 260, ("support", "tech"): 330}
PATIENCE = {"billing": 150, "support": 400}


def simulate(days, seed=0):
    """A row a call. Each goes to the agent who is free first, unless its caller has given up by then."""
    random, rows = np.random.default_rng(seed), []
    for day in pd.bdate_range("2024-03-04", periods=days):
        free = {(team, k): 0.0 for team, staff in STAFF.items() for k in range(max(staff))}
        arrivals = [
            [
                (3600 * (hour + at), kind)
                for hour, rate in enumerate(rates)
                for at in np.sort(random.random(random.poisson(rate)))
            ]
            for kind, rates in RATES.items()
        ]
        for time, kind in heapq.merge(*arrivals):
            able = [agent for agent in free if (kind, agent[0]) in HANDLING]
            start, _, agent = min((_on_shift(agent, max(time, free[agent])), free[agent], agent) for agent in able)
            patience, stamp = random.exponential(PATIENCE[kind]), day + pd.Timedelta(seconds=int(3600 * OPENS + time))
            if start - time > patience:
                rows.append((stamp, kind, None, None, round(patience), None, "abandoned"))
                continue
            handling = random.gamma(2, HANDLING[kind, agent[0]] / 2)
            free[agent] = start + handling
            name = f"{agent[0][0].upper()}{agent[1] + 1}"
            rows.append((stamp, kind, agent[0], name, round(start - time), np.ceil(handling), "answered"))
    return pd.DataFrame(rows, columns=["arrival", "type", "team", "agent", "wait", "handling", "outcome"])


def _on_shift(agent, time):
    """The first moment from this time on at which the agent is at work. The last shift clears the queue."""
    staff = STAFF[agent[0]]
    hours = range(min(int(time // 3600), len(staff) - 1), len(staff))
    return next((max(time, 3600 * hour) for hour in hours if agent[1] < staff[hour]), np.inf)
