"""Calls over modelled links, on the virtual clock."""

import asyncio

import pytest

from protocol.errors import MalformedError
from protocol.messages.agents import AskStation, Delivery, Done
from protocol.network.node import Node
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
@pytest.mark.parametrize(("delay", "losses", "waited"), [(0.01, 1, 0.04), (0.1, 1, 0.4), (0.01, 3, 0.28)])
@on_virtual_clock
async def test_lost_message_is_repeated_after_two_round_trips_and_then_at_doubling_intervals(
    lost, delay, losses, waited
):
    pool, station = pool_and_station()
    sender, other = (pool, station) if lost == "call" else (station, pool)
    impair(other, delay=delay)
    impair(sender, delay=delay, loss=1)
    asyncio.get_running_loop().call_later(0.9 * waited, lambda: impair(sender, delay=delay))
    await pool.ask("bs:0", AskStation(1))
    assert pool.now() == pytest.approx(waited + 2 * delay, abs=0.001)


@on_virtual_clock
async def test_call_is_repeated_at_once_when_its_callee_has_a_new_process():
    pool, old = pool_and_station()
    old.on(AskStation, lambda sender, ask: asyncio.sleep(100))
    reply = pool.ask("bs:0", AskStation(1))
    await asyncio.sleep(2)  # the callee has said that it works on it, so no probe is due for long
    old.close()
    new = Node(old.transport._network.open("bs:0"), 7)
    new.on(AskStation, lambda sender, ask: Done())
    new.locate("pool:0", pool.transport.address)
    pool.locate("bs:0", new.transport.address)
    assert (await reply, pool.now()) == (Done(), pytest.approx(2, abs=0.01))


@pytest.mark.parametrize("answers", [True, False])
@on_virtual_clock
async def test_patience_ends_only_for_a_callee_that_is_silent(answers):
    pool, station = pool_and_station()
    impair(station, bandwidth=1e5, loss=0 if answers else 1)
    reply = asyncio.get_running_loop().create_future()
    pool.call("bs:0", AskStation(500_000), reply.set_result, until=10, patience=2)
    assert (bool(await reply), pool.now()) == (answers, pytest.approx(5 if answers else 2, abs=0.06))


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
    assert len(started) == 1 < pool.counters["repeated"] < 5


@on_virtual_clock
async def test_queued_replies_share_the_bandwidth_and_are_not_sent_twice():
    pool, station = pool_and_station()
    impair(station, bandwidth=1e6)
    await asyncio.gather(*(pool.ask("bs:0", AskStation(100_000)) for _ in range(8)))
    assert pool.now() == pytest.approx(0.8, abs=0.002)
    assert pool.counters["repeated"] > 0
    assert station.shaper.sent_bytes == 800_000


@on_virtual_clock
async def test_replies_that_fill_caches_go_one_after_the_other_and_take_one_share():
    pool, station = pool_and_station()
    impair(station, bandwidth=1e6)
    fills = [pool.ask("bs:0", AskStation(1_000_000, fill=True)) for _ in range(3)]
    await pool.ask("bs:0", AskStation(100_000, within=10))
    assert pool.now() == pytest.approx(0.2, abs=0.002)
    for fill, end in zip(fills, (1.1, 2.1, 3.1), strict=True):
        await fill
        assert pool.now() == pytest.approx(end, abs=0.002)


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
    station.responder.on_beaten = lambda call, reply, share_sent: shares.append(share_sent)
    calls = [pool.call("bs:0", AskStation(100_000, within=10), pytest.fail, 10) for _ in range(3)]
    await asyncio.sleep(0.03)
    for call in calls:
        pool.caller.cancel(call, beaten=True)
    await pool.ask("bs:0", AskStation(100_000))
    assert pool.now() == pytest.approx(0.13, abs=0.002)
    assert shares == pytest.approx([0.1] * 3, abs=0.001)


@on_virtual_clock
async def test_call_that_is_given_up_at_its_deadline_takes_no_more_bandwidth():
    pool, station = pool_and_station()
    impair(station, bandwidth=1e6)
    assert await pool.ask("bs:0", AskStation(5_000_000), timeout=1) is None
    await asyncio.sleep(10)
    assert station.shaper.sent_bytes == pytest.approx(1e6, rel=0.06)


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


@on_virtual_clock
async def test_link_tells_what_it_has_carried_since_it_was_last_asked():
    pool, station = pool_and_station()
    impair(station, bandwidth=1e6)
    for _ in range(2):
        pool.ask("bs:0", AskStation(750_000, within=10))
    uses = []
    for _ in range(3):
        await asyncio.sleep(1)
        uses += [
            (use.name, use.bytes, use.busy_seconds, use.transfers)
            for use in station.shaper.scheduler.take_use()
        ]
    assert uses == [
        ("bs:0→cell", pytest.approx(1e6, abs=500), pytest.approx(1, abs=0.001), 2),
        ("bs:0→cell", pytest.approx(5e5, abs=500), pytest.approx(0.5, abs=0.001), 0),
    ]
