"""From the counted rows of a log to its requests, and to the sizes of its contents."""

from pathlib import Path

import numpy as np

from launch.scenario.workload import MAX_CONTENT_SIZE, WorkloadSettings
from launch.workloads.findings import Findings, excerpt
from launch.workloads.library import match_library
from launch.workloads.readers.meaning.log import Log
from protocol.errors import InputError
from protocol.tables import FloatArray, IntArray

RANGE_GAP_SECONDS = 60
"""One user's ranges of one content are one request, as long as each is within this time of the last.

A player fetches a video in many ranges, and pauses while its buffer is full. Apart, they would count as hits.
"""

_NOTABLE_EXCESS = 1.05  # of replayed over logged bytes. Headers and a few broken transfers add less
_ONE_USER_SHARE = 0.95  # of the requests. Behind a proxy, only health checks and the like have other clients


def make_requests(log: Log, settings: WorkloadSettings, findings: Findings) -> tuple[FloatArray, IntArray]:
    """Leave `log` with a row for each request, in time order. Returns the times and the contents' sizes."""
    file_size = _keep_to_library(log, settings.library, findings) if settings.library else None
    if log.time is None:
        findings.generated.append("times")
        findings.warn(
            "Found no times in the log, so its rows are taken in order, one a second; see workload.columns."
        )
        log.time = np.arange(len(log.content), dtype=np.float64)
    elif (log.time[1:] < log.time[:-1]).any():
        log.take(np.argsort(log.time, kind="stable"))
    if log.is_range.any():
        _join_ranges(log, log.time, findings)
    findings.requests, findings.users = len(log.content), None if log.user is None else len(log.users)
    findings.seconds = None if "times" in findings.generated else round(float(log.time[-1] - log.time[0]), 6)
    findings.logged_bytes = None if log.size is None else _total(log.size)
    _note_doubts(log, findings)
    return log.time, _content_sizes(log, settings, findings) if file_size is None else file_size


def _total(sizes: IntArray) -> int:
    """An exact sum, also where it would overflow 64 bits."""
    return sum(int(part.sum()) for part in np.array_split(sizes, len(sizes) // 2**20 + 1))


def _join_ranges(log: Log, time: FloatArray, findings: Findings) -> None:
    """Make each run of ranges one request, at the time of its first and of their summed size."""
    rows = np.flatnonzero(log.is_range)
    key = log.content[rows].astype(np.int64) << 32 | (0 if log.user is None else log.user[rows])
    order = np.argsort(key, kind="stable")
    rows, key = rows[order], key[order]
    follows = np.append(False, (key[1:] == key[:-1]) & (np.diff(time[rows]) <= RANGE_GAP_SECONDS))
    if log.size is not None:
        summed = np.add.reduceat(log.size[rows].astype(np.float64), np.flatnonzero(~follows))
        log.size[rows[~follows]] = np.minimum(summed, MAX_CONTENT_SIZE)
    kept = np.ones(len(time), np.bool_)
    kept[rows[follows]] = False
    log.take(kept)
    whose = " With no users in the log, they were taken to be one user's." if log.user is None else ""
    findings.notes.append(
        f"{len(rows):,} ranges (status 206) make {int((~follows).sum()):,} requests.{whose}"
    )


def _content_sizes(log: Log, settings: WorkloadSettings, findings: Findings) -> IntArray:
    """Each content's largest size. Ranges may overlap, so their sums count only where no whole size does."""
    if log.size is None:
        findings.generated.append("sizes")
        findings.warn(
            f"Found no sizes in the log, so each content has workload.default_size, "
            f"{settings.default_size:,} bytes."
        )
        return np.full(len(log.contents), settings.default_size, np.int64)
    whole, summed = np.zeros((2, len(log.contents)), np.int64)
    np.maximum.at(whole, log.content, np.where(log.is_range, 0, log.size))
    np.maximum.at(summed, log.content[log.is_range], log.size[log.is_range])
    size = np.where(whole > 0, whole, summed)
    excess = _total(size[log.content]) / _total(log.size)
    if excess > _NOTABLE_EXCESS:
        findings.warn(
            f"Each content is replayed at its largest size, which makes {excess:.3g} times the logged bytes."
        )
    return size


def _note_doubts(log: Log, findings: Findings) -> None:
    if "status" not in (findings.columns or {}):
        findings.notes.append("The log has no status, so failed requests count too, if it has any.")
    if log.user is not None and len(log.user) > 1:
        asked = np.bincount(log.user)
        if (share := asked.max() / len(log.user)) >= _ONE_USER_SHARE:
            findings.warn(
                f"The log seems to have one user, {excerpt(log.users[int(asked.argmax())])}, with "
                f"{share:.0%} of the requests. If that is a proxy, set workload.columns.user to the "
                "clients' column, or to false."
            )
    if findings.format == "squid" and (stripped := sum(name.endswith("?") for name in log.contents)):
        findings.warn(
            f"Squid has stripped the queries of {stripped:,} URLs, so contents that differ only there "
            "count as one, which overstates hits. Its setting `strip_query_terms off` keeps them."
        )


def _keep_to_library(log: Log, folder: Path, findings: Findings) -> IntArray:
    """Make the files that the log names its contents, and drop other rows. Returns the files' sizes."""
    files, number = match_library(folder, log.contents, findings, log.with_hosts)
    kept = number[log.content] >= 0
    if not kept.all():
        example = log.contents[int(log.content[kept.argmin()])]
        if not kept.any():
            raise InputError(
                f"workload.library: no content of the log, such as {excerpt(example)}, is in {folder}"
            )
        dropped = int((~kept).sum())
        findings.skips("log").add("not in the library", dropped, None, example)
        findings.counted = max(0, (findings.counted or 0) - dropped)
        log.take(kept)
    used, content = np.unique(number[log.content], return_inverse=True)
    log.contents, log.content = [files.ids[at] for at in used.tolist()], content.astype(np.int32)
    if log.user is not None:
        present, user = np.unique(log.user, return_inverse=True)
        log.users, log.user = [log.users[at] for at in present.tolist()], user.astype(np.int32)
    return files.size[used]
