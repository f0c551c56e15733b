"""The likelihood of observed intervals under any MAP."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.processes.map import MAP, as_map
from mapkit.traces.trace import Trace, as_trace


def log_likelihood(model: MAP | PH, trace: Trace | ArrayLike) -> float:
    """Return the log of the joint density of the intervals, under the stationary model.

    The density is α exp(D0 x₁) D1 exp(D0 x₂) D1 … 1. It is computed from sums of positive terms,
    with the scale kept apart, so neither a long trace nor an interval far in the tail underflows.
    It is ``-inf`` if the model cannot produce the data, such as a zero interval under an Erlang.

    Examples
    --------
    >>> round(mk.log_likelihood(mk.MAP.poisson(1.0), [1.0, 2000.0, 3.0]), 8)
    -2004.0
    """
    from mapkit.fit.em import likelihood_kernels as kernels

    model, x = as_map("model", model)._without_transients(), as_trace("trace", trace).intervals
    fastest = -model.D0.diagonal().min()
    if not fastest * x.max() < 1e100:
        raise InputError(
            f"The longest interval is {fastest * x.max():.3g} times the model's shortest phase. "
            "Check that the model and the trace have the same time unit."
        )
    digits = max(1, math.ceil(math.log(fastest * x.max() * kernels.BASE + 2, kernels.BASE)))
    checks.require_memory(
        (digits + 1) * kernels.BASE * model.order**2, "This likelihood", "Use fewer phases."
    )
    jumps, arrivals = _sparse(np.eye(model.order) + model.D0 / fastest), _sparse(model.D1)
    tables = kernels.tabulate(jumps, digits)

    def bound(floor: float) -> tuple[float, bool]:
        row = model.marginal.alpha.copy()
        # Compiled code cannot be interrupted, so it gets a fraction of a second at a time.
        pieces = np.array_split(x, 1 + len(x) * (model.order**2 + 100) // 2**24)
        parts = [kernels.advance(row, p * fastest, jumps, arrivals, *tables, floor) for p in pieces]
        return sum(value for value, _ in parts), any(raised for _, raised in parts)

    # A phase may become too unlikely for double precision, and be needed later all the same.
    # Keeping such phases alive gives an upper bound, and letting them go a lower one.
    upper, raised = bound(1e-250)
    if not raised or math.isclose(upper, bound(0.0)[0], rel_tol=1e-13, abs_tol=1e-10):
        return upper
    return _in_logarithms(model, x * fastest, jumps)


def _in_logarithms(model: MAP, x: Array, jumps: tuple[Array, Array, Array]) -> float:
    """Return the log-likelihood slowly, with every probability held as its logarithm."""
    from mapkit.fit.em.likelihood_kernels import log_product, log_series

    identity = np.where(np.eye(model.order), 0, -math.inf)
    powers = [np.array([log_series(row, 1.0, jumps) for row in identity])]
    while 2 ** len(powers) <= x.max():
        powers.append(log_product(powers[-1], powers[-1]))
    with np.errstate(divide="ignore"):
        row, arrivals = np.log(model.marginal.alpha[None]), np.log(model.D1)
    for interval in x:
        row = log_series(row[0], interval % 1, jumps)[None]
        for bit, power in enumerate(powers):
            if int(interval) >> bit & 1:
                row = log_product(row, power)
        row = log_product(row, arrivals)
    return float(np.logaddexp.reduce(row[0]))


def _sparse(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the non-zero entries, column by column."""
    columns = csr_array(matrix.T)
    return columns.indptr.astype(np.uint64), columns.indices.astype(np.uint64), columns.data
