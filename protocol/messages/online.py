"""What a plan says about caching online, in the room that it leaves free."""

from typing import Annotated, Literal

import msgspec

from protocol.tables import FloatArray, Record

BY_FORECAST = "by-forecast"
"""The base stations' eviction policy when the plan carries `Priorities`."""


class Priorities(Record, frozen=True):
    """What a slot is expected to save if it holds each content, from the core's forecast of demand."""

    start: FloatArray  # when the plan was made
    step: FloatArray  # what each later request adds


class OnlinePolicy(Record, frozen=True):
    """What agents keep of the contents that pass through them.

    A base station keeps nothing ("never"), each whole content that it serves ("always"), those for which it
    needed the origin ("unique"), or the stripes whose home it is ("striped").

    The core's state file holds this record, so a new field goes last and has a default.
    """

    devices: bool = False
    stations: Literal["never", "always", "unique", "striped"] = "never"
    device_eviction: str = "lru"
    station_eviction: str = "lru"
    slots: tuple[Annotated[int, msgspec.Meta(ge=0)], ...] = ()  # of each station, if they are striped
    priorities: Priorities | None = None
    plans_since_backtest: int = 0  # `adaptive` reads this in its next plan; agents do not

    @property
    def active(self) -> bool:
        return self.devices or self.stations != "never"
