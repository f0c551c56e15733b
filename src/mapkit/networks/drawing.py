"""A network as an SVG diagram, in rows from the sources down. All text is escaped."""

import math
from html import escape
from typing import Any

import numpy as np

from mapkit.checks import Array
from mapkit.networks.traffic import Traffic

_WIDTH, _HEIGHT, _COLUMN, _ROW, _MARGIN, _LANE = 108, 40, 132, 88, 12, 26
_LONGEST_NAME = 14
_INK, _LINE, _LOAD, _SOURCE = "#222222", "#666666", "#0072B2", "#E69F00"

Point = tuple[float, float]


def draw(traffic: Traffic, sources: list[str], stations: list[str]) -> str:
    """Return the diagram. A station's bar is its utilization; a route's label is its chance."""
    chances = np.vstack([traffic.entry, traffic.onward])
    chances = np.hstack([np.zeros((len(chances), len(sources))), chances])
    order = [*range(len(sources)), *(len(sources) + i for s in traffic.stages for i in s)]
    places, bends = _layout(chances, order, len(sources))
    parts = []
    for (i, j), between in bends.items():
        parts.append(_route(i, j, places, between, chances))
    names = [*sources, *stations]
    notes = [f"rate {source.rate:.3g}" for source in traffic.sources]
    notes += [f"load {load:.2f}" for load in traffic.loads]
    loads = [None] * len(sources) + traffic.loads.tolist()
    parts += [_box(places[i], name, notes[i], loads[i]) for i, name in enumerate(names)]
    points = np.array([*places.values(), *(p for between in bends.values() for p in between)])
    left, top = points.min(axis=0) - [_WIDTH / 2 + _MARGIN, _HEIGHT / 2 + _MARGIN]
    width, height = np.ptp(points, axis=0) + np.array([_WIDTH, _HEIGHT]) + 2 * _MARGIN
    width += 48 * bool(chances.diagonal().any())
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{left:.0f} {top:.0f} {width:.0f} '
        f'{height:.0f}" width="{width:.0f}" height="{height:.0f}" role="img" '
        'style="max-width:100%;height:auto;background:#ffffff" font-family="sans-serif" '
        f'font-size="12" text-anchor="middle"><title>A network of {len(stations)} queues</title>'
        f"{''.join(parts)}</svg>"
    )


def _layout(
    chances: Array, order: list[int], sources: int
) -> tuple[dict[int, Point], dict[tuple[int, int], list[Point]]]:
    """Return the centre of each box, and the points at which each route passes other rows."""
    depth: dict[int, int] = {}
    for j in order:
        feeding = [depth[i] for i in np.flatnonzero(chances[:, j]).tolist() if i in depth]
        depth[j] = 1 + max(feeding, default=-1)
    for i in range(sources):
        depth[i] = min(depth[j] for j in np.flatnonzero(chances[i]).tolist()) - 1
    # A route that skips rows gets a narrow lane of its own in each, so that it crosses no box.
    rows: list[list[Any]] = [[] for _ in range(1 + max(depth.values()))]
    above: dict[Any, list[Any]] = {i: [] for i in order}
    for i in order:
        rows[depth[i]].append(i)
    lanes = {}
    for i, j in np.argwhere(chances).tolist():
        upper, lower = sorted((i, j), key=depth.__getitem__)
        lanes[i, j] = [(i, j, row) for row in range(depth[upper] + 1, depth[lower])]
        previous: Any = upper
        for lane in lanes[i, j]:
            rows[lane[2]].append(lane)
            above[lane], previous = [previous], lane
        above[lower] += [previous] * (i != j)
    at: dict[Any, Point] = {}
    for number, row in enumerate(rows):
        row.sort(key=lambda item: np.mean([at[a][0] for a in above[item]] or [math.inf]))
        widths = np.array([_COLUMN if item in depth else _LANE for item in row], dtype=float)
        loops = np.array([48 * bool(item in depth and chances[item, item]) for item in row])
        centres = np.cumsum(widths + loops) - loops - widths / 2 - widths.sum() / 2
        at |= {item: (x, number * _ROW) for item, x in zip(row, centres, strict=True)}
    return {i: at[i] for i in order}, {route: [at[p] for p in way] for route, way in lanes.items()}


def _route(i: int, j: int, places: dict[int, Point], between: list[Point], chances: Array) -> str:
    (x0, y0), (x1, y1), back = places[i], places[j], places[j][1] < places[i][1]
    if i == j:
        x = x0 + _WIDTH / 2
        path = f"M{x:.0f} {y0 - 10:.0f}c30 -8 30 28 7 20"
        head, label = f"M{x:.0f} {y0 + 9:.0f}l9 -3l-2 8z", (x + 38, y0)
    else:
        way = -1 if back else 1
        # Routes fan out along the edge of a box, and one that goes back keeps to the right.
        points = [(x0, y0), *between[::way], (x1, y1)]
        start, end = (
            x + np.clip((toward - x) / 6, -30, 30) + 16 * back
            for x, toward in ((x0, points[1][0]), (x1, points[-2][0]))
        )
        points[0], points[-1] = (start, y0), (end, y1)
        x, y = start, y0 + way * _HEIGHT / 2
        path, label = f"M{x:.0f} {y:.0f}", ((start + points[1][0]) / 2, y0 + way * _ROW / 2)
        for k, (next_x, row) in enumerate(points[1:], start=2):
            edge = row - way * (_HEIGHT / 2 + 7)
            middle = (y + edge) / 2
            path += f"C{x:.0f} {middle:.0f} {next_x:.0f} {middle:.0f} {next_x:.0f} {edge:.0f}"
            x, y = next_x, row + way * _HEIGHT / 2
            path += f"V{y:.0f}" * (k < len(points))
        head = f"M{end:.0f} {y1 - way * _HEIGHT / 2:.0f}l-4 {-8 * way}h8z"
        label = label[0], label[1] - 3 * way - 6 * back
    dashes = ' stroke-dasharray="4 3"' * (back or i == j)
    svg = (
        f'<path d="{path}" fill="none" stroke="{_LINE}"{dashes}/><path d="{head}" fill="{_LINE}"/>'
    )
    if (chance := chances[i, j]) < 1:
        text = f"{chance:.2g}" if chance < 0.99 else f"{chance:.6g}"
        svg += (
            f'<text x="{label[0]:.0f}" y="{label[1] + 4:.0f}" fill="{_INK}" font-size="11" '
            f'stroke="#ffffff" stroke-width="4" paint-order="stroke">{text}</text>'
        )
    return svg


def _box(centre: Point, name: str, note: str, load: float | None) -> str:
    x, y = centre
    name = "".join(c if c.isprintable() else "?" for c in name)
    short = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
    colour, corner = (_SOURCE, _HEIGHT / 2) if load is None else (_LOAD, 3)
    place = f'x="{x - _WIDTH / 2:.0f}" y="{y - _HEIGHT / 2:.0f}" height="{_HEIGHT}" rx="{corner:g}"'
    return (
        f'<g><title>{escape(name)}</title><rect {place} width="{_WIDTH}" fill="#ffffff" '
        f'stroke="{colour}"/><rect {place} width="{_WIDTH * (load or 1):.0f}" fill="{colour}" '
        f'opacity="0.16"/><text x="{x:.0f}" y="{y - 3:.0f}" fill="{_INK}" font-weight="bold">'
        f'{escape(short)}</text><text x="{x:.0f}" y="{y + 12:.0f}" fill="{_INK}" font-size="11">'
        f"{note}</text></g>"
    )
