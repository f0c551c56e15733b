import numpy as np
import pytest

import mapkit as mk
from mapkit.errors import InputError
from mapkit.papers import traces


@pytest.mark.parametrize(
    ("length", "loads", "cause"),
    [(1999, [0.5], "length"), (2000, [0.5, 1.0], "between 0 and 1"), (2000, [], "loads")],
)
def test_impossible_parameters_are_named(length, loads, cause):
    with pytest.raises(InputError, match=cause):
        traces.check_experiment(length, loads)


@pytest.mark.parametrize(
    ("second", "cause"), [([1, 2] * 24, "has 98 intervals"), (np.ones(50), "are equal")]
)
def test_halves_with_nothing_to_fit_are_refused(second, cause):
    with pytest.raises(InputError, match=cause):
        traces.check_halves(mk.Trace([1, 2] * 25), mk.Trace(second))
