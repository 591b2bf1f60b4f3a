"""Calls over modelled links, on the virtual clock."""

import asyncio

import pytest

from protocol.errors import MalformedError
from protocol.messages.agents import AskStation, Delivery, Done
from tests.nodes import connected, impair, on_virtual_clock


def pool_and_station():
    """The station answers a call for content n with n bytes."""
    pool, station = connected("pool:0", "bs:0")
    station.on(AskStation, lambda sender, ask: Delivery(memoryview(bytes(ask.content)), bytes(16)))
    return pool, station


@on_virtual_clock
async def test_calls_get_through_a_lossy_link():
    pool, station = pool_and_station()
    impair(pool, loss=0.4, delay=0.2, jitter=0.2)
    impair(station, loss=0.4, delay=0.2, jitter=0.2)
    replies = await asyncio.gather(*(pool.ask("bs:0", AskStation(size)) for size in range(200)))
    assert [len(reply.data) for reply in replies] == list(range(200))
    assert pool.counters["lost"] > 0 < station.counters["lost"]


@pytest.mark.parametrize("lost", ["call", "reply"])
@on_virtual_clock
async def test_one_lost_message_costs_a_quarter_of_a_second(lost):
    pool, station = pool_and_station()
    impair(sender := pool if lost == "call" else station, loss=1)
    asyncio.get_running_loop().call_later(0.01, impair, sender)
    await pool.ask("bs:0", AskStation(1))
    assert 0.25 <= pool.now() <= 0.31


@on_virtual_clock
async def test_reply_that_the_transport_lost_is_sent_again():
    pool, station = pool_and_station()
    station.transport.locate("pool:0", "nowhere")
    reply = pool.ask("bs:0", AskStation(300_000))
    await asyncio.sleep(0.1)
    station.transport.locate("pool:0", pool.transport.address)
    assert len((await reply).data) == 300_000


@on_virtual_clock
async def test_slow_call_is_carried_out_once_however_long_it_takes():
    pool, station = pool_and_station()
    started = []

    async def slow(sender, ask):
        started.append(ask)
        await asyncio.sleep(30)
        return Done()

    station.on(AskStation, slow)
    assert await pool.ask("bs:0", AskStation(1)) == Done()
    assert len(started) == 1 < pool.counters["repeated"]


@on_virtual_clock
async def test_queued_replies_share_the_bandwidth_and_are_not_sent_twice():
    pool, station = pool_and_station()
    impair(station, bandwidth=1e6)
    await asyncio.gather(*(pool.ask("bs:0", AskStation(100_000)) for _ in range(8)))
    assert pool.now() == pytest.approx(0.8, abs=0.002)
    assert pool.counters["repeated"] > 0
    assert station.responder.sent_bytes == 800_000


@on_virtual_clock
async def test_small_reply_passes_between_the_segments_of_a_large_one():
    pool, station = pool_and_station()
    impair(station, bandwidth=10e6)
    first, second = (pool.ask("bs:0", AskStation(20_000_000)) for _ in range(2))
    await asyncio.sleep(0.5)
    await pool.ask("bs:0", AskStation(1000))
    assert pool.now() < 0.53
    await first
    assert pool.now() == pytest.approx(2, abs=0.002)
    await second
    assert pool.now() == pytest.approx(4, abs=0.002)


@on_virtual_clock
async def test_message_goes_on_at_the_new_bandwidth():
    pool, station = pool_and_station()
    impair(station, bandwidth=10_000)
    reply = pool.ask("bs:0", AskStation(100_000))
    await asyncio.sleep(5)
    impair(station, bandwidth=50_000)
    await reply
    assert pool.now() == pytest.approx(6, abs=0.01)


@on_virtual_clock
async def test_lifting_a_throttle_releases_what_it_held():
    pool, station = pool_and_station()
    impair(station, bandwidth=1)
    reply = pool.ask("bs:0", AskStation(100_000))
    await asyncio.sleep(1)
    impair(station)
    assert len((await reply).data) == 100_000
    assert pool.now() < 1.001


@on_virtual_clock
async def test_cancelled_replies_take_no_more_bandwidth():
    pool, station = pool_and_station()
    impair(station, bandwidth=1e6)
    shares = []
    station.responder.on_withdrawn = lambda call, reply, share_sent: shares.append(share_sent)
    numbers = [pool.call("bs:0", AskStation(100_000), pytest.fail, 10) for _ in range(3)]
    await asyncio.sleep(0.025)
    for number in numbers:
        pool.caller.cancel(number, pytest.fail)
    await pool.ask("bs:0", AskStation(100_000))
    assert pool.now() == pytest.approx(0.125, abs=0.002)
    assert shares == pytest.approx([0.25, 0, 0], abs=0.001)


@on_virtual_clock
async def test_corruption_damages_the_copy_on_the_wire_only():
    pool, station = pool_and_station()
    impair(station, corrupt=1)
    assert sum(byte != 0 for byte in (await pool.ask("bs:0", AskStation(1000))).data) == 1


@pytest.mark.parametrize("in_a_task", [False, True])
@pytest.mark.parametrize("error", [MalformedError("bad"), KeyError("a bug")])
@on_virtual_clock
async def test_only_a_bad_message_is_dropped_and_any_other_error_is_reported(error, in_a_task):
    pool, station = pool_and_station()
    reported = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: reported.append(context["exception"]))

    def fail(sender, message):
        raise error

    async def fail_later(sender, message):
        raise error

    station.on(Done, fail_later if in_a_task else fail)
    pool.send("bs:0", Done())
    assert await pool.ask("bs:0", AskStation(1))
    bad_message = isinstance(error, MalformedError)
    assert (station.counters["malformed"], reported) == ((1, []) if bad_message else (0, [error]))
