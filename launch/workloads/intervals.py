"""Who was with whom, and in which cell, and when."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from launch.workloads.draws import spans
from protocol.tables import FloatArray, IdArray, IntArray, Table

_INTERVALS_AT_ONCE = 4096  # each may cover many requests, so all at once could fill the memory


class Intervals(Table, frozen=True):
    """From `start` until just before `end`, `device` was in range of `other`: a device, or a cell."""

    device: IdArray
    other: IdArray
    start: FloatArray
    end: FloatArray

    def merged(self) -> Self:
        """The same times, with intervals of one pair that overlap or touch made one."""
        device, other = np.tile(self.device, 2), np.tile(self.other, 2)
        time = np.concatenate([self.start, self.end])
        order = np.lexsort((time, other, device))  # stable, so a start comes before an end at its time
        opens = order < len(self)
        depth = np.cumsum(np.where(opens, 1, -1))
        first, last = order[opens & (depth == 1)], order[depth == 0]
        return type(self)(device[first], other[first], time[first], time[last])

    def within(self, start: float, end: float) -> Self:
        """The parts of the intervals that lie between two times."""
        cut = type(self)(self.device, self.other, np.maximum(self.start, start), np.minimum(self.end, end))
        return cut.take(cut.start < cut.end)

    def seconds(self) -> float:
        """From the first start to the last end."""
        return float(self.end.max() - self.start.min())

    def totals(self) -> tuple[IdArray, IdArray, FloatArray]:
        return sum_by_pair(self.device, self.other, self.end - self.start)


def sum_by_pair(one: IdArray, other: IdArray, value: FloatArray) -> tuple[IdArray, IdArray, FloatArray]:
    """Each pair once, in order, with the sum of its values."""
    pairs, which = np.unique(one.astype(np.int64) << 32 | other, return_inverse=True)
    sums = np.bincount(which, value).astype(np.float64)
    return (pairs >> 32).astype(np.int32), (pairs & 0xFFFFFFFF).astype(np.int32), sums


@dataclass(frozen=True, slots=True)
class Timeline:
    """Intervals, and how their clock follows the workload's."""

    intervals: Intervals
    start: float
    seconds: float  # T_tot of (3)
    offset: float = 0.0  # their time when the workload's is 0
    repeats: bool = True

    def before_replay(self, learning_seconds: float) -> Self:
        """What has happened by the workload's time 0. One that repeats began with the learning part."""
        if not self.repeats:
            seconds = max(0.0, self.offset - self.start)
            return replace(self, intervals=self.intervals.within(self.start, self.offset), seconds=seconds)
        if learning_seconds >= self.seconds:
            return self
        now = self.start + (self.offset - self.start) % self.seconds
        rounds = [self.intervals.within(end - learning_seconds, end) for end in (now, now + self.seconds)]
        return replace(self, intervals=Intervals.join(rounds), seconds=learning_seconds)

    def own_time(self, time: FloatArray) -> FloatArray:
        """What their clock shows at these times of the workload."""
        time = time + self.offset
        return self.start + (time - self.start) % self.seconds if self.repeats else time

    def parting_times(self) -> FloatArray:
        """When the pair of each interval parts, which is later than its end if another one follows at once.

        That may be in the next round. For a pair that never parts it is infinite. A pair's intervals must not
        overlap.
        """
        pair = self.intervals.device.astype(np.int64) << 32 | self.intervals.other
        order = np.lexsort((self.intervals.start, pair))
        pair, start, end = pair[order], self.intervals.start[order], self.intervals.end[order]
        ends_pair = pair != np.append(pair[1:], -1)
        ends_contact = ends_pair | (end < np.roll(start, -1))
        contact = np.cumsum(ends_contact) - ends_contact
        parting = end[ends_contact]
        if self.repeats:
            first, last = np.flatnonzero(np.roll(ends_pair, 1)), np.flatnonzero(ends_pair)
            goes_on = (start[first] <= self.start) & (end[last] - self.start >= self.seconds)
            first, last = contact[first[goes_on]], contact[last[goes_on]]
            parting[last] = np.where(first == last, np.inf, parting[first] + self.seconds)
        times = np.empty(len(order))
        times[order] = parting[contact]
        return times

    def at(self, user: IdArray, time: FloatArray, most: int) -> tuple[IntArray, IdArray]:
        """For each user and time, up to `most` others in range, the latest to arrive first.

        The answer is a count for each request, and all their others in a row.
        """
        rows = self.intervals.take(np.lexsort((self.intervals.other, -self.intervals.start)))
        order, first, until = _covered(rows, user, self.own_time(time))
        found = np.zeros(len(user), np.int64)
        requests, others = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
        for begin in range(0, len(rows), _INTERVALS_AT_ONCE):
            part = slice(begin, begin + _INTERVALS_AT_ONCE)
            count = until[part] - first[part]
            request, other = order[spans(first[part], count)], np.repeat(rows.other[part], count)
            by_request = np.argsort(request, kind="stable")
            request, other = request[by_request], other[by_request]
            place = found[request] + np.arange(len(request)) - np.searchsorted(request, request)
            requests.append(request[place < most].astype(np.int32))
            others.append(other[place < most])
            np.add.at(found, requests[-1], 1)
        return found, np.concatenate(others)[np.argsort(np.concatenate(requests), kind="stable")]


class PeersInRange:
    """Who is in range of a user, and for how much longer."""

    def __init__(self, contacts: Timeline) -> None:
        """`contacts` has each pair once."""
        rows = contacts.intervals
        rows = Intervals.join([rows, Intervals(rows.other, rows.device, rows.start, rows.end)])
        order = np.lexsort((rows.other, -rows.start))
        rows, self._parting = rows.take(order), np.tile(contacts.parting_times(), 2)[order]
        self._peer = rows.other
        numbered = Intervals.of(rows.device, np.arange(len(rows)), rows.start, rows.end)
        self._timeline = replace(contacts, intervals=numbered)

    def at(self, user: IdArray, time: FloatArray, most: int) -> tuple[IntArray, IdArray, FloatArray]:
        """As `Timeline.at`, and the seconds that are left of each contact."""
        count, row = self._timeline.at(user, time, most)
        return count, self._peer[row], self._parting[row] - np.repeat(self._timeline.own_time(time), count)


def _covered(rows: Intervals, user: IdArray, time: FloatArray) -> tuple[IntArray, IntArray, IntArray]:
    """The requests in order of user and time, and the range of them that each interval covers."""
    # NumPy orders complex numbers by their real part, then by their imaginary part.
    order = np.lexsort((time, user))
    keys = user[order] + 1j * time[order]
    first = np.searchsorted(keys, rows.device + 1j * rows.start)
    return order, first, np.searchsorted(keys, rows.device + 1j * rows.end)
