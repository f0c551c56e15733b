"""Results as plain JSON data: numbers, tables, and what a figure draws."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def plain(value: Any) -> Any:
    """Return `value` as strict JSON data, with floats to 12 digits and NaN or infinity as text."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {label(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, bool | int | str) else str(value)


def label(key: Any) -> str:
    """Return one text for a row or column label, which may have several levels."""
    parts = key if isinstance(key, tuple) else (key,)
    return ", ".join(str(plain(part)) for part in parts if part != "")


def table_data(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Return the cells by row label, then by column label."""
    rows, columns = (list(map(label, axis)) for axis in (table.index, table.columns))
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise ValueError("A recorded table needs distinct row labels and distinct column labels.")
    cells = table.astype(object).where(table.notna(), None).to_numpy()
    return {
        row: dict(zip(columns, plain(line), strict=True))
        for row, line in zip(rows, cells, strict=True)
    }


def panels(figure: Figure) -> list[Axes]:
    """Return a figure's panels, each followed by its insets. A secondary axis is no panel."""
    return [
        panel for ax in figure.axes for panel in (ax, *ax.child_axes) if isinstance(panel, Axes)
    ]


def figure_data(figure: Figure) -> dict[str, Any]:
    """Return everything that a figure draws from data, panel by panel."""
    return plain({f"panel {i}": _panel(ax) for i, ax in enumerate(panels(figure), start=1)})


def _panel(ax: Axes) -> dict[str, Any]:
    titles = " ".join(filter(None, (ax.get_title(side) for side in ("left", "center", "right"))))
    drawn: dict[str, Any] = {
        "labels": [titles, ax.get_xlabel(), ax.get_ylabel()],
        "scales": [ax.get_xscale(), ax.get_yscale()],
    }
    if ax.get_label() == "<colorbar>":
        return drawn

    def add(kind: str, artist: Any, data: Any) -> None:
        name = str(artist.get_label() or "_")
        number = 1 + sum(key.startswith(kind) for key in drawn)
        drawn[f"{kind} {number}" + ("" if name.startswith("_") else f" ({name})")] = data

    for line in ax.lines:
        add("curve", line, dict(zip("xy", np.transpose(line.get_xydata()), strict=True)))
    for collection in ax.collections:
        add("collection", collection, _collection(collection))
    for patch in ax.patches:
        # An arrow's outline depends on the size of the figure; its two ends do not.
        ends = getattr(patch, "_posA_posB", None)
        add(
            "shape", patch, ends or patch.get_patch_transform().transform(patch.get_path().vertices)
        )
    for image in ax.images:
        add("image", image, {"values": image.get_array(), "extent": image.get_extent()})
    for text in ax.texts:
        add("text", text, [text.get_text(), getattr(text, "xy", text.get_position())])
    return drawn


def _collection(collection: Any) -> dict[str, Any]:
    data = {"values": collection.get_array()}
    if hasattr(collection, "get_coordinates"):
        corners = collection.get_coordinates()
        return {**data, "x": corners[0, :, 0], "y": corners[:, 0, 1]}
    if type(collection).__name__ == "PathCollection":
        return {**data, "points": collection.get_offsets(), "sizes": collection.get_sizes()}
    return {**data, "outlines": [path.vertices for path in collection.get_paths()]}
