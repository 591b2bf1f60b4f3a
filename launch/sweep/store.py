"""A sweep's folder, which holds each point's report from the moment that it is done."""

import fcntl
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from blake3 import blake3

from launch.plots.sweep import PICTURES
from launch.results.files import prepare_folder, write_json
from launch.results.report import Report
from launch.results.sweep_tables import Row, figures
from launch.scenario.workload import PATH_KEYS
from launch.sweep.grid import Point, describe
from launch.sweep.inputs import Fingerprints
from launch.sweep.pool import Result
from protocol.errors import InputError

FORMAT = 1
SWEEP_FILES = ("sweep.json", "points.csv", "summary.csv", *PICTURES)

_POINT_FILE = "[0-9a-f]" * 16 + ".json"

Identity = dict[str, Any]
"""All that decides a point's result."""


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and value:
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}".lstrip("."))
    else:
        yield key, value


def _difference(old: Identity, new: Identity) -> str:
    before, after = dict(_flat(old)), dict(_flat(new))
    key = next((key for key in after | before if before.get(key) != after.get(key)), "the scenario")
    if key.removeprefix("workload.") in PATH_KEYS:
        return f"the input {key} has changed"
    return f"{key} has changed from {before.get(key)!r:.60} to {after.get(key)!r:.60}"


class Store:
    """The points of a sweep, and what has become of each."""

    def __init__(self, points: Sequence[Point], by: str) -> None:
        fingerprints, common = Fingerprints(), {"--by": by, "the version": version("edgecache")}
        self.points, self.by = points, by
        self._identities = [fingerprints.of(point.scenario) | common for point in points]
        self.keys = [
            blake3(json.dumps(identity, sort_keys=True).encode()).hexdigest(8)
            for identity in self._identities
        ]
        self._index = {key: index for index, key in enumerate(self.keys)}
        self._ended: dict[str, tuple[dict[str, float], str]] = {}
        self.folder = Path()

    @contextmanager
    def opened(self, out: Path | None, name: str, force: bool) -> Iterator[None]:
        """Take the folder, and with it the points that an earlier start of this sweep has finished."""
        self.folder = prepare_folder(out, name, force, owned=())
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another sweep is writing to {self.folder}") from None
            except OSError:
                pass  # a network file system without locks
            self._resume(force)
            yield
        finally:
            os.close(descriptor)

    def _resume(self, force: bool) -> None:
        resuming = (self.folder / "sweep.json").exists() and not force
        earlier = sorted((self.folder / "points").glob(_POINT_FILE))
        for path in () if force else earlier:
            self._adopt(path)
        inputs = {path for point in self.points for path in point.scenario.input_files()}
        prepare_folder(self.folder, "", force or resuming, SWEEP_FILES, list(inputs))
        for path in earlier if force else ():
            path.unlink()
        (self.folder / "points").mkdir(exist_ok=True)

    def _adopt(self, path: Path) -> None:
        try:
            report = json.loads(path.read_bytes())
            labels, identity = dict(report["point"]["labels"]), dict(report["point"]["identity"])
            found = figures(report)
        except (ValueError, LookupError, TypeError, AttributeError):
            return  # damaged, so it is worked out again
        if path.stem in self._index:
            self._ended[path.stem] = found, ""
            return
        same = (
            new for point, new in zip(self.points, self._identities, strict=True) if point.labels == labels
        )
        new = next(same, None)
        cause = _difference(identity, new) if new else f"its point {describe(labels)} is not in this one"
        raise InputError(
            f"{self.folder} holds another sweep: {cause}; add --force to start again, or change --out"
        )

    def waiting(self) -> dict[str, Point]:
        pairs = zip(self.keys, self.points, strict=True)
        return {key: point for key, point in pairs if key not in self._ended}

    def add(self, key: str, result: Result) -> None:
        """Keep a result. A failure is not stored, so that the next start tries it again."""
        if result.report and not result.error:
            index = self._index[key]
            point = self.points[index]
            report: Report = result.report | {
                "scenario": point.scenario.model_dump(mode="json"),  # with this machine's paths
                "point": {"labels": point.labels, "identity": self._identities[index]},
            }
            write_json(self.folder / "points" / f"{key}.json", report)
        self._ended[key] = figures(result.report or {}), result.error

    def rows(self) -> list[Row]:
        def row(key: str, point: Point) -> Row:
            if key not in self._ended:
                return Row(point.labels, "pending", {})
            found, error = self._ended[key]
            return Row(point.labels, "failed" if error else "done", found, error)

        return list(map(row, self.keys, self.points))

    def write_index(self) -> None:
        points = [
            {
                **row.labels,
                "status": row.status,
                "report": f"points/{key}.json" if row.status == "done" else None,
            }
            for key, row in zip(self.keys, self.rows(), strict=True)
        ]
        write_json(self.folder / "sweep.json", {"format": FORMAT, "by": self.by, "points": points})
