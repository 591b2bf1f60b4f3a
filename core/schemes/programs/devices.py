"""Problem (12) for a group of devices, with what the other devices hold fixed."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from core.model.model import Model
from core.schemes.common.packing import descending, first_fit
from core.schemes.programs.highs import Program, sparse_rows
from protocol.messages.lists import Holdings
from protocol.tables import BoolArray, FloatArray, IntArray


def row_entries(matrix: csr_array, rows: IntArray) -> tuple[IntArray, IntArray]:
    """The positions in `matrix.data` of these rows' entries, and for each the index into `rows`."""
    starts = matrix.indptr[rows].astype(np.int64)
    lengths = matrix.indptr[rows + 1] - starts
    owner = np.repeat(np.arange(len(rows)), lengths)
    return np.arange(len(owner)) + (starts - np.cumsum(lengths) + lengths)[owner], owner


def device_terms(model: Model) -> FloatArray:
    """For each device, the terms of (12a): the contents that its user wants, and those that its peers do."""
    wanted = np.diff(model.rate.indptr).astype(float)
    return np.asarray(wanted + (model.sharing > 0) @ wanted)


class DeviceGains:
    """Keeps what the devices hold, and tells what each further content would add to (11a)."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._contents = [np.zeros(0, np.int64)] * len(model.device_capacity)
        # For each entry of λ: x, and Σ_v p[v, u]·x[v, f].
        self._own = np.zeros(model.rate.nnz, bool)
        self._nearby = np.zeros(model.rate.nnz)
        self._change = np.zeros(len(model.size))

    def audience(self, device: int) -> tuple[IntArray, FloatArray]:
        """The entries of λ of the users who may reach `device`, and for each the chance that they do."""
        sharing = self.model.sharing
        links = slice(sharing.indptr[device], sharing.indptr[device + 1])
        entries, link = row_entries(self.model.rate, sharing.indices[links])
        return entries, sharing.data[links][link]

    def gains(self, device: int) -> tuple[IntArray, FloatArray]:
        """The contents worth holding, and the requests a second that each would serve in addition."""
        rate = self.model.rate
        own = slice(rate.indptr[device], rate.indptr[device + 1])
        entries, chance = self.audience(device)
        wanting = ~self._own[entries]
        entries, chance = entries[wanting], chance[wanting]
        contents, index = np.unique(np.append(rate.indices[own], rate.indices[entries]), return_inverse=True)
        served = np.append(rate.data[own] * (1 - self._nearby[own]), chance * rate.data[entries])
        fits = self.model.size[contents] <= self.model.device_capacity[device]
        return contents[fits].astype(np.int64), np.bincount(index, served)[fits]

    def hold(self, device: int, contents: IntArray) -> None:
        rate, change = self.model.rate, self._change
        own = slice(rate.indptr[device], rate.indptr[device + 1])
        change[contents] = 1
        self._own[own] = change[rate.indices[own]] > 0
        change[self._contents[device]] -= 1
        entries, chance = self.audience(device)
        self._nearby[entries] += chance * change[rate.indices[entries]]
        change[contents] = change[self._contents[device]] = 0
        self._contents[device] = contents

    def refill(self, device: int) -> None:
        """Add what serves most for each byte, while there is room."""
        size, held = self.model.size, self._contents[device]
        contents, gain = self.gains(device)
        contents = contents[descending(gain * ~np.isin(contents, held))]
        added = first_fit(size[contents], self.model.device_capacity[device] - size[held].sum())
        self.hold(device, np.append(held, contents[added]))

    def holdings(self) -> Holdings:
        holder = np.repeat(np.arange(len(self._contents)), [len(held) for held in self._contents])
        return Holdings.of(holder, np.concatenate([np.sort(held) for held in self._contents]))


@dataclass(frozen=True, slots=True)
class Choices:
    """The x of a group that can add to (12a), and the z that tie two of them together.

    All U(U + 1)F variables of (12) would be 1.7·10¹³ at the paper's size.
    """

    device: IntArray
    content: IntArray
    gain: FloatArray  # requests a second that an x serves if no other x of the group is 1
    provider: IntArray  # for each z[v, u, f], the index of x[v, f]
    requester: IntArray  # and of x[u, f]
    shared: FloatArray  # and p[v, u]·λ[u, f]

    def only(self, kept: BoolArray, held: BoolArray | None = None) -> "Choices":
        """The choices left when every x outside `kept` is 0, or 1 if it is in `held`."""
        gain = self.gain if held is None else self.gain - self.overlap(held)
        index, both = np.cumsum(kept) - 1, kept[self.provider] & kept[self.requester]
        pairs = index[self.provider[both]], index[self.requester[both]], self.shared[both]
        return Choices(self.device[kept], self.content[kept], gain[kept], *pairs)

    def overlap(self, held: BoolArray) -> FloatArray:
        """How much of each x's gain is lost if those in `held` are 1."""
        count = len(self.gain)
        as_provider = np.bincount(self.provider, self.shared * held[self.requester], count)
        return as_provider + np.bincount(self.requester, self.shared * held[self.provider], count) * 1.0


def group_choices(caches: DeviceGains, group: IntArray) -> Choices:
    """The choices of these devices, in ascending order, whose caches must be empty."""
    model, width = caches.model, len(caches.model.size)
    contents, gains = zip(*(caches.gains(device) for device in group.tolist()), strict=True)
    device, content = np.repeat(group, [len(part) for part in contents]), np.concatenate(contents)
    links = model.sharing[group][:, group].tocoo()
    entries, link = row_entries(model.rate, group[links.col])
    wanted = model.rate.indices[entries]
    provider, requester = group[links.row[link]], group[links.col[link]]
    fits = model.size[wanted] <= np.minimum(model.device_capacity[provider], model.device_capacity[requester])
    keys = device * width + content
    return Choices(
        device,
        content,
        np.concatenate(gains),
        np.searchsorted(keys, (provider * width + wanted)[fits]),
        np.searchsorted(keys, (requester * width + wanted)[fits]),
        (links.data[link] * model.rate.data[entries])[fits],
    )


def linear_program(choices: Choices, size: IntArray, room: IntArray) -> Program:
    """(12) as a minimum over the x and then the z. `room` is in bytes, for every device."""
    count, pairs = len(choices.gain), len(choices.shared)
    weight = size[choices.content].astype(float)
    alone = choices.gain - np.bincount(choices.provider, choices.shared, count)
    cost = -np.append(alone * weight, choices.shared * weight[choices.provider])  # (12a)
    devices, cache = np.unique(choices.device, return_inverse=True)
    z, first, second = count + np.arange(pairs), np.arange(pairs), pairs + np.arange(pairs)
    scale = np.maximum(room[devices], 1) / 1024
    blocks = (
        (first, z, 1),  # (12c): z ≤ x[v]
        (first, choices.provider, -1),
        (second, z, 1),  # (12c): z ≤ 1 - x[u]
        (second, choices.requester, 1),
        (2 * pairs + cache, np.arange(count), weight / scale[cache]),  # (12b)
    )
    limits = np.concatenate([np.zeros(pairs), np.ones(pairs), room[devices] / scale])
    return Program(cost, sparse_rows(blocks, len(limits), len(cost)), limits, np.ones(len(cost)))


def hold_chosen(caches: DeviceGains, group: IntArray, device: IntArray, content: IntArray) -> None:
    """Give the group these contents. What a solver's tolerance let in beyond (11b) is left out."""
    model = caches.model
    for member in group.tolist():
        contents = content[device == member]
        caches.hold(member, contents[first_fit(model.size[contents], model.device_capacity[member])])
