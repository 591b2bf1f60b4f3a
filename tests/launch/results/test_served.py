"""The measured metrics against worked examples."""

from types import SimpleNamespace

import numpy as np
import pytest

from launch.results.report import PlacementBytes, served_parts
from launch.results.served import Served, Totals, percentiles_ms, split_bytes
from launch.scenario.scenario import Scenario
from protocol.outcome import Outcome
from tests.core.schemes.instances import network


class Requests:
    """A workload of twelve requests in 20 s."""

    seconds = 20.0

    def __len__(self):
        return 12


@pytest.fixture
def report():
    """Half of the workload was issued, so it covers 10 s. Five got 2,000 bytes; one of 500 failed."""
    links = {"backhaul_cost": 2, "link_cost": [[0, 0.3], [0.5, 0]], "link_capacity": [[0, 100], [40, 0]]}
    scenario = Scenario.model_validate({"network": {"base_stations": 2, **links}})
    served = Served.blank(6, 2)
    served.outcome[:] = [Outcome.DELIVERED] * 5 + [Outcome.CORRUPT]
    served.tier_bytes[:5] = [
        [100, 0, 0, 0, 0],
        [0, 200, 0, 0, 0],
        [0, 0, 100, 300, 0],
        [0, 0, 600, 200, 100],
        [0, 0, 0, 0, 400],
    ]
    served.size[:] = [*served.tier_bytes[:5].sum(axis=1), 500]
    served.link_bytes[:] = [[0, 300], [200, 0]]
    placed = PlacementBytes(backhaul=5000, bs=70, cellular=30, backhaul_refill=160)
    return served_parts(scenario, SimpleNamespace(requests=Requests()), served, placed, seconds=3.0)


def test_the_four_metrics_match_a_worked_example(report):
    assert report["measured"] == pytest.approx(
        {
            "traffic_offload": (2000 - 500) / 2500,
            "supported_requests": 3 / 6,
            "cost_reduction": 1 - (2 * (500 + 500) + 0.3 * 300 + 0.5 * 200) / (2 * 2500),
            "link_utilization": (30 / 100 + 20 / 40) / 2,
        }
    )


def test_refills_lower_the_net_offload_and_the_first_fill_does_not(report):
    assert report["net_offload"] == pytest.approx((2000 - 500 - 160) / 2500)


def test_a_request_belongs_to_the_farthest_tier_that_gave_it_a_byte(report):
    tiers = {name: (tier["bytes"], tier["requests"]) for name, tier in report["tiers"].items()}
    assert tiers == {"local": (100, 1), "d2d": (200, 1), "bs": (700, 0), "peer": (500, 1), "origin": (500, 2)}
    assert (report["requests"]["delivered"], report["requests"]["failed"]) == (5, 1)


def test_measured_utilization_averages_over_the_links_of_a_ring_alone():
    ring = 400 * (np.roll(np.eye(10), 1, axis=1) + np.roll(np.eye(10), -1, axis=1))
    totals = Totals(np.array([0, 0, 0, 20 * 600, 0]), delivered=1, supported=1)
    measured = totals.metrics(600 * (ring > 0), network(10, capacity=ring), seconds=3)
    assert measured.link_utilization == pytest.approx(0.5)


def test_interrupted_requests_are_left_out_and_a_run_that_delivers_nothing_offloads_nothing():
    served = Served.blank(2, 1)
    served.size[:], served.outcome[:] = 100, [Outcome.DELIVERED, Outcome.INTERRUPTED]
    served.tier_bytes[0, 0] = 100
    assert Totals.of(served).metrics(served.link_bytes, network(1), 1).supported_requests == 1
    assert Totals.of(served).offload == 1
    served.outcome[0], served.tier_bytes[0] = Outcome.OVERLOAD, 0
    measured = Totals.of(served).metrics(served.link_bytes, network(1), 1)
    assert (measured.traffic_offload, measured.supported_requests, measured.cost_reduction) == (0, 0, 0)


def test_packets_become_whole_bytes_that_add_up_to_the_size():
    assert split_bytes(*np.array([[1000], [7], [1], [2]])).tolist() == [[142, 286, 572]]


def test_percentiles_leave_out_requests_without_a_latency():
    latency = np.append(np.arange(101) / 1000, np.nan)
    assert percentiles_ms(latency) == pytest.approx({"p50": 50, "p95": 95, "p99": 99, "mean": 50})
