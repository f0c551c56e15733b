"""Signs that a trace's rate follows the clock, which no stationary model can do."""

import math
from dataclasses import dataclass

import numpy as np

from mapkit.checks import Array
from mapkit.traces.trace import Trace

_LEAST_REPEATS = 2
_LEAST_SWING, _LEAST_CHANGE = 0.1, 1.2
_FALSE_ALARMS = 1e-3


@dataclass(frozen=True)
class Cycle:
    """A rate that swings by the fraction `swing` of its mean, up and down, with this `period`."""

    period: float
    swing: float


def _counts(trace: Trace, bins: int) -> Array:
    """Return the arrivals in equal stretches of time, each spread over the interval it ends."""
    times = np.append(0, np.cumsum(trace.intervals))
    edges = np.linspace(0, times[-1], bins + 1)[1:-1]
    # The nudge puts a tie at an edge on the same side in every time unit.
    after = np.minimum(np.searchsorted(times, edges * (1 + 1e-11)), len(trace))
    passed = after - (times[after] - edges) / (times[after] - times[after - 1])
    return np.diff(passed, prepend=0, append=len(trace))


def strongest_cycle(trace: Trace) -> Cycle | None:
    """Return the largest swing of the rate that stands out from the spectrum around it.

    Bursts and long memory raise the spectrum over whole bands, and a cycle at one frequency.
    So a peak is compared with the median of its neighbours, on both sides.
    """
    from scipy.signal import find_peaks

    bins = min(len(trace) // 4, 2**16)
    if bins < 32:
        return None
    window, padding = np.hanning(bins), 16
    rates = _counts(trace, bins) * (bins / len(trace)) - 1
    swings = 2 * abs(np.fft.rfft(rates * window, padding * bins)) / window.sum()
    peaks = find_peaks(swings, height=_LEAST_SWING)[0]
    peaks = peaks[peaks >= (_LEAST_REPEATS - 0.1) * padding]
    for peak in peaks[np.argsort(-swings[peaks])][:10]:
        reach = int(np.clip(peak / padding, 8, 60))
        offsets = padding * np.arange(2, reach)
        around = np.concatenate([peak - offsets, peak + offsets])
        around = around[(around >= padding) & (around < len(swings))]
        # The ratio is about Fisher's F; the window leaves half of the neighbours independent.
        freedom, chance = len(around) / 2.5, _FALSE_ALARMS / (peak / padding)
        threshold = freedom * (chance ** (-1 / freedom) - 1)
        if swings[peak] ** 2 * math.log(2) > threshold * np.median(swings[around] ** 2):
            return Cycle(trace.duration * padding / int(peak), float(swings[peak]))
    return None


def trend(trace: Trace) -> float | None:
    """Return the rate of the last third over that of the first, if it drifts beyond chance."""
    from scipy.stats import linregress

    if len(trace) < 36:
        return None
    counts = _counts(trace, 12)
    change = float(counts[-4:].sum() / counts[:4].sum())
    if abs(math.log(change)) < math.log(_LEAST_CHANGE):
        return None
    # The scatter about the line is the yardstick, so bursts are not mistaken for a trend.
    return change if linregress(np.arange(12), counts).pvalue < 5 * _FALSE_ALARMS else None
