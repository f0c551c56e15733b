"""The algebra of MAPs with three phases, after Kim, "Counting Process of MAP(3)s".

Fifteen rates define a MAP(3), but nine numbers determine the process. `Moments`, `Coefficients`
and `Invariants` are three choices of the nine. Each is made from a MAP or from another by ``of``,
and leads back to matrices by ``to_map`` and ``to_mmpp``.
"""

from mapkit.processes.order3.representations import Coefficients, Invariants, Moments

__all__ = ["Coefficients", "Invariants", "Moments"]
