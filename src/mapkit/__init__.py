"""Markovian arrival processes: describe traffic, fit it, and push it through queues.

Names load on first use, so importing the package is quick; ``__init__.pyi`` lists them.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
