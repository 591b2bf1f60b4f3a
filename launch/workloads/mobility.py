"""Generated movement: people go between home, their community's places and anywhere else."""

import numpy as np

from launch.scenario.workload import WorkloadSettings
from launch.workloads.draws import spans, stream
from launch.workloads.intervals import Intervals, Timeline
from protocol.errors import InputError
from protocol.tables import IdArray, IntArray

MOVES = 48
"""Everyone moves this many times, and then the round repeats, so a longer run needs no more memory."""

# A user is most with those at home, less with the community and seldom with others, which gives k-means its
# three kinds of tie. The sizes are fixed, so a request finds a peer as often at any number of users.
_COMMUNITY_SIZE = 25
_CIRCLE_SIZE = 5  # the people of one home
_AT_HOME = 0.6  # of the time that is not spent roaming
_MAX_NEIGHBOR_PAIRS = 400_000  # devices times neighbors, which the memory for contacts follows


class MobilityModel:
    """Communities of people, each made of circles that share a home."""

    def __init__(self, settings: WorkloadSettings, devices: int, stations: int, seed: int) -> None:
        self._settings, self._seed = settings, seed
        communities = min(devices, settings.communities or max(1, round(devices / _COMMUNITY_SIZE)))
        place = stream(seed, "homes").permutation(devices)
        self.community: IdArray = (place * communities // devices).astype(np.int32)
        founder = -(-self.community.astype(np.int64) * devices // communities)
        circle = place - (place - founder) % _CIRCLE_SIZE

        shape = (MOVES, devices)
        errand = stream(seed, "errands").random(shape)
        roams = errand < settings.roaming
        at_home = errand >= 1 - (1 - settings.roaming) * _AT_HOME
        centre = (2 * self.community.astype(np.int64) + 1) * stations // (2 * communities)
        visited = stream(seed, "visits").integers(stations, size=shape)
        self._cell = np.where(roams, visited, np.where(at_home, circle * stations // devices, centre))
        self._area = np.where(roams, 2 * devices + visited, np.where(at_home, circle, devices + founder))

    def cells(self) -> Timeline:
        move, device = np.indices(self._cell.shape).reshape(2, -1)
        return self._timeline(device, self._cell.ravel(), move)

    def contacts(self) -> Timeline:
        """Each pair once. People in one area spread over as many spots as leave each `neighbors` in range."""
        neighbors, devices = self._settings.neighbors, len(self.community)
        if devices * neighbors > _MAX_NEIGHBOR_PAIRS:
            most = _MAX_NEIGHBOR_PAIRS / devices
            raise InputError(f"workload.neighbors may be at most {most:.3g} with {devices:,} devices")
        draws = stream(self._seed, "spots")
        pairs = [np.zeros((3, 0), np.int64)]
        for move, area in enumerate(self._area if neighbors else ()):
            spots = np.clip((np.bincount(area)[area] - 1) / max(neighbors, 1e-9), 1, 2**31)
            one, other = _pairs_within(area << 32 | (draws.random(devices) * spots).astype(np.int64))
            pairs.append(np.stack([one, other, np.full(len(one), move)]))
        return self._timeline(*np.concatenate(pairs, axis=1))

    def _timeline(self, device: IntArray, other: IntArray, move: IntArray) -> Timeline:
        stay = self._settings.stay
        return Timeline(Intervals.of(device, other, move * stay, (move + 1) * stay), 0.0, MOVES * stay)


def _pairs_within(group: IntArray) -> tuple[IntArray, IntArray]:
    """Every pair of indices that are in one group, the lower first."""
    order = np.argsort(group, kind="stable")
    following = np.arange(1, len(order) + 1)
    later = np.searchsorted(group[order], group[order], side="right") - following
    return np.repeat(order, later), order[spans(following, later)]
