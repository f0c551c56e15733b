"""The house style. It is set on each figure, so matplotlib's global settings stay the user's."""

import threading
from io import StringIO
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
#: The colour of the truth that approximations are compared with.
TRUTH = "#000000"

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": "#555555",
    "grid.color": "#e4e4e4",
    "figure.facecolor": "white",
    "font.size": 10,
}
# Threads that overlapped in `rc_context` would leave each other's settings behind for good.
_ONE_AT_A_TIME = threading.RLock()


def subplots(
    rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure as wide as the book's text, and its axes, like `pyplot.subplots`.

    `height` is in inches. Other options, such as ``sharey=True``, go to `Figure.subplots`.
    """
    with _ONE_AT_A_TIME, mpl.rc_context(_STYLE):
        figure = _NotebookFigure(figsize=(7.2, height or 0.6 + 2.8 * rows), layout="constrained")
        axes = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        ax.grid(color=_STYLE["grid.color"])
    return figure, axes


def literal(text: object) -> str:
    """Return a user's text in a form that matplotlib draws as it is, and not as mathematics."""
    return str(text).replace("$", r"\$")


def is_colorbar(ax: Axes) -> bool:
    """Say whether these axes hold a colour bar."""
    return hasattr(ax, "_colorbar")


def axis_label(ax: Axes, axis: str) -> str:
    """Return the label of the "x" or "y" axis, or else that of a panel which shares the axis."""
    sharing = getattr(ax, f"get_shared_{axis}_axes")().get_siblings(ax)
    own, *others = (getattr(panel, f"get_{axis}label")() for panel in (ax, *sharing))
    return own or max(sorted(others), key=len)


def svg_text(figure: Figure, tight: bool = False) -> str:
    """Return a figure as SVG that is the same on every run; if `tight`, sized to what it draws."""
    text = StringIO()
    with (
        _ONE_AT_A_TIME,
        mpl.rc_context({"svg.hashsalt": "mapkit", "savefig.bbox": "tight" if tight else None}),
    ):
        figure.savefig(text, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return text.getvalue()


class _NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_svg_(self) -> str:
        return svg_text(self)
