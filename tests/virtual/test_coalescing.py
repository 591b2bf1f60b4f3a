"""Misses that overlap in an online cache."""

from pathlib import Path

import numpy as np
import pytest

from launch import api
from tests.runs import fault
from tests.virtual.traffic import columns, scenario_of

SIZE = 1_000_000
# One fetch takes 0.15 s, in which 30 requests come.
CROWD = {"scheme": "lru", "workload__history": 0, "workload__requests": 60, "testbed__rate": 200}
CROWD |= {"links__backhaul": {"delay": 0.025, "bandwidth": 1e7}, "network__packet_size": "50kB"}
CROWD |= {"testbed__arrivals": "even", "testbed__trace": True}


def crowd(runner, stations=1, **keys):
    return runner.virtual(scenario_of(runner.folder, [SIZE], stations=stations), **CROWD | keys)


def copies_from_the_origin(run):
    return sum(link["bytes"] for link in run.report["links"] if link["name"].startswith("core→")) / SIZE


@pytest.mark.parametrize(
    "keys", [{}, {"testbed__hedge": True}, {"links__preset": "lte-tcp"}, {"testbed__admission": False}]
)
def test_crowd_waits_for_one_fetch_and_counts_as_simulate_does(runner, keys):
    run = crowd(runner, **keys)
    run.assert_accounted(60)
    assert copies_from_the_origin(run) == pytest.approx(1, abs=0.01)
    assert [run.report["tiers"][tier]["bytes"] for tier in ("origin", "bs")] == [SIZE, 59 * SIZE]


def test_merged_misses_end_with_the_first(runner):
    run = crowd(runner)
    due, _, latency = columns(run)
    assert due + latency == pytest.approx(np.maximum(due + 0.0008, 0.1516), abs=1e-5)
    assert run.report["coding"]["shared_fetches"] == 30
    assert float(run.table("parts.csv")[1]["queue_ms"]) == pytest.approx(145.8, abs=0.01)


def test_misses_of_the_warm_up_are_not_reported_as_merged(runner):
    """The warm-up is a crowd too, and leaves the content in the cache. So no measured request misses."""
    report = crowd(runner, workload__history=60).report
    assert (report["tiers"]["origin"]["bytes"], report["coding"]["shared_fetches"]) == (0, 0)


def test_without_coalescing_each_miss_fetches(runner):
    run = crowd(runner, online__coalesce=False)
    assert (copies_from_the_origin(run) > 30, run.report["coding"]["shared_fetches"]) == (True, 0)


@pytest.mark.parametrize("cache", ["1GB", "2MB", ["1MB", "3MB", "2MB", "2MB"]])
@pytest.mark.parametrize("delay", [0, 0.001, 0.02])
def test_with_one_copy_there_is_one_fetch_for_all_stations(runner, delay, cache):
    """The content is one stripe in large caches, and is cut over all stations in small ones."""
    keys = {
        "online__copies": "one",
        "links__bs": {"delay": delay, "bandwidth": 1e8},
        "testbed__arrivals": "poisson",
        "network__bs_cache": cache,
    }
    run = crowd(runner, stations=4, **keys)
    assert copies_from_the_origin(run) == pytest.approx(1, abs=0.01)
    assert (run.report["tiers"]["origin"]["bytes"], run.report["requests"]["failed"]) == (SIZE, 0)


class Refusing(api.EvictionPolicy):
    """Admits a content at its `after`-th miss."""

    def __init__(self, capacity, after):
        self.left, self.held = after, []

    def miss(self, content, weight):
        self.left -= 1
        return self.left <= 0

    def insert(self, content, weight):
        self.held.append(content)

    def hit(self, content):
        pass

    def evict(self):
        return self.held.pop()


@pytest.mark.parametrize("copies", ["everywhere", "one"])
@pytest.mark.parametrize(("after", "fetches"), [(3, 3), (1000, 10)])
def test_only_a_content_that_the_cache_admits_is_merged(runner, copies, after, fetches):
    scenario = runner.load(scenario_of(runner.folder, [SIZE]), **CROWD | {"workload__requests": 10})
    scenario = api.change_scenario(
        scenario, {"scheme": Refusing, "parameters.after": after, "online.copies": copies}
    )
    for by in ("simulate", "virtual"):
        assert api.run(scenario, by).report["tiers"]["origin"]["bytes"] == fetches * SIZE


def test_content_that_is_larger_than_the_cache_is_not_waited_for(runner):
    merged, apart = (crowd(runner, network__bs_cache="500kB", online__coalesce=on) for on in (True, False))
    assert merged.table() == apart.table()


@pytest.mark.parametrize("admission", [True, False])
def test_fetch_goes_on_for_the_others_when_its_own_user_gives_up(runner, admission):
    """A throttle holds the fetch up until 1.15 s. That is too late for the requests of the first 0.15 s."""
    keys = {
        "testbed__deadline": 1,
        "faults": [fault(0.05, "throttle", "backhaul", 1, 1)],
        "testbed__rate": 10,
    }
    run = crowd(runner, workload__requests=20, testbed__admission=admission, **keys)
    assert [row["outcome"] for row in run.table()] == ["deadline"] * 2 + ["delivered"] * 18
    assert copies_from_the_origin(run) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("copies", "stations"), [("everywhere", 1), ("one", 3)])
def test_when_the_fetch_fails_another_request_fetches_for_the_rest(runner, copies, stations):
    run = crowd(runner, stations, online__copies=copies, faults=[fault(0.1, "kill", "core", 2)])
    assert (run.report["requests"]["failed"], run.report["tiers"]["origin"]["bytes"]) == (0, SIZE)


def test_requests_are_served_when_the_station_that_fetches_for_them_dies(runner):
    first = crowd(runner, 3, online__copies="one").table()[0]["bs"]
    run = crowd(runner, 3, online__copies="one", faults=[fault(0.1, "kill", f"bs:{first}")])
    run.assert_accounted(60)
    assert run.report["requests"]["failed"] == 0


def test_report_of_an_earlier_version_repeats_without_coalescing():
    stored = Path(__file__).parents[1] / "launch/stored/report-1.json"
    assert (api.load_scenario(stored).online.coalesce, api.Scenario().online.coalesce) == (False, True)
