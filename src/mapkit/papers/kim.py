"""The example of Kim's section 5, and the tables that the chapter makes from it."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mapkit.errors import InfeasibleError, MapkitWarning
from mapkit.fit.result import Fit
from mapkit.fit.target import Descriptors
from mapkit.fit.three_state.method import map3
from mapkit.processes.map import MAP
from mapkit.processes.order3 import Coefficients, Invariants, Moments, algebra

#: The value of `match` for each fit. The last three are sections 4.1, 4.2 and 4.3.
METHODS = {
    "nine moments": "moments",
    "I(∞)": "idc_limit",
    "I(t)": "idc",
    "I(t) and I(∞)": "idc_and_limit",
}
SECTIONS = dict(zip(["4.1", "4.2", "4.3"], list(METHODS)[1:], strict=True))
INVARIANTS = ("Σ₁", "Σ₂", "Γ₁₁", "Γ₁₂", "Γ₂₁", "Γ₂₂", "A₀", "A₁", "A₂")
_SUBSCRIPT = str.maketrans("012345", "₀₁₂₃₄₅")


def example() -> MAP:
    """Return the MMPP(4) of equation (23)."""
    Q = [
        [-0.32, 0.1, 0.1, 0.12],
        [0.04, -0.2, 0.06, 0.1],
        [0.05, 0.1, -0.25, 0.1],
        [0, 0.01, 0.01, -0.02],
    ]
    return MAP.mmpp(Q, [8, 4, 2.36, 0.2])


def fit(target: Any, method: str, t: float) -> Fit[MAP]:
    """Apply one of `METHODS`, passing `t` if it is needed."""
    return map3(target, METHODS[method], t if "I(t)" in method else None)


def typed(source: MAP, idc: Mapping[float, float] | None = None, digits: int = 17) -> Descriptors:
    """Return the source as a user would type it: to so many digits, and with these I(t)."""

    def rounded(value: float) -> float:
        return float(f"{value:.{digits}g}")

    return Descriptors(
        moments=[rounded(source.moment(k)) for k in range(1, 6)],
        joint_moments={(i, j): rounded(source.joint_moment((i, j))) for i, j in algebra.POWERS[5:]},
        idc={math.inf: rounded(source.idc(math.inf)), **(idc or {})},
    )


def _named(representation: Any) -> dict[str, float]:
    return {name.translate(_SUBSCRIPT): x for name, x in representation._facts().items()}


def descriptors(process: MAP, t: float) -> dict[str, float]:
    """Return the nine reduced moments, c², I(t) and I(∞)."""
    counts = {"c²": process.scv, f"I({t:g})": process.idc(t), "I(∞)": process.idc(math.inf)}
    return _named(Moments.of(process)) | counts


def coefficients(process: MAP) -> dict[str, float]:
    """Return (a, b, c) by name."""
    return _named(Coefficients.of(process))


def invariants(process: MAP) -> dict[str, float]:
    """Return (Σ, Γ, A) and Γ33 by name."""
    return _named(Invariants.of(process))


def from_vector(vector: Mapping[str, float], sign: int = 1) -> Invariants:
    """Return the invariants that a printed vector stands for."""
    values = [vector[name] for name in INVARIANTS]
    return Invariants(values[:2], values[2:6], values[6:], sign=sign)


def matrices(switching: MAP, arrivals: MAP | None = None) -> pd.DataFrame:
    """Return D0, the diagonal of D1, and Q of an MMPP(3), or of Q and D1 from two of them."""
    Q, D1 = switching.D0 + switching.D1, (arrivals or switching).D1
    rows = [*(f"D₀ row {i}" for i in "123"), "D₁ diagonal", *(f"Q row {i}" for i in "123")]
    return pd.DataFrame(np.vstack([Q - D1, D1.diagonal(), Q]), index=rows, columns=list("123"))


def from_matrices(table: pd.DataFrame) -> MAP:
    """Return the MMPP(3) with the rates in the D0 and D1 of such a table."""
    return MAP.mmpp(table.filter(like="D₀", axis=0), table.loc["D₁ diagonal"], repair=True)


def rounding_errors(source: MAP, digits: Sequence[int]) -> pd.DataFrame:
    """Return the error of the nine-moment fit when its input has each number of digits."""
    exact, rows = Invariants.of(source), {}
    for count in digits:
        target = typed(source, digits=count)
        found = Invariants.of(target)
        ratios = np.r_[found.Sigma / exact.Sigma, found.Gamma / exact.Gamma, found.A / exact.A]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MapkitWarning)
            try:
                map3(target)
                outcome = "warning" if caught else "fit"
            except InfeasibleError:
                outcome = "error"
        rows[count] = {"error": abs(ratios - 1).max(), "outcome": outcome}
    return pd.DataFrame.from_dict(rows, orient="index")
