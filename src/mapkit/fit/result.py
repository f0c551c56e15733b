"""The one result type of every fitting method."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from mapkit import display
from mapkit.errors import ConvergenceError

if TYPE_CHECKING:
    import pandas as pd

Model = TypeVar("Model", covariant=True)

# A descriptor is matched if it is this close: relatively, or absolutely for pure numbers that
# may be zero. The names of those start with one of _MAY_BE_ZERO.
TOLERANCE = 1e-7
_MAY_BE_ZERO = ("acf", "skewness")


def matches(name: str, wanted: float, achieved: float) -> bool:
    """Say whether a descriptor has its target value, to within rounding."""
    floor = 1.0 if name.startswith(_MAY_BE_ZERO) else 0.0
    return abs(achieved - wanted) <= TOLERANCE * max(abs(wanted), floor)


@dataclass(frozen=True, repr=False)
class Fit(Generic[Model]):
    """A fitted model, with what was asked of it and what it achieves.

    Attributes
    ----------
    method : str
        The name of the function in `mapkit.fit`.
    model : MAP, PH or BlockRenewal
        The fitted process, or the distribution if the method fits only the marginal.
    target, achieved : mapping
        The descriptors that the method aims at, by name, and the model's own values.
    notes : tuple of str
        What the user should know: a choice made, a target missed, a doubt about the data.
    parameters : mapping
        The model in the method's own terms, and facts about the search.
    converged : bool
        False if an iterative method ran out of iterations.
    alternatives : tuple
        Other valid models that meet the same target.
    unmatched : tuple of str
        Descriptors that were typed in, that the method does not aim at, and that the model lacks.
    """

    method: str
    model: Model
    target: Mapping[str, float]
    achieved: Mapping[str, float]
    notes: tuple[str, ...] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    converged: bool = True
    alternatives: tuple[Model, ...] = ()
    unmatched: tuple[str, ...] = ()

    def _missed(self) -> list[str]:
        return [n for n, wanted in self.target.items() if not matches(n, wanted, self.achieved[n])]

    @property
    def exact(self) -> bool:
        """Whether the model has, to within rounding, all of `target` and all that was typed in.

        Of a process or a trace, only the descriptors in `target` count.
        """
        return not self._missed() and not self.unmatched

    def _verified(self, may_miss: Collection[str] = ()) -> "Fit[Model]":
        """Return this result if the model keeps the method's promises; never a wrong model."""
        for name in self._missed():
            if name not in may_miss:
                raise ConvergenceError(
                    f"{self.method} lost accuracy: the model has {name} = "
                    f"{self.achieved[name]:.10g}, not {self.target[name]:.10g}. The target is too "
                    "close to the edge of what the method reaches; move it inwards."
                )
        return self

    def _rows(self) -> list[tuple[str, float, float]]:
        return [(name, float(v), float(self.achieved[name])) for name, v in self.target.items()]

    def table(self) -> "pd.DataFrame":
        """Return the target beside the achieved value, one row per descriptor."""
        import pandas as pd

        columns = ["descriptor", "target", "achieved"]
        return pd.DataFrame(self._rows(), columns=columns).set_index("descriptor")

    def _title(self) -> str:
        status = ("exact" if self.exact else "inexact") if self.converged else "not converged"
        return f"{self.method} fit ({status})"

    def __repr__(self) -> str:
        width = max(map(len, ["descriptor", *self.target]))
        lines = [f"{'descriptor':{width}} {'target':>12} {'achieved':>12}"]
        lines += [f"{name:{width}} {a:12.6g} {b:12.6g}" for name, a, b in self._rows()]
        return "\n".join(
            [f"{self._title()}: {self.model!r}", *lines, *(f"Note: {note}" for note in self.notes)]
        )

    def _repr_html_(self) -> str:
        header = display.html_row(["descriptor", "target", "achieved"], "th")
        rows = "".join(map(display.html_row, self._rows()))
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        order = getattr(self.model, "order", None)
        title = f"{self._title()}: {type(self.model).__name__}" + (
            f" of order {order}" if order else ""
        )
        return (
            f'<div class="mapkit-summary"><strong>{escape(title)}</strong>'
            f"<table>{header}{rows}</table>{notes}</div>"
        )
