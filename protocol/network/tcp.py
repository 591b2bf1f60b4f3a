"""How long Linux's TCP, with CUBIC (RFC 9438), makes a transfer wait for its window.

A transfer takes its bytes' time on the wire, the one-way delay, and a stall. The sender sends one window
in each round trip, and stalls for the part of the round trip that the window does not fill. The window
starts at ten segments and doubles. A loss cuts it to 0.7, and from then on it grows slowly. A loss that
no later segment reveals costs a timeout. `loss` is always the chance for each segment, and is below 1.
"""

import math
from collections.abc import Callable

Random = Callable[[], float]
"""A uniform draw from [0, 1)."""

SEGMENT = 1448  # bytes of payload in a packet of 1,500
INITIAL_WINDOW = 10  # segments, as are all windows
HYSTART_LEAST, HYSTART_FILL = 16, 1.5  # slow start ends at this many times the window that fills the link
BETA, CUBIC_C = 0.7, 0.4  # the share of the window that a loss leaves, and the scale of its growth
RENO_GROWTH = 3 * (1 - BETA) / (1 + BETA)  # the least by which the window grows in a round
MIN_TIMEOUT, MAX_TIMEOUT, SYN_TIMEOUT = 0.2, 120.0, 1.0

# Linux ends slow start where a connection's earlier losses left its window. We follow no single connection,
# and assume that this share of the kept ones has carried this many segments, and the others next to nothing.
USED_SHARE, USED_SEGMENTS = 0.5, 1000

MOST_ROUNDS = 400  # that are drawn; the rest of a longer transfer takes its mean


def stall_seconds(
    size: float, round_trip: float, bandwidth: float, loss: float, random: Random, kept: bool = True
) -> float:
    """One transfer's stall on an open connection, which was `kept` from earlier transfers or is new."""
    segments, wire = _segments(size), SEGMENT / bandwidth
    if not loss:
        return _slow_start_stall(segments, round_trip, wire)
    threshold = _remembered_threshold(round_trip, loss, random) if kept else math.inf
    next_loss = _segments_until_loss(loss, random)
    if next_loss >= segments and 2 * threshold >= segments:
        return _slow_start_stall(segments, round_trip, wire)
    if wire:
        threshold = min(threshold, max(HYSTART_LEAST, HYSTART_FILL * round_trip / wire))
    return _stall_by_rounds(segments, round_trip, wire, loss, random, threshold, next_loss)


def mean_stall_seconds(
    size: float, round_trip: float, bandwidth: float, loss: float, kept: bool = True
) -> float:
    """The expectation of `stall_seconds`: exact without loss, and otherwise a formula fitted to its draws."""
    segments, wire = _segments(size), SEGMENT / bandwidth
    stall = _slow_start_stall(segments, round_trip, wire)
    if not loss:
        return stall
    window = _steady_window(round_trip, loss)
    losses, earlier_losses = segments * loss, USED_SEGMENTS * loss
    # The more losses a connection has met, the more of the transfer is sent with the steady window.
    unsettled = 1 - losses / (losses + 3 / math.pow(loss, 0.25))
    unsettled *= 1 - kept * USED_SHARE * earlier_losses / (earlier_losses + 3.5)
    steady_segments = (1 - unsettled) * max(0.0, segments - 2.5 * window)
    last_round = window * losses / (1 + losses)
    return (
        stall
        + (steady_segments + last_round) * _window_stall(window, round_trip, wire)
        + segments * _repair_stall(round_trip, wire, loss)
        + loss * _mean_timeout(round_trip, loss)
    )


def handshake_seconds(round_trip: float, loss: float, random: Random) -> float:
    """The time to open a connection. Each lost attempt costs a second."""
    attempts_lost = math.floor(math.log1p(-random()) / math.log(loss)) if loss else 0
    return round_trip + attempts_lost * SYN_TIMEOUT


def mean_handshake_seconds(round_trip: float, loss: float) -> float:
    """The expectation of `handshake_seconds`."""
    return round_trip + loss / (1 - loss) * SYN_TIMEOUT


def wait_after_loss(round_trip: float, earlier_losses: int) -> float:
    """The time until a short message is sent again.

    The tail loss probe (RFC 8985) repeats a lost segment after two round trips. Each further loss doubles
    the wait. It stops doubling at a second, so that a link is used again soon after a partition. The
    shortest wait is for links without delay.
    """
    first_wait = max(0.01, 2 * round_trip)
    return min(math.ldexp(first_wait, earlier_losses), max(first_wait, 1.0))


def _segments(size: float) -> int:
    """A web server sends the reply's headers in a segment of their own."""
    return 1 + math.ceil(size / SEGMENT)


def _segments_until_loss(loss: float, random: Random) -> float:
    return math.log1p(-random()) / math.log1p(-loss)


def _slow_start_stall(segments: int, round_trip: float, wire: float) -> float:
    """The stall without losses, where one segment takes `wire` seconds on the link."""
    stall, window = 0.0, INITIAL_WINDOW
    while segments > window and (idle := round_trip - (window - 1) * wire) > 0:
        stall += idle
        segments -= window
        window *= 2
    return stall


def _remembered_threshold(round_trip: float, loss: float, random: Random) -> float:
    """The window at which a kept connection ends slow start."""
    if random() >= USED_SHARE or (first_loss := _segments_until_loss(loss, random)) >= USED_SEGMENTS:
        return math.inf
    cuts = 1 + loss * (USED_SEGMENTS - first_loss)
    return max(2.0, _steady_window(round_trip, loss), (INITIAL_WINDOW + first_loss) * math.pow(BETA, cuts))


def _stall_by_rounds(
    segments: int,
    round_trip: float,
    wire: float,
    loss: float,
    random: Random,
    threshold: float,
    next_loss: float,
) -> float:
    """Follow the window round by round. `next_loss` counts the segments that pass before one is lost."""
    window, timeout = min(INITIAL_WINDOW, threshold), round_trip + MIN_TIMEOUT
    stall = peak = 0.0  # the peak is the window to which CUBIC returns after a loss
    rounds_grown, seconds_grown, seconds_to_peak = 0, 0.0, 0.0
    lag = _rounds_of_lag(round_trip)
    for _ in range(MOST_ROUNDS):
        sent = int(window) if window < segments else segments
        lost = []
        while next_loss < sent:
            lost.append(int(next_loss))
            next_loss = lost[-1] + 1 + _segments_until_loss(loss, random)
        next_loss -= sent
        segments -= sent - len(lost)
        if not segments:
            return stall
        idle = max(0.0, round_trip - (sent - 1) * wire)
        stall += idle + len(lost) * wire
        if len(lost) < sent:
            timeout = round_trip + MIN_TIMEOUT
        if not lost and window < threshold:
            window = min(2 * window, threshold)
        elif not lost:
            rounds_grown += 1
            seconds_grown += idle + sent * wire
            cubic = CUBIC_C * ((seconds_grown - seconds_to_peak) ** 3 + seconds_to_peak**3)
            reno = RENO_GROWTH * (rounds_grown - lag)
            window = min(threshold + max(cubic, reno), 1.5 * window)
        elif len(lost) == sent:
            stall += timeout - round_trip
            timeout = min(2 * timeout, MAX_TIMEOUT)
            window, threshold, peak = 1, max(2, int(BETA * sent)), 0.0
            rounds_grown, seconds_grown, seconds_to_peak = 0, 0.0, 0.0
        else:
            if segments == len(lost) and lost[-1] == sent - 1:  # the transfer's last segment
                stall += timeout
            # In slow start, each segment that arrived before the lost one has widened the window.
            reached = min(window + lost[0], threshold) if window < threshold else int(window)
            peak = reached if reached >= peak else (1 + BETA) / 2 * reached
            window = threshold = max(2, int(BETA * reached))
            rounds_grown, seconds_grown = 0, 0.0
            seconds_to_peak = math.cbrt(max(0.0, peak - threshold) / CUBIC_C)
    steady_stall = _window_stall(_steady_window(round_trip, loss), round_trip, wire)
    return stall + segments * (steady_stall + _repair_stall(round_trip, wire, loss))


def _rounds_of_lag(round_trip: float) -> float:
    """Linux updates the growth only 32 times a second. That was measured for round trips from 10 ms on."""
    return 1 / 64 / max(round_trip, 0.01)


def _steady_window(round_trip: float, loss: float) -> float:
    """The mean window of a long transfer: Reno's or CUBIC's response to loss, less rounding and lag."""
    response = max(1.13 / math.sqrt(loss), math.pow(round_trip / loss, 0.75))
    return max(2.0 - loss, response - 0.7 - _rounds_of_lag(round_trip))


def _window_stall(window: float, round_trip: float, wire: float) -> float:
    """A segment's mean stall. The window varies, so it is at times too small even if its mean is not."""
    return math.pow((round_trip / window) ** 4 + wire**4, 0.25) - wire


def _repair_stall(round_trip: float, wire: float, loss: float) -> float:
    """A segment's mean share of the time for sending lost ones again, and of the timeouts."""
    return loss / (1 - loss) * wire + loss**3 * _mean_timeout(round_trip, loss)


def _mean_timeout(round_trip: float, loss: float) -> float:
    """The time from a loss that nothing reveals until an attempt passes. The wait doubles with each."""
    return min(MAX_TIMEOUT, (round_trip + MIN_TIMEOUT) / math.pow(1 - loss, 2.5)) / (1 - loss)
