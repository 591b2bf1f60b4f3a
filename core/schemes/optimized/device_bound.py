"""An upper bound on problem (11).

(11a) is Σ gain·x less p[v, u]·λ[u, f]·s[f]·x[v, f]·x[u, f] for each provider v and requester u. For any
share b from 0 to 1, x·x' ≥ b·(x + x' - 1). Putting that in leaves a constant and one knapsack for each
device, whose sum is a bound whatever the shares. Passes over the devices choose shares that lower it.
It stays loose where a cache holds few contents, or nearly every request reaches a peer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.compiled import compiled
from core.schemes.common.policy import Job
from core.schemes.optimized import ZERO
from core.schemes.optimized.device_arrays import DeviceArrays, batch_size
from core.schemes.optimized.knapsack import Knapsack, pack
from protocol.tables import FloatArray, IntArray

MOST_SHARES = 250_000_000
"""Beyond this many, which take 1 GB, every share stays 0."""

_BRANCHES = 400  # of a knapsack; one that needs more counts with its fractional value, which is still a bound


class _Shares(NamedTuple):
    """The shares b, and the sums that a pass over the devices keeps."""

    share: NDArray[np.float32]  # b, for each provider's audience in turn; empty if all are 0
    charged: FloatArray  # for each entry, Σ_v b·p[v, u]·λ[u, f]
    excess: FloatArray  # for each entry, how far its gain is above the margin of its own user's knapsack
    work: FloatArray  # for each content; all 0 between turns
    listed: IntArray  # the contents whose `work` is in use


class DeviceBound:
    """The shares, which `tighten` improves, and the bound that they give."""

    def __init__(self, demand: DeviceArrays, size: IntArray) -> None:
        self._demand, self._knapsack = demand, Knapsack.of(size.astype(np.int64))
        self._first_share = np.append(0, np.cumsum(demand.audience()))
        self._batch_size = batch_size(len(demand.capacity), int(demand.terms().sum()))
        count, entries = int(self._first_share[-1]), len(demand.rate)
        share = np.zeros(count if count <= MOST_SHARES else 0, np.float32)
        scratch = np.zeros(len(size)), np.zeros(len(size) + 1, np.int64)
        self._shares = _Shares(share, np.zeros(entries), np.full(entries, -np.inf), *scratch)

    def tighten(self, job: Job) -> None:
        if len(self._shares.share):
            self._visit_all(job, 0.5, 0)

    def value(self, job: Job) -> float:
        """The bound, which is infinite if the time runs out."""
        return self._visit_all(job, 0.0, _BRANCHES)

    def _visit_all(self, job: Job, step: float, branches: int) -> float:
        total, done, devices = 0.0, 0, len(self._demand.capacity)
        for batch in job.batches(devices, self._batch_size):
            where, done = (batch.start, batch.stop, int(self._first_share[batch.start])), batch.stop
            total += _visit(self._demand, self._shares, self._knapsack, where, step, branches)
        return total if done == devices else np.inf


@compiled
def _visit(
    demand: DeviceArrays,
    shares: _Shares,
    knapsack: Knapsack,
    where: tuple[int, int, int],
    step: float,
    branches: int,
) -> float:
    """Solve some devices' knapsacks and move their shares. The sum is part of a bound only if `step` is 0.

    `where` is the first device, the end of the devices, and the position of the first one's shares.
    """
    first_entry, wanted, rate, first_link, requester, chance, capacity = demand
    share, charged, excess, work, listed = shares
    size, content, gain = knapsack.size, knapsack.content, knapsack.gain
    total, position = 0.0, where[2]
    for device in range(where[0], where[1]):
        room = capacity[device]
        if room == 0:
            continue
        # A content is listed when it is first met, which `work` remembers by staying above 0.
        found, start = 0, position
        for entry in range(first_entry[device], first_entry[device + 1]):
            work[wanted[entry]] = max(rate[entry] - charged[entry], 1e-300)
            listed[found] = wanted[entry]
            found += 1
        for link in range(first_link[device], first_link[device + 1]):
            for entry in range(first_entry[requester[link]], first_entry[requester[link] + 1]):
                shared = chance[link] * rate[entry]
                paid = shared * share[position] if len(share) else 0.0
                listed[found] = wanted[entry]
                found += work[wanted[entry]] == 0
                work[wanted[entry]] += max(shared - paid, 1e-300)
                position += 1
        items = ZERO
        for index in range(found):
            if size[listed[index]] <= room and work[listed[index]] > 1e-200:
                content[items], gain[items] = listed[index], work[listed[index]]
                items += 1
        _, bound, margin = pack(knapsack, items, room, branches)
        total += bound

        for index in range(found):
            work[listed[index]] = work[listed[index]] - margin if size[listed[index]] <= room else -np.inf
        if step:
            # A larger share costs its amount once, and saves it at each end that is above its margin.
            position = start
            for link in range(first_link[device], first_link[device + 1]):
                for entry in range(first_entry[requester[link]], first_entry[requester[link] + 1]):
                    before, pull = share[position], work[wanted[entry]] + excess[entry]
                    if (pull > 0 and before < 1) or (pull < 0 and before > 0):
                        shared = chance[link] * rate[entry]
                        share[position] = min(1.0, max(0.0, before + step * pull / shared))
                        change = shared * (np.float64(share[position]) - before)
                        work[wanted[entry]] -= change
                        excess[entry] -= change
                        charged[entry] += change
                    position += 1
        for entry in range(first_entry[device], first_entry[device + 1]):
            excess[entry] = work[wanted[entry]]
            total += charged[entry] * size[wanted[entry]]
        for index in range(found):
            work[listed[index]] = 0
    return total
