"""The files that a scenario reads: to notice a change in them, and to carry them to another machine."""

import os
import stat
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from blake3 import blake3

from launch.scenario.log_files import log_files
from launch.scenario.scenario import Scenario
from launch.scenario.topology import BUILT_IN_GRAPHS
from launch.scenario.workload import PATH_KEYS
from launch.workloads.findings import Skips
from launch.workloads.library import read_library
from protocol.errors import InputError

_TABLES = ("catalog", "demand", "sharing", "association")
_FOLDER_KEYS = ("library", "directory")
_BLOCK = 2**20


class Input(NamedTuple):
    """What one key names. Only a log may have several paths."""

    table: str
    key: str
    paths: tuple[Path, ...]

    def files(self) -> dict[Path, Path]:
        """The files that are read, in order, by the relative paths that copies of them get."""
        path = self.paths[0]
        try:
            if self.key == "library":
                return {Path(name): path / name for name in read_library(path, Skips()).ids}
            if self.key == "directory":  # it may also hold the scenario, and results
                return {Path(file.name): file for file in sorted(path.iterdir()) if _is_table(file)}
            files = log_files(self.paths) if self.key == "log" else [path]
            for file in files:
                if not stat.S_ISREG(file.stat().st_mode):
                    raise InputError(
                        f"{self.table}.{self.key}: {file} is not a regular file, "
                        "and a sweep reads it many times"
                    )
        except OSError as error:
            raise self._unreadable(error) from None
        return {Path(str(number), file.name): file for number, file in enumerate(files)}

    def copied_to(self, folder: Path, names: list[Path]) -> str | list[str]:
        """The key's value once its files lie in `folder` under these names."""
        if self.key in _FOLDER_KEYS:
            return str(folder)
        copies = [str(folder / name) for name in names]
        return copies if len(copies) > 1 else copies[0]

    def digest(self) -> str:
        digest = blake3()
        for name, file in self.files().items():
            # A file's name bears on a result only within a folder, and a library's bytes never do.
            label = os.fsencode(name) if self.key in _FOLDER_KEYS else b""
            digest.update(b"%s\0%d\0" % (label, file.stat().st_size))
            if self.key == "library":
                continue
            try:
                with file.open("rb") as stream:
                    while block := stream.read(_BLOCK):
                        digest.update(block)
            except OSError as error:
                raise self._unreadable(error) from None
        return digest.hexdigest(16)

    def _unreadable(self, error: OSError) -> InputError:
        return InputError(f"{self.table}.{self.key}: cannot read {error.filename}: {error.strerror}")


def _is_table(file: Path) -> bool:
    return file.name.lower().partition(".")[0] in _TABLES and file.is_file()


def inputs_of(keys: dict[str, Any]) -> list[Input]:
    """The inputs of a scenario in its JSON form."""
    values = [("workload", key, value) for key in PATH_KEYS if (value := keys["workload"].get(key))]
    if (graph := keys.get("topology", {}).get("graph", "mesh")) not in BUILT_IN_GRAPHS:
        values.append(("topology", "graph", graph))
    return [
        Input(table, key, tuple(map(Path, value if isinstance(value, list) else [value])))
        for table, key, value in values
    ]


def with_inputs(keys: dict[str, Any], value_of: Callable[[Input], object]) -> dict[str, Any]:
    """A scenario in its JSON form, with another value for each key that names an input."""
    for each in inputs_of(keys):
        keys = keys | {each.table: keys[each.table] | {each.key: value_of(each)}}
    return keys


class Fingerprints:
    """Scenarios with each path replaced by a hash of what is there. Each input is read once."""

    def __init__(self) -> None:
        self._digest = cache(Input.digest)

    def of(self, scenario: Scenario) -> dict[str, Any]:
        keys = with_inputs(scenario.model_dump(mode="json"), self._digest)
        if file := scenario.scheme_file:
            keys["the hash of the scheme's file"] = file.sha256
        return keys
