"""Typed descriptors are read by their labels, and a fit accounts for every one."""

import math

import numpy as np
import pandas as pd
import pytest
from models import SPP

import mapkit as mk
from mapkit.errors import InputError, MapkitWarning


@pytest.mark.parametrize("wrap", [dict, pd.Series, lambda d: pd.Series(d).to_frame()])
def test_lags_orders_and_windows_are_read_by_label(wrap):
    target = mk.Descriptors(
        moments=wrap({3: 30.0, 1: 2.0, 2: 6.0, 5: 900.0}),
        acf=wrap({5: 0.3, 10: 0.2, 0: 1.0}),
        idi=wrap({4: 2.0}),
        idc=wrap({0.5: 1.5, math.inf: 7.0}),
        third_count_moments=wrap({2.0: -1.0}),
        joint_moments=wrap({(1, 2): 13.0}),
    )
    assert (target.mean, target.scv, target.moment(3), target.moment(5)) == (2, 0.5, 30, 900)
    assert target.acf([10, 5]).tolist() == [0.2, 0.3]
    assert (target.idi(4), target.idc(0.5), target.idi(math.inf)) == (2, 1.5, 7)
    assert (target.count_moment(2, 3, central=True), target.joint_moment((1, 2))) == (-1, 13)
    with pytest.raises(InputError, match="not given"):
        target.acf(1)


def test_row_numbers_are_no_lags_unless_lag_zero_is_there():
    assert mk.Descriptors(acf=pd.Series([0.3, 0.2])).acf(1) == 0.3
    assert mk.Descriptors(acf=pd.Series([1, 0.3, 0.2])).acf(1) == 0.3
    assert mk.Descriptors(moments=pd.Series([2, 8])).scv == 1
    assert mk.Descriptors(moments=pd.Series({"m1": 2, "m2": 8})).scv == 1
    with pytest.warns(MapkitWarning, match="read as the mean"):
        assert mk.Descriptors(moments=pd.Series([1, 3])).scv == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"acf": pd.Series([0.1, 0.2], index=[2, 2])}, "a label twice"),
        ({"acf": pd.Series({"5": 0.1})}, "lags of acf"),
        ({"acf": {0: 0.5}}, "at lag 0"),
        ({"acf": pd.DataFrame(np.zeros((2, 2)))}, "2 columns"),
        ({"moments": {2: 3}}, "needs order 1"),
        ({"mean": 1e200, "scv": 2}, "Use a time unit"),
        ({"moments": [1e-200, 1e-300]}, "Use a time unit"),
        ({"mean": 1, "scv": 1e250, "skewness": 1e200}, "scv is"),
        ({"idc": {-1: 3}}, "windows of idc"),
        ({"idi": {1.5: 3}}, "horizons of idi"),
        ({"joint_moments": {1: 3}}, "needs powers"),
    ],
)
def test_bad_labels_and_sizes_are_named(given, message):
    with pytest.raises(InputError, match=message):
        mk.Descriptors(**given)


def test_the_moments_of_a_constant_have_scv_zero_and_no_correlation():
    target = mk.Descriptors(moments=[0.1, 0.01], joint_moments={(1, 1): 0.01})
    assert target.scv == 0
    with pytest.raises(InputError, match="no autocorrelation"):
        target.acf(1)


def test_five_moments_are_not_matched_by_three():
    fit = mk.fit.aph(mk.Descriptors(moments=[1, 2, 6, 25, 140]))
    assert (fit.exact, fit.unmatched) == (False, ("moment(4)", "moment(5)"))
    assert "moment(4) = 25 (model: 24), moment(5) = 140 (model: 120)" in fit.notes[-1]
    assert "(inexact)" in repr(fit)
    assert mk.fit.aph(target=mk.Descriptors(moments=[1, 2, 6, 24, 120])).exact


def all_of_the_spp(**changes):
    """The SPP's rate is 5 for three quarters of the time, and 1 otherwise."""
    given = {
        "moments": [SPP.moment(k) for k in range(1, 6)],
        "acf": {1: SPP.acf(1), 7: SPP.acf(7)},
        "idc": {2: SPP.idc(2), math.inf: SPP.idc(math.inf)},
        "idi": {3: SPP.idi(3)},
        "third_count_moments": {2: SPP.count_moment(2, 3, central=True)},
        "joint_moments": {p: SPP.joint_moment(p) for p in [(1, 2), (2, 1), (2, 2)]},
        "rate_variance": 3,
        "rate_skewness": -2 / math.sqrt(3),
    }
    return mk.Descriptors(**given | changes)


@pytest.mark.parametrize(
    "method", ["amap2", "ferng_chang", "gusella", "heffes", "heffes_lucantoni", "map3"]
)
def test_what_the_model_has_anyway_counts_as_matched(method):
    method = getattr(mk.fit, method)
    assert method(all_of_the_spp()).exact
    fit = method(all_of_the_spp(idi={3: 9}))
    assert (fit.exact, fit.unmatched) == (False, ("idi(3)",))


def test_a_fit_that_hands_over_says_it_once():
    fit = mk.fit.heffes(all_of_the_spp(idi={3: 9}), window=2)
    assert sum("idi(3)" in note for note in fit.notes) == 1


def test_a_model_of_many_phases_is_checked_in_counts_and_at_every_lag():
    erlang = mk.MAP.renewal(mk.PH.erlang(100, 100))
    assert mk.fit.two_moments(mk.Descriptors(mean=1, scv=0.01, idc={3: erlang.idc(3)})).exact
    acf = SPP.acf(np.arange(1, 200)) + 0.01 * (np.arange(1, 200) == 150)
    target = mk.Descriptors(mean=SPP.mean, scv=SPP.scv, skewness=SPP.skewness, acf=acf)
    assert mk.fit.ferng_chang(target).unmatched == ("acf(150)",)


def test_what_the_model_cannot_show_is_not_matched():
    target = mk.Descriptors(mean=1, scv=1, idc={2: 2, math.inf: 3})
    fit = mk.fit.block_renewal(target, marginal=mk.PH.exponential(1))
    assert fit.unmatched == ("idc(2)",)


@pytest.mark.parametrize("target", [SPP, mk.Trace(SPP.sample(5000, rng=1))], ids=["MAP", "Trace"])
def test_a_process_is_exact_in_what_the_method_picks_and_told_the_rest(target):
    fit = mk.fit.h2(target)
    assert fit.exact
    assert f"acf(1) = {target.acf(1):.4g} (model: 0)" in fit.notes[-1]
    assert not mk.fit.amap2(SPP).notes


def test_a_likelihood_fit_that_has_the_scv_by_chance_says_what_it_lacks():
    fit = mk.fit.hyper_erlang([1, 3] * 50, orders=[4])
    assert "skewness = 0 (model: 1), acf(1) = -0.99 (model: 0)" in fit.notes[-1]
