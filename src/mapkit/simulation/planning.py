"""How long a system remembers: the one rule for the warm-up and for runs that are too short.

The rule looks at the model and never at the run. A run that has missed a rare burst looks calm,
so a test of its own output would pass just when it should not. `benchmarks/intervals.py` measures
how often the intervals that the rule lets through hold the truth.
"""

import math
from typing import NamedTuple

import numpy as np

from mapkit.checks import Array
from mapkit.distributions.marginals import Empirical
from mapkit.distributions.ph import PH
from mapkit.markov import stationary
from mapkit.processes.block_renewal import BlockProcess
from mapkit.processes.bmap import BMAP
from mapkit.simulation.system import Process, Station, System
from mapkit.traces.trace import Trace

# Student's t fails when the means are skewed. A replication lasts 20 relaxation times, and all
# together as long as 40 such. With half of that, hard cases were covered only 89% of the time.
_RELAXATIONS, _REPLICATIONS = 20, 40
# What a rare burst or long job adds to a mean goes with the square of its length. For exponential
# lengths that has a skewness of 6, and 200 of them bring it below 1/2.
_RARE_EVENTS = 200
# The variance that a moderately loaded queue has anyway, in customers squared times intervals. A
# rare event that adds far less does no harm.
_NOISE = 4.0
# The warm-up lasts 10 relaxation times and 1,000 customers, but at most a fifth of a replication.
# After 2, a queue in heavy traffic that starts empty is within 4% of its mean.
_AMPLE, _MARGIN, _SHARE, _LEAST = 10, 1000, 0.2, 2


class Memory(NamedTuple):
    """How a process strays from its rate. Times are counted in its own mean intervals."""

    #: The variance of a long count over its mean, or the scv if that is larger.
    dispersion: float = 0.0
    #: The time in which its phase is forgotten.
    mixing: float = 0.0
    #: The time between the rare bursts or long times that make up the variance of its backlog.
    recurrence: float = 0.0


class Needs(NamedTuple):
    """What a system asks of a run. Times are counted in customers who enter the system."""

    replications: int
    #: The shortest run that can be trusted, over all replications, and why.
    length: float
    reason: str
    #: The shortest warm-up, and one that is ample.
    settling: float
    ample: float
    #: The longest trace. One pass over it builds up the backlog that it carries over its own end.
    period: float
    #: By station, the customers in one spell of congestion: those lost, or those waited for.
    clusters: list[float]

    def warmup(self, length: float) -> float:
        """Return the warm-up for replications of this length."""
        return self.period + min(self.ample, _SHARE * length)

    def shortest(self, warmup: float | None) -> float:
        """Return the shortest run, with this warm-up or the default one."""
        return max(self.length, self.replications * self.settling / _SHARE if warmup is None else 0)


def needs(system: System, replications: int) -> Needs:
    """Return what this many replications of a system need."""
    rates, reach = system.rates.sum(axis=1), system.reach
    spare = np.array([station.servers for station in system.stations]) / system.units - rates
    returns = system.visits.diagonal()
    # Each process, with the customers who enter the system during one of its intervals.
    parts: list[tuple[str, Memory, float]] = []
    variances = np.zeros(len(rates))
    for source, visits in zip(system.sources, reach, strict=True):
        rate, fed = source.process.rate, visits > 0
        found = memory(source.process, 1 + float((spare[fed] / visits[fed]).min()) / rate)
        parts.append((source.name, found, system.entering / rate))
        # The visits of one customer to a station are zero or geometric.
        variances += rate * visits * (2 * returns - 1 - visits)
        variances[fed] += rate * visits[fed] ** 2 * found.dispersion
    relaxations, clusters = [], []
    for j, station in enumerate(system.stations):
        load, dispersions = rates[j] / (rates[j] + spare[j]), np.zeros(system.classes)
        for k, service in enumerate(station.services):
            if system.rates[j, k]:
                found = memory(service, load, serving=True)
                scale = system.entering / system.rates[j, k] * max(load, 1)
                parts.append((f"the service at {station.name}", found, scale))
                dispersions[k] = found.dispersion
        shares, sizes = system.rates[j] / rates[j], system.means[j] / system.units[j]
        work = float(shares @ (sizes**2 * dispersions + (sizes - 1) ** 2))
        dispersion = variances[j] / rates[j]
        arrivals = _relaxation(station, load, dispersion, work, rates[j])
        relaxations.append(arrivals * system.entering / rates[j])
        # A Brownian motion that reaches its barrier loses variance / (2 drift) there on average.
        cluster = math.sqrt(arrivals * (dispersion + work)) / 2
        clusters.append(cluster if 1 < cluster < math.inf else 1)

    slowest, station = max(zip(relaxations, system.stations, strict=True), key=lambda x: x[0])
    # Stations fill one after another, so their times add up along a customer's path.
    path = float(np.dot(relaxations, rates / returns)) / system.entering
    stretch = _RELAXATIONS * max(replications, _REPLICATIONS)
    forgets = "{}, which forgets its state over about {:,.0f} customers".format
    lengths = [(stretch * slowest, forgets(station.name, slowest))]
    for name, found, scale in parts:
        slowest = max(slowest, mixing := found.mixing * scale)
        lengths.append((stretch * mixing, forgets(name, mixing)))
        rare = f"{name}, whose rare bursts or long times weigh heavily in the means"
        lengths.append((_RARE_EVENTS * found.recurrence * scale, rare))
        if found.dispersion == math.inf:
            lengths.insert(0, (math.inf, f"{name}, whose times have infinite variance"))
    traces = [source.process for source in system.sources if isinstance(source.process, Trace)]
    period = system.entering * max((trace.duration for trace in traces), default=0)
    length, reason = max(lengths, key=lambda x: x[0])
    ample = _AMPLE * slowest + path + _MARGIN
    settling = max(_LEAST * slowest, path)
    return Needs(replications, length, reason, settling, ample, period, clusters)


def _relaxation(station: Station, load: float, arrivals: float, work: float, rate: float) -> float:
    """Return the arrivals over which a queue forgets its state, from the two dispersions.

    In heavy traffic the queue is a Brownian motion, reflected at zero and at the capacity.
    """
    gap, spread = max(1 - min(load, 1 / load), 1e-15), max(arrivals + work, 1e-15)
    if spread == math.inf:
        return spread
    room = station.capacity or math.inf
    # Diffusion against the drift; the drift alone, to the capacity in overload; diffusion alone.
    steps = min(max(spread / gap**2, (room if load > 1 else 1) / gap), max(room**2 / spread, 1))
    found = steps * max(load, 1)
    if station.patience is not None:
        found = min(found, 2 * rate * station.patience.mean)
    # No less than one burst, or than the time in which a pool of servers fills.
    return max(found, spread * max(load, 1), load * station.servers * (1 + work))


def memory(process: Process | BMAP | Trace, limit: float, *, serving: bool = False) -> Memory:
    """Return the memory of a process that overloads a queue beyond `limit` times its mean rate.

    That is above the limit for a source, and below it for a service. A looped trace has no memory
    that matters, as whole passes over it are all alike.
    """
    if isinstance(process, Trace):
        return Memory()
    if isinstance(process, BlockProcess):
        return _block_memory(process, serving)
    if isinstance(process, BMAP):
        events, sizes = process.events, np.arange(len(process.D), dtype=float)
        rates, weights = sizes @ process.D.sum(axis=2), process.D.sum(axis=2) @ events.stationary
        large = _tail_weight(sizes, weights / events.rate) * process.batch_mean
        dispersion = process.idc(math.inf)
    elif process.order == 1:
        return Memory(1.0)
    else:
        events, rates, large = process, process.D1.sum(axis=1), 0.0
        dispersion = max(process.scv, process.idc(math.inf))
    pi = events.stationary
    deviation = stationary.deviation((events.D0 + events.D1) / process.rate, pi, np.eye(len(pi)))
    excess = (rates / process.rate - limit) * (-1 if serving else 1)
    # From each phase, the surplus of customers still to come stands in for the backlog. The surplus
    # in overload is also taken alone, lest a slower swing that does no harm should hide it.
    recurrence = max(_recurrence(deviation, pi, rates) for rates in (excess, np.maximum(excess, 0)))
    return Memory(dispersion, float(pi @ abs(deviation).sum(axis=1)), max(large, recurrence))


def _recurrence(deviation: Array, pi: Array, excess: Array) -> float:
    """Return the time between bursts, from the skewness of the long-run integral of the backlog.

    With cumulants that grow like κ₂t and κ₃t, one kind of burst has κ₃² / κ₂³ = 4.5 times that.
    """
    unit = max(float(abs(deviation).max()), 1)
    deviation = deviation / unit
    backlog = np.maximum(deviation @ excess, 0)
    backlog -= pi @ backlog
    ahead = backlog * (deviation @ backlog)
    second = max(2 * float(pi @ ahead), 0) + _NOISE * max(unit**-3, 1e-300)
    ratio = 6 * float(pi @ (backlog * (deviation @ ahead))) / second
    return unit * ratio * ratio / second / 4.5


def _block_memory(process: BlockProcess, serving: bool) -> Memory:
    if not 0 < process.scv < math.inf:
        return Memory(0.0 if process.scv == 0 else math.inf)
    m, alpha, marginal = float(process.m), process.alpha, process.marginal
    # A tied block is a burst of m customers, which comes with the chance alpha.
    recurrence = max(1, (alpha * m**5) ** 2 / (alpha * m**3 + _NOISE) ** 3)
    if serving and isinstance(marginal, PH):
        unit = marginal.rescale(mean=1)
        recurrence *= _from_moments(unit.moment(3), unit.moment(4))
    elif serving and isinstance(marginal, Empirical):
        recurrence *= _tail_weight(marginal.values, 1 / len(marginal.values))
    elif serving:
        # No run is long enough to meet anything rarer than this grid.
        tails = np.geomspace(1, 1e-12, 100)
        recurrence *= _tail_weight(marginal.isf(tails[1:]), -np.diff(tails))
    return Memory(max(process.scv, process.idi(math.inf)), m * bool(alpha), recurrence)


def _tail_weight(values: Array, weights: Array | float) -> float:
    """Return the `recurrence` of independent jobs or batches with these sizes."""
    sizes = values / values.max()
    return _from_moments(*(float(np.sum(weights * sizes**k)) for k in (3, 4)))


def _from_moments(third: float, fourth: float) -> float:
    """Return 1 / p if exponential sizes that come with the chance p make up these moments."""
    return (fourth / 24 / (third / 6)) ** 3 / (third / 6)
