"""About the last second of a run, for its snapshots. The work does not grow with the run's length."""

from collections import deque
from typing import NamedTuple

import numpy as np

from launch.results.served import D2D, LOCAL, ORIGIN, has_failed
from launch.telemetry.snapshot import RecentView
from launch.testbed.fleet import Fleet, Member
from launch.testbed.hosts.process import usage_of
from launch.testbed.ledger import Ledger
from protocol.messages.control import Usage, World
from protocol.names import pool_of
from protocol.outcome import Outcome
from protocol.tables import BoolArray, IdArray, IntArray

_WINDOW_SECONDS = 0.9  # just under four ticks
_STALLED_SECONDS = 1.0
_USAGE_SECONDS = 0.9
_PROCESSES_AT_ONCE = 16  # reading one takes 0.1 ms


class _Tick(NamedTuple):
    """What has happened since the tick before."""

    time: float
    sent: dict[str, int]  # by each agent's process, since it started
    requests: IntArray  # that have ended, or have been written off
    ended: BoolArray
    judged: BoolArray  # it counts for the offload and the hit ratio now, which each request does once


class RecentRequests:
    """Follows the requests in flight, and keeps those that have just ended.

    Requests that wait for a dead core fail only at their deadline, and until then all that end are hits. So
    a request that was in flight while an agent was silent is written off as a miss as soon as it stalls.
    """

    def __init__(self, ledger: Ledger, fleet: Fleet, world: World) -> None:
        self.stalled = 0
        self._ledger, self._fleet, self._world = ledger, fleet, world
        self._open: IntArray = np.zeros(0, np.int64)
        self._written_off: BoolArray = np.zeros(0, bool)  # which of those
        self._seen, self._silent_until = 0, -np.inf
        self._outcomes = np.zeros(len(Outcome), np.int64)
        # The first tick only marks where the window starts.
        self._ticks = deque([_Tick(0.0, {}, self._open, self._written_off, self._written_off)])
        self.update(0.0, 0.0, False)

    def update(self, now: float, run_time: float, an_agent_is_silent: bool) -> None:
        """Move the window on."""
        ledger, served, ticks = self._ledger, self._ledger.served, self._ticks
        ledger.settle()
        rows = np.append(self._open, np.arange(self._seen, ledger.issued))
        written_off = np.append(self._written_off, np.zeros(ledger.issued - self._seen, bool))
        waits = served.outcome[rows] == Outcome.PENDING
        stalled = waits & (served.time[rows] < run_time - _STALLED_SECONDS - self._world.result_seconds)
        if an_agent_is_silent:
            self._silent_until = run_time
        news = ~waits | (stalled & ~written_off & (served.time[rows] <= self._silent_until))
        self._open, self._written_off, self._seen = rows[waits], (written_off | news)[waits], ledger.issued
        self._outcomes += np.bincount(served.outcome[rows[~waits]], minlength=len(Outcome))
        self.stalled = int(stalled.sum())

        members = self._fleet.members.values()
        sent = {each.name: each.status.counters.get("sent_bytes", 0) for each in members if each.status}
        ticks.append(_Tick(now, sent, rows[news], ~waits[news], ~written_off[news]))
        while now - ticks[1].time >= _WINDOW_SECONDS:
            ticks.popleft()
        _, _, *columns = zip(*list(ticks)[1:], strict=True)
        self._requests, ended, judged = map(np.concatenate, columns)
        self._served = window = served.rows(self._requests)
        self._seconds = max(now - ticks[0].time, 1e-3)
        self._delivered = ended & (window.outcome == Outcome.DELIVERED)
        self._failed = ended & has_failed(window.outcome)
        self._judged = judged & (window.outcome != Outcome.INTERRUPTED)
        self._by_latency = np.flatnonzero(self._delivered)[np.argsort(window.latency[self._delivered])]

    def failures(self) -> dict[str, int]:
        """Since the first request, by cause. A request may be found corrupt after it has ended."""
        counts = dict(zip(Outcome, self._outcomes.tolist(), strict=True)) | {
            Outcome.CORRUPT: self._ledger.corrupt
        }
        return {end.name.lower(): count for end, count in counts.items() if end > Outcome.DELIVERED and count}

    def offload(self) -> float | None:
        served, asked = self._served, int(self._served.size[self._judged].sum())
        offloaded = (served.size - served.tier_bytes[:, ORIGIN])[self._judged & self._delivered]
        return int(offloaded.sum()) / asked if asked else None

    def sent_per_second(self, agent: str) -> float:
        return max(0, self._ticks[-1].sent.get(agent, 0) - self._ticks[0].sent.get(agent, 0)) / self._seconds

    def overall(self) -> RecentView:
        return self._views(np.zeros(len(self._requests), np.int32), 1)[0]

    def by_agent(self) -> list[RecentView]:
        """For the core, each BS and each pool. A failed request is in the view of its cell's BS."""
        served, world, users = self._served, self._world, self._ledger.requests.user
        on_devices = (served.tier_bytes[:, LOCAL] | served.tier_bytes[:, D2D]) > 0
        return [
            *self._views((served.tier_bytes[:, ORIGIN] == 0).astype(np.int32), 1),
            *self._views(np.where(on_devices, world.stations, served.station), world.stations),
            *self._views(pool_of(users[self._requests % max(len(users), 1)], world.pools), world.pools),
        ]

    def _views(self, group: IdArray, groups: int) -> list[RecentView]:
        """A view for each group of the window's requests. Those of the group `groups` are in none."""
        served, delivered = self._served, self._delivered
        hit = self._judged & delivered & (served.tier_bytes[:, ORIGIN] == 0)
        counts = (
            np.bincount(group[chosen], minlength=groups)[:groups].tolist()
            for chosen in (delivered, self._failed, self._judged, hit)
        )
        # NumPy sorts 16-bit integers in linear time.
        ordered = self._by_latency[np.argsort(group[self._by_latency].astype(np.uint16), kind="stable")]
        views, start = [], 0
        for good, bad, judged, hits in zip(*counts, strict=True):
            p50, p99 = (
                served.latency.item(ordered[start + (good * rank - 1) // 100]) * 1000 if good else None
                for rank in (50, 99)
            )
            ratio = hits / judged if judged else None
            views.append(RecentView(good / self._seconds, bad / self._seconds, ratio, p50, p99))
            start += good
        return views


class _Reading(NamedTuple):
    time: float
    usage: Usage
    cpu: float | None  # the share of a processor, since the reading before


class RecentUsage:
    """What each agent's process takes of its machine."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._readings: dict[str, _Reading] = {}  # the oldest first

    def update(self, now: float) -> None:
        """Read the few processes whose readings are the oldest. A supervisor has read those elsewhere."""
        members, readings = self._fleet.members, self._readings
        unread = [name for name, member in members.items() if member.pid and name not in readings]
        due = [name for name, reading in readings.items() if now - reading.time >= _USAGE_SECONDS]
        for name in (unread + due)[:_PROCESSES_AT_ONCE]:
            member, last = members[name], readings.pop(name, None)
            if usage := usage_of(member.pid) if member.process else member.usage:
                same = last and last.usage.pid == usage.pid
                cpu = (
                    (usage.cpu_seconds - last.usage.cpu_seconds) / (now - last.time)
                    if last and same
                    else None
                )
                readings[name] = _Reading(now, usage, cpu)

    def of(self, member: Member) -> tuple[float | None, int | None]:
        """The share of a processor, and the resident bytes."""
        reading = self._readings.get(member.name)
        return (
            (reading.cpu, reading.usage.memory)
            if reading and reading.usage.pid == member.pid
            else (None, None)
        )
