"""Distributions and arrival processes, with their descriptors, operations and sampling."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, ["order3"])[0]
