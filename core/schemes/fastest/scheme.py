"""The scheme `fastest`: over the devices' plan of `optimized`, the base stations' plan of least latency.

1. Start from several placements: those of `optimized` and `mpc`, some between variety and nearness, and the
   best of these with each content split over all stations.
2. Give each placement the routes of least latency, and keep the one with the best estimate.
3. Improve it by rounds of annealing. Each round takes the links' speeds from the best plan so far.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from operator import attrgetter

import msgspec
import numpy as np

from core.deployment import Deployment
from core.model.model import Model
from core.model.sparse import ratio
from core.schemes.baselines import popular_stations
from core.schemes.common.metrics import station_problem
from core.schemes.common.packing import descending, take_best
from core.schemes.common.policy import DEVICE_SHARE, DevicePlan, Job, SchemeJob, SchemePlan, StationPlan
from core.schemes.common.routing import route
from core.schemes.fastest.annealing import Shelves, anneal
from core.schemes.fastest.bound import least_seconds
from core.schemes.fastest.routing import MOST_SOURCES, Costs, Demand, Layout, reroute
from core.schemes.latency.estimate import Estimator
from core.schemes.latency.formula import each_request_seconds
from core.schemes.latency.times import BYTE, CALL
from core.schemes.latency.traffic import ExpectedTraffic, Traffic
from core.schemes.optimized.devices import place_devices
from core.schemes.optimized.stations import place_quickly, place_stations
from protocol.messages.plan import Routes
from protocol.progress import silent
from protocol.tables import FloatArray, IdArray, IntArray

MARGIN = 1.05
"""Where the demand is an estimate, the search is for this many times the rate."""

_SURCHARGES = (0.0, 0.2, 0.5, 1.0)  # on a peer's byte, as a share of the origin's cost
_FEWER_SURCHARGES, _MANY_PAIRS = (0.1, 0.6), 50_000  # for a problem with more pairs of station and content
_FIRST_LOAD, _HIGHEST_REFERENCE = 0.3, 0.85  # of a link, for the speeds at which routes are chosen
_LEAST_WEIGHT = 0.2
_ROUNDS = 8
_FEWEST_STEPS, _STEPS_FOR_A_PAIR = 16_000, 40  # of all rounds together
_WORK = 4_000_000  # limits those steps. The work of each grows with the square of the number of stations
_HEAT = 0.02  # of what a stored pair costs on average
_WORK_AT_ONCE = 500_000  # between two looks at the time budget
_HEADROOM = 1 - 1e-9  # of a link's capacity, as rounding errors pile up in its load


@dataclass(frozen=True, slots=True)
class _Candidate:
    stored: IntArray
    routes: Routes
    traffic: Traffic
    seconds: float
    layout: Layout | None = None


_seconds = attrgetter("seconds")


def plan_fastest(model: Model, job: SchemeJob) -> SchemePlan:
    assert job.settings.deployment is not None
    deployment, fixed = Deployment.decoded(job.settings.deployment), job.fixed_devices
    devices = place_devices(model, job.part(DEVICE_SHARE)) if fixed is None else DevicePlan(fixed)
    problem = station_problem(model, devices.cached)
    expected, estimator = (
        ExpectedTraffic(model, devices.cached, problem, deployment),
        Estimator(deployment, model.network),
    )
    cheapest, popular = place_stations(problem, job.part(0.5)), popular_stations(problem, job).stored
    assert cheapest.routes is not None
    plans = [(cheapest.stored, cheapest.routes), (popular, route(problem, popular))]
    if problem.arrivals.any() and problem.slots.any() and not job.expired:
        search = _Search(model, expected, deployment, job)
        found = search.improved(search.best_start([cheapest.stored, popular]))
        plans.append((found.stored, found.routes))
    best = min((_rated(expected, estimator, *plan) for plan in plans), key=_seconds)
    bound = 0.0 if job.expired else min(best.seconds, least_seconds(expected, estimator))
    return SchemePlan(devices, StationPlan(best.stored, best.routes, latency=(best.seconds, bound)))


def _rated(expected: ExpectedTraffic, estimator: Estimator, stored: IntArray, routes: Routes) -> _Candidate:
    traffic = expected.under(stored, routes)
    return _Candidate(stored, routes, traffic, estimator.mean_seconds(traffic, estimator.loads(traffic)))


class _Search:
    def __init__(self, model: Model, expected: ExpectedTraffic, deployment: Deployment, job: Job) -> None:
        rate = deployment.rate * (MARGIN if model.stand_ins else 1)
        self._estimator = Estimator(msgspec.structs.replace(deployment, rate=rate), model.network)
        self._expected, self._problem, self._job = expected, expected.problem, job
        problem, speed = expected.problem, rate / model.rate.sum()
        rates = np.ascontiguousarray(problem.arrivals.T * speed)
        self._demand = Demand(rates, problem.size.astype(float), problem.packets.astype(np.int64))
        self._room = np.ascontiguousarray(
            problem.network.link_capacity.T * speed * (1 - model.unseen) * _HEADROOM
        )
        self._uncached = self._estimator.loads(expected.under(np.zeros(rates.T.shape, np.int64), Routes.of()))
        first = np.full(len(self._uncached.wired), _FIRST_LOAD)
        self._first_costs = self._costs(first, np.ones(len(first)))
        self._step_work = len(problem.slots) * (len(problem.slots) + 20)
        self._random = np.random.default_rng(job.seed)

    def best_start(self, given: list[IntArray]) -> _Candidate:
        best = self._routed(given[0])
        for done, stored in enumerate(self._starts(given[1:])):
            self._job.progress("trying placements for latency", done / (len(given) + len(_SURCHARGES)))
            best = min(best, self._routed(stored), key=_seconds)
        if not self._job.expired:
            best = min(best, self._routed(_split(best.stored, self._problem.packets)), key=_seconds)
        return best

    def improved(self, best: _Candidate) -> _Candidate:
        problem, job, count = self._problem, self._job, len(self._problem.slots)
        wanted = self._wanted()
        steps = min(max(_FEWEST_STEPS, _STEPS_FOR_A_PAIR * wanted.size), _WORK // self._step_work) // _ROUNDS
        for done in range(_ROUNDS):
            job.progress("lowering the latency", done / _ROUNDS)
            if job.expired:
                break
            assert best.layout is not None
            layout, costs = deepcopy(best.layout), self._costs_at(best.traffic)
            shelves = Shelves.of(wanted, problem.slots.astype(np.int64), layout.stored)
            # Heat does harm unless there are enough steps to undo it.
            heat = _HEAT * min(steps / wanted.size / 10, 10) * (steps > wanted.size)
            heat *= best.seconds * self._estimator.rate / max(count, int(np.count_nonzero(layout.stored)))
            temperatures = heat * np.maximum(np.linspace(1, -0.5, steps), 0) ** 2
            for batch in job.batches(steps, _WORK_AT_ONCE // self._step_work + 1):
                anneal(
                    self._demand,
                    layout,
                    costs,
                    shelves,
                    temperatures[batch],
                    int(self._random.integers(2**31)),
                )
            self._reroute(layout, costs, most=steps)
            best = min(best, self._candidate(layout), key=_seconds)
        return best

    def _starts(self, given: list[IntArray]) -> Iterator[IntArray]:
        """These, and solutions of (23) where a byte costs its time, and more for each link on its way."""
        yield from given
        problem, count, path = self._problem, len(self._problem.slots), self._first_costs.times.path
        mean_size = (problem.arrivals @ problem.size).sum() / problem.arrivals.sum()
        seconds = path[:, :, CALL] / mean_size + path[:, :, BYTE]
        hops = np.maximum(np.diff(self._first_costs.times.link_start).reshape(count, -1)[:, :count], 1)
        weight = path[:, count, CALL, None] / problem.size + path[:, count, BYTE, None]
        unlimited = np.where(problem.network.link_capacity > 0, np.inf, 0)
        for surcharge in _SURCHARGES if problem.arrivals.size < _MANY_PAIRS else _FEWER_SURCHARGES:
            if self._job.expired:
                return
            cost = seconds[:, :count] / seconds[:, count, None] + surcharge * hops / hops.mean()
            cost = np.minimum(cost.T, 1) * ~np.eye(count, dtype=bool)
            network = msgspec.structs.replace(
                problem.network, backhaul_cost=1.0, link_cost=cost, link_capacity=unlimited
            )
            linear = replace(problem, arrivals=problem.arrivals * weight / weight.mean(), network=network)
            yield place_quickly(linear, replace(self._job, progress=silent), None)[0].stored

    def _wanted(self) -> IdArray:
        """[station, rank]: the contents that could earn a place, by their demand there and elsewhere."""
        problem = self._problem
        anywhere = problem.arrivals.mean(axis=0)
        count = max(
            np.count_nonzero(take_best(anywhere, problem.packets, 2 * int(problem.slots.sum()))),
            min(np.count_nonzero(anywhere), 16),
        )
        return np.argsort(-(problem.arrivals + anywhere), axis=1, kind="stable")[:, :count].astype(np.int32)

    def _routed(self, stored: IntArray) -> _Candidate:
        """The first pass finds the backhaul crowded by all that is still to be routed, so two are made."""
        shape = *stored.T.shape, max(1, min(len(stored) - 1, MOST_SOURCES))
        traffic = self._expected.under(stored, Routes.of())
        layout = Layout(
            np.ascontiguousarray(stored.T, np.int32),
            np.zeros(shape, np.int16),
            np.zeros(shape, np.int32),
            self._estimator.loads(traffic).wired * self._estimator.wired.capacity,
            self._room.copy(),
        )
        self._reroute(layout, self._first_costs, most=len(layout.stored))
        self._reroute(layout, self._first_costs, most=_WORK // self._step_work // _ROUNDS)
        return self._candidate(layout)

    def _reroute(self, layout: Layout, costs: Costs, most: int) -> None:
        """Choose anew the sources of the `most` contents with the most traffic."""
        traffic = self._demand.rate.sum(axis=1) * self._demand.size * layout.stored.any(axis=1)
        contents = self._random.permutation(descending(traffic)[:most])
        for batch in self._job.batches(len(contents), _WORK_AT_ONCE // self._step_work + 1):
            reroute(self._demand, layout, costs, contents[batch])

    def _candidate(self, layout: Layout) -> _Candidate:
        content, station = np.nonzero(layout.taken[:, :, 0])
        taken = layout.taken[content, station]
        row, rank = np.nonzero(np.logical_and.accumulate(taken > 0, axis=1))
        content, station = content[row], station[row]
        routes = Routes.of(station, content, layout.source[content, station, rank], taken[row, rank])
        stored = np.ascontiguousarray(layout.stored.T, np.int64)
        return replace(_rated(self._expected, self._estimator, stored, routes), layout=layout)

    def _costs(self, reference: FloatArray, weight: FloatArray) -> Costs:
        times = self._estimator.times(self._uncached._replace(wired=reference), self._problem.size.max())
        return Costs.of(times, self._estimator.wired.capacity, reference, weight)

    def _costs_at(self, traffic: Traffic) -> Costs:
        """A link's weight is the share of a small slowdown of all links that its requests would notice."""
        reference = np.minimum(self._estimator.loads(traffic).wired, _HIGHEST_REFERENCE)
        costs = self._costs(reference, np.ones(len(reference)))
        times, (count, station, size, parts, held, _) = costs.times, traffic.by_stations
        slower = times._replace(path=times.path.copy(), link_byte=times.link_byte * 1.1)
        slower.path[:, :-1, BYTE] *= 1.1
        before, after = (each_request_seconds(each, station, size, parts, held) for each in (times, slower))
        noticed = ratio(after - before, 0.1 * (parts * times.path[station, :-1, BYTE]).sum(axis=1))
        sent = np.zeros((2, *times.path.shape[:2]))
        for summed, share in zip(sent, (count * noticed, count), strict=True):
            np.add.at(summed[:, :-1], station, parts * share[:, None])
        felt, whole = (self._estimator.wired.loads(each.ravel()) for each in sent)
        return costs._replace(weight=np.where(whole > 0, ratio(felt, whole), 1).clip(_LEAST_WEIGHT, 1))


def _split(stored: IntArray, packets: IntArray) -> IntArray:
    """As many packets of each content and in each station, but dealt out to the stations in turn."""
    used, total = stored.sum(axis=1), stored.sum(axis=0)
    ends, dealt = np.cumsum(total), np.zeros_like(stored)
    for station, count in enumerate(used.tolist()):
        # Its packets lie evenly among all, each station's with another offset.
        reached = np.floor(ends * (count / max(1, ends[-1])) + (station + 0.5) / len(used)).astype(np.int64)
        dealt[station] = np.minimum(np.diff(reached, prepend=0), packets)
    return dealt
