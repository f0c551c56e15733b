"""A figure laid out again for a phone, so that its text keeps its size."""

import copy
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from mapkit.plot.style import axis_label, is_colorbar

#: Inches. On a screen of 360 pixels, text of 10 points is then 12 pixels high.
WIDTH = 4.1
#: Inches that a stacked panel gets at most, so that two fit on a screen.
_PANEL_HEIGHT = 2.9
#: Characters of a title or an axis label that fit that width.
_LINE = 42
#: Characters of legend entries that fit side by side, with their handles.
_LEGEND_LINE = 46


def narrowed(figure: Figure) -> Figure:
    """Return a copy of `figure` that is as wide as a phone, with its panels one below another.

    A figure that cannot be copied and laid out again is returned itself, to be scaled down.
    """
    by_hand = any(is_colorbar(ax) and ax.get_subplotspec() for ax in figure.axes)
    # A figure with a manager is pyplot's, which would open the copy and show it in a notebook.
    if figure.canvas.manager or figure.subfigs or by_hand or not figure.get_constrained_layout():
        return figure
    try:
        narrow = copy.deepcopy(figure)
    except (TypeError, NotImplementedError, RecursionError):
        return figure
    height = figure.get_figheight()
    panels = [ax for ax in narrow.axes if ax.get_subplotspec()]
    # Twin axes share a place.
    places = list(dict.fromkeys(ax.get_subplotspec() for ax in panels))
    rows, columns = places[0].get_geometry()[:2] if places and places[0] else (1, 1)
    if columns > 1 and len(places) > 1:
        _label_each(panels)
        grid = narrow.add_gridspec(len(places), 1)
        for ax in panels:
            ax.set_subplotspec(grid[places.index(ax.get_subplotspec())])
        many_rows = max(len(ax.get_yticklabels()) for ax in panels) > 12
        height = len(places) * (height / rows if many_rows else min(height / rows, _PANEL_HEIGHT))
    for text in [*narrow.texts, *(text for ax in panels for text in (ax.title, ax.xaxis.label))]:
        if "$" not in text.get_text() and "\n" not in text.get_text():
            text.set_text(textwrap.fill(text.get_text(), _LINE))
    for legend in list(narrow.legends):
        height += _rewrap(narrow, legend)
    narrow.set_size_inches(WIDTH, height)
    return narrow


def _label_each(panels: list[Axes]) -> None:
    """Give each panel the labels that it shared with its neighbours."""
    for ax in panels:
        for name, axis, shared, side in (
            ("x", ax.xaxis, ax.get_shared_x_axes(), "labelbottom"),
            ("y", ax.yaxis, ax.get_shared_y_axes(), "labelleft"),
        ):
            others = [o for o in shared.get_siblings(ax) if o in panels]
            if len({other.get_subplotspec() for other in others}) > 1:
                axis.set_tick_params("major", **{side: True})
                axis.set_label_text(axis_label(ax, name))


def _rewrap(figure: Figure, legend: Legend) -> float:
    """Put a figure's legend above it in as many columns as fit, and return the inches it needs."""
    labels = [text.get_text() for text in legend.get_texts()]
    columns = max(1, _LEGEND_LINE // (6 + max(map(len, labels), default=0)))
    figure.legends.remove(legend)
    figure.legend(
        [handle for handle in legend.legend_handles if handle],
        labels,
        title=legend.get_title().get_text() or None,
        loc="outside upper center",
        ncols=columns,
        frameon=False,
    )
    return 0.22 * -(-len(labels) // columns)
