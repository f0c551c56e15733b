import pytest

from mapkit.errors import MapkitError
from mapkit.papers import sadre_haverkort as paper

VALID = {
    "arrival_rate": 1.0,
    "arrival_scv": 2.0,
    "service_rates": [2.0, 1.5],
    "service_scv": 0.5,
    "groupings": "5 2-10",
    "clipping_levels": [3, 9],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"service_rates": [2.0]}, "exactly 2"),
        ({"service_rates": [2.0, 1.0]}, "above arrival_rate"),
        ({"arrival_rate": 0.0}, "arrival_rate"),
        ({"service_scv": -1.0}, "service_scv"),
        ({"groupings": " "}, "at least one entry"),
        ({"groupings": "9-4"}, "rising"),
        ({"groupings": "2-4-8-9000"}, "underflows"),
        ({"clipping_levels": [0]}, "clipping_levels"),
    ],
)
def test_the_chapter_refuses_impossible_parameters(change, message):
    paper.check_parameters(**VALID)
    with pytest.raises(MapkitError, match=message):
        paper.check_parameters(**VALID | change)
