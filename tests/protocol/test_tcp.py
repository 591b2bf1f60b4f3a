"""The model of TCP, against worked examples, the RFCs' formulas and measurements of Linux."""

import itertools
import math
from random import Random
from statistics import fmean

import pytest

from protocol.network.tcp import handshake_seconds, mean_handshake_seconds, mean_stall_seconds, stall_seconds

SEGMENT = 1448
MBPS = 125_000


def never():
    raise AssertionError("a link without loss drew a random number")


def losing(*positions, loss):
    """Draws that lose the segments sent at these positions, counted from 0, and no others."""
    gaps = [after - before - 1 for before, after in itertools.pairwise((-1, *positions))]
    draws = iter([1 - (1 - loss) ** (gap + 0.5) for gap in gaps])
    return lambda: next(draws, 1 - 1e-15)


def mean_of_draws(size, round_trip, bandwidth, loss, kept, draws=300):
    random = Random(1).random
    return fmean(stall_seconds(size, round_trip, bandwidth, loss, random, kept) for _ in range(draws))


@pytest.mark.parametrize(
    ("segments", "stalls"), [(0, 0), (9, 0), (10, 1), (29, 1), (30, 2), (69, 2), (70, 3)]
)
def test_slow_start_sends_ten_segments_with_the_headers_and_then_doubles(segments, stalls):
    assert stall_seconds(segments * SEGMENT, 0.1, math.inf, 0, never) == pytest.approx(0.1 * stalls)
    assert mean_stall_seconds(segments * SEGMENT, 0.1, math.inf, 0) == pytest.approx(0.1 * stalls)


def test_slow_start_stalls_only_until_the_window_fills_the_link():
    # A segment takes 1 ms, so a round takes 51 ms, which windows of 10, 20 and 40 do not fill.
    assert stall_seconds(1e9, 0.05, SEGMENT * 1000, 0, never) == pytest.approx(0.041 + 0.031 + 0.011)


@pytest.mark.parametrize(
    ("lost", "stall"),
    [
        ((2,), 0.1),  # the later segments reveal it, and it is sent again a round trip later
        ((4,), 0.1 + 0.3),  # nothing reveals the last segment's loss before the timeout
        ((2, 5), 0.1 + 0.3),  # nor that of the segment sent again
        ((2, 5, 6), 0.1 + 0.3 + 0.6),  # and the timeout doubles
    ],
)
def test_a_loss_costs_a_round_trip_or_a_timeout(lost, stall):
    random = losing(*lost, loss=0.01)
    assert stall_seconds(4 * SEGMENT, 0.1, math.inf, 0.01, random, kept=False) == pytest.approx(stall)


@pytest.mark.parametrize(
    ("round_trip", "loss", "window"),
    [(0.01, 1e-3, 38), (0.01, 1e-4, 120), (0.1, 1e-4, 187)],  # max(1.2 / √p, 1.054 (RTT / p)^0.75)
)
def test_a_long_transfer_has_the_mean_window_of_cubics_response_function(round_trip, loss, window):
    segments = 200 / loss
    rounds = mean_of_draws(segments * SEGMENT, round_trip, math.inf, loss, kept=False, draws=20) / round_trip
    assert segments / rounds == pytest.approx(window, rel=0.2)


# Mean ms of nginx over Linux 6.18 with CUBIC, from the request to the last byte.
@pytest.mark.parametrize(
    ("size", "round_trip", "mbps", "loss", "kept", "milliseconds"),
    [
        (20_000, 0.02, 40, 0, True, 43),
        (100_000, 0.1, 100, 0, True, 410),
        (500_000, 0.05, 20, 0, True, 370),
        (3_000_000, 0.1, 100, 0, False, 1025),
        (2_000_000, 0.02, 40, 0.001, True, 587),
        (3_000_000, 0.05, 40, 0.002, False, 1765),
        (3_000_000, 0.1, 40, 0.005, True, 9672),
        (1_000_000, 0.02, 40, 0.01, True, 1183),
        (200_000, 0.08, 40, 0.02, False, 791),
        (200_000, 0.08, 40, 0.02, True, 1193),
        (200_000, 0.02, 40, 0.1, False, 954),
    ],
)
def test_latency_is_near_that_measured_on_linux(size, round_trip, mbps, loss, kept, milliseconds):
    rest = round_trip + size / (mbps * MBPS) + (0 if kept else mean_handshake_seconds(round_trip, loss))
    latency = rest + mean_of_draws(size, round_trip, mbps * MBPS, loss, kept)
    assert 1000 * latency == pytest.approx(milliseconds, rel=0.2 if loss else 0.06)


def test_the_window_grows_late_on_a_short_round_trip_as_on_linux():
    # Linux took 3,277 ms for 3 MB, of which the handshake, the delay and the wire take 640.
    assert mean_of_draws(3e6, 0.01, 40 * MBPS, 0.02, kept=False) == pytest.approx(3.277 - 0.64, rel=0.1)


@pytest.mark.parametrize("kept", [False, True])
def test_the_formula_for_the_mean_is_near_the_mean_of_the_draws(kept):
    errors = []
    for size, round_trip, loss in itertools.product((2e4, 2e5, 2e6), (0.01, 0.1), (0.001, 0.01, 0.1)):
        link = round_trip, 40 * MBPS, loss
        drawn = mean_of_draws(size, *link, kept, draws=100)
        errors.append(abs(mean_stall_seconds(size, *link, kept) - drawn) / (drawn + size / (40 * MBPS)))
    assert fmean(errors) < 0.1
    assert max(errors) < 0.35


def test_any_transfer_has_a_finite_stall_from_a_bounded_number_of_draws():
    cases = (0, 1, 1e6, 1e12), (0, 1e-6, 10), (1, 1e7, math.inf), (0, 1e-300, 1e-6, 0.3, 1 - 1e-9)
    random = Random(1).random
    draws = [random() for _ in range(2000)]
    for case in itertools.product(*cases):
        assert 0 <= stall_seconds(*case, iter(draws).__next__) < math.inf, case
        assert 0 <= mean_stall_seconds(*case) < math.inf, case


def test_a_handshake_takes_a_round_trip_and_a_second_for_each_lost_attempt():
    assert handshake_seconds(0.05, 0, never) == mean_handshake_seconds(0.05, 0) == 0.05
    random = Random(1).random
    drawn = [handshake_seconds(0.05, 0.2, random) for _ in range(10_000)]
    assert drawn.count(0.05) == pytest.approx(8000, rel=0.02)
    assert drawn.count(1.05) == pytest.approx(1600, rel=0.07)
    assert mean_handshake_seconds(0.05, 0.2) == pytest.approx(0.05 + 0.25)
