"""The data of a figure as one tidy table, for the reader to download."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.category import StrCategoryFormatter
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FixedFormatter, FixedLocator, FuncFormatter

from mapkit.compendium import records
from mapkit.plot.style import axis_label, is_colorbar

_HEAD = ["panel", "series", "x axis", "x", "y axis", "y", "value"]


def figure_rows(figure: Figure) -> list[list[Any]]:
    """Return a heading and one row for each point, bar, corner of a region or cell of an image.

    A panel in three dimensions is left out, since its artists hold only their projections.
    """
    rows: list[list[Any]] = [_HEAD]
    panels = [ax for ax in records.panels(figure) if not is_colorbar(ax) and ax.name != "3d"]
    titles = [_text(ax.get_title() or ax.get_title("left")) for ax in panels]
    legend = _legend(figure, panels)
    for number, (ax, title) in enumerate(zip(panels, titles, strict=True), start=1):
        panel = title if title and titles.count(title) == 1 else f"{number} {title}".strip()
        x_label, y_label = (_text(axis_label(ax, axis)) for axis in "xy")
        categories = _categories(ax.xaxis), _categories(ax.yaxis)
        for count, (kind, artist, drawn) in enumerate(_series(ax), start=1):
            series = _name(ax, artist, legend) or f"{kind} {count}"
            points = records.plain(drawn)
            joined = isinstance(artist, Line2D) and artist.get_linestyle() != "None"
            xs, ys = (_named([p[k] for p in points], categories[k], joined) for k in (0, 1))
            rows += [
                [panel, series, x_label, x, y_label, y, *(point[2:] or [None])]
                for x, y, point in zip(xs, ys, points, strict=True)
            ]
    return rows


def _series(ax: Axes) -> Iterator[tuple[str, Any, Any]]:
    for line in ax.lines:
        yield "curve", line, _in_data(ax, line.get_transform(), line.get_xydata())
    bars = [group for group in ax.containers if isinstance(group, BarContainer)]
    for group in bars:
        if group.orientation == "horizontal":
            yield "bars", group, [(b.get_width(), b.get_y() + b.get_height() / 2) for b in group]
        else:
            yield "bars", group, [(b.get_x() + b.get_width() / 2, b.get_height()) for b in group]
    for patch in ax.patches:
        if not isinstance(patch, FancyArrowPatch) and not any(patch in group for group in bars):
            corners = patch.get_patch_transform().transform(patch.get_path().vertices)
            yield "outline", patch, _in_data(ax, patch.get_data_transform(), corners)
    for collection in ax.collections:
        if hasattr(collection, "get_coordinates"):
            places, values = collection.get_coordinates(), collection.get_array()
            if values is None or values.shape[:2] != places.shape[:2]:  # not one value a corner
                places = (places[1:, 1:] + places[:-1, :-1]) / 2
            yield "cells", collection, _cells(places, collection)
        elif isinstance(collection, PathCollection) or np.any(collection.get_offsets()):
            yield "points", collection, _cells(collection.get_offsets(), collection)
        else:
            corners = [xy for path in collection.get_paths() for xy in path.vertices]  # type: ignore[union-attr, assignment]
            yield "outline", collection, _in_data(ax, collection.get_transform(), corners)
    for image in ax.images:
        rows, columns = np.indices(image.get_size())
        left, right, bottom, top = image.get_extent()
        first, last = (top, bottom) if image.origin == "upper" else (bottom, top)
        x = left + (right - left) * (columns + 0.5) / columns.shape[1]
        y = first + (last - first) * (rows + 0.5) / rows.shape[0]
        yield "cells", image, _cells(np.dstack([x, y]), image)
    for text in (text for text in ax.texts if text.get_text()):
        (place,) = _in_data(ax, text.get_transform(), [text.get_position()])
        yield "text", text, [(*getattr(text, "xy", place), _text(text.get_text()))]


def _in_data(ax: Axes, transform: Any, points: Any) -> list[tuple[Any, Any]]:
    """Leave out a coordinate that only spans the panel, as a line from `axhline` has."""
    real_x, real_y = transform.contains_branch_seperately(ax.transData)
    return [(x if real_x else None, y if real_y else None) for x, y in points]


def _cells(places: Any, artist: Any) -> list[list[Any]]:
    points = records.plain(places.reshape(-1, 2))
    if artist.get_array() is None or not points:
        return points
    values = records.plain(artist.get_array().reshape(len(points), -1))
    return [[*xy, v[0] if len(v) == 1 else str(v)] for xy, v in zip(points, values, strict=True)]


def _text(drawn: object) -> str:
    return str(drawn).replace(r"\$", "$")


def _look(artist: Any) -> Any:
    if not isinstance(artist, Line2D):
        return None
    fill = str(artist.get_markerfacecolor())
    return to_hex(artist.get_color()), artist.get_linestyle(), str(artist.get_marker()), fill


def _legend(figure: Figure, panels: list[Axes]) -> dict[Any, set[str]]:
    """Return the names that the figure's legends give to each look of a line."""
    names: dict[Any, set[str]] = {}
    for legend in filter(None, [*figure.legends, *(ax.get_legend() for ax in panels)]):
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=False):
            if look := _look(handle):
                names.setdefault(look, set()).add(text.get_text())
    return names


def _name(ax: Axes, artist: Any, legend: dict[Any, set[str]]) -> str:
    """Return an artist's label, that of the error bars it is part of, or its name in a legend."""
    owners = [group for group in ax.containers if artist in group.get_children()]
    labels = (str(each.get_label() or "_") for each in (artist, *owners))
    names = [label for label in labels if not label.startswith("_")][:1]
    names = names or list(legend.get(_look(artist), ()))
    return _text(names[0]) if len(names) == 1 else ""


def _categories(axis: Axis) -> dict[int, str]:
    """Return the words that label the places 0, 1, 2 ... of an axis, if it has any."""
    formatter = axis.get_major_formatter()
    by_hand = isinstance(formatter, FixedFormatter | FuncFormatter) and isinstance(
        axis.get_major_locator(), FixedLocator
    )
    if not (by_hand or isinstance(formatter, StrCategoryFormatter)):
        return {}
    places = axis.get_majorticklocs()
    if axis.get_scale() != "linear" or not np.array_equal(places, np.arange(len(places))):
        return {}
    words = formatter.format_ticks(list(places))
    return {place: _text(word) for place, word in enumerate(words) if word != ""}


def _named(values: list[Any], categories: dict[int, str], joined: bool) -> list[Any]:
    """Name each place by its category. A curve that passes between categories keeps its numbers."""
    numbers = [value for value in values if isinstance(value, int | float)]
    if joined and len(set(map(round, numbers))) > 1 and np.ptp(numbers - np.round(numbers)) > 1e-9:
        return values
    return [categories.get(round(v), v) if isinstance(v, int | float) else v for v in values]
