"""The released path of `Replay` and `DelayHistogram`."""

from mapkit.distributions.histogram import DelayHistogram
from mapkit.simulation.replay import Replay

__all__ = ["DelayHistogram", "Replay"]
