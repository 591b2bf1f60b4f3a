"""Generated request logs of the kinds on which caching schemes differ most.

The seed draws each log's parameters as well as its requests, so two seeds give two workloads of one kind.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from protocol.tables import FloatArray, IntArray

_USERS = 200


@dataclass(frozen=True, slots=True)
class RequestLog:
    """Requests in time order."""

    user: IntArray
    content: IntArray
    size: IntArray  # the bytes of each content

    def write(self, path: Path) -> None:
        """Write a CSV file for `kind = "trace"`, with one request a second."""
        time = 1_700_000_000 + np.arange(len(self.user))
        rows = np.column_stack([time, self.user, self.content, self.size[self.content]])
        np.savetxt(path, rows, "%d,u%d,c%d,%d", header="time,user,content,size", comments="")


def steady(rng: Generator, requests: int) -> RequestLog:
    """A web log whose popularity never changes, with sizes that span four orders of magnitude."""
    contents = requests // int(rng.integers(4, 12))
    content = rng.choice(contents, requests, p=_zipf(contents, rng.uniform(0.7, 1.1)))
    return _with_reloads(rng, content, _web_sizes(rng, contents), rng.uniform(0, 0.1))


def huge_files(rng: Generator, requests: int) -> RequestLog:
    """A web log in which about a dozen downloads, each larger than a base station, have most of the bytes."""
    contents, downloads = requests // 10, int(rng.integers(8, 25))
    content = rng.choice(np.arange(downloads, contents), requests, p=_zipf(contents - downloads, 1.0))
    is_download = rng.random(requests) < rng.uniform(0.005, 0.015)
    content[is_download] = rng.choice(downloads, is_download.sum(), p=_zipf(downloads, rng.uniform(0.8, 1.6)))
    size = _web_sizes(rng, contents)
    size[:downloads] = size.sum() * rng.uniform(3, 12) * rng.dirichlet(np.full(downloads, 4))
    return _with_reloads(rng, content, size, rng.uniform(0, 0.2))


def scans_and_loops(rng: Generator, requests: int) -> RequestLog:
    """A storage trace: a hot set, mixed with loops over fixed ranges and scans that never return."""
    hot = requests // 60
    lengths = (requests * rng.uniform(0.02, 0.12, 3)).astype(int)
    loops = np.split(hot + np.arange(lengths.sum()), np.cumsum(lengths)[:-1])
    unused, phases = hot + int(lengths.sum()), list[IntArray]()
    while sum(map(len, phases)) < requests:
        if rng.random() < 0.6:
            phases.append(np.tile(loops[rng.integers(len(loops))], rng.integers(1, 4)))
        else:
            phases.append(unused + np.arange(int(requests * rng.uniform(0.01, 0.06))))
            unused += len(phases[-1])
    return _with_hot_set(rng, np.concatenate(phases)[: requests * 4 // 5], hot)


def batch_jobs(rng: Generator, requests: int) -> RequestLog:
    """A storage trace of a job that runs again and again.

    Each run writes one range and reads it back, amid a scan of other blocks. So after a run, the blocks that
    will be needed again look as if they were done with.
    """
    runs, hot = int(rng.integers(2, 4)), requests // 100
    length, scanned = (requests / runs * rng.uniform((0.15, 0.2), (0.3, 0.4))).astype(int)
    own, parts = hot + np.arange(length), []
    for run in range(runs):
        scan = hot + length + run * scanned + np.arange(scanned)
        write, read, scanning = rng.uniform((0, 0.3, 0), (0.2, 0.6, 0.5))
        spans = (write, write + 0.4, length), (read, read + 0.4, length), (scanning, 1, scanned)
        time = np.concatenate([np.linspace(*span) for span in spans])
        parts.append(np.concatenate([own, own, scan])[np.argsort(time)])
    return _with_hot_set(rng, np.concatenate(parts), hot)


def no_repeats(rng: Generator, requests: int) -> RequestLog:
    """Ratings: users come one after another, none asks twice, and new titles keep coming out."""
    contents = requests // int(rng.integers(20, 50))
    appeal = rng.lognormal(0, rng.uniform(1.2, 1.8), contents)
    release = np.where(rng.random(contents) < 0.75, -1, rng.random(contents))
    activity = rng.lognormal(0, 0.8, 2 * _USERS)
    counts = np.clip(activity * requests / activity.sum(), 1, contents // 2).astype(np.int64)
    rated, times = [], []
    for arrival, count in zip(rng.random(len(counts)), counts, strict=True):
        age = arrival - release
        interest = appeal * (age > 0) * (1 + 3 * np.exp(-8 * np.abs(age)))
        rated.append(rng.choice(contents, count, replace=False, p=interest / interest.sum()))
        times.append(arrival + rng.exponential(0.01, count))
    order = np.argsort(np.concatenate(times))
    user = np.repeat(np.arange(len(counts)), counts)
    return RequestLog(user[order], np.concatenate(rated)[order], np.full(contents, 1 << 20))


def short_lived(rng: Generator, requests: int) -> RequestLog:
    """News: each content is asked for during a short while after it comes out, and then forgotten."""
    contents = requests // int(rng.integers(4, 12))
    volume = 1 + rng.pareto(1.5, contents)
    content = rng.choice(contents, requests, p=volume / volume.sum())
    life = 10 ** rng.uniform(-2.3, -1) * rng.lognormal(0, 1, contents)
    time = (rng.random(contents)[content] + rng.exponential(life[content])) % 1
    return _with_reloads(rng, content[np.argsort(time)], _web_sizes(rng, contents), rng.uniform(0, 0.1))


LOG_KINDS: dict[str, Callable[[Generator, int], RequestLog]] = {
    "steady": steady,
    "huge-files": huge_files,
    "scans-and-loops": scans_and_loops,
    "batch-jobs": batch_jobs,
    "no-repeats": no_repeats,
    "short-lived": short_lived,
}


def _zipf(contents: int, skew: float) -> FloatArray:
    weight = np.arange(1, contents + 1, dtype=np.float64) ** -skew
    return weight / float(weight.sum())


def _web_sizes(rng: Generator, contents: int) -> IntArray:
    return np.clip(rng.lognormal(9.5, 1.5, contents), 200, 4e6).astype(np.int64)


def _with_hot_set(rng: Generator, blocks: IntArray, hot: int) -> RequestLog:
    """Mix requests for the popular blocks 0 to `hot` - 1 in among those for other `blocks`."""
    count = int(len(blocks) * rng.uniform(0.1, 0.5))
    content = np.insert(
        blocks, rng.integers(0, len(blocks), count), rng.choice(hot, count, p=_zipf(hot, 0.9))
    )
    size = rng.choice([4096, 16384, 65536], content.max() + 1)
    return RequestLog(rng.integers(0, _USERS, len(content)), content, size)


def _with_reloads(rng: Generator, content: IntArray, size: IntArray, share: float) -> RequestLog:
    """Deal the requests out to users, and let this share of them repeat one of the latest few."""
    user, source = rng.integers(0, _USERS, len(content)), np.arange(len(content))
    for reload in np.flatnonzero(rng.random(len(content)) < share).tolist():
        source[reload] = source[max(0, reload - int(rng.integers(1, 30)))]
    return RequestLog(user[source], content[source], size)
