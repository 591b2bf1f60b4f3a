"""The planned part of the devices: each in turn takes what saves most, given what the others hold."""

import heapq

import numpy as np
from scipy.sparse import csr_array

from core.compiled import compiled
from core.model.sparse import row_numbers
from core.schemes.common.policy import SchemeJob
from protocol.messages.lists import Holdings
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

PUSH_PRICE = 0.1
"""What a byte pushed to a device costs on the cellular link, as a share of the backhaul's cost."""

# A push crosses the wired links once for each pool. The plan must not depend on how a run is carried out,
# so it reckons with the default number of pools.
_FETCHES_OF_A_PUSH = 2
_SWEEPS = 3  # few, since every epoch plans again
_MISFITS = 64  # a device stops looking for something small enough after this many that were not

Rows = tuple[IntArray, IdArray, FloatArray]


def place_devices(
    savings: csr_array,
    sharing: csr_array,
    size: IntArray,
    quota: IntArray,
    held: Holdings | None,
    unstored: FloatArray,
    job: SchemeJob,
) -> Holdings:
    """x, for the `savings[user, content]` of serving that user's requests without a base station.

    What a device has not `held` must pay for its push, and for its part of bringing the `unstored` share
    over the backhaul. Nothing is charged for a first plan, which has None.
    """
    if not quota.any() or not savings.nnz:
        return Holdings.of()
    ours = held or Holdings.of()
    had = csr_array((np.ones(len(ours)), (ours.holder, ours.content)), savings.shape)
    local, reached = np.zeros(savings.nnz, bool), np.zeros(savings.nnz)
    chosen = csr_array(savings.shape)
    price = np.zeros(len(size)) if held is None else np.full(len(size), PUSH_PRICE)
    for _ in range(_SWEEPS):
        starts, contents = _sweep(
            _rows(savings), _rows(sharing), _rows(had), _rows(chosen), size, quota, price, local, reached
        )
        chosen = csr_array((np.ones(len(contents)), contents, starts), savings.shape)
        if held is not None:
            takers = np.maximum((chosen - chosen.multiply(had)).sum(axis=0), 1)
            price = PUSH_PRICE + unstored * np.minimum(_FETCHES_OF_A_PUSH / takers, 1)
        if job.expired:
            break
    chosen.sort_indices()
    return Holdings.of(row_numbers(chosen), chosen.indices)


def _rows(matrix: csr_array) -> Rows:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data


@compiled
def _sweep(
    savings: Rows,
    sharing: Rows,
    had: Rows,
    before: Rows,
    size: IntArray,
    quota: IntArray,
    price: FloatArray,
    local: BoolArray,
    reached: FloatArray,
) -> tuple[IntArray, IdArray]:
    """Let each device choose anew, and return the rows of the choices.

    For each entry of `savings`, `local` says whether the user has it, and `reached` is the chance that
    the user's peer has.
    """
    start, content, saving = savings
    gain, change = np.zeros(len(size)), np.zeros(len(size), np.int8)
    starts, chosen = np.zeros(len(start), np.int64), [np.int32(0) for _ in range(0)]
    for device in range(len(quota)):
        old = before[1][before[0][device] : before[0][device + 1]]
        for item in old:
            change[item] = -1
        near = range(sharing[0][device], sharing[0][device + 1] if quota[device] else 0)
        candidates = [np.int64(content[entry]) for entry in range(start[device], start[device + 1])]
        for entry in range(start[device], start[device + 1]):
            gain[content[entry]] = saving[entry] * max(1 - reached[entry], 1e-9)
        for link in near:
            user, chance = sharing[1][link], sharing[2][link]
            for entry in range(start[user], start[user + 1]):
                if not local[entry]:
                    if gain[content[entry]] == 0:
                        candidates.append(np.int64(content[entry]))
                    gain[content[entry]] += chance * saving[entry]
        for index in range(had[0][device], had[0][device + 1]):
            if gain[had[1][index]] > 0:
                gain[had[1][index]] += price[had[1][index]]
        heap = [(0.0, np.int64(0)) for _ in range(0)]
        for item in candidates:
            if gain[item] > price[item] and size[item] <= quota[device]:
                heap.append((price[item] - gain[item], item))
            gain[item] = 0
        heapq.heapify(heap)
        room, misfits = quota[device], 0
        while heap and misfits < _MISFITS:
            item = heapq.heappop(heap)[1]
            if size[item] > room:
                misfits += 1
                continue
            room -= size[item]
            change[item] += 1
            chosen.append(np.int32(item))
        starts[device + 1] = len(chosen)
        for entry in range(start[device], start[device + 1]):
            if change[content[entry]]:
                local[entry] = change[content[entry]] > 0
        for link in near:
            user, chance = sharing[1][link], sharing[2][link]
            for entry in range(start[user], start[user + 1]):
                reached[entry] += chance * change[content[entry]]
        for item in old:
            change[item] = 0
        for index in range(starts[device], len(chosen)):
            change[chosen[index]] = 0
    return starts, np.array(chosen, np.int32)
