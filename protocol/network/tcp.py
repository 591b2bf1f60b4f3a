"""How long Linux's TCP, with CUBIC, makes a transfer wait for its window.

A transfer takes its bytes' time on the wire, the one-way delay, and a stall. The sender sends one window
in each round trip, and stalls for the part of the round trip that the window does not fill. The window
starts at ten segments and doubles. A loss cuts it to 0.7, and from then on it grows slowly.
"""

import math
from collections.abc import Callable

SEGMENT = 1448  # bytes of payload in a packet of 1,500
INITIAL_WINDOW = 10  # segments
BETA, CUBIC_C = 0.7, 0.4  # RFC 9438: the share of the window that a loss leaves, and the scale of its growth
RENO_GROWTH = 3 * (1 - BETA) / (1 + BETA)  # segments a round, the least by which CUBIC grows
MIN_TIMEOUT, MAX_TIMEOUT, SYN_TIMEOUT = 0.2, 120.0, 1.0
HYSTART_WINDOW, HY = 16, 1.5
USED_SHARE, EARLIER_SEGMENTS = 0.6, 1000  # of the kept connections, this share has carried 1.4 MB
MOST_ROUNDS = 400  # that are drawn; the rest of a longer transfer takes its mean


def stall_seconds(
    size: float,
    round_trip: float,
    bandwidth: float,
    loss: float,
    random: Callable[[], float],
    kept: bool = True,
) -> float:
    """One transfer's stall on an open connection, where `loss` is the chance for each segment.

    A `kept` connection may have carried bytes before, and ends slow start where their losses left its window.
    """
    segments, wire = _segments(size), SEGMENT / bandwidth
    if not loss:
        return _slow_start_stall(segments, round_trip, wire)
    threshold = _remembered_window(round_trip, loss, random) if kept else math.inf
    until_loss = _segments_until_loss(loss, random)
    if until_loss >= segments and threshold >= segments / 2:
        return _slow_start_stall(segments, round_trip, wire)
    if wire:  # HyStart ends slow start once the link is full
        threshold = min(threshold, max(HYSTART_WINDOW, HY * round_trip / wire))
    window: float = min(INITIAL_WINDOW, threshold)
    stall, peak, reno, since_cut, timeout = 0.0, 0.0, threshold, 0.0, round_trip + MIN_TIMEOUT
    for _ in range(MOST_ROUNDS):
        sent, lost, first_lost, last_lost = min(int(window), segments), 0, until_loss, -1.0
        while until_loss < sent:
            lost, last_lost = lost + 1, until_loss
            until_loss += 1 + _segments_until_loss(loss, random)
        until_loss -= sent
        segments -= sent - lost
        if not segments:
            return stall
        stall += max(0.0, round_trip - (sent - 1) * wire) + lost * wire
        if lost == sent:
            stall += timeout - round_trip
            timeout = min(2 * timeout, MAX_TIMEOUT)
            threshold = reno = max(2, int(BETA * sent))
            window, peak, since_cut = 1, 0.0, 0.0
            continue
        timeout = round_trip + MIN_TIMEOUT
        if lost:
            if segments == lost and last_lost == sent - 1:
                stall += timeout
            reached = min(window + first_lost, threshold) if window < threshold else int(window)
            peak = reached if reached >= peak else (1 + BETA) / 2 * reached
            window = threshold = reno = max(2, int(BETA * reached))
            since_cut = 0.0
        elif window < threshold:
            window = min(2 * window, threshold)
        else:
            since_cut += max(round_trip, sent * wire)
            reno += RENO_GROWTH
            top = max(peak, threshold)
            cubic = top + CUBIC_C * (since_cut - math.cbrt((top - threshold) / CUBIC_C)) ** 3
            window = max(reno, min(cubic, 1.5 * window))
    return stall + segments * _steady_stall(round_trip, wire, loss)


def mean_stall_seconds(
    size: float, round_trip: float, bandwidth: float, loss: float, kept: bool = True
) -> float:
    """The expectation of `stall_seconds`."""
    segments, wire = _segments(size), SEGMENT / bandwidth
    stall = _slow_start_stall(segments, round_trip, wire)
    if not loss:
        return stall
    steady_share = -math.expm1(-(segments + 2 * kept * EARLIER_SEGMENTS) * loss / 8)
    return stall + segments * steady_share * _steady_stall(round_trip, wire, loss)


def handshake_seconds(round_trip: float, loss: float, random: Callable[[], float]) -> float:
    """The time to open a connection. Each lost attempt costs a second."""
    attempts_lost = math.floor(math.log1p(-random()) / math.log(loss)) if loss else 0
    return round_trip + attempts_lost * SYN_TIMEOUT


def mean_handshake_seconds(round_trip: float, loss: float) -> float:
    """The expectation of `handshake_seconds`."""
    return round_trip + loss / (1 - loss) * SYN_TIMEOUT


def _segments(size: float) -> int:
    """A web server sends the reply's headers in a segment of their own."""
    return 1 + math.ceil(size / SEGMENT)


def _remembered_window(round_trip: float, loss: float, random: Callable[[], float]) -> float:
    first_lost = _segments_until_loss(loss, random)
    if first_lost >= EARLIER_SEGMENTS or random() >= USED_SHARE:
        return math.inf
    cuts = 1 + loss * (EARLIER_SEGMENTS - first_lost)
    return max(2.0, _steady_window(round_trip, loss), (INITIAL_WINDOW + first_lost) * math.pow(BETA, cuts))


def _steady_window(round_trip: float, loss: float) -> float:
    return max(1.2 / math.sqrt(loss), 1.05 * math.pow(round_trip / loss, 0.75))


def _segments_until_loss(loss: float, random: Callable[[], float]) -> float:
    return math.log1p(-random()) / math.log1p(-loss) // 1


def _slow_start_stall(segments: int, round_trip: float, wire: float) -> float:
    """The stall without losses, where one segment takes `wire` seconds on the link."""
    stall, window = 0.0, INITIAL_WINDOW
    while segments > window and (idle := round_trip - (window - 1) * wire) > 0:
        stall += idle
        segments -= window
        window *= 2
    return stall


def _steady_stall(round_trip: float, wire: float, loss: float) -> float:
    """The mean stall for each segment, once the transfer has forgotten how it started."""
    window = _steady_window(round_trip, loss)
    timeouts = loss**2 * (round_trip + MIN_TIMEOUT) / (1 - loss) ** 3
    return max(0.0, round_trip / window - wire) + loss * wire + timeouts
