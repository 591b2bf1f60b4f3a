"""`edgecache bench virtual`: how fast the virtual clock runs, and how well it agrees with the real one."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter, process_time
from typing import Annotated, Any

import typer

from protocol.errors import RunError

_SPEED_CASES = ((10, 10, 3000), (10, 500, 10_000), (40, 10, 1000))  # stations, requests a second, requests
_ROUNDS = 3  # of which the quickest counts, as other work only ever slows a run


def _speed(stations: int, rate: float, requests: int, trace: bool = False) -> tuple[float, float]:
    """The virtual seconds that the requests cover, and the processor's seconds for the whole run."""
    from launch.scenario.scenario import Scenario
    from launch.testbed.run import run_testbed
    from launch.workloads.build import build_workload

    scenario = Scenario.model_validate(
        {
            "network": {"base_stations": stations},
            "workload": {"users": 60, "contents": 400, "max_size": "1MB", "requests": requests},
            "testbed": {"clock": "virtual", "rate": rate, "payload_scale": 0.1, "trace": trace},
            "links": {"preset": "lte"},
        }
    )
    workload, start = build_workload(scenario), process_time()
    with tempfile.TemporaryDirectory(prefix="edgecache-") as folder:
        report = run_testbed(scenario, workload, Path(folder))
    return report["requests"]["seconds"], process_time() - start


def _print_speeds() -> None:
    line = "{:>5}{:>12}{:>12}{:>10}{:>8}{:>16}".format
    print(line("BSs", "requests/s", "virtual s", "real s", "ratio", "cost of tracing"), flush=True)
    _speed(2, 10, 10)  # the planners are loaded, or compiled, only once
    for case in _SPEED_CASES:
        rounds = [(*_speed(*case), _speed(*case, trace=True)[1]) for _ in range(_ROUNDS)]
        virtual, real, traced = map(min, zip(*rounds, strict=True))
        figures = f"{virtual:.0f}", f"{real:.1f}", f"{virtual / real:.1f}", f"{traced / real - 1:.0%}"
        print(line(*case[:2], *figures), flush=True)


def _whole_run(scenario: Path, clock: str) -> tuple[dict[str, Any], float]:
    """The report of `edgecache run`, and its seconds from start to exit."""
    with tempfile.TemporaryDirectory(prefix="edgecache-") as folder:
        options = ["--out", folder, "--set", f"testbed.clock={clock}", "--", str(scenario)]
        start = perf_counter()
        done = subprocess.run(
            [sys.executable, "-P", "-m", "launch", "run", *options], capture_output=True, text=True
        )
        seconds = perf_counter() - start
        if done.returncode:
            raise RunError(done.stderr.strip().removeprefix("edgecache: "))
        return json.loads(Path(folder, "report.json").read_bytes()), seconds


def _print_comparison(scenarios: list[Path]) -> None:
    from launch.telemetry.text import printable

    line = "{:<22}{:<9}{:>9}{:>9}{:>9}{:>9}  {}".format
    print(
        line("scenario", "clock", "seconds", "offload", "p50 ms", "p99 ms", "seconds to detect"), flush=True
    )
    for scenario in scenarios:
        for clock in ("real", "virtual"):
            report, seconds = _whole_run(scenario, clock)
            latency, measured = report["latency_ms"] or {}, report["measured"] or {}
            figures = (
                _figure(seconds, 1),
                _figure(measured.get("traffic_offload"), 4),
                *(_figure(latency.get(percentile), 1) for percentile in ("p50", "p99")),
                " ".join(_figure(fault["detect_seconds"], 2) for fault in report["faults"]),
            )
            print(line(printable(scenario.stem), clock, *figures), flush=True)


def _figure(value: float | None, digits: int) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def command(
    scenarios: Annotated[
        list[Path] | None,
        typer.Argument(metavar="SCENARIO", help="Run each of these on both clocks, and compare the results."),
    ] = None,
) -> None:
    """Measure the virtual clock's speed, or compare it with the real clock."""
    if scenarios:
        _print_comparison(scenarios)
    else:
        _print_speeds()
