"""`edgecache init --from LOG`: show how a log is read, and make the text of a scenario for it."""

import os
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from rich.table import Table
from rich.text import Text

from launch.commands.init_load import healthy_load
from launch.results.summary import note_lines, print_parts
from launch.scenario.load import change_scenario, parse_override
from launch.scenario.network import MAX_PACKET_SIZE
from launch.scenario.scenario import Scenario
from launch.scenario.workload import MAX_DEVICES, PATH_KEYS
from launch.scenario.writing import toml_value
from launch.telemetry.progress import progress_display
from launch.telemetry.text import printable
from launch.workloads.findings import Findings, input_lines, named
from launch.workloads.log_requests import make_requests
from launch.workloads.readers.meaning.log import Log, read_log
from launch.workloads.readers.meaning.reading import Inputs
from launch.workloads.trace import read_trace
from protocol.coding.mds import MAX_PACKETS
from protocol.progress import Progress
from protocol.tables import FloatArray, IntArray

_ROWS_SHOWN = 5
_UNIX_TIMES = 1e8, 1e10
_TOP = """\
# An edgecache scenario that replays a log. Run it with `edgecache simulate FILE`.
# docs/reference/input-files.md says how a log is read, and docs/reference/scenario.md has every key.
"""
_HINTS = """\
# The log was read as {format}, with {columns}.
# To choose otherwise: columns = {{ user = "name", size = 3, time = false }}
# contacts = "contacts.dat"  # who met whom, and when; or positions = "moves.csv"\
"""


def scenario_for_log(logs: Sequence[Path], overrides: Sequence[str], folder: Path) -> str:
    """Print the log's first requests as they are read. The scenario's paths are relative to `folder`."""
    changes: dict[str, object] = {"scheme": "adaptive", "workload.kind": "trace", "links.preset": "lte-tcp"}
    changes["workload.log"] = str(logs[0]) if len(logs) == 1 else list(map(str, logs))
    changes |= dict(map(parse_override, overrides))
    scenario, findings = change_scenario(Scenario(), changes), Findings()
    with progress_display() as progress:
        log, time, size = _read(scenario, findings, progress)
    lines = input_lines(findings.summary(len(log.users), len(size)))
    read = Text("\n".join(printable(f"{file}: {text}.") for file, text in lines))
    print_parts([read, _first_requests(log, time, size), *note_lines(findings.all_notes())])

    keys: dict[str, dict[str, Any]] = {
        "": {"seed": scenario.seed},
        "network": {
            "base_stations": 10,
            "packet_size": f"{_packet_size(size) // 1024}KiB",
            "bs_cache": "5%",
            "device_cache": "0.2%",
        },
        "workload": {"kind": "trace", "log": None, "learn": 0.5},
        "testbed": healthy_load(scenario, size[log.content], changes),
        "links": scenario.links.as_written(),
    }
    if len(log.users) > MAX_DEVICES and not (scenario.workload.contacts or scenario.workload.positions):
        keys["workload"]["devices"] = MAX_DEVICES
    for key, value in scenario.model_dump(mode="json", exclude_defaults=True, exclude={"links"}).items():
        if isinstance(value, dict):
            keys.setdefault(key, {}).update(value)
        else:
            keys[""][key] = value
    for key in keys["workload"].keys() & PATH_KEYS:
        keys["workload"][key] = _relative(keys["workload"][key], folder)
    if graph := scenario.topology.file:
        keys["topology"]["graph"] = _relative(str(graph), folder)
    return _toml(keys, printable(findings.format or ""), printable(named(findings.columns or {})))


def _read(scenario: Scenario, findings: Findings, progress: Progress) -> tuple[Log, FloatArray, IntArray]:
    """The log, with its times and sizes. Where other files are named, they are read too."""
    settings = scenario.workload
    if settings.contacts or settings.positions or settings.ties or settings.association:
        trace = read_trace(scenario, findings, progress)
        return trace.log, trace.time, trace.size
    log = read_log(Inputs(settings.model_copy(update={"devices": MAX_DEVICES}), findings, progress))
    return log, *make_requests(log, settings, findings)


def _first_requests(log: Log, time: FloatArray, size: IntArray) -> Table:
    table = Table(box=None, pad_edge=False)
    for name in ("time", "user", "content", "size"):
        table.add_column(name, overflow="fold", justify="right" if name == "size" else "left")
    for row, moment in enumerate(time[:_ROWS_SHOWN].tolist()):
        dated = _UNIX_TIMES[0] < moment < _UNIX_TIMES[1]
        cells = (
            f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d %H:%M:%S}Z" if dated else f"{moment:.10g} s",
            "" if log.user is None else log.users[log.user[row]],
            log.contents[log.content[row]],
            f"{size[log.content[row]] if log.size is None else log.size[row]:,}",
        )
        table.add_row(*(Text(printable(cell[:200])) for cell in cells))
    return table


def _packet_size(size: IntArray) -> int:
    """The default, or less for small contents, which would waste it, or more for one that it cannot hold."""
    usual = np.clip(2 ** np.floor(np.log2(np.median(size))), 1024, Scenario().network.packet_size)
    return int(min(max(usual, 2 ** np.ceil(np.log2(size.max() / MAX_PACKETS))), MAX_PACKET_SIZE))


def _relative(path: str | list[str], folder: Path) -> str | list[str]:
    """A path below `folder` as a relative one, so that both can move together."""
    if isinstance(path, list):
        return [str(_relative(each, folder)) for each in path]
    relative = os.path.relpath(path, os.path.realpath(folder))
    return path if relative.startswith(("..", "~")) else relative


def _toml(keys: dict[str, dict[str, Any]], log_format: str, columns: str) -> str:
    lines = [_TOP]
    for table, values in keys.items():
        lines += [f"[{table}]"] if table else []
        lines += [f"{key} = {toml_value(value)}" for key, value in values.items() if value is not None]
        lines += [_HINTS.format(format=log_format, columns=columns)] if table == "workload" else []
        lines.append("")
    return "\n".join(lines)
