"""A grid of curves that the reader moves through. ``book/_static/explorer.js`` draws it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mapkit.compendium import records
from mapkit.plot.style import COLORS, literal, subplots

#: Line styles of matplotlib and of Plotly, so that curves differ by more than colour.
_DASHES = (("-", "solid"), ("--", "dash"), ("-.", "dashdot"), (":", "dot"))
#: A curve with no more points than this shows each of them.
_MARKED = 15


def grid(
    data: pd.DataFrame,
    x: str,
    y: str,
    control: str,
    by: str | None,
    start: Any,
    scales: tuple[str, str],
) -> dict[str, Any]:
    """Return the curves for each setting of the control, and how to draw them, as plain data."""
    keys = [control, *([by] if by else []), x]
    if data.empty or data[keys[:-1]].isna().to_numpy().any():
        raise ValueError(f"An explorer needs rows, each with a value for {keys[:-1]}.")
    if data.duplicated(keys).any():
        raise ValueError(f"An explorer needs one row for each combination of {keys}.")
    if not set(scales) <= {"linear", "log"}:
        raise ValueError(f"A scale is 'linear' or 'log', not {scales}.")
    slider = data[control].dtype.kind in "iuf"
    series = list(data[by].unique()) if by else [y]
    frames = {}
    for setting, frame in data.groupby(control, sort=slider, observed=True):
        curves = frame.groupby(by, sort=False, observed=True) if by else [(y, frame)]
        frames[setting] = [
            {
                "name": records.label(name),
                "color": COLORS[series.index(name) % len(COLORS)],
                "dash": _DASHES[series.index(name) % len(_DASHES)][1],
                "marked": len(curve) <= _MARKED,
                "x": curve[x].to_numpy(float),
                "y": curve[y].to_numpy(float),
            }
            for name, curve in curves
        ]
    settings = list(frames)
    if start is not None and start not in settings:
        raise ValueError(f"start must be one of {settings}, not {start!r}.")
    names = [f"{setting:g}" if slider else str(setting) for setting in settings]
    if len(set(names)) < len(names):  # six digits do not tell them apart
        names = list(map(str, settings))
    axes = {
        axis: {"label": column, "scale": scale, "range": _range(data[column], scale)}
        for axis, column, scale in zip("xy", (x, y), scales, strict=True)
    }
    return records.plain(
        {
            "control": control,
            "slider": slider,
            "settings": names,
            "start": len(settings) // 2 * slider if start is None else settings.index(start),
            "frames": list(frames.values()),
            **axes,
        }
    )


def _range(column: pd.Series, scale: str) -> list[float]:
    """Return limits that hold every frame, so that the axes stand still while the curves move."""
    values = column.to_numpy(float)
    values = np.log10(values[values > 0]) if scale == "log" else values
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0, 1)
    margin = 0.04 * (high - low) or 0.5
    return [low - margin, high + margin]


def still(grid: dict[str, Any]) -> Figure:
    """Draw the starting frame, for print, for Jupyter and for browsers without scripts."""
    figure, ax = subplots()
    styles = {plotly: matplotlib for matplotlib, plotly in _DASHES}
    curves = grid["frames"][grid["start"]]
    for curve in curves:
        ax.plot(
            *(np.array(curve[axis], float) for axis in "xy"),
            color=curve["color"],
            linestyle=styles[curve["dash"]],
            marker="o" if curve["marked"] else "",
            markersize=4,
            label=literal(curve["name"]),
        )
    ax.set_title(literal(f"{grid['control']}: {grid['settings'][grid['start']]}"), size=10)
    for axis in "xy":
        ax.set(
            **{f"{axis}label": literal(grid[axis]["label"]), f"{axis}scale": grid[axis]["scale"]}
        )
    if len(curves) > 1:
        # Without `handles`, a name that starts with _ would be left out.
        columns = min(len(curves), 3)
        figure.legend(handles=ax.lines, loc="outside upper center", ncols=columns, frameon=False)
    return figure


def compared(grid: dict[str, Any]) -> dict[str, Any]:
    """Return the grid in the stored form of a figure, with one panel for each setting."""
    axes = {
        "labels": ["", grid["x"]["label"], grid["y"]["label"]],
        "scales": [grid["x"]["scale"], grid["y"]["scale"]],
    }
    return {
        f"{grid['control']}: {setting}": axes
        | {f"curve ({curve['name']})": {"x": curve["x"], "y": curve["y"]} for curve in curves}
        for setting, curves in zip(grid["settings"], grid["frames"], strict=True)
    }
