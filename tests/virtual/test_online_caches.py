"""Online caches under slow and faulty links."""

import pytest

from bs_agent.store import PacketStore
from tests.runs import fault

KEYS = {"workload__history": 300, "workload__requests": 400, "testbed__rate": 100}


@pytest.fixture
def stores(monkeypatch):
    """The store of every base station, each recounted whenever a plan's packets arrive in it."""
    made, make, put = [], PacketStore.__init__, PacketStore.put
    monkeypatch.setattr(
        PacketStore, "__init__", lambda store, *given: made.append(store) or make(store, *given)
    )
    monkeypatch.setattr(
        PacketStore, "put", lambda store, *given: put(store, *given) or store.check_invariants()
    )
    return made


def test_refills_over_a_slow_backhaul_count_no_slot_twice(runner, stores):
    keys = {"learning__spare": 0.3, "learning__epoch": 40, "network__device_cache": 0, "workload__learn": 0}
    keys |= {"workload__contents": 60, "network__bs_cache": "20%"}
    run = runner.virtual(scheme="adaptive", links__backhaul__delay="150ms", **(KEYS | keys))
    run.assert_accounted(400)
    assert run.report["placement_bytes"]["backhaul_refill"] > 0
    assert [store.used for store in stores] == [store.stock().packets.sum() for store in stores]


def test_one_copy_goes_on_caching_while_a_home_is_down(runner):
    run = runner.virtual(scheme="sieve", online__copies="one", faults=[fault(0, "kill", "bs:1")], **KEYS)
    assert run.report["requests"]["delivered"] == 400
    alone = runner.simulate(scheme="sieve", online__copies="one", network__base_stations=2, **KEYS)
    offloads = [output.report["measured"]["traffic_offload"] for output in (run, alone)]
    assert offloads[0] == pytest.approx(offloads[1], abs=0.08)


def test_a_stripe_that_was_damaged_on_its_way_home_is_never_served(runner, stores):
    run = runner.virtual(
        scheme="lru", online__copies="one", faults=[fault(0, "corrupt", "all", 9, 0.2)], **KEYS
    )
    run.assert_accounted(400)
    assert run.report["requests"]["delivered"] == 400
    for store in stores:
        store.check_invariants()
