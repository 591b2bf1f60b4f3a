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
MOST_ROUNDS = 600  # that are drawn; the rest of a longer transfer takes its mean


def stall_seconds(
    size: float, round_trip: float, bandwidth: float, loss: float, random: Callable[[], float]
) -> float:
    """One transfer's stall on an open connection, where `loss` is the chance for each segment."""
    left, wire = math.ceil(size / SEGMENT), SEGMENT / bandwidth
    until_loss = _segments_until_loss(loss, random) if loss else math.inf
    if until_loss >= left:
        return _slow_start_stall(left, round_trip, wire)
    window, threshold, peak, reno = float(INITIAL_WINDOW), math.inf, 0.0, 0.0
    stall, since_cut, timeout = 0.0, 0.0, round_trip + MIN_TIMEOUT
    for _ in range(MOST_ROUNDS):
        sent, lost, first_lost = min(int(window), left), 0, until_loss
        while until_loss < sent:
            lost += 1
            until_loss += 1 + _segments_until_loss(loss, random)
        until_loss -= sent
        left -= sent - lost
        if not left:
            return stall
        stall += max(0.0, round_trip - (sent - 1) * wire) + lost * wire
        if lost == sent:
            stall += timeout - round_trip
            timeout = min(2 * timeout, MAX_TIMEOUT)
            window, threshold, peak, reno, since_cut = 1.0, max(2.0, BETA * window), 0.0, 2.0, 0.0
            continue
        timeout = round_trip + MIN_TIMEOUT
        if lost:
            peak = window + first_lost if window < threshold else window
            window = threshold = reno = max(2.0, BETA * peak)
            since_cut = 0.0
        elif window < threshold:
            window = min(2 * window, threshold)
        else:
            since_cut += max(round_trip, sent * wire)
            reno += RENO_GROWTH
            cubic = peak + CUBIC_C * (since_cut - ((1 - BETA) * peak / CUBIC_C) ** (1 / 3)) ** 3
            window = max(window, reno, min(cubic, 1.5 * window))
    return stall + left * _steady_stall(round_trip, wire, loss)


def mean_stall_seconds(size: float, round_trip: float, bandwidth: float, loss: float) -> float:
    """The expectation of `stall_seconds`."""
    segments, wire = math.ceil(size / SEGMENT), SEGMENT / bandwidth
    stall = _slow_start_stall(segments, round_trip, wire)
    if not loss:
        return stall
    return stall + segments * -math.expm1(-segments * loss / 5) * _steady_stall(round_trip, wire, loss)


def handshake_seconds(round_trip: float, loss: float, random: Callable[[], float]) -> float:
    """The time to open a connection. Each lost attempt costs a second."""
    attempts_lost = math.floor(math.log1p(-random()) / math.log(loss)) if loss else 0
    return round_trip + attempts_lost * SYN_TIMEOUT


def mean_handshake_seconds(round_trip: float, loss: float) -> float:
    """The expectation of `handshake_seconds`."""
    return round_trip + loss / (1 - loss) * SYN_TIMEOUT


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
    window = max(1.3 / math.sqrt(loss), 1.05 * math.pow(round_trip / loss, 0.75))
    timeouts = loss**2 * (round_trip + MIN_TIMEOUT) / (1 - loss) ** 3
    return max(0.0, round_trip / window - wire) + loss * wire + timeouts
