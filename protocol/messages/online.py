"""Caching without a plan, in the room that the plan leaves free. With an empty plan this is LRU."""

from typing import Literal

from protocol.tables import Record


class OnlinePolicy(Record, frozen=True):
    """What agents keep of the contents that pass through them."""

    devices: bool = False
    # "unique" keeps only what needed the origin, so the base stations together hold one copy.
    stations: Literal["never", "always", "unique"] = "never"

    @property
    def active(self) -> bool:
        return self.devices or self.stations != "never"

    def device_admits(self, size: int) -> bool:
        return self.devices

    def station_admits(self, size: int, from_origin: bool) -> bool:
        return self.stations == "always" or (self.stations == "unique" and from_origin)
