"""Handing the workload's requests to the pools, on a schedule or as fast as they end."""

import asyncio

import numpy as np

from launch.scenario.testbed import RateChange, RateName
from launch.testbed.fleet import FleetObserver
from launch.testbed.ledger import Ledger
from launch.testbed.state import RunState
from launch.workloads.schedule import pass_seconds
from launch.workloads.workload import Requests
from protocol.messages.control import AllIssued, Epoch, Issue, RequestBatch, Status
from protocol.names import CORE, number, pool_name, pool_of, role
from protocol.outcome import Outcome
from protocol.tables import FloatArray
from protocol.waiting import wait_until

# Pools get requests this early and start them on time themselves, so the launcher adds no latency.
_LOOKAHEAD = 0.3
_VIRTUAL_BATCH_SECONDS = 2.0  # large batches are quicker, but a change of rate by hand cannot reach into one
_STEP_SECONDS = 0.05  # the least time between batches, so that a high rate makes them larger and not more
_MAX_OUTSTANDING = 50_000  # so that a rate which the pools cannot serve does not fill their memory
_MAX_BATCH = 4096  # so that no batch holds up an event loop for long
_BACKLOG = 32  # windows handed out ahead, where the order of requests cannot matter


async def warm_up(run: RunState) -> None:
    """Replay the learning part, in order and unmeasured."""
    while run.warmup.issued < run.warmup.total:
        await _fill_window(run, run.warmup, run.warmup.total, in_order=True)
    await _fewer_than(run.warmup, 1)
    run.warmup.settle()


async def serve_requests(run: RunState, in_order: bool) -> None:
    """Return when every request has ended. `in_order` is for caches that fill online."""
    while run.ledger.issued < run.ledger.total:
        if run.journal.run_time() < run.schedule.paced_until:
            await _open_loop(run)
        else:
            # A backlog in the pools would also hold up a change of rate.
            await _closed_loop(run, in_order or bool(run.schedule.changes))
            run.schedule.resume(run.ledger.issued, run.journal.run_time())
    if run.ledger.scheduled and run.ledger.total:
        await asyncio.sleep(float(run.ledger.served.time[-1]) - run.journal.run_time())
        for pool in range(run.world.pools):
            run.node.send(pool_name(pool), AllIssued())
        run.give_up_pools_that_are_down()
    await _fewer_than(run.ledger, 1)


def _first_open_moment(run: RunState) -> float:
    """The first moment for which no request has been handed out."""
    return max(run.journal.run_time(), 0) + _LOOKAHEAD


def coming_rate(run: RunState) -> float | RateName:
    """The rate that `change_rate` would replace."""
    return run.schedule.rate_at(_first_open_moment(run))


def change_rate(run: RunState, rate: float | RateName) -> None:
    change = RateChange(at=_first_open_moment(run), rate=rate)
    run.schedule.add(change)
    log_rate_change(run, change)


def log_rate_change(run: RunState, change: RateChange) -> None:
    """Add an event when the change takes effect."""
    delay = change.at - run.journal.run_time()
    asyncio.get_running_loop().call_later(delay, run.journal.add, "info", change.describe())


async def _open_loop(run: RunState) -> None:
    """Have each request start when it is due, however the earlier ones fare, while there is a set rate."""
    ledger, schedule, clock = run.ledger, run.schedule, run.journal.run_time
    ledger.settle()
    ledger.scheduled = True
    due, changes, horizon = np.empty(0), 0, _LOOKAHEAD if run.hosts.real_time else _VIRTUAL_BATCH_SECONDS
    while ledger.issued < ledger.total and ((now := clock()) < schedule.paced_until or run.load.behind):
        if not len(due) or changes != len(schedule.changes):
            due = schedule.due(ledger.issued, min(ledger.total, ledger.issued + _MAX_BATCH))
            changes = len(schedule.changes)
        run.load.behind = bool(due[0] < min(now - _STEP_SECONDS, schedule.paced_until))
        last = min(now + horizon, schedule.paced_until)
        soon = int(due.searchsorted(last, "right")) if due[0] <= now + _LOOKAHEAD else 0
        if count := min(soon, _MAX_OUTSTANDING - ledger.outstanding):
            count = _issue(run, ledger, count, due, window=0)
            while run.epochs and run.epochs[0] < ledger.issued:
                request = run.epochs.popleft()
                delay = float(ledger.served.time[request]) - now
                asyncio.get_running_loop().call_later(delay, _begin_epoch, run, request)
            due = due[count:]
        if not len(due) or 0 < count < soon:
            await asyncio.sleep(0)
        else:  # never for so long that a change of rate by hand would be seen too late
            idle = min(max(float(due[0]) - now - _LOOKAHEAD, 0) + _STEP_SECONDS, _LOOKAHEAD - _STEP_SECONDS)
            await asyncio.sleep(min(idle, max(schedule.paced_until - now, _STEP_SECONDS / 10)))
    run.load.behind = False


async def _closed_loop(run: RunState, in_order: bool) -> None:
    """Keep `testbed.window` requests under way, while the rate is "max". A new rate waits for them."""
    ledger = run.ledger
    ledger.settle()
    ledger.scheduled = False
    while ledger.issued < ledger.total and run.schedule.rate_at(run.journal.run_time()) == "max":
        if run.epochs and run.epochs[0] == ledger.issued:
            await _fewer_than(ledger, 1)
            await _await_epoch(run, run.epochs.popleft())
        await _fill_window(run, ledger, run.epochs[0] if run.epochs else ledger.total, in_order)
    await _fewer_than(ledger, 1)


async def _fill_window(run: RunState, ledger: Ledger, stop: int, in_order: bool) -> None:
    """Issue more requests, up to `stop`, once there is room. `in_order` keeps all pools within one window."""
    window, pools = run.scenario.testbed.window, range(run.world.pools)
    most, own_window = (window, window) if in_order else (window * _BACKLOG, -(-window // len(pools)))

    def has_a_pool() -> bool:
        """With every pool down, a closed loop would throw its workload away in an instant."""
        return any(map(run.pool_is_up, pools)) or all(map(run.injector.gone_for_good, map(pool_name, pools)))

    await _fewer_than(ledger, most // 2 + 1)
    await wait_until(run.changed, has_a_pool)
    stop = min(stop, ledger.ended + most)
    while ledger.issued < stop:
        _issue(run, ledger, stop - ledger.issued, None, own_window)
    await asyncio.sleep(0)


async def _fewer_than(ledger: Ledger, count: int) -> None:
    await wait_until(ledger.changed, lambda: ledger.outstanding < count)


def own_time(run: RunState, request: int) -> float:
    """The workload's own time of a request, in whichever pass. It is 0 if the workload has none."""
    if not len(requests := run.workload.requests):
        return 0.0
    passes, row = divmod(request, len(requests))
    return float(_own_times(requests, passes, slice(row, row + 1))[0])


def _begin_epoch(run: RunState, request: int) -> None:
    run.epoch = Epoch(request, own_time(run, request))
    run.node.send(CORE, run.epoch)


async def _await_epoch(run: RunState, request: int) -> None:
    """The workload stands still until the new plan is in force, but not through a fault, which may last."""
    _begin_epoch(run, request)
    core = run.fleet.members[CORE]

    def may_go_on() -> bool:
        planned = core.status is not None and core.status.epoch >= request
        return planned or bool(run.injector.active or run.fleet.suspicions())

    await wait_until(run.changed, may_go_on)


def _own_times(requests: Requests, passes: int, rows: slice) -> FloatArray:
    """The workload's own time of some rows, which goes on from pass to pass."""
    times = requests.time[rows]
    return times + passes * pass_seconds(requests.time, requests.seconds) if passes else times


def _issue(run: RunState, ledger: Ledger, count: int, due: FloatArray | None, window: int) -> int:
    """Send the pools the next `count` requests, or those up to the end of the pass. Return how many."""
    start = ledger.issued
    rows = _rows_in_one_pass(ledger, start, start + count)
    count = rows.stop - rows.start
    ledger.issue(rows, run.journal.run_time() if due is None else due[:count])
    _send(run, ledger, start, rows, window)
    return count


def _rows_in_one_pass(ledger: Ledger, start: int, stop: int) -> slice:
    """The workload's rows for the requests from `start` up to `stop`, or up to the end of the pass."""
    first = start % len(ledger.requests)
    return slice(first, min(first + stop - start, len(ledger.requests)))


def _send(
    run: RunState, ledger: Ledger, start: int, rows: slice, window: int, only: int | None = None
) -> None:
    """Send each pool, or `only` one, its part of these rows, which are the requests from `start` on."""
    requests, stop, now = ledger.requests, start + rows.stop - rows.start, run.journal.run_time()
    edges = requests.peer_start[rows.start : rows.stop + 1]
    peer_count, entries = edges[1:] - edges[:-1], np.arange(edges[0], edges[-1])
    when = ledger.served.time[start:stop].copy(), _own_times(requests, start // len(requests), rows)
    what = requests.user[rows], requests.content[rows], requests.station[rows]
    batch = RequestBatch.of(np.arange(start, stop), *when, *what, peer_count)
    warmup = ledger is run.warmup
    places = requests.places(np.arange(rows.start, rows.stop)) if run.world.radio and not warmup else None
    pool_of_row = pool_of(batch.device, run.world.pools)
    pools = sorted(set(pool_of_row.tolist()))
    for pool in pools:
        if only not in (None, pool):
            continue
        if not run.pool_is_up(pool):
            run.first_unsent.setdefault(pool, 0 if warmup else start)
            run.give_up_pool(pool)
            continue
        part, own, part_places = batch, entries, places
        if len(pools) > 1:
            mine = pool_of_row == pool
            part, own = batch.take(mine), entries[np.repeat(mine, peer_count)]
            part_places = None if places is None else places[mine]
        left = None if requests.contact_left is None else requests.contact_left[own]
        issue = Issue(now, part, requests.peers[own], window, warmup, part_places, left)
        run.node.send(pool_name(pool), issue)
    run.node.transport.flush()


class ReturningPools(FleetObserver):
    """Requests are issued ahead of time. A pool that is back before they are due gets them after all."""

    def __init__(self, run: RunState) -> None:
        self._run = run

    def status_changed(self, name: str, old: Status | None, new: Status) -> None:
        run, ledger = self._run, self._run.ledger
        if role(name) != "pool" or (pool := number(name)) not in run.first_unsent:
            return
        now = run.journal.run_time()
        ledger.give_up(Outcome.DEVICE_DOWN, pool, now)
        start = max(run.first_unsent.pop(pool), ledger.first_due_after(now))
        while start < ledger.issued:
            rows = _rows_in_one_pass(ledger, start, ledger.issued)
            _send(run, ledger, start, rows, window=0, only=pool)
            start += rows.stop - rows.start
