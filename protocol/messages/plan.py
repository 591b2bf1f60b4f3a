"""A placement, the network that it is for, and the figures that describe it."""

from protocol.messages.lists import Holdings
from protocol.messages.online import OnlinePolicy
from protocol.tables import FloatArray, IdArray, Record, Table


class Network(Record, frozen=True):
    """The operator's side of problem (23). Matrices are [from, to]."""

    packet_size: int  # B0
    backhaul_cost: float  # c_o
    link_cost: FloatArray  # c_kn; 0 on the diagonal
    link_capacity: FloatArray  # C_kn in bytes a second; inf when unlimited, and on the diagonal
    survive: int = 0  # how many base stations may be down with every cached content still decodable

    def linked(self, station: int) -> list[int]:
        """The peers that can send to `station`, the cheapest first. A link of capacity 0 does not exist."""
        cost, capacity = self.link_cost[:, station].tolist(), self.link_capacity[:, station].tolist()
        ring = [*range(station + 1, len(cost)), *range(station)]
        return sorted((peer for peer in ring if capacity[peer] > 0), key=cost.__getitem__)

    def neighbors(self, station: int) -> list[int]:
        """The linked peers that are cheaper for `station` than the origin, the cheapest first."""
        cost = self.link_cost[:, station].tolist()
        return [peer for peer in self.linked(station) if cost[peer] < self.backhaul_cost]


class Routes(Table, frozen=True):
    """φ: the packets of a content that `station` takes from `source`. The origin gives the rest."""

    station: IdArray
    content: IdArray
    source: IdArray
    packets: IdArray


class Placement(Record, frozen=True):
    """What every cache is to hold: a solution of (11) and (23).

    `routes` also covers pairs of station and content with no known demand, since a later request may
    bring some.
    """

    devices: Holdings  # x
    stored: IdArray  # y[station, content], in packets
    routes: Routes
    online: OnlinePolicy = OnlinePolicy()


class Metrics(Record, frozen=True):
    """The four metrics of Sec. IV-B, as fractions."""

    traffic_offload: float
    supported_requests: float
    cost_reduction: float
    link_utilization: float

    @property
    def hit_ratio(self) -> float:
        return self.supported_requests

    @property
    def byte_hit_ratio(self) -> float:
        return self.traffic_offload


TRUSTED_LOAD = 0.7
"""The load of a link up to which the estimate has been checked against the virtual clock."""


class LinkLoad(Record, frozen=True):
    name: str
    load: float  # as a share of its bandwidth


class Estimate(Record, frozen=True):
    """What a formula gives for Poisson arrivals at `testbed.rate`."""

    latency_ms: float | None  # the mean; None if a link is overloaded, and in a run
    links: tuple[LinkLoad, ...]  # the fullest first
    warning: str | None  # about a link that is nearly full


class PlannerStats(Record, frozen=True):
    """The `planner` part of a report. A bound is None where the policy has none."""

    seconds: float
    device_traffic: float | None = None  # (11a), in bytes a second
    device_bound: float | None = None
    device_gap: float | None = None
    station_cost: float | None = None  # (23a)
    station_bound: float | None = None
    station_gap: float | None = None
    notes: tuple[str, ...] = ()
    cut_short: bool = False  # the time budget ended the search, so the plan may differ from run to run
    warnings: tuple[str, ...] = ()  # those of the notes that should change a conclusion
    latency_ms: float | None = None  # the estimate that `fastest` has minimized
    latency_bound_ms: float | None = None  # no plan over the same devices has a lower one


class Plan(Record, frozen=True):
    placement: Placement
    predicted: Metrics | None  # None where the model cannot predict, as for LRU
    stats: PlannerStats
    estimate: Estimate | None = None  # None without links or a rate, and for caches that fill online
