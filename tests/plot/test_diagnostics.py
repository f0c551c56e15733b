"""The diagnostic figure draws the numbers that its axes promise."""

import numpy as np
import pytest
from models import SPP

import mapkit as mk
from mapkit.errors import InputError
from mapkit.plot.style import svg_text


def test_a_sample_lies_on_the_curves_of_its_source():
    trace, service = mk.Trace(SPP.sample(300_000, rng=1)), mk.PH.erlang(2, 1)
    figure = mk.plot.diagnostics(trace, SPP, service=service, loads=[0.6, 0.3])
    (x, tail), (_, acf), (_, idc), (loads, queue) = (ax.lines[0].get_data() for ax in figure.axes)
    curves = [ax.lines[1].get_ydata() for ax in figure.axes]
    assert tail[tail > 0.01] == pytest.approx(SPP.marginal.sf(x[tail > 0.01]), rel=0.05)
    assert acf == pytest.approx(curves[1], abs=0.01)
    assert idc[:14] == pytest.approx(curves[2][:14], rel=0.1)
    assert queue == pytest.approx(curves[3], rel=0.05)
    server = service.rescale(mean=loads[0] * trace.mean)
    assert curves[3][0] == pytest.approx(mk.Queue(SPP, server).mean_number)


def test_labels_stay_text_and_an_overloaded_model_stops():
    trace = mk.Trace(SPP.sample(1000, rng=1))
    models = {r"$\bad$": mk.fit.two_moments(trace), "_fast": mk.MAP.poisson(2.1 * trace.rate)}
    figure = mk.plot.diagnostics(trace, models)
    assert figure.axes[3].lines[2].get_xdata().max() == 0.45
    assert "_fast" in svg_text(figure)


# Older matplotlib calls names that newer pyparsing deprecates.
@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:matplotlib|pyparsing")
@pytest.mark.parametrize("x", [[1, 2], [0, 0, 5], np.ones(50)])
def test_tiny_and_constant_traces_can_be_drawn(x):
    assert "Queue" in svg_text(mk.plot.diagnostics(x))


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="must lie in"):
        mk.plot.diagnostics([1, 2, 1], loads=[0.5, 1])
    with pytest.raises(InputError, match="The model 'a' must be a MAP"):
        mk.plot.diagnostics([1, 2, 1], {"a": 3})
