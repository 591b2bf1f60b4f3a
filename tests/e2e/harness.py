"""Real testbeds for tests, each with a time-out and a check that it leaves no process behind."""

import os
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import psutil

from tests.runs import Output, Runner, overrides

EDGECACHE = [sys.executable, "-P", "-m", "launch"]


def wait_for(condition, seconds=90):
    """The first true value of `condition`."""
    until = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < until, "the condition never came true"
        time.sleep(0.05)
    return value


class Run(Output):
    """One `edgecache` process and its output folder."""

    def __init__(self, process, folder, log):
        super().__init__(folder)
        self.process, self._log = process, log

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


class Lab(Runner):
    """Starts commands in one folder. Their processes carry a mark, by which leftovers are found."""

    def __init__(self, folder):
        super().__init__(folder)
        self.environment = os.environ | {"EDGECACHE_TEST": uuid.uuid4().hex}

    def spawn(self, command, folder=None):
        self._count += 1
        log = self.folder / f"output-{self._count}.txt"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)), stdout=file, stderr=file, env=self.environment, cwd=self.folder
            )
        return Run(process, folder or self.folder, log)

    def start(self, *options, command="run", scenario=None, prefix=(), **keys):
        out = self.new_folder()
        arguments = [
            command,
            scenario or self.scenario,
            "--out",
            out,
            *options,
            *(f"--set={key}" for key in overrides(**keys)),
        ]
        return self.spawn([*prefix, *EDGECACHE, *arguments], out)

    def run(self, *options, **keys):
        return self.start(*options, **keys).finish()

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
