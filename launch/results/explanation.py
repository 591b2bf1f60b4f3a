"""Why a request took as long as it did, and where the time went for the others."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import polars as pl
from rich.console import RenderableType
from rich.text import Text

from core.units import format_size
from launch.results.files import PART_COLUMNS
from launch.results.report import Report, fault_name
from launch.results.summary import plain, table
from launch.results.topology import StoredTopology
from launch.results.traces import read_spans
from launch.scenario.fault_kinds import FAULT_KINDS
from launch.scenario.links import NODE
from launch.telemetry.text import milliseconds, percent
from protocol.errors import InputError
from protocol.links import Links
from protocol.messages.spans import PARTS, Note, Part, Span, Spans
from protocol.names import CORE
from protocol.network.routes import RouteTable

_BAR_WIDTH = 24
_STYLES = dict(
    zip(PARTS, ("blue", "cyan", "yellow", "magenta", "red", "green", "dim", "bright_blue"), strict=True)
)

_ON_A_LINK: dict[Part, str] = {
    "delay": "a message travelled from {agent} to {peer}",
    "transmission": "{agent} sent it to {peer}",
    "congestion": "it shared the link from {agent} to {peer}",
    "tcp": "{agent} waited for its TCP window to {peer}",
    "retry": "{agent} repeated a message to {peer} that was lost",
}
_BY_NOTE: dict[Note, str] = {
    "": "{agent} worked on it",
    "call": "{agent} handled a call from {peer}",
    "damaged": "{agent} got damaged bytes and asked again",
    "restarted": "{peer} had lost the call from {agent}",
    "silent": "{agent} waited for {peer} and got no reply",
    "late": "{agent} waited for {peer}, then hedged",
    "no origin": "{agent} waited to try again, as the origin was out of reach",
    "paused": "{agent} was paused",
    "memory": "{agent} had too much under way",
    "no room": "{agent} waited to try again, as {peer} had refused it",
    "stripes": "{agent} waited for stripes to reach their homes",
    "refused": "the link from {agent} to {peer} could not carry it in time",
    "handover": "{agent} handed over to {peer}",
    "hedge": "{agent} cancelled its other call, to {peer}",
    "decode": "{agent} decoded it from parity",
    "handshake": "{agent} opened a connection to {peer}",
    "merged": "{agent} waited for another request's fetch, at {peer}",
    "out of range": "{agent} waited for {peer} until their contact ended",
    "and more": "it was tried again and again",
}
_AT_A_FULL_LINK: dict[Note, str] = {
    "": "it shared {link} on its way from {agent} to {peer}",
    "refused": "{link} could not carry it in time from {agent} to {peer}",
}


def _in_words(span: Span) -> str:
    words = _BY_NOTE[span.note] if span.note or span.part not in _ON_A_LINK else _ON_A_LINK[span.part]
    if span.link and span.link != f"{span.agent}→{span.peer}":
        words = _AT_A_FULL_LINK.get(span.note, words)
    if span.agent == span.peer:  # by D2D within one pool
        return words.format(agent=f"a device of {span.agent}", peer="another", link=span.link)
    return words.format(agent=span.agent, peer=span.peer or "another request", link=span.link)


@dataclass(frozen=True, slots=True)
class Explanation:
    """Of one request of a traced run."""

    report: Report
    requests: pl.DataFrame  # with the parts
    request: int
    spans: Spans | None

    @classmethod
    def of(cls, folder: Path, report: Report, requests: pl.DataFrame, request: int | None) -> "Explanation":
        """By default of the slowest request that was delivered, or else of the slowest that failed."""
        if not len(requests):
            raise InputError(f"the run in {folder} has no requests")
        if request is None:
            request = requests["latency_ms"].arg_max()
        if request is None:
            request = requests.select(pl.sum_horizontal(PART_COLUMNS)).to_series().arg_max() or 0
        if request >= len(requests):
            raise InputError(f"--request {request}: the requests of {folder} are 0 to {len(requests) - 1:,}")
        return cls(report, requests, request, read_spans(folder, request))

    def as_json(self) -> dict[str, Any]:
        row, parts = self._row(), self._parts_ms()
        return {
            "request": self.request,
            **{key: row[key] for key in ("time", "user", "content", "size", "outcome")},
            "latency_ms": self._latency_ms(),
            "parts_ms": parts,
            "cause": self._cause(),
            "spans": self.spans
            and [
                {
                    "part": s.part,
                    "ms": 1000 * s.seconds,
                    "agent": s.agent,
                    "peer": s.peer,
                    "link": s.link,
                    "what": _in_words(s),
                }
                for s in self.spans
            ],
            "groups": {name: figures for name, _, figures in self._groups()},
        }

    def page(self) -> list[RenderableType | None]:
        row, latency = self._row(), self._latency_ms()
        ended = "was delivered" if row["outcome"] == "delivered" else f"failed as {row['outcome']}"
        after = "" if latency is None else f" after {milliseconds(latency)} ms"
        headline = (
            f"Request {self.request}: {row['user']} asked for {row['content']} ({format_size(row['size'])}) "
            f"at {row['time']:.3f} s. It {ended}{after}."
        )
        groups = list(self._groups())
        by_group = table(
            ["Mean ms", *(title for _, title, _ in groups)],
            [
                *([part, *(milliseconds(each["parts_ms"][part]) for *_, each in groups)] for part in PARTS),
                ["all", *(milliseconds(sum(each["parts_ms"].values())) for *_, each in groups)],
                ["requests", *(f"{each['requests']:,}" for *_, each in groups)],
            ],
        )
        return [
            plain(headline, "bold"),
            self._waterfall(),
            plain(self._cause()),
            by_group if groups else None,
        ]

    def _row(self) -> dict[str, Any]:
        return self.requests.row(self.request, named=True)

    def _parts_ms(self) -> dict[Part, float] | None:
        row = self._row()
        parts = {part: row[column] for part, column in zip(PARTS, PART_COLUMNS, strict=True)}
        return None if None in parts.values() else parts

    def _latency_ms(self) -> float | None:
        """For a request that failed, the time until it did."""
        latency, parts = self._row()["latency_ms"], self._parts_ms()
        return sum(parts.values()) if latency is None and parts else latency

    def _waterfall(self) -> RenderableType | None:
        parts = self._parts_ms() or {}
        steps = [(span.part, 1000 * span.seconds, _in_words(span)) for span in self.spans or ()]
        if self.spans is None:
            steps = [(part, parts[part], "") for part in PARTS if parts.get(part)]
        if not steps:
            return None
        result, start = table(["part", "", "what", "ms"], (), words=3), 0.0
        scale = _BAR_WIDTH / (sum(length for _, length, _ in steps) or 1)
        for part, length, words in steps:
            first = min(round(start * scale), _BAR_WIDTH - 1)
            width = round((start + length) * scale) - first
            bar = " " * first + ("█" * width if width and length * scale >= 0.5 else "·")
            cell = Text(bar.ljust(_BAR_WIDTH), _STYLES[part], no_wrap=True)
            result.add_row(part, cell, plain(words), milliseconds(length))
            start += length
        return result

    def _cause(self) -> str:
        parts = self._parts_ms()
        if parts is None:
            return "It has no trace, as its pool was down or the run was stopped before it ended."
        if not (total := sum(parts.values())):
            return "It was in the device's own cache, and took no time."
        part = max(parts, key=parts.__getitem__)
        share = percent(parts[part] / total)
        cause = f"The largest part is {part}, with {milliseconds(parts[part])} ms ({share})"
        if self.spans is None:
            return f"{cause}. Its spans are not in the trace, which keeps only a sample of so many requests."
        seconds: dict[str, float] = defaultdict(float)
        for span in self.spans:
            if span.part == part and span.note != "and more":
                seconds[_in_words(span)] += span.seconds
        most = max(seconds, key=seconds.__getitem__, default=_BY_NOTE["and more"])
        sentences = [f"{cause}{', above all as' if len(seconds) > 1 else ':'} {most}."]
        if refusals := [span for span in self.spans if span.note == "refused"]:
            sentences.append(f"It was refused: {_in_words(refusals[0])}.")
        if faults := list(self._faults_on_its_way(total / 1000)):
            sentences.append(f"Faults on its way: {', '.join(faults)}.")
        return " ".join(sentences)

    def _faults_on_its_way(self, seconds: float) -> Iterator[str]:
        """On a graph, both the usual route and that around the cuts count, as a cut causes the detour."""
        start, spans = self._row()["time"], self.spans or ()
        faults = [
            (fault, tuple(fault.get("scope") or fault["target"].split("-")))  # an older report has no scope
            for fault in self.report["faults"]
            if fault["start"] < start + seconds and (fault["end"] is None or start < fault["end"])
        ]
        cuts = [
            scope
            for fault, scope in faults
            if scope[0].startswith(NODE) and FAULT_KINDS[fault["kind"]].shape(fault["value"] or 0.0).loss == 1
        ]
        stored = msgspec.convert(self.report.get("topology"), StoredTopology | None)
        links = Links(graph=stored.graph() if stored else None)
        tables = RouteTable(links), RouteTable(links, avoided=cuts)
        pairs = {(span.agent, span.peer) for span in spans}
        if any(span.note == "no origin" for span in spans):
            pairs |= {(span.agent, CORE) for span in spans}
        for fault, scope in faults:
            met = any(routes.is_hit(scope, *pair) for routes in tables for pair in pairs) or any(
                scope in ((span.agent,), (span.peer,))
                or (span.note == "no origin" and scope in ((CORE,), ("backhaul",)))
                for span in spans
            )
            if met:
                yield f"{fault_name(fault)} from {fault['start']:.1f} s"

    def _groups(self) -> Iterator[tuple[str, str, dict[str, Any]]]:
        """The name, the title and the figures of each group that has any traced request."""
        traced = self.requests.drop_nulls(PART_COLUMNS)
        delivered = traced.filter(outcome="delivered").sort("latency_ms")
        quarter = len(delivered) // 4
        for name, title, rows in (
            ("typical", "middle half", delivered[quarter : len(delivered) - quarter]),
            ("slowest", "slowest 1%", delivered.tail(-(-len(delivered) // 100))),
            ("failed", "failed", traced.filter(pl.col("outcome") != "delivered")),
        ):
            if len(rows):
                means = dict(zip(PARTS, rows.select(PART_COLUMNS).mean().row(0), strict=True))
                yield name, title, {"requests": len(rows), "parts_ms": means}
