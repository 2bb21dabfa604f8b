"""Matching on awkward numbers, against LPs in fractions."""

import itertools
import math
from fractions import Fraction

import numpy as np
import oracle
import precise
import trouble
from hypothesis import example, given
from hypothesis import strategies as st

import fluidopt as fo

CHANCES = [[1], [0.5, 0.5], [0.1, 0.2, 0.7], [1e-12, 0.999999999999], [0, 1], [0.999999, 1e-6]]
SMOOTH = [
    "log(1 + r)",
    "log(1 + 1e6*r) - 13",
    "1e12 + r/(1 + r)",
    "1/(1 + exp(-r))",
    "tanh(r)",
    "r/sqrt(1 + r**2)",
    "r**0.999",
    "sqrt(r) - 1",
    "1 - exp(-30*r)",
    "r - log(1 + exp(r - 3))",
    "(r + 3 - sqrt((r - 3)**2 + 0.01))/2",
    "min(2*r, log(2 + r))",
    "3*r",
]
# What differences in mpmath may be off by.
NOISE = Fraction(1, 10**30)
methods = st.sampled_from(["lp", "fast"])


@st.composite
def markets(draw):
    """Arrivals by task and by resource, chances by state, and actions as (state, cost, uses, serves, reward)."""
    tasks, resources, chances = draw(st.integers(1, 3)), draw(st.integers(1, 2)), draw(st.sampled_from(CHANCES))
    amounts = st.one_of(st.just(0.0), trouble.amounts)
    tables = (trouble.lists(amounts, count) for count in (resources, tasks, tasks))
    actions = draw(st.lists(st.tuples(st.integers(0, len(chances) - 1), amounts, *tables), min_size=1, max_size=5))
    return draw(trouble.lists(trouble.limits, tasks)), draw(trouble.lists(trouble.limits, resources)), chances, actions


def system_of(market, utilities):
    demand, supply, chances, actions = market
    states = {k: {"probability": chance, "actions": {}} for k, chance in enumerate(chances)}
    for name, (state, cost, *tables) in enumerate(actions):
        effects = {key: dict(enumerate(row)) for key, row in zip(("uses", "serves", "reward"), tables, strict=True)}
        states[state]["actions"][name] = effects | {"cost": cost}
    return fo.MatchingQueues(
        tasks={k: {"arrivals": most, "utility": utilities[k]} for k, most in enumerate(demand)},
        resources={k: {"arrivals": most} for k, most in enumerate(supply)},
        states=states,
    )


def best(market, lines):
    """The optimum when each task's utility is the least of some lines, each an intercept and a slope."""
    demand, supply, chances, actions = market
    tasks = range(len(demand))
    limits = [([action[0] == k for action in actions], chance) for k, chance in enumerate(chances)]
    limits += [([action[2][k] for action in actions], most) for k, most in enumerate(supply)]
    limits += [([action[3][k] for action in actions], most) for k, most in enumerate(demand)]
    rows = [(-math.inf, [*row, *(0 for _ in tasks)], most) for row, most in limits]
    for task in tasks:
        for intercept, slope in lines[task]:
            earned = [-oracle.fraction(slope) * oracle.fraction(action[4][task]) for action in actions]
            rows.append((-math.inf, [*earned, *(k == task for k in tasks)], intercept))
    bounds = [(0, math.inf)] * len(actions) + [(-math.inf, math.inf)] * len(demand)
    return oracle.maximum([-action[1] for action in actions] + [1] * len(demand), rows, bounds)


pieces = st.lists(st.tuples(st.one_of(st.just(0.0), trouble.signed), trouble.amounts), min_size=1, max_size=3)


@given(markets(), trouble.lists(pieces, 3), methods)
@example(
    (
        [0, 0],
        [0],
        [1],
        [(0, 0, [0], [0, 0], [0, 0])] * 3 + [(0, 0, [0], [0, 0], [0.1, 0]), (0, 0, [0], [0, 1], [0, 1e8])],
    ),
    [[(0, 2)], [(0, 1)]],
    "lp",
)
def test_piecewise_linear_utilities(market, lines, method):
    utilities = ["min({})".format(", ".join(f"{a!r} + {b!r}*r" for a, b in own)) for own in lines]
    result = fo.solve(system_of(market, utilities), method=method)
    oracle.assert_holds(result, best(market, lines))
    assert result.price_ranges is not None


def enclosure(market, utilities, rewards):
    """Chords lie below a utility and tangents above it. The rewards only say where to put them."""
    chords, tangents = [], []
    for text, reward in zip(utilities, rewards, strict=False):
        steps = (Fraction(k, 10**12) for k in (-(10**7), -1, 1, 10**7))
        points = [Fraction(reward) * (1 + step) for step in steps] if reward else [Fraction(1, 10**70)]
        values, slopes = ([find(text, r) for r in points] for find in (precise.utility, precise.slope))
        tangents.append([(v - s * r, s) for r, v, s in zip(points, values, slopes, strict=True)])
        start = points[0] / 10**100
        points, values = [start, *points], [precise.utility(text, start), *values]
        slopes = [(values[k + 1] - values[k]) / (points[k + 1] - points[k]) for k in range(len(points) - 1)]
        chords.append([(v - s * r, s) for r, v, s in zip(points, values, [*slopes, 0], strict=True)])
    return best(market, chords), best(market, tangents)


@given(markets(), trouble.lists(st.sampled_from(SMOOTH), 3), methods)
@example(
    ([1], [0, 0], [1], [(0, 0, [0, 0], [0], [0])] * 2 + [(0, 0, [0, 0], [0], [1]), (0, 0, [0, 0], [10], [1e12 + 2.5])]),
    ["log(1 + r)"],
    "lp",
)
@example(
    ([0, 1e-5], [0], [1], [(0, 0, [0], [0, 0], [0, 1e13]), (0, 0, [0], [0, 1], [0, 1.000001])]),
    ["log(1 + r)"] * 2,
    "lp",
)
def test_smooth_utilities(market, utilities, method):
    result = fo.solve(system_of(market, utilities), method=method)
    low, high = enclosure(market, utilities, result.rewards)
    assert result.bounds[0] <= high + NOISE and low - NOISE <= result.bounds[1]
    assert result.status == "optimal" or abs(result.value) < 1e-25
    assert abs(Fraction(result.value) - low) <= abs(low) / 10**9 + NOISE
    # The tangents close in on the optimum only where every task has a slope to go by.
    if all(result.rewards):
        assert high - Fraction(result.value) <= abs(high) / 10**9 + NOISE


@st.composite
def slots(draw):
    """Capacities, and the estimates of two slots in turn."""
    capacity = draw(st.lists(trouble.amounts, min_size=1, max_size=3).filter(any))
    estimates = st.lists(trouble.lists(trouble.signed, len(capacity)), min_size=1, max_size=3)
    return capacity, draw(estimates), draw(estimates)


@given(slots(), st.sampled_from([1e-9, 0.01, 1, 21, 1e6, 1e12]), st.sampled_from([1e-9, 1, 1.1, 1e6]))
def test_utility_guided_assignment(given_slots, V, gamma):
    """It is a matching system with an action for each pair, and no limit on time."""
    capacity, earlier, estimates = given_slots
    routine, clients, servers = fo.UtilityGuided(capacity, V, gamma), range(len(estimates)), range(len(capacity))
    try:
        routine.assign(earlier)
        found = routine.assign(estimates)
    except fo.UndecidedError:
        sizes = [abs(number) for number in itertools.chain([V, gamma], capacity, *earlier, *estimates) if number]
        assert max(sizes) > 1e5 or min(sizes) < 1e-5
        return
    actions = []
    for i, j in itertools.product(clients, servers):
        cost = oracle.fraction(gamma) - oracle.fraction(estimates[i][j])
        actions.append((0, cost, [k == j for k in servers], [0 for _ in clients], [k == i for k in clients]))
    market = [math.inf for _ in clients], capacity, [math.inf], actions
    low, high = enclosure(market, [f"log(r)/{V}" for _ in clients], found.tasks.sum(axis=1))
    # Its value is a sum of floats, and keeps their rounding.
    rounding = 1e-14 * (((gamma + np.abs(estimates)) * found.tasks).sum() + len(clients) / V)
    assert low - abs(low) / 10**9 - rounding <= found.value <= high + abs(high) / 10**9 + rounding
    assert high - low <= abs(high) / 10**9 + rounding
