"""`edgecache bench log`: a whole `simulate` of a large CSV log, beside Polars alone on the same file."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from protocol.errors import RunError

# Each step is a process of its own, so that loading counts, and no step inherits another's memory.
_WRITE_LOG = """
import sys, numpy as np, polars as pl
rows, draws = int(sys.argv[1]), np.random.default_rng(1)
content = (draws.random(rows) ** 3 * 200_000).astype(int)
time = 1_700_000_000 + np.arange(rows) // 10 - draws.integers(0, 3, rows)  # as logged: nearly in order
pl.DataFrame({"time": time, "user": draws.integers(0, 10_000, rows), "content": content}).select(
    "time",
    user=pl.format("user{}", "user"),
    url=pl.format("/videos/{}.mp4", "content"),
    size=pl.col("content") * 7919 % 1_000_000 + 1000,
).write_csv("log.csv")
"""
_POLARS_ALONE = """
import polars as pl
log = pl.read_csv("log.csv").with_columns(pl.col("user", "url").cast(pl.Categorical)).sort("time")
log.tail(len(log) // 2).write_csv("half.csv")
"""
_SCENARIO = '[network]\ndevice_cache = 0\n[workload]\nkind = "trace"\nlog = "log.csv"\n'
_SIMULATE = ("-m", "launch", "simulate", "log.toml", "--scheme", "lru", "--out", "out", "--force")


@dataclass(frozen=True, slots=True, order=True)
class _Cost:
    """What one process took."""

    seconds: float
    cpu_seconds: float
    memory: int  # at its peak, in bytes


def command(
    rows: Annotated[int, typer.Option(min=1000, max=50_000_000, help="The rows of the log.")] = 6_000_000,
    repeats: Annotated[int, typer.Option(min=1, max=100, help="The best of this many timings counts.")] = 3,
) -> None:
    """Time `simulate` on a large CSV log, against Polars merely converting that log."""
    from rich.console import Console
    from rich.table import Table

    from core.units import format_size
    from launch.telemetry.progress import progress_display

    title = "simulate --scheme lru: 10,000 users, 200,000 contents, no device caches"
    table = Table("rows", "process", "time", "ratio", "CPU time", "ratio", "memory", title=title)
    with tempfile.TemporaryDirectory() as name, progress_display() as progress:
        folder = Path(name)
        (folder / "log.toml").write_text(_SCENARIO)
        for size in (rows // 10, rows):
            progress(f"timing {size:,} rows", 0)
            _run(folder, "-c", _WRITE_LOG, str(size))
            if size < rows:
                _run(folder, *_SIMULATE)  # the first run may compile
            rounds = []
            for repeat in range(repeats):
                rounds.append((_run(folder, "-c", _POLARS_ALONE), _run(folder, *_SIMULATE)))
                progress(f"timing {size:,} rows", (repeat + 1) / repeats)
            polars, ours = map(min, zip(*rounds, strict=True))
            for process, cost in (("Polars", polars), ("simulate", ours)):
                table.add_row(
                    *(f"{size:,}", process, f"{cost.seconds:.1f} s", f"{cost.seconds / polars.seconds:.2f}"),
                    *(f"{cost.cpu_seconds:.1f} s", f"{cost.cpu_seconds / polars.cpu_seconds:.2f}"),
                    format_size(cost.memory),
                )
    Console().print(table)


def _run(folder: Path, *arguments: str) -> _Cost:
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, stdout=output, stderr=output
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            output.seek(0)
            raise RunError(f"a step of the benchmark failed: {output.read()[-500:]}")
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return _Cost(seconds, usage.ru_utime + usage.ru_stime, memory)
