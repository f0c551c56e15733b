"""Solve a network station by station."""
