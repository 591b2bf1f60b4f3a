"""The command, the scenario and the versions that repeat a stored run or sweep."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from launch.results.files import REPLAY
from launch.results.report import Report
from launch.results.sweep_folder import StoredSweep
from launch.results.sweep_tables import SCENARIO
from launch.scenario.load import load_scenario
from launch.scenario.own_scheme import names_file
from launch.scenario.writing import scenario_text, toml_value
from protocol.errors import InputError


class ScenarioFile(NamedTuple):
    name: str  # as the command has it
    text: str
    notes: tuple[str, ...] = ()


class Recipe(NamedTuple):
    command: str
    files: list[ScenarioFile]
    versions: dict[str, str]


def _scenario_file(path: Path, report: Report, scheme: str, name: str = "", text: str = "") -> ScenarioFile:
    """`path` holds `report`. A scheme that is a file is left to the command, so no code is read here."""
    name = re.sub("/|^-", "_", name)
    try:
        scenario = load_scenario(path, "none" if report.get("scheme_file") or names_file(scheme) else scheme)
        text, notes = text or scenario_text(scenario.model_copy(update={"scheme": scheme})), scenario.notes
    except InputError:  # such as for an input or a policy that is not on this machine
        if not text:
            stored = {key: report.get(key) for key in ("format", "scenario", "versions")}
            return ScenarioFile(f"{name or 'report'}.json", json.dumps(stored, ensure_ascii=False))
        notes = ()
    return ScenarioFile(f"{name or 'scenario'}.toml", text, notes)


def _recipe(command: str, files: list[ScenarioFile], options: Sequence[str], report: Report) -> Recipe:
    versions = dict(report.get("versions") or {})
    if own := report.get("scheme_file"):
        versions[f"{own['path']}, whose SHA-256 is"] = own["sha256"]
    return Recipe(
        shlex.join(["edgecache", command, *(file.name for file in files), *options]), files, versions
    )


def of_run(folder: Path, report: Report, scheme: str) -> Recipe:
    """A run that was steered by hand has all that was done to it in its `replay.toml`."""
    replay = folder / REPLAY
    text = replay.read_text(encoding="utf-8", errors="replace") if replay.is_file() else ""
    file = _scenario_file(folder / "report.json", report, scheme, text=text)
    return _recipe(report.get("command", "run"), [file], ["--scheme", scheme], report)


def _as_typed(label: str) -> str:
    """A sweep's tables have a list or a table of values as JSON, and `--vary` takes TOML."""
    if label.startswith(("[", "{")):
        with suppress(ValueError):
            return toml_value(json.loads(label))
    return toml_value(label) if "," in label else label


def of_sweep(sweep: StoredSweep, reports: Mapping[str, Report]) -> Recipe:
    """`reports` are what the files of `sweep.reports` hold."""
    options, first = ["--by", sweep.by], sweep.rows[0].labels
    for key in (key for key in first if key != SCENARIO):
        values = ",".join(dict.fromkeys(_as_typed(row.labels[key]) for row in sweep.rows))
        options += ["--scheme", values] if key == "scheme" else ["--vary", f"{key}={values}"]
    files = [
        _scenario_file(sweep.reports[name], each, first["scheme"], name) for name, each in reports.items()
    ]
    return _recipe("sweep", files, [*options, "--baseline", sweep.baseline], next(iter(reports.values())))
