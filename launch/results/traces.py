"""Where each request's time went: `parts.csv` for all requests, and `trace.json` with the spans of many."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from launch.results.files import PART_COLUMNS, PARTS_FILE, TRACE_FILE, valid_unicode
from launch.results.report import Report
from launch.results.served import Served
from launch.workloads.workload import Workload
from protocol.errors import InputError, MalformedError
from protocol.messages.control import Results
from protocol.messages.spans import PARTS, Note, Span, Spans
from protocol.names import pool_of, role
from protocol.network.memory import HOP_SECONDS
from protocol.outcome import Outcome

MAX_SPANS = 300_000
"""Of all requests together. They take about 40 MB in memory, and about 60 MB in `trace.json`."""

_SLACK = 1.25  # so that room is made now and then, and not at each batch
# The slowest requests and the failed ones are those that users ask about. They may fill the room up to
# these shares, in turn, which leaves a quarter or more for a sample of all.
_UP_TO_SLOWEST, _UP_TO_FAILED = 0.25, 0.75
_SPANS_AT_EACH_END = 20  # of a request that is tried again and again; those between are summed up
_PLACE = {part: place for place, part in enumerate(PARTS)}
_ROWS_AT_ONCE = 10_000


class AgentPause(NamedTuple):
    """When a `pause` fault held an agent, in the run's time."""

    agent: str
    start: float
    end: float


class TraceBook:
    """The parts of every request, and the spans of as many as there is room for."""

    def __init__(self, requests: int) -> None:
        self.parts = np.zeros((requests, len(PARTS)))  # seconds
        self.spans: dict[int, Spans] = {}
        self._failed: set[int] = set()  # among those
        self._count = 0  # of spans

    def take(self, pool: str, results: Results, pauses: Sequence[AgentPause]) -> None:
        rows, parts = results.rows, []
        if len(results.traces) != len(rows):
            raise MalformedError("the results lack their traces")
        columns = (each.tolist() for each in (rows.request, rows.outcome, rows.time, rows.latency))
        for request, outcome, start, seconds, spans in zip(*columns, results.traces, strict=True):
            if pauses:
                spans = tuple(with_pauses(spans, pool, start, start + seconds, pauses))
            parts.append(_sums(spans))
            self.spans[request] = spans = _shortened(spans, pool)
            self._count += len(spans) + 1
            if outcome != Outcome.DELIVERED:
                self._failed.add(request)
        self.parts[rows.request] = parts
        if self._count > _SLACK * MAX_SPANS:
            self._make_room()

    def write(self, folder: Path, workload: Workload, served: Served, report: Report) -> None:
        """A request that the launcher has given up has no trace, even if its pool has sent one since."""
        unknown = np.isin(served.outcome, (Outcome.DEVICE_DOWN, Outcome.INTERRUPTED))
        with (folder / PARTS_FILE).open("w", newline="") as file:
            file.write(",".join(PART_COLUMNS) + "\r\n")
            line, empty = ",".join(["%.4f"] * len(PARTS)) + "\r\n", "," * (len(PARTS) - 1) + "\r\n"
            for first in range(0, len(unknown), _ROWS_AT_ONCE):
                rows = slice(first, min(first + _ROWS_AT_ONCE, len(unknown)))
                both = zip((1000 * self.parts[rows]).tolist(), unknown[rows].tolist(), strict=True)
                file.write("".join([empty if blank else line % tuple(row) for row, blank in both]))
        if self._count > MAX_SPANS:
            self._make_room()
        kept = [request for request in sorted(self.spans) if request < len(unknown) and not unknown[request]]
        agents = [process["name"] for process in report["processes"]]
        events = _Events(agents)
        _write_events(
            folder / TRACE_FILE, events.of_run(report), events.of_requests(self, kept, workload, served)
        )

    def _make_room(self) -> None:
        """Keep the slowest and the failed requests, and a sample of the rest that depends on no order."""
        by_chance = sorted(self.spans, key=lambda request: request * 0x9E3779B1 % 2**32)
        delivered = np.array([request for request in by_chance if request not in self._failed], np.int64)
        slowest = delivered[np.argsort(-self.parts[delivered].sum(axis=1), kind="stable")].tolist()
        failed = [request for request in by_chance if request in self._failed]
        kept: dict[int, Spans] = {}
        self._count = 0
        for requests, share in ((slowest, _UP_TO_SLOWEST), (failed, _UP_TO_FAILED), (by_chance, 1)):
            for request in requests:
                if self._count >= share * MAX_SPANS:
                    break
                if request not in kept:
                    kept[request] = self.spans[request]
                    self._count += len(kept[request]) + 1
        self.spans, self._failed = kept, self._failed & kept.keys()


def _sums(spans: Iterable[Span]) -> list[float]:
    sums = [0.0] * len(PARTS)
    for span in spans:
        sums[_PLACE[span.part]] += span.seconds
    return sums


def _shortened(spans: Spans, pool: str) -> Spans:
    """The same time in each part, in a bounded number of spans."""
    ends = _SPANS_AT_EACH_END
    if len(spans) <= 2 * ends + len(PARTS):
        return spans
    sums = zip(PARTS, _sums(spans[ends:-ends]), strict=True)
    between = [Span(part, seconds, pool, "", "and more") for part, seconds in sums if seconds]
    return (*spans[:ends], *between, *spans[-ends:])


def with_pauses(
    spans: Spans, pool: str, start: float, end: float, pauses: Sequence[AgentPause]
) -> Iterator[Span]:
    """A paused process cannot tell what it has missed, so its pause shows as processing until named here."""
    paused: dict[str, float] = defaultdict(float)
    end += HOP_SECONDS  # a pool has the run's time from a message, so its clock is one hop behind
    for pause in pauses:
        paused[pause.agent] += max(0.0, min(end, pause.end) - max(start, pause.start))
    for span in spans:
        agent = max(span.agent, span.peer, key=paused.__getitem__)
        lost = min(
            span.seconds - 2 * HOP_SECONDS * (span.note == "call"), paused[span.agent] + paused[span.peer]
        )
        if span.part == "processing" and lost > 1e-6:
            yield Span("queue" if agent == pool else "timeout", lost, agent, "", "paused")
            span = msgspec.structs.replace(span, seconds=span.seconds - lost)
        yield span


# trace.json, in Chrome's Trace Event format. Times are in microseconds.


class _Arguments(msgspec.Struct, omit_defaults=True, gc=False):
    request: int = -1
    peer: str = ""
    note: Note = ""
    link: str = ""
    name: str = ""  # of a track
    user: str = ""
    content: str = ""
    outcome: str = ""
    sort_index: int = -1


class _Event(msgspec.Struct, omit_defaults=True, gc=False):
    name: str
    ph: str
    pid: int
    tid: int
    ts: int
    dur: int | None = None
    cat: str = ""
    s: str = ""
    args: _Arguments | None = None


class _Events:
    """Each agent is a process. Slices must nest, so requests that overlap there get rows of their own."""

    def __init__(self, agents: Sequence[str]) -> None:
        self._pids = {name: pid for pid, name in enumerate(("faults and plans", *agents), 1)}
        self._rows: dict[str, list[tuple[int, int]]] = defaultdict(list)  # heaps of (busy until, row)
        self._free: dict[str, list[int]] = defaultdict(list)
        # Perfetto takes a thread's number for unique among all processes, and for none of theirs.
        self._new_rows = count(len(self._pids) + 1)
        self._names: list[_Event] = []

    def of_run(self, report: Report) -> Iterator[_Event]:
        for name, pid in self._pids.items():
            yield _Event("process_name", "M", pid, 0, 0, args=_Arguments(name=name))
            yield _Event("process_sort_index", "M", pid, 0, 0, args=_Arguments(sort_index=pid))
        row = self._new_row(1, "events")
        for event in report["events"]:  # the first plan comes before the first request
            yield _Event(
                event["text"], "i", 1, row, max(0, round(1e6 * event["time"])), cat=event["kind"], s="t"
            )
        for fault in report["faults"]:
            end = report["requests"]["seconds"] if fault["end"] is None else fault["end"]
            start, length = max(0, round(1e6 * fault["start"])), max(0, round(1e6 * (end - fault["start"])))
            row = self._new_row(1, "fault")
            yield _Event(f"{fault['kind']} {fault['target']}", "X", 1, row, start, length, "fault")

    def of_requests(
        self, book: TraceBook, requests: list[int], workload: Workload, served: Served
    ) -> Iterator[_Event]:
        """A request has one slice at each agent that it meets, with that agent's spans inside it."""
        rows = np.array(requests, np.int64) % max(len(workload.requests), 1)
        users, contents = workload.requests.user[rows].tolist(), workload.requests.content[rows].tolist()
        columns = (
            served.time[requests].tolist(),
            requests,
            users,
            contents,
            served.outcome[requests].tolist(),
        )
        pools = [name for name in self._pids if role(name) == "pool"]
        for time, request, user, content, outcome in sorted(zip(*columns, strict=True)):
            pool, begin = pools[pool_of(user, len(pools))], round(1e6 * time)
            slices: dict[str, _Event] = {}
            events, end = [], begin
            for span in book.spans[request]:
                time += span.seconds
                start, end = end, round(1e6 * time)
                outer = slices.get(span.agent) or slices.setdefault(
                    span.agent, self._slice(span.agent, start)
                )
                outer.dur = end - outer.ts
                name = f"{span.part}: {span.note}" if span.note else span.part
                arguments = _Arguments(request, span.peer, span.note, span.link)
                events.append(_Event(name, "X", outer.pid, 0, start, end - start, span.part, "", arguments))
            whole = slices[pool] = slices.get(pool) or self._slice(pool, begin)
            whole.ts, whole.dur = begin, end - begin
            about = _Arguments(
                request, user=valid_unicode(workload.users[user]), outcome=Outcome(outcome).name.lower()
            )
            about.content, tids = valid_unicode(workload.contents[content]), {}
            for agent, outer in slices.items():
                outer.name, outer.args = f"request {request}", about
                outer.tid = tids[outer.pid] = self._row(agent, begin, outer.ts + (outer.dur or 0))
            for event in events:
                event.tid = tids[event.pid]
            yield from (*slices.values(), *events)
        yield from self._names

    def _slice(self, agent: str, start: int) -> _Event:
        return _Event("", "X", self._pids[agent], 0, start, 0, "request")

    def _row(self, agent: str, begin: int, end: int) -> int:
        """The first row of an agent that is free from `begin` on. Requests come in the order of `begin`."""
        busy, free = self._rows[agent], self._free[agent]
        while busy and busy[0][0] < begin:
            heapq.heappush(free, heapq.heappop(busy)[1])
        row = heapq.heappop(free) if free else self._new_row(self._pids[agent], "requests")
        heapq.heappush(busy, (end, row))
        return row

    def _new_row(self, pid: int, name: str) -> int:
        self._names.append(
            _Event("thread_name", "M", pid, next(self._new_rows), 0, args=_Arguments(name=name))
        )
        return self._names[-1].tid


def _write_events(path: Path, first: Iterator[_Event], rest: Iterator[_Event]) -> None:
    encode = msgspec.json.Encoder().encode
    with path.open("wb") as file:
        file.write(b'{"displayTimeUnit":"ms","traceEvents":' + encode(list(first))[:-1])
        while batch := list(islice(rest, _ROWS_AT_ONCE)):
            file.write(b",\n" + encode(batch)[1:-1])
        file.write(b"]}\n")


class _TraceFile(msgspec.Struct):
    traceEvents: list[_Event]


def read_spans(folder: Path, request: int) -> Spans | None:
    """One request's spans from `trace.json`, or None if they were not kept."""
    path = folder / TRACE_FILE
    try:
        events = msgspec.json.decode(path.read_bytes(), type=_TraceFile).traceEvents
        agents = {each.pid: each.args.name for each in events if each.name == "process_name" and each.args}
        own = [(each, each.args) for each in events if each.args and each.args.request == request]
        spans = [
            (each.cat, (each.dur or 0) / 1e6, agents.get(each.pid, ""), args.peer, args.note, args.link)
            for each, args in own
            if each.cat != "request"
        ]
        return msgspec.convert(spans, Spans) if own else None
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a trace that a run wrote: {error}") from None
