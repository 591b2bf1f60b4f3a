"""Snapshots for the tests of every subscriber."""

from msgspec.structs import replace

from launch.telemetry.snapshot import AgentView, Event, LinkView, RecentView, Snapshot

EVENTS = (
    Event(0, 3.0, "info", "plan 1 is in force"),
    Event(1, 5.0, "fault", "kill bs:3"),
    Event(2, 5.7, "suspected", "bs:3 is silent"),
    Event(3, 9.1, "recovered", "bs:1 is back"),
)
TROUBLE = {
    1: {"health": "filling"},
    3: {"health": "down", "faults": ("kill",)},
    4: {"health": "suspected"},
    6: {"faults": ("loss",)},
}


def snapshot(stations=10, **changes):
    cells = [
        replace(
            AgentView(f"bs:{n}", "up", (), 1 - n % 5 / 10, 100 * n, 1.2e6 * (n + 1)), **TROUBLE.get(n, {})
        )
        for n in range(stations)
    ]
    metrics = ("traffic_offload", "supported_requests", "cost_reduction", "link_utilization")
    view = Snapshot(
        scheme="paper",
        phase="serving",
        progress=0.4,
        elapsed=12.0,
        plan=1,
        total=5000,
        issued=2010,
        delivered=2000,
        requests_per_second=498.0,
        tier_bytes={"local": 10_000, "d2d": 5_000, "bs": 20_000, "peer": 40_000, "origin": 25_000},
        measured=dict(zip(metrics, (0.75, 0.612, 0.713, 0.034), strict=True)),
        predicted=dict(zip(metrics, (0.761, 0.622, 0.723, 0.044), strict=True)),
        latency_ms={"p50": 1.5, "p95": 12.5, "p99": 140.0},
        agents=(AgentView("core", "up"), *cells, AgentView("pool:0", "up"), AgentView("pool:1", "up")),
        events=EVENTS,
        recent=RecentView(498.0, 0.0, 0.6, 40.0, 120.0),
        recent_offload=0.7,
        links=(LinkView("bs:0→cell", 0.95, 625_000, 24), LinkView("device:3→device:7", 0.1, 1e6, 0)),
        steerable=True,
    )
    return replace(view, **changes)
