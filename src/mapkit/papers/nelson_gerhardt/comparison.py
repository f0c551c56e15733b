"""Every fitting method on the same targets, judged by descriptors and by a queue."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mapkit import fit
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import ConvergenceError, InfeasibleError, MapkitWarning, MissingDescriptorError
from mapkit.fit.result import Fit
from mapkit.parallel import ignoring_warnings
from mapkit.processes.map import MAP
from mapkit.processes.superposition import superpose
from mapkit.queues.queue import Queue
from mapkit.traces.trace import Trace

#: A descriptor counts as matched within this relative error, so that fits to a sample can match.
CLOSE = 0.02
DESCRIPTORS = ("c²", "γ", "ρ₁", "I∞")
Method = Callable[[Any], Fit[Any]]


def _switching(down: float, up: float, high: float, low: float) -> MAP:
    return MAP.mmpp([[-down, down], [up, -up]], [high, low])


def targets() -> dict[str, MAP]:
    """Return four processes of rate one."""
    speeds = 1 / np.array([0.1, 0.4, 1.5, 3])
    chain = np.array([[9, 12, 31, 48], [11, 8, 29, 52], [43, 37, 12, 8], [41, 31, 19, 9]])
    processes = {
        "smooth": superpose(PH.erlang(3, 3), PH.erlang(2, 1), PH.erlang(4, 1)),
        "bursty": superpose(*(_switching(4 * h, h, 4, 0.1) for h in (0.1, 0.06, 0.04))),
        "negative": MAP(np.diag(-speeds), speeds[:, None] * chain / 100, repair=True),
        "multiscale": superpose(*(_switching(2 * h, h, 3, 0.1) for h in (0.3, 0.03, 0.003))),
    }
    return {name: process.rescale(rate=1) for name, process in processes.items()}


def methods() -> dict[str, Method]:
    """Return the methods that take descriptors from the target itself, with default options."""
    return {
        "two_moments": fit.two_moments,
        "h2": fit.h2,
        "meco": fit.meco,
        "aph": fit.aph,
        "feldmann_whitt": fit.feldmann_whitt,
        "amap2": fit.amap2,
        "ferng_chang": fit.ferng_chang,
        "markov_meco (ρ₁)": partial(fit.markov_meco, match="lag1"),
        "markov_meco (I∞)": partial(fit.markov_meco, match="idi"),
        "markov_meco (I∞, raised)": partial(fit.markov_meco, match="idi", raise_order=True),
        "heffes": fit.heffes,
        "heffes_lucantoni": fit.heffes_lucantoni,
        "gusella": fit.gusella,
        "map3 (ρ₁)": fit.map3,
        "map3 (I∞)": partial(fit.map3, match="idc_limit"),
        "block_renewal": partial(fit.block_renewal, antithetic=True),
    }


def searches(size: int, seed: int) -> dict[str, Method]:
    """Return the iterative methods, with four phases. All but one see a sample of the target."""
    auto = partial(fit.auto, max_order=4, effort=0.05)

    def on_sample(method: Method) -> Method:
        return lambda target: method(Trace(target.sample(size, rng=seed)))

    return {
        "auto": auto,
        "hyper_erlang (sample)": on_sample(partial(fit.hyper_erlang, orders=4)),
        "mmpp (sample)": on_sample(partial(fit.mmpp, order=4)),
        "erlang_hmm (sample)": on_sample(partial(fit.erlang_hmm, orders=4)),
        "auto (sample)": on_sample(auto),
    }


def descriptors(process: Any) -> dict[str, float]:
    """Return the descriptors, beyond the mean, by which fits are compared."""
    return {
        "c²": process.scv,
        "γ": process.skewness,
        "ρ₁": process.acf(1),
        "I∞": process.idi(math.inf),
    }


def mean_numbers(process: Any, loads: Sequence[float]) -> Array:
    """Return E[N] at an exponential server, for each load."""
    servers = (PH.exponential(process.rate / load) for load in loads)
    return np.array([Queue(process, server).mean_number for server in servers])


def outcomes(target: Any, methods: Mapping[str, Method], loads: Sequence[float]) -> pd.DataFrame:
    """Return each method's phases, descriptors and E[N] by load, or its reason for refusing."""
    rows: dict[str, dict[Any, Any]] = {}
    for name, method in methods.items():
        try:
            with ignoring_warnings("", MapkitWarning):
                # Doubts about a fit are beside the point where its errors are measured.
                model = method(target).model
        except (InfeasibleError, MissingDescriptorError, ConvergenceError) as error:
            rows[name] = {"refusal": str(error)}
            continue
        process = MAP.renewal(model) if isinstance(model, PH) else model
        queues = dict(zip(loads, mean_numbers(process, loads), strict=True))
        rows[name] = {"phases": getattr(process, "order", None), **descriptors(process), **queues}
    columns = ["phases", *DESCRIPTORS, *loads, "refusal"]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)
    return table.astype({"phases": "Int64"}).rename_axis("method")


def compare(target: MAP, methods: Mapping[str, Method], loads: Sequence[float]) -> pd.DataFrame:
    """Return the `outcomes` with relative errors for E[N], and the descriptors that match."""
    table, truth = outcomes(target, methods, loads), pd.Series(descriptors(target))
    table[list(loads)] = table[list(loads)] / mean_numbers(target, loads) - 1
    close = (table[truth.index] - truth).abs() <= CLOSE * truth.abs()
    table["matches"] = [" ".join(truth.index[row]) or "none" for row in close.to_numpy()]
    table["matches"] = table["matches"].where(table["refusal"].isna())
    table["worst"] = table[list(loads)].abs().max(axis=1)
    return table
