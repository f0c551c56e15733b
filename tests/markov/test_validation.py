import numpy as np
import pytest

from mapkit.errors import InputError
from mapkit.markov import validation

EXITS = np.array([1.0, 0])


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_rows_are_judged_in_any_unit(unit):
    def balanced(diagonal, repair=False):
        matrix = unit * np.array([[diagonal, 2], [1, -1]])
        return validation.balanced("A", matrix, unit * EXITS, "A + B", repair)[0, 0] / unit

    assert balanced(-3 - 1e-11) == pytest.approx(-3)
    assert balanced(7, repair=True) == pytest.approx(-3)
    with pytest.raises(InputError, match="looks rounded"):
        balanced(-3.001)
    with pytest.raises(InputError, match="typo"):
        balanced(-30)


def test_the_recurrent_phases_are_one_class_with_arrivals():
    one_way = np.array([[-1.0, 1], [0, 0]])
    assert list(validation.recurrent_phases(one_way, EXITS[::-1])) == [1]
    with pytest.raises(InputError, match="no arrivals in the long run"):
        validation.recurrent_phases(one_way, EXITS)
    with pytest.raises(InputError, match="2 closed classes"):
        validation.recurrent_phases(np.zeros((2, 2)), np.ones(2))
    with pytest.raises(InputError, match=r"A\[0, 1\] is -1"):
        validation.hidden_rates("A", -one_way)
