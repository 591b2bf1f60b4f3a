"""A whole scheme: the base stations choose first, and the devices take what their cells lack."""

from dataclasses import replace

from scipy.sparse import csr_array
from selfish import place_devices, place_stations

from edgecache import Holdings, Job, Model, SchemePlan, station_problem


def plan(model: Model, job: Job) -> SchemePlan:
    stations = place_stations(station_problem(model, Holdings.of()), job)
    lacking = 1 - stations.stored / model.packets  # [station, content], as a share of the content
    rate = model.rate.tocoo()
    rate.data = rate.data * (model.association[rate.row] * lacking.T[rate.col]).sum(axis=1)
    return SchemePlan(place_devices(replace(model, rate=csr_array(rate)), job), stations)
