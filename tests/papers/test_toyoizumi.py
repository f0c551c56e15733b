import pytest

from mapkit.errors import InputError, UnstableQueueError
from mapkit.papers import toyoizumi as paper

VALID = {
    "rates": [0.0, 5.0],
    "switching": [1.0, 2.0],
    "service_rate": 5.0,
    "loads": [0.5],
    "slowdowns": [0.1, 10.0],
}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rates", [1.0]),
        ("rates", [0.0, 0.0]),
        ("rates", [-1.0, 2.0]),
        ("switching", [1.0, 0.0]),
        ("switching", [1.0, 1.0, 1.0]),
        ("service_rate", 0.0),
        ("loads", [0.5, 1.0]),
        ("loads", []),
        ("slowdowns", [0.0]),
    ],
)
def test_the_chapter_refuses_impossible_parameters_by_name(name, value):
    paper.check_parameters(**VALID)
    with pytest.raises(InputError, match=name):
        paper.check_parameters(**VALID | {name: value})


def test_a_sweep_without_a_stable_point_is_refused():
    with pytest.raises(UnstableQueueError, match="Raise service_rate"):
        paper.sweep_table("r", {})
