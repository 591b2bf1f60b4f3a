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
from launch.results.report import Report
from launch.telemetry.terminal import write
from launch.telemetry.text import (
    MACHINE_BOUND,
    METRIC_NAMES,
    PERCENTILES,
    TIER_NAMES,
    milliseconds,
    percent,
    printable,
)
from launch.workloads.findings import input_lines

_MOST_FAULTS = 20
_NO_WRAPPING = 10_000
_NOTEBOOK_WIDTH = 100
_INTERNAL_FILES = ("cluster.json", "core.state", "agents.log")
_HEAD_RULE = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def plain(text: object, style: str = "") -> Text:
    return Text(printable(str(text)), style)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], words: int = 1, title: str = "") -> Table:
    """A table whose first `words` columns hold text and the others figures. No cell is read as markup."""
    result = Table(box=_HEAD_RULE, show_edge=False, pad_edge=False, collapse_padding=True, border_style="dim")
    if title:
        result.title, result.title_justify = plain(title, "bold"), "left"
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
    names = METRIC_NAMES | {"supported_requests": "supported requests (hit ratio)"}
    rows = [[name, *(percent(report[part][key]) for part in parts)] for key, name in names.items()]
    if report.get("net_offload") is not None:
        rows.insert(1, ["  net of refills", percent(report["net_offload"])])
    return table(["Metric", *parts], rows)


def _latencies(latency: dict[str, float] | None) -> list[str]:
    return [milliseconds((latency or {}).get(key)) for key in PERCENTILES]


def _tiers(report: Report) -> Table | None:
    tiers = report.get("tiers") or {}
    total = sum(tier["bytes"] for tier in tiers.values())
    if not total:
        return None
    whole = {"bytes": total, "requests": sum(tier["requests"] for tier in tiers.values())}
    named = [(name, tiers[key]) for key, name in TIER_NAMES.items()]
    timed = report.get("latency_ms")
    rows = [
        [name, format_size(tier["bytes"]), percent(tier["bytes"] / total), f"{tier['requests']:,}"]
        + (_latencies(tier["latency_ms"]) if timed else [])
        for name, tier in (*named, ("all", whole | {"latency_ms": timed}))
    ]
    return table(
        ["Served by", "bytes", "share", "requests", *(f"{p} ms" for p in PERCENTILES if timed)], rows
    )


def _by_rate(report: Report) -> Table | None:
    rows = [
        [
            band["users"],
            f"{band['lowest_mbps']:,.1f}–{band['highest_mbps']:,.1f}",
            f"{band['requests']:,}",
            percent(band["failed"] / band["requests"]),
            *_latencies(band["latency_ms"]),
        ]
        for band in report.get("radio") or ()
    ]
    header = ["In the cell", "Mbps", "requests", "failed", *(f"{p} ms" for p in PERCENTILES)]
    return table(header, rows) if rows else None


def _seconds(seconds: float | None) -> str:
    return "–" if seconds is None else f"{seconds:.2f} s"


def _fault_row(fault: dict[str, Any]) -> list[str]:
    windows = [fault.get(window) or {} for window in ("before", "during", "after")]
    return [
        f"{fault['kind']} {fault['target']}",
        f"from {fault['start']:.1f}" if fault["end"] is None else f"{fault['start']:.1f}–{fault['end']:.1f}",
        _seconds(fault.get("detect_seconds")),
        _seconds(fault.get("recover_seconds")),
        " ".join(_whole_percent(window.get("traffic_offload")) for window in windows),
        " ".join(milliseconds((window.get("latency_ms") or {}).get("p95")) for window in windows),
    ]


def _faults(report: Report) -> Table | None:
    faults = report.get("faults")
    if not faults:
        return None
    header = ("Fault", "seconds", "detect", "recover", "offload*", "p95 ms*")
    result = table(header, map(_fault_row, faults[:_MOST_FAULTS]))
    more = f"; {len(faults) - _MOST_FAULTS:,} more are in report.json" if len(faults) > _MOST_FAULTS else ""
    result.caption, result.caption_justify = plain(f"* before, during and after{more}", "dim"), "left"
    return result


def _whole_percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.0%}"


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
    if latency := http.get("latency_ms"):
        parts += [plain(f"{key} {milliseconds(latency[key])} ms") for key in PERCENTILES]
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


def _setting(report: Report, table: str, key: str) -> Any:
    return (report.get("scenario") or {}).get(table, {}).get(key)


def _station_cost(report: Report) -> str:
    """A cost has the user's own unit, so it is told as the traffic from the origin that costs as much."""
    price = _setting(report, "network", "backhaul_cost") or 1
    return f"cost equal to {format_size(report['planner']['station_cost'] / price)}/s from the origin"


def warnings_of(report: Report) -> Iterator[str]:
    """Reasons to doubt the report's figures."""
    if report.get("malformed"):
        yield f"{report['malformed']:,} malformed messages were dropped"
    if report.get("machine_bound"):
        yield f"{MACHINE_BOUND} Lower testbed.rate or testbed.payload_scale."


def notes_of(report: Report) -> list[str]:
    planner = report.get("planner") or {}
    return list(dict.fromkeys((*(report.get("notes") or ()), *(planner.get("notes") or ()))))


def _level(planner: dict[str, Any], level: str, figure: str) -> str:
    gap = planner.get(f"{level}_gap")
    return figure if gap is None else f"{figure}, at most {gap:.2%} from the optimum"


def _facts(report: Report) -> Iterator[tuple[str, Text | str]]:
    yield from input_lines(report.get("input") or {})
    if report.get("requests"):
        yield "Requests", _requests(report["requests"])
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
    for warning in warnings_of(report):
        yield "Warning", plain(warning, "yellow")
    for note in notes_of(report):
        yield "Note", note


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
        _faults(report),
        _fact_list(_facts(report)),
    ]


def summary_text(report: Report) -> str:
    return _page(_summary_parts(report), _NOTEBOOK_WIDTH, styled=False).strip("\n")


def print_summary(report: Report, folder: Path) -> None:
    files = files_line(folder, (name for name in RESULT_FILES if name not in _INTERNAL_FILES))
    print_parts((*_summary_parts(report), files))
