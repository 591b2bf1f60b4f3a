"""Algorithm 4, steps b and c: which packets to ask of whom."""

from collections.abc import Container, Sequence

import numpy as np

from protocol.coding.packets import PacketSet, lowest, span
from protocol.messages.agents import Shares
from protocol.messages.plan import Routes

ORIGIN = -1


def choose_sources(
    needed: int,
    have: PacketSet,
    route: Sequence[tuple[int, int]],
    holders: dict[int, PacketSet],
    down: Container[int],
) -> dict[int, PacketSet]:
    """The packets to ask of each planned peer, so that they are all distinct. `route` is φ."""
    asked: dict[int, PacketSet] = {}
    missing = needed - have.bit_count()
    # A whole holder can give any original, so those with less choice pick first.
    for source, count in sorted(route, key=lambda step: holders.get(step[0], 0).bit_count() == needed):
        if source not in down and (packets := lowest(holders.get(source, 0) & ~have, min(count, missing))):
            asked[source] = packets
            have |= packets
            missing -= packets.bit_count()
    return asked


def missing_originals(needed: int, have: PacketSet) -> PacketSet:
    """What completes `have` to K distinct packets, from a holder of the whole content."""
    return lowest(span(0, needed) & ~have, needed - have.bit_count())


class RouteBook:
    """A station's view of the plan, by content."""

    def __init__(self, contents: int, shares: Shares, routes: Routes) -> None:
        routes = routes.take(np.argsort(routes.content, kind="stable"))
        edges = np.arange(contents + 1)
        self._share_start = np.searchsorted(shares.content, edges).data
        self._route_start = np.searchsorted(routes.content, edges).data
        # Memory views index far faster than arrays.
        self._shares = [np.array(column).data for column in (shares.station, shares.first, shares.count)]
        self._routes = [np.array(column).data for column in (routes.source, routes.packets)]

    def holders(self, content: int) -> dict[int, PacketSet]:
        holders: dict[int, PacketSet] = {}
        station, first, count = self._shares
        for row in range(self._share_start[content], self._share_start[content + 1]):
            holders[station[row]] = holders.get(station[row], 0) | span(first[row], count[row])
        return holders

    def route(self, content: int) -> list[tuple[int, int]]:
        """(source, packets) for each peer that the plan takes from."""
        (source, packets), start = self._routes, self._route_start
        return [(source[row], packets[row]) for row in range(start[content], start[content + 1])]
