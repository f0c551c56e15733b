"""A trace beside the models fitted to it."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter
from numpy.typing import ArrayLike

from mapkit import checks
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.fit.result import Fit
from mapkit.plot.style import COLORS, TRUTH, literal, subplots
from mapkit.processes.map import MAP, as_map
from mapkit.queues.queue import Queue
from mapkit.simulation.replay import sojourn_moments
from mapkit.traces.trace import Trace, as_trace

_LOADS = np.arange(2, 19) / 20
_CUSTOMERS = 4_000_000
_DATA: dict[str, Any] = {"color": TRUTH, "marker": "o", "markersize": 3, "ls": "", "zorder": 3}


def diagnostics(
    trace: Trace | ArrayLike,
    models: MAP | PH | Fit[Any] | Mapping[str, MAP | PH | Fit[Any]] | None = None,
    *,
    service: PH | None = None,
    loads: ArrayLike | None = None,
    rng: Seed = 0,
) -> Figure:
    """Draw a trace against models: the tail, the autocorrelation, the IDC and the queue.

    Parameters
    ----------
    trace : Trace or array_like
    models : MAP, PH, Fit, or a mapping of labels to them, optional
    service : PH, optional
        The shape of the service times in the last panel; exponential by default.
    loads : array_like, optional
        The trace's loads in that panel; 0.1 to 0.9 by default. Each model meets the same
        server, so it has no point where its own rate would overload it.
    rng : int or Generator
        Seeds the service times of the replay.

    Examples
    --------
    >>> trace = mk.Trace(mk.MAP.ipp(5, 0.1, 0.2).sample(20_000, rng=1))
    >>> figure = mk.plot.diagnostics(trace, {"Poisson": mk.MAP.poisson(trace.rate)})
    >>> len(figure.axes)
    4
    """
    trace, named = as_trace("trace", trace), _named(models)
    service = as_map("service", PH.exponential(1) if service is None else service).marginal
    loads = _LOADS if loads is None else np.sort(checks.vector("loads", loads))
    if not 0 < loads[0] <= loads[-1] < 1:
        raise InputError(f"loads run from {loads[0]:g} to {loads[-1]:g}, but must lie in (0, 1).")
    figure, axes = subplots(2, 2, height=5.8)
    tail, correlation, dispersion, queue = axes.flat

    x, beyond = _tail(trace)
    tail.loglog(x, beyond, label="trace", **_DATA)
    lags = np.unique(np.round(np.geomspace(1, np.clip(len(trace) // 10, 1, 10_000), 60)))
    correlation.semilogx(lags, trace.acf(lags), **_DATA)
    windows = trace.mean * np.geomspace(0.05, len(trace) / 10, 24)
    dispersion.loglog(windows, trace.idc(windows), **_DATA)
    replayed = sojourn_moments(trace, service, loads, _CUSTOMERS, checks.generator(rng))[0]
    queue.semilogy(loads, replayed, **_DATA)

    grid = np.geomspace(min(x[0], x[-1] / 2), 1.2 * x[-1], 80)
    for (label, model), color in zip(named.items(), cycle(COLORS[:6]), strict=False):
        tail.plot(grid, model.marginal.sf(grid), color=color, label=label)
        correlation.plot(lags, model.acf(lags), color=color)
        dispersion.plot(windows, model.idc(windows), color=color)
        stable = loads[loads * trace.mean * model.rate < 1 - 1e-9]
        servers = [service.rescale(mean=load * trace.mean) for load in stable]
        queue.plot(stable, [Queue(model, server).mean_number for server in servers], color=color)

    tail.set(title="Tail", xlabel="interval x", ylabel="P(interval > x)", ylim=(beyond[-1] / 3, 2))
    correlation.set(title="Autocorrelation", xlabel="lag", ylabel="correlation of intervals")
    dispersion.set(title="Dispersion of counts", xlabel="length of window", ylabel="IDC")
    queue.set(title="Queue", xlabel="load", ylabel="mean number in the system")
    low, high = correlation.get_ylim()
    correlation.set_ylim(min(low, -0.05), max(high, 0.05))
    for ax in axes.flat:
        _plain_minor_labels(ax)
    figure.legend(
        tail.lines,
        ["trace", *named],
        loc="outside upper center",
        ncols=4 if len(named) < 4 else 3,
        frameon=False,
    )
    return figure


def _named(models: Any) -> dict[str, MAP]:
    if not isinstance(models, Mapping):
        models = {} if models is None else {getattr(models, "method", "model"): models}
    return {
        literal(label): as_map(f"The model {label!r}", m.model if isinstance(m, Fit) else m)
        for label, m in models.items()
    }


def _tail(trace: Trace) -> tuple[Array, Array]:
    """Return positive intervals, from the body to the longest, and the share at least as long."""
    ordered = np.sort(trace.intervals)
    n, positive = len(ordered), np.count_nonzero(ordered)
    ranks = np.append(np.geomspace(1, positive, 36), np.linspace(0.1, 0.99, 10) * positive)
    x = np.unique(ordered[n - np.maximum(np.round(ranks[ranks < positive]), 1).astype(int)])
    return x, 1 - np.searchsorted(ordered, x) / n


def _plain_minor_labels(ax: Axes) -> None:
    """Write 40, not 4×10¹, on a short logarithmic axis, so that the labels do not collide."""
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            if low >= 1 and high < min(1e4, 30 * low):
                axis.set_major_formatter(LogFormatter())
                axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
