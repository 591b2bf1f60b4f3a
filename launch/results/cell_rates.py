"""Under `[radio]`: each request's rate in its cell, and the latency from the cell's edge to its center."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from launch.results.served import BS, Served, has_failed, percentiles_ms
from launch.scenario.scenario import Scenario
from launch.workloads.workload import Workload
from protocol.radio import Radio
from protocol.tables import FloatArray

_BANDS = {"edge": (0.0, 0.1), "middle": (0.1, 0.9), "center": (0.9, 1.0)}  # shares of the requests, by rate


def radio_of(scenario: Scenario, workload: Workload) -> Radio | None:
    radio, positions = scenario.radio.build(scenario.seed), workload.positions
    if radio and positions and positions.sites is not None and positions.station is not None:
        return replace(radio, sites=positions.sites.astype(float), station_of_site=positions.station)
    return radio


def rates_mbps(scenario: Scenario, workload: Workload, served: Served, first: int = 0) -> FloatArray:
    """Of the requests from number `first` on, at the station that served each. NaN where a device did."""
    radio, requests = radio_of(scenario, workload), workload.requests
    assert radio
    rows = (first + np.arange(len(served.station))) % max(len(requests), 1)
    rates = radio.rates(requests.user[rows], served.station, requests.places(rows))
    usual = 8e-6 * np.minimum(rates, scenario.links.cellular.bandwidth)
    return np.where(served.tier_bytes[:, :BS].any(axis=1), np.nan, usual)


def latency_by_rate(scenario: Scenario, workload: Workload, served: Served) -> Iterator[dict[str, Any]]:
    """The report's `radio`."""
    rates = rates_mbps(scenario, workload, served)
    order = np.argsort(rates, kind="stable")[: np.count_nonzero(~np.isnan(rates))]
    for name, (low, high) in _BANDS.items():
        if len(rows := order[round(low * len(order)) : round(high * len(order))]):
            yield {
                "users": name,
                "lowest_mbps": float(rates[rows[0]]),
                "highest_mbps": float(rates[rows[-1]]),
                "requests": len(rows),
                "failed": int(has_failed(served.outcome[rows]).sum()),
                "latency_ms": percentiles_ms(served.latency[rows]),
            }
