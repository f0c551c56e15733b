"""Whitt's Queueing Network Analyzer (1983): every stream is a rate and an scv."""

import numpy as np

from mapkit.checks import Array
from mapkit.networks.loops import late_returns
from mapkit.networks.results import NetworkSolution
from mapkit.networks.traffic import Traffic

# QNA lets no server make its departures smoother than one with this scv would. The other
# numbers in this file are also part of Whitt's formulas.
_LEAST_SERVICE_SCV = 0.2


def solve(traffic: Traffic, names: list[str]) -> NetworkSolution:
    """Return QNA's means. Immediate feedback is first folded into the service time."""
    again, onward = late_returns(traffic)
    service = again + (1 - again) * traffic.service_scvs
    arrival = _arrival_scvs(traffic, traffic.rates * (1 - again), onward, service)
    load, total = traffic.loads, arrival + service
    # Krämer and Langenbach-Belz's correction, for arrivals that are smoother than Poisson.
    correction = np.exp(-2 * (1 - load) * np.maximum(1 - arrival, 0) ** 2 / (3 * load * total))
    number = load + load**2 * total * correction / (2 * (1 - load))
    return NetworkSolution._from_means(
        traffic, names, number, method="qna", number={}, sojourn={}, states={}
    )


def _arrival_scvs(traffic: Traffic, rates: Array, onward: Array, service: Array) -> Array:
    """Solve the linear equations that merging, departing and splitting give for the scvs."""
    load = traffic.loads
    source_rates, source_scvs = np.array([(m.rate, m.scv) for m in traffic.sources]).T[:, :, None]
    outside, inside = source_rates * traffic.entry / rates, rates[:, None] * onward / rates
    streams = 1 / ((outside**2).sum(axis=0) + (inside**2).sum(axis=0))
    weight = 1 / (1 + 4 * (1 - load) ** 2 * (streams - 1))
    from_service = (load**2 * np.maximum(service, _LEAST_SERVICE_SCV))[:, None]
    known = (outside * (1 + traffic.entry * (source_scvs - 1))).sum(axis=0)
    known += (inside * (1 - onward + onward * from_service)).sum(axis=0)
    carried = weight * inside * onward * (1 - load**2)[:, None]
    return np.linalg.solve(np.eye(len(rates)) - carried.T, 1 - weight + weight * known)
