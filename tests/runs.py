"""What tests of whole runs share: a small scenario, a run's files, and runs in the test's own process."""

import csv
import json
from contextlib import suppress

from launch import api

TIERS = ["local_bytes", "d2d_bytes", "bs_bytes", "peer_bytes", "origin_bytes"]

SMALL = """
scheme = "optimized"
[network]
base_stations = 3
packet_size = "2KiB"
bs_cache = "10%"
device_cache = "2%"
[workload]
users = 24
contents = 150
requests = 600
min_size = "3KiB"
max_size = "40KiB"
[testbed]
rate = "max"
"""


def fault(at, kind, target, duration=None, value=None):
    keys = {"at": at, "kind": kind, "duration": duration, "value": value}
    keys["between" if isinstance(target, list) else "target"] = target
    return {key: given for key, given in keys.items() if given is not None}


class Output:
    """A run's output folder."""

    def __init__(self, folder):
        self.folder = folder

    def _json(self, name):
        with suppress(FileNotFoundError):
            return json.loads((self.folder / name).read_text())

    @property
    def report(self):
        return self._json("report.json") or self._json("report.partial.json") or self._json("report.json")

    @property
    def pids(self):
        return {entry["name"]: entry["pid"] for entry in self._json("cluster.json")["processes"]}

    def table(self, name="requests.csv"):
        with (self.folder / name).open(newline="") as file:
            return list(csv.DictReader(file))

    def tiers(self):
        """What must not depend on how or where the workload was run."""
        return [[row[key] for key in ("user", "content", "bs", "outcome", *TIERS)] for row in self.table()]

    def assert_accounted(self, requests):
        rows, counts = self.table(), self.report["requests"]
        delivered = [row for row in rows if row["outcome"] == "delivered"]
        assert len(rows) == counts["issued"] == requests
        assert (counts["delivered"], counts["failed"]) == (len(delivered), requests - len(delivered))
        assert all(row["outcome"] != "pending" for row in rows)
        assert all(sum(int(row[tier]) for tier in TIERS) == int(row["size"]) for row in delivered)
        assert counts["corrupt"] == 0
        assert self.report["fullest_cache"] <= 1


class Runner:
    """Runs a scenario without a process. A double underscore in a key stands for a dot."""

    def __init__(self, folder):
        self.folder = folder
        self.scenario = folder / "small.toml"
        self.scenario.write_text(SMALL)
        self._count = 0

    def virtual(self, scenario=None, **keys):
        return self._run("virtual", scenario, keys)

    def simulate(self, scenario=None, **keys):
        return self._run("simulate", scenario, keys)

    def new_folder(self):
        self._count += 1
        return self.folder / f"out-{self._count}"

    def load(self, scenario=None, **keys):
        return api.load_scenario(scenario or self.scenario, overrides=overrides(**keys))

    def _run(self, by, scenario, keys):
        out = self.new_folder()
        api.run(self.load(scenario, **keys), by, out)
        return Output(out)


def overrides(**keys):
    return [f"{key.replace('__', '.')}={_toml(value)}" for key, value in keys.items()]


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)
