"""Nodes on real sockets, in one event loop."""

import asyncio
from time import monotonic

import msgspec
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from protocol.links import CLEAR, LinkRule, Shape, shape_of
from protocol.messages.agents import AskStation, Delivery, Done
from protocol.network.access import Access
from protocol.network.failure_detector import FailureDetector
from protocol.network.node import Node


@pytest.fixture
async def pair(request):
    access = Access.new(encrypted=getattr(request, "param", False))
    pool, station = Node("pool:0", access, "127.0.0.1"), Node("bs:0", access, "127.0.0.1")
    pool.endpoint.locate("bs:0", station.endpoint.address)
    station.endpoint.locate("pool:0", pool.endpoint.address)
    station.ready = True
    station.on(AskStation, lambda sender, ask: Delivery(memoryview(bytes(ask.content)), bytes(16)))
    yield pool, station, access
    pool.close()
    station.close()


def impair(node, **shape):
    node.shaper.reshape((), (LinkRule(("all",), Shape(**shape)),) if shape else ())


async def test_calls_get_through_a_lossy_link(pair):
    pool, station, _ = pair
    impair(pool, loss=0.1)
    impair(station, loss=0.1)
    replies = await asyncio.gather(*(pool.ask("bs:0", AskStation(size)) for size in range(200)))
    assert [len(reply.data) for reply in replies] == list(range(200))
    assert pool.counters["lost"] > 0 < station.counters["lost"]


async def test_slow_call_is_carried_out_once_however_often_it_is_repeated(pair):
    pool, station, _ = pair
    started = []

    async def slow(sender, ask):
        started.append(ask)
        while pool.counters["repeated"] < 3:
            await asyncio.sleep(0.01)
        await pool.ask("bs:0", Done())  # the repeats have all arrived once this is answered
        return Done()

    station.on(AskStation, slow)
    station.on(Done, lambda sender, done: done)
    assert await pool.ask("bs:0", AskStation(1), resend=0.2) == Done()
    assert len(started) == 1


async def test_queued_replies_share_the_bandwidth_and_are_not_sent_twice(pair):
    pool, station, _ = pair
    impair(station, bandwidth=1e6)
    start = monotonic()
    await asyncio.gather(*(pool.ask("bs:0", AskStation(100_000)) for _ in range(8)))
    assert monotonic() - start >= 0.8
    assert pool.counters["repeated"] > 0
    assert station.sent_bytes <= 900_000  # one repeat may cross its reply


async def test_lifting_a_throttle_releases_what_it_held(pair):
    pool, station, _ = pair
    impair(station, bandwidth=1)
    reply = pool.ask("bs:0", AskStation(100_000))
    while not station.sent_bytes:
        await asyncio.sleep(0.01)
    impair(station)
    assert len((await reply).data) == 100_000


async def test_corruption_damages_the_copy_on_the_wire_only(pair):
    pool, station, _ = pair
    impair(station, corrupt=1)
    assert sum(byte != 0 for byte in (await pool.ask("bs:0", AskStation(1000))).data) == 1


async def test_handler_that_fails_costs_one_message(pair, capsys):
    pool, station, _ = pair
    station.on(Done, lambda sender, done: 1 // 0)
    pool.send("bs:0", Done())
    assert await pool.ask("bs:0", AskStation(1))
    assert station.counters["malformed"] == 1


@pytest.mark.parametrize("pair", [True], indirect=True)
@pytest.mark.parametrize("keys", ["none", "own"])
async def test_peer_without_the_runs_keys_is_refused(pair, keys):
    pool, station, access = pair
    assert await pool.ask("bs:0", AskStation(1))
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.linger, stranger.routing_id = 0, access.identity("pool:1", "bs:0")
        if keys == "own":
            stranger.curve_serverkey = access.curve[0].encode()
            stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
        with stranger.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as monitor:
            stranger.connect(station.endpoint.address)
            assert recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED


def test_binding_beyond_loopback_needs_keys():
    with zmq.Context() as context, pytest.raises(ValueError, match="CURVE"):
        msgspec.structs.replace(Access.new(True), curve=None).listen(context, "0.0.0.0")


def test_pair_replaces_its_class_and_faults_add_to_it():
    links = [
        LinkRule(("core", "bs:1"), Shape(delay=0.04, loss=0.5)),
        LinkRule(("backhaul",), Shape(delay=0.02)),
    ]
    faults = [LinkRule(("bs:1",), Shape(delay=0.01, loss=0.5, bandwidth=5))]
    assert shape_of(links, faults, "bs:0", "core") == Shape(delay=0.02)
    assert shape_of(links, faults, "bs:1", "core") == Shape(delay=0.05, loss=0.75, bandwidth=5)
    assert shape_of(links, faults, "bs:1", "launcher") == CLEAR


@pytest.mark.parametrize(("lag", "round_trip", "beats"), [(0, 0, 6), (0.5, 0, 14), (0, 1, 10)])
def test_silence_must_outlast_the_usual_round_trip_and_the_machines_stalls(lag, round_trip, beats):
    liveness = FailureDetector(0.25, lambda peer: round_trip)
    assert [liveness.beat(["core"], lag) for _ in range(beats)] == [[]] * (beats - 1) + [["core"]]
    assert liveness.heard("core")
    assert not liveness.suspects
