"""Batch Markovian arrival processes."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapkit import checks, display
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.frozen import Frozen
from mapkit.markov import validation
from mapkit.markov.algebra import off_diagonal
from mapkit.markov.transient import Powers
from mapkit.processes import counts
from mapkit.processes.map import MAP, as_map


class BMAP(Frozen):
    """A batch Markovian arrival process: a MAP whose events each bring one or more arrivals.

    Parameters
    ----------
    D0 : (n, n) array_like
        The rates of phase changes without an arrival.
    *batches : (n, n) array_like
        D1, D2, …: the rates of transitions with a batch of one, two, … arrivals. The rows of
        D0 + D1 + D2 + … sum to zero.
    repair : bool
        Recompute the diagonal of D0 from the other rates, for matrices printed with rounding.

    Attributes
    ----------
    D : (M + 1, n, n) ndarray
        ``D[k]`` is the matrix for batches of size k.
    events : MAP
        The times of the batches, without their sizes. It has the descriptors of the intervals.

    Examples
    --------
    >>> b = mk.BMAP([[-3, 1], [1, -2]], [[2, 0], [0, 0]], [[0, 0], [0, 1]])
    >>> b
    BMAP(order=2, rate=2, batch_mean=1.33333, max_batch=2)
    >>> b.batch_pmf.round(3), round(b.events.scv, 3)
    (array([0.   , 0.667, 0.333]), 1.1)
    """

    D: Array
    events: MAP

    def __init__(self, D0: ArrayLike, *batches: ArrayLike, repair: bool = False) -> None:
        if not batches:
            raise InputError(
                "BMAP takes each matrix as an argument, and at least two: BMAP(D0, D1, D2, ...). "
                "For a list of matrices, write BMAP(*matrices)."
            )
        D = [checks.square_matrix(f"D{k}", matrix) for k, matrix in enumerate((D0, *batches))]
        for k, matrix in enumerate(D[1:], start=1):
            if matrix.shape != D[0].shape:
                raise InputError(
                    f"D0 and D{k} must have one shape, but have {D[0].shape} and {matrix.shape}."
                )
            checks.non_negative(f"D{k}", matrix)
        total = np.sum(D[1:], axis=0)
        D[0] = validation.balanced("D0", D[0], total.sum(axis=1), "D0 + D1 + …", repair)
        self._set(D=np.array(D), events=MAP(D[0], total, repair=True))

    @classmethod
    def compound(cls, events: MAP | PH, probabilities: ArrayLike) -> "BMAP":
        """Give each arrival of `events` an independent size: 1, 2, … with these `probabilities`.

        With ``[1]`` this is the MAP itself, as a BMAP.
        """
        events, sizes = as_map("events", events), checks.vector("probabilities", probabilities)
        if abs(sizes.sum() - 1) > validation.TOLERANCE:
            raise InputError(f"probabilities sum to {sizes.sum():.12g}, but they must sum to 1.")
        checks.require_memory(3 * sizes.size * events.D1.size, "This BMAP", "Use fewer sizes.")
        return cls(events.D0, *(p * events.D1 for p in sizes), repair=True)

    @classmethod
    def from_embedded(cls, A: ArrayLike, v: ArrayLike) -> "BMAP":
        """Return the process in the form (A, v) of Nelson and Gerhardt, by their (2) and (3).

        Parameters
        ----------
        A : (n + Mn, n + Mn) array_like
            The jump chain ``[[A1, A2], [alpha, 0]]``. Its first n states are the phases. State
            kn + j is left at once, and stands for a batch of size k from phase j; its row may be
            zero if it is never entered.
        v : (n,) array_like
            The rate of leaving each phase.

        Examples
        --------
        >>> mk.BMAP.from_embedded([[0, 0.25, 0.75], [1, 0, 0], [1, 0, 0]], [4]).D.ravel()
        array([-4.,  1.,  3.])
        """
        A, v = checks.non_negative("A", checks.square_matrix("A", A)), checks.vector("v", v)
        n = len(v)
        if not v.all():
            raise InputError(f"{checks.first_entry('v', v, v == 0)}, but it must be positive.")
        if len(A) % n or len(A) == n:
            raise InputError(
                f"A has {len(A)} rows, but with {n} rates in v it must have {n} for the phases "
                f"and {n} more for each batch size: {2 * n}, {3 * n}, …"
            )
        if A[n:, n:].any():
            raise InputError(f"A[{n}:, {n}:] must be zero: after a batch the chain enters a phase.")
        sums, used = A.sum(axis=1), (np.arange(len(A)) < n) | A.any(axis=0)
        if (wrong := used & (abs(sums - 1) > validation.TOLERANCE)).any():
            i = int(wrong.argmax())
            raise InputError(
                f"Row {i} of A sums to {sums[i]:.12g}, but it holds probabilities and must sum to "
                "1. If it is rounded, divide it by its sum."
            )
        rates = v[:, None] * A[:n]
        batches = (rates[:, k : k + n] @ A[k : k + n, :n] for k in range(n, len(A), n))
        return cls(rates[:, :n], *batches, repair=True)

    def to_embedded(self) -> tuple[Array, Array]:
        """Return the form (A, v) that `from_embedded` describes. Every row of A sums to one."""
        n, size = self.order, self.order * len(self.D)
        checks.require_memory(size**2, f"A matrix A with {size:,} rows", "Use the matrices D.")
        v, A = -self.D[0].diagonal(), np.zeros((size, size))
        A[:n, :n] = off_diagonal(self.D[0]) / v[:, None]
        for k, matrix in zip(range(n, size, n), self.D[1:], strict=True):
            exits = matrix.sum(axis=1, keepdims=True)
            A[:n, k : k + n] = np.diag(exits[:, 0] / v)
            A[k : k + n, :n] = np.divide(matrix, exits, out=np.eye(n), where=exits > 0)
        return A, v

    @property
    def order(self) -> int:
        """The number of phases."""
        return self.events.order

    @property
    def rate(self) -> float:
        """The mean number of arrivals per unit of time; ``events.rate`` is that of batches."""
        return self.events.rate * self.batch_mean

    @cached_property
    def batch_pmf(self) -> Array:
        """The distribution of the size of a batch; ``batch_pmf[k]`` is the chance of size k."""
        flows = np.append(0, self.D[1:].sum(axis=2) @ self.events.stationary)
        pmf = flows / flows.sum()
        pmf.setflags(write=False)
        return pmf

    @property
    def _sizes(self) -> Array:
        return np.arange(len(self.D), dtype=float)

    def _weighted(self, weights: Array) -> Array:
        """Return the sum of ``weights[k] * D[k]`` over the batch sizes k."""
        return np.tensordot(weights[1:], self.D[1:], axes=1)

    @property
    def batch_mean(self) -> float:
        """The mean size of a batch."""
        return float(self.batch_pmf @ self._sizes)

    @property
    def batch_scv(self) -> float:
        """The squared coefficient of variation of the size of a batch."""
        return float(self.batch_pmf @ (self._sizes / self.batch_mean - 1) ** 2)

    def batch_acf(self, lags: ArrayLike) -> Any:
        """Return the autocorrelation of the batch sizes at each of `lags`; NaN if all are equal."""
        lags, events = checks.integers("lags", lags), self.events
        result = np.where(lags > 0, math.nan, 1.0)
        if self.batch_scv and lags.any():
            excess, sojourns = (
                self._weighted(self._sizes / self.batch_mean - 1),
                events.marginal._sojourns,
            )
            first, last = (
                events.stationary @ excess / events.rate,
                sojourns.solve(excess.sum(axis=1)),
            )
            chain = Powers(sojourns.solve(events.D1))
            covariance = chain.project(first, lags[lags > 0] - 1, last[:, None])[:, 0]
            result[lags > 0] = covariance / self.batch_scv
        return checks.shaped(result, lags)

    def idc(self, t: ArrayLike) -> Any:
        """Return Var N(t) / E N(t), for arrivals, not batches. `t` may be ``math.inf``."""
        t, flow = checks.horizons("t", t), self._weighted(self._sizes)
        # Pairs of batches add to the variance as pairs of arrivals do in a MAP with D1 = flow.
        rest = self.events.D0 + self.events.D1 - flow
        between = counts.dispersion(rest, flow, self.events.stationary, t.ravel()) - 1
        return checks.shaped(between + self.batch_mean * (1 + self.batch_scv), t)

    def sample(self, n: int, rng: Seed = None) -> tuple[Array, NDArray[np.int64]]:
        """Return `n` successive intervals of the stationary process, and the batch that ends each.

        `rng` is a seed or a NumPy generator.
        """
        from mapkit.processes.batch_sampling import BatchStream

        n, start = checks.integer("n", n, 0), self.events.marginal.alpha
        return BatchStream(self.D, self.events, start, checks.generator(rng)).take(n)

    def _facts(self) -> dict[str, object]:
        facts = {"order": self.order, "rate": self.rate, "batch_mean": self.batch_mean}
        return {**facts, "max_batch": len(self.D) - 1}

    def __repr__(self) -> str:
        return display.summary_text("BMAP", self._facts())

    def _repr_html_(self) -> str:
        facts = {name.replace("_", " "): value for name, value in self._facts().items()}
        matrices = {f"D{k}": matrix for k, matrix in enumerate(self.D)} if len(self.D) <= 6 else {}
        return display.summary_html("Batch Markovian arrival process", facts, matrices)
