"""One plan of `adaptive`.

Devices take what the base stations cannot hold, and the stations then rank contents by what devices leave.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from core.model.model import Model
from core.model.sparse import ratio
from core.schemes.adaptive.devices import place_devices
from core.schemes.adaptive.forecast import (
    LOCAL_WORTH,
    Forecast,
    PooledCache,
    link_price,
    make_forecast,
    planned_part,
)
from core.schemes.adaptive.planned import StationPlanner
from core.schemes.adaptive.striped import plan_striped, suits_stripes
from core.schemes.common import metrics
from core.schemes.common.policy import DevicePlan, ForecastPlan, SchemeJob, StationPlan, StationProblem
from protocol.messages.lists import Holdings, PlannerInput
from protocol.messages.online import OnlinePolicy
from protocol.tables import FloatArray

# Devices may drop a content later, so stations count this share of its demand even if devices serve it all.
_LEAST_UNSERVED = 0.01


def plan_adaptive(counted: Model, job: SchemeJob) -> ForecastPlan:
    """Plan from the model of the raw counts."""
    lists = job.planner_input
    assert lists is not None
    learned = job.settings.learning.spare is None and not lists.observation.given
    striped = learned and suits_stripes(counted, lists, job)
    forecast = make_forecast(lists, counted, striped, job)
    devices, stations, online = (_with_stripes if striped else _with_plans)(forecast, lists, job)
    notes = _notes(forecast, online, stations) if job.previous is None else ()
    return ForecastPlan(DevicePlan(devices), replace(stations, notes=notes), forecast.model, online)


def _with_stripes(
    forecast: Forecast, lists: PlannerInput, job: SchemeJob
) -> tuple[Holdings, StationPlan, OnlinePolicy]:
    model, pooled = forecast.model, PooledCache(forecast.model)
    demand = model.rate.sum(axis=0)
    lacking = pooled.lacking(demand, forecast.station_spare)
    devices = _devices(forecast, lists, lacking + (1 - lacking) * link_price(model, job), lacking, job)
    unserved = np.ones(len(demand))
    if len(devices):
        served = ratio(demand - metrics.arrivals(model, devices).sum(axis=0), demand)
        unserved = np.maximum(1 - served, _LEAST_UNSERVED)
    stored, online = plan_striped(forecast, pooled, unserved, lists, job)
    return devices, StationPlan(stored), online


def _with_plans(
    forecast: Forecast, lists: PlannerInput, job: SchemeJob
) -> tuple[Holdings, StationPlan, OnlinePolicy]:
    model, planner = forecast.model, StationPlanner(forecast, lists.station_cached, job)
    demand = (csr_array(model.association.T) @ model.rate).toarray()
    devices = job.fixed_devices or Holdings.of()
    if job.fixed_devices is None and model.device_capacity.any():
        alone = StationProblem(demand, model.size, model.station_slots, model.network)
        stations, left = planner.place(alone, demand, time_share=0.3)
        lacking = np.maximum(1 - stations.stored.sum(axis=0) / model.packets, 0)
        devices = _devices(forecast, lists, left, lacking, job)
    problem = metrics.station_problem(model, devices)
    stations, _ = planner.place(
        problem, np.maximum(problem.arrivals, _LEAST_UNSERVED * demand), time_share=0.8
    )
    # A second copy of a passing content is free only where nothing is ever evicted.
    known = model.packets[np.unique(lists.demand.content)] if lists.observation.from_log else model.packets
    roomy = (lists.station_slots >= known.sum()).all()
    return devices, stations, OnlinePolicy(True, "always" if roomy else "unique")


def _devices(
    forecast: Forecast, lists: PlannerInput, left: FloatArray, lacking: FloatArray, job: SchemeJob
) -> Holdings:
    """x, given the share of each content's cost that the stations leave, and the share that they lack."""
    if job.fixed_devices is not None:
        return job.fixed_devices
    model = forecast.model
    savings = csr_array(model.rate.multiply((LOCAL_WORTH + left) * forecast.payback_seconds))
    quota = planned_part(model.device_capacity, forecast.device_spare)
    held = lists.device_cached if job.previous else None
    return place_devices(savings, model.sharing, model.size, quota, held, lacking, job.part(0.5))


def _notes(forecast: Forecast, online: OnlinePolicy, stations: StationPlan) -> tuple[str, ...]:
    notes = []
    slots = forecast.model.station_slots.sum()
    station_spare = 1 - stations.stored.sum() / slots if online.striping and slots else forecast.station_spare
    if max(station_spare, forecast.device_spare) >= 0.005:
        notes.append(
            f"The first plan leaves {station_spare:.0%} of each base station and {forecast.device_spare:.0%} "
            "of each device for caching online. The prediction leaves that room out."
        )
    if online.choice:
        notes.append(
            f"The base stations keep one copy together. Going by the learning part, their first eviction "
            f"policy is {online.choice.policy}."
        )
    return tuple(notes)
