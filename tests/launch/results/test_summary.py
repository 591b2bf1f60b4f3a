import re

import pytest

from launch.results.summary import print_summary

LATENCY = {"p50": 1.5, "p95": 12.5, "p99": 140.0, "mean": 6.5}
WINDOW = {"requests": 400, "failed": 0, "traffic_offload": 0.75, "latency_ms": LATENCY}
METRICS = {
    "traffic_offload": 0.75,
    "supported_requests": 0.6,
    "cost_reduction": 0.7,
    "link_utilization": 0.01,
}
FAULT = {"kind": "kill", "target": "bs:3", "value": None, "start": 2.0, "end": 5.0}
REPORT = {
    "command": "run",
    "status": "interrupted",
    "scheme": "optimized",
    "seed": 1,
    "measured": METRICS,
    "predicted": METRICS | {"traffic_offload": 0.761},
    "net_offload": 0.705,
    "planner": {"seconds": 1.25, "device_traffic": 2048, "station_cost": 1500, "station_gap": 0.002},
    "requests": {
        **{"issued": 1003, "delivered": 1000, "failed": 3, "corrupt": 0, "seconds": 2.0},
        "reasons": {"deadline": 2, "overload": 1},
    },
    "latency_ms": LATENCY,
    "tiers": {
        tier: {"bytes": 1024 * share, "requests": 10 * share, "latency_ms": LATENCY if share else None}
        for tier, share in {"local": 15, "d2d": 0, "bs": 20, "peer": 40, "origin": 25}.items()
    },
    "placement_bytes": {"backhaul": 4096, "bs": 0, "cellular": 10, "backhaul_refill": 1024},
    "coding": {"decoded_from_parity": 7},
    "clock": "virtual",
    "hedging": {"requests": 12, "extra_bytes": 5120},
    "http": {
        **{"requests": 9, "failed": 1, "reasons": {"busy": 1}, "reused": 5, "latency_ms": LATENCY},
        "tiers": {"local": {"requests": 0}, "bs": {"requests": 3}},
    },
    "scenario": {"network": {"backhaul_cost": 3}},
    "machine_bound": True,
    "malformed": 2,
    "plans": 2,
    "notes": ["skipped [bold]x\x1b[2J :smile:"],
    "faults": [
        FAULT
        | {"settle_seconds": 24, "detect_seconds": 0.7, "recover_seconds": 1.1}
        | {"before": WINDOW, "during": WINDOW | {"failed": 100}, "after": None},
        FAULT | {"kind": "partition", "target": "bs:0-bs:1", "end": None, "during": {"latency_ms": None}},
    ],
}


def test_the_summary_gives_every_part_of_a_report(tmp_path, capsys):
    (tmp_path / "report.json").touch()
    print_summary(REPORT, tmp_path)
    page = re.sub(" +", " ", capsys.readouterr().out)
    for text in (
        "interrupted",
        "traffic offload 75.0% 76.1%",
        "supported requests (hit ratio)",
        "net of refills 70.5%",
        "peer BS 40.0 KiB 40.0% 400 6.5 1.5 12.5 140",
        "100.0% 1,000 6.5 1.5 12.5 140 0.3%",
        "kill bs:3 2.0–5.0 24.00 s 0.70 s 1.10 s",
        "Detect: from its start",
        "kill bs:3 0% 25.0% – 75% 75% – 12.5 12.5 –",
        "partition bs:0-bs:1 from 2.0",
        "on the virtual clock",
        "1,000 of 1,003 delivered in 2.00 s (500 a second), 3 failed (2 deadline, 1 overload)",
        "12 requests hedged, for 5.0 KiB more (5.0% of those delivered)",
        "9 requests, 1 failed (1 busy), which is 11.1%, mean 6.5 ms, p50 1.5 ms, p95 12.5 ms, p99 140 ms",
        "from own BS 3, an earlier range 5",
        "cost equal to 500 B/s from the origin",
        "at most 0.20% from the optimum",
        "refills 1.0 KiB",
        "7 decoded from parity",
        "2 malformed",
        "The machine, not the network",
        r"skipped [bold]x\x1b[2J :smile:",
        f"{tmp_path}: report.json\n",
    ):
        assert text in page


@pytest.mark.parametrize("part", sorted(REPORT.keys() - {"command", "scheme", "seed"}))
def test_any_part_may_be_null(part, tmp_path, capsys):
    print_summary(REPORT | {part: None}, tmp_path)
    print_summary({"scheme": "lru", "seed": 1, part: REPORT[part]}, tmp_path)
    page = capsys.readouterr().out
    assert page.count("Results in") == 2
    assert "None" not in page.replace(str(tmp_path), "")


@pytest.mark.parametrize("hedge", [False, True])
def test_no_hedges_are_worth_a_line_only_if_hedging_was_on(hedge, tmp_path, capsys):
    unused = {"hedging": {"requests": 0, "extra_bytes": 0}, "scenario": {"testbed": {"hedge": hedge}}}
    print_summary(REPORT | unused, tmp_path)
    assert ("0 requests hedged" in capsys.readouterr().out) == hedge
