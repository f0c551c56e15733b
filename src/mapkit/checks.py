"""Turn users' arguments into numbers and arrays, or say exactly why not."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapkit import limits
from mapkit.errors import InputError, TooLargeError, UnstableQueueError

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

# Closer to saturation than this, rounding in the two rates decides the answer.
_LEAST_SPARE_CAPACITY = 1e-12
# Smaller jobs, in bytes and in seconds, are done sooner than the limits are looked up.
_ALWAYS_FITS, _ALWAYS_ENDS = 2**25, 0.1
#: The most seconds, as estimated from its size, of a step that is usually instant, and of one
#: whose size the user chose outright.
BRIEF, LONG = 30.0, 3600.0


def real_array(name: str, value: ArrayLike, *, infinite: bool = False) -> Array:
    """Return a float copy of `value`, refusing text, ragged rows, complex numbers and NaN."""
    if hasattr(value, "toarray"):
        require_memory(math.prod(np.shape(value)), f"{name} as a dense matrix", "Use fewer phases.")
        value = value.toarray()
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "fiubO" or value is None:
            raise TypeError(given.dtype)
        require_memory(given.size, f"A copy of {name}", "Use a smaller input.")
        array = np.array(given, dtype=float, order="C")
    except TooLargeError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must hold real numbers, in rows of equal length; got {value!r:.80}."
        ) from None
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if not good.all():
        wanted = "a number" if infinite else "a finite number"
        raise InputError(f"{first_entry(name, array, ~good)}, but it must be {wanted}.")
    return array


def first_entry(name: str, array: Array, where: NDArray[np.bool_]) -> str:
    """Describe the first flagged entry, as in ``D1[0, 1] is -2``."""
    index = tuple(np.argwhere(where)[0])
    place = f"[{', '.join(map(str, index))}]" if index else ""
    return f"{name}{place} is {array[index]:g}".replace(" is nan", " is NaN")


def square_matrix(name: str, value: ArrayLike) -> Array:
    """Return a finite, non-empty square matrix."""
    matrix = real_array(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"{name} must be a square matrix with at least one row, but its shape is "
            f"{matrix.shape}. Write it as a list of rows; for one phase, [[x]]."
        )
    return matrix


def vector(name: str, value: ArrayLike, length: int | None = None) -> Array:
    """Return a finite vector of non-negative numbers. A single row or column counts as one."""
    array = real_array(name, value)
    if not array.size or array.size != max(array.shape, default=1):
        raise InputError(f"{name} must be a non-empty vector, but its shape is {array.shape}.")
    if length is not None and array.size != length:
        raise InputError(f"{name} must have length {length}, but its shape is {array.shape}.")
    return non_negative(name, array.ravel())


def non_negative(name: str, array: Array) -> Array:
    """Return `array` if no entry is negative."""
    if array.size and array.min() < 0:
        raise InputError(f"{first_entry(name, array, array < 0)}, but it cannot be negative.")
    return array


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return one finite number in the closed interval [low, high]."""
    array = real_array(name, value)
    if array.ndim:
        raise InputError(f"{name} must be a single number, but its shape is {array.shape}.")
    if not low <= array <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"in [{low:g}, {high:g}]"
        raise InputError(f"{name} is {float(array)!r}, but it must be {allowed}.")
    return float(array)


def positive(name: str, value: Any) -> float:
    """Return one finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} is {result:g}, but it must be positive.")
    return result


def integer(name: str, value: Any, low: int = 1) -> int:
    """Return a whole number of at least `low`. Floats such as 1e6 count as whole."""
    whole = isinstance(value, int | np.integer) or (
        isinstance(value, float | np.floating) and float(value).is_integer()
    )
    if isinstance(value, bool) or not whole or value < low:
        shown = value.item() if isinstance(value, np.generic) else value
        raise InputError(f"{name} is {shown!r}, but it must be a whole number of at least {low}.")
    if value > 1e300:
        raise TooLargeError(f"{name} is over 1e300, which is too large to compute with.")
    return int(value)


def integers(name: str, value: ArrayLike, low: int = 0, *, infinite: bool = False) -> Array:
    """Return whole numbers of at least `low`, held as floats so that none can overflow."""
    array = real_array(name, value, infinite=infinite)
    bad = (array < low) | (array != np.floor(array))
    if bad.any():
        raise InputError(
            f"{first_entry(name, array, bad)}, but it must be a whole number of at least {low}."
        )
    return array


def shape(name: str, value: Any) -> tuple[int, ...]:
    """Return the shape of an array, given as one length or a sequence of them."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(integer(name, length, 0) for length in (value if several else [value]))


def horizons(name: str, value: ArrayLike) -> Array:
    """Return lengths of time, from zero to infinity inclusive."""
    return non_negative(name, real_array(name, value, infinite=True))


def probabilities(name: str, value: ArrayLike) -> Array:
    """Return numbers in [0, 1]."""
    array = real_array(name, value)
    bad = (array < 0) | (array > 1)
    if bad.any():
        raise InputError(f"{first_entry(name, array, bad)}, but it must be in [0, 1].")
    return array


def choice(name: str, value: Any, allowed: tuple[str, ...]) -> str:
    """Return `value` if it is one of the `allowed` words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(map(repr, allowed))}.")
    return value


def capacity(value: int | None, servers: int) -> int | None:
    """Return the most customers that a queue holds, or None for no limit."""
    if value is not None and (value := integer("capacity", value)) < servers:
        raise InputError(
            f"capacity is {value}, but it counts customers in service too, so it must be "
            f"at least the number of servers, {servers}."
        )
    return value


def require_stable(arrival_rate: float, service_rate: float, advice: str) -> None:
    """Refuse a queue without a capacity whose load is not below 1."""
    if (load := arrival_rate / service_rate) > 1 - _LEAST_SPARE_CAPACITY:
        raise UnstableQueueError(
            f"The queue is unstable: its load is {load:.6g} (arrival rate {arrival_rate:.6g} over "
            f"service rate {service_rate:.6g}), and it must be below 1. {advice}"
        )


def generator(rng: Seed) -> np.random.Generator:
    """Return the random generator that a seed stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng is {rng!r}, but it must be a non-negative integer, a numpy Generator or None."
        ) from None


def shaped(values: ArrayLike, like: Array) -> Any:
    """Give results the shape of the argument they answer: a float for a scalar."""
    result = np.reshape(values, like.shape)
    return result if like.ndim else result.item()


def require_memory(floats: float, what: str, advice: str) -> None:
    """Refuse a job whose peak is `floats` doubles if this process cannot hold them now."""
    if 8 * floats <= _ALWAYS_FITS:
        return
    free, reason = limits.free_memory()
    if 8 * floats > free:
        raise TooLargeError(
            f"{what} needs {_about(8 * floats, 1e9)} GB of memory, and {free / 1e9:.3g} GB "
            f"{reason}. {advice}"
        )


def require_time(seconds: float, what: str, advice: str, most: float = BRIEF) -> None:
    """Refuse a job that is estimated to take more than `most` seconds, or than the process has."""
    if seconds <= _ALWAYS_ENDS:
        return
    left = limits.free_seconds()
    if seconds > min(most, left):
        limit = f"the limit is {most:g} s" if most < left else f"ulimit -t leaves {left:.3g} s"
        raise TooLargeError(f"{what} would take {_about(seconds, 1)} s, and {limit}. {advice}")


def _about(amount: float, unit: float) -> str:
    return f"about {amount / unit:.3g}" if amount < 1e300 else "over 1e290"
