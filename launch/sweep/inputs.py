"""The files that a scenario reads: to notice a change in them, and to carry them to another machine."""

import os
from pathlib import Path
from typing import Any

from blake3 import blake3

from launch.scenario.scenario import Scenario
from launch.scenario.workload import PATH_KEYS
from launch.workloads.findings import Skips
from launch.workloads.library import read_library
from protocol.errors import InputError

_TABLES = ("catalog", "demand", "sharing", "association")
_BLOCK = 2**20


def input_paths(keys: dict[str, Any]) -> dict[str, Path]:
    """The paths in a scenario's JSON form, by their key in `[workload]`."""
    return {key: Path(keys["workload"][key]) for key in PATH_KEYS if keys["workload"].get(key)}


def input_files(key: str, path: Path) -> list[Path]:
    """The files that are read for this key: `path` itself, or some of those below it."""
    if key == "library":
        return [path / name for name in read_library(path, Skips()).ids]
    try:
        if key == "directory":  # it may also hold the scenario, and results
            return sorted(file for file in path.iterdir() if _is_table(file))
        path.stat()
    except OSError as error:
        raise InputError(f"workload.{key}: cannot read {path}: {error.strerror}") from None
    if not path.is_file():
        raise InputError(f"workload.{key}: {path} is not a regular file, and a sweep reads it many times")
    return [path]


def _is_table(file: Path) -> bool:
    return file.name.lower().partition(".")[0] in _TABLES and file.is_file()


def _digest(key: str, path: Path) -> str:
    digest = blake3()
    for file in input_files(key, path):
        digest.update(b"%s\0%d\0" % (os.fsencode(file.relative_to(path)), file.stat().st_size))
        if key == "library":  # only names and sizes bear on a result
            continue
        try:
            with file.open("rb") as stream:
                while block := stream.read(_BLOCK):
                    digest.update(block)
        except OSError as error:
            raise InputError(f"workload.{key}: cannot read {file}: {error.strerror}") from None
    return digest.hexdigest(16)


class Fingerprints:
    """Scenarios with each path replaced by a hash of what is there. Each input is read once."""

    def __init__(self) -> None:
        self._digests: dict[tuple[str, Path], str] = {}

    def of(self, scenario: Scenario) -> dict[str, Any]:
        keys = scenario.model_dump(mode="json")
        for key, path in input_paths(keys).items():
            if (key, path) not in self._digests:
                self._digests[key, path] = _digest(key, path)
            keys["workload"][key] = self._digests[key, path]
        return keys
