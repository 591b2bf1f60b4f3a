"""The devices of a trace: what files say of their owners, with the rest generated."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from launch.scenario.scenario import Scenario
from launch.workloads.draws import spans, stream
from launch.workloads.findings import Findings
from launch.workloads.intervals import Intervals, Timeline
from launch.workloads.mobility import Town
from launch.workloads.people import People
from launch.workloads.readers.reading import Reading
from launch.workloads.readers.relations import read_cells, read_ties
from protocol.errors import InputError
from protocol.messages.lists import CLOSE_FRIEND, NORMAL_FRIEND, Ties
from protocol.progress import Progress
from protocol.tables import IdArray

_MAX_LENT_STAYS = 50_000_000


class Population:
    """Builds the `People` for the devices `ids`. `clock` is the log's first, first replayed and last time."""

    def __init__(
        self,
        scenario: Scenario,
        ids: list[str],
        clock: tuple[float, float, float],
        findings: Findings,
        progress: Progress,
    ) -> None:
        self._scenario, self._ids, self._clock = scenario, ids, clock
        self._findings, self._progress = findings, progress

    def people(self, contacts: Intervals | None, own_requests: bool) -> People:
        """`own_requests`: the log's users are these very people."""
        scenario, settings = self._scenario, self._scenario.workload
        town = Town(settings, len(self._ids), scenario.network.base_stations, scenario.seed)
        met = town.contacts() if contacts is None else self._timeline(contacts, "contacts", own_requests)
        ties = self._ties(settings.ties) if settings.ties else None
        cells = (
            self._cells(settings.association, town, own_requests) if settings.association else town.cells()
        )
        missing = [key for key in ("contacts", "ties", "association") if getattr(settings, key) is None]
        self._findings.generated += missing
        return People.observed(self._ids, met, cells, ties)

    def _timeline(self, intervals: Intervals, key: str, own_requests: bool) -> Timeline:
        first, now, last = self._clock
        start, end = float(intervals.start.min()), float(intervals.end.max())
        shared = own_requests and start <= last and first < end
        if self._scenario.workload.d2d == "contacts":
            how = "is the log's own" if shared else "starts with the log's first row, and repeats"
            self._findings.notes.append(f"The clock of the {key} {how}.")
        return Timeline(intervals, start, end - start, now if shared else start + now - first, not shared)

    def _reading(self, path: Path, key: str) -> Reading:
        return Reading(path, key, self._scenario.workload, self._findings, self._progress)

    def _devices_of(self, people: Sequence[str]) -> IdArray:
        number = {name: device for device, name in enumerate(self._ids)}
        return np.array([number.get(name, -1) for name in people], np.int32)

    def _skip_strangers(self, key: str, people: Sequence[str], person: IdArray) -> None:
        """Count the rows of these people, who have no device."""
        if len(person):
            self._findings.skips(key).add("unknown person", len(person), None, people[int(person[0])])

    def _ties(self, path: Path) -> Ties:
        reading = self._reading(path, "ties")
        people, one, other = read_ties(reading)
        device = self._devices_of(people)
        if (device < 0).all():
            if self._scenario.workload.contacts:
                raise reading.source.error(
                    f"it names nobody in the contacts, whose ids are like {self._ids[0]!r}"
                )
            chosen = stream(self._scenario.seed, "ties").permutation(max(len(people), len(self._ids)))
            device = np.where(chosen < len(self._ids), chosen, -1)[: len(people)].astype(np.int32)
            reading.note("its people are not the log's users, and were paired with devices by the seed")
        known = (device[one] >= 0) & (device[other] >= 0)
        self._skip_strangers("ties", people, np.where(device[one] < 0, one, other)[~known])
        named = np.unique(np.stack([device[one], device[other]], axis=1)[known], axis=0)
        pairs, directions = np.unique(np.concatenate([named, named[:, ::-1]]), axis=0, return_counts=True)
        return Ties.of(*pairs.T, np.where(directions == 2, CLOSE_FRIEND, NORMAL_FRIEND))

    def _cells(self, path: Path, town: Town, own_requests: bool) -> Timeline:
        reading = self._reading(path, "association")
        people, cells, stays = read_cells(reading)
        device = self._devices_of(people)
        known = self._timeline(stays, "association", own_requests and bool((device >= 0).any()))
        if not self._scenario.workload.knows_all_movement:
            known = known.before_replay(self._clock[1] - self._clock[0])
        station = self._stations(reading, cells, known.intervals)
        stays = Intervals(stays.device, station[stays.other], stays.start, stays.end)
        if (device < 0).all():
            reading.note("its people are not the devices' owners, and were paired with devices by the seed")
            return self._timeline(self._lend(stays.merged(), len(people)), "association", False)
        self._skip_strangers("association", people, stays.device[device[stays.device] < 0])
        stays = Intervals(device[stays.device], *stays.columns()[1:]).take(device[stays.device] >= 0)
        timeline = self._timeline(stays.merged(), "association", own_requests)
        absent = np.setdiff1d(np.arange(len(self._ids)), stays.device)
        if not len(absent):
            return timeline
        reading.note(f"{len(absent):,} devices have no row in it, and their cells were generated")
        self._findings.generated.append("association")
        made = town.cells()
        rows = made.intervals.take(np.isin(made.intervals.device, absent))
        start, end = (
            timeline.start + time * timeline.seconds / made.seconds for time in (rows.start, rows.end)
        )
        filled = Intervals.join([timeline.intervals, Intervals(rows.device, rows.other, start, end)])
        return replace(timeline, intervals=filled)

    def _lend(self, stays: Intervals, people: int) -> Intervals:
        """Give each device the stays of one person, from stays in order of person."""
        count = len(self._ids)
        person = stream(self._scenario.seed, "cells").permutation(max(count, people))[:count] % people
        first, until = (np.searchsorted(stays.device, person, side) for side in ("left", "right"))
        if (until - first).sum() > _MAX_LENT_STAYS:
            raise InputError(
                f"workload.association has too few people for {count:,} devices; set fewer devices"
            )
        rows = stays.take(spans(first, until - first))
        return Intervals.of(np.repeat(np.arange(count), until - first), *rows.columns()[1:])

    def _stations(self, reading: Reading, cells: Sequence[str], stays: Intervals) -> IdArray:
        """The base station of each cell."""
        count = self._scenario.network.base_stations
        if all(cell.isdecimal() and len(cell) < 9 and int(cell) < count for cell in cells):
            return np.array([int(cell) for cell in cells], np.int32)
        if len(cells) <= count:
            order = np.array(sorted(range(len(cells)), key=lambda cell: (len(cells[cell]), cells[cell])))
            reading.note(f"its cells became base stations 0 to {len(cells) - 1}, in order of their ids")
        else:
            order = np.argsort(-np.bincount(stays.other, stays.end - stays.start, len(cells)), kind="stable")
            reading.note(
                f"its {len(cells):,} cells were dealt out to {count} base stations, the busiest first"
            )
        return (np.argsort(order) % count).astype(np.int32)
