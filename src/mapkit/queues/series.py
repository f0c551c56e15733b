"""The released path of `SeriesSimulation`."""

from mapkit.simulation.series import SeriesSimulation

__all__ = ["SeriesSimulation"]
