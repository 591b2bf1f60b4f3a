"""The command, the scenario and the versions that repeat a stored run or sweep."""

import json
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from launch.results.files import REPLAY
from launch.results.report import Report
from launch.results.sweep_folder import StoredSweep
from launch.scenario.load import load_scenario
from launch.scenario.own_scheme import names_file
from launch.scenario.writing import scenario_text, toml_value
from protocol.errors import InputError


class Recipe(NamedTuple):
    command: str
    file: str  # the name that the command gives the scenario
    scenario: str
    versions: dict[str, str]
    notes: tuple[str, ...]


def _recipe(path: Path, report: Report, scheme: str, command: Sequence[str], text: str = "") -> Recipe:
    """`path` holds `report`. A scheme that is a file is left to the `command`, so no code is read here."""
    file, own = "scenario.toml", report.get("scheme_file")
    notes: tuple[str, ...] = ()
    try:
        scenario = load_scenario(path, "none" if own or names_file(scheme) else scheme)
        text, notes = text or scenario_text(scenario.model_copy(update={"scheme": scheme})), scenario.notes
    except InputError:  # such as for an input or a policy that is not on this machine
        stored = {key: report.get(key) for key in ("format", "scenario", "versions")}
        file, text = (file, text) if text else ("report.json", json.dumps(stored, ensure_ascii=False))
    versions = dict(report.get("versions") or {}) | (
        {f"{own['path']}, whose SHA-256 is": own["sha256"]} if own else {}
    )
    return Recipe(shlex.join(["edgecache", command[0], file, *command[1:]]), file, text, versions, notes)


def of_run(folder: Path, report: Report, scheme: str) -> Recipe:
    """A run that was steered by hand has all that was done to it in its `replay.toml`."""
    replay, command = folder / REPLAY, [report.get("command", "run"), "--scheme", scheme]
    text = replay.read_text(encoding="utf-8", errors="replace") if replay.is_file() else ""
    return _recipe(folder / "report.json", report, scheme, command, text)


def _as_typed(label: str) -> str:
    """A sweep's tables have a list or a table of values as JSON, and `--vary` takes TOML."""
    if label.startswith(("[", "{")):
        with suppress(ValueError):
            return toml_value(json.loads(label))
    return toml_value(label) if "," in label else label


def of_sweep(sweep: StoredSweep, report: Report) -> Recipe:
    """`report` is the first of its points."""
    options = ["--by", sweep.by]
    for key in sweep.rows[0].labels:
        values = ",".join(dict.fromkeys(_as_typed(row.labels[key]) for row in sweep.rows))
        options += ["--scheme", values] if key == "scheme" else ["--vary", f"{key}={values}"]
    command = ["sweep", *options, "--baseline", sweep.baseline]
    return _recipe(sweep.reports[0], report, sweep.rows[0].labels["scheme"], command)
