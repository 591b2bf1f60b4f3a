"""The tables of a report, for the summary and the page."""

from collections.abc import Iterator, Sequence
from typing import Any

from core.units import format_size
from launch.results.report import Report, failed_share, fault_name
from launch.results.text_table import TextTable
from launch.telemetry.text import LATENCIES, TIER_NAMES, milliseconds, percent, rare_percent

_LATENCY_HEADER = [f"{key} ms" for key in LATENCIES]
_WINDOWS = {"before": "before", "under_way": "as it struck", "during": "during", "after": "after"}


def _latencies(latency: dict[str, float] | None) -> list[str]:
    return [milliseconds((latency or {}).get(key)) for key in LATENCIES]


def _tiers(report: Report) -> Iterator[TextTable]:
    tiers, requests, timed = report.get("tiers") or {}, report.get("requests") or {}, report.get("latency_ms")
    named = [(name, tiers[key]) for key, name in TIER_NAMES.items() if tiers]
    if failed := requests.get("failed_bytes"):
        count = requests["failed"] - requests["reasons"].get("interrupted", 0)
        named.append(("failed", {"bytes": failed, "requests": count, "latency_ms": None}))
    whole = {key: sum(tier[key] for _, tier in named) for key in ("bytes", "requests")}
    if not whole["bytes"]:
        return
    rows = [
        [name, format_size(tier["bytes"]), percent(tier["bytes"] / whole["bytes"]), f"{tier['requests']:,}"]
        + (_latencies(tier["latency_ms"]) if timed else [])
        for name, tier in (*named, ("all", whole | {"latency_ms": timed}))
        if tier["bytes"]
    ]
    header = ["Served by", "bytes", "of bytes", "requests", *(_LATENCY_HEADER if timed else [])]
    yield TextTable(header, rows, title="Where the requests were served")


def _by_rate(report: Report) -> Iterator[TextTable]:
    rows = [
        [
            band["users"],
            f"{band['lowest_mbps']:,.1f}–{band['highest_mbps']:,.1f}",
            f"{band['requests']:,}",
            rare_percent(failed_share(band)),
            *_latencies(band["latency_ms"]),
        ]
        for band in report.get("radio") or ()
    ]
    if rows:
        yield TextTable(
            ["In the cell", "Mbps", "requests", "failed", *_LATENCY_HEADER],
            rows,
            title="By the rate that a user has in the cell",
        )


def run_tables(report: Report) -> list[TextTable]:
    return [*_tiers(report), *_by_rate(report)]


def worst_faults(report: Report, most: int) -> list[dict[str, Any]]:
    """The faults that failed the most requests, in the order of time."""
    faults = report.get("faults") or []
    failed = [
        sum((fault.get(key) or {}).get("failed", 0) for key in ("under_way", "during")) for fault in faults
    ]
    places = sorted(range(len(faults)), key=lambda at: -failed[at])
    return [faults[at] for at in sorted(places[:most])]


def fault_tables(faults: Sequence[dict[str, Any]]) -> list[TextTable]:
    """How the requests fared before, during and after each fault."""
    rows = []
    for fault in faults:
        name = fault_name(fault)
        for key, when in _WINDOWS.items():
            if window := fault.get(key):
                figures = rare_percent(failed_share(window)), percent(window["traffic_offload"])
                p95 = milliseconds((window["latency_ms"] or {}).get("p95"))
                rows.append([name, when, f"{window['requests']:,}", *figures, p95])
                name = ""
    header = ["Fault", "when", "requests", "failed", "offload", "p95 ms"]
    return [TextTable(header, rows, 2, "Requests before, during and after each fault")] if rows else []
