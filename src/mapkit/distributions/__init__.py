"""Distributions of times and of counts."""
