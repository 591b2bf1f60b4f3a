"""A link whose transfers share its bandwidth equally, as long TCP connections do: processor sharing.

All transfers get the same rate, so one counter of the bytes that each has been served tells how far all of
them are, and they end in the order of the counts at which they are through.

On a full link, equal shares would make all transfers miss their deadlines together. So a transfer can be
promised a time. It starts at once if, with no later arrival, it and all others then keep their promises.
Otherwise it waits, if it can keep its own even after all others. Otherwise it is refused.
"""

import asyncio
import math
from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Generic, TypeVar

import msgspec
import numpy as np


class Transfer(msgspec.Struct, eq=False, kw_only=True):
    """Some bytes that are to cross a link."""

    unsent: float = 0.0  # brought up to date when it leaves the link
    stretch: float = 1.0  # how many bytes of the link's bandwidth each of its own takes
    background: bool = False  # such transfers go one after the other, and together take one share
    until: float = math.inf  # when its last byte must have left, for it to be of any use
    promised: float = math.inf  # a little earlier, or never
    started: bool = False

    @property
    def work(self) -> float:
        """What is unsent, in bytes of the link's bandwidth. All sizes in this file are."""
        return self.unsent * self.stretch


Sent = TypeVar("Sent", bound=Transfer)


class _Group(Generic[Sent]):
    """Transfers that have the same rate, since the same limits hold for them."""

    def __init__(self, limit: float) -> None:
        self.limit = limit  # on their rates together
        self.rate = 0.0  # of each
        self.served = 0.0  # the counter
        self.own_bytes = 0.0  # that they send together, for each byte on the counter
        self.sharing: list[Sent] = []
        self.ends = array("d")  # the count at which each of those is through, in ascending order
        self.waiting: deque[Sent] = deque()  # for room
        self.background: deque[Sent] = deque()  # for the background transfer that is sharing
        self._has_background = False
        self._promises = array("d")
        self._sum_of_ends = self._waiting_bytes = self._background_bytes = 0.0
        # Both may be those of a transfer that has left, and so err on the safe side.
        self._earliest_promise = math.inf
        self._bytes_that_may_pass = math.inf  # before one of the waiting would be late
        # The end and the spare bytes of the transfer that last kept another from starting. It will again.
        self._tightest = (0.0, 0.0)

    def accepts(self, size: float, promised: float, bandwidth: float, now: float) -> bool:
        return self._spare_bytes(size, promised, bandwidth, now) >= 0 or (
            size <= self._bytes_that_may_pass and self._can_share(size, promised, bandwidth, now)
        )

    def offer(self, transfer: Sent, bandwidth: float, now: float) -> bool:
        """Start a transfer, or let it wait. Return False if it is refused."""
        size, promised = transfer.work, transfer.promised
        if transfer.background and self._has_background:
            self.background.append(transfer)
            self._background_bytes += size
        elif promised == math.inf or (
            size <= self._bytes_that_may_pass and self._can_share(size, promised, bandwidth, now)
        ):
            self._bytes_that_may_pass -= size
            self._start(transfer)
        elif (spare := self._spare_bytes(size, promised, bandwidth, now)) >= 0:
            self.waiting.append(transfer)
            self._waiting_bytes += size
            self._bytes_that_may_pass = min(self._bytes_that_may_pass, spare)
        else:
            return False
        return True

    def remove(self, transfer: Sent) -> None:
        if transfer.started:
            place = self.sharing.index(transfer)
            end = self.ends.pop(place)
            del self.sharing[place], self._promises[place]
            self._sum_of_ends -= end
            self.own_bytes -= 1 / transfer.stretch
            transfer.unsent, transfer.started = max(0.0, end - self.served) / transfer.stretch, False
            self._has_background &= not transfer.background
            if transfer.unsent >= 1:  # it is withdrawn, which leaves the others more time
                self._tightest = (0.0, 0.0)
            if not self.sharing:  # count anew, so that no errors of rounding add up
                self.served = self.own_bytes = self._sum_of_ends = 0.0
                self._earliest_promise, self._tightest = math.inf, (0.0, 0.0)
        elif transfer.background:
            self.background.remove(transfer)
            self._background_bytes -= transfer.work
        else:
            self.waiting.remove(transfer)
            self._waiting_bytes -= transfer.work
            if not self.waiting:
                self._waiting_bytes, self._bytes_that_may_pass = 0.0, math.inf

    def start_next(self, bandwidth: float, now: float) -> list[Sent]:
        """Start what has room now. Return the waiting transfers for which the link has become too slow."""
        if self.background and not self._has_background:
            self.remove(first := self.background[0])
            self._start(first)
        refused = []
        while self.waiting:
            first, its_turn = self.waiting[0], len(self.sharing) == self._has_background
            if not (its_turn or self._can_share(first.work, first.promised, bandwidth, now)):
                break
            self.remove(first)
            if its_turn and not self._can_share(first.work, first.until, bandwidth, now):
                refused.append(first)
            else:
                self._start(first)
        return refused

    def _spare_bytes(self, size: float, promised: float, bandwidth: float, now: float) -> float:
        """How many more could be sent before a transfer that goes after all others would be late."""
        ahead = self._sum_of_ends - len(self.ends) * self.served + self._waiting_bytes + size
        return (promised - now) * bandwidth - ahead - min(ahead, self._background_bytes)

    def _can_share(self, size: float, promised: float, bandwidth: float, now: float) -> bool:
        """Whether, with no later arrival, a new transfer ends in time and makes none that is sharing late."""
        if self._spare_bytes(size, min(promised, self._earliest_promise), bandwidth, now) >= 0:
            return True
        if min(size, self._tightest[0] - self.served) > self._tightest[1]:
            return False
        left, promises = np.array(self.ends) - self.served, np.array(self._promises)
        self._earliest_promise = promises.min(initial=math.inf)
        # Until a transfer is through, each other one is served as many bytes as it is, or all that it has.
        delays = np.minimum(left, size)
        if now + (size + delays.sum() + min(size, self._background_bytes)) / bandwidth > promised:
            return False
        ahead = left.cumsum() + left * np.arange(len(left))[::-1] + np.minimum(left, self._background_bytes)
        spare = (promises - now) * bandwidth - ahead
        made_late = np.flatnonzero((spare >= 0) & (spare < delays))
        if len(made_late):
            self._tightest = self.ends[made_late[-1]], float(spare[made_late[-1]])
        return not len(made_late)

    def _start(self, transfer: Sent) -> None:
        end = self.served + transfer.work
        place = bisect_right(self.ends, end)
        self.ends.insert(place, end)
        self.sharing.insert(place, transfer)
        self._promises.insert(place, transfer.promised)
        self._sum_of_ends += end
        self.own_bytes += 1 / transfer.stretch
        self._earliest_promise = min(self._earliest_promise, transfer.promised)
        self._has_background |= transfer.background
        transfer.started = True


class SharedLink(Generic[Sent]):
    """One direction of a link.

    A group of its transfers, named by a key, can have a lower limit of its own, as those to a throttled
    pool have in a cell. What such a group cannot use goes to the others.
    """

    def __init__(self, bandwidth: float, leave: Callable[[Sent, float], None]) -> None:
        """`leave` gets each transfer and the time when it is through, or is refused after it has waited."""
        self.sharers = 0  # the transfers that have a share
        self._bandwidth, self._leave = bandwidth, leave
        self._loop = asyncio.get_running_loop()
        self._groups: dict[Hashable, _Group[Sent]] = {}  # those that have a transfer
        self._whole: _Group[Sent] = _Group(bandwidth)  # the group of the key None, which is kept for reuse
        self._time = self._loop.time()  # up to which the counters are current
        self._next_end = math.inf
        self._next_group: Hashable = None
        self._timer: asyncio.TimerHandle | None = None
        self._rate = self._bytes = self._busy_seconds = 0.0

    def take_use(self, now: float) -> tuple[float, float, int]:
        """The bytes sent and the seconds spent sending since the last call, and the transfers it has now."""
        ahead = max(0.0, min(now, self._next_end) - self._time) if self.sharers else 0.0
        use = self._bytes + self._rate * ahead, self._busy_seconds + ahead
        self._bytes, self._busy_seconds = -self._rate * ahead, -ahead
        waiting = [len(group.waiting) + len(group.background) for group in self._groups.values()]
        return *use, self.sharers + sum(waiting)

    def __iter__(self) -> Iterator[Sent]:
        for group in self._groups.values():
            yield from (*group.sharing, *group.waiting, *group.background)

    def advance(self, now: float) -> None:
        """Bring the link up to `now`, as must be done before any other use.

        Transfers end when they were due to, so that late timers do not add up.
        """
        while self._next_end <= now:
            self._serve_until(self._next_end)
            transfer = self._groups[self._next_group].sharing[0]
            self.remove(transfer, self._next_group)
            transfer.unsent = 0.0
            self._leave(transfer, self._time)
        self._serve_until(now)

    def accepts(self, size: float, promised: float, key: Hashable, limit: float) -> bool:
        group = self._group(key, limit)
        return group.accepts(size, promised, self._bandwidth_for(group), self._time)

    def offer(self, transfer: Sent, key: Hashable, limit: float) -> bool:
        """Take a transfer into the group `key`, or return False if it is refused."""
        group = self._group(key, limit)
        if not group.offer(transfer, self._bandwidth_for(group), self._time):
            return False
        self._groups[key] = group
        self._reschedule()
        return True

    def remove(self, transfer: Sent, key: Hashable) -> None:
        group = self._groups[key]
        bandwidth = self._bandwidth_for(group)
        group.remove(transfer)
        refused = group.start_next(bandwidth, self._time) if group.waiting or group.background else ()
        if not group.sharing:
            del self._groups[key]
        self._reschedule()
        for each in refused:
            self._leave(each, self._time)

    def clear(self) -> list[Sent]:
        """Take all transfers off the link."""
        transfers = list(self)
        for group in self._groups.values():
            for transfer in list(group.sharing):
                group.remove(transfer)
        self._groups.clear()
        self._whole = _Group(self._bandwidth)
        self._reschedule()
        return transfers

    def _group(self, key: Hashable, limit: float) -> _Group[Sent]:
        return self._whole if key is None else self._groups.get(key) or _Group(limit)

    def _bandwidth_for(self, group: _Group[Sent]) -> float:
        """What the group can count on, with one more transfer in it."""
        if self.sharers == len(group.sharing):
            return min(group.limit, self._bandwidth)
        by_shares = self._bandwidth * (len(group.sharing) + 1) / (self.sharers + 1)
        left_over = self._bandwidth - sum([each.limit for each in self._groups.values() if each is not group])
        return min(group.limit, max(by_shares, left_over))

    def _serve_until(self, time: float) -> None:
        if (seconds := time - self._time) > 0:
            for group in self._groups.values():
                group.served += group.rate * seconds
            if self.sharers:
                self._bytes += self._rate * seconds
                self._busy_seconds += seconds
            self._time = time

    def _reschedule(self) -> None:
        """Divide the bandwidth max-min fairly, and set the timer for the first transfer to end."""
        if self._timer:
            self._timer.cancel()
        groups: Iterable[tuple[Hashable, _Group[Sent]]] = self._groups.items()
        if len(self._groups) > 1:
            groups = sorted(groups, key=lambda item: item[1].limit / len(item[1].sharing))
        self._timer, self._next_end, self._rate, bandwidth = None, math.inf, 0.0, self._bandwidth
        sharers = 0
        for _, group in groups:
            sharers += len(group.sharing)
        self.sharers = sharers
        for key, group in groups:
            count = len(group.sharing)
            group.rate = min(group.limit / count, bandwidth / sharers)
            bandwidth, sharers = bandwidth - group.rate * count, sharers - count
            self._rate += group.rate * group.own_bytes
            end = self._time + max(0.0, group.ends[0] - group.served) / group.rate
            if end < self._next_end:
                self._next_end, self._next_group = end, key
        if self._groups:
            self._timer = self._loop.call_at(self._next_end, self.advance, self._next_end)
