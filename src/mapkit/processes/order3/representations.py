"""The three minimal representations of a MAP(3), as users see them."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks, display
from mapkit.checks import Array
from mapkit.errors import InfeasibleError, InputError
from mapkit.frozen import Frozen
from mapkit.processes.map import MAP
from mapkit.processes.order3 import algebra, counting, extended, modulated, search
from mapkit.processes.order3.algebra import ABC, SGA, R
from mapkit.processes.order3.extended import Real, mp
from mapkit.processes.order3.reading import exact_moments, three_phases


def _moments(source: Any) -> R:
    return source._moments() if isinstance(source, _Representation) else exact_moments(source)


def _invariants(source: Any) -> SGA:
    """Those of a MAP(3) come from its matrices, which serve even where its moments do not."""
    if isinstance(source, Invariants):
        return source._exact
    if process := three_phases(source):
        return algebra.invariants_of_rates(*extended.rates_of(process))
    return algebra.invariants_of_moments(_moments(source))


class _Representation(Frozen):
    """Nine numbers, shown as floats and held to 100 digits so that conversions lose nothing."""

    _kind: ClassVar[Any]
    _shapes: ClassVar[dict[str, tuple[int, ...]]]
    _digits: tuple[Any, ...]

    def _read(self, *groups: ArrayLike) -> list[Real]:
        values = []
        for (name, shape), group in zip(self._shapes.items(), groups, strict=True):
            array = checks.real_array(name, group)
            if array.shape != shape:
                raise InputError(f"{name} must have shape {shape}, but has {array.shape}.")
            values += list(extended.extend(array).flat)
        return values

    def _hold(self, values: Any) -> Self:
        # Raw digits, unlike the numbers of a private context, can be pickled.
        self._set(_digits=tuple(mp.mpf(x)._mpf_ for x in values))
        rest = np.array(values, dtype=float)
        for name, shape in self._shapes.items():
            group, rest = np.split(rest, [np.prod(shape)])
            self._set(**{name: group.reshape(shape)})
        return self

    @classmethod
    def _from(cls, values: Any) -> Self:
        return cls.__new__(cls)._hold(values)

    @property
    def _exact(self) -> Any:
        return self._kind._make(map(mp.make_mpf, self._digits))

    def _moments(self) -> R:
        raise NotImplementedError

    def to_mmpp(self) -> MAP:
        """Return this process as an MMPP(3) with increasing arrival rates, in closed form.

        Raises `InfeasibleError` if it has no such form.
        """
        p = _invariants(self)
        if not search.obstacle(p) and (model := modulated.find_mmpp(p)):
            return model
        rates = ", ".join(mp.nstr(x, 4) for x in extended.cubic_roots(p.A0, p.A1, p.A2))
        raise InfeasibleError(
            f"No MMPP(3) was found with these parameters. Its arrival rates would be {rates}; "
            "they must be real and not all equal, and no rate of arrival or of switching may be "
            "negative. Try to_map(), which allows a change of phase at an arrival."
        )

    def to_map(self) -> MAP:
        """Return this process as a MAP(3): an MMPP if it is one, or else by a numerical search.

        The same input gives the same matrices, whose nine moments are right to ten digits. Raises
        `InfeasibleError` if no MAP(3) exists or none is found; the message says which.
        """
        p = _invariants(self)
        if model := search.find_map(p):
            return model
        raise InfeasibleError(search.failure(p, "these parameters"))

    def _facts(self) -> dict[str, object]:
        return dict(zip(self._kind._fields, map(float, self._exact), strict=True))

    def __repr__(self) -> str:
        return display.summary_text(type(self).__name__, self._facts())


class Moments(_Representation):
    """The nine reduced moments of the intervals that determine a MAP(3).

    Parameters
    ----------
    marginal : (5,) array_like
        r_i = E[T^i] / i! for i = 1, …, 5.
    joint : (2, 2) array_like
        r_ij = E[T1^i T2^j] / (i! j!) of adjacent intervals, as [[r11, r12], [r21, r22]].

    Examples
    --------
    >>> mk.order3.Moments.of(mk.PH.erlang(3, 1.0))
    Moments(r1=3, r2=6, r3=10, r4=15, r5=21, r11=9, r12=18, r21=18, r22=36)
    >>> mk.order3.Moments([3, 6, 10, 15, 21], [[9, 18], [18, 36]]).to_map().D0
    array([[-1.,  1.,  0.],
           [ 0., -1.,  1.],
           [ 0.,  0., -1.]])
    """

    _kind = R
    _shapes: ClassVar = {"marginal": (5,), "joint": (2, 2)}
    marginal: Array
    joint: Array

    def __init__(self, marginal: ArrayLike, joint: ArrayLike) -> None:
        self._hold(self._read(marginal, joint))
        for name, value in self._facts().items():
            checks.positive(name, value)

    @classmethod
    def of(cls, source: Any) -> Self:
        """Return the moments of a MAP of any order, a fitting target or another representation."""
        return cls._from(_moments(source))

    def _moments(self) -> R:
        return self._exact


class Coefficients(_Representation):
    """The coefficients (a, b, c) of the joint Laplace transform of two adjacent intervals.

    One interval has the transform (b2 s² + b1 s + a0) / (s³ + a2 s² + a1 s + a0).

    Parameters
    ----------
    a, b : array_like
        (a0, a1, a2) and (b1, b2).
    c : (2, 2) array_like
        [[c11, c12], [c21, c22]], where c_ij multiplies s^i t^j in the numerator.

    Examples
    --------
    >>> coefficients = mk.order3.Coefficients.of(mk.PH.erlang(3, 1.0))
    >>> coefficients.a, coefficients.transform(1, 1)
    (array([1., 3., 3.]), 0.015625)
    """

    _kind = ABC
    _shapes: ClassVar = {"a": (3,), "b": (2,), "c": (2, 2)}
    a: Array
    b: Array
    c: Array

    def __init__(self, a: ArrayLike, b: ArrayLike, c: ArrayLike) -> None:
        self._hold(self._read(a, b, c))
        checks.positive("a0", self.a[0])
        checks.positive("a1 - b1", self.a[1] - self.b[0])

    @classmethod
    def of(cls, source: Any) -> Self:
        """Return the coefficients that have the nine moments of `source`; see `Moments.of`."""
        if isinstance(source, Coefficients):
            return cls._from(source._exact)
        if isinstance(source, Invariants) or three_phases(source):
            return cls._from(algebra.coefficients_of_invariants(Invariants.of(source)._regular()))
        return cls._from(algebra.coefficients_of_moments(_moments(source)))

    def _moments(self) -> R:
        return algebra.moments_of_coefficients(self._exact)

    def transform(self, s: complex, t: complex = 0) -> Any:
        """Return E[exp(-s T1 - t T2)] for adjacent intervals T1 and T2."""
        a0, a1, a2, b1, b2, c11, c12, c21, c22 = self._exact
        above = np.array([[a0**2, a0 * b1, a0 * b2], [a0 * b1, c11, c12], [a0 * b2, c21, c22]])

        def value(s: Any, t: Any) -> Any:
            first, second = (np.array([1, x, x**2, x**3]) for x in (s, t))
            below = np.array([a0, a1, a2, 1])
            return first[:3] @ above @ second[:3] / ((first @ below) * (second @ below))

        return _evaluate(value, s=s, t=t)


class Invariants(_Representation):
    """Kim's parameters (Σ, Γ, A), which no change of basis alters, and the sign of Γ33.

    They are the coefficients in det(sI - Q + wD1) = s³ + Σ2 s² + Σ1 s + w (A2 s² + Γ11 s + Γ12)
    + w² (A1 s + Γ21) + w³ A0, where Q = D0 + D1, together with Γ22 = Σ1 π D1² e.

    Parameters
    ----------
    Sigma, Gamma, A : array_like
        (Σ1, Σ2), (Γ11, Γ12, Γ21, Γ22) and (A0, A1, A2).
    sign : {1, -1, 0}
        The sign of Γ33 = det(D1 Q - Q D1), which is that of r21 - r12. The nine numbers are the
        same for a process and its time reversal, and the sign tells the two apart. Give 0 for a
        process that is its own reversal.

    Examples
    --------
    >>> source = mk.MAP.mmpp([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], [1, 4, 9])
    >>> invariants = mk.order3.Invariants.of(source)
    >>> invariants.Sigma, invariants.Gamma33
    (array([11.,  6.]), 720.0)
    >>> invariants.idc([1, math.inf]).round(4)
    array([2.157 , 2.4904])
    >>> invariants.to_mmpp().D1.diagonal()
    array([1., 4., 9.])
    """

    _kind = SGA
    _shapes: ClassVar = {"Sigma": (2,), "Gamma": (4,), "A": (3,)}
    Sigma: Array
    Gamma: Array
    A: Array

    def __init__(self, Sigma: ArrayLike, Gamma: ArrayLike, A: ArrayLike, *, sign: int) -> None:
        if checks.number("sign", sign) not in (1, -1, 0):
            raise InputError(f"sign is {sign!r}, but it must be 1, -1 or 0.")
        p = SGA._make([*self._read(Sigma, Gamma, A), 0])
        positive = {"Σ1": p.S1, "Σ2": p.S2, "Γ12": p.G12, "Γ12 + Γ21 + A0": p.G12 + p.G21 + p.A0}
        for name, value in positive.items():
            checks.positive(name, float(value))
        square = algebra.gamma33_squared(p)
        nudged = [p._replace(**{k: x * (1 + 1e-13)}) for k, x in p._asdict().items()]
        if abs(square) <= sum(abs(algebra.gamma33_squared(q) - square) for q in nudged):
            square = 0
        if square < 0 or (square and not sign):
            raise InputError(
                f"These parameters give Γ33² = {float(square):.3g}, but it must be "
                f"{'at least ' if sign else ''}zero when sign is {sign}. Γ33² is a small "
                "difference of large terms: if the parameters are rounded, give more digits."
            )
        self._hold(p._replace(G33=int(sign) * mp.sqrt(square)))

    @classmethod
    def of(cls, source: Any) -> Self:
        """Return the invariants that have the nine moments of `source`; see `Moments.of`.

        If `source` is not a MAP(3), they need not belong to any process; `to_map` finds out.
        """
        return cls._from(_invariants(source))

    @property
    def Gamma33(self) -> float:
        """Γ33, with its sign."""
        return float(self._exact.G33)

    def _moments(self) -> R:
        return algebra.moments_of_invariants(self._regular())

    def _regular(self) -> SGA:
        """Return the invariants, unless they would have the formulas divide by zero."""
        p = self._exact
        if not (p.G12 and p.G12 + p.G21 + p.A0):
            raise InfeasibleError(search.failure(p, "these parameters"))
        return p

    def reverse(self) -> Self:
        """Return the invariants of the process run backwards in time."""
        return self._from(self._exact._replace(G33=-self._exact.G33))

    def idc(self, t: ArrayLike) -> Any:
        """Return Var N(t) / E N(t) in closed form, by (19) and (20). `t` may be ``math.inf``."""
        t, p = checks.horizons("t", t), self._exact
        if min(p.S1, p.S2) <= 0:
            raise InfeasibleError(search.failure(p, "these parameters"))
        return checks.shaped([float(counting.dispersion(p, mp.mpf(x))) for x in t.flat], t)

    def count_transform(self, z: complex, s: complex) -> Any:
        """Return the Laplace transform, at `s`, of the generating function E[z^N(t)]."""
        return _evaluate(lambda z, s: counting.transform(self._regular(), z, s), z=z, s=s)

    def _facts(self) -> dict[str, object]:
        facts = super()._facts()
        return {name.replace("S", "Σ").replace("G", "Γ"): x for name, x in facts.items()}


def _evaluate(function: Any, **arguments: complex) -> float | complex:
    """Evaluate a transform at one point, which may be complex."""
    for name, x in arguments.items():
        for part in (x.real, x.imag) if isinstance(x, complex) else (x,):
            checks.number(name, part)
    real = not any(isinstance(x, complex) for x in arguments.values())
    try:
        value = complex(function(*(mp.mpc(complex(x)) for x in arguments.values())))
    except ZeroDivisionError:
        raise InputError(f"The transform has a pole at {arguments}.") from None
    return value.real if real else value
