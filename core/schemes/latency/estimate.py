"""The estimate: each link's mean load, and the mean latency of Poisson arrivals under those loads.

A transfer on a shared link takes size / (bandwidth − load) on average. A request adds its calls to other
devices and to its base station, the longest of its parallel sources, and TCP's stalls.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.deployment import Deployment
from core.model.sparse import ratio
from core.schemes.latency.paths import Paths, slowdown, stall_sizes
from core.schemes.latency.times import BYTE, CALL, STALLS, VARIANCE, Times
from core.schemes.latency.traffic import NO_SEARCH, Traffic
from core.settings import PlanSettings
from core.units import format_rate
from protocol.messages.plan import TRUSTED_LOAD, Estimate, LinkLoad, Network
from protocol.names import CORE, pool_name, station_name
from protocol.network.flows import Resource
from protocol.network.routes import Route, RouteTable
from protocol.tables import FloatArray

NOTED_LOAD = 0.9
_MOST_LINKS = 1000
_SPREAD = 0.7  # by which transfers differ from the mean in their waiting, and under `[radio]` in their rates


class Loads(NamedTuple):
    """As shares of the bandwidth."""

    wired: FloatArray
    cells: FloatArray
    devices: FloatArray
    between_pools: FloatArray


class Estimator:
    """A network and a rate of requests, for which any traffic can be estimated."""

    def __init__(self, deployment: Deployment, network: Network) -> None:
        self.rate, self._links, self._network = deployment.rate, deployment.links, network
        self.forwarding = deployment.links.forwarding
        table, self._stations = RouteTable(self._links), len(network.link_cost)
        stations, pools = map(station_name, range(self._stations)), map(pool_name, range(deployment.pools))
        sources, ends = [*stations, CORE], list(pools)
        # A station's last path stands for its cell, whose links are not among the wired ones.
        wired = [
            Route() if source in (None, station) else table.route(str(source), station)
            for station in sources[:-1]
            for source in (*sources, None)
        ]
        cells = [_with_cell(table.route(station, pool)) for station in sources[:-1] for pool in ends]
        d2d = [table.route(one, other) for one in ends for other in ends]
        self.wired, self._cells, self._d2d = (Paths(self._links, each) for each in (wired, cells, d2d))
        self._pools, self._d2d_bandwidth = len(ends), d2d[0].d2d_bandwidth
        self._radio_cells = [
            self._cells.names.index(f"{name}→cell") for name in sources[:-1] if self._links.radio
        ]

    def estimate(
        self, traffic: Traffic, settings: PlanSettings, by_plan: bool, timed: bool = True
    ) -> Estimate:
        """`by_plan`: `network.link_capacity` limits this traffic. Unless `timed`, it has only loads."""
        loads = self.loads(traffic)
        devices = [f"device:{device}→d2d" for device in np.flatnonzero(loads.devices).tolist()]
        names = [*self.wired.names, *self._cells.names, *devices, *self._d2d.names]
        shares = np.concatenate(loads._replace(devices=loads.devices[loads.devices > 0]))
        fullest = np.argsort(-shares, kind="stable")[:_MOST_LINKS].tolist()
        links = tuple(LinkLoad(names[link], float(shares[link])) for link in fullest)
        latency = 1000 * self.mean_seconds(traffic, loads) if timed and shares.max(initial=0) < 1 else None
        return Estimate(latency, links, self._warning(traffic, links, settings.scheme, by_plan))

    def loads(self, traffic: Traffic) -> Loads:
        per_second, pools = self.rate / (traffic.requests or 1), self._pools
        if self._radio_cells:  # such a cell is as wide as the mean rate of its bytes
            width = ratio(traffic.cell_bytes, traffic.air_seconds)
            self._cells.capacity[self._radio_cells] = np.where(width > 0, width, width.max() or 1)
        return Loads(
            self.wired.loads(np.pad(traffic.wired_bytes, ((0, 0), (0, 1))).ravel() * per_second),
            self._cells.loads(np.repeat(traffic.cell_bytes * per_second / pools, pools)),
            traffic.device_bytes * per_second / self._d2d_bandwidth,
            self._d2d.loads(np.full(pools**2, traffic.device_bytes.sum() * per_second / pools**2)),
        )

    def mean_seconds(self, traffic: Traffic, loads: Loads) -> float:
        from core.schemes.latency.formula import each_request_seconds

        count, station, size, parts, held, found_at = traffic.by_stations
        seconds = each_request_seconds(self.times(loads, size.max(initial=1)), station, size, parts, held)
        if (searched := found_at != NO_SEARCH).any():
            seconds[searched] += self._search_seconds()[station[searched], found_at[searched]]
        return float(count @ seconds + self.device_seconds(traffic, loads)) / (traffic.requests or 1)

    def times(self, loads: Loads, largest: float) -> Times:
        """For contents of up to `largest` bytes."""
        sizes = stall_sizes(largest) if self._links.tcp != "ideal" else np.zeros(0)
        path = _columns(self.wired, loads.wired, sizes).reshape(self._stations, self._stations + 2, -1)
        path[:, -1] = (
            _columns(self._cells, loads.cells, sizes, _SPREAD * self._links.radio)
            .reshape(self._stations, self._pools, -1)
            .mean(1)
        )
        if self._links.forwarding and len(sizes):
            at_the_cells_rate = np.repeat(path[:, -1, BYTE], self._stations + 2)
            stalls = self.wired.stalls(at_the_cells_rate, sizes, lossy=False)
            path[:, :, STALLS + len(sizes) :] = stalls.reshape(*path.shape[:2], -1)
        starts, links = (
            each.astype(np.int64) for each in (self.wired.crosses.indptr, self.wired.crosses.indices)
        )
        link_byte = slowdown(loads.wired) / self.wired.capacity
        return Times(path, starts, links, link_byte, np.zeros(len(link_byte)), self._links.forwarding)

    def device_seconds(self, traffic: Traffic, loads: Loads) -> float:
        """The time of all calls to devices, and of their transfers."""
        (count, size), sent = traffic.by_devices, traffic.device_bytes
        radios = ratio(sent, sent.sum()) @ slowdown(loads.devices) / self._d2d_bandwidth
        byte_seconds = np.maximum(sum(self._d2d.byte_seconds(loads.between_pools)), radios)
        sizes = stall_sizes(size.max(initial=1))
        stall = np.interp(size, sizes, self._d2d.stalls(byte_seconds, sizes).mean(axis=0))
        calls = traffic.device_calls * self._d2d.call_seconds.mean()
        return float(calls + count @ (size * byte_seconds.mean() + stall))

    def _search_seconds(self) -> FloatArray:
        """[station, source]: a station asks all neighbors at once, and takes their answers in order."""
        query = self.wired.query_seconds.reshape(self._stations, -1)
        seconds = np.zeros((self._stations, self._stations + 1))
        for station, row in enumerate(seconds):
            peers = self._network.neighbors(station)
            row[peers] = np.maximum.accumulate(query[station, peers])
            row[-1] = row.max()
        return seconds

    def _warning(
        self, traffic: Traffic, links: tuple[LinkLoad, ...], scheme: str, by_plan: bool
    ) -> str | None:
        if not links or links[0].load <= NOTED_LOAD:
            return None
        name, count = links[0].name, sum(link.load > NOTED_LOAD for link in links)
        others = f", and on {count - 1:,} more it would pass {NOTED_LOAD:.0%}" if count > 1 else ""
        advice = ", or ".join([*self._remedies(traffic, name, scheme, by_plan), "lower testbed.rate"])
        return (
            f"At {self.rate:,.6g} requests a second, the load on the link {name} would be {links[0].load:.0%}"
            f"{others}, so users would wait long or be refused. {advice[0].upper()}{advice[1:]}."
        )

    def _remedies(self, traffic: Traffic, name: str, scheme: str, by_plan: bool) -> Iterator[str]:
        if name not in self.wired.names or scheme == "fastest":
            yield "widen the link"
            return
        yield "use the scheme fastest"
        link = self.wired.names.index(name)
        crosses = self.wired.crosses[:, [link]].toarray().reshape(self._stations, -1)[:, :-1]
        sent = crosses * traffic.wired_bytes
        if by_plan and (pairs := np.count_nonzero(sent[:, :-1])):
            # The pairs of stations that cross the link share what the origin's traffic leaves of it.
            bandwidth = self.wired.capacity[link] * traffic.requests / traffic.own_seconds / self.rate
            same, safe = (
                (share * bandwidth - sent[:, -1].sum() / traffic.own_seconds) / pairs
                for share in (1, TRUSTED_LOAD)
            )
            if safe > 0 and self._has_room(traffic, safe):
                yield (
                    f"set network.link_capacity to {_rounded(safe)} (it counts on the workload's own "
                    f"clock, where {_rounded(same)} fills this link)"
                )

    def _has_room(self, traffic: Traffic, link_capacity: float) -> bool:
        """Whether the paths from the origin could take the bytes that this capacity keeps off the peers."""
        peers = np.minimum(traffic.wired_bytes[:, :-1], link_capacity * traffic.own_seconds)
        wired = np.column_stack([peers, traffic.wired_bytes.sum(axis=1) - peers.sum(axis=1)])
        return bool(self.loads(replace(traffic, wired_bytes=wired)).wired.max() <= NOTED_LOAD)


def _rounded(rate: float) -> str:
    return '"' + format_rate(float(f"{8 * rate:.2g}") / 8).replace(" ", "") + '"'


def _with_cell(route: Route) -> Route:
    """Under `[radio]`, with its cell as a link whose bandwidth is still to be found."""
    if not route.radio_cell:
        return route
    return route._replace(resources=(Resource(route.radio_cell.name, math.inf), *route.resources))


def _columns(paths: Paths, loads: FloatArray, sizes: FloatArray, spread: float = 0.0) -> FloatArray:
    """A stall is not linear in the rate, so it is the mean of a quick and a slow transfer's."""
    idle, wait = paths.byte_seconds(loads)
    columns = np.zeros((len(idle), STALLS + 2 * len(sizes)))
    columns[:, CALL], columns[:, BYTE] = paths.call_seconds, idle + wait
    columns[:, VARIANCE] = wait * (idle + wait)  # as the number of transfers on the link is geometric
    varies = spread * idle + _SPREAD * wait
    columns[:, STALLS : STALLS + len(sizes)] = (
        sum(paths.stalls(idle + wait + sign * varies, sizes) for sign in (-1, 1)) / 2
    )
    return columns
