"""The model that every planner works on."""

from dataclasses import dataclass

from scipy.sparse import csr_array

from protocol.coding.catalog import packet_counts
from protocol.messages.plan import Network
from protocol.tables import FloatArray, IntArray


@dataclass(frozen=True, slots=True)
class Model:
    """The inputs of problems (11) and (23)."""

    size: IntArray  # s[content], in bytes
    rate: csr_array  # λ[user, content], in requests a second
    sharing: csr_array  # p[provider, requester] of (7); no column sums to more than 1
    association: FloatArray  # p[user, station] of (8); each row sums to 1
    device_capacity: IntArray  # S^D[user], in bytes
    station_slots: IntArray  # floor(S^B / B0) for each station
    network: Network
    notes: tuple[str, ...] = ()  # what the user should know about how it was built
    unseen: float = 0.0  # the estimated share of the coming requests that are for contents without a rate
    stand_ins: int = 0  # the last users, each of whom stands for a cell's demand that no real user has

    @property
    def packets(self) -> IntArray:
        """K[content]."""
        return packet_counts(self.size, self.network.packet_size)
