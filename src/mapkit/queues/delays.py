"""Waiting and sojourn times of admitted customers, first come first served, as PH laws."""

import numpy as np
from scipy import sparse

from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.distributions.sparse_ph import sparse_ph, then_exponential
from mapkit.markov.algebra import kron, matmul, off_diagonal
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.qbd import QBD
from mapkit.queues.chain import QueueChain

_NEVER_SEEN = 1e-30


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
    return PH._from_rates(alpha, reversed_ages, chain.flow[used] / busy, float(atom))


def _busy_phases(chain: QueueChain, tail: QBD, ages: Array) -> Array:
    """Return flow · (-T)⁻¹ without cancellation.

    With φ the stationary flow of marks and σ the stationary service phase, (φ ⊗ σ)(-T) equals
    (φ ⊗ σ)(I - R)(I ⊗ S1), which the QBD knows as a sum of positive terms.
    """
    weights, surplus = tail.left_balance()
    service = chain.service
    exits = (surplus.reshape(-1, service.order) @ (chain.servers * service.D1)).ravel() / weights
    return MMatrix(ages.T * weights / weights[:, None], exits).solve(chain.flow / weights) * weights


def _from_position(chain: QueueChain, own_service: bool) -> PH:
    """Count the services still to come, from the number and service phase seen on arrival."""
    service, order = chain.service, chain.service.order
    arrival_rates = chain.arrivals.D1.sum(axis=1)
    seen = np.einsum(
        "kas,a->ks", chain.levels[:-1].reshape(-1, len(arrival_rates), order), arrival_rates
    )
    seen /= seen.sum()
    at_once = 0 if own_service else chain.servers
    ahead = seen[at_once:]
    stages = 1 + np.flatnonzero(ahead.sum(axis=1) > _NEVER_SEEN).max(initial=-1)
    if not stages:
        return PH._from_rates(np.zeros(1), np.zeros((1, 1)), np.array([service.rate]), 1.0)
    completions = chain.servers * service.D1
    rates = sparse.kron(sparse.eye_array(stages), off_diagonal(service.D0), "csr")
    rates += sparse.kron(sparse.eye_array(stages, k=-1), completions, "csr")
    exits = np.zeros(stages * order)
    exits[:order] = completions.sum(axis=1)
    return sparse_ph(ahead[:stages].ravel(), rates, exits, float(seen[:at_once].sum()))
