import pickle
from xml.etree import ElementTree

import pytest

import mapkit as mk
from mapkit.errors import InputError, UnstableQueueError

FAST = mk.PH.exponential(10)


def network(routing, **changes):
    parts = {"sources": {"in": mk.MAP.poisson(1)}, "stations": {"a": FAST, "b": FAST}}
    return mk.Network(**parts | changes, routing=routing)


def test_traffic_equations():
    net = network({("in", "a"): 0.5, ("a", "b"): 1, ("b", "a"): 0.5, ("b", "b"): 0.25})
    assert net.throughput == pytest.approx({"a": 1.5, "b": 2})
    assert pickle.loads(pickle.dumps(net)).utilization == pytest.approx({"a": 0.15, "b": 0.2})


@pytest.mark.parametrize(
    ("routing", "message"),
    [
        ({("inn", "a"): 1}, "unknown name 'inn'. Did you mean 'in'"),
        ({"in": {"a": 1}}, "must be a pair"),
        ({("in", "a"): 0.7, ("in", "b"): 0.4}, "out of 'in' .* sum to 1.1"),
        ({("in", "a"): -0.1}, "from 'in' to 'a' is -0.1"),
        ({("in", "a"): "all"}, "real numbers"),
        ({("in", "a"): 1, ("a", "b"): 1, ("b", "b"): 1}, "loop through 'b' has no way out"),
        ({("in", "a"): 1}, "No customer reaches station 'b'"),
        ({("a", "b"): 1}, "'in' feeds no station"),
        ([("in", "a", 1)], "routing must map"),
    ],
)
def test_bad_routing(routing, message):
    with pytest.raises(InputError, match=message):
        network(routing)


def test_bad_parts_and_options():
    line = {("in", "a"): 1, ("a", "b"): 1}
    with pytest.raises(UnstableQueueError, match="'b' is overloaded: its load is 2 "):
        network(line | {("b", "b"): 0.95})
    with pytest.raises(InputError, match="station 'b' must be a MAP or a PH"):
        network(line, stations={"a": FAST, "b": 2.0})
    with pytest.raises(InputError, match="at least one"):
        network(line, sources={})
    with pytest.raises(InputError, match="max_states is 0"):
        network(line).solve(max_states=0)
    with pytest.raises(InputError, match="'qna'"):
        network(line).solve("whitt")


def test_names_stay_text_in_the_drawing_and_the_summary():
    name = "<script>&"
    routing = {("in", name): 1, (name, "b"): 0.5, ("b", name): 0.25, ("b", "b"): 0.1}
    net = network(routing, stations={name: FAST, "b": FAST})
    drawing = ElementTree.fromstring(net._repr_svg_())
    texts = {element.text for element in drawing.iter("{http://www.w3.org/2000/svg}text")}
    assert {name, "0.5", "0.25", "0.1", "rate 1"} <= texts
    assert "<script>" not in net.solve()._repr_html_()
