"""The predicted metrics against worked examples."""

import numpy as np
import pytest
from msgspec.structs import asdict

from core.schemes.common import metrics
from protocol.messages.lists import Holdings
from protocol.messages.plan import Placement, Routes
from tests.core.schemes import oracles
from tests.core.schemes.instances import model, network, predict, town


def test_the_four_metrics_match_a_worked_example():
    # Content 0 has 3 packets of 80 bytes, and content 1 one of 50. Users ask for 1,760 bytes a second in 10.5
    # requests. Device 0 holds content 1, so it serves its own user, and a quarter of user 1's requests.
    world = model(
        size=[240, 50],
        rate=[[4, 2], [2.5, 2]],
        room=[50, 0],
        sharing=[[0, 0.25], [0.5, 0]],
        slots=[3, 1],
        association=[[0.75, 0.25], [0, 1]],
        cost=[[0, 0.3], [0.5, 0]],
        capacity=[[0, 1000], [600, 0]],
        backhaul=2.0,
    )
    # θ is (3, 0) at station 0, which holds two packets of content 0 and takes the third from station 1. It is
    # (3.5, 1.5) at station 1, which takes a packet of each content from station 0, and one from the origin.
    routes = Routes.of([0, 1, 1], [0, 0, 1], [1, 0, 0], [1, 1, 1])
    placement = Placement(Holdings.of([0], [1]), np.array([[2, 1], [1, 0]]), routes)
    origin, to_station_0, to_station_1 = 3.5 * 80, 3 * 80, 3.5 * 80 + 1.5 * 50
    assert asdict(predict(world, placement)) == pytest.approx(
        {
            "traffic_offload": 1 - origin / 1760,
            "supported_requests": 1 - 3.5 / 10.5,
            "cost_reduction": 1 - (2 * origin + 0.5 * to_station_0 + 0.3 * to_station_1) / (2 * 1760),
            "link_utilization": (to_station_0 / 600 + to_station_1 / 1000) / 2,
        }
    )
    problem = metrics.station_problem(world, placement.devices)
    assert metrics.device_traffic(world, problem) == pytest.approx(2.5 * 50)


def test_predicted_utilization_averages_over_the_links_of_a_ring_alone():
    ring = 400 * (np.roll(np.eye(10), 1, axis=1) + np.roll(np.eye(10), -1, axis=1))
    world = model([100], [[2]], [0], slots=[1] * 10, association=np.eye(10)[[1]], capacity=ring)
    placement = Placement(Holdings.of(), np.eye(10, dtype=int)[:, :1], Routes.of([1], [0], [0], [1]))
    assert predict(world, placement).link_utilization == pytest.approx(200 / 400 / 20)


@pytest.mark.parametrize(
    ("capacity", "expected"),
    [([[0, 100], [np.inf, 0]], 0.25), ([[0, 100], [0, 0]], 0.5), (np.inf, 0), (0, 0)],
)
def test_an_unlimited_link_is_idle_and_one_without_capacity_does_not_count(capacity, expected):
    assert metrics.link_utilization(network(2, capacity=capacity), np.array([[0, 50], [0, 0]])) == expected


def test_arrivals_are_the_same_when_computed_in_parts(monkeypatch):
    world = town(1, users=20, contents=30)
    cached = np.random.default_rng(1).random((20, 30)) < 0.2
    monkeypatch.setattr(metrics, "_PRODUCT_ENTRIES", 100)
    found = metrics.arrivals(world, Holdings.of(*np.nonzero(cached)))
    assert found == pytest.approx(oracles.arrivals(world, cached.astype(int)))
