"""Observed arrivals: their estimators, and reading them from files."""
