"""The requests of a workload's later passes: fresh ones if it is generated, and the same again from a log."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from launch.scenario.scenario import Scenario
from launch.workloads.schedule import pass_seconds, request_count
from launch.workloads.workload import MAX_PEERS, Requests, Workload
from protocol.notes import WarningNote

_FEWEST_DRAWN, _MOST_DRAWN = 2**14, 2**20  # at once: each draw has a fixed cost, and a large one takes memory


class Passes:
    """In `workload`, request i of a run is row i modulo the number of rows, once `draw_until` has passed it.

    A generated workload gets a row for every request. The rows take no time or memory until they are drawn,
    so that a loop starts at once.
    """

    def __init__(self, scenario: Scenario, workload: Workload, total: int) -> None:
        self.workload, self._drawn, once = workload, total, workload.requests
        if workload.draw and total > len(once) > 0:
            user, content, station = np.zeros((3, total), np.int32)
            peers = np.zeros(total * (1 if scenario.workload.d2d == "draw" else MAX_PEERS), np.int32)
            peer_start, seconds = np.zeros(total + 1, np.int64), once.seconds * total / len(once)
            left = None if once.contact_left is None else np.zeros(len(peers))
            requests = Requests(
                np.zeros(total), user, content, station, peer_start, peers, seconds, None, left
            )
            self.workload, self._drawn = replace(workload, requests=requests), 0

    def draw_until(self, stop: int) -> None:
        whole, draw = self.workload.requests, self.workload.draw
        while draw and (first := self._drawn) < stop:
            new = draw(first, min(max(stop - first, _FEWEST_DRAWN), _MOST_DRAWN, len(whole) - first))
            rows, peers = slice(first, first + len(new)), int(whole.peer_start[first])
            whole.time[rows], whole.user[rows] = new.time, new.user
            whole.content[rows], whole.station[rows] = new.content, new.station
            whole.peer_start[first : rows.stop + 1] = peers + new.peer_start
            whole.peers[peers : peers + len(new.peers)] = new.peers
            if whole.contact_left is not None:
                whole.contact_left[peers : peers + len(new.peers)] = new.contact_left
            self._drawn = rows.stop


def with_repeats(scenario: Scenario, workload: Workload) -> Workload:
    """The workload with every pass written out. Its own time goes on from pass to pass."""
    once, passes, total = workload.requests, scenario.testbed.repeat, request_count(scenario, workload)
    if total == len(once):
        return workload
    if workload.draw:
        fresh = Passes(scenario, workload, total)
        fresh.draw_until(total)
        return fresh.workload
    time = (np.arange(passes)[:, None] * pass_seconds(once.time, once.seconds) + once.time).ravel()
    user, content, station, peers, peer_count = (
        np.tile(column, passes)
        for column in (once.user, once.content, once.station, once.peers, np.diff(once.peer_start))
    )
    peer_start = np.concatenate([[0], np.cumsum(peer_count)])
    place, left = (
        None if column is None else np.concatenate([column] * passes)
        for column in (once.place, once.contact_left)
    )
    requests = Requests(time, user, content, station, peer_start, peers, once.seconds * passes, place, left)
    return replace(workload, requests=requests)


def notes_on_passes(scenario: Scenario, workload: Workload, issued: int) -> Iterator[str]:
    """What to know if the `issued` requests went beyond the first pass."""
    if issued <= len(workload.requests):
        return
    if not workload.draw:
        yield WarningNote(
            f"The log's {len(workload.requests):,} requests repeat, by testbed.repeat or --loop. "
            "From the second pass on no content is new, which flatters caches that fill online."
        )
    elif scenario.workload.learn == "all":
        yield WarningNote(
            'workload.learn = "all" knows only the first pass, and later passes have fresh requests. '
            "To plan for all of them, raise workload.requests instead."
        )
