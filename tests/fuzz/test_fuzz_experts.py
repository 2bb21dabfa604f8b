"""Expert systems with troublesome numbers, against their flow LP written afresh in fractions."""

import math
from collections import defaultdict
from fractions import Fraction

import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trouble import amounts, lists, probabilities

import fluidopt as fo

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

rates = st.one_of(st.sampled_from([1.0, 2.0, 3.0, 0.0, math.inf, 1e6]), amounts)
weights = st.sampled_from([1, 1, 2, 3, 0, 10**6, 10**12])
limits = st.sampled_from([{"nodes": 1}, {"nodes": 300}, {"nodes": 300}, {"nodes": 5000}, {"seconds": 1e-9}])


@st.composite
def systems(draw, finite, classes=(1, 2)):
    """Rates, successes, (share, prior) by class, and for each expert the chance of each word by type."""
    experts, types = draw(st.integers(1, 3)), draw(st.integers(2, 3))
    success, words = [], []
    for _ in range(experts):
        # A failure that leaves the odds of the possible types as they were keeps the closure finite.
        chances = st.sampled_from([draw(probabilities), 1.0]) if finite else probabilities
        success.append([oracle.fraction(p) for p in draw(lists(chances, types))])
        hints = st.sampled_from([0.0, 1.0]) if finite else st.one_of(probabilities, st.sampled_from([0.45, 0.55]))
        yes = [oracle.fraction(p) for p in draw(lists(hints, types))]
        words.append([yes, [1 - p for p in yes]] if draw(st.integers(0, 2)) == 0 else [[1] * types])
    arrivals = []
    for _ in range(draw(st.integers(*classes))):
        prior = draw(lists(weights, types).filter(any))
        arrivals.append((draw(weights.filter(bool)), [Fraction(weight, sum(prior)) for weight in prior]))
    return [oracle.fraction(rate) for rate in draw(lists(rates, experts))], success, arrivals, words


def built(attempts, success, arrivals, words):
    def table(row):
        return {k: str(number) for k, number in enumerate(row)}

    return fo.ExpertSystem(
        experts=table(attempts),
        success={s: table(row) for s, row in enumerate(success)},
        arrivals={k: {"share": share, "prior": table(prior)} for k, (share, prior) in enumerate(arrivals)},
        feedback={s: dict(enumerate(map(table, zip(*own, strict=True)))) for s, own in enumerate(words) if own[1:]},
    )


def revealed(weights):
    return [[weight * (c == kind) for c, weight in enumerate(weights)] for kind in range(len(weights))]


def sorted_for_free(attempts, success, arrivals, words):
    """Unlimited attempts clear every type that they can solve, and tell apart all types that they treat differently."""
    free = [s for s, rate in enumerate(attempts) if rate == math.inf]
    groups, total = defaultdict(lambda: [0] * len(success[0])), sum(share for share, _ in arrivals)
    for k, (share, prior) in enumerate(arrivals):
        for c, chance in enumerate(prior):
            if not any(success[s][c] for s in free):
                groups[k, *(row[c] for s in free for row in words[s])][c] = chance * share / total
    return list(groups.values())


def optimum(attempts, success, arrivals, words, depth=math.inf, reveal=True, rate=None):
    """The capacity, or the slack at a rate. After `depth` failures the type is revealed, or experts are drawn."""
    working = [s for s, limit in enumerate(attempts) if 0 < limit < math.inf]
    depths, columns = {}, []

    def arriving(column, weights, level):
        if sum(weights):
            belief = tuple(weight / sum(weights) for weight in weights)
            if belief not in depths:
                depths[belief] = level
                pending.append(belief)
            column[belief] -= sum(weights)

    pending, fresh = [], defaultdict(int)
    for weights in sorted_for_free(attempts, success, arrivals, words):
        arriving(fresh, weights, 0)
    for belief in pending:
        if depths[belief] < depth or max(belief) == 1:
            for s in working:
                columns.append(defaultdict(int, {belief: 1, s: 1}))
                for row in words[s]:
                    left = [z * (1 - p) * said for z, p, said in zip(belief, success[s], row, strict=True)]
                    arriving(columns[-1], left, depths[belief] + 1)
        elif reveal:
            columns.append(defaultdict(int, {belief: 1}))
            for weights in revealed(belief):
                arriving(columns[-1], weights, 0)
        else:
            for mix in [{s: attempts[s] for s in working}, *({s: 1} for s in working)]:
                solved = [sum(weight * success[s][c] for s, weight in mix.items()) for c in range(len(belief))]
                if all(p for p, z in zip(solved, belief, strict=True) if z):
                    draws = sum(z / p for p, z in zip(solved, belief, strict=True) if z)
                    columns.append({belief: 1} | {s: weight * draws for s, weight in mix.items()})
    last = fresh if rate is None else dict.fromkeys(working, 1)
    entries = {key: [column.get(key, 0) for column in [*columns, last]] for key in [*pending, *working]}
    rows = [(-(rate or 0) * fresh[belief], entries[belief], math.inf) for belief in pending]
    rows += [(-math.inf, entries[s], attempts[s]) for s in working]
    best = oracle.maximum([0] * len(columns) + [1], rows, [(0, math.inf)] * len(columns) + [(-math.inf, math.inf)])
    return {"unbounded": math.inf, "infeasible": -math.inf}.get(best, best)


def solved(data, capacity, **options):
    """The result, which has passed every check that needs no reference; None if there is rightly no end."""
    if capacity == math.inf:
        with pytest.raises(fo.UnboundedError):
            fo.solve(built(*data), **options)
        return None
    result = fo.solve(built(*data), **{"seconds": 0.05} | options)
    table = result.resources
    assert (table["use"] + table["slack"]).tolist() == pytest.approx(table["capacity"].tolist(), rel=1e-9)
    assert result.baselines["random"] <= result.value
    assert result.bounds[1] <= result.baselines["known_types"] * (1 + 1e-9)
    assert result.baselines["known_types"] == pytest.approx(optimum(*data, depth=0), rel=1e-9, abs=0)
    return result


@given(systems(finite=True), st.sampled_from(["lp", "fast", "fast"]), limits, st.sampled_from([0, 0.5, 0.999, 1, 2]))
def test_a_finite_closure_has_its_exact_capacity_slack_and_prices(data, method, limit, load):
    exact = optimum(*data)
    rate = float(f"{float(load * exact):.6g}") if 0 < exact < math.inf else None
    result = solved(data, exact, method=method, rate=rate, **(limit if method == "fast" else {}))
    if result is None:
        return
    assert result.bounds[0] <= exact <= result.bounds[1]
    if method == "lp":
        oracle.assert_holds(result, exact)
    if rate is not None:
        slack = optimum(*data, rate=oracle.fraction(rate))
        assert result.load.slack_bounds[0] <= slack <= result.load.slack_bounds[1]
        assert result.load.stable in (None, slack > 0)
    attempts, *rest = data
    if 0 < attempts[0] < math.inf and exact:
        step, (low, high) = attempts[0] / 10**60, result.price_ranges.iloc[0]
        gain, loss = ((optimum([attempts[0] + way, *attempts[1:]], *rest) - exact) / way for way in (step, -step))
        assert low * (1 - 1e-9) <= gain and loss <= high * (1 + 1e-9)


@given(systems(finite=False), limits)
def test_bounds_meet_those_of_a_closure_that_is_cut(data, limit):
    depth = 2 if len(data[2]) == 1 and len(data[0]) < 3 else 1
    lower, upper = optimum(*data, depth, reveal=False), optimum(*data, depth)
    if result := solved(data, upper, ranges=False, **limit):
        assert result.bounds[0] <= upper and lower <= result.bounds[1]


@given(systems(finite=True, classes=(2, 2)), st.sampled_from([1, 300]))
def test_a_region_holds_only_what_is_served_and_its_outer_polytope_all_of_that(data, nodes):
    attempts, success, arrivals, words = data

    def reach(point):
        shares = [(Fraction(rate), prior) for rate, (_, prior) in zip(point, arrivals, strict=True)]
        return optimum(attempts, success, shares, words) / sum(map(Fraction, point))

    region = fo.region(built(*data), nodes=nodes, seconds=0.05)
    for vertex in region.vertices.to_numpy()[1:3].tolist():
        assert reach(vertex) >= 1 - 1e-8
    stated = region.rates.tolist()
    for facet in region.outer.facets:
        if (weight := sum(w * rate for w, rate in zip(facet.normal, stated, strict=True))) > 0:
            assert weight * reach(stated) <= facet.offset * (1 + 1e-9)
