"""Real testbeds for tests, each with a time-out and a check that it leaves no process behind."""

import csv
import json
import os
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import psutil

EDGECACHE = [sys.executable, "-P", "-m", "launch"]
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


def wait_for(condition, seconds=90):
    """The first true value of `condition`."""
    until = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < until, "the condition never came true"
        time.sleep(0.05)
    return value


def settings(**keys):
    """`--set` options; a double underscore stands for a dot."""
    return [f"--set={key.replace('__', '.')}={_toml(value)}" for key, value in keys.items()]


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


class Run:
    """One `edgecache` process and its output folder."""

    def __init__(self, process, folder, log):
        self.process, self.folder, self._log = process, folder, log

    @property
    def output(self):
        return self._log.read_text()

    def finish(self, status=0):
        assert self.process.wait(200) == status, self.output
        assert "Traceback" not in self.output
        assert not (self.folder / "agents.log").exists(), (self.folder / "agents.log").read_text()
        return self

    def until(self, condition):
        def holds():
            assert self.process.poll() is None, self.output
            return condition()

        return wait_for(holds)

    def served(self):
        """Wait until a run with --keep has written its report."""
        self.until(lambda: "stays up" in self.output)
        return self

    def serving(self):
        self.until(lambda: self.report and self.report["requests"]["delivered"])
        return self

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


class Lab:
    """Starts commands in one folder. Their processes carry a mark, by which leftovers are found."""

    def __init__(self, folder):
        self.folder = folder
        self.scenario = folder / "small.toml"
        self.scenario.write_text(SMALL)
        self.environment = os.environ | {"EDGECACHE_TEST": uuid.uuid4().hex}
        self._count = 0

    def spawn(self, command, folder=None):
        self._count += 1
        log = self.folder / f"output-{self._count}.txt"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)), stdout=file, stderr=file, env=self.environment, cwd=self.folder
            )
        return Run(process, folder or self.folder, log)

    def start(self, *options, command="run", scenario=None, prefix=(), **keys):
        out = self.folder / f"out-{self._count}"
        arguments = [command, scenario or self.scenario, "--out", out, *options, *settings(**keys)]
        return self.spawn([*prefix, *EDGECACHE, *arguments], out)

    def run(self, *options, **keys):
        return self.start(*options, **keys).finish()

    def simulate(self, *options, **keys):
        return self.run(*options, command="simulate", **keys)

    def call(self, *arguments, status=0):
        done = subprocess.run(
            [*EDGECACHE, *map(str, arguments)], capture_output=True, text=True, timeout=120, cwd=self.folder
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stdout if status == 0 else done.stderr

    def processes(self):
        mark = self.environment["EDGECACHE_TEST"]
        everyone = psutil.process_iter(["environ"])
        return [
            process for process in everyone if (process.info["environ"] or {}).get("EDGECACHE_TEST") == mark
        ]

    def close(self):
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
