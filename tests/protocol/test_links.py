import pytest

from protocol.links import CLEAR, LinkRule, Shape, shape_of
from protocol.network.failure_detector import FailureDetector


def test_pair_replaces_its_class_and_faults_add_to_it():
    links = [
        LinkRule(("core", "bs:1"), Shape(delay=0.04, loss=0.5)),
        LinkRule(("backhaul",), Shape(delay=0.02)),
    ]
    faults = [LinkRule(("bs:1",), Shape(delay=0.01, loss=0.5, bandwidth=5))]
    assert shape_of(links, faults, "bs:0", "core") == Shape(delay=0.02)
    assert shape_of(links, faults, "bs:1", "core") == Shape(delay=0.05, loss=0.75, bandwidth=5)
    assert shape_of(links, faults, "bs:1", "launcher") == CLEAR


@pytest.mark.parametrize(("lag", "round_trip", "beats"), [(0, 0, 6), (0.5, 0, 14), (0, 1, 10)])
def test_silence_must_outlast_the_usual_round_trip_and_the_machines_stalls(lag, round_trip, beats):
    detector = FailureDetector(0.25, lambda peer: round_trip)
    assert [detector.beat({"core"}, lag) for _ in range(beats)] == [[]] * (beats - 1) + [["core"]]
    assert detector.suspect("core")
    assert detector.heard("core")
    assert not detector.suspect("core")
    assert not detector.suspects
