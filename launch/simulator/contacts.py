"""A D2D transfer ends with its contact. A simulated one has its link to itself, and takes its mean time."""

import math
from typing import NamedTuple, Self

import numpy as np

from core.compiled import compiled
from launch.scenario.scenario import Scenario
from launch.workloads.workload import Requests, Workload
from protocol.caching.sharers import Sharers, without_cache
from protocol.messages.lists import PlannerInput
from protocol.messages.plan import Placement
from protocol.names import pool_name, pool_of, role
from protocol.network.flows import rate_alone
from protocol.network.routes import RouteTable
from protocol.tables import BoolArray, FloatArray, IntArray


class Contacts(NamedTuple):
    """The seconds that matter to each peer of some requests, from the entry `first` of their `peers` on."""

    first: int
    left: FloatArray  # of the contact, when the request is made
    asking: FloatArray  # until the peer has the call; 0 for a peer that is not asked
    sending: FloatArray  # from then until the content's last byte has left
    returning: FloatArray  # until a reply has come back
    cut_off: FloatArray  # the transfers that were cut off, and the bytes and the seconds that they wasted


@compiled
def any_completes(contacts: Contacts, first_peer: int, holders: int, size: int) -> bool:
    """Ask a request's peers in turn. `holders` has a bit for each, which is set if it has the content."""
    peer, now = first_peer - contacts.first, 0.0
    while holders:
        now += contacts.asking[peer]
        left = contacts.left[peer] - now
        if holders & 1 and left > 0:
            if contacts.sending[peer] <= left:
                return True
            contacts.cut_off[0] += 1
            contacts.cut_off[1] += size * left / contacts.sending[peer]
            contacts.cut_off[2] += left
            now += left
        now += contacts.returning[peer]
        peer, holders = peer + 1, holders >> 1
    return False


@compiled
def mark_completed(
    contacts: Contacts, peer_start: IntArray, holders: IntArray, size: IntArray, shared: BoolArray
) -> None:
    """Keep only those requests `shared` that a peer serves before it is out of range."""
    for request in np.flatnonzero(shared):
        shared[request] = any_completes(contacts, peer_start[request], holders[request], size[request])


class ContactLimit:
    """Works out the `Contacts` of requests, and keeps the count of the transfers that were cut off."""

    def __init__(self, routes: RouteTable, pools: int, planner_input: PlannerInput) -> None:
        self.cut_off = np.zeros(3)
        self._routes, self._pools, self._size = routes, pools, planner_input.size
        capacity = planner_input.device_capacity
        self._sharers = Sharers(len(capacity), without_cache(capacity, self._size))

    @classmethod
    def of(cls, scenario: Scenario, workload: Workload) -> Self | None:
        """None unless the requests have contacts, and D2D has a bandwidth."""
        pairs = [pair for pair in scenario.links.pairs if all(role(name) == "pool" for name in pair.between)]
        bandwidths = {scenario.links.d2d.bandwidth, *(pair.bandwidth for pair in pairs)} - {None, math.inf}
        if workload.requests.contact_left is None or not bandwidths:
            return None
        return cls(RouteTable(scenario.link_model()), scenario.testbed.device_pools, workload.planner_input)

    def follow_plan(self, placement: Placement) -> None:
        self._sharers.follow_plan(placement.devices.holder, placement.online.devices)

    def contacts(self, requests: Requests, rows: slice) -> Contacts | None:
        if requests.contact_left is None:
            return None
        edges = requests.peer_start[rows.start : rows.stop + 1]
        entries, count = slice(edges[0], edges[-1]), np.diff(edges)
        peer, left = requests.peers[entries], requests.contact_left[entries].copy()
        user, content = np.repeat(requests.user[rows], count), np.repeat(requests.content[rows], count)
        asked = np.flatnonzero(self._sharers.mask[peer])
        link = pool_of(peer[asked], self._pools) * self._pools + pool_of(user[asked], self._pools)
        order = np.argsort(link, kind="stable")
        links, starts = np.unique(link[order], return_index=True)
        asking, sending, returning = np.zeros((3, len(peer)))
        for each, over_it in zip(links.tolist(), np.split(asked[order], starts)[1:], strict=True):
            provider, requester = map(pool_name, divmod(each, self._pools))
            route = self._routes.route(provider, requester)
            asking[over_it] = self._routes.mean_handshake(requester, provider) + route.shape.delay
            returning[over_it] = route.shape.delay
            if route.takes_bandwidth:
                sending[over_it] = self._sending_seconds(provider, requester, self._size[content[over_it]])
            else:
                left[over_it] = math.inf
        return Contacts(int(edges[0]), left, asking, sending, returning, self.cut_off)

    def _sending_seconds(self, provider: str, requester: str, size: IntArray) -> FloatArray:
        rate = rate_alone(*self._routes.route(provider, requester).flow(0, math.inf))
        seconds: FloatArray = size / rate
        if self._routes.links.tcp != "ideal":
            sizes, which = np.unique(size, return_inverse=True)
            stalls = [self._routes.mean_stall(provider, requester, each, rate) for each in sizes.tolist()]
            seconds += np.array(stalls)[which]
        return seconds
