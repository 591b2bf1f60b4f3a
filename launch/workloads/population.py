"""The devices of a trace: what files say of their owners, with the rest generated."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from launch.scenario.scenario import Scenario
from launch.workloads.draws import spans, stream
from launch.workloads.intervals import Intervals, Timeline
from launch.workloads.mobility import MobilityModel
from launch.workloads.people import People, Positions
from launch.workloads.proximity import Stops, choose_sites, contacts_within, nearest_sites
from launch.workloads.readers.meaning.pairs import read_cells, read_ties
from launch.workloads.readers.meaning.positions import Fixes, read_sites
from launch.workloads.readers.meaning.reading import Inputs
from protocol.errors import InputError
from protocol.messages.lists import CLOSE_FRIEND, NORMAL_FRIEND, Ties
from protocol.notes import WarningNote
from protocol.tables import IdArray

_FARTHEST_SITE = 100_000  # metres beyond the area of the positions. Farther off, the axes or units differ
_PAIRED_BY_SEED = "its people are not {}, and were paired with devices by the seed"
_MAX_LENT_STAYS = 50_000_000
_ENOUGH_COVERED = 0.9  # of the replayed time. Files of one period still begin and end a little apart


class Population:
    """Builds the `People` of a trace, from its files of contacts, positions, ties and cells."""

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        ids: list[str],
        clock: tuple[float, float, float],
        own_requests: bool,
    ) -> None:
        """`ids` are the devices', and `clock` is the log's first, first replayed and last time.

        `own_requests`: the log's users are the owners of these very devices.
        """
        self._scenario, self._settings, self._inputs = scenario, scenario.workload, inputs
        self._ids, self._clock, self._own_requests = ids, clock, own_requests
        self._findings = inputs.findings
        self._mobility = MobilityModel(
            scenario.workload, len(ids), scenario.network.base_stations, scenario.seed
        )

    def people(self, names: Sequence[str], contacts: Intervals | None, fixes: Fixes | None) -> People:
        """`names` are the people of `contacts` or `fixes`, each of whom has a device."""
        settings, device = self._settings, self._devices_of(names)
        cells = positions = None
        if fixes is not None:
            met, cells, positions = self._from_positions(replace(fixes, user=device[fixes.user]))
        elif contacts is not None:
            renumbered = Intervals(
                device[contacts.device], device[contacts.other], contacts.start, contacts.end
            )
            met = self._timeline(renumbered, "contacts", self._own_requests)
        else:
            met = self._mobility.contacts()
            self._findings.generated.append("contacts")
        ties = self._ties(settings.ties) if settings.ties else None
        if ties is None:
            self._findings.generated.append("ties")
        if settings.association:
            cells = self._cells(settings.association)
        elif cells is None:
            cells = self._mobility.cells()
            self._findings.generated.append("association")
        return replace(People.observed(self._ids, met, cells, ties), positions=positions)

    def _timeline(self, intervals: Intervals, key: str, own_requests: bool) -> Timeline:
        """A file shares the log's clock if it is of the log's users, and the two cover a common time.

        Otherwise its times say nothing of the log's, so it starts with the log and repeats when it ends.
        """
        first, now, last = self._clock
        start, end = float(intervals.start.min()), float(intervals.end.max())
        shared = own_requests and start <= last and first < end
        if self._settings.d2d == "contacts":
            how = "is the log's own" if shared else "starts with the log's first row, and repeats"
            self._findings.notes.append(f"The clock of the {key} {how}.")
            covered = max(0, min(end, last) - max(start, now))
            if shared and covered < _ENOUGH_COVERED * (last - now):
                self._findings.warn(
                    f"The file of {key} covers only {covered / (last - now):.0%} of the replayed time."
                )
        return Timeline(intervals, start, end - start, now if shared else start + now - first, not shared)

    def _known(self, timeline: Timeline) -> Intervals:
        """The part of a timeline by which the network may be laid out, since planners know its layout."""
        if self._settings.knows_all_movement:
            return timeline.intervals
        return timeline.before_replay(self._clock[1] - self._clock[0]).intervals

    def _from_positions(self, fixes: Fixes) -> tuple[Timeline, Timeline | None, Positions]:
        """The contacts, and unless a file gives them, the cells."""
        settings = self._settings
        self._inputs.progress("finding contacts", 0.0)
        stops = Stops.between(fixes.user, fixes.time, fixes.place, settings.position_timeout)
        numbered = Intervals.of(stops.user, np.arange(len(stops.user)), stops.start, stops.end)
        timeline = self._timeline(numbered, "positions", self._own_requests)
        met = replace(timeline, intervals=contacts_within(stops, settings.d2d_range))
        self._findings.contacts = len(met.intervals)
        if not len(met.intervals):
            self._findings.warn(f"No two users come within workload.d2d_range, {settings.d2d_range:g} m.")
        if settings.association:
            return met, None, Positions(timeline, stops.place)

        count = self._scenario.network.base_stations
        if settings.sites:
            sites = read_sites(self._inputs, settings.sites, stops.place)
            if (
                np.linalg.norm(sites - stops.place[0], axis=1).min()
                > _FARTHEST_SITE + np.ptp(stops.place, axis=0).max()
            ):
                raise InputError(f"{settings.sites}: no site is near any user; see workload.site_columns")
        else:
            known = self._known(timeline).other
            places = stops.place[known if len(known) else stops.start == timeline.start]
            sites = choose_sites(places, count, self._scenario.seed)
            self._findings.generated.append("sites")
        at_sites = replace(timeline, intervals=nearest_sites(stops, sites).merged())

        def note(text: str) -> None:
            self._findings.notes.append(f"{(settings.sites or settings.positions or Path()).name}: {text}.")

        if len(sites) < count:
            note(f"with {len(sites)} sites, {count - len(sites)} of network.base_stations have no users")
        station = self._stations([str(site) for site in range(len(sites))], self._known(at_sites), note)
        cells = self._with_everyone(replace(timeline, intervals=_renamed(at_sites.intervals, station)), note)
        return met, cells, Positions(timeline, stops.place, sites, station)

    def _devices_of(self, people: Sequence[str]) -> IdArray:
        number = {name: device for device, name in enumerate(self._ids)}
        return np.array([number.get(name, -1) for name in people], np.int32)

    def _skip_unknown(self, key: str, people: Sequence[str], person: IdArray) -> None:
        """Count the rows of these people, who have no device."""
        if len(person):
            self._findings.skips(key).add("unknown person", len(person), None, people[int(person[0])])

    def _ties(self, path: Path) -> Ties:
        """Two who name each other are close friends, and a pair that is named one way are normal friends."""
        reading, people, one, other = read_ties(self._inputs, path)
        device = self._devices_of(people)
        if (device < 0).all():
            if self._settings.contacts or self._settings.positions:
                key = "contacts" if self._settings.contacts else "positions"
                raise reading.source.error(
                    f"it names nobody in the {key}, whose ids are like {self._ids[0]!r}"
                )
            chosen = stream(self._scenario.seed, "ties").permutation(max(len(people), len(self._ids)))
            device = np.where(chosen < len(self._ids), chosen, -1)[: len(people)].astype(np.int32)
            reading.note(WarningNote(_PAIRED_BY_SEED.format("the log's users")))
        known = (device[one] >= 0) & (device[other] >= 0)
        self._skip_unknown("ties", people, np.where(device[one] < 0, one, other)[~known])
        named = np.unique(np.stack([device[one], device[other]], axis=1)[known], axis=0)
        pairs, directions = np.unique(np.concatenate([named, named[:, ::-1]]), axis=0, return_counts=True)
        return Ties.of(*pairs.T, np.where(directions == 2, CLOSE_FRIEND, NORMAL_FRIEND))

    def _cells(self, path: Path) -> Timeline:
        reading, people, cells, stays = read_cells(self._inputs, path)
        device = self._devices_of(people)
        strangers = bool((device < 0).all())
        if strangers:
            reading.note(WarningNote(_PAIRED_BY_SEED.format("the devices' owners")))
            stays = self._lend(stays.merged(), len(people))
        else:
            self._skip_unknown("association", people, stays.device[device[stays.device] < 0])
            stays = Intervals(device[stays.device], *stays.columns()[1:]).take(device[stays.device] >= 0)
        timeline = self._timeline(stays, "association", self._own_requests and not strangers)
        station = self._stations(cells, self._known(timeline), reading.note)
        return self._with_everyone(replace(timeline, intervals=_renamed(stays, station)), reading.note)

    def _with_everyone(self, timeline: Timeline, note: Callable[[str], None]) -> Timeline:
        """The stays in cells, with generated ones for the devices that have none."""
        absent = np.setdiff1d(np.arange(len(self._ids)), timeline.intervals.device)
        if not len(absent):
            return timeline
        note(f"{len(absent):,} devices have no row in it, and their cells were generated")
        self._findings.generated.append("association")
        made = self._mobility.cells()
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

    def _stations(self, cells: Sequence[str], stays: Intervals, note: Callable[[str], None]) -> IdArray:
        """The base station of each cell. Too many cells are dealt out busiest first, to even the loads."""
        count = self._scenario.network.base_stations
        if all(cell.isdecimal() and len(cell) < 9 and int(cell) < count for cell in cells):
            return np.array([int(cell) for cell in cells], np.int32)
        if len(cells) <= count:
            order = np.array(sorted(range(len(cells)), key=lambda cell: (len(cells[cell]), cells[cell])))
            note(f"its cells became base stations 0 to {len(cells) - 1}, in order of their ids")
        else:
            order = np.argsort(-np.bincount(stays.other, stays.end - stays.start, len(cells)), kind="stable")
            note(f"its {len(cells):,} cells were dealt out to {count} base stations, the busiest first")
        return (np.argsort(order) % count).astype(np.int32)


def _renamed(stays: Intervals, station: IdArray) -> Intervals:
    """Stays in cells as stays at their base stations."""
    return Intervals(stays.device, station[stays.other], stays.start, stays.end).merged()
