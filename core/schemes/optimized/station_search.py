"""Problem (23) by prices: an augmented Lagrangian on (23b) and (23c), one bundle of packets at a time.

Each slot of a cache has a price, its rent, and each byte on a link has one, its toll. A bundle goes where
it saves most at those prices. A price rises as soon as its cache or link is used more, by a slope that is
called its stiffness. The stiffness grows from sweep to sweep, so that the caches and links end just full.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.compiled import compiled
from core.schemes.common.packing import descending, take_best, take_prefix
from core.schemes.common.policy import Job, StationProblem
from core.schemes.optimized import ZERO
from core.schemes.optimized.facilities import Facilities, locate
from core.schemes.programs.stations import link_savings
from protocol.messages.plan import Routes
from protocol.tables import BoolArray, FloatArray, IntArray

_PIECES = 6000  # a bundle has at most this small a part of all packets, and of all traffic
_LINK_SWEEPS = 3  # with the links' limits binding and the caches' not yet, so that bundles can move away
_WORK_AT_ONCE = 3_000_000  # between two looks at the time budget
_HEADROOM = 1 - 1e-10  # of a link. Loads are kept by adding and subtracting, so rounding errors pile up.


class _Resources(NamedTuple):
    """A matrix for each quantity: the link [from, to] in bytes a second, and on the diagonal the slots."""

    limit: FloatArray
    used: FloatArray
    price: FloatArray
    stiffness: FloatArray  # how much the price rises for each unit beyond the limit; 0 forbids going there


class _Bundles(NamedTuple):
    """Packets of one content that share their holders and routes."""

    content: IntArray  # a row of `traffic`
    packets: IntArray
    holds: BoolArray  # [bundle, station]
    source: NDArray[np.int16]  # [bundle, station]: the peer that it comes from, or -1
    traffic: FloatArray  # [content, station]


def resource_limits(problem: StationProblem) -> FloatArray:
    """The links' capacities, and on the diagonal the slots. An unlimited link gets one out of reach."""
    limit: FloatArray = np.minimum(problem.network.link_capacity, 2 * problem.arrivals @ problem.size)
    np.fill_diagonal(limit, np.minimum(problem.slots, 2 * problem.packets.sum()))
    return limit


class StationSearch:
    """A y and φ that `sweep` improves and `settle` makes feasible. `whole` keeps contents in one piece."""

    def __init__(self, problem: StationProblem, seed: int, whole: bool, price: FloatArray | None) -> None:
        self._problem, self._savings = problem, link_savings(problem)
        count = len(problem.slots)
        self._random, self._facilities = np.random.default_rng(seed), Facilities.of(count)
        worth = (self._savings @ problem.traffic * (problem.slots > 0)[:, None]).max(axis=0)
        self._contents = _candidates(problem, worth, whole)
        self._bundles = _bundle(problem, self._contents, whole)
        self._best_first = np.arange(len(self._bundles.packets))
        self._rent = _first_rent(problem, self._contents, worth)
        self.price = self._rent * np.eye(count) if price is None else price.copy()
        limit = resource_limits(problem) * np.where(np.eye(count), 1, _HEADROOM)
        self._resources = _Resources(limit, np.zeros((count, count)), self.price, np.zeros((count, count)))
        self.work = len(self._best_first) * (count**2 + 30)  # of one sweep

    def sweep(self, job: Job, stiffness: float, explore: bool) -> None:
        """Place every bundle again. With `stiffness` 1, using twice a limit adds a typical price.

        `explore` also tries each bundle from random holders, as its best are often several changes away.
        """
        self._stiffen(stiffness, self._problem.network.backhaul_cost / 2)
        self._place(self._random.permutation(self._best_first), job, explore)
        self._adopt_prices(job)

    def settle(self, job: Job, stiffness: float, discounts: tuple[float, ...]) -> None:
        """Make the plan feasible at the cost of the least wanted bundles, then fill the room that is left."""
        limit, used, price, slope = self._resources
        links = ~np.eye(len(limit), dtype=bool)
        # Links go first, so that a bundle that loses its link can still push another out of a cache.
        for _ in range(_LINK_SWEEPS if ((used > limit) | (price > 0))[links].any() else 0):
            if job.expired:
                break
            self._stiffen(stiffness, 0)
            self._place(self._best_first[::-1], job)
            self._adopt_prices(job)
            price[links] *= 0.8
        slope[:], full_price = 0, price.copy()
        if (used > limit).any():
            self._place(self._best_first[::-1], job)
        if job.expired:
            self._empty_overfull()
            discounts = discounts[-1:] if used.any() else discounts
        for discount in discounts:
            price[:] = full_price * discount
            self._place(self._best_first, job)

    def _empty_overfull(self) -> None:
        """Become feasible with no search: drop the least wanted bundles, and routes that cannot stay."""
        limit, used = self._resources[:2]
        if (used <= limit).all():
            return
        content, packets, holds, source, traffic = self._bundles
        holds &= np.cumsum(holds * packets[:, None], axis=0) <= limit.diagonal()
        bundle, station = np.nonzero(source >= 0)
        peer = source[bundle, station].astype(np.int64)
        kept = holds[bundle, peer] & (used <= limit)[peer, station]
        source[bundle[~kept], station[~kept]] = -1
        load = packets[bundle] * traffic[content[bundle], station] * kept
        used[:] = np.bincount(peer * len(used) + station, load, used.size).reshape(used.shape)
        np.fill_diagonal(used, packets @ holds)

    def _stiffen(self, stiffness: float, toll: float) -> None:
        limit, _, price, slope = self._resources
        rents = price.diagonal()[self._problem.slots > 0]
        self._rent = max(rents.mean() if len(rents) else 0.0, self._rent / 2)
        slope[:] = toll
        np.fill_diagonal(slope, np.maximum(price.diagonal(), self._rent))
        slope *= stiffness / np.where(limit > 0, limit, 1)

    def _adopt_prices(self, job: Job) -> None:
        limit, used, price, slope = self._resources
        if not job.expired:  # an unfinished sweep would give wrong prices
            price[:] = np.maximum(price + slope * (used - limit), 0)

    def _place(self, order: IntArray, job: Job, explore: bool = False) -> None:
        count = len(self._savings)
        for batch in job.batches(len(order), _WORK_AT_ONCE // (count**2 + 30) + 1):
            turns = order[batch].copy()
            guesses = self._random.random((len(turns) * explore, count), np.float32) < min(0.4, 3 / count)
            _place(self._bundles, turns, guesses, self._resources, self._savings, self._facilities)

    def stored(self) -> IntArray:
        bundle, station = np.nonzero(self._bundles.holds)
        stored = np.zeros(self._problem.arrivals.shape, np.int64)
        content = self._contents[self._bundles.content[bundle]]
        np.add.at(stored, (station, content), self._bundles.packets[bundle])
        return stored

    def routes(self) -> Routes:
        bundles, (count, contents) = self._bundles, self._problem.arrivals.shape
        bundle, station = np.nonzero(bundles.source >= 0)
        columns = station, self._contents[bundles.content[bundle]], bundles.source[bundle, station]
        keys, index = np.unique(np.ravel_multi_index(columns, (count, contents, count)), return_inverse=True)
        packets = np.bincount(index, bundles.packets[bundle], len(keys))
        return Routes.of(*np.unravel_index(keys, (count, contents, count)), packets)


def _candidates(problem: StationProblem, worth: FloatArray, whole: bool) -> IntArray:
    """The contents worth considering, best first: twice what fits, by overall and by local demand."""
    fits = problem.packets <= problem.slots.max() if whole else np.ones(len(worth), bool)
    considered = np.zeros(len(worth), bool)
    for values, room in ((worth, problem.slots.sum()), *zip(problem.traffic, problem.slots, strict=True)):
        considered |= take_best(values * fits, problem.packets, 2 * int(room) + 64 * bool(room)) > 0
    return descending(worth * considered)


def _bundle(problem: StationProblem, contents: IntArray, whole: bool) -> _Bundles:
    traffic = np.ascontiguousarray(problem.traffic[:, contents].T)
    packets = np.minimum(problem.packets[contents], problem.slots.sum())
    pieces = np.ones(len(contents), np.int64)
    if not whole and len(contents):
        load = packets * traffic.sum(axis=1)
        share = np.maximum(packets / packets.sum(), load / load.sum())
        pieces = np.clip(
            np.ceil(share * _PIECES * min(1, 10 / len(problem.slots))).astype(np.int64), 1, packets
        )
    content = np.repeat(np.arange(len(contents)), pieces)
    index = np.arange(len(content)) - (np.cumsum(pieces) - pieces)[content]
    shape = len(content), len(problem.slots)
    sizes = (packets[content] + index) // pieces[content]
    return _Bundles(content, sizes, np.zeros(shape, bool), np.full(shape, -1, np.int16), traffic)


def _first_rent(problem: StationProblem, contents: IntArray, worth: FloatArray) -> float:
    """A guess at a slot's price: the worth of the last packet to fit, were all caches one."""
    if not len(contents):
        return 0.0
    network, count = problem.network, len(problem.slots)
    fetch = np.minimum(network.link_cost, network.backhaul_cost).sum(axis=0) / max(1, count - 1)
    copies = np.sort(problem.traffic[:, contents] * fetch[:, None], axis=0)[:-1]
    values = np.append(worth[contents], copies)
    order = descending(values)
    taken = take_prefix(np.tile(problem.packets[contents], count)[order], int(problem.slots.sum()))
    return float(values[order[taken > 0][-1]])


@compiled
def _charge(price: float, stiffness: float, free: float, amount: float) -> float:
    """What it costs to take `amount` of a resource that has `free` left."""
    if stiffness == 0:
        return price * amount if amount <= free else np.inf
    before = max(0.0, price - stiffness * free)
    after = max(0.0, price - stiffness * (free - amount))
    return (after - before) * (after + before) / (2 * stiffness) if after else 0.0


@compiled
def _place(
    bundles: _Bundles,
    order: IntArray,
    guesses: BoolArray,
    resources: _Resources,
    savings: FloatArray,
    facilities: Facilities,
) -> None:
    """Take out each bundle in turn, and put it back where it saves most."""
    content, packets, holds, source, traffic = bundles
    limit, used, price, stiffness = resources
    rent, saving, client = facilities.rent, facilities.saving, facilities.client
    count = len(rent)
    for turn in range(len(order)):
        bundle = order[turn]
        slots, clients = float(packets[bundle]), ZERO
        for to in range(count):
            used[to, to] -= slots * holds[bundle, to]
            rent[to] = np.inf
            if slots <= limit[to, to]:
                free = limit[to, to] - used[to, to]
                rent[to] = _charge(price[to, to], stiffness[to, to], free, slots)
            load = slots * traffic[content[bundle], to]
            if load == 0:
                continue
            if source[bundle, to] >= 0:
                used[source[bundle, to], to] -= load
                source[bundle, to] = -1
            for peer in range(count):
                free = limit[peer, to] - used[peer, to]
                toll = _charge(price[peer, to], stiffness[peer, to], free, load)
                usable = load <= limit[peer, to]
                saving[peer, clients] = max(0.0, load * savings[peer, to] - toll) if usable else 0.0
            saving[to, clients] = load * savings[to, to]
            client[clients] = to
            clients += 1

        guessed = locate(facilities, clients, guesses[turn]) if len(guesses) else -np.inf
        if locate(facilities, clients, holds[bundle]) < guessed:
            for station in range(count):
                holds[bundle, station] = guesses[turn, station]
            locate(facilities, clients, holds[bundle])

        for station in range(count):
            used[station, station] += slots * holds[bundle, station]
        for index in range(clients):
            to, peer = client[index], facilities.source[index]
            if peer < count and not holds[bundle, to]:
                source[bundle, to] = peer
                used[peer, to] += slots * traffic[content[bundle], to]
