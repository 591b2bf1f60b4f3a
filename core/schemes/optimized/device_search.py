"""Best responses: with the other devices fixed, problem (11) is a knapsack for one device."""

from typing import NamedTuple

import numpy as np

from core.compiled import compiled
from core.model.model import Model
from core.schemes.common.policy import Job
from core.schemes.optimized import ZERO
from core.schemes.optimized.device_arrays import DeviceArrays, batch_size
from core.schemes.optimized.knapsack import Knapsack, pack
from protocol.messages.lists import Holdings
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray

_BRANCHES = ZERO + 400  # of a knapsack; bounds the time of a turn, which then takes the best choice found


class _Caches(NamedTuple):
    """What the devices hold, in the form that a turn reads and updates."""

    first: IntArray  # where each device's part of `held` starts
    length: IntArray  # how much of it is in use
    held: IdArray
    own: BoolArray  # for each entry, x[u, f]
    nearby: FloatArray  # for each entry, Σ_v p[v, u]·x[v, f]
    work: FloatArray  # for each content; all 0 between turns


class DeviceSearch:
    """A feasible x, which sweeps over the devices improve."""

    def __init__(self, model: Model, seed: int) -> None:
        self.demand = demand = DeviceArrays.of(model)
        self._rate = demand.rate
        self.traffic = 0.0  # (11a)
        self._filled = False
        terms = demand.terms()
        self.terms = int(terms.sum())
        self._devices = np.flatnonzero(terms)
        self._random = np.random.default_rng(seed)
        self._knapsack = Knapsack.of(model.size.astype(np.int64))
        smallest = np.cumsum(np.sort(model.size[np.bincount(demand.content, minlength=len(model.size)) > 0]))
        most = np.minimum(terms, np.searchsorted(smallest, demand.capacity, side="right"))
        held, entries = np.zeros(most.sum(), np.int32), len(demand.rate)
        state = np.zeros(entries, bool), np.zeros(entries), np.zeros(len(model.size))
        self._caches = _Caches(np.cumsum(most) - most, np.zeros_like(most), held, *state)
        self._noise = self._random.standard_normal(2 * len(model.size) + 4096)

    def weigh(self, weight: FloatArray) -> None:
        """From now on, count each entry of λ with this weight. `traffic` then no longer is (11a)."""
        self.demand = self.demand._replace(rate=self._rate * weight)

    def sweep(self, job: Job, temperature: float = 0.0) -> float:
        """Give each device a turn, and return what (11a) gained. A `temperature` adds noise to the gains."""
        before, order = self.traffic, self._random.permutation(self._devices)
        offsets = self._random.integers(len(self._noise) - len(self._knapsack.size), size=len(order))
        done = 0
        for batch in job.batches(len(order), batch_size(len(order), self.terms)):
            turns, done = (order[batch], offsets[batch]), batch.stop
            self.traffic += _respond(
                self.demand, self._caches, self._knapsack, *turns, self._noise, temperature
            )
        if not self._filled and done < len(order):
            # Out of time. Rather than stay empty, the others quickly take what their own users want.
            alone = self.demand._replace(first_link=np.zeros_like(self.demand.first_link))
            _respond(alone, self._caches, self._knapsack, order[done:], offsets[done:], self._noise, 0.0)
        self._filled = True
        return self.traffic - before

    def holdings(self) -> Holdings:
        first, count, held = self._caches[:3]
        holder = np.repeat(np.arange(len(count)), count)
        content = held[np.arange(len(holder)) + (first - np.cumsum(count) + count)[holder]]
        width = len(self._knapsack.size)
        return Holdings.of(holder, np.sort(holder * width + content) - holder * width)


@compiled
def _respond(
    demand: DeviceArrays,
    caches: _Caches,
    knapsack: Knapsack,
    devices: IntArray,
    offsets: IntArray,
    noise: FloatArray,
    temperature: float,
) -> float:
    first_entry, wanted, rate, first_link, requester, chance, capacity = demand
    first, length, held, own, nearby, work = caches
    size, content, gain, chosen = knapsack.size, knapsack.content, knapsack.gain, knapsack.chosen
    improvement = 0.0
    for turn in range(len(devices)):
        device = devices[turn]
        start, room = first[device], capacity[device]

        # The requests a second that each content would serve from here.
        found = 0
        for entry in range(first_entry[device], first_entry[device + 1]):
            work[wanted[entry]] = served = rate[entry] * max(0.0, 1 - nearby[entry])
            content[found] = wanted[entry]
            found += served > 0
        for link in range(first_link[device], first_link[device + 1]):
            for entry in range(first_entry[requester[link]], first_entry[requester[link] + 1]):
                if not own[entry]:
                    served = chance[link] * rate[entry]
                    content[found] = wanted[entry]
                    found += (work[wanted[entry]] == 0) & (served > 0)
                    work[wanted[entry]] += served
        items = ZERO
        for index in range(found):
            candidate = content[index]
            if size[candidate] <= room:
                factor = np.exp(temperature * noise[offsets[turn] + candidate]) if temperature else 1.0
                content[items], gain[items] = candidate, work[candidate] * factor
                items += 1
            else:
                work[candidate] = 0

        before, after = 0.0, 0.0
        for slot in range(start, start + length[device]):
            before += work[held[slot]] * size[held[slot]]
        pack(knapsack, items, room, _BRANCHES)
        for item in range(items):
            after += chosen[item] * work[content[item]] * size[content[item]]
            work[content[item]] = 0
        if not temperature and after <= before * (1 + 1e-12):
            continue
        improvement += after - before

        # `work` now holds the change of x.
        for slot in range(start, start + length[device]):
            work[held[slot]] = -1
        old, length[device] = length[device], 0
        for item in range(items):
            if chosen[item]:
                work[content[item]] += 1
        for entry in range(first_entry[device], first_entry[device + 1]):
            own[entry] ^= work[wanted[entry]] != 0
        for link in range(first_link[device], first_link[device + 1]):
            for entry in range(first_entry[requester[link]], first_entry[requester[link] + 1]):
                nearby[entry] += chance[link] * work[wanted[entry]]
        for slot in range(start, start + old):
            work[held[slot]] = 0
        for item in range(items):
            if chosen[item]:
                work[content[item]] = 0
                held[start + length[device]] = content[item]
                length[device] += 1
    return improvement
