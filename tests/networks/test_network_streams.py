import numpy as np
import pytest
from models import SPP, random_map
from scipy.integrate import quad

import mapkit as mk
from mapkit.networks.decomposition.calibration import Objective
from mapkit.networks.decomposition.departures import DepartureProcess
from mapkit.networks.decomposition.reduction import merge
from mapkit.networks.decomposition.streams import Stream, from_flux

SCALES = np.array([3, 0.3, 0.01])


def test_cumulants_are_the_transform_of_the_count_moments():
    process, s = random_map(1, 3), 0.7
    cumulants = Stream.split(process, {0: 1.0}).cumulants(np.array([s]))

    def transform(k):
        return quad(
            lambda t: s**2 * np.exp(-s * t) * process.count_moment(t, k, central=True), 0, 60
        )[0]

    assert cumulants.variance(cumulants.mixes).item() == pytest.approx(transform(2))
    third = process.rate + 6 * cumulants.covariance + 6 * cumulants.skew
    assert third.item() == pytest.approx(transform(3))


def test_departure_process_against_departures_clipped_far_out():
    queue = mk.Queue(SPP, mk.PH.erlang(2, 12))
    exact = Stream.split(queue.departures(80), {1: 1.0}).cumulants(SCALES)
    process = DepartureProcess(queue, Stream.split(SPP, {0: 1.0}), 0)
    found = process.cumulants(SCALES).remarked(np.array([[0, 1.0]]))
    assert found.rates == pytest.approx([SPP.rate])
    assert found.variance(found.mixes) == pytest.approx(exact.variance(exact.mixes), rel=2e-3)
    assert found.skew == pytest.approx(exact.skew, rel=0.01)


def test_jacobian_against_finite_differences():
    blocks = np.random.default_rng(1).random((3, 4, 4)) ** 3
    blocks[0] *= 1 - np.eye(4)
    stream = Stream(({0: 1.0}, {1: 1.0}), blocks)
    cumulants = stream.cumulants(SCALES)
    objective = Objective(cumulants, np.ones(3))
    # A cycle through three states, and a swap of kinds: neither changes a probability or a rate.
    change = np.zeros_like(blocks)
    change[0, 0, 1] = change[1, 1, 2] = change[0, 2, 0] = change[2, 0, 0] = 1e-7
    change[1, 3, 3] = change[2, 1, 1] = -1e-7
    moved = from_flux(stream.routes, stream.flux + change, stream.stationary).cumulants(SCALES)
    predicted = objective.jacobian(stream, cumulants) @ change[stream.flux > 0] / stream.rates.sum()
    assert objective.statistics(moved) - objective.wanted == pytest.approx(
        predicted, rel=1e-3, abs=1e-13
    )


def test_merging_large_streams_keeps_what_a_queue_feels():
    a, b = (random_map(seed, 12, decades=3, density=0.15).rescale(rate=1) for seed in (1, 2))
    service = mk.PH.exponential(2.5)
    net = mk.Network({"a": a, "b": b}, {"q": service}, {("a", "q"): 1, ("b", "q"): 1})
    merged = merge(Stream.split(a, {0: 1.0}), Stream.split(b, {0: 1.0}), net._traffic, 16).to(0)
    exact = mk.superpose(a, b)
    assert merged.order <= 16
    assert merged.rate == pytest.approx(2)
    assert merged.idc([1, 10]) == pytest.approx(exact.idc([1, 10]), rel=0.02)
    expected = mk.Queue(exact, service).mean_number
    assert mk.Queue(merged, service).mean_number == pytest.approx(expected, rel=0.02)


def test_lumping_keeps_the_process():
    large = mk.superpose(SPP, SPP, SPP, compact=False)
    small = Stream.split(large, {0: 1.0}).lumped().to(0)
    assert (large.order, small.order) == (8, 4)
    assert small.acf([1, 7]) == pytest.approx(large.acf([1, 7]))
    assert Stream.split(random_map(1, 5), {0: 1.0}).lumped().order == 5
