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
    "notes": ["skipped [bold]x\x1b[2J :smile:", "Times were read as seconds."],
    "warnings": ["skipped [bold]x\x1b[2J :smile:"],
    "faults": [
        FAULT
        | {"settle_seconds": 24, "detect_seconds": 0.7, "recover_seconds": 1.1}
        | {
            "before": WINDOW,
            "under_way": WINDOW | {"failed": 2},
            "during": WINDOW | {"failed": 100},
            "after": None,
        },
        FAULT
        | {"kind": "partition", "target": "bs:0-bs:1", "end": None, "during": WINDOW | {"latency_ms": None}},
    ],
}


def page_of(report, tmp_path, capsys, verbose=False):
    print_summary(report, tmp_path, verbose)
    return re.sub(" +", " ", capsys.readouterr().out)


FOR_EVERY_READER = (
    "(interrupted: the figures are partial)",
    "on the virtual clock",
    "Traffic offload 75.0% of bytes",
    "Hit ratio 60.0% of requests",
    "Net offload 70.5%",
    "peer BS 40.0 KiB 32.0% 400 6.5 1.5 12.5 140",
    "1,000 of 1,003 delivered in 2.00 s (500 a second), 3 failed (2 deadline, 1 overload)",
    "which is 0.3% of the requests and 20.0% of the bytes",
    "kill bs:3, from 2.0 s to 5.0 s. Agents noticed it after 0.70 s.",
    "failures were normal after 24.00 s, and the agents had recovered after 1.10 s.",
    "kill bs:3 before 400 0% 75.0% 12.5\n as it struck 400 0.5% 75.0% 12.5\n during 400 25.0% 75.0% 12.5\n",
    "partition bs:0-bs:1, from 2.0 s on. No agent noticed it.",
    "12 requests hedged, for 5.0 KiB more (5.0% of those delivered)",
    "9 requests, 1 failed (1 busy), which is 11.1%, mean 6.5 ms, p50 1.5 ms, p95 12.5 ms, p99 140 ms",
    "from own BS 3, an earlier range 5",
    "Warning 2 malformed",
    "Warning The machine, not the network",
    r"Warning skipped [bold]x\x1b[2J :smile:",
)
DETAILS = (
    "by the first plan alone: traffic offload 76.1%",
    "the cost of fetching 500 B/s from the origin",
    "at most 0.20% from the optimum",
    "1.0% of network.link_capacity",
    "refills 1.0 KiB",
    "7 decoded from parity",
    "Note Times were read as seconds.",
)


@pytest.mark.parametrize("verbose", [False, True])
def test_the_summary_has_what_every_reader_needs_and_the_rest_if_asked(verbose, tmp_path, capsys):
    (tmp_path / "report.json").touch()
    requests = REPORT["requests"] | {"failed_bytes": 25 * 1024}
    page = page_of(REPORT | {"requests": requests}, tmp_path, capsys, verbose)
    assert [text for text in FOR_EVERY_READER if text not in page] == []
    assert [text in page for text in DETAILS] == [verbose] * len(DETAILS)
    assert page.endswith(f"{tmp_path}: report.json\n")


def test_the_headline_names_a_policy_that_replaces_the_schemes_own(tmp_path, capsys):
    report = REPORT | {"scheme": "paper", "scenario": {"planner": {"devices": "lru", "stations": None}}}
    assert "scheme paper (but lru for the devices), seed" in page_of(report, tmp_path, capsys)


def test_of_many_faults_it_shows_those_that_failed_the_most_requests(tmp_path, capsys):
    faults = [
        FAULT | {"target": f"bs:{n}", "during": WINDOW | {"failed": failed}}
        for n, failed in enumerate((0, 9, 0, 5, 7))
    ]
    page = page_of(REPORT | {"faults": faults}, tmp_path, capsys)
    assert re.findall(r"Fault kill (bs:\d),", page) == ["bs:1", "bs:3", "bs:4"]
    assert "--verbose shows 2 more" in page


@pytest.mark.parametrize(
    ("links", "said"),
    [
        ({"bs": {"delay": 0, "bandwidth": "unlimited"}}, "mesh of ideal links"),
        ({"bs": {"delay": 0.001}}, "mesh; no TCP slow start; BSs forward only whole contents"),
        (
            {"bs": {"loss": 0.01}, "tcp": "kept", "forwarding": True},
            "TCP on kept connections; BSs forward while",
        ),
    ],
)
def test_one_line_says_which_network_was_modelled(links, said, tmp_path, capsys):
    assert re.search(f"Network .*{said}", page_of(REPORT | {"scenario": {"links": links}}, tmp_path, capsys))


@pytest.mark.parametrize("part", sorted(REPORT.keys() - {"command", "scheme", "seed"}))
def test_any_part_may_be_null(part, tmp_path, capsys):
    print_summary(REPORT | {part: None}, tmp_path, verbose=True)
    print_summary({"scheme": "lru", "seed": 1, part: REPORT[part]}, tmp_path, verbose=True)
    page = capsys.readouterr().out
    assert page.count("Results in") == 2
    assert "None" not in page.replace(str(tmp_path), "")


@pytest.mark.parametrize("hedge", [False, True])
def test_no_hedges_are_worth_a_line_only_if_hedging_was_on(hedge, tmp_path, capsys):
    unused = {"hedging": {"requests": 0, "extra_bytes": 0}, "scenario": {"testbed": {"hedge": hedge}}}
    print_summary(REPORT | unused, tmp_path)
    assert ("0 requests hedged" in capsys.readouterr().out) == hedge
