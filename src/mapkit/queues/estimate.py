"""The released path of `Estimate`."""

from mapkit.simulation.estimate import Estimate

__all__ = ["Estimate"]
