"""Nodes on real sockets, in one event loop."""

import asyncio
from contextlib import suppress

import msgspec
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from launch.agent import real_node
from protocol.messages.agents import AskStation, Delivery, Done
from protocol.network.access import Access

MIB = 1 << 20


@pytest.fixture
async def pair(request):
    """The station answers a call for content n with n bytes."""
    access = Access.new(encrypted=getattr(request, "param", False))
    pool, station = real_node("pool:0", access, "127.0.0.1"), real_node("bs:0", access, "127.0.0.1")
    pool.transport.locate("bs:0", station.transport.address)
    station.transport.locate("pool:0", pool.transport.address)
    station.on(AskStation, lambda sender, ask: Delivery(memoryview(bytes(ask.content)), bytes(16)))
    yield pool, station, access
    pool.close()
    station.close()


class Relay:
    """A lossless path on loopback with one bandwidth for all its connections."""

    def __init__(self, address, bytes_per_second):
        self.carried = 0
        self._port, self._bandwidth = int(address.rpartition(":")[2]), bytes_per_second
        self._free, self._tasks = 0.0, []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        self.address = f"tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *error):
        self._server.close()
        await self.break_connections()

    async def break_connections(self):
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _connect(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
        self._tasks += map(
            asyncio.create_task, (self._copy(reader, far_writer), self._copy(far_reader, writer))
        )

    async def _copy(self, reader, writer):
        loop = asyncio.get_running_loop()
        try:
            with suppress(ConnectionError):
                while data := await reader.read(1 << 16):
                    self.carried += len(data)
                    self._free = max(self._free, loop.time() - 0.01) + len(data) / self._bandwidth
                    await asyncio.sleep(self._free - loop.time())
                    writer.write(data)
                    await writer.drain()
        finally:
            writer.close()


@pytest.mark.parametrize(("calls", "size"), [(32, MIB), (256, 64 << 10)])
async def test_replies_that_wait_for_a_slow_path_are_not_sent_again(pair, calls, size):
    pool, station, _ = pair
    async with Relay(pool.transport.address, 100e6 / 8) as relay:
        station.transport.locate("pool:0", relay.address)
        replies = await asyncio.gather(*(pool.ask("bs:0", AskStation(size)) for _ in range(calls)))
        await pool.ask("bs:0", AskStation(size))  # any copy of an earlier reply would come before this one
    assert all(len(reply.data) == size for reply in replies)
    assert pool.counters["repeated"] > 0
    assert station.shaper.sent_bytes == (calls + 1) * size
    assert relay.carried < 1.01 * (calls + 1) * size


async def test_large_call_that_waits_for_a_slow_path_is_not_sent_again(pair):
    pool, station, _ = pair
    station.on(Delivery, lambda sender, delivery: Done())
    async with Relay(station.transport.address, 100e6 / 8) as relay:
        pool.transport.locate("bs:0", relay.address)
        for size in (10 * MIB, MIB):
            assert await pool.ask("bs:0", Delivery(memoryview(bytes(size)), bytes(16))) == Done()
    assert pool.counters["repeated"] > 0
    assert relay.carried < 11.1 * MIB


async def test_reply_that_a_broken_connection_lost_is_sent_again(pair):
    pool, station, _ = pair
    async with Relay(pool.transport.address, 100e6 / 8) as relay:
        station.transport.locate("pool:0", relay.address)
        reply = pool.ask("bs:0", AskStation(3 * MIB))
        while relay.carried < MIB:
            await asyncio.sleep(0.005)
        await relay.break_connections()
        assert len((await reply).data) == 3 * MIB


async def test_small_reply_does_not_wait_behind_a_large_one(pair):
    pool, station, _ = pair
    async with Relay(pool.transport.address, 1e6) as relay:
        station.transport.locate("pool:0", relay.address)
        large = pool.ask("bs:0", AskStation(100 * MIB))
        assert await pool.ask("bs:0", AskStation(1000), timeout=60)
        assert not large.done()


@pytest.mark.parametrize("pair", [True], indirect=True)
async def test_frames_of_the_largest_size_arrive_when_encrypted(pair):
    pool, _, _ = pair
    for size in (4 * MIB - 1, 4 * MIB, 9 * MIB):
        assert len((await pool.ask("bs:0", AskStation(size), timeout=60)).data) == size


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
            stranger.connect(station.transport.address)
            assert recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED


def test_binding_beyond_loopback_needs_keys():
    with zmq.Context() as context, pytest.raises(ValueError, match="CURVE"):
        msgspec.structs.replace(Access.new(True), curve=None).listen(context, "0.0.0.0")
