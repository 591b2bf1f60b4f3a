"""What a plan says about caching online, in the room that it leaves free."""

from typing import Annotated, Literal

import msgspec
import numpy as np

from protocol.tables import FloatArray, IdArray, Record


class Request(Record, frozen=True):
    """A user's request, as a `RequestAwarePolicy` sees it."""

    time: float  # seconds on the workload's own clock; the warm-up comes before 0
    user: int
    size: int  # the bytes of the whole content


class Striping(Record, frozen=True):
    """What decides the home of each stripe."""

    slots: tuple[Annotated[int, msgspec.Meta(ge=0)], ...]  # of each station
    # Contents that are close in rank get different homes. With None, a content's rank is its number.
    ranks: IdArray | None = None

    def same_as(self, other: "Striping | None") -> bool:
        if other is None or self.slots != other.slots:
            return False
        if self.ranks is None or other.ranks is None:
            return self.ranks is other.ranks
        return bool(np.array_equal(self.ranks, other.ranks))


class Priorities(Record, frozen=True):
    """What the core expects a slot to save if it holds each content. Only their order matters."""

    start: FloatArray  # when the plan was made
    step: FloatArray  # what each later request adds
    # Whether a newcomer's own request counts when it competes for room. That suits short-lived contents, but
    # in a loop each content would evict one whose turn is still to come.
    count_first: bool = False


class PolicyChoice(Record, frozen=True):
    """The outcome of the latest backtest of `adaptive`, which its next plan reads. Agents do not."""

    policy: str
    plans: int  # how many plans have followed it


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
    striping: Striping | None = None  # if, and only if, the stations are "striped"
    priorities: Priorities | None = None  # they take the place of `station_eviction`
    choice: PolicyChoice | None = None
    seed: int = 0  # for an eviction policy that draws
    parameters: str = "{}"  # the keyword arguments of a user's eviction policy, as JSON

    def for_devices(self) -> "OnlinePolicy":
        """Without what it says of the stations, which can be large."""
        return OnlinePolicy(
            self.devices, device_eviction=self.device_eviction, seed=self.seed, parameters=self.parameters
        )

    @property
    def active(self) -> bool:
        return self.devices or self.stations != "never"
