import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.papers.nelson_gerhardt import audit, formulas, reach


@pytest.mark.parametrize("item", audit.ITEMS.values(), ids=audit.ITEMS)
def test_a_formula_holds_and_needs_its_correction(item):
    assert item.errors(True, 8, seed=7).max() < 1e-8
    if item.correction:
        assert item.errors(False, 8, seed=7).min() > 1e-4


@pytest.mark.parametrize("seed", range(10))
def test_amap2_has_the_matrices_of_appendix_b(seed):
    source = formulas.Embedded.map2(*audit.random_map2(np.random.default_rng(seed))).process()
    eta = np.mean(mk.fit.amap2(source).parameters["eta_range"])
    theirs = formulas.appendix_b(*map(source.moment, (1, 2, 3)), source.acf(1), eta).process()
    ours = mk.fit.amap2(source, eta=eta).model
    assert_allclose([ours.D0, ours.D1], [theirs.D0, theirs.D1], rtol=1e-6)


def test_random_map2s_fill_their_region_and_stay_inside():
    scv, lag1 = reach.random_map2s(200_000, np.random.default_rng(1))
    low, high = reach.map2(scv)
    assert ((low - 1e-12 <= lag1) & (lag1 <= high + 1e-12)).all()
    for band in ((scv > 0.6) & (scv < 0.95), (scv > 1.2) & (scv < 2.8), scv > 3):
        assert min((lag1[band] / edge[band]).max() for edge in (low, high)) > 0.9


@pytest.mark.parametrize(("scv", "order"), [(0.4, 5), (1, 2), (8, 2)])
def test_some_skewness_reaches_the_edge_of_the_markov_meco_region(scv, order):
    from mapkit.fit.moments.erlang_mixture import skewness_bound

    skewnesses = skewness_bound(order, math.sqrt(scv)) + np.geomspace(1e-5, 10, 400)
    targets = (mk.Descriptors(mean=1, scv=scv, skewness=s) for s in skewnesses)
    ranges = np.vstack([reach.johnson_ranges(target, [order]) for target in targets])
    assert_allclose([ranges.min(), ranges.max()], reach.markov_meco(scv, order), rtol=0.03)


def test_the_least_correlation_by_two_routes():
    extreme = reach.lowest_smooth_map2()
    assert extreme.scv < 1
    assert extreme.acf(1) == pytest.approx(reach.search_lowest(5), rel=1e-6)


def test_the_counterexample_to_johnsons_conjecture():
    ranges = reach.johnson_ranges(mk.Descriptors(moments=[1, 2, 6]), [2, 10**6])
    assert_allclose(ranges[:, 0], [-1 / 3, reach.johnson_limit(2)], rtol=1e-4)
    trace = mk.Trace(reach.antithetic_exponentials(-0.4, 500_000, np.random.default_rng(1)))
    assert (trace.mean, trace.scv, trace.acf(1)) == pytest.approx((1, 1, -0.4), rel=0.02)
