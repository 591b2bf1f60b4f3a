"""The mean time of one request at a base station, compiled so that a planner can try millions."""

import math

import numpy as np

from core.compiled import compiled
from core.schemes.latency.times import BYTE, CALL, STALLS, VARIANCE, Times
from protocol.network.tcp import INITIAL_WINDOW, SEGMENT
from protocol.tables import FloatArray, IntArray

# A transfer's time varies less than the number of others at its start, and parallel transfers vary together.
_INDEPENDENT_SHARE = 0.3


@compiled
def request_seconds(times: Times, station: int, size: float, parts: FloatArray, decodes: bool) -> float:
    """From a device's call to the last byte. `parts` are the bytes from each peer, and from the origin."""
    path, link_start, link, link_byte, crossing, forwarding = times
    cell, first_path, forwarded = len(parts), station * (len(parts) + 1), (path.shape[2] + STALLS) // 2
    sources = 0
    for source in range(cell):
        sources += parts[source] > 0
    if sources > 1:
        for source in range(cell):
            for index in range(link_start[first_path + source], link_start[first_path + source + 1]):
                crossing[link[index]] += parts[source]

    stall = stall_at(path, station, cell, STALLS, size)
    gathered = variance = first_byte = 0.0
    forwarding = forwarding and not decodes
    for source in range(cell):
        part = parts[source]
        if part == 0:
            continue
        sending = part * path[station, source, BYTE]
        if sources > 1:  # parts that cross the same link wait for each other
            for index in range(link_start[first_path + source], link_start[first_path + source + 1]):
                sending = max(sending, crossing[link[index]] * link_byte[link[index]])
        seconds = path[station, source, CALL] + sending + stall_at(path, station, source, STALLS, part)
        varies = part * part * path[station, source, VARIANCE]
        longer = _mean_of_longer(gathered, seconds, variance + varies) if gathered else seconds
        variance, gathered = varies if seconds > gathered else variance, longer
        if forwarding:
            first_byte = max(first_byte, path[station, source, CALL])
            stall = max(stall, stall_at(path, station, source, forwarded, part))
    if sources > 1:
        for index in range(link_start[first_path], link_start[first_path + cell]):
            crossing[link[index]] = 0

    seconds = size * path[station, cell, BYTE] + stall
    if forwarding and sources:
        variance += size * size * path[station, cell, VARIANCE]
        return float(path[station, cell, CALL] + _mean_of_longer(gathered, first_byte + seconds, variance))
    return float(path[station, cell, CALL] + gathered + seconds)


@compiled
def must_decode(held: FloatArray, station: int, parts: FloatArray) -> bool:
    """Whether parity is among the packets. `held` is each station's share, dealt as by `deal_packets`."""
    dealt = 0.0
    for holder in range(len(held)):
        if 0 < held[holder] < 1:
            dealt += held[holder]
            if dealt > 1 + 1e-9 and (holder == station or parts[holder] > 0):
                return True
    return False


@compiled
def each_request_seconds(
    times: Times, station: IntArray, size: FloatArray, parts: FloatArray, held: FloatArray
) -> FloatArray:
    seconds = np.empty(len(size))
    for row in range(len(size)):
        decodes = times.forwarding and must_decode(held[row], station[row], parts[row])
        seconds[row] = request_seconds(times, station[row], size[row], parts[row], decodes)
    return seconds


@compiled
def stall_at(path: FloatArray, station: int, source: int, column: np.int64, size: float) -> float:
    """The stall jumps with each round of slow start, and is interpolated within one."""
    if path.shape[2] == STALLS:
        return 0.0
    segments, window = math.ceil(size / SEGMENT), INITIAL_WINDOW
    while segments >= window:
        segments, window, column = segments - window, 2 * window, column + 2
    least, greatest = path[station, source, column], path[station, source, column + 1]
    return float(least + (greatest - least) * segments / (window - 1))


@compiled
def _mean_of_longer(one: float, other: float, variance: float) -> float:
    """Of two times with these means. For equal means, it is exact if their difference is normal."""
    return (one + other + math.sqrt((one - other) ** 2 + _INDEPENDENT_SHARE * variance * 2 / math.pi)) / 2
