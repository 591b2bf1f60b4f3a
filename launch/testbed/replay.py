"""`replay.toml`: the scenario of a run that was steered by hand, with all that was done to it."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from launch.results.files import REPLAY
from launch.scenario.faults import Fault, RandomFaults
from launch.scenario.testbed import MAX_RATE, RateChange
from launch.scenario.writing import scenario_text
from launch.testbed.faults.injector import fault_schedule
from launch.testbed.state import RunState
from launch.workloads.schedule import due_times

_DIGITS = 3  # times are written to the millisecond
_HEAD = f"# A run that was steered by hand. To replay it: edgecache run {REPLAY} --virtual\n"
_OWN_SCHEME = "# Its scheme is a file of code, so add --scheme with the value of `scheme` below.\n"
_AT_MAX = (
    '# Where the rate was "max", it is the mean that was reached, so that the faults keep their place.\n'
)


def write_replay(run: RunState) -> None:
    scenario, file = run.scenario, run.scenario.scheme_file
    rates = [RateChange(at=0, rate=scenario.testbed.rate), *run.schedule.changes]
    first, *changes = _with_set_rates(run, rates)
    # A loop is replayed through the pass of its next request, which is due after all that was done.
    repeat = run.ledger.issued // len(run.workload.requests) + 1 if run.loop else scenario.testbed.repeat
    keys = {
        "scheme": f"{file.path}:{file.name}" if file else scenario.scheme,
        "testbed": scenario.testbed.model_copy(update={"rate": first.rate, "repeat": repeat}),
        "faults": sorted(_faults(run), key=lambda fault: fault.at),
        "random_faults": RandomFaults(),  # they are among the faults, as another length would draw others
        "rate_changes": changes,
    }
    head = _HEAD + _OWN_SCHEME * bool(file) + _AT_MAX * any(change.rate == "max" for change in rates)
    text = head + scenario_text(scenario.model_copy(update=keys))
    (run.folder / REPLAY).write_text(text, encoding="utf-8", errors="backslashreplace")


def _faults(run: RunState) -> Iterator[Fault]:
    """Each fault as it happened, and those of the scenario that were not yet due."""
    planned = Counter(fault_schedule(run.scenario, due_times(run.scenario, run.workload)))
    for incident in run.injector.incidents:
        fault = incident.fault
        at = fault.at if planned[fault] > 0 else round(max(incident.start, 0), _DIGITS)
        planned[fault] -= 1
        lasted = math.inf if incident.end is None else round(incident.end - incident.start, _DIGITS)
        healed = lasted < round(fault.duration or math.inf, _DIGITS)
        yield fault.model_copy(
            update={"at": at, "duration": max(lasted, 10**-_DIGITS) if healed else fault.duration}
        )
    yield from planned.elements()


def _with_set_rates(run: RunState, changes: list[RateChange]) -> Iterator[RateChange]:
    """The virtual clock has no processor to saturate, so at "max" it would be done before the first fault."""
    times, seconds = run.ledger.served.time[: run.ledger.issued], run.seconds or 0.0
    for change, until in zip(changes, [*(change.at for change in changes[1:]), seconds], strict=True):
        rate, until = change.rate, min(until, seconds)
        if rate == "max" and (count := int(np.count_nonzero((times >= change.at) & (times < until)))):
            rate = min(float(f"{count / (until - change.at):.4g}"), MAX_RATE)
        yield RateChange(at=round(change.at, _DIGITS), rate=rate)
