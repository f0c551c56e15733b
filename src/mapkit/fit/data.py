"""The intervals behind a target, for the methods that need more than descriptors."""

from typing import Any

import numpy as np

from mapkit.traces.trace import Trace, as_trace

_SAMPLE_SIZE = 200_000


def observed(target: Any, rng: np.random.Generator) -> tuple[Trace, list[str]]:
    """Return data as their trace, and a model as a sample of it, with a note that says so."""
    if hasattr(target, "sample") and not hasattr(target, "__len__"):
        note = f"The target is a model, so the fit is to a sample of {_SAMPLE_SIZE:,} intervals."
        return Trace(target.sample(_SAMPLE_SIZE, rng=rng)), [note]
    return as_trace("The target of this method", target), []
