"""Each formula of the survey on random processes, against values from the matrices (D0, D1)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from mapkit import BMAP, MAP, PH, Descriptors, Fit, fit, superpose
from mapkit.checks import Array
from mapkit.errors import InfeasibleError
from mapkit.papers.nelson_gerhardt import formulas
from mapkit.papers.nelson_gerhardt.formulas import Embedded

#: A formula holds on a draw if every value is this close, relatively.
TOLERANCE = 1e-6
#: What a formula gives, and what it should give.
Pair = tuple[Any, Any]


def random_map2(rng: Generator) -> Array:
    """Return the six parameters of a MAP(2)."""
    return np.append(10 ** rng.uniform(-0.5, 0.5, 2), rng.random(4))


def _random_jump_chain(rng: Generator, sizes: int) -> tuple[Array, Array]:
    n = int(rng.integers(2, 6))
    A = np.zeros((n + sizes * n, n + sizes * n))
    A[:, :n] = rng.random((len(A), n)) ** 3
    A[:n, n:] = np.hstack([np.diag(rng.random(n)) for _ in range(sizes)])
    np.fill_diagonal(A, 0)
    return A / A.sum(axis=1, keepdims=True), 10 ** rng.uniform(-1, 1, n)


def _random_map(rng: Generator) -> Embedded:
    A, v = _random_jump_chain(rng, 1)
    return Embedded(v, A[: len(v), : len(v)], A[len(v) :, : len(v)])


def _random_spp(rng: Generator, symmetric: bool = False) -> tuple[MAP, list[float]]:
    """Return an SPP and its ℓ1 > ℓ2, h1, h2."""
    l1, h1, h2 = 10 ** rng.uniform([0, -1, -1], [1, 0, 0])
    l2, h2 = l1 * rng.uniform(0.05, 0.6), h1 if symmetric else h2
    return MAP.mmpp([[-h1, h1], [h2, -h2]], [l1, l2]), [l1, l2, h1, h2]


def _embedded(rates: list[float]) -> Embedded:
    l1, l2, h1, h2 = rates
    return Embedded.map2(l1 + h1, l2 + h2, h1 / (l1 + h1), h2 / (l2 + h2), 1, 1)


def _fingerprint(m: MAP) -> list[float]:
    return [m.mean, m.scv, m.skewness, m.acf(1), m.acf(3), m.idc(1), m.idc(math.inf)]


def _four(m: MAP | Embedded) -> tuple[float, float, float, float]:
    return m.moment(1), m.moment(2), m.moment(3), m.acf(1)


def _long_run(rng: Generator, _: bool) -> Pair:
    m = _random_map(rng).process()
    return m.scv * (1 + 2 * m.acf(np.arange(1, 2000)).sum()), m.idc(math.inf)


def _batches(rng: Generator, _: bool) -> Pair:
    """The rate of each batch size, from the matrices and from visits of the jump chain."""
    A, v = _random_jump_chain(rng, 3)
    b = BMAP(*formulas.lucantoni(A, v))
    visits = np.linalg.solve((np.eye(len(A)) - A + 1).T, np.ones(len(A))).reshape(4, -1)
    return b.events.rate * b.batch_pmf[1:], visits[1:].sum(axis=1) / (visits[0] / v).sum()


def _marginal(rng: Generator, _: bool) -> Pair:
    form = _random_map(rng)
    m = form.process()
    return [form.cdf(m.mean), *_four(form)[:3]], [m.marginal.cdf(m.mean), *_four(m)[:3]]


def _autocorrelation(rng: Generator, _: bool) -> Pair:
    form = _random_map(rng)
    return [form.acf(1), form.acf(2)], form.process().acf([1, 2])


def _exits(rng: Generator, _: bool) -> Pair:
    A, v = _random_jump_chain(rng, 1)
    n = len(v)
    return Embedded(v, A[:n, :n], A[n:, :n]).A2, BMAP.from_embedded(A, v).to_embedded()[0][:n, n:]


def _named_distributions(rng: Generator, _: bool) -> Pair:
    v, onward, weights = 10 ** rng.uniform(-1, 1, 4), rng.random(3), rng.dirichlet(np.ones(4))
    coxian = Embedded(v, np.diag(onward, 1), np.tile([1.0, 0, 0, 0], (4, 1)))
    mixture = Embedded(v, np.zeros((4, 4)), np.tile(weights, (4, 1)))
    return [coxian.cdf(1), mixture.cdf(1)], [PH.coxian(v, onward).cdf(1), weights @ -np.expm1(-v)]


def _markov_meco(rng: Generator, _: bool) -> Pair:
    n, p = int(rng.integers(1, 5)), rng.uniform(0.1, 0.9)
    p21 = rng.uniform(0.05, 1) * min(1, p / (1 - p))
    m = formulas.markov_meco(n, 5, 1, p, p21).process()
    claimed = [n * (p / 5 + 1 - p), 1 - p21 / p, m.scv * (1 + 2 * p / p21 * m.acf(1))]
    return claimed, [m.mean, m.acf(2) / m.acf(1), m.idc(math.inf)]


def _plus_poisson(rng: Generator, _: bool) -> Pair:
    (m, rates), extra = _random_spp(rng), rng.uniform(0.1, 3)
    merged = formulas.plus_poisson(_embedded(rates), extra).process()
    return _fingerprint(merged), _fingerprint(superpose(m, MAP.poisson(extra)))


def _identical(rng: Generator, _: bool) -> Pair:
    """Against the 2^z states of the Kronecker sum, and against `superpose`, in reverse order."""
    (m, rates), z = _random_spp(rng), int(rng.integers(2, 6))
    theirs, ours = formulas.identical_spps(_embedded(rates), z).process(), superpose(*z * [m])
    plain = superpose(*z * [m], compact=False)
    return (
        np.r_[_fingerprint(theirs), theirs.D0.ravel(), theirs.D1.ravel()],
        np.r_[_fingerprint(plain), ours.D0.ravel()[::-1], ours.D1.ravel()[::-1]],
    )


def _heffes(rng: Generator, corrected: bool) -> Pair:
    m, rates = _random_spp(rng)
    inputs = m.mean, m.marginal.var(), m.skewness
    if corrected:
        variance, third = (float(m.stationary @ (m.D1.diagonal() - m.rate) ** k) for k in (2, 3))
        inputs = m.rate, variance, third / variance**1.5
    return formulas.heffes(*inputs, 1 / sum(rates[2:])), rates


def _map2_decay(rng: Generator, _: bool) -> Pair:
    m = Embedded.map2(*(six := random_map2(rng))).process()
    return formulas.appendix_a(six, False)[1], m.acf(2) / m.acf(1)


def _map2_coefficient(rng: Generator, corrected: bool) -> Pair:
    m = Embedded.map2(*(six := random_map2(rng))).process()
    coefficient, decay = formulas.appendix_a(six, corrected)
    return [coefficient * decay, coefficient], [m.acf(1), (m.scv - 1) / (2 * m.scv)]


def _amap2(rng: Generator, _: bool) -> Pair:
    wanted = _four(Embedded.map2(*random_map2(rng)).process())
    return _four(formulas.appendix_b(*wanted, rng.uniform(0.1, 1))), wanted


def _switching(rng: Generator, _: bool) -> Pair:
    (m, rates), t1 = _random_spp(rng), rng.uniform(0.5, 5)
    return formulas.a2_root(m.idc(math.inf), m.idc(t1), t1), sum(rates[2:])


def _third_count_moment(rng: Generator, corrected: bool) -> Pair:
    (m, (l1, l2, h1, h2)), t2 = _random_spp(rng), rng.uniform(0.5, 5)
    first, second, third = (m.count_moment(t2, k) for k in (1, 2, 3))
    value = formulas.f3(m.mean, m.idc(math.inf), h1 + h2, (l1 - l2) * (h1 - h2), t2)
    return value, third - 3 * second + 2 * first if corrected else third


def _lucantoni_rates(rng: Generator, corrected: bool, symmetric: bool = False) -> Pair:
    m, (l1, l2, h1, h2) = _random_spp(rng, symmetric)
    rates = formulas.appendix_c(m.mean, m.idc(math.inf), h1 + h2, (l1 - l2) * (h1 - h2), corrected)
    return rates, [l1, l2, h1, h2] if h1 >= h2 else [l2, l1, h2, h1]


def _gusella_scv(rng: Generator, _: bool) -> Pair:
    m, (l1, l2, h1, h2) = _random_spp(rng)
    return [formulas.a3_scv(m.mean, m.idc(math.inf), h1 + h2, x) for x in (l1, l2)], [m.scv] * 2


def _gusella_rates(rng: Generator, corrected: bool) -> Pair:
    m, rates = _random_spp(rng)
    return formulas.appendix_d(m.mean, m.idc(math.inf), sum(rates[2:]), rates[1], corrected), rates


def _ferng_chang(rng: Generator, corrected: bool) -> Pair:
    m, rates = _random_spp(rng)
    return formulas.appendix_e(*_four(m), corrected), rates


@dataclass(frozen=True)
class Item:
    """A formula, what it says, and its `correction` in words if it needs one.

    The fault is a `slip` if one misread symbol or one misnamed quantity accounts for it.
    """

    statement: str
    draw: Callable[[Generator, bool], Pair]
    correction: str = ""
    slip: bool = True

    def errors(self, corrected: bool, draws: int, seed: int) -> Array:
        """Return the largest relative error on each of some random processes."""
        rng = np.random.default_rng(seed)
        pairs = (np.array(self.draw(rng, corrected)) for _ in range(draws))
        return np.array([np.max(abs(a - b) / np.maximum(abs(b), 1e-6)) for a, b in pairs])


ITEMS = {
    "(1)": Item("I∞ is the scv times one plus twice the sum of all ρₖ.", _long_run),
    "(2), (3)": Item("The conversion of (A, v) into D₀, D₁, …, with batches too.", _batches),
    "(4)": Item("The moments and the distribution of a gap.", _marginal),
    "(5)": Item("The autocorrelation of the gaps.", _autocorrelation),
    "(6)": Item("For a MAP, A₁ determines A₂.", _exits),
    "Section 2.2": Item("The forms of the Coxian and the hyperexponential.", _named_distributions),
    "Section 4.1": Item("The form of the Markov MECO, its decay rate and I∞.", _markov_meco),
    "Section 4.2": Item("An SPP merged with a Poisson process is an SPP.", _plus_poisson),
    "Section 4.2.1": Item(
        "Heffes's formulas give the SPP from the moments of a gap.",
        _heffes,
        "With the moments of the arrival rate",
    ),
    "(7)": Item("z identical SPPs merge into z + 1 states.", _identical),
    "Appendix A, ξ": Item("The decay rate of a MAP(2)'s autocorrelation.", _map2_decay),
    "Appendix A, cρ": Item(
        "The coefficient of a MAP(2)'s autocorrelation.",
        _map2_coefficient,
        "With −1 in place of its first factor",
        slip=False,
    ),
    "(A.1)": Item("The acyclic MAP(2) has the given three moments and ρ₁.", _amap2),
    "(A.2)": Item(
        "Two indices of dispersion give the sum of an SPP's switching rates.", _switching
    ),
    "Appendix C, f₃": Item(
        "The expression f₃ is the third moment E[N³] of a count.",
        _third_count_moment,
        "As E[N(N − 1)(N − 2)]",
    ),
    "Appendix C, C ≠ 0": Item("Heffes and Lucantoni's rates, if h₁ ≠ h₂.", _lucantoni_rates),
    "Appendix C, C = 0": Item(
        "Heffes and Lucantoni's rates, if h₁ = h₂.",
        lambda rng, corrected: _lucantoni_rates(rng, corrected, symmetric=True),
        "With the rate's standard deviation as their distance from the mean",
        slip=False,
    ),
    "(A.3)": Item("Gusella's equation between the scv and an arrival rate.", _gusella_scv),
    "Appendix D": Item("Gusella's rates.", _gusella_rates, "With ℓ₂ in place of ℓ₂² in h₂"),
    "Appendix E": Item("Ferng and Chang's rates.", _ferng_chang, "With ℓ₂ in place of ℓ₁ in h₂"),
}


def audit(draws: int, seed: int) -> pd.DataFrame:
    """Return on how many draws each formula holds: as it reads, and with its correction."""

    def count(item: Item, corrected: bool) -> int:
        return int((item.errors(corrected, draws, seed) < TOLERANCE).sum())

    rows = {
        label: {
            "as read": count(item, False),
            "corrected": count(item, True) if item.correction else None,
        }
        for label, item in ITEMS.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").astype("Int64")


def valid_eta(draws: int, seed: int) -> pd.DataFrame:
    """Return how often Appendix B gives probabilities for a random MAP(2), by choice of η."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(draws):
        m = Embedded.map2(*random_map2(rng)).process()
        choices = {"η = 1": 1, "η = 0.5": 0.5, "mapkit's η": fit.amap2(m).parameters["eta"]}
        row: dict[str, Any] = {"source": "scv > 1" if m.scv > 1 else "scv < 1", "processes": 1}
        for name, eta in choices.items():
            row[name] = int(formulas.appendix_b(*_four(m), eta).alpha.min() > -TOLERANCE)
        rows.append(row)
    return pd.DataFrame(rows).groupby("source").sum()


def three_moment_orders(draws: int, seed: int) -> pd.DataFrame:
    """Return the phases that `meco` and `aph` need for random feasible moments; NaN if refused."""

    def phases(method: Callable[[Descriptors], Fit[PH]], target: Descriptors) -> float:
        try:
            return method(target).model.order
        except InfeasibleError:
            return math.nan

    c, room = 10 ** np.random.default_rng(seed).uniform([-0.5, -0.5], [1, 1.5], (draws, 2)).T
    shapes = zip(c**2, c - 1 / c + room, strict=True)
    targets = [Descriptors(mean=1, scv=scv, skewness=skewness) for scv, skewness in shapes]
    return pd.DataFrame({f.__name__: [phases(f, t) for t in targets] for f in (fit.meco, fit.aph)})
