"""How long the routes of a network take for a call and for a byte, given the mean load on each link."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from core.model.sparse import row_numbers
from protocol.links import Links, Shape
from protocol.network.flows import Resource
from protocol.network.memory import HOP_SECONDS
from protocol.network.routes import Route
from protocol.network.tcp import (
    INITIAL_WINDOW,
    SEGMENT,
    mean_handshake_seconds,
    mean_stall_seconds,
    wait_after_loss,
)
from protocol.tables import FloatArray

FULL = 0.98
"""The load from which the time on a link grows only linearly, so that overloaded plans can be compared."""

_MOST_LOSS = 0.99  # keeps the times finite on a link that loses everything


def slowdown(load: FloatArray) -> FloatArray:
    """How many times as long as on an idle link a transfer of any size takes under processor sharing."""
    within = np.minimum(load, FULL)
    factor: FloatArray = 1 / (1 - within) + (load - within) / (1 - within) ** 2
    return factor


class Paths:
    """Some routes, and the links with a bandwidth that they cross."""

    def __init__(self, links: Links, routes: Sequence[Route]) -> None:
        index: dict[Resource, int] = {}
        crossed = [[index.setdefault(each, len(index)) for each in route.resources] for route in routes]
        self.names = [each.name for each in index]
        self.capacity = np.array([each.capacity for each in index], float)
        starts = np.cumsum([0, *map(len, crossed)])
        link = np.array([each for row in crossed for each in row], np.int64)
        self.crosses = csr_array((np.ones(len(link)), link, starts), (len(routes), len(index)))
        self._path, self._tcp = row_numbers(self.crosses), links.tcp
        self._shapes = np.array([(2 * route.shape.delay, route.shape.loss) for route in routes]).reshape(
            -1, 2
        )
        self._shapes[:, 1] = self._shapes[:, 1].clip(max=_MOST_LOSS)
        calls = np.array([_call_seconds(route.shape, links.tcp) for route in routes]).reshape(-1, 2)
        self.query_seconds, self.call_seconds = calls.T

    def loads(self, traffic: FloatArray) -> FloatArray:
        """Each link's load as a share of its bandwidth, given the bytes a second on each path."""
        return np.asarray(traffic @ self.crosses / self.capacity)

    def byte_seconds(self, loads: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What a byte takes on each path when that is idle, and what the other transfers add.

        A link that is m times as wide as the path's narrowest slows a transfer as a queue with m servers
        would, by Sakasegawa's approximation. The true wait on several links lies between the longest and
        their sum, as the root of their squares does.
        """
        link, idle = self.crosses.indices, np.zeros(self.crosses.shape[0])
        capacity = self.capacity[link]
        np.maximum.at(idle, self._path, 1 / capacity)
        busy = np.minimum(loads[link], 1) ** (np.sqrt(2 * capacity * idle[self._path] + 2) - 1)
        wait = busy * slowdown(loads)[link] / capacity
        return idle, np.sqrt(np.bincount(self._path, wait**2, len(idle)))

    def stalls(self, byte_seconds: FloatArray, sizes: FloatArray, lossy: bool = True) -> FloatArray:
        """TCP's mean stall, [path, size]. Paths whose figures agree within 2% share one row."""
        if self._tcp == "ideal":
            return np.zeros((len(byte_seconds), len(sizes)))
        figures = np.column_stack([self._shapes * (1, lossy), byte_seconds])
        steps = np.round(np.log(np.maximum(figures, 1e-30)) * 50).astype(np.int64) @ (1 << 32, 1 << 16, 1)
        _, first, kind = np.unique(steps, return_index=True, return_inverse=True)
        kept, listed = self._tcp == "kept", sizes.tolist()
        rows = [
            [
                mean_stall_seconds(size, round_trip, 1 / pace if pace else math.inf, loss, kept)
                for size in listed
            ]
            for round_trip, loss, pace in figures[first].tolist()
        ]
        return np.array(rows).reshape(len(first), len(sizes))[kind]


def stall_sizes(largest: float) -> FloatArray:
    """The least and the greatest size that takes one round of slow start, two rounds, and so on."""
    rounds = math.frexp(math.ceil(largest / SEGMENT) / INITIAL_WINDOW + 1)[1]
    ends = INITIAL_WINDOW * (2.0 ** np.arange(rounds + 1) - 1)
    return np.column_stack([ends[:-1], ends[1:] - 1]).ravel() * SEGMENT


@lru_cache(maxsize=4096)
def _call_seconds(shape: Shape, tcp: str) -> tuple[float, float]:
    """The mean time from a call to its reply, for a call that asks for no bytes and for one that does."""
    loss, round_trip = min(shape.loss, _MOST_LOSS), 2 * shape.delay
    delay = (
        shape.delay if shape.jitter <= shape.delay else (shape.delay + shape.jitter) ** 2 / shape.jitter / 4
    )
    repeats = sum(loss ** (earlier + 1) * wait_after_loss(round_trip, earlier) for earlier in range(15))
    query = 2 * (delay + HOP_SECONDS + repeats)
    if tcp == "ideal":
        return query, query
    return query, query - repeats + (tcp == "new") * mean_handshake_seconds(round_trip, loss)
