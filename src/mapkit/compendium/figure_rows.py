"""The data of a figure as one tidy table, for the reader to download."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FixedLocator

from mapkit.compendium.records import plain

_HEAD = ["panel", "series", "x axis", "x", "y axis", "y", "value"]


def figure_rows(figure: Figure) -> list[list[Any]]:
    """Return a heading and one row for each point, bar, corner of a region or cell of an image."""
    rows: list[list[Any]] = [_HEAD]
    panels = (ax for ax in figure.axes if ax.get_label() != "<colorbar>")
    for number, ax in enumerate(panels, start=1):
        title = ax.get_title() or ax.get_title("left") or number
        across, up = _categories(ax.xaxis), _categories(ax.yaxis)
        for count, (kind, artist, points) in enumerate(_series(ax), start=1):
            name = str(artist.get_label() or "_")
            series = f"{kind} {count}" if name.startswith("_") else name
            rows += [
                [title, series, ax.get_xlabel(), _named(x, across), ax.get_ylabel(), _named(y, up)]
                + (value or [None])
                for x, y, *value in plain(points)
            ]
    return rows


def _series(ax: Axes) -> Iterator[tuple[str, Any, Any]]:
    for line in ax.lines:
        yield "curve", line, _in_data(ax, line.get_transform(), line.get_xydata())
    bars = [group for group in ax.containers if isinstance(group, BarContainer)]
    for group in bars:
        if group.orientation == "horizontal":
            yield "bars", group, [(bar.get_width(), bar.get_center()[1]) for bar in group]
        else:
            yield "bars", group, [(bar.get_center()[0], bar.get_height()) for bar in group]
    for patch in ax.patches:
        if not isinstance(patch, FancyArrowPatch) and not any(patch in group for group in bars):
            corners = patch.get_patch_transform().transform(patch.get_path().vertices)
            yield "outline", patch, _in_data(ax, patch.get_data_transform(), corners)
    for collection in ax.collections:
        if hasattr(collection, "get_coordinates"):
            edges = collection.get_coordinates()
            yield "cells", collection, _cells((edges[1:, 1:] + edges[:-1, :-1]) / 2, collection)
        elif type(collection).__name__ == "PathCollection":
            yield "points", collection, _cells(collection.get_offsets(), collection)
        else:
            yield "outline", collection, [xy for p in collection.get_paths() for xy in p.vertices]  # type: ignore[union-attr]
    for image in ax.images:
        rows, columns = np.indices(image.get_size())
        left, right, bottom, top = image.get_extent()
        first, last = (top, bottom) if image.origin == "upper" else (bottom, top)
        x = left + (right - left) * (columns + 0.5) / columns.shape[1]
        y = first + (last - first) * (rows + 0.5) / rows.shape[0]
        yield "cells", image, _cells(np.dstack([x, y]), image)
    for text in ax.texts:
        yield "text", text, [(*getattr(text, "xy", text.get_position()), text.get_text())]


def _in_data(ax: Axes, transform: Any, points: Any) -> list[tuple[Any, Any]]:
    """Leave out a coordinate that only spans the panel, as a line from `axhline` has."""
    real_x, real_y = transform.contains_branch_seperately(ax.transData)
    return [(x if real_x else None, y if real_y else None) for x, y in points]


def _cells(places: Any, artist: Any) -> list[list[Any]]:
    points = plain(places.reshape(-1, 2))
    if artist.get_array() is None:
        return points
    values = plain(artist.get_array().reshape(len(points), -1))
    return [[*xy, v[0] if len(v) == 1 else str(v)] for xy, v in zip(points, values, strict=True)]


def _categories(axis: Axis) -> dict[int, str]:
    """Return the words that label the places 0, 1, 2 ... of an axis, if it has any."""
    if not (axis.have_units() or isinstance(axis.get_major_locator(), FixedLocator)):
        return {}
    places = axis.get_majorticklocs()
    if axis.get_scale() != "linear" or not np.array_equal(places, np.arange(len(places))):
        return {}
    return dict(enumerate(axis.get_major_formatter().format_ticks(list(places))))


def _named(value: Any, categories: dict[int, str]) -> Any:
    return categories.get(round(value), value) if isinstance(value, int | float) else value
