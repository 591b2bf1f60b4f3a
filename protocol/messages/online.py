"""What a plan says about caching online, in the room that it leaves free."""

from typing import Literal

from protocol.tables import Record


class OnlinePolicy(Record, frozen=True):
    """What agents keep of the contents that pass through them.

    The core's state file holds this record, so a new field goes last and has a default.
    """

    devices: bool = False
    # "unique" keeps only what needed the origin, so the base stations together hold one copy.
    stations: Literal["never", "always", "unique"] = "never"
    device_eviction: str = "lru"
    station_eviction: str = "lru"

    @property
    def active(self) -> bool:
        return self.devices or self.stations != "never"

    def device_admits(self, size: int) -> bool:
        return self.devices

    def station_admits(self, size: int, from_origin: bool) -> bool:
        return self.stations == "always" or (self.stations == "unique" and from_origin)
