"""The traffic of a simulation's requests, from which their latency is estimated."""

import numpy as np
from msgspec.structs import replace

from core.deployment import Deployment
from core.model.sparse import ratio
from core.schemes.latency.estimate import Estimator
from core.schemes.latency.traffic import (
    NO_SEARCH,
    DeviceRequests,
    StationRequests,
    Traffic,
    air_seconds,
    routed_packets,
    sample,
)
from launch.results.cell_rates import radio_of
from launch.results.report import own_seconds
from launch.results.served import BS, D2D, LOCAL, ORIGIN, PEER, Served
from launch.scenario.scenario import Scenario
from launch.simulator.inputs import ranges
from launch.workloads.workload import Requests, Workload
from protocol.caching.sharers import Sharers, without_cache
from protocol.coding.catalog import packet_counts
from protocol.messages.plan import Estimate, Placement
from protocol.tables import FloatArray, IntArray

_SAMPLED, _FEWEST_ROWS = 0.01, 4000  # of the requests. The sample's error is then about 1%


class TrafficMeter:
    """Follows the epochs of a simulation. Each adds its share of one sample."""

    def __init__(
        self, scenario: Scenario, deployment: Deployment, workload: Workload, served: Served
    ) -> None:
        self._epochs: list[Traffic] = []
        self._wasted_seconds: list[float] = []  # in each epoch, by D2D transfers that were cut off
        self._estimator = Estimator(deployment, scenario.network.build())
        self._settings = scenario.plan_settings()
        self._workload, self._served, lists = workload, served, workload.planner_input
        self._sharers = Sharers(len(lists.device_capacity), without_cache(lists.device_capacity, lists.size))
        self._links, self._radio = deployment.links, radio_of(scenario, workload)
        self._packets = packet_counts(lists.size, scenario.network.packet_size)
        self._link_bytes = served.link_bytes.copy()
        self._sampled = max(_SAMPLED, _FEWEST_ROWS / (len(workload.requests) or 1))

    def add(self, epoch: slice, placement: Placement, wasted_seconds: float) -> None:
        """Call this once the epoch has been served. `wasted_seconds` count from the first epoch on."""
        self._wasted_seconds.append(wasted_seconds - sum(self._wasted_seconds))
        requests, served, stations = self._workload.requests, self._served.rows(epoch), len(placement.stored)
        self._sharers.follow_plan(placement.devices.holder, placement.online.devices)
        from_peers, self._link_bytes = (served.link_bytes - self._link_bytes).T, served.link_bytes.copy()
        from_origin = np.bincount(served.station, served.tier_bytes[:, ORIGIN], stations)
        cell_bytes = np.bincount(served.station, served.tier_bytes[:, BS], stations)
        cell_bytes = cell_bytes + from_origin + from_peers.sum(axis=1)

        total = len(served.size)
        rows, count = sample(np.ones(total), served.size, stations, self._sampled * total)
        tiers, size, rows = served.tier_bytes[rows], served.size[rows].astype(float), rows + epoch.start
        shared, left = tiers[:, D2D] > 0, tiers[:, LOCAL] + tiers[:, D2D] == 0
        calls, device_bytes = self._asked_of_devices(
            requests, rows, count * (tiers[:, LOCAL] == 0), tiers[:, D2D]
        )
        by_stations = self._at_stations(placement, rows[left], count[left], tiers[left], from_peers)
        air = np.zeros(stations)
        if self._radio:
            station, rows = requests.station[rows[left]], rows[left]
            rates = self._radio.rates(requests.user[rows], station, requests.places(rows))
            air = air_seconds(self._links, rates, station, (count * size)[left], cell_bytes)
        if placement.online.stations == "striped":  # what a station fetches, it sends to the stripes' homes
            from_peers = from_peers + from_origin / stations * ~np.eye(stations, dtype=bool)
        by_devices = DeviceRequests(count[shared], size[shared])
        wired = np.column_stack([from_peers, from_origin])
        seconds = own_seconds(self._workload, total)
        self._epochs.append(
            Traffic(total, seconds, calls, by_devices, device_bytes, by_stations, wired, cell_bytes, air)
        )

    def estimate(self, placement: Placement, epochs: slice = slice(None)) -> Estimate:
        traffic = Traffic.join(self._epochs[epochs])
        estimate = self._estimator.estimate(traffic, self._settings, by_plan=not placement.online.active)
        wasted_ms = 1000 * sum(self._wasted_seconds[epochs]) / traffic.requests
        return replace(estimate, latency_ms=estimate.latency_ms and estimate.latency_ms + wasted_ms)

    def _asked_of_devices(
        self, requests: Requests, rows: IntArray, count: FloatArray, shared_bytes: IntArray
    ) -> tuple[float, FloatArray]:
        """The calls, and each device's bytes. Of several peers, each is as likely to have the content."""
        row, position = ranges(requests.peer_start[rows], requests.peer_start[rows + 1])
        peer, mask = requests.peers[position], self._sharers.mask
        peers = np.bincount(row, mask[peer], len(rows)).astype(float)
        calls = np.where(shared_bytes > 0, (peers + 1) / 2, peers)
        sent = ratio(count * shared_bytes, peers)[row] * mask[peer]
        return float(count @ calls), np.bincount(peer, sent, len(mask)).astype(float)

    def _at_stations(
        self, placement: Placement, rows: IntArray, count: FloatArray, tiers: IntArray, from_peers: FloatArray
    ) -> StationRequests:
        """The simulator does not keep which online cache served a request, so it is drawn by their bytes."""
        requests, stations, online = self._workload.requests, len(placement.stored), placement.online.stations
        station, content = requests.station[rows].astype(np.int64), requests.content[rows].astype(np.int64)
        size, packets = tiers.sum(axis=1).astype(float), self._packets[content]
        parts = np.zeros((len(rows), stations + 1))
        parts[:, -1], found_at = tiers[:, ORIGIN], np.full(len(rows), NO_SEARCH)
        if len(placement.routes):
            planned = routed_packets(placement.routes, placement.stored.shape, station, content)
            parts[:, :-1] = planned * (size / packets * (tiers[:, PEER] > 0))[:, None]
        if online != "never":
            found_at[tiers[:, ORIGIN] > 0] = stations
            left = np.rint((tiers[:, PEER] - parts[:, :-1].sum(axis=1)) * packets / size).astype(np.int64)
            found = np.flatnonzero(left > 0)
            chances = ratio(from_peers, from_peers.sum(axis=1, keepdims=True)).cumsum(axis=1)[station[found]]
            # A content comes from one peer, or if it is striped from as many as it has packets.
            pieces = np.minimum(left[found, None], stations - 1) if online == "striped" else 1
            drawn = np.floor(chances.round(9) * pieces + np.random.default_rng(0).random((len(found), 1)))
            shares = np.diff(drawn, axis=1, prepend=0) / pieces
            parts[found, :-1] += shares * (left * size / packets)[found, None]
            if online != "striped":
                found_at[found] = shares.argmax(axis=1)
        held = np.zeros((len(rows), 0))  # only forwarding depends on it
        if self._links.forwarding:
            held = np.ascontiguousarray((placement.stored[:, content] / packets).T)
        return StationRequests(count, station, size, parts, held, found_at)
