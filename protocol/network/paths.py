"""The path from one agent to each of its peers, as the links' rules and the faults make it at the moment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from protocol.links import CLEAR, RADIO, Devices, Limit, LinkKey, LinkRule, Shape, limits_of, shape_of
from protocol.names import role

# A transfer is promised its end this much before its deadline, as a share of the time that it has to spare.
# That leaves room for a lost message, a refill that starts, and a busy processor.
_MARGIN = 0.05
# Jitter comes on top. A deadline allows for the shortest round trip, and the longest takes this much more.
_JITTERS_IN_A_ROUND_TRIP = 4

_AIR = Limit(1e9, "cell")  # any bandwidth would do, as each transfer is stretched to its own rate


class Bottleneck(NamedTuple):
    """The link that a transfer shares, and its own lower limit there, which may be the same."""

    wide: Limit
    narrow: Limit
    stretch: float = 1.0  # as in `Transfer`

    def seconds_alone(self, size: float) -> float:
        return size * self.stretch / self.narrow.bandwidth

    def group(self, peer: str, devices: Devices = None) -> LinkKey | None:
        return None if self.narrow is self.wide else self.narrow.key(peer, devices)


@dataclass(slots=True)
class PeerPath:
    """What lies between an agent and one peer."""

    random: Random
    shape: Shape = CLEAR
    bottleneck: Bottleneck | None = None  # None without a bandwidth
    radio: bool = False
    throttled: bool = False
    round_trip: float = 0.0  # smoothed, as TCP's is
    last_arrival: float = 0.0

    def draw_delay(self) -> float | None:
        """None if the message is lost."""
        shape, random = self.shape, self.random.random
        if shape.loss and random() < shape.loss:
            return None
        delay = shape.delay + shape.jitter * (2 * random() - 1) if shape.jitter else shape.delay
        return delay if delay > 0 else 0.0

    def promise(self, seconds_alone: float, until: float, now: float) -> float:
        """The time by which a transfer is to be through: `until`, less a margin if it has time to spare."""
        if until == math.inf:
            return until
        spare = max(0.0, until - now - seconds_alone)
        return until - min(spare, _MARGIN * spare + _JITTERS_IN_A_ROUND_TRIP * self.shape.jitter)

    def bottleneck_at(self, rate: float) -> Bottleneck | None:
        """Under the radio model transfers share a cell's time, and a bandwidth only caps their rates."""
        if not self.radio:
            return self.bottleneck
        rate = min(rate, self.bottleneck.narrow.bandwidth) if self.bottleneck else rate
        return Bottleneck(_AIR, _AIR, _AIR.bandwidth / rate) if rate < math.inf else None


class PathTable(dict[str, PeerPath]):
    """One sender's paths, by peer. Each is made at its first use, and draws from a generator of its own."""

    def __init__(self, sender: str) -> None:
        self.seed = 0
        self.links: Sequence[LinkRule] = ()
        self._faults: Sequence[LinkRule] = ()
        self._sender = sender

    def __missing__(self, peer: str) -> PeerPath:
        path = self[peer] = PeerPath(Random(f"{self.seed} {self._sender} {peer}"))
        self._follow_rules(peer, path)
        return path

    def set_rules(self, links: Sequence[LinkRule], faults: Sequence[LinkRule]) -> None:
        self.links, self._faults = links, faults
        for peer, path in self.items():
            self._follow_rules(peer, path)

    def normal_round_trip(self, peer: str) -> float:
        """The longest round trip without faults, which an operator would know."""
        return shape_of(self.links, (), self._sender, peer).longest_round_trip

    def _follow_rules(self, peer: str, path: PeerPath) -> None:
        shape = shape_of(self.links, self._faults, self._sender, peer)
        path.radio = RADIO in self.links and (role(self._sender), role(peer)) == ("bs", "pool")
        path.shape = CLEAR if shape == CLEAR else shape
        path.round_trip = path.round_trip or 2 * shape.delay  # as the handshake would measure it
        limits = limits_of(self.links, self._faults, self._sender, peer)
        path.throttled = limits != limits_of(self.links, (), self._sender, peer)
        path.bottleneck = Bottleneck(limits[0], limits[-1]) if limits else None
