"""The required service rate, against closed forms and by solving the queue that it gives."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mapkit as mk
from mapkit.errors import InputError

BURSTY = mk.MAP.mmpp([[-0.1, 0.1], [0.3, -0.3]], [5, 1])


@given(st.floats(-9, 9), st.floats(-4, 4), st.sampled_from([0.5, 0.99, 0.999999]))
def test_mm1_in_any_unit(unit, slack, quantile):
    rate, delay = 10**unit, 10 ** (slack - unit)
    found = mk.required_rate(mk.MAP.poisson(rate), delay, quantile=quantile)
    assert found - rate == pytest.approx(-math.log(1 - quantile) / delay, rel=1e-7)


def test_no_waiting_in_mm2_follows_erlang_c():
    load = 1 / (
        2 * mk.required_rate(mk.MAP.poisson(1), 0, quantile=0.8, measure="waiting", servers=2)
    )
    assert 2 * load**2 / (1 + load) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("arrivals", "service", "options"),
    [
        (BURSTY, mk.PH.erlang(4, 1), {}),
        (BURSTY, mk.PH.exponential(1), {"servers": 3, "capacity": 20}),
        (BURSTY, mk.PH.erlang(2, 1), {"capacity": 3}),
        (mk.BlockRenewal(mk.PH.exponential(4), 5, 0.5), mk.PH.exponential(1), {}),
    ],
)
def test_the_rate_is_enough_and_the_least(arrivals, service, options):
    def percentile(rate):
        return mk.Queue(arrivals, service.rescale(mean=1 / rate), **options).sojourn.ppf(0.99)

    rate = mk.required_rate(arrivals, 4.0, service=service, **options)
    assert percentile(rate) <= 4.0 < percentile(rate * (1 - 1e-6))


@pytest.mark.parametrize(
    ("delay", "options", "message"),
    [
        (1, {"quantile": 99}, "0.99 for the 99th"),
        (0, {}, "positive"),
        (1e-30, {}, "unit"),
        (1, {"measure": "waiting", "capacity": 1}, "any service rate"),
    ],
)
def test_errors(delay, options, message):
    with pytest.raises(InputError, match=message):
        mk.required_rate(BURSTY, delay, **options)
