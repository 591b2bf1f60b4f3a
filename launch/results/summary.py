"""The summary that `plan`, `simulate` and `run` print at the end."""

import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from core.units import format_size
from launch.results.files import RESULT_FILES
from launch.results.notes import notes_of
from launch.results.report import Report, failed_share
from launch.telemetry.terminal import write
from launch.telemetry.text import (
    METRIC_NAMES,
    PERCENTILES,
    TIER_NAMES,
    milliseconds,
    percent,
    printable,
    whole_percent,
)
from launch.workloads.findings import input_lines
from protocol.notes import WarningNote

LATENCIES = ("mean", *PERCENTILES)
_WINDOWS = ("before", "during", "after")
_MOST_FAULTS = 20
_MOST_LINKS = 3
_NO_WRAPPING = 10_000
_NOTEBOOK_WIDTH = 100
_INTERNAL_FILES = ("cluster.json", "core.state", "agents.log")
_HEAD_RULE = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def plain(text: object, style: str = "") -> Text:
    return Text(printable(str(text)), style)


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    words: int = 1,
    title: str = "",
    caption: str = "",
) -> Table:
    """A table whose first `words` columns hold text and the others figures. No cell is read as markup."""
    result = Table(box=_HEAD_RULE, show_edge=False, pad_edge=False, collapse_padding=True, border_style="dim")
    if title:
        result.title, result.title_justify = plain(title, "bold"), "left"
    if caption:
        result.caption, result.caption_justify = plain(caption, "dim"), "left"
    for number, name in enumerate(header):
        result.add_column(plain(name), justify="left" if number < words else "right", overflow="fold")
    for row in rows:
        result.add_row(*map(plain, row))
    return result


def _page(parts: Iterable[RenderableType | None], width: int, styled: bool) -> str:
    """Each part that is there, after a blank line."""
    page = io.StringIO()
    console = Console(file=page, force_terminal=styled, force_jupyter=False, width=width)
    for part in parts:
        if part is not None:
            console.print()
            console.print(part, soft_wrap=isinstance(part, Text))
    return "".join(f"{line.rstrip()}\n" for line in page.getvalue().splitlines())


def print_parts(parts: Iterable[RenderableType | None]) -> None:
    """A closed pipe is no error."""
    real = Console(file=sys.stdout)
    write(sys.stdout, _page(parts, real.width if real.is_terminal else _NO_WRAPPING, real.is_terminal))


def _headline(report: Report) -> Text:
    status = report.get("status") or "done"
    line = plain(f"{report.get('command', 'run')}: scheme {report['scheme']}, seed {report['seed']}", "bold")
    if clock := report.get("clock"):
        line.append(f", on the {printable(clock)} clock")
    if status in ("interrupted", "failed"):
        line.append(f" ({status}: the figures are partial)", "bold red")
    return line


def _metrics(report: Report) -> Table | None:
    parts = [part for part in ("measured", "predicted") if report.get(part)]
    if not parts:
        return None
    names = METRIC_NAMES | {
        "supported_requests": "supported requests (hit ratio)",
        "link_utilization": "link utilization (planning figure)",
    }
    rows = [[name, *(percent(report[part][key]) for part in parts)] for key, name in names.items()]
    if report.get("net_offload") is not None:
        rows.insert(1, ["  net of refills", percent(report["net_offload"])])
    plans = report.get("plans") or 1
    scope = (
        f"Predicted: only what the first of {plans} plans holds" if "predicted" in parts and plans > 1 else ""
    )
    return table(["Metric", *parts], rows, caption=scope)


def _latencies(latency: dict[str, float] | None) -> list[str]:
    return [milliseconds((latency or {}).get(key)) for key in LATENCIES]


def rare_percent(share: float | None) -> str:
    """A share of failures, which reads 0% only if there were none."""
    return "0%" if share == 0 else "<0.01%" if share and share < 0.0001 else percent(share)


def _tiers(report: Report) -> Table | None:
    tiers, requests, timed = report.get("tiers") or {}, report.get("requests") or {}, report.get("latency_ms")
    named = [(name, tiers[key]) for key, name in TIER_NAMES.items() if tiers]
    if failed := requests.get("failed_bytes"):
        count = requests["failed"] - requests["reasons"].get("interrupted", 0)
        named.append(("failed", {"bytes": failed, "requests": count, "latency_ms": None}))
    whole = {key: sum(tier[key] for _, tier in named) for key in ("bytes", "requests")}
    if not whole["bytes"]:
        return None
    rows = [
        [name, format_size(tier["bytes"]), percent(tier["bytes"] / whole["bytes"]), f"{tier['requests']:,}"]
        + (_latencies(tier["latency_ms"]) if timed else [])
        for name, tier in (*named, ("all", whole | {"latency_ms": timed}))
    ]
    header = ["Served by", "bytes", "share", "requests"]
    if timed:
        header += [*(f"{key} ms" for key in LATENCIES), "failed"]
        rows[-1].append(rare_percent(failed_share(requests)))
    return table(header, rows)


def _by_rate(report: Report) -> Table | None:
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
    header = ["In the cell", "Mbps", "requests", "failed", *(f"{key} ms" for key in LATENCIES)]
    return table(header, rows) if rows else None


def _seconds(seconds: float | None) -> str:
    return "–" if seconds is None else f"{seconds:.2f} s"


def _name(fault: dict[str, Any]) -> str:
    return f"{fault['kind']} {fault['target']}"


def _fault_times(fault: dict[str, Any]) -> list[str]:
    return [
        _name(fault),
        f"from {fault['start']:.1f}" if fault["end"] is None else f"{fault['start']:.1f}–{fault['end']:.1f}",
        *(_seconds(fault.get(f"{time}_seconds")) for time in ("settle", "detect", "recover")),
    ]


def _fault_effects(fault: dict[str, Any]) -> list[str]:
    windows = [fault.get(window) or {} for window in _WINDOWS]
    return [
        _name(fault),
        " ".join(rare_percent(failed_share(window)) for window in windows),
        " ".join(whole_percent(window.get("traffic_offload")) for window in windows),
        " ".join(milliseconds((window.get("latency_ms") or {}).get("p95")) for window in windows),
    ]


def _faults(report: Report) -> list[Table]:
    faults = report.get("faults")
    if not faults:
        return []
    shown = faults[:_MOST_FAULTS]
    times = ("Fault", "seconds", "users settle", "agents detect", "recover")
    effects = ("Fault", "failed*", "offload*", "p95 ms*")
    more = f"; {len(faults) - _MOST_FAULTS:,} more are in report.json" if len(faults) > _MOST_FAULTS else ""
    return [
        table(times, map(_fault_times, shown), caption="Detect: from its start. The others: from its end"),
        table(effects, map(_fault_effects, shown), caption=f"* before, during and after{more}"),
    ]


def _failures(part: dict[str, Any]) -> Text:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in (part.get("reasons") or {}).items())
    failed = f"{part['failed']:,} failed" + (f" ({reasons})" if reasons else "")
    return plain(failed, "bold red" if part["failed"] else "")


def _requests(requests: dict[str, Any]) -> Text:
    line = plain(f"{requests['delivered']:,} of {requests['issued']:,} delivered")
    if seconds := requests["seconds"]:
        rate = requests["delivered"] / seconds
        line.append(f" in {seconds:.{2 if seconds >= 0.1 else 4}f} s")
        line.append(f" ({rate:,.0f} a second)" if rate >= 10 else f" ({rate:.2g} a second)")
    corrupt = plain(f"{requests['corrupt']:,} corrupt", "bold red" if requests["corrupt"] else "")
    return Text(", ").join([line, _failures(requests), corrupt])


def _http(http: dict[str, Any]) -> Text:
    parts = [plain(f"{http['requests']:,} requests"), _failures(http)]
    if http["failed"]:
        parts.append(plain(f"which is {rare_percent(failed_share(http))}"))
    if latency := http.get("latency_ms"):
        parts += [plain(f"{key} {milliseconds(latency[key])} ms") for key in LATENCIES if key in latency]
    sources = {TIER_NAMES[key]: tier["requests"] for key, tier in (http.get("tiers") or {}).items()}
    sources["an earlier range"] = http.get("reused")
    served = ", ".join(f"{name} {count:,}" for name, count in sources.items() if count)
    return Text(", ").join(parts).append(f"; from {served}" if served else "")


def _hedging(report: Report) -> str:
    hedging = report["hedging"]
    line = f"{hedging['requests']:,} requests hedged, for {format_size(hedging['extra_bytes'])} more"
    delivered = sum(tier["bytes"] for tier in (report.get("tiers") or {}).values())
    return line + (
        f" ({percent(hedging['extra_bytes'] / delivered)} of those delivered)" if delivered else ""
    )


def _links(links: list[dict[str, Any]]) -> str:
    busiest = sorted(links, key=lambda link: -link["busy"])[:_MOST_LINKS]
    return "busiest, by time spent sending: " + ", ".join(
        f"{link['name']} {percent(link['busy'])} ({format_size(link['bytes'])})" for link in busiest
    )


def _topology(report: Report) -> str:
    topology, name = report["topology"], Path(_setting(report, "topology", "graph")).name
    size = f"{len(topology['nodes']):,} nodes and {len(topology['edges']):,} edges"
    return f"{name}, with {size}; the core hangs on {topology['core']}"


def _setting(report: Report, table: str, key: str) -> Any:
    return (report.get("scenario") or {}).get(table, {}).get(key)


def _station_cost(report: Report) -> str:
    """A cost has the user's own unit, so it is told as the traffic from the origin that costs as much."""
    price = _setting(report, "network", "backhaul_cost") or 1
    return f"cost equal to {format_size(report['planner']['station_cost'] / price)}/s from the origin"


def _level(planner: dict[str, Any], level: str, figure: str) -> str:
    gap = planner.get(f"{level}_gap")
    return figure if gap is None else f"{figure}, at most {gap:.2%} from the optimum"


def _facts(report: Report) -> Iterator[tuple[str, Text | str]]:
    yield from input_lines(report.get("input") or {})
    if report.get("requests"):
        yield "Requests", _requests(report["requests"])
    if report.get("topology"):
        yield "Topology", _topology(report)
    if report.get("links"):
        yield "Links", _links(report["links"])
    if report.get("hedging") and (report["hedging"]["requests"] or _setting(report, "testbed", "hedge")):
        yield "Hedging", _hedging(report)
    if (report.get("http") or {}).get("requests"):
        yield "HTTP", _http(report["http"])
    planner = report.get("planner") or {}
    if planner:
        plans = report.get("plans") or 1
        yield (
            "Planning",
            _seconds(planner["seconds"]) + (f" for the first of {plans} plans" if plans > 1 else ""),
        )
    if (traffic := planner.get("device_traffic")) is not None:
        yield "Devices", _level(planner, "device", f"serve {format_size(traffic)}/s")
    if planner.get("station_cost") is not None:
        yield "BSs", _level(planner, "station", _station_cost(report))
    if placed := report.get("placement_bytes"):
        backhaul, refill, between, cellular = (
            format_size(placed[link]) for link in ("backhaul", "backhaul_refill", "bs", "cellular")
        )
        yield "Cache fills", f"backhaul {backhaul} (refills {refill}), BS-BS {between}, cellular {cellular}"
    if decoded := (report.get("coding") or {}).get("decoded_from_parity"):
        yield "Coding", f"{decoded:,} decoded from parity"
    for note in notes_of(report):
        yield ("Warning", plain(note, "yellow")) if isinstance(note, WarningNote) else ("Note", note)


def _fact_list(facts: Iterable[tuple[str, Text | str]]) -> Table | None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for name, fact in facts:
        grid.add_row(name, fact if isinstance(fact, Text) else plain(fact))
    return grid if grid.row_count else None


def note_lines(notes: Iterable[str]) -> list[Table]:
    """The notes as one part for `print_parts`, or as none."""
    grid = _fact_list(("Note", note) for note in notes)
    return [] if grid is None else [grid]


def files_line(folder: Path, names: Iterable[str]) -> Text:
    """Those of `names` that are in `folder`."""
    written = ", ".join(name for name in names if (folder / name).exists())
    return Text.assemble("Results in ", plain(folder, "bold"), plain(f": {written}" if written else ""))


def _summary_parts(report: Report) -> list[RenderableType | None]:
    return [
        _headline(report),
        _metrics(report),
        _tiers(report),
        _by_rate(report),
        *_faults(report),
        _fact_list(_facts(report)),
    ]


def summary_text(report: Report) -> str:
    return _page(_summary_parts(report), _NOTEBOOK_WIDTH, styled=False).strip("\n")


def print_summary(report: Report, folder: Path) -> None:
    files = files_line(folder, (name for name in RESULT_FILES if name not in _INTERNAL_FILES))
    print_parts((*_summary_parts(report), files))
