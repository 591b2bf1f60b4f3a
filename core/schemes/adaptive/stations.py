"""The planned part of the base stations: greedy by gain for a slot, with a price on every packet moved."""

import heapq

import numpy as np

from core.compiled import compiled
from core.schemes.common.policy import Job
from protocol.messages.plan import Network
from protocol.tables import FloatArray, IdArray, IntArray

# A content cannot change station for free. Favoring emptier stations gives each a like mix of hot and
# cool contents, so that a newcomer at any station displaces a cool one.
_EVENNESS = 0.25
# The backhaul never pays for a further copy that would only spare the links: one for a station that
# already saves this much.
_IN_REACH = 0.5
_WORK_AT_ONCE = 50_000_000  # multiplications between two looks at the time budget


def link_savings(network: Network, link_weight: float, reach: float = 1.0) -> FloatArray:
    """[source, station]: what a byte from there saves, as a share of the backhaul's cost.

    `reach` is the share of what peers hold that the links are taken to carry.
    """
    saving = np.eye(len(network.link_cost))
    for station in range(len(saving)):
        peers = network.neighbors(station)
        saving[peers, station] = reach * (
            1 - link_weight * network.link_cost[peers, station] / network.backhaul_cost
        )
    return saving


def place_stations(
    hits: FloatArray,
    fill: FloatArray,
    packets: IntArray,
    quota: IntArray,
    saving: FloatArray,
    held: IdArray,
    job: Job,
) -> tuple[IntArray, FloatArray]:
    """y[station, content], and the share of each content's cost that is left to pay.

    `hits[station, content]` are the requests expected while a move must pay back, `fill` is the share
    of its slots that a content's bytes fill, and `held` packets are there already and cost nothing.
    """
    total = hits.sum(axis=0)
    wanted = np.flatnonzero((total > 1) | ((total > 0) & held.any(axis=0)))
    wanted = wanted[np.argsort(-(total * fill)[wanted], kind="stable")]
    asked, there = np.ascontiguousarray(hits[:, wanted].T), np.ascontiguousarray(held[:, wanted].T)
    chosen, saved = np.zeros(asked.shape, np.int64), np.zeros(asked.shape)
    bound, steps = (total * fill)[wanted], _WORK_AT_ONCE // len(quota) ** 2 + len(wanted) // len(quota)
    given = asked, fill[wanted], packets[wanted], quota, saving, there
    while not _fill(*given, chosen, saved, bound, steps) and not job.expired:
        pass
    stored, left = np.zeros(hits.shape, np.int64), np.ones(len(total))
    stored[:, wanted] = chosen.T
    left[wanted] = np.maximum(1 - (asked * saved).sum(axis=1) / total[wanted], 0)
    return stored, left


@compiled
def _fill(
    hits: FloatArray,
    fill: FloatArray,
    packets: IntArray,
    quota: IntArray,
    saving: FloatArray,
    held: IdArray,
    stored: IntArray,
    saved: FloatArray,
    bound: FloatArray,
    steps: int,
) -> bool:
    """Go on with the greedy choice for some `steps`, and say whether it is finished.

    `bound` is the most that a slot of each content can still gain. Gains only fall, so a content that is
    still on top after its gain was renewed is the best.
    """
    contents, stations = hits.shape
    room, missing = quota - stored.sum(axis=0), np.maximum(packets - stored.sum(axis=1), 0)
    free = room.sum()
    heap = [(-bound[content], content) for content in range(contents) if bound[content] > 0]
    heapq.heapify(heap)
    for _ in range(steps):
        if not heap or not free:
            return True
        content = heapq.heappop(heap)[1]
        needed, first = packets[content], missing[content] > 0
        best, best_gain, best_score = -1, 0.0, (False, 0.0)
        for source in range(stations):
            paid = stored[content, source] >= held[content, source]
            if not room[source] or stored[content, source] == needed:
                continue
            gain = -1.0 if paid else 0.0
            for station in range(stations):
                already = 0.0 if first else saved[content, station]
                if not paid or already < _IN_REACH:
                    gain += hits[content, station] * max(saving[source, station] - already, 0.0)
            # Packets that are there come first: those that are fetched must gain over them.
            score = (not paid, gain * (1 + _EVENNESS * room[source] / quota[source]))
            if gain > 0 and score > best_score:
                best, best_gain, best_score = source, gain * fill[content], score
        bound[content] = best_gain
        if best < 0:
            continue
        if not heap or best_gain >= -heap[0][0]:
            lacking = needed - stored[content, best]
            take = min(room[best], missing[content] if first else lacking)
            if stored[content, best] < held[content, best]:
                take = min(take, held[content, best] - stored[content, best])
            for station in range(stations):
                if first:
                    saved[content, station] += saving[best, station] * take / needed
                else:
                    saved[content, station] += (
                        max(saving[best, station] - saved[content, station], 0) * take / lacking
                    )
            stored[content, best] += take
            missing[content] = max(missing[content] - take, 0)
            room[best] -= take
            free -= take
        heapq.heappush(heap, (-best_gain, content))
    return False
