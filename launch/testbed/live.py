"""A live testbed, steered from Python."""

import math
from contextlib import ExitStack
from numbers import Real
from types import TracebackType
from typing import Literal, Self

from launch.api_result import Folder, Result, output_folder, read_result
from launch.scenario.load import ScenarioSource, as_scenario, checked
from launch.scenario.testbed import RateChange
from launch.telemetry.progress import progress_display
from launch.telemetry.snapshot import Snapshot
from launch.testbed.control.connection import fault_message
from launch.testbed.launcher import Launcher, RunOptions, check_bytes
from protocol.errors import InputError, RunError
from protocol.messages.control import Get, Heal


class Testbed:
    """A scenario on real processes, which stay up until the `with` block ends.

    Entering waits until it serves. With `loop`, the workload repeats for as long. `out`, `force`, `http`,
    `scheduler` and `host` are the options of `edgecache run`, and `progress` shows a bar while it starts.
    """

    __test__ = False  # pytest would take it for a class of tests

    def __init__(
        self,
        scenario: ScenarioSource,
        loop: bool = False,
        out: Folder | None = None,
        *,
        force: bool = False,
        http: int | None = None,
        scheduler: str | None = None,
        host: str | None = None,
        progress: bool = False,
    ) -> None:
        self.scenario = as_scenario(scenario)
        if self.scenario.testbed.clock == "virtual":
            raise InputError(
                'a Testbed needs real time and real processes; set testbed.clock = "real", or give the '
                "scenario its faults and rate_changes, and call run"
            )
        self._options = RunOptions(force, True, loop, http, scheduler, host)
        self._out, self._progress = out, progress
        self._resources = ExitStack()
        self._launcher: Launcher | None = None
        self._result: Result | None = None

    def start(self) -> Self:
        """As entering a `with` block, for a testbed that stays up across a notebook's cells."""
        if self._launcher:
            raise InputError("this testbed has been started before; make a new one")
        with ExitStack() as stack, progress_display(self._progress) as progress:
            folder = stack.enter_context(output_folder(self._out))
            launcher = stack.enter_context(Launcher(self.scenario, folder, self._options, progress))
            launcher.start(lambda snapshot: progress(*snapshot.step()))
            launcher.wait(lambda: launcher.control and launcher.control.run.serving.is_set())
            self._launcher, self._resources = launcher, stack.pop_all()
        return self

    def stop(self) -> Result:
        """As leaving the `with` block: end every process, and return the result."""
        launcher, kept = self._started(), self._out is not None
        if self._result is None:
            with self._resources:
                try:
                    report = launcher.stop()
                finally:
                    if (launcher.folder / "report.json").exists():
                        self._result = read_result(launcher.folder, kept)
                check_bytes(report, launcher.folder if kept else None)
        return self.result

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            self.stop()
        except (InputError, RunError) as failure:
            if error is None or failure is error:
                raise
            error.add_note(f"The testbed had failed too: {failure}")

    @property
    def result(self) -> Result:
        """What was measured, once the workload has ended or the testbed has stopped."""
        if self._result is None and self._launcher and self._launcher.report:
            return read_result(self._launcher.folder, kept=self._out is not None)
        if self._result is None:
            raise InputError("there is no result until the workload or the testbed ends; use snapshot()")
        return self._result

    @property
    def users(self) -> list[str]:
        """The ids that `get` takes."""
        return list(self._started().workload.users)

    @property
    def contents(self) -> list[str]:
        return list(self._started().workload.contents)

    def fault(
        self, kind: str, *targets: str, duration: float | str | None = None, value: float | str | None = None
    ) -> None:
        """As `edgecache fault`. Two targets name one link, and the kind "heal" ends faults."""
        message = fault_message(kind, targets, duration, value)
        self._started().call(
            lambda control: control.heal(message) if isinstance(message, Heal) else control.disturb(message)
        )

    def set_rate(self, rate: float | Literal["max", "workload"]) -> None:
        """Make this `testbed.rate`. The requests of the next 0.3 s are already with the devices."""
        change = checked(RateChange, {"at": 0, "rate": rate})
        self._started().call(lambda control: control.set_rate(change.rate))

    def get(self, content: str, user: str | None = None) -> bytes:
        """As `edgecache get`: one request along the whole path, which the report does not count."""
        return bytes(self._started().call(lambda control: control.get(Get(user, content))).data)

    def snapshot(self) -> Snapshot:
        """What the console shows. That of a testbed which has stopped is its last."""
        launcher = self._started()
        if self._result is not None and launcher.control:
            return launcher.control.run.snapshot
        return launcher.call(lambda control: control.snapshot())

    def wait(self, seconds: float | None = None) -> None:
        """Let it run for this long, or until the workload ends. Raises `RunError` as soon as it fails."""
        launcher = self._started()
        if seconds is None and self._options.loop:
            raise InputError("a loop does not end, so wait needs a number of seconds")
        if seconds is None:
            launcher.wait(lambda: launcher.report)
        elif isinstance(seconds, Real) and 0 <= seconds <= math.inf:
            launcher.wait(seconds=seconds)
        else:
            raise InputError(f"wait: {seconds!r} is not a number of seconds")

    def _started(self) -> Launcher:
        if self._launcher is None:
            raise InputError("this testbed has not started; use it in a `with` block, or call start()")
        return self._launcher
