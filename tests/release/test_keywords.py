"""Released keywords of results whose classes the reference does not name."""

import pytest

import mapkit as mk


def test_the_numbers_of_a_network_take_the_keyword_x():
    network = mk.Network(
        {"in": mk.MAP.poisson(1)},
        {"a": mk.PH.exponential(4)},
        {("in", "a"): 1, ("a", "a"): 0.5},
    )
    for result in (network.solve(), network.simulate(200_000, rng=1)):
        assert result.number["a"].sf(x=1) == pytest.approx(0.25, abs=0.01)
        assert result.number["a"].cdf(x=1) == pytest.approx(0.75, abs=0.01)
