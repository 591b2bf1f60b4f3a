import asyncio

import pytest

from launch.testbed.hosts.virtual_loop import Scope, VirtualLoop
from tests.nodes import on_virtual_clock


@on_virtual_clock
async def test_clock_jumps_and_timers_that_are_due_together_keep_their_order():
    loop, order = asyncio.get_running_loop(), []
    for number in range(50):
        loop.call_at(1000 - number % 2, order.append, number)
    await asyncio.sleep(1000)
    assert (loop.time(), order) == (1000, [*range(1, 50, 2), *range(0, 50, 2)])


async def tick(times):
    """It ticks in a task of its own making, which must belong to the same scope."""

    async def child():
        while True:
            await asyncio.sleep(1)
            times.append(asyncio.get_running_loop().time())

    await asyncio.create_task(child())


@on_virtual_clock
async def test_pause_holds_a_scope_and_a_kill_ends_it_while_others_go_on():
    loop, scope, own, others = asyncio.get_running_loop(), Scope(pytest.fail), [], []
    task = loop.start(scope, tick(own))
    loop.start(Scope(pytest.fail), tick(others))
    await asyncio.sleep(1.5)
    scope.paused = True
    await asyncio.sleep(2)
    loop.resume(scope)
    await asyncio.sleep(1.25)
    loop.kill(scope)
    await asyncio.sleep(2)
    assert (own, others) == ([1, 3.5, 4.5], [1, 2, 3, 4, 5, 6])
    assert task.cancelled() and not scope.tasks


def test_run_that_can_never_end_is_an_error():
    async def wait_for_ever():
        await asyncio.Event().wait()

    with pytest.raises(RuntimeError, match="no timer"):
        VirtualLoop().run(wait_for_ever())
