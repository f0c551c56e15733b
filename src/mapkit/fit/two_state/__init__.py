"""Correlated processes with two phases, in closed form."""
