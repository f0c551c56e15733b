"""Distributions and arrival processes, with their descriptors, operations and sampling."""
