"""A user's downlink rate from where the user is: Shannon's bound under the macro cell of 3GPP TR 36.814."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.tables import FloatArray, IdArray, Record

_NEAREST_METRES = 35.0
_NOISE_DBM_PER_HZ = -174.0
_LOWEST_SINR = 0.1  # −10 dB
_LINKS_AT_ONCE = 1 << 20
_SITE_CORRELATION = 0.5  # of one user's shadowing toward two sites
_RING = np.exp(1j * np.pi / 3 * np.arange(6))
_SEVEN_SITES = np.append(0, _RING)  # a site and the six around it
_NINETEEN_SITES = np.concatenate([_SEVEN_SITES, _RING + np.roll(_RING, 1), 2 * _RING])


def _uniform(seed: int, *keys: NDArray[Any] | int) -> FloatArray:
    """A draw from (0, 1) for each combination of keys, the same in every process. It is SplitMix64."""
    state = np.array([seed], np.uint64)
    for key in keys:
        state = state + (np.atleast_1d(key).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return ((state >> np.uint64(12)).astype(np.float64) + 0.5) / 2.0**52


def _normal(seed: int, *keys: NDArray[Any] | int) -> FloatArray:
    """As `_uniform`, from the standard normal law, by Box and Muller's method."""
    radius, angle = (_uniform(seed, purpose, *keys) for purpose in (3, 4))
    normal: FloatArray = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
    return normal


class Radio(Record, frozen=True):
    """The `[radio]` table, and where the stations stand."""

    seed: int
    spectrum: float  # Hz
    power_dbm: float
    noise_figure_db: float
    shadowing_db: float
    site_distance: float  # metres
    sites: FloatArray  # [site, axis], in metres; none without positions
    station_of_site: IdArray

    def rates(self, device: IdArray, station: IdArray, place: FloatArray) -> FloatArray:
        """Bytes a second, for each device from its station. `place` is [row, axis], and NaN if unknown."""
        sinr = np.empty(len(device))
        step = max(1, _LINKS_AT_ONCE // max(len(self.sites), len(_NINETEEN_SITES)))
        known = ~np.isnan(place).any(axis=1) & bool(len(self.sites))
        for chosen, sinr_of in ((known, self._sinr_among_sites), (~known, self._sinr_in_a_hexagon)):
            all_rows = np.flatnonzero(chosen)
            for first in range(0, len(all_rows), step):
                rows = all_rows[first : first + step]
                sinr[rows] = sinr_of(device[rows, None], station[rows, None], place[rows])
        rates: FloatArray = self.spectrum * np.log2(1 + np.maximum(sinr, _LOWEST_SINR)) / 8
        return rates

    def rate(self, device: int, station: int, place: tuple[float, ...]) -> float:
        row = np.array([device], np.int32), np.array([station], np.int32), np.array([place or (math.nan,)])
        return float(self.rates(*row)[0])

    def _sinr_among_sites(self, device: IdArray, station: IdArray, place: FloatArray) -> FloatArray:
        """A station that has several sites sends from the nearest."""
        metres = np.linalg.norm(place[:, None] - self.sites, axis=2)
        own = self.station_of_site == station
        nearest = np.where(own, metres, np.inf).argmin(axis=1, keepdims=True)
        serving = own & (np.arange(len(self.sites)) == nearest)
        return self._sinr(self._received(metres, self.station_of_site, device), serving)

    def _sinr_in_a_hexagon(self, device: IdArray, station: IdArray, place: FloatArray) -> FloatArray:
        """The user's place is drawn evenly from the three rhombi that make up the hexagon.

        The strongest site is taken to be the user's station. All sites of the grid are alike, so that is the
        same as drawing place and shadowing until a given site is the strongest. With shadowing, that may be
        one of the second ring, whose 12 sites also lower the median SINR by 0.6 dB.
        """
        rhombus, along, across = (_uniform(self.seed, purpose, device, station) for purpose in range(3))
        corner = np.exp(1j * np.pi * (1 / 6 + 2 / 3 * np.floor(3 * rhombus))) / math.sqrt(3)
        spot = corner * (along + across * np.exp(2j * np.pi / 3))
        grid = _NINETEEN_SITES if self.shadowing_db else _SEVEN_SITES
        site = np.arange(len(grid))
        power = self._received(self.site_distance * np.abs(spot - grid), site, device, station)
        return self._sinr(power, site == power.argmax(axis=1, keepdims=True))

    def _received(self, metres: FloatArray, site: NDArray[Any], *user: IdArray) -> FloatArray:
        """Milliwatts, for each [row, site]. `site` and `user` are the keys by which shadowing is drawn."""
        received_dbm = self.power_dbm - 128.1 - 37.6 * np.log10(np.maximum(metres, _NEAREST_METRES) / 1000)
        if self.shadowing_db:
            common, own = _normal(self.seed, *user), _normal(self.seed, *user, site)
            normal = math.sqrt(_SITE_CORRELATION) * common + math.sqrt(1 - _SITE_CORRELATION) * own
            received_dbm = received_dbm + self.shadowing_db * normal
        return 10 ** (received_dbm / 10)

    def _sinr(self, power: FloatArray, serving: NDArray[Any]) -> FloatArray:
        noise = self.spectrum * 10 ** ((_NOISE_DBM_PER_HZ + self.noise_figure_db) / 10)
        sinr: FloatArray = (power * serving).sum(axis=1) / ((power * ~serving).sum(axis=1) + noise)
        return sinr
