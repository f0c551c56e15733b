"""What a fitting method may ask of its target, and targets typed in by hand."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks, display
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import InputError, MissingDescriptorError
from mapkit.fit import tables
from mapkit.frozen import Frozen
from mapkit.processes.counts import count_moment
from mapkit.processes.map import MAP

# An scv of the rate below this is rounding error.
_CONSTANT_RATE = 1e-13
# The cube of a mean or a coefficient of variation up to this is still a double.
_LARGEST = 1e100


class Target(Protocol):
    """The descriptors that a MAP, a Trace and `Descriptors` all offer, with a MAP's meanings."""

    @property
    def mean(self) -> float: ...
    @property
    def scv(self) -> float: ...
    @property
    def skewness(self) -> float: ...
    def moment(self, k: int) -> float: ...
    def joint_moment(self, powers: Sequence[int], lag: int = 1) -> float: ...
    def acf(self, lags: ArrayLike) -> Any: ...
    def idi(self, n: ArrayLike) -> Any: ...
    def idc(self, t: ArrayLike) -> Any: ...
    def count_moment(self, t: ArrayLike, k: int, *, central: bool = False) -> Any: ...


def as_target(target: Any, *, needs: str = "moment") -> Target:
    """Return a target as it is, and a PH as its renewal process.

    `needs` names a descriptor that the method asks for and a block renewal process may lack.
    """
    if isinstance(target, PH):
        return MAP.renewal(target)
    if not all(hasattr(type(target), name) for name in ("moment", "acf", "idi")):
        raise InputError(
            f"The target must be a MAP, a PH, a Trace or Descriptors, but it is a "
            f"{type(target).__name__}. For observed intervals, pass Trace(intervals)."
        )
    if not hasattr(target, needs):
        raise MissingDescriptorError(
            f"This method needs {needs}, which a {type(target).__name__} does not have. "
            "Fit a sample of it instead: Trace(target.sample(1_000_000))."
        )
    return target


class Descriptors(Frozen):
    """A fitting target given by numbers. Give what you know; a method asks for what it needs.

    A fit that leaves any of them unmatched is not ``exact``, and says which. A pandas Series serves
    as a mapping, by its index; one with only its row numbers serves as a sequence.

    Parameters
    ----------
    mean, scv, skewness : float
        Of one interval.
    moments : sequence or mapping
        The raw moments E[X], E[X²], …, or by order, in place of the three above.
    acf : float, sequence or mapping
        The autocorrelation at lag 1, at lags 1, 2, …, or by lag.
    idi, idc : float or mapping
        The index of dispersion for intervals or for counts: its limit, which the two share, or
        its values by horizon, where ``math.inf`` is the limit.
    joint_moments : mapping
        E[X₀^a X₁^b] of adjacent intervals, by (a, b).
    third_count_moments : mapping
        The third central moment of the number of arrivals in a window, by its length.
    rate_variance, rate_skewness, time_constant : float
        Of the arrival rate of a doubly stochastic Poisson process, for `fit.heffes`. The time
        constant is the integral of the rate's autocorrelation; it sets the limit of `idc`.

    Examples
    --------
    >>> target = mk.Descriptors(mean=1.0, scv=4.0, skewness=5.0, acf=0.2)
    >>> target.moment(2), target.acf(1)
    (5.0, 0.2)
    """

    _known: dict[str, dict[Any, float]]
    # The table in which the limit that idi and idc share was given.
    _limit_table = "idc"

    def __init__(
        self,
        *,
        mean: float | None = None,
        scv: float | None = None,
        skewness: float | None = None,
        moments: Sequence[float] | Mapping[int, float] | None = None,
        acf: float | Sequence[float] | Mapping[int, float] | None = None,
        idi: float | Mapping[float, float] | None = None,
        idc: float | Mapping[float, float] | None = None,
        joint_moments: Mapping[tuple[int, int], float] | None = None,
        third_count_moments: Mapping[float, float] | None = None,
        rate_variance: float | None = None,
        rate_skewness: float | None = None,
        time_constant: float | None = None,
    ) -> None:
        shape = {"mean": mean, "scv": scv, "skewness": skewness}
        given = {name: checks.number(name, v) for name, v in shape.items() if v is not None}
        if moments is not None and given:
            raise InputError("Give either moments= or mean=, scv= and skewness=, not both.")
        raw = tables.by_count("moments", "order", moments, 0, math.inf)
        given = given if moments is None else _shape_of(raw)
        _check_shape(given)
        if rate_variance is not None:
            given["rate_variance"] = checks.number("rate_variance", rate_variance, 0)
        if rate_skewness is not None:
            given["rate_skewness"] = checks.number("rate_skewness", rate_skewness)
        known: dict[str, dict[Any, float]] = {
            "shape": given,
            "moments": raw or dict(enumerate(_moments_of(given), start=1)),
            "acf": tables.by_count("acf", "lag", acf, -1, 1),
            "idi": tables.by_window("idi", idi, 0),
            "idc": tables.by_window("idc", idc, 0),
            "joint_moments": tables.by_powers("joint_moments", joint_moments),
            "third_count_moments": tables.by_window("third_count_moments", third_count_moments),
        }
        limits = {name: known[name][math.inf] for name in ("idi", "idc") if math.inf in known[name]}
        if time_constant is not None:
            limits["time_constant"] = _limit_of(given, time_constant)
        if limits:
            known["idi"][math.inf] = known["idc"][math.inf] = _shared_limit(limits)
        self._set(_known=known, _limit_table="idi" if "idi" in limits else "idc")

    def _typed(self) -> dict[tuple[str, Any], float]:
        """Return each given descriptor once, by its table and key."""
        typed = {(name, key): x for name, table in self._known.items() for key, x in table.items()}
        typed.pop(("idc" if self._limit_table == "idi" else "idi", math.inf), None)
        for order, name in enumerate(("mean", "scv", "skewness"), start=1):
            if ("shape", name) in typed:
                typed.pop(("moments", order), None)
        return typed

    def _get(self, table: str, key: Any, wanted: str) -> float:
        if key not in self._known[table]:
            raise MissingDescriptorError(
                f"This needs a descriptor that was not given. Add {wanted} to the Descriptors."
            )
        return self._known[table][key]

    def _each(self, table: str, keys: Array) -> Any:
        names = ["math.inf" if k == math.inf else f"{k:.12g}" for k in keys.flat]
        pairs = zip(keys.flat, names, strict=True)
        return checks.shaped([self._get(table, k, f"{table}={{{n}: ...}}") for k, n in pairs], keys)

    def _only_window(self, table: str, option: str) -> float:
        """Return the one finite window of a table, for a method that was not told which to use."""
        windows = [t for t in self._known[table] if 0 < t < math.inf]
        if len(windows) != 1:
            advice = f"Choose one with {option}=" if windows else f"Add {table}={{t: ...}}"
            raise MissingDescriptorError(
                f"This needs {table} for one finite window, and the Descriptors have "
                f"{len(windows)}. {advice}."
            )
        return windows[0]

    @property
    def mean(self) -> float:
        """The mean interval."""
        return self._get("shape", "mean", "mean=")

    @property
    def rate(self) -> float:
        """The mean number of arrivals per unit of time."""
        return 1 / self.mean

    @property
    def scv(self) -> float:
        """The squared coefficient of variation of an interval."""
        return self._get("shape", "scv", "scv=")

    @property
    def skewness(self) -> float:
        """The skewness of an interval."""
        return self._get("shape", "skewness", "skewness=")

    @property
    def rate_variance(self) -> float:
        """The variance of the arrival rate."""
        return self._get("shape", "rate_variance", "rate_variance= (of the rate, not of intervals)")

    @property
    def rate_skewness(self) -> float:
        """The skewness of the arrival rate."""
        return self._get("shape", "rate_skewness", "rate_skewness= (of the rate, not of intervals)")

    def moment(self, k: int) -> float:
        """Return the raw moment E[X^k] of an interval."""
        if checks.integer("k", k, 0) == 0:
            return 1.0
        wanted = ", ".join(["mean=", "scv=", "skewness="][:k]) if k < 4 else f"{k} moments="
        return self._get("moments", k, wanted)

    def joint_moment(self, powers: Sequence[int], lag: int = 1) -> float:
        """Return E[X₀^a X_lag^b] for ``powers = (a, b)``."""
        key = tuple(powers)
        if key == (1, 1) and (lag != 1 or key not in self._known["joint_moments"]):
            return self.mean**2 * (1 + self.scv * self.acf(lag))
        if lag != 1:
            raise MissingDescriptorError("Descriptors hold joint moments at lag 1 only.")
        return self._get("joint_moments", key, f"joint_moments={{{key}: ...}}")

    def acf(self, lags: ArrayLike) -> Any:
        """Return the autocorrelation at each of `lags`."""
        lags = checks.integers("lags", lags)
        result = np.ones(lags.shape)
        asked = lags > 0
        if 1 not in self._known["acf"] and (1, 1) in self._known["joint_moments"]:
            if not self.scv:
                raise InputError("The scv is 0, and equal intervals have no autocorrelation.")
            result[lags == 1] = (self.joint_moment((1, 1)) / self.mean**2 - 1) / self.scv
            asked = lags > 1
        result[asked] = self._each("acf", lags[asked])
        return checks.shaped(result, lags)

    def idi(self, n: ArrayLike) -> Any:
        """Return the index of dispersion for intervals."""
        return self._each("idi", checks.integers("n", n, 1, infinite=True))

    def idc(self, t: ArrayLike) -> Any:
        """Return the index of dispersion for counts."""
        return self._each("idc", checks.horizons("t", t))

    def count_moment(self, t: ArrayLike, k: int, *, central: bool = False) -> Any:
        """Return E[N(t)^k], or the moment about the mean; k is 1, 2 or 3."""
        return count_moment(self, t, k, central, lambda t: self._each("third_count_moments", t))

    def __repr__(self) -> str:
        given = {name: table for name, table in self._known.items() if table}
        if not any(table == "moments" for table, _ in self._typed()):
            given.pop("moments", None)
        return display.summary_text("Descriptors", {**given.pop("shape", {}), **given})


def rate_moments(source: MAP | Descriptors) -> tuple[float, float]:
    """Return the variance and the skewness of the arrival rate; the latter is 0 if it is constant.

    For a MAP the k-th moment is π D1^k 1, the density of k arrivals at one instant. That is the
    moment of the rate of an MMPP, and it is the same for every representation of a process.
    """
    if isinstance(source, Descriptors):
        variance = source.rate_variance
        return variance, source.rate_skewness if variance else 0.0
    D1, pi = source.D1 * source.mean, source.stationary
    left, right = pi @ D1 - pi, D1.sum(axis=1) - 1
    scv, third = float(left @ right), float(left @ (D1 @ right - right))
    if abs(scv) < _CONSTANT_RATE:
        return 0.0, 0.0
    return scv * source.rate**2, third / abs(scv) ** 1.5


def _limit_of(given: dict[str, float], time_constant: float) -> float:
    if "mean" not in given or "rate_variance" not in given:
        raise InputError("time_constant= needs mean= and rate_variance= too.")
    memory = checks.positive("time_constant", time_constant)
    return 1 + 2 * given["rate_variance"] * memory * given["mean"]


def _shared_limit(limits: dict[str, float]) -> float:
    (first, limit), *others = limits.items()
    for name, other in others:
        if not math.isclose(limit, other, rel_tol=1e-9):
            raise InputError(
                f"{first} and {name} set the same limit of the index of dispersion, but yours "
                f"give {limit:g} and {other:g}. Give one of them."
            )
    return limit


def _shape_of(moments: dict[int, float]) -> dict[str, float]:
    if 1 not in moments:
        raise InputError(f"moments has the orders {list(moments)}, but it needs order 1, the mean.")
    mean = _checked_mean("The first moment", moments[1])
    shape = {"mean": mean}
    if 2 in moments:
        # The moments of a constant may round to either side of scv 0.
        ratio = moments[2] / mean**2
        shape["scv"] = scv = 0.0 if 1 - 1e-15 < ratio < 1 else ratio - 1
        if 3 in moments and 0 < scv <= _LARGEST**2:
            shape["skewness"] = (moments[3] / mean**3 - 3 * scv - 1) / scv**1.5
    return shape


def _moments_of(shape: dict[str, float]) -> list[float]:
    if "mean" not in shape or "scv" not in shape:
        return [shape["mean"]] if "mean" in shape else []
    mean, scv = shape["mean"], shape["scv"]
    moments = [mean, mean**2 * (1 + scv)]
    if "skewness" in shape:
        moments.append(mean**3 * (1 + 3 * scv + shape["skewness"] * scv**1.5))
    return moments


def _checked_mean(name: str, mean: float) -> float:
    if not 1 / _LARGEST <= checks.positive(name, mean) <= _LARGEST:
        raise InputError(
            f"{name} is {mean:g}, so its powers cannot be computed. Use a time unit in which it "
            f"lies between {1 / _LARGEST:g} and {_LARGEST:g}."
        )
    return mean


def _check_shape(shape: dict[str, float]) -> None:
    _checked_mean("mean", shape.get("mean", 1))
    scv = checks.number("scv", shape.get("scv", 0), 0)
    checks.number("scv", scv, 0, _LARGEST**2)
    if scv and shape.get("skewness", math.inf) < (least := math.sqrt(scv) - 1 / math.sqrt(scv)):
        raise InputError(
            f"skewness is {shape['skewness']:g}, but no positive intervals with scv {scv:g} have "
            f"a skewness below {least:g}."
        )
