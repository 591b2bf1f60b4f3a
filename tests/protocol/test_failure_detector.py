import pytest

from protocol.network.failure_detector import FailureDetector


@pytest.mark.parametrize(("lag", "round_trip", "beats"), [(0, 0, 6), (0.5, 0, 14), (0, 1, 10)])
def test_silence_must_outlast_the_usual_round_trip_and_the_machines_stalls(lag, round_trip, beats):
    detector = FailureDetector(0.25, lambda peer: round_trip)
    assert [detector.beat({"core"}, lag) for _ in range(beats)] == [[]] * (beats - 1) + [["core"]]
    assert detector.suspect("core")
    assert detector.heard("core")
    assert not detector.suspect("core")
    assert not detector.suspects
