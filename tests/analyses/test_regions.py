import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog
from scipy.spatial import ConvexHull
from support import example

import fluidopt as fo


def corners(region):
    return sorted(map(tuple, region.vertices.to_numpy().round(9).tolist()))


def test_n_system():
    region = fo.region(example("n-system"))
    assert corners(region) == [(0, 0), (0, 1), (1, 1), (2, 0)]
    assert [(f.normal, f.offset, f.prices) for f in region.facets[:2]] == [
        ((1, 1), 2, {"dedicated": 1, "flexible": 1}),
        ((0, 1), 1, {"flexible": 1}),
    ]
    assert region.contains([1, 1]) and not region.contains([1, 1 + 1e-6]) and not region.contains([-1, 0])
    assert region.headroom() == approx(0.25)
    assert region.headroom({"second": 1}) == approx(0.4)
    assert region.headroom([1, 0], start=[3, 0]) == approx(-1)


@pytest.mark.parametrize("seed", range(18))
def test_random_regions_against_support_functions(seed):
    random, count = np.random.default_rng(seed), 1 + seed % 6
    usage = random.integers(1, 4, (count, 3)).astype(float) if seed % 2 else random.uniform(0.5, 2, (count, 3))
    payoff = np.where(random.random(usage.shape) < 0.4, np.nan, 1.0)
    payoff[np.arange(count), np.arange(count) % 3] = 1
    capacity = random.integers(1, 4, 3)
    region = fo.region(fo.StaticPlanning(clients=np.ones(count), servers=capacity, payoff=payoff, usage=usage))
    vertices = region.vertices.to_numpy()
    normals, offsets = np.array([f.normal for f in region.facets]), np.array([f.offset for f in region.facets])
    for direction in random.normal(0.5, 1, (12, count)):
        best = capacity @ np.nan_to_num(payoff * direction[:, None] / usage).clip(0).max(axis=0)
        assert (vertices @ direction).max() == approx(best, abs=1e-9)
        assert -linprog(-direction, normals, offsets, bounds=(None, None)).fun == approx(best, abs=1e-7)
    for facet in region.facets:
        assert facet.offset == approx(sum(capacity[server] * price for server, price in facet.prices.items()))
    if count > 1:
        assert len(ConvexHull(vertices).vertices) == len(vertices)


def test_a_slice_keeps_the_other_streams():
    region = fo.region(example("switch"), ["q11", "q12"])
    assert corners(region) == [(0, 0), (0, 0.6), (0.3, 0.6), (0.6, 0), (0.6, 0.3)]


def test_many_axes_answer_questions_but_list_no_polytope():
    region = fo.region(example("switch"))
    assert region.contains() and region.headroom() == approx(0.25)
    with pytest.raises(fo.UndecidedError, match="at most 6"):
        _ = region.vertices


def test_flat_and_unbounded_regions(tmp_path):
    model = fo.StaticPlanning(
        clients={"stuck": 0, "free": 1, "plain": 1},
        servers={"cloud": np.inf, "desk": 2},
        payoff={"free": {"cloud": 1}, "plain": {"desk": 1}},
    )
    region = fo.region(model)
    assert (corners(region), region.unbounded) == ([(0, 0, 0), (0, 0, 2)], ("free",))
    assert region.contains([0, 1e30, 2]) and not region.contains([1e-30, 0, 0])
    assert region.headroom({"free": 1}) == np.inf
    for axes in (["free"], ["stuck"], ["stuck", "plain"], ["free", "plain"], None):
        assert fo.plot(fo.region(model, axes), tmp_path / "region.svg").axes


def test_an_overloaded_slice_is_explained():
    with pytest.raises(fo.InfeasibleError, match="second needs 3; flexible has 1"):
        fo.region(example("n-system", second=3), ["first"])


def test_a_region_contains_its_vertices_whatever_the_units():
    usage = [[1e5, 0.01], [0.1, 1]]
    region = fo.region(fo.StaticPlanning(clients=[1, 1], servers=[1, 500], payoff=np.ones((2, 2)), usage=usage))
    assert all(region.contains(vertex) for vertex in region.vertices.to_numpy())
    assert not region.contains([50_000.001, 0])
