"""Where the requests of a plan or of a simulation get their bytes, in the form that the estimate takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from core.deployment import Deployment
from core.model.model import Model
from core.model.sparse import ratio
from core.schemes.common.metrics import from_origin, link_load
from core.schemes.common.policy import StationProblem
from protocol.links import Links
from protocol.messages.lists import Holdings
from protocol.messages.plan import Routes
from protocol.names import pool_name, station_name
from protocol.network.routes import RouteTable
from protocol.tables import FloatArray, IdArray, IntArray

NO_SEARCH = -1
_MOST_ROWS, _MOST_PARTS = 20_000, 1_000_000
_SIZE_CLASSES = 16


class StationRequests(NamedTuple):
    """Requests that reach a base station. Each row stands for `weight` alike."""

    weight: FloatArray
    station: IntArray
    size: FloatArray
    parts: FloatArray  # [row, source]: the bytes from each peer, and from the origin
    held: FloatArray  # [row, station]: the share of the content that the plan puts there
    found_at: IntArray  # the source at which a search of the online caches ended, or NO_SEARCH


class DeviceRequests(NamedTuple):
    """Requests that another device serves."""

    weight: FloatArray
    size: FloatArray


Rows = TypeVar("Rows", StationRequests, DeviceRequests)


def _joined(parts: Sequence[Rows]) -> Rows:
    return type(parts[0])(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@dataclass(frozen=True, slots=True)
class Traffic:
    """What so many `requests` bring about. Bytes are exact sums, and the rows may be a sample."""

    requests: float
    own_seconds: float  # that they span on the workload's clock
    device_calls: float  # to other devices, whether or not those have the content
    by_devices: DeviceRequests
    device_bytes: FloatArray  # that each device sends
    by_stations: StationRequests
    wired_bytes: FloatArray  # [station, source]
    cell_bytes: FloatArray  # [station]
    air_seconds: FloatArray  # [station]: under `[radio]`, what those take at their users' rates

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        def joined(name: str) -> object:
            values = [getattr(part, name) for part in parts]
            return _joined(values) if isinstance(values[0], tuple) else sum(values)

        return cls(*map(joined, cls.__slots__))  # type: ignore[arg-type]


def sample(
    count: FloatArray, size: NDArray[np.number], stations: int, wanted: float = _MOST_ROWS
) -> tuple[IntArray, FloatArray]:
    """Some rows, and the count that each then stands for. Large requests matter more, and are likelier."""
    rows, most = np.flatnonzero(count), int(min(wanted, _MOST_ROWS, _MOST_PARTS / stations)) + 1
    if len(rows) <= most:
        return rows, count[rows].astype(float)
    count, size = count[rows], size[rows].astype(float)
    size += count @ size / count.sum()
    summed = np.cumsum(count * size)
    step = summed[-1] / most
    # An even step could fall in with a period of the rows, so each draw has its own place within its step.
    places = (np.arange(most) + np.random.default_rng(0).random(most)) * step
    drawn, times = np.unique(np.searchsorted(summed, places), return_counts=True)
    return rows[drawn], times * step / size[drawn]


def routed_packets(
    routes: Routes, shape: tuple[int, ...], station: IntArray, content: IntArray
) -> FloatArray:
    """[row, peer]: the packets that each of these pairs takes by plan."""
    pairs, row = np.unique(station * shape[1] + content, return_inverse=True)
    index = np.full(shape[0] * shape[1], len(pairs), np.int32)
    index[pairs] = np.arange(len(pairs))
    packets = np.zeros((len(pairs) + 1, shape[0]))
    packets[index[routes.station.astype(np.int64) * shape[1] + routes.content], routes.source] = (
        routes.packets
    )
    return packets[row]


def air_seconds(
    links: Links, rates: FloatArray, station: NDArray[np.integer], weight: FloatArray, cell_bytes: FloatArray
) -> FloatArray:
    """The time that each cell's bytes take, from the rates of some users, who take `weight` bytes each."""
    cell = RouteTable(links).route(station_name(0), pool_name(0)).radio_cell
    rates = np.minimum(rates, cell.capacity if cell else np.inf)
    seconds, summed = (
        np.bincount(station, each, len(cell_bytes)).astype(float) for each in (weight / rates, weight)
    )
    return cell_bytes * np.where(summed > 0, ratio(seconds, summed), ratio(seconds.sum(), summed.sum()))


class ExpectedTraffic:
    """A second of a model's demand, once the devices' contents are settled.

    The model spreads all requests over the contents that have been seen. Here those for other contents
    go to the origin, with the sizes of the catalog.
    """

    def __init__(self, model: Model, devices: Holdings, left: StationProblem, deployment: Deployment) -> None:
        """`left` is what these devices leave."""
        requested, user_rate = model.rate.sum(axis=0), model.rate.sum(axis=1)
        seen, size, stations = 1 - model.unseen, model.size, len(left.slots)
        arrivals = seen * left.arrivals
        self.problem = replace(left, arrivals=arrivals)
        rows, count = sample(arrivals.ravel(), np.broadcast_to(size, arrivals.shape).ravel(), stations)
        self._count, (self._station, self._content) = count, np.divmod(rows, len(size))
        self.unseen = _misses(model.unseen * user_rate @ model.association, size)
        self.unseen_bytes = np.bincount(self.unseen.station, self.unseen.weight * self.unseen.size, stations)

        cached = csr_array((np.ones(len(devices)), (devices.holder, devices.content)), model.rate.shape)
        local = seen * model.rate.multiply(cached).sum(axis=0)
        shared = np.maximum(seen * (requested - left.arrivals.sum(axis=0)) - local, 0)
        rows, count = sample(shared, size, stations)
        self._by_devices = DeviceRequests(count, size[rows].astype(float))
        user_rate[len(user_rate) - model.stand_ins :] = 0
        asked = model.sharing @ ratio(user_rate, user_rate.sum()) * (np.diff(cached.indptr) > 0)
        self._requests = float(requested.sum())
        self._device_calls = float(asked.sum() * (self._requests - local.sum()))
        asked *= cached @ requested
        self._device_bytes = ratio(asked, asked.sum()) * (shared @ size)

        self._cell_bytes, self._air_seconds = arrivals @ size + self.unseen_bytes, np.zeros(stations)
        if deployment.radio:
            weight = (model.association * user_rate[:, None]).ravel()
            rows, weight = sample(weight, np.ones(len(weight)), 1)
            user, station = np.divmod(rows.astype(np.int32), stations)
            rates = deployment.radio.rates(user, station, np.full((len(rows), 1), np.nan))
            self._air_seconds = air_seconds(deployment.links, rates, station, weight, self._cell_bytes)

    def under(self, stored: IntArray | IdArray, routes: Routes) -> Traffic:
        problem, station, content = self.problem, self._station, self._content
        missing, size, packets = from_origin(problem, stored, routes), problem.size[content], problem.packets
        taken = routed_packets(routes, stored.shape, station, content)
        parts = np.column_stack([taken, missing[station, content]]) * (size / packets[content])[:, None]
        held = np.ascontiguousarray((stored[:, content] / packets[content]).T)
        seen = StationRequests(
            self._count, station, size.astype(float), parts, held, np.full(len(size), NO_SEARCH)
        )
        origin_bytes = (missing * problem.traffic).sum(axis=1) + self.unseen_bytes
        return Traffic(
            self._requests,
            1.0,
            self._device_calls,
            self._by_devices,
            self._device_bytes,
            _joined([seen, self.unseen]),
            np.column_stack([link_load(problem, routes).T, origin_bytes]),
            self._cell_bytes,
            self._air_seconds,
        )


def _misses(count: FloatArray, size: IntArray) -> StationRequests:
    """So many requests at each station, for contents that are drawn evenly and that no cache holds."""
    classes = np.array_split(np.sort(size), min(len(size), _SIZE_CLASSES) or 1)
    share, mean = (
        np.array([(len(each) / len(size), each.mean()) for each in classes if len(each)]).reshape(-1, 2).T
    )
    counts = np.outer(count, share)
    station, kind = np.nonzero(counts)
    held = np.zeros((len(kind), len(count)))
    parts = np.column_stack([held, mean[kind]])
    return StationRequests(
        counts[station, kind], station, mean[kind], parts, held, np.full(len(kind), NO_SEARCH)
    )
