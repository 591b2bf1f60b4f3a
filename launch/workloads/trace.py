"""`kind = "trace"`: the earlier part of a log teaches, and the later part is replayed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from launch.scenario.scenario import Scenario
from launch.scenario.workload import MAX_DEVICES
from launch.workloads.assemble import Asked, Catalog, assemble
from launch.workloads.draws import stream
from launch.workloads.findings import Findings, excerpt
from launch.workloads.intervals import Intervals
from launch.workloads.library import match_library
from launch.workloads.people import numbered
from launch.workloads.population import Population
from launch.workloads.readers.contacts import read_contacts
from launch.workloads.readers.log import Log, read_log
from launch.workloads.readers.reading import Reading
from launch.workloads.workload import Workload
from protocol.errors import InputError
from protocol.progress import Progress
from protocol.tables import FloatArray, IdArray

_DEVICES_WITHOUT_USERS = 200


def trace_workload(scenario: Scenario, progress: Progress) -> Workload:
    settings, findings = scenario.workload, Findings(contacts=0)
    assert settings.log is not None
    met: Sequence[str] = ()
    contacts = None
    if settings.contacts:
        reading = Reading(settings.contacts, "contacts", settings, findings, progress)
        met, contacts = read_contacts(reading)
        findings.contacts = reading.tally.rows

    reading = Reading(settings.log, "log", settings, findings, progress)
    log = read_log(reading)
    if settings.library:
        _keep_to_library(log, settings.library, findings)
    findings.rows, findings.counted = reading.tally.rows, len(log.content)
    if reading.layout:
        findings.columns = {role: reading.layout.name(role) for role in reading.layout.columns}
    if log.size is None:
        log.size = np.full(len(log.contents), settings.default_size, np.int64)
        findings.generated.append("sizes")
        reading.note(
            f"found no sizes, so each content has workload.default_size, {settings.default_size:,} bytes"
        )

    progress("dealing out requests", 0.0)
    time = _sort_by_time(log, reading, findings)
    ids, device, own_requests = _devices(scenario, log, met, findings)
    if contacts is not None and len(ids) > len(met):
        number = np.searchsorted(np.array(ids, object), np.array(met, object)).astype(np.int32)
        contacts = Intervals(number[contacts.device], number[contacts.other], contacts.start, contacts.end)
    first = 0 if settings.learn == "all" else min(int(settings.learn * len(time) + 1e-9), len(time) - 1)
    clock = float(time[0]), float(time[first]), float(time[-1])
    time -= clock[1]
    people = Population(scenario, ids, clock, findings, progress).people(contacts, own_requests)
    if findings.generated:
        findings.notes.append(f"Generated, as no file gives them: {', '.join(findings.generated)}.")

    def part(rows: slice, seconds: float | None = None) -> Asked:
        return Asked(time[rows], device[rows], log.content[rows], seconds or _seconds_covered(time[rows]))

    replayed = part(slice(first, None if settings.requests is None else first + settings.requests))
    past = part(slice(None)) if settings.learn == "all" else part(slice(first), clock[1] - clock[0])
    workload = assemble(scenario, people, Catalog(log.contents, log.size), past, replayed, findings)
    return replace(workload, whole_seconds=log.time is not None and bool((time == np.floor(time)).all()))


def _seconds_covered(time: FloatArray) -> float:
    """From the first request to the last, and one mean gap more."""
    span = float(time[-1] - time[0]) if len(time) else 0
    return span * len(time) / (len(time) - 1) if span else 1.0


def _sort_by_time(log: Log, reading: Reading, findings: Findings) -> FloatArray:
    if log.time is None:
        findings.generated.append("times")
        reading.note("found no times, so its rows are taken in order, one a second")
        return np.arange(len(log.content), dtype=np.float64)
    if (log.time[1:] < log.time[:-1]).any():
        order = np.argsort(log.time, kind="stable")
        log.time, log.content = log.time[order], log.content[order]
        log.user = None if log.user is None else log.user[order]
    return log.time


def _keep_to_library(log: Log, folder: Path, findings: Findings) -> None:
    """Make the files that the log names its contents, and drop the rows that name none."""
    files, number = match_library(folder, log.contents, findings)
    kept = number[log.content] >= 0
    if not kept.all():
        example = log.contents[int(log.content[kept.argmin()])]
        if not kept.any():
            raise InputError(
                f"workload.library: no content of the log, such as {excerpt(example)}, is in {folder}"
            )
        findings.skips("log").add("not in the library", int((~kept).sum()), None, example)
    used, content = np.unique(number[log.content[kept]], return_inverse=True)
    log.contents, log.size = [files.ids[at] for at in used.tolist()], files.size[used]
    log.content = content.astype(np.int32)
    log.time = None if log.time is None else log.time[kept]
    if log.user is not None:
        used, user = np.unique(log.user[kept], return_inverse=True)
        log.users, log.user = [log.users[at] for at in used.tolist()], user.astype(np.int32)


def _devices(
    scenario: Scenario, log: Log, met: Sequence[str], findings: Findings
) -> tuple[list[str], IdArray, bool]:
    """The devices' ids, the device of each request, and whether devices are the log's own users."""
    settings = scenario.workload
    if log.user is not None and not met and settings.devices is None:
        return list(log.users), log.user, True
    if log.user is not None and _are_the_same_people(log.users, met):
        ids = sorted({*met, *log.users})
        if len(ids) > MAX_DEVICES:
            raise InputError(
                f"the log and the contacts have more than {MAX_DEVICES:,} people, the limit on devices"
            )
        number = {name: device for device, name in enumerate(ids)}
        findings.notes.append("The log's users were matched with the people of the contacts by their ids.")
        return ids, np.array([number[name] for name in log.users], np.int32)[log.user], True

    ids = list(met) or numbered("d", settings.devices or _DEVICES_WITHOUT_USERS)
    draws = stream(scenario.seed, "dealing")
    if log.user is None:
        findings.generated.append("users")
        device = (draws.random(len(log.content)) * len(ids)).astype(np.int32)
        dealt = "Found no users in the log, so its requests"
    else:
        device = _deal(log.user, len(log.users), len(ids), draws)[log.user]
        dealt = f"The log's {len(log.users):,} users"
    pairing = (
        " Its requests and the contacts are of different people: the pairing is artificial." if met else ""
    )
    findings.notes.append(f"{dealt} were dealt out to {len(ids):,} devices by the seed.{pairing}")
    return ids, device, False


def _are_the_same_people(users: Sequence[str], met: Sequence[str]) -> bool:
    return len(users) < 2 * len(met) and 2 * len(set(met).intersection(users)) > len(users)


def _deal(user: IdArray, users: int, devices: int, draws: np.random.Generator) -> IdArray:
    """The device of each user. Users are dealt as they first appear, so no later request changes it."""
    first_row = np.full(users, len(user))
    np.minimum.at(first_row, user, np.arange(len(user)))
    rounds = draws.random((-(-users // devices), devices)).argsort(axis=1)
    device = np.zeros(users, np.int32)
    device[np.argsort(first_row)] = rounds.ravel()[:users]
    return device
