"""The likelihood of observed intervals under any MAP."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from mapkit import checks
from mapkit.checks import Array
from mapkit.errors import InputError
from mapkit.processes.map import MAP, as_map
from mapkit.processes.ph import PH
from mapkit.queues.trace_replay import as_trace
from mapkit.traces.trace import Trace


def log_likelihood(model: MAP | PH, trace: Trace | ArrayLike) -> float:
    """Return the log of the joint density of the intervals, under the stationary model.

    The density is α exp(D0 x₁) D1 exp(D0 x₂) D1 … 1. It is computed from sums of positive terms,
    with the scale kept apart, so neither a long trace nor an interval far in the tail underflows.
    It is ``-inf`` if the model cannot produce the data, as with an interval of zero under an Erlang.

    Examples
    --------
    >>> round(mk.log_likelihood(mk.MAP.poisson(1.0), [1.0, 2000.0, 3.0]), 8)
    -2004.0
    """
    from mapkit.fit import likelihood_kernels as kernels

    model, x = as_map("model", model), as_trace("trace", trace).intervals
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
    row, total = model.marginal.alpha.copy(), 0.0
    # Compiled code cannot be interrupted, so it gets a fraction of a second at a time.
    piece = 1 + 2**24 // (model.order**2 + 100)
    for start in range(0, len(x), piece):
        total += kernels.advance(row, x[start : start + piece] * fastest, jumps, arrivals, *tables)
        if total == -math.inf:
            break
    return total


def _sparse(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the non-zero entries, column by column."""
    columns = csr_array(matrix.T)
    return columns.indptr.astype(np.uint64), columns.indices.astype(np.uint64), columns.data
