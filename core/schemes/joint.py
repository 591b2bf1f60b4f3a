"""The `joint` scheme: both levels planned together, for the cost (23a).

Problem (11) values every byte that a device serves alike, so devices take the popular contents, which the
base stations would serve cheaply anyway. Here the levels take turns:

1. Find what a byte of each content costs at each base station, under the stations' current plan.
2. Let the devices choose again, with each request weighted by that cost.
3. Plan the base stations again for what the devices now leave.

In the first rounds a byte also bears a share of the price of the slots that its content takes. That lets
devices take over a content with few users altogether, which frees its slots. The share falls to 0, as in
dynamic slope scaling for problems with fixed charges. The plan of `optimized` is kept unless one is cheaper.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from operator import attrgetter

import numpy as np

from core.model.model import Model
from core.model.sparse import ratio
from core.schemes import exact
from core.schemes.common.metrics import from_origin, station_cost, station_problem
from core.schemes.common.policy import (
    DEVICE_SHARE,
    DevicePlan,
    Job,
    SchemeJob,
    SchemePlan,
    StationPlan,
    StationProblem,
)
from core.schemes.common.routing import cover_idle_pairs
from core.schemes.optimized.device_search import DeviceSearch
from core.schemes.optimized.devices import place_devices
from core.schemes.optimized.stations import place_quickly, place_stations
from protocol.messages.lists import Holdings
from protocol.messages.plan import Routes
from protocol.progress import silent
from protocol.tables import FloatArray

_SLOT_SHARES = (1.0, 0.8, 0.6, 0.4, 0.2, 0.0, 0.0)
"""For each round, the share of the slots' price that a byte bears."""

_FEWER_SLOT_SHARES = (0.75, 0.5, 0.25, 0.0)
_MANY_TERMS = 5_000_000  # of (11a); a larger problem gets the fewer rounds

_RESTARTS = 24  # at most, for the smallest problems
_RESTART_WORK = 6000  # a problem of this size gets one restart, and a smaller one more
_KEPT = 4  # the cheapest plans that are remembered
_FEW_VARIABLES = 100  # of (23); HiGHS solves so few at once
_LEAST_COST = 1e-3  # of a byte, as a share of the backhaul's, so that devices still fill their spare room


@dataclass(frozen=True)
class _JointPlan:
    """A plan for both levels."""

    cached: Holdings
    problem: StationProblem  # what the devices leave over
    stations: StationPlan
    price: FloatArray | None = None  # of each link [from, to], and on the diagonal of each station's slots

    @property
    def routes(self) -> Routes:
        return self.stations.routes or Routes.of()

    @cached_property
    def cost(self) -> float:
        return station_cost(self.problem, self.stations.stored, self.routes)


_cost = attrgetter("cost")


def plan_jointly(model: Model, job: SchemeJob) -> SchemePlan:
    cached = job.fixed_devices
    if cached is None:
        cached = place_devices(model, job.part(DEVICE_SHARE)).cached
    problem = station_problem(model, cached)
    best = _JointPlan(cached, problem, place_stations(problem, job))
    notes: tuple[str, ...] = ()
    if job.fixed_devices is None and len(cached) and (separate := best.cost) > 0 and not job.expired:
        best = min(best, _search(model, job), key=_cost)
        notes = (
            f"In the model, planning both levels together costs {1 - best.cost / separate:.1%} less than "
            "planning them apart, as optimized does.",
        )
    # The bounds of each level alone say nothing about the best plan for both.
    return SchemePlan(DevicePlan(best.cached), replace(best.stations, bound=None, notes=notes))


def _search(model: Model, job: Job) -> _JointPlan:
    """The cheapest plan of all rounds, with its base stations planned in full."""
    search = _Alternation(model, job)
    terms = search.devices.terms
    shares = _SLOT_SHARES if terms <= _MANY_TERMS else _FEWER_SLOT_SHARES
    for done, share in enumerate(shares):
        job.progress("planning both levels together", done / len(shares))
        search.take_turns(share)
    # Where a cache holds few contents, a better plan may need both levels to change at once.
    variables = len(model.size) * len(model.station_slots) ** 2
    for _ in range(min(_RESTARTS, _RESTART_WORK // (terms + variables))):
        search.restart()
    # HiGHS is quick enough for the base stations of a tiny problem, where single packets matter most.
    tiny = variables <= _FEW_VARIABLES
    found = list(search.cheapest)
    for candidate in search.cheapest[: None if tiny else 1]:
        if not job.expired:
            place = exact.place_stations if tiny else place_stations
            found.append(replace(candidate, stations=place(candidate.problem, job)))
    return min(found, key=_cost)


class _Alternation:
    """The two levels' plans as they take turns, starting from empty devices, and the cheapest so far."""

    def __init__(self, model: Model, job: Job) -> None:
        self._model, self._job = model, replace(job, progress=silent)
        self._random = np.random.default_rng(job.seed)
        self.devices = DeviceSearch(model, job.seed)
        self._current = self._plan_stations(Holdings.of(), None)
        self.cheapest = [self._current]

    def take_turns(self, slot_share: float) -> None:
        """One round, if there is time."""
        if not self._job.expired:
            self._respond(_request_weights(self._model, _byte_costs(self._current, slot_share)))

    def restart(self) -> None:
        """Leave a local optimum: one round with random weights, and one with the costs that it leads to."""
        if not self._job.expired:
            rate, random = self._model.rate, self._random
            self._respond(
                random.lognormal(0, 2, rate.shape[1])[rate.indices] * random.lognormal(0, 2, rate.nnz)
            )
            self.take_turns(0.0)

    def _respond(self, weight: FloatArray) -> None:
        """Let the devices choose for requests of these weights, and then the base stations."""
        self.devices.weigh(weight)
        for _ in range(2 if self.devices.terms <= _MANY_TERMS else 1):
            self.devices.sweep(self._job)
        if not self._job.expired:
            self._current = self._plan_stations(self.devices.holdings(), self._current.price)
            if all(self._current.cost != other.cost for other in self.cheapest):
                self.cheapest = sorted([*self.cheapest, self._current], key=_cost)[:_KEPT]

    def _plan_stations(self, cached: Holdings, price: FloatArray | None) -> _JointPlan:
        problem = station_problem(self._model, cached)
        return _JointPlan(cached, problem, *place_quickly(problem, self._job, price))


def _byte_costs(plan: _JointPlan, slot_share: float) -> FloatArray:
    """[station, content]: what one more byte requested would cost, as a share of the backhaul's cost.

    A link that is full costs its price on top.
    """
    problem, stored, network = plan.problem, plan.stations.stored, plan.problem.network
    price = np.zeros_like(network.link_cost) if plan.price is None else plan.price
    routes = cover_idle_pairs(problem, stored, plan.routes)
    link_cost = np.minimum(network.link_cost + price, network.backhaul_cost)[routes.source, routes.station]
    pair = np.ravel_multi_index((routes.station, routes.content), stored.shape)
    over_links = np.bincount(pair, routes.packets * link_cost, stored.size).reshape(stored.shape)
    fetching = (network.backhaul_cost * from_origin(problem, stored, routes) + over_links) / problem.packets
    slots = ratio(
        (price.diagonal()[:, None] * stored).sum(axis=0), problem.arrivals.sum(axis=0) * problem.size
    )
    cost: FloatArray = np.clip((fetching + slot_share * slots) / network.backhaul_cost, _LEAST_COST, 1)
    return cost


def _request_weights(model: Model, byte_cost: FloatArray) -> FloatArray:
    """For each entry of λ, the mean cost of its content over the cells that its user is in."""
    rate, weight = model.rate, np.zeros(model.rate.nnz)
    for user, (first, last) in enumerate(pairwise(rate.indptr.tolist())):
        for station in np.flatnonzero(model.association[user]).tolist():
            weight[first:last] += (
                model.association[user, station] * byte_cost[station, rate.indices[first:last]]
            )
    return weight
