"""`edgecache bench testbed`: the live agents beside what the machine can do without them."""

import csv
import os
import tempfile
import termios
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from protocol.errors import RunError

if TYPE_CHECKING:
    from launch.scenario.scenario import Scenario
    from launch.telemetry.snapshot import Subscriber
    from launch.workloads.workload import Workload

_WINDOW = 64
_SHARE_OF_BARE = 0.4  # about what the testbed reaches, so that its runs are as long as asked
_CONTENTS = 16
_PACKET = 64 << 10
_CODED_PACKETS = 16
_CODED_STATIONS = 5
_HANDOVER_SECONDS = 2.0
_LARGE_BYTES = 300_000_000

Pairs = dict[str, tuple[float, float]]  # for each row, the testbed's figure and the one to compare it with


def _scenario(size: int, requests: float, changes: dict[str, Any]) -> "Scenario":
    """By default one base station holds all contents, which are of this size."""
    from launch.scenario.load import change_scenario
    from launch.scenario.scenario import Scenario

    hits = {
        "scheme": "mpc",
        "network": {
            "base_stations": 1,
            "bs_cache": "100%",
            "device_cache": 0,
            "packet_size": min(size, _PACKET),
        },
        "workload": {
            "users": 64,
            "neighbors": 0,
            "roaming": 0,
            "contents": _CONTENTS,
            "min_size": size,
            "max_size": size,
            "requests": int(requests),
        },
        "testbed": {"device_pools": 1, "rate": "max", "window": _WINDOW},
    }
    return change_scenario(Scenario.model_validate(hits), changes)


def _serve(
    scenario: "Scenario", workload: "Workload", *subscribers: "Subscriber", encrypted: bool = False
) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """The report of a run, and the rows of its `requests.csv`."""
    from launch.testbed.hosts.real import Hosting
    from launch.testbed.run import RunHandle, run_testbed

    with tempfile.TemporaryDirectory(prefix="edgecache-") as folder:
        hosting, handle = Hosting(encrypted=encrypted), RunHandle(subscribers=subscribers)
        report = run_testbed(scenario, workload, Path(folder), hosting, handle)
        with Path(folder, "requests.csv").open(newline="") as file:
            rows = [{key: row[key] for key in ("time", "latency_ms")} for row in csv.DictReader(file)]
    if report["requests"]["failed"]:
        raise RunError("the benchmark's requests were not all delivered")
    return report, rows


def _run(
    size: int, requests: float, changes: dict[str, Any], *subscribers: "Subscriber", encrypted: bool = False
) -> tuple[dict[str, Any], list[float]]:
    """The report of a run whose every request the base stations hold, and when each request began."""
    from launch.workloads.build import build_workload

    scenario = _scenario(size, requests, changes)
    report, rows = _serve(scenario, build_workload(scenario), *subscribers, encrypted=encrypted)
    if report["tiers"]["origin"]["bytes"]:
        raise RunError("the benchmark's requests were not all served by the base stations")
    return report, [float(row["time"]) for row in rows]


def _hit_rate(size: int, count: float, *subscribers: "Subscriber", encrypted: bool = False) -> float:
    requests = _run(size, count, {}, *subscribers, encrypted=encrypted)[0]["requests"]
    return float(requests["delivered"] / requests["seconds"])


@contextmanager
def _pseudo_terminal() -> Iterator[TextIO]:
    """A large terminal, whose output is read and thrown away."""
    reading, writing = os.openpty()
    termios.tcsetwinsize(writing, (50, 160))

    def read() -> None:
        with suppress(OSError), os.fdopen(reading, "rb", buffering=0) as output:
            while output.read(1 << 16):
                pass

    threading.Thread(target=read, daemon=True).start()
    with os.fdopen(writing, "w", encoding="utf-8") as terminal:
        yield terminal


def _small_hits(seconds: float) -> Pairs:
    from rich.console import Console

    from launch.bench.bare import pair_rate
    from launch.telemetry.dashboard import dashboard
    from launch.telemetry.terminal import Screen
    from protocol.network.zeromq import BATCH_MESSAGES

    bare = pair_rate(1 << 10, _WINDOW, seconds)
    batches = pair_rate(BATCH_MESSAGES << 10, _WINDOW // BATCH_MESSAGES, seconds)
    count = _SHARE_OF_BARE * bare * seconds
    hits = _hit_rate(1 << 10, count)
    with _pseudo_terminal() as terminal:
        screen = Screen(terminal, Console(file=terminal, _environ={"TERM": "xterm-256color"}))
        with dashboard(screen=screen) as console:
            drawing = _hit_rate(1 << 10, count, console.show)
    return {
        "1 KiB hits a second, beside a bare ZeroMQ pair": (hits, bare),
        "  beside a pair that batches as the testbed does": (hits, batches * BATCH_MESSAGES),
        "  with the console, and without": (drawing, hits),
        "  encrypted, and not": (_hit_rate(1 << 10, count, encrypted=True), hits),
    }


def _large_hits(seconds: float) -> Pairs:
    from launch.bench.bare import pair_rate

    bare = pair_rate(1 << 20, _WINDOW, seconds)
    count = _SHARE_OF_BARE * bare * seconds
    hits = _hit_rate(1 << 20, count)
    return {
        "1 MiB hits a second, beside a bare ZeroMQ pair": (hits, bare),
        "  encrypted, and not": (_hit_rate(1 << 20, max(_WINDOW, count / 4), encrypted=True), hits),
    }


def _coded(seconds: float) -> Pairs:
    """With the holder of the first originals dead, the other stations must decode from parity."""
    from launch.bench.codec import codec_rates
    from protocol.coding.mds import installed_codecs

    codec, lost = next(iter(installed_codecs())), _CODED_PACKETS // (_CODED_STATIONS - 1)
    bare = codec_rates(codec, _CODED_PACKETS, lost, _PACKET, seconds / 2)[1]
    spread = {"network.base_stations": _CODED_STATIONS, "network.survive": 1, "network.bs_cache": "25%"}
    fault = {"faults": [{"kind": "kill", "target": "bs:0"}], "testbed.replan": False}
    alone = {"links.bs.bandwidth": "1000GB/s"}  # over a shaped link no two requests share a fetch
    report, times = _run(
        _CODED_PACKETS * _PACKET,
        bare * (seconds + _HANDOVER_SECONDS),
        {"scheme": "optimized"} | spread | fault | alone,
    )
    since = min(_HANDOVER_SECONDS, report["requests"]["seconds"] / 2)
    rate = sum(time >= since for time in times) / (report["requests"]["seconds"] - since)
    decodings = rate * report["coding"]["decoded_from_parity"] / len(times)
    return {"1 MiB decodings a second, beside the bare codec": (decodings, bare)}


def _floor(seconds: float) -> Pairs:
    from launch.bench.bare import pair_rate

    report, _ = _run(1 << 10, 200 * seconds, {"testbed.rate": 200})
    bare = 1000 / pair_rate(1 << 10, 1, seconds / 3)
    return {"Latency floor in ms, beside a bare round trip": (report["latency_ms"]["p50"], bare)}


def _beside_large(seconds: float) -> Pairs:
    """The median latency of small requests from every tier, beside one large one and before it."""
    import msgspec
    import numpy as np

    from launch.workloads.build import build_workload

    count = max(20, int(200 * seconds))
    caches = {"network.packet_size": _PACKET, "network.bs_cache": 6 * _PACKET, "network.device_cache": 2048}
    scenario = _scenario(1 << 10, count, caches | {"testbed.rate": 200, "testbed.deadline": 120})
    workload, large = build_workload(scenario), count // 4
    lists, content = workload.planner_input, workload.requests.content.copy()
    content[large] = len(lists.size)
    _, rows = _serve(
        scenario,
        replace(
            workload,
            contents=[*workload.contents, "large"],
            planner_input=msgspec.structs.replace(lists, size=np.append(lists.size, _LARGE_BYTES)),
            requests=replace(workload.requests, content=content),
        ),
    )
    latencies = [float(row["latency_ms"]) for row in rows]
    beside = latencies[large + 1 : large + 2 + int(latencies[large] * 200 / 1000)]
    return {"Latency in ms beside a 300 MB request, and alone": (median(beside), median(latencies[:large]))}


def _rows(seconds: float, rounds: int) -> Iterator[tuple[str, str, str, str]]:
    for measure in (_small_hits, _large_hits, _coded, _floor, _beside_large):
        measured = [measure(seconds) for _ in range(rounds)]
        for name in measured[0]:
            results = [pairs[name] for pairs in measured]
            ours, other = (median(column) for column in zip(*results, strict=True))
            style = ",.0f" if other > 10 else ".2f"
            yield name, format(ours, style), format(other, style), f"{median(a / b for a, b in results):.2f}"


def command(
    seconds: Annotated[
        float, typer.Option(min=0.1, max=60, help="About how long each measurement takes.")
    ] = 3.0,
    rounds: Annotated[int, typer.Option(min=1, max=100, help="How many to take the median of.")] = 3,
) -> None:
    """Measure the live agents' speed, against bare ZeroMQ and the bare codec."""
    line = "{:<50}{:>10}{:>10}{:>8}".format
    print(line("", "testbed", "other", "ratio"), flush=True)
    for row in _rows(seconds, rounds):
        print(line(*row), flush=True)
