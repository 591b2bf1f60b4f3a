"""`edgecache bench rivals`: `adaptive` beside a fixed plan and the eviction policies, on many logs."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from protocol.errors import InputError

if TYPE_CHECKING:
    from launch.scenario.scenario import Scenario
    from launch.workloads.workload import Workload

POLICIES = ("lru", "lfu", "sieve", "s3fifo", "arc", "gdsf")
_CACHES = ("0.5%", "2%")


def command(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO]...", help="Your logs, beside the generated ones."),
    ] = None,
    kinds: Annotated[
        str | None, typer.Option(help="The kinds of log to generate, with commas; default all, or 'none'.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="Logs of each kind; a row is their mean.")] = 1,
    first_seed: Annotated[int, typer.Option(min=0, help="The seed of the first log of each kind.")] = 1,
    requests: Annotated[int, typer.Option(min=2000, max=10**7, help="In each generated log.")] = 20_000,
    pooled: Annotated[
        bool,
        typer.Option(
            "--pooled/--one-copy",
            help="Run each policy in one cache as large as all base stations, or in the stations themselves.",
        ),
    ] = True,
) -> None:
    """Compare the net offload of adaptive and its rivals, with 10 BSs and no device caches."""
    import numpy as np
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from launch.scenario.load import load_scenario
    from launch.telemetry.progress import progress_display

    rows: dict[tuple[str, str], list[list[float]]] = {}
    with TemporaryDirectory() as folder, progress_display() as progress:
        cases = [(Path(source).stem, load_scenario(source, None, ())) for source in sources or ()]
        cases += _generated(kinds, range(first_seed, first_seed + seeds), requests, Path(folder))
        if not cases:
            raise InputError("there is nothing to compare on; give a scenario or a kind of log")
        for done, (name, scenario) in enumerate(cases):
            progress("comparing", done / len(cases))
            for cache in _CACHES:
                rows.setdefault((name, cache), []).append(compare(scenario, cache, pooled))

    way = "in one pooled cache" if pooled else 'with online.copies = "one"'
    title = f"Net offload in percent; policies {way}"
    table = Table("log", "BS", title=title, box=None, padding=(0, 0, 0, 1), pad_edge=False)
    for column in ("adaptive", "optimized", *POLICIES, "lead"):
        table.add_column(column, justify="right")
    means = {key: np.mean(results, axis=0) for key, results in rows.items()}
    for (name, cache), row in (means | {("mean", ""): np.mean(list(means.values()), axis=0)}).items():
        table.add_row(Text(name), cache, *(f"{value:.1f}" for value in row), f"{row[0] - row[1:].max():+.1f}")
    leads = [row[0] - max(row[1:]) for results in rows.values() for row in results]
    Console().print(table)
    Console().print(
        f"The lead is that of adaptive over the best rival. In the {len(leads)} single runs the lowest is "
        f"{min(leads):+.1f}, and {sum(lead < -5 for lead in leads)} are below -5."
    )


def compare(scenario: "Scenario", cache: str, pooled: bool) -> list[float]:
    """The net offload in percent of `adaptive`, `optimized` and each of `POLICIES`."""
    from launch.scenario.load import change_scenario
    from launch.simulator.simulate import simulate
    from launch.workloads.build import build_workload

    keys = {"network.base_stations": 10, "network.bs_cache": cache, "network.device_cache": 0}
    scenario = change_scenario(scenario, keys | {"online.copies": "one"})
    workload = build_workload(scenario)

    def net_offload(scheme: str) -> float:
        report = simulate(change_scenario(scenario, {"scheme": scheme}), workload).report
        return float(report["net_offload"] or 0)

    online = [_pooled_offload(scenario, workload, name) if pooled else net_offload(name) for name in POLICIES]
    return [100 * offload for offload in (net_offload("adaptive"), net_offload("optimized"), *online)]


def _pooled_offload(scenario: "Scenario", workload: "Workload", policy: str) -> float:
    from protocol.caching.eviction.table import EVICTION_POLICIES
    from protocol.caching.online_cache import OnlineCache
    from protocol.coding.catalog import Catalog

    catalog = Catalog(workload.planner_input.size, scenario.network.packet_size, 1)
    cache = OnlineCache(int(workload.planner_input.station_slots.sum()), EVICTION_POLICIES[policy])
    for content in workload.warmup.content.tolist():
        cache.admit(content, catalog.packets[content])
    asked = served = 0
    for content in workload.requests.content.tolist():
        asked += catalog.size[content]
        served += catalog.size[content] * (content in cache)
        cache.admit(content, catalog.packets[content])
    return served / max(asked, 1)


def _generated(
    kinds: str | None, seeds: range, requests: int, folder: Path
) -> Iterator[tuple[str, "Scenario"]]:
    import numpy as np

    from core.config import nearest
    from launch.bench.request_logs import LOG_KINDS
    from launch.scenario.scenario import Scenario

    for kind in LOG_KINDS if kinds is None else [] if kinds == "none" else kinds.split(","):
        if kind not in LOG_KINDS:
            raise InputError(f"--kinds: {kind!r} is not known; {nearest(kind, list(LOG_KINDS))}")
        for seed in seeds:
            log, path = LOG_KINDS[kind](np.random.default_rng(seed), requests), folder / f"{kind}-{seed}.csv"
            log.write(path)
            packet_size = max(4096, int(log.size.min()), 4096 * (int(log.size.max()) >> 26))
            keys: dict[str, Any] = {
                "workload": {"kind": "trace", "log": path},
                "network": {"packet_size": packet_size},
            }
            yield kind, Scenario(seed=seed, **keys)
