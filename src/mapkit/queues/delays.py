"""Waiting and sojourn times of admitted customers, first come first served, as PH laws."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.distributions.sparse_ph import sparse_ph, then_exponential
from mapkit.errors import TooLargeError
from mapkit.markov.algebra import kron, matmul, off_diagonal
from mapkit.markov.levels import Levels
from mapkit.markov.logarithms import log, log_sum
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.qbd import QBD
from mapkit.processes.map import MAP
from mapkit.queues.chain import QueueChain

# The places in the line that a delay leaves out at first are rarer than this, and rarer than the
# second number beside any wait at all.
_NEVER_SEEN, _ROUNDING = math.log(1e-30), math.log(1e-16)
# Each fuller version raises those chances to this power: the first reaches past the least double.
_DEEPER = 11
# From this order on, a fuller version takes seconds, so the unlimited queue is tried first.
_MANY_PHASES = 300
# Factoring a sparse matrix of this order takes seconds and a gigabyte.
_MOST_PHASES = 2_000_000
# A chance of waiting that is below this was lost to underflow inside the solver.
_LEAST_KNOWN = 1e-290


def waiting_time(chain: QueueChain) -> PH:
    """Return the time from arrival to the start of service."""
    if chain.tail is None:
        return _from_position(chain, own_service=False)
    return _from_age(chain, chain.tail, own_service=False)


def sojourn_time(chain: QueueChain) -> PH:
    """Return the time from arrival to departure."""
    if chain.servers > 1:
        return then_exponential(waiting_time(chain), chain.service.rate)
    if chain.tail is None:
        return _from_position(chain, own_service=True)
    return _from_age(chain, chain.tail, own_service=True)


def _from_age(chain: QueueChain, tail: QBD, own_service: bool) -> PH:
    """Use the age of the customer in service, whose density is flow · exp(Tx).

    Its phase is the mark that this customer's arrival left, and the service phase. With R the
    QBD's ratio between marks, T = I ⊗ S0 + R (I ⊗ S1) (Sengupta; Horváth, Van Houdt and Telek).
    T is no generator, but its time reversal is, and that gives a true PH distribution.
    """
    service = chain.service
    same_mark = np.eye(len(chain.flow) // service.order)
    completions = kron(same_mark, chain.servers * service.D1)
    returns = matmul(matmul(tail.times, chain.up.rates), completions)
    ages = kron(same_mark, off_diagonal(service.D0)) + returns
    busy = _busy_phases(chain, tail, ages)
    used = np.flatnonzero(busy > 1e-200 * busy.max())
    ending = (completions if own_service else returns).sum(axis=1)
    alpha = (busy * ending)[used] / chain.arrivals.rate
    atom = 0.0 if own_service else (chain.levels @ chain.up.total).sum() / chain.arrivals.rate
    busy = busy[used]
    reversed_ages = ages[np.ix_(used, used)].T * busy / busy[:, None]
    exits, exponent = chain.scaled_flow[used] / busy, chain.scaled.exponents[-1]
    delay = PH._from_rates(np.ldexp(alpha, exponent), reversed_ages, exits, min(float(atom), 1.0))
    lost = returns.max() < _LEAST_KNOWN * completions.max()
    log_start = np.append(log(alpha) + exponent * math.log(2), log(atom))
    return delay._set(_log_start=log_start, _least_known=_LEAST_KNOWN if lost else 0.0)


def _busy_phases(chain: QueueChain, tail: QBD, ages: Array) -> Array:
    """Return flow · (-T)⁻¹ without cancellation, for the scaled flow.

    With φ the stationary flow of marks and σ the stationary service phase, (φ ⊗ σ)(-T) equals
    (φ ⊗ σ)(I - R)(I ⊗ S1), which the QBD knows as a sum of positive terms.
    """
    weights, surplus = tail.left_balance()
    service = chain.service
    exits = (surplus.reshape(-1, service.order) @ (chain.servers * service.D1)).ravel() / weights
    reversed_ages = MMatrix(ages.T * weights / weights[:, None], exits)
    return reversed_ages.solve(chain.scaled_flow / weights) * weights


def _from_position(chain: QueueChain, own_service: bool) -> PH:
    """Count the services still to come, from the number and service phase seen on arrival."""
    arrival_rates, (rows, exponents) = chain.arrivals.D1.sum(axis=1), chain.scaled
    by_phase = rows[:-1].reshape(-1, len(arrival_rates), chain.service.order)
    seen = Levels(np.einsum("kas,a->ks", by_phase, arrival_rates), exponents[:-1].copy())
    seen.exponents[:] -= seen.exponents.max()
    seen.rows[:] /= seen.plain().sum()
    delay = _stages(seen, 0 if own_service else chain.servers, chain.service, chain.servers, 1)
    stable = chain.arrivals.rate < chain.servers * chain.service.rate
    if not (delay._shortened and stable and delay.order >= _MANY_PHASES):
        return delay
    left_out, fuller, _ = delay._shortened
    queue = chain.arrivals, chain.service, chain.servers
    unlimited = partial(_unlimited, *queue, len(rows) - 1, own_service, fuller)
    return delay._set(_shortened=(left_out, unlimited, ()))


def _unlimited(
    arrivals: MAP, service: MAP, servers: int, top: int, own_service: bool, fuller: Callable[[], PH]
) -> PH:
    """Return the delay without the capacity `top`, which stands in until that capacity shows.

    The two queues differ from when the line passes `top` until it is empty, about `top` services.
    """
    chain = QueueChain(arrivals, service, servers, None)
    assert chain.tail
    differ = chain.number(chain.up.total / arrivals.rate).logsf(top - 1) + math.log(top)
    return _from_age(chain, chain.tail, own_service)._set(_shortened=(differ, fuller, ()))


def _stages(seen: Levels, at_once: int, service: MAP, servers: int, depth: int) -> PH:
    """Return the time of the services ahead, of which those who see under `at_once` have none."""
    logs, order = seen.logs(), service.order
    if at_once == len(logs):
        return PH._from_rates(np.zeros(1), np.zeros((1, 1)), np.array([service.rate]), 1.0)
    masses = log_sum(logs[at_once:])
    rarest = min(_NEVER_SEEN * depth, masses.max() + _ROUNDING * depth)
    stages = 1 + int(np.flatnonzero(masses >= rarest).max())
    what = f"This delay distribution, with {stages * order:,} phases,"
    advice = "Lower the capacity, or use mean_waiting, mean_sojourn and seen_by_arrivals."
    if stages * order > _MOST_PHASES:
        raise TooLargeError(f"{what} is past the limit of {_MOST_PHASES:,}. {advice}")
    completions, hidden = servers * service.D1, off_diagonal(service.D0)
    transitions = int(np.count_nonzero([completions, hidden]))
    checks.require_memory(stages * (60 * order + 10 * transitions), what, advice)
    rates = sparse.kron(sparse.eye_array(stages), hidden, "csr")
    if stages > 1:
        rates += sparse.kron(sparse.eye_array(stages, k=-1), completions, "csr")
    exits = np.zeros(stages * order)
    exits[:order] = completions.sum(axis=1)
    plain, kept = seen.plain(), slice(at_once, at_once + stages)
    delay = sparse_ph(plain[kept].ravel(), rates, exits, min(float(plain[:at_once].sum()), 1.0))
    log_atom = log_sum(logs[:at_once].ravel()) if at_once else -np.inf
    delay._set(_log_start=np.append(logs[kept], log_atom))
    if (left_out := log_sum(np.append(masses[stages:], -np.inf))) > -np.inf:
        fuller = partial(_stages, seen, at_once, service, servers, depth * _DEEPER)
        delay._set(_shortened=(float(left_out), fuller, ()))
    return delay
