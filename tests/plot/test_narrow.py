import threading

from matplotlib import pyplot

import mapkit as mk
from mapkit.plot.narrow import WIDTH, narrowed
from mapkit.plot.style import svg_text


def test_panels_are_stacked_with_their_labels_and_the_original_stays():
    figure, (left, right) = mk.plot.subplots(1, 2, sharey=True)
    left.plot([1, 2], label="a long name for a rising curve")
    left.plot([2, 1], label="a long name for a falling curve")
    left.set_ylabel("height")
    figure.legend(loc="outside upper center", ncols=2)
    narrow = narrowed(figure)
    svg_text(narrow)
    upper, lower = (ax.get_position() for ax in narrow.axes)
    assert upper.y0 > lower.y1
    assert narrow.axes[1].get_ylabel() == "height"
    assert narrow.axes[1].get_yticklabels()
    assert narrow.legends[0].get_window_extent().width < WIDTH * narrow.dpi
    assert (len(figure.legends), right.get_ylabel(), figure.get_figwidth()) == (1, "", 7.2)


def test_a_figure_that_cannot_be_laid_out_again_stays_as_it_is():
    theirs = pyplot.figure(layout="constrained")
    barred, (left, right) = mk.plot.subplots(1, 2)
    barred.colorbar(left.imshow([[1, 2]]), cax=right)
    locked, _ = mk.plot.subplots()
    locked.lock = threading.Lock()
    opened = pyplot.get_fignums()
    assert all(narrowed(figure) is figure for figure in (theirs, barred, locked))
    assert pyplot.get_fignums() == opened
    pyplot.close(theirs)
