"""`kind = "trace"`: the earlier part of a log teaches, and the later part is replayed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from launch.scenario.scenario import Scenario
from launch.scenario.workload import MAX_DEVICES
from launch.workloads.assemble import BareRequests, Contents, assemble
from launch.workloads.draws import stream
from launch.workloads.findings import Findings
from launch.workloads.log_requests import make_requests
from launch.workloads.people import People, numbered
from launch.workloads.population import Population
from launch.workloads.readers.meaning.log import Log, read_log
from launch.workloads.readers.meaning.pairs import read_contacts
from launch.workloads.readers.meaning.positions import read_positions
from launch.workloads.readers.meaning.reading import Inputs
from launch.workloads.schedule import pass_seconds
from launch.workloads.workload import Workload
from protocol.errors import InputError
from protocol.notes import WarningNote
from protocol.progress import Progress
from protocol.tables import FloatArray, IdArray, IntArray

_DEVICES_WITHOUT_USERS = 200  # as many as a synthetic workload has by default


@dataclass(frozen=True, slots=True)
class TraceFiles:
    """What the files of a trace say. The log has a row for each request, in time order."""

    log: Log
    time: FloatArray  # of each request, by the log's own clock
    size: IntArray  # of each content
    device: IdArray  # of each request
    first_replayed: int
    people: People


def read_trace(scenario: Scenario, findings: Findings, progress: Progress) -> TraceFiles:
    settings = scenario.workload
    inputs = Inputs(settings, findings, progress)
    met: Sequence[str] = ()
    contacts = fixes = None
    if settings.contacts:
        met, contacts = read_contacts(inputs, settings.contacts)
    elif settings.positions:
        fixes = read_positions(inputs, settings.positions)
        met = fixes.people
    log = read_log(inputs)

    progress("dealing out requests", 0.0)
    time, size = make_requests(log, settings, findings)
    ids, device, own_requests = _devices(scenario, log, met, findings)
    first = 0 if settings.learn == "all" else min(int(settings.learn * len(time) + 1e-9), len(time) - 1)
    clock = float(time[0]), float(time[first]), float(time[-1])
    people = Population(scenario, inputs, ids, clock, own_requests).people(met, contacts, fixes)
    if findings.generated:
        findings.notes.append(f"Generated, as no file gives them: {', '.join(findings.generated)}.")
    return TraceFiles(log, time, size, device, first, people)


def trace_workload(scenario: Scenario, progress: Progress) -> Workload:
    settings, findings = scenario.workload, Findings(contacts=0)
    trace = read_trace(scenario, findings, progress)
    log, time, first = trace.log, trace.time, trace.first_replayed
    time -= time[first]

    def part(rows: slice, seconds: float | None = None) -> BareRequests:
        covered = seconds or pass_seconds(time[rows], otherwise=1.0)
        return BareRequests(time[rows], trace.device[rows], log.content[rows], covered)

    later = slice(first, None if settings.requests is None else first + settings.requests)
    past = part(later) if settings.learn == "all" else part(slice(first), -float(time[0]))
    replayed = part(later)
    catalog, hashes = Contents(log.contents, trace.size), np.empty(len(trace.size), np.int32)
    hashes[_by_first_row(log.content, len(hashes))] = stream(0, "hashes").random(len(hashes)) * 2**31
    workload = assemble(scenario, trace.people, catalog, past, replayed, findings, content_hash=hashes)
    return replace(
        workload, whole_seconds="times" not in findings.generated and bool((time == np.floor(time)).all())
    )


def _devices(
    scenario: Scenario, log: Log, met: Sequence[str], findings: Findings
) -> tuple[list[str], IdArray, bool]:
    """The devices' ids, the device of each request, and whether devices are the log's own users."""
    settings = scenario.workload
    others = "contacts" if settings.contacts else "positions"
    if log.user is not None and not met and settings.devices is None:
        return list(log.users), log.user, True
    if log.user is not None and _are_the_same_people(log.users, met):
        ids = sorted({*met, *log.users})
        if len(ids) > MAX_DEVICES:
            raise InputError(
                f"the log and the {others} have more than {MAX_DEVICES:,} people, the limit on devices"
            )
        number = {name: device for device, name in enumerate(ids)}
        findings.notes.append(f"The log's users were matched with the people of the {others} by their ids.")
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
        f" Its requests and the {others} are of different people: the pairing is artificial." if met else ""
    )
    note = f"{dealt} were dealt out to {len(ids):,} devices by the seed.{pairing}"
    findings.notes.append(WarningNote(note) if met or log.user is None else note)
    return ids, device, False


def _are_the_same_people(users: Sequence[str], met: Sequence[str]) -> bool:
    """Whether over half of the log's users are among the people, since a few ids may agree by chance."""
    return len(users) < 2 * len(met) and 2 * len(set(met).intersection(users)) > len(users)


def _deal(user: IdArray, users: int, devices: int, draws: np.random.Generator) -> IdArray:
    """The device of each user. Users are dealt as they first appear, so no later request changes it."""
    rounds = draws.random((-(-users // devices), devices)).argsort(axis=1)
    device = np.zeros(users, np.int32)
    device[_by_first_row(user, users)] = rounds.ravel()[:users]
    return device


def _by_first_row(column: IdArray, count: int) -> IntArray:
    """The numbers below `count`, in the order in which they first appear in a column of the log."""
    first_row = np.full(count, len(column))
    np.minimum.at(first_row, column, np.arange(len(column)))
    return np.argsort(first_row)
