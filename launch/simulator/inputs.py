"""Requests and plans in the form in which the simulator reads them."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from launch.simulator.contacts import ContactLimit, Contacts
from launch.workloads.workload import Requests
from protocol.messages.lists import Holdings
from protocol.messages.plan import Placement
from protocol.tables import BoolArray, FloatArray, IdArray, IntArray


class RequestRows(NamedTuple):
    """Consecutive requests. Request i asks peers[peer_start[i] : peer_start[i + 1]]."""

    time: FloatArray
    user: IdArray
    content: IdArray
    station: IdArray
    peer_start: IntArray
    peers: IdArray
    contacts: Contacts | None = None  # if they limit D2D transfers

    @classmethod
    def of(cls, requests: Requests, rows: slice, limit: ContactLimit | None) -> Self:
        peer_start = requests.peer_start[rows.start : rows.stop + 1]
        columns = requests.time[rows], requests.user[rows], requests.content[rows], requests.station[rows]
        contacts = limit.contacts(requests, rows) if limit else None
        return cls(*columns, peer_start, requests.peers, contacts)


class RouteIndex(NamedTuple):
    """φ by station and content. The rows of a pair begin at start[content * stations + station]."""

    start: IdArray
    source: IdArray
    packets: IdArray

    @classmethod
    def of(cls, placement: Placement) -> Self:
        routes = placement.routes
        pair = routes.content.astype(np.int64) * len(placement.stored) + routes.station
        order = np.argsort(pair, kind="stable")
        start = np.zeros(placement.stored.size + 1, np.int32)
        np.cumsum(np.bincount(pair, minlength=placement.stored.size), out=start[1:])
        return cls(start, routes.source[order], routes.packets[order])


class HoldingIndex:
    """Holdings, sorted for look-up."""

    def __init__(self, held: Holdings) -> None:
        self._keys = np.sort(pair_keys(held.holder, held.content))

    def has(self, holder: IdArray, content: IdArray) -> BoolArray:
        if not len(self._keys):
            return np.zeros(len(holder), bool)
        keys = pair_keys(holder, content)
        return np.asarray(self._keys[np.searchsorted(self._keys[:-1], keys)] == keys)


def pair_keys(holder: IdArray, content: IdArray) -> IntArray:
    return holder.astype(np.int64) << 32 | content


def ranges(start: NDArray[Any], stop: NDArray[Any]) -> tuple[IntArray, IntArray]:
    """All numbers from each `start` to its `stop`, each with the index of its range."""
    length = stop - start
    index = np.repeat(np.arange(len(length)), length)
    return index, np.arange(len(index)) + (stop - np.cumsum(length))[index]
