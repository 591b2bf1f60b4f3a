"""Nobody asks a peer that has no cache, or whose scheme puts nothing there."""

import numpy as np
import pytest

from device_agent.agent import PoolAgent
from edgecache import DevicePlan, Holdings, SchemePlan, StationPlan
from launch import api
from protocol.caching.sharers import Sharers
from tests.virtual.test_steering import steered

# Each of the 24 users is near several others.
CROWD = {"workload__d2d": "contacts", "workload__neighbors": 8, "workload__requests": 150}


@pytest.fixture
def asked(monkeypatch):
    """The device of each call to a peer, in order."""
    providers, share = [], PoolAgent._share

    def noted(self, sender, ask):
        providers.append(ask.provider)
        return share(self, sender, ask)

    monkeypatch.setattr(PoolAgent, "_share", noted)
    return providers


@pytest.mark.parametrize(
    ("scheme", "cache"), [("none", "2%"), ("femtor", "2%"), ("lru", 0), ("lru", "1KiB"), ("adaptive", 0)]
)
def test_peers_that_hold_nothing_cost_no_time(runner, asked, scheme, cache):
    keys = {"scheme": scheme, "network__device_cache": cache, "links__d2d__delay": "50ms"}
    run = runner.virtual(**CROWD, **keys, learning__epoch=50, workload__history=100)
    assert not asked
    assert max(float(row["latency_ms"]) for row in run.table()) < 50


@pytest.mark.parametrize("scheme", ["lru", "mpc"])
def test_only_the_devices_with_a_cache_are_asked(runner, asked, scheme):
    keys = CROWD | {"scheme": scheme, "network__device_cache": ["5%", 0, 0] * 8, "testbed__window": 1}
    run = runner.virtual(**keys, workload__history=100)
    assert set(asked) <= set(range(0, 24, 3))
    assert run.report["tiers"]["d2d"]["requests"] > 0
    assert run.tiers() == runner.simulate(**keys, workload__history=100).tiers()


def on_two_devices(model, job):
    content, nothing = model.size.argmin(), np.zeros((len(model.station_slots), len(model.size)), int)
    return SchemePlan(DevicePlan(Holdings.of([4, 7], [content, content])), StationPlan(nothing))


def test_a_users_own_scheme_has_only_the_devices_asked_that_it_fills(runner, asked):
    api.run(api.change_scenario(runner.load(**CROWD), {"scheme": on_two_devices}), "virtual")
    assert set(asked) == {4, 7}


def test_a_request_by_hand_asks_only_the_devices_with_a_cache(runner, asked):
    """Requests over HTTP take the same way."""

    async def script(control, at):
        await at(0.5)
        asked.clear()
        for user in range(24):
            assert (await control.fetch(user, 149 - user)).data
        assert asked
        assert set(asked) <= set(range(0, 24, 3))

    keys = {"scheme": "mpc", "network__device_cache": ["5%", 0, 0] * 8, "testbed__rate": 0.01}
    steered(runner, script, loop=True, **CROWD, **keys)


def test_each_new_plan_decides_again_but_an_online_cache_keeps_what_it_has():
    sharers, found = Sharers(4, without_cache=[3]), []
    for holders, online in [([0], False), ([1, 2], False), ([], False), ([], True), ([0], False)]:
        sharers.follow_plan(np.array(holders, np.int32), online)
        found.append(np.flatnonzero(sharers.mask).tolist())
    assert found == [[0], [1, 2], [], [0, 1, 2], [0, 1, 2]]
