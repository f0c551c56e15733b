"""The released path of `NumberDistribution`."""

from mapkit.distributions.number import NumberDistribution

__all__ = ["NumberDistribution"]
