"""From a file, a preset or a report, and the command line's changes, to a checked scenario."""

import copy
import datetime
import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from core.config import Section
from core.schemes.table import check_settings
from launch.presets import presets
from launch.scenario.earlier_versions import OWN_LINKS_UNKNOWN, notes_on_repeating
from launch.scenario.encoding import parse_file, text_of
from launch.scenario.links import without_defaults
from launch.scenario.own_scheme import SchemeChoice, choose, names_file, refusal
from launch.scenario.scenario import Scenario
from launch.scenario.topology import built_in_name
from launch.scenario.workload import PATH_KEYS
from protocol.errors import InputError
from protocol.notes import WarningNote
from protocol.user_code import UserCode

MAX_SCENARIO_BYTES = 64 * 2**20
_REPORT_FORMAT = 1
_LONGEST_MESSAGE = 500

Keys = dict[str, Any]
ScenarioSource = Scenario | str | os.PathLike[str]
Table = TypeVar("Table", bound=Section)


def load_scenario(
    source: Path | str | None, scheme: SchemeChoice | None = None, overrides: Sequence[str] = ()
) -> Scenario:
    """Read a scenario file, a run's `report.json` or a preset; with no source, the demo.

    `overrides` are "dotted.key=VALUE", and their paths are relative to the working folder.
    """
    path = _find("demo" if source is None else source)
    try:
        keys, report = parse_file(path, str(path), MAX_SCENARIO_BYTES, _parse)
    except ValueError as error:
        raise InputError(str(error)) from None
    _anchor_paths(keys, path.absolute().parent)
    changes = [parse_override(override) for override in overrides]
    if scheme is not None:
        changes.append(("scheme", scheme))
    origin, stored = f"{source or 'demo'}: ", (report or {}).get("scheme_file")
    written = str(keys.get("scheme"))
    if (stored or names_file(written)) and all(key.lower() != "scheme" for key, _ in changes):
        raise InputError(origin + refusal(written, path.parent, stored))
    if report is None:
        return _check(keys, changes, origin)
    own = report.get("own_link_keys")
    with suppress(AttributeError, KeyError, TypeError, ValidationError):  # the check below names the fault
        keys.setdefault("online", {}).setdefault("coalesce", False)  # no misses were merged before 0.4.0
        keys["links"] = without_defaults(keys["links"], own or ())
    scenario = _check(keys, changes, origin)
    notes = [*notes_on_repeating(report, scenario.scheme, scenario.planner.stations)]
    if own is None and any(key.lower() == "links.preset" for key, _ in changes):
        notes.append(OWN_LINKS_UNKNOWN)
    file = scenario.scheme_file
    if file and isinstance(stored, dict) and stored.get("sha256") != file.sha256:
        notes.append(f"{file.path} differs from the file that the report was made with, or its imports do.")
    return scenario.with_notes(map(WarningNote, notes))


def as_scenario(source: ScenarioSource, scheme: SchemeChoice | None = None) -> Scenario:
    """The scenario that an argument of the API stands for, with `scheme` in place of its own."""
    if isinstance(source, Scenario):
        if scheme is not None:
            return change_scenario(source, {"scheme": scheme}).with_notes(source.notes)
        check_settings(source.plan_settings(), source.network.build())
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{source!r:.80} is not a Scenario, a path or the name of a preset")
    return load_scenario(os.fspath(source), scheme)


def checked(table: type[Table], keys: Keys) -> Table:
    """One table of a scenario, such as a fault, from keys that do not come from a file."""
    try:
        return table.model_validate(_normalized(keys))
    except ValidationError as error:
        raise InputError(_explain(error)) from None


def change_scenario(scenario: ScenarioSource, changes: Mapping[str, object]) -> Scenario:
    """A copy with the values of some dotted keys replaced, checked as a file is."""
    unused = "none" if "scheme" in changes else None
    original = scenario if isinstance(scenario, Scenario) else as_scenario(scenario, unused)
    keys = original.model_dump(mode="json") | {"links": original.links.as_written()}
    return _check(keys, list(changes.items()), "", original.code)


def parse_value(text: str) -> object:
    """A TOML value, else the text itself."""
    try:
        keys = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    is_date = isinstance(keys["value"], datetime.date | datetime.time)
    return text if is_date or len(keys) > 1 else keys["value"]


def _find(source: Path | str) -> Path:
    path = Path(source)
    if str(source) in presets() and not path.is_file():
        return presets()[str(source)]
    if not os.path.lexists(path):
        raise InputError(f"{source}: no such file, and no such preset ({', '.join(presets())})")
    return path


def _parse(data: bytes) -> tuple[Keys, Keys | None]:
    """The scenario's keys, and the report that holds them if the file is one."""
    text = text_of(data)
    report = _parse_report(text) if text.lstrip().startswith("{") else None
    return _normalized(report["scenario"] if report else _from_toml(text)), report


def _from_toml(text: str) -> Keys:
    try:
        return tomllib.loads(text + "\n")
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if "Unescaped" in str(error) or "hex value" in str(error):
            hint = "; write a path with / or in 'single quotes'"
        elif "“" in text or "”" in text:
            hint = '; text needs straight quotes ("), not curly ones'
        raise ValueError(f"not valid TOML: {error}{hint}") from None


def _parse_report(text: str) -> Keys:
    report: Keys = json.loads(text)
    if not isinstance(report.get("scenario"), dict):
        raise ValueError("this JSON is not the report.json of a run, as it has no scenario")
    if report.get("format") != _REPORT_FORMAT:
        raise ValueError(f"report format {report.get('format')!r} is not known to this version")
    return report


def _normalized(value: Any) -> Any:
    """A copy with every key in lower case, and with Python's numbers and lists in place of NumPy's."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_normalized(item) for item in value]
    if not isinstance(value, dict):
        return value
    folded: Keys = {}
    for key, item in value.items():
        if key.lower() in folded:
            raise ValueError(f"the key {key!r} is given twice, in different letter case")
        folded[key.lower()] = _normalized(item)
    return folded


def _anchor_paths(keys: Keys, folder: Path) -> None:
    workload, topology = keys.get("workload"), keys.get("topology")
    if isinstance(topology, dict) and "graph" in topology and not built_in_name(topology["graph"]):
        topology["graph"] = _anchored("topology.graph", topology["graph"], folder)
    if not isinstance(workload, dict):
        return
    for key in PATH_KEYS:
        value = workload.get(key)
        if isinstance(value, list):
            workload[key] = [_anchored(f"workload.{key}", item, folder) for item in value]
        elif value is not None:
            workload[key] = _anchored(f"workload.{key}", value, folder)


def _anchored(key: str, value: object, folder: Path) -> object:
    if not (isinstance(value, str | Path) or type(value) is int):
        return value  # the scenario's own check names the fault
    if "\0" in str(value) or not str(value):
        raise InputError(f"{key}: {value!r} is not a path")
    return os.path.realpath(folder / os.path.expanduser(str(value)))  # noqa: PTH111


def parse_override(override: str) -> tuple[str, object]:
    """The dotted key and the value of one `--set`."""
    key, equals, text = override.partition("=")
    if not equals or not all(key.strip().split(".")):
        raise InputError(f"--set {override!r}: write dotted.key=VALUE, such as network.bs_cache=10%")
    return key.strip(), parse_value(text.strip())


def _assign(keys: Keys, dotted: str, value: object) -> None:
    """Set a key, making tables on the way. A number picks an item of a list, or adds the next one."""
    parts = dotted.lower().split(".")
    holder: Any = keys
    defaults: Any = Scenario().model_dump(mode="json")
    for depth, part in enumerate(parts):
        above, last = ".".join(parts[:depth]), depth == len(parts) - 1
        defaults = defaults.get(part) if isinstance(defaults, dict) else None
        slot: int | str = part
        if isinstance(holder, list):
            if not part.isdecimal() or len(part) > 9 or int(part) > len(holder):
                raise ValueError(
                    f"{above} is a list of {len(holder)}, numbered from 0, with no item {part!r}"
                )
            slot = int(part)
            if slot == len(holder):
                holder.append({})
        elif not isinstance(holder, dict):
            raise ValueError(f"{above} is a single value, with no part {part!r}")
        elif not last and holder.get(part) is None:
            listed = parts[depth + 1].isdecimal()
            holder[part] = ([] if defaults is None else copy.deepcopy(defaults)) if listed else {}
        if last:
            holder[slot] = _normalized(value)
        holder = holder[slot]


def _check(
    keys: Keys, changes: list[tuple[str, object]], origin: str, code: UserCode | None = None
) -> Scenario:
    """Only `changes`, which are the caller's, can bring code in the place of `code`. The keys never do."""
    for dotted, value in changes:
        if dotted.lower() == "scheme":
            value, code = choose(value)
        try:
            _assign(keys, dotted, value)
        except ValueError as error:
            raise InputError(f"{dotted}: {error}") from None
    _anchor_paths(keys, Path())
    if isinstance(keys.get("scheme"), str) and ":" not in keys["scheme"]:
        keys["scheme"] = keys["scheme"].strip().lower()
    try:
        scenario = Scenario.model_validate(keys).with_code(code)
    except ValidationError as error:
        raise InputError(origin + _explain(error)) from None
    if scenario.workload.library and scenario.testbed.payload_scale < 1:
        raise InputError(f"{origin}workload.library serves whole files, so testbed.payload_scale must be 1")
    try:
        check_settings(scenario.plan_settings(), scenario.network.build())
    except InputError as error:
        raise InputError(f"{origin}{error}") from None
    return scenario


def _with_right_table(cause: str) -> str:
    """For a key that is in the wrong table, name the right one."""
    unknown = re.match(r"unknown key '(\w+)'", cause)
    if not unknown:
        return cause
    if unknown[1] in Scenario.model_fields:
        return f"{unknown[0]}; it belongs at the top of the file, above every table"
    for table, keys in Scenario().model_dump().items():
        if isinstance(keys, dict) and unknown[1] in keys:
            return f"{unknown[0]}; it belongs in [{table}]"
    return cause


def _explain(error: ValidationError) -> str:
    """The first problem, as "dotted.key: cause"."""
    problem = error.errors()[0]
    given = repr(problem["input"])[:80]
    if problem["type"] == "value_error":
        cause = _with_right_table(str(problem["ctx"]["error"]))
    elif problem["type"] == "missing":
        cause = "a value is needed"
    elif problem["type"] in ("model_type", "dict_type"):
        cause = f"{given} should be a table of keys"
    elif problem["type"] in ("tuple_type", "list_type"):
        cause = f'{given} should be a list in brackets, as in ["a", "b"]'
    elif problem["type"] == "path_type":
        cause = f"{given} should be a path in quotes"
    else:
        cause = problem["msg"].replace("Input", given, 1).replace("Tuple", "the list", 1)
    key = ".".join(map(str, problem["loc"]))
    return (f"{key}: {cause}" if key else cause)[:_LONGEST_MESSAGE]
