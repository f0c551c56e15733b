"""The data that a reader downloads from a figure, and the grid of an explorer."""

import numpy as np
import pandas as pd
import pytest

import mapkit as mk
from mapkit.compendium import explorer, records
from mapkit.compendium.figure_rows import figure_rows


def drawn(draw):
    figure, ax = mk.plot.subplots()
    draw(ax)
    return [(row[3], row[5], row[6]) for row in figure_rows(figure)[1:]]


@pytest.mark.parametrize(
    ("draw", "rows"),
    [
        (lambda ax: ax.plot([1, 2], [3, 4]), [(1, 3, None), (2, 4, None)]),
        (lambda ax: ax.bar(["a", "b"], [3, np.nan]), [("a", 3, None), ("b", "nan", None)]),
        (lambda ax: ax.barh([0.2], [3], tick_label=["a"]), [(3, 0.2, None)]),
        (lambda ax: ax.bar([0], [3], tick_label=[0.0]), [("0.0", 3, None)]),
        (lambda ax: ax.scatter([1], [2], c=[5]), [(1, 2, 5)]),
        (lambda ax: ax.scatter([], [], c=[]), []),
        (lambda ax: ax.quiver([1], [2], [3], [4]), [(1, 2, None)]),
        (lambda ax: ax.axhline(7), [(None, 7, None)] * 2),
        (lambda ax: ax.text(0, 1, r"\$5", transform=ax.transAxes), [(None, None, "$5")]),
        (lambda ax: ax.imshow([[5], [6]]), [(0, 0, 5), (0, 1, 6)]),
        (lambda ax: ax.pcolormesh([0, 2, 4], [0, 2], [[5, 6]]), [(1, 1, 5), (3, 1, 6)]),
        (lambda ax: ax.pcolormesh([[5, 6]], shading="gouraud"), [(0, 0, 5), (1, 0, 6)]),
        (lambda ax: ax.inset_axes([0, 0, 1, 1]).plot([1], [2]), [(1, 2, None)]),
        (lambda ax: (ax.plot([1], [2]), ax.secondary_xaxis("top")), [(1, 2, None)]),
        (lambda ax: ax.figure.colorbar(ax.imshow([[5]]), ax.inset_axes([1, 0, 1, 1])), [(0, 0, 5)]),
        (lambda ax: (ax.plot([1], [0.3], "o"), ax.set_yticks([0, 1])), [(1, 0.3, None)]),
        (
            lambda ax: (ax.plot([0.2, 1], [3, 4]), ax.set_xticks([0, 1], ["low", "high"])),
            [(0.2, 3, None), (1, 4, None)],
        ),
        (
            lambda ax: (ax.plot([0.7, 1.3], [3, 3]), ax.set_xticks([0, 1], ["a", "b"])),
            [("b", 3, None)] * 2,
        ),
        (
            lambda ax: (ax.plot([0.2, 1], [3, 4], "o"), ax.set_xticks([0, 1], ["a", "b"])),
            [("a", 3, None), ("b", 4, None)],
        ),
    ],
)
def test_the_data_of_a_figure_are_those_that_were_drawn(draw, rows):
    assert drawn(draw) == rows


def test_series_and_axes_are_named_as_a_reader_of_the_figure_would():
    figure, (left, right) = mk.plot.subplots(1, 2, sharey=True)
    left.plot([1], [2], "r-", label="model")
    left.errorbar([1], [3], fmt="bo", label="run")
    right.plot([1], [4], "r-")
    right.plot([1], [5], "r--")
    left.set(title="same", ylabel="height")
    right.set(title="same")
    left.legend()
    assert [(row[0], row[1], row[4], row[5]) for row in figure_rows(figure)[1:]] == [
        ("1 same", "model", "height", 2),
        ("1 same", "run", "height", 3),
        ("2 same", "model", "height", 4),
        ("2 same", "curve 2", "height", 5),
    ]


def test_a_secondary_axis_changes_nothing_that_is_recorded():
    figure, ax = mk.plot.subplots()
    before = records.figure_data(figure)
    ax.secondary_xaxis("top")
    assert records.figure_data(figure) == before


def grid(p, x, by=None):
    data = pd.DataFrame({"p": p, "x": x, "y": 1.0, "by": by})
    return explorer.grid(data, "x", "y", "p", by and "by", None, ("linear", "linear"))


@pytest.mark.parametrize(
    ("p", "x", "cause"),
    [([1, 1], [2, 2], "one row for each"), ([1, np.nan], [2, 2], "a value for"), ([], [], "rows")],
)
def test_an_explorer_refuses_rows_that_it_could_not_show(p, x, cause):
    with pytest.raises(ValueError, match=cause):
        grid(p, x)


@pytest.mark.parametrize("settings", [[1_000_001, 1_000_002], [True, False]])
def test_every_setting_of_an_explorer_has_its_own_name(settings):
    assert list(explorer.compared(grid(settings, 2))) == [f"p: {s}" for s in settings]


def test_every_curve_of_an_explorer_is_in_the_legend_of_its_picture():
    (legend,) = explorer.still(grid(1, [2, 2], ["_a", "b"])).legends
    assert [text.get_text() for text in legend.get_texts()] == ["_a", "b"]
