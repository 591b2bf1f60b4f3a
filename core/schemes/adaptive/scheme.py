"""One plan of `adaptive`."""

import time

import numpy as np
from scipy.sparse import csr_array

from core.model.model import Model
from core.schemes import metrics, routing
from core.schemes.adaptive.devices import place_devices
from core.schemes.adaptive.outlook import LOCAL_WORTH, Forecast, look_ahead
from core.schemes.adaptive.stations import link_savings, place_stations
from core.schemes.policy import StationProblem
from core.settings import PlanSettings
from protocol.messages.lists import Holdings, PlannerInput
from protocol.messages.online import OnlinePolicy
from protocol.messages.plan import Placement, Plan, PlannerStats, Routes
from protocol.tables import FloatArray, IdArray, IntArray

_HEDGE = 0.01  # devices may drop a content later, so stations with room keep even what devices serve in full
_REACHES = (1.0, 0.9, 0.75, 0.55, 0.35, 0.15, 0.03)


def plan_adaptive(
    planner_input: PlannerInput,
    counted: Model,
    settings: PlanSettings,
    previous: Placement | None,
    keep_devices: bool,
) -> Plan:
    """Plan from the model of the raw counts. With a `previous` plan, every move has its price."""
    started = time.perf_counter()
    outlook = look_ahead(planner_input, counted, settings)
    model = outlook.model
    stations = _Stations(
        outlook, _held_packets(planner_input, model, previous), settings.learning.link_weight
    )
    if previous and keep_devices:
        devices = previous.devices
    else:
        # Devices take what the stations cannot, and then the stations drop what devices serve.
        stored, left, _ = stations.place(stations.alone)
        devices = _place_devices(
            outlook, stored, left, planner_input.device_cached if previous else None, settings.device_pools
        )
    problem = metrics.station_problem(model, devices)
    stored, _, routes = stations.place(problem)
    routes = routing.cover_idle_pairs(problem, stored, routes)
    # A second copy of a passing content is free only where nothing is ever evicted.
    roomy = (planner_input.station_slots >= model.packets.sum()).all()
    placement = Placement(
        devices, stored.astype(np.int32), routes, OnlinePolicy(True, "always" if roomy else "unique")
    )
    stats = PlannerStats(
        seconds=time.perf_counter() - started,
        device_traffic=metrics.device_traffic(model, problem),
        station_cost=metrics.station_cost(problem, stored, routes),
        notes=(*model.notes, *_spare_note(outlook)),
    )
    return Plan(placement, metrics.metrics(model, problem, placement), stats)


class _Stations:
    def __init__(self, outlook: Forecast, held: IdArray, link_weight: float) -> None:
        model = outlook.model
        self._seconds, self._held = outlook.seconds, held
        self._fill = model.size / (model.packets * model.network.packet_size)
        self._quota = _planned_part(model.station_slots, outlook.station_spare)
        self._link_weight = link_weight
        arrivals = (csr_array(model.association.T) @ model.rate).toarray()
        self.alone = StationProblem(arrivals, model.size, model.station_slots, model.network)  # no devices

    def place(self, problem: StationProblem) -> tuple[IntArray, FloatArray, Routes]:
        """y, the share of each content's cost that is left, and φ. Full links call for more copies."""
        hits = np.maximum(problem.arrivals, _HEDGE * self.alone.arrivals) * self._seconds
        tried: list[tuple[float, IntArray, FloatArray, Routes]] = []
        for reach in _REACHES:
            saving = link_savings(problem.network, self._link_weight, reach)
            stored, left = place_stations(hits, self._fill, problem.packets, self._quota, saving, self._held)
            routes = routing.route(problem, stored)
            if not tried and not _crowds_links(problem, stored):
                return stored, left, routes
            tried.append((metrics.station_cost(problem, stored, routes), stored, left, routes))
        return min(tried, key=lambda attempt: attempt[0])[1:]


def _crowds_links(problem: StationProblem, stored: IntArray) -> bool:
    capacity = problem.network.link_capacity
    if (capacity >= (problem.arrivals * problem.size).sum(axis=1)).all():
        return False
    wanted = routing.cheapest_first(problem.network, stored, problem.packets - stored)
    return bool((metrics.link_load(problem, wanted) > capacity).any())


def _place_devices(
    outlook: Forecast, stored: IntArray, left: FloatArray, held: Holdings | None, pools: int
) -> Holdings:
    model = outlook.model
    savings = csr_array(model.rate.multiply((LOCAL_WORTH + left) * outlook.seconds))
    unstored = np.maximum(1 - stored.sum(axis=0) / model.packets, 0)
    quota = _planned_part(model.device_capacity, outlook.device_spare)
    return place_devices(savings, model.sharing, model.size, quota, held, unstored, pools)


def _planned_part(capacity: IntArray, spare: float) -> IntArray:
    return np.asarray(np.maximum(capacity - np.ceil(capacity * spare).astype(np.int64), 0))


def _held_packets(planner_input: PlannerInput, model: Model, previous: Placement | None) -> IdArray:
    """[station, content]: the packets that cost nothing to plan, which before any request is all."""
    if previous is None:
        return np.tile(model.packets.astype(np.int32), (len(model.station_slots), 1))
    held, whole = previous.stored.astype(np.int32), planner_input.station_cached
    held[whole.holder, whole.content] = model.packets[whole.content]
    return held


def _spare_note(outlook: Forecast) -> tuple[str, ...]:
    if not outlook.station_spare and not outlook.device_spare:
        return ()
    return (
        f"The first plan leaves {outlook.station_spare:.0%} of each base station and "
        f"{outlook.device_spare:.0%} of each device for caching online. The prediction leaves that room out.",
    )
