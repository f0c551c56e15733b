"""The rules that make matrices a Markovian model, each with its own message."""

import numpy as np
from numpy.typing import NDArray

from mapkit import checks
from mapkit.checks import Array
from mapkit.errors import InputError
from mapkit.markov.algebra import off_diagonal, with_diagonal
from mapkit.markov.stationary import closed_classes

# Sums may miss their target by this much, relative to their terms, so in any time unit.
TOLERANCE = 1e-10
_LOOKS_ROUNDED = 0.1


def require_order(order: int, what: str, advice: str = "Use fewer phases.") -> None:
    """Refuse a number of phases whose working matrices would not fit in memory."""
    size = f"{order:,}" if order < 10**15 else "over 10^15"
    checks.require_memory(8 * order**2, f"{what} with {size} phases", advice)


def require_range(what: str, rates: Array, factor: float) -> None:
    """Refuse to multiply positive rates by a factor that takes them out of the range of doubles."""
    if not (float(rates.min()) * factor > 1e-305 and float(rates.max()) * factor < 1e305):
        raise InputError(f"{what} leave the range of double precision. Change the unit of time.")


def hidden_rates(name: str, matrix: Array) -> Array:
    """Return the off-diagonal part of `matrix`, which must be non-negative."""
    rates = off_diagonal(matrix)
    if rates.min() < 0:
        raise InputError(
            f"{checks.first_entry(name, rates, rates < 0)}, but it is a transition rate and "
            f"cannot be negative. Only the diagonal of {name} is negative."
        )
    return rates


def balanced(name: str, matrix: Array, exits: Array, total: str, repair: bool) -> Array:
    """Return `matrix` if its rows sum to minus `exits`; with `repair`, make them do so.

    `total` names, for the message, the matrix whose rows must sum to zero.
    """
    exact = with_diagonal(hidden_rates(name, matrix), exits)
    needed = exact.diagonal()
    if not np.isfinite(needed).all():
        raise InputError(f"The rates of {total} overflow. Measure time in a smaller unit.")
    if repair:
        return exact
    sums = matrix.diagonal() - needed
    bad = abs(sums) > TOLERANCE * -needed
    if bad.any():
        i = int(bad.argmax())
        cause = (
            "The diagonal looks rounded, as in a printed table"
            if (abs(sums) <= _LOOKS_ROUNDED * -needed).all()
            else "That is more than rounding: look for a typo or a transposed matrix"
        )
        raise InputError(
            f"Each row of {total} must sum to zero, but row {i} sums to {sums[i]:.3g}. {cause}. "
            f"To repair it, set {name}[{i}, {i}] to {needed[i]:.12g}, or pass repair=True to "
            f"recompute the whole diagonal of {name} from the other rates."
        )
    return matrix


def recurrent_phases(generator: Array, arrival_rates: Array) -> NDArray[np.intp]:
    """Return the one closed class of phases, which must produce arrivals."""
    recurrent, *others = closed_classes(generator)
    if others:
        raise InputError(
            f"The phases form {1 + len(others)} closed classes, among them {phase_list(recurrent)} "
            f"and {phase_list(others[0])}, so the long-run behaviour depends on the start. "
            "Add a transition between them, or model each class alone."
        )
    if not arrival_rates[recurrent].any():
        raise InputError(
            f"The process has no arrivals in the long run: it ends in the phases "
            f"{phase_list(recurrent)}, where D1 is zero. Give one of them an arrival or a way out."
        )
    return recurrent


def phase_list(phases: NDArray[np.intp]) -> str:
    """Show a set of phases, cut short if it is long."""
    return "{" + ", ".join(map(str, phases[:6])) + (", …}" if len(phases) > 6 else "}")
