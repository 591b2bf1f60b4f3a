"""A lower bound on the estimated latency of any plan for the base stations.

A request takes at least as long as if its own station held the content, plus a penalty for the share that
the station lacks, plus one for the share that all stations together lack. Each penalty is linear in the
packets stored, so its least sum is a fractional knapsack. It ignores most waiting, so it is loose on busy
links.
"""

import numpy as np

from core.model.sparse import ratio
from core.schemes.common.packing import take_best
from core.schemes.latency.estimate import Estimator
from core.schemes.latency.times import BYTE, CALL
from core.schemes.latency.traffic import ExpectedTraffic
from protocol.messages.plan import Routes
from protocol.tables import FloatArray


def least_seconds(expected: ExpectedTraffic, estimator: Estimator) -> float:
    problem = expected.problem
    arrivals, packets, size, slots = problem.arrivals, problem.packets, problem.size, problem.slots

    def least(penalty: FloatArray, room: int) -> float:
        return float(penalty @ (1 - take_best(penalty / packets, packets, room) / packets))

    def least_with_own_slots(penalty: FloatArray) -> float:
        return sum(map(least, penalty, slots.tolist()))

    # Even with every slot in the service of one station, its backhaul carries this much.
    traffic = expected.under(np.zeros(arrivals.shape, np.int64), Routes.of())
    traffic.wired_bytes[:, -1] = [
        least(row * size, int(slots.sum())) for row in arrivals
    ] + expected.unseen_bytes
    loads, unseen = estimator.loads(traffic), len(expected.unseen.weight)
    traffic.by_stations.parts[: len(traffic.by_stations.parts) - unseen] = 0
    without_penalties = estimator.mean_seconds(traffic, loads)

    path = estimator.times(loads, 1).path[:, :-1]
    usable = np.column_stack([(problem.network.link_capacity.T > 0) & (slots > 0), np.ones(len(slots), bool)])
    np.fill_diagonal(usable, False)
    byte = path[:, :, BYTE] * (not estimator.forwarding)
    nearest = np.where(usable, path[:, :, CALL], np.inf).min(axis=1, keepdims=True)
    from_all = ratio(~(usable & (byte == 0)).any(axis=1) * 1.0, ratio(usable * 1.0, byte).sum(axis=1))
    from_origin = path[:, -1:, CALL] - nearest + byte[:, -1:] * size
    penalties = max(
        least_with_own_slots(arrivals * (nearest + from_all[:, None] * size)),
        least_with_own_slots(arrivals * nearest)
        + least((arrivals * from_origin).sum(axis=0), int(slots.sum())),
    )
    return without_penalties + penalties / (traffic.requests or 1)
