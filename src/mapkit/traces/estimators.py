"""Estimates of dependence from one sample path: arrays in, numbers out.

The windowed estimates slide the window over every position, going round from the end of the trace
to its start. Each arrival then has the same weight, and the mean of a window is known exactly.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mapkit.checks import Array

# The limit of the IDI is judged from sums of at most this fraction of the trace.
_LONGEST_SUM = 1 / 20
# Two estimates of that limit agree if they are within this many standard errors.
_AGREEMENT = 3
# Times are rounded to this many steps a trace, so that windows are exact however short.
_CLOCK_STEPS = 2**60


def autocovariance(centred: Array, last_lag: int) -> Array:
    """Return the sum of x[i] x[i+k] over the length of x, for k from 0 to `last_lag`, by FFT."""
    from scipy import fft

    size = fft.next_fast_len(len(centred) + last_lag, real=True)
    power = np.abs(fft.rfft(centred, size)) ** 2
    return fft.irfft(power, size)[: last_lag + 1] / len(centred)


def interval_dispersion(centred: Array) -> Callable[[int], float]:
    """Return the map from n to Var(x₁ + … + xₙ) / n. It is unbiased if the x are independent."""
    size = len(centred)
    walk = np.cumsum(centred)

    @cache
    def at(n: int) -> float:
        inside, wrapped = walk[n:] - walk[:-n], walk[:n] + walk[-1] - walk[-n:]
        return float(inside @ inside + wrapped @ wrapped) / (size * n) * (size - 1) / (size - n)

    return at


def dispersion_limit(centred: Array) -> tuple[float, bool]:
    """Return the limit of the IDI, and whether the curve has levelled off within the trace.

    Past the reach of the correlation, IDI(n) is the limit minus a constant over n, so
    2 IDI(2n) - IDI(n) is the limit. Its relative standard error is √(16n / 3N). Of n = 1, 2, 4, …
    we find the first that agrees with all later ones, and take the next, to be clear of its bias.
    """
    size, idi = len(centred), interval_dispersion(centred)
    if size * _LONGEST_SUM < 2:
        return idi(1), False
    lengths = 2 ** np.arange(int(math.log2(size * _LONGEST_SUM)))
    short, long = (np.array([idi(int(n)) for n in k * lengths]) for k in (1, 2))
    # Where the curve falls like 1/n the limit is near zero, and noise must not take it below.
    limits = np.maximum(2 * long - short, long / 4)
    margins = _AGREEMENT * np.sqrt(16 * lengths / (3 * size))
    for i in range(len(lengths) - 1):
        scale = np.maximum(limits[i], long[i:] / 2)
        if (np.abs(limits[i:] - limits[i]) <= margins[i:] * scale).all():
            return float(limits[i + 1]), i + 2 < len(lengths)
    return float(limits[-1]), False


def clock_readings(intervals: Array) -> NDArray[np.int64]:
    """Return the arrival times as whole steps of a clock; the last is the length of the trace."""
    return np.cumsum(np.rint(intervals / intervals.sum() * _CLOCK_STEPS).astype(np.int64))


def window_cumulant(times: NDArray[np.int64], fraction: float, k: int) -> float:
    """Return the k-th central moment of the count in a window, divided by the mean count.

    The window is this `fraction` of the trace. Its count is a step function of where it opens,
    and the moment is integrated exactly over the steps.
    """
    size, length = len(times), int(times[-1])
    window = max(1, round(fraction * length))
    inside = int(np.searchsorted(times, window, side="right"))
    # An arrival enters the window at its time minus the window, and leaves at its time. The
    # lowest bit says which, so that one merge of two sorted runs puts all the steps in order.
    steps = np.concatenate([times[inside:] - window, times[:inside] + (length - window), times])
    steps *= 2
    steps[:size] += 1
    steps.sort(kind="stable")
    mean = size * window / length
    excess = np.cumsum((steps[:-1] & 1).astype(np.int8) * 2 - 1, dtype=float)
    excess += inside - mean
    steps >>= 1
    weighted = np.diff(steps) * excess
    for _ in range(k - 2):
        weighted *= excess
    return float(weighted @ excess + steps[0] * (inside - mean) ** k) / length / mean
