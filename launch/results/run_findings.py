"""What a report says, in sentences for the summary and the page."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from core.units import format_size
from launch.results.report import Report, busiest_links, failed_byte_share, failed_share, fault_name, setting
from launch.telemetry.text import LATENCIES, TIER_NAMES, milliseconds, percent, rare_percent
from launch.workloads.findings import input_lines
from protocol.names import LinkClass

Finding = tuple[str, str]
"""A heading and its sentence. The demo's must each fit into 64 columns, so that they take one line."""

_METRICS = {
    "traffic_offload": ("Traffic offload", "of bytes come from caches"),
    "supported_requests": ("Hit ratio", "of requests come wholly from caches"),
    "cost_reduction": ("Cost reduction", "less cost than without caches"),
}
_TCP = {"ideal": "no TCP slow start", "kept": "TCP on kept connections", "new": "TCP on new connections"}
_FORWARDING = {False: "BSs forward only whole contents", True: "BSs forward while they receive"}
_MOST_LINKS = 3
_VISIBLE = 0.0005  # a smaller share reads as 0.0%
_BUSY_PLAN = 0.05  # of network.link_capacity; below this the capacity hardly shapes a plan


def headline(report: Report) -> str:
    clock = f", on the {report['clock']} clock" if report.get("clock") else ""
    levels = {"devices": setting(report, "planner", "devices"), "BSs": setting(report, "planner", "stations")}
    own = " and ".join(f"{policy} for the {level}" for level, policy in levels.items() if policy)
    scheme = f"{report['scheme']} (but {own})" if own else report["scheme"]
    return f"{report.get('command', 'run')}: scheme {scheme}, seed {report['seed']}{clock}"


def _seconds(seconds: float) -> str:
    return f"{seconds:.{2 if seconds >= 0.1 or not seconds else 4}f} s"


def _metrics(report: Report) -> Iterator[Finding]:
    measured, predicted = report.get("measured"), report.get("predicted")
    for key, (name, meaning) in _METRICS.items():
        if measured:
            comparable = predicted and (report.get("plans") or 1) == 1
            beside = f" (predicted {percent(predicted[key])})" if predicted and comparable else ""
            yield name, f"{percent(measured[key])} {meaning}{beside}"
        elif predicted:
            yield name, f"{percent(predicted[key])} {meaning} (predicted)"
    net = report.get("net_offload")
    if measured and net is not None and measured["traffic_offload"] - net >= _VISIBLE:
        yield "Net offload", f"{percent(net)}, counting the bytes that refilled caches from the origin"


def _link_utilization(report: Report, busy: bool) -> Iterator[Finding]:
    metrics = report.get("measured") or report.get("predicted")
    if metrics and (metrics["link_utilization"] >= _BUSY_PLAN) == busy:
        share = f"{percent(metrics['link_utilization'])} of network.link_capacity is used between BSs"
        yield (
            "Link capacity",
            f"{share}. This is the paper's link utilization, not the load of modelled links",
        )


def _failures(part: dict[str, Any]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in (part.get("reasons") or {}).items())
    return f"{part['failed']:,} failed" + (f" ({reasons})" if reasons else "")


def _requests(report: Report) -> str:
    requests = report["requests"]
    line = f"{requests['delivered']:,} of {requests['issued']:,} delivered"
    if (seconds := requests["seconds"]) and report.get("command") != "simulate":
        rate = requests["delivered"] / seconds
        line += f" in {_seconds(seconds)} ({format(rate, ',.0f' if rate >= 10 else '.2g')} a second)"
    line += f", {_failures(requests)}"
    if share := failed_share(requests):
        line += f", which is {rare_percent(share)} of the requests"
    if of_bytes := failed_byte_share(report):
        line += f" and {rare_percent(of_bytes)} of the bytes"
    return line


def _network(report: Report) -> str:
    """Which network was modelled."""
    links = report["scenario"].get("links") or {}
    graph = Path(setting(report, "topology", "graph") or "mesh").name
    values = [value for kind in get_args(LinkClass) for value in (links.get(kind) or {}).values()]
    modelled = links.get("pairs") or setting(report, "radio", "model") == "macro"
    values += [
        edge[key]
        for edge in (report.get("topology") or {}).get("edges", ())
        for key in ("delay", "bandwidth")
    ]
    if not modelled and all(value in (0, None, "unlimited") for value in values):
        return f"{graph} of ideal links, with no delay and unlimited bandwidth"
    return f"{graph}; {_TCP[links.get('tcp', 'ideal')]}; {_FORWARDING[links.get('forwarding', False)]}"


def _http(http: dict[str, Any]) -> str:
    parts = [f"{http['requests']:,} requests", _failures(http)]
    if http["failed"]:
        parts.append(f"which is {rare_percent(failed_share(http))}")
    if latency := http.get("latency_ms"):
        parts += [f"{key} {milliseconds(latency[key])} ms" for key in LATENCIES if key in latency]
    sources = {TIER_NAMES[key]: tier["requests"] for key, tier in (http.get("tiers") or {}).items()}
    sources["an earlier range"] = http.get("reused")
    served = ", ".join(f"{name} {count:,}" for name, count in sources.items() if count)
    return ", ".join(parts) + (f"; from {served}" if served else "")


def _hedging(report: Report) -> str:
    hedging = report["hedging"]
    line = f"{hedging['requests']:,} requests hedged, for {format_size(hedging['extra_bytes'])} more"
    delivered = sum(tier["bytes"] for tier in (report.get("tiers") or {}).values())
    return line + (
        f" ({percent(hedging['extra_bytes'] / delivered)} of those delivered)" if delivered else ""
    )


def _optimality(planner: dict[str, Any]) -> Iterator[Finding]:
    for level, name in (("device", "Device plan"), ("station", "BS plan")):
        if (gap := planner.get(f"{level}_gap")) is not None:
            yield name, f"at most {gap:.2%} from the optimum"


def _estimate(report: Report) -> Iterator[Finding]:
    estimate, planner = report["estimate"], report.get("planner") or {}
    latency, rate = estimate["latency_ms"], f"{setting(report, 'testbed', 'rate'):,.6g} requests a second"
    if latency is None:
        yield "Latency", f"no estimate: a link is overloaded at {rate}"
    else:
        yield "Latency", f"estimated mean {milliseconds(latency)} ms at {rate} (Poisson)"
    for link in estimate["links"][:1]:
        yield "Fullest link", f"{link['name']}, at an estimated {percent(link['load'])} of its bandwidth"
    if bound := planner.get("latency_bound_ms"):
        value = f"planned for {milliseconds(planner['latency_ms'])} ms"
        yield "BS plan", f"{value}; no plan for the BSs gets below {milliseconds(bound)} ms"


def findings(report: Report) -> Iterator[Finding]:
    """What every reader should know."""
    yield from input_lines(report.get("input") or {})
    yield from _metrics(report)
    yield from _link_utilization(report, busy=True)
    if report.get("estimate"):
        yield from _estimate(report)
    if report.get("command") == "plan":
        yield from _optimality(report.get("planner") or {})
    if report.get("requests"):
        yield "Requests", _requests(report)
    if report.get("command") == "run" and report.get("scenario"):
        yield "Network", _network(report)
    for link in busiest_links(report)[:1]:
        yield "Busiest link", f"{link['name']} used {percent(link['busy'])} of its bandwidth"
    if report.get("hedging") and (report["hedging"]["requests"] or setting(report, "testbed", "hedge")):
        yield "Hedging", _hedging(report)
    if (cut_off := report.get("d2d_cut_off")) and cut_off["transfers"]:
        wasted = f"which wasted {format_size(cut_off['wasted_bytes'])}"
        yield "D2D cut off", f"{cut_off['transfers']:,} of the transfers outlasted their contact, {wasted}"
    if (report.get("http") or {}).get("requests"):
        yield "HTTP", _http(report["http"])


def _planning(report: Report) -> Iterator[Finding]:
    planner, plans = report["planner"], report.get("plans") or 1
    first = f" for the first of {plans} plans" if plans > 1 else ""
    yield "Planning", f"took {_seconds(planner['seconds'])}{first}"
    if plans > 1 and (predicted := report.get("predicted")):
        figures = (f"{name.lower()} {percent(predicted[key])}" for key, (name, _) in _METRICS.items())
        yield "Predicted", f"by the first plan alone: {', '.join(figures)}"
    if (traffic := planner.get("device_traffic")) is not None:
        yield "Devices", f"are planned to serve {format_size(traffic)}/s, on the workload's own clock"
    if (cost := planner.get("station_cost")) is not None:
        # A cost has the user's own unit, so it is told as the traffic from the origin that costs as much.
        traffic = format_size(cost / (setting(report, "network", "backhaul_cost") or 1))
        yield "BSs", f"are planned to serve the rest at the cost of fetching {traffic}/s from the origin"
    if report.get("command") != "plan":
        yield from _optimality(planner)


def details(report: Report) -> Iterator[Finding]:
    """What `--verbose` adds."""
    if topology := report.get("topology"):
        size = f"{len(topology['nodes']):,} nodes and {len(topology['edges']):,} edges"
        yield "Topology", f"{size}; the core hangs on {topology['core']}"
    if links := busiest_links(report)[:_MOST_LINKS]:
        loads = (f"{link['name']} {percent(link['busy'])} ({format_size(link['bytes'])})" for link in links)
        yield "Links", f"busiest, by the share of their bandwidth: {', '.join(loads)}"
    yield from _link_utilization(report, busy=False)
    if report.get("planner"):
        yield from _planning(report)
    if (added := report.get("machine_ms")) is not None:
        yield "Machine", f"added {added:,.1f} ms to the mean latency"
    if placed := report.get("placement_bytes"):
        backhaul, refill, between, cellular = (
            format_size(placed[link]) for link in ("backhaul", "backhaul_refill", "bs", "cellular")
        )
        yield "Cache fills", f"backhaul {backhaul} (refills {refill}), BS-BS {between}, cellular {cellular}"
    if decoded := (report.get("coding") or {}).get("decoded_from_parity"):
        yield "Coding", f"{decoded:,} decoded from parity"


def _after(seconds: float) -> str:
    return f"after {seconds:.2f} s" if round(seconds, 2) else "at once"


def fault_finding(fault: dict[str, Any]) -> Finding:
    detect, settle, recover = (fault.get(f"{time}_seconds") for time in ("detect", "settle", "recover"))
    for_good = fault["end"] is None
    span = "on" if for_good else f"to {fault['end']:.1f} s"
    text = f"{fault_name(fault)}, from {fault['start']:.1f} s {span}. "
    text += "No agent noticed it." if detect is None else f"Agents noticed it after {detect:.2f} s."
    if for_good:
        avoided = "" if recover is None else f" A new plan or new routes avoided it after {recover:.2f} s."
        return "Fault", text + avoided
    ends = {"latency and failures were normal": settle, "the agents had recovered": recover}
    if seen := [f"{what} {_after(seconds)}" for what, seconds in ends.items() if seconds is not None]:
        text += f" Once it had ended, {', and '.join(seen)}."
    return "Fault", text + " No time to settle could be measured." * (settle is None)
