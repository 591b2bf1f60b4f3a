"""Files of pairs: contacts between people, their ties, and their stays in cells.

Contacts are scans such as those of SocioPatterns, The ONE's connection events, or intervals.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from launch.workloads.intervals import Intervals
from launch.workloads.readers.files.source import Source, only_source
from launch.workloads.readers.formats import binary, sumo
from launch.workloads.readers.formats import values as look
from launch.workloads.readers.formats.layout import Batch, Layout
from launch.workloads.readers.formats.server_logs import match_lines
from launch.workloads.readers.formats.values import are_figures, are_ids, are_moments, are_times
from launch.workloads.readers.meaning.figures import Durations
from launch.workloads.readers.meaning.reading import Inputs, Numbering, Reading, blank, id_cells
from launch.workloads.readers.meaning.resemblance import resemblance
from launch.workloads.readers.meaning.roles import DATE, ENDING, USER_NAMES, Choice, Role, Roles, picks_of
from protocol.tables import FloatArray, IdArray

_FIRST = "a i u source src id1 ida node1 nodea user1 usera device1 devicea person1 host1 user ego from?"
_SECOND = "b j v target dst id2 idb node2 nodeb user2 userb device2 deviceb person2 host2 peer other to?"
_STARTS = "start starttime tstart begin timestart t time timestamp ts datetime contacttime from?"
_SHARED = 0.25  # two columns of the same people have at least this share of their ids in common
_CLEAR_LEAD = 0.2  # in that share, since small times may look like ids too
_ON_THE_GRID = 0.8  # the share of gaps that must be whole scan periods, since some scans come late
_SPAN = {
    "start": Role(_STARTS, are_times),
    "end": Role("end endtime tend stop timeend finish to?", are_times),
    "duration": Role("duration length seconds dur", are_figures),
}

_A, _B = Role(_FIRST, are_ids), Role(_SECOND, are_ids)
_FRIEND, _WEIGHT = Role(f"{_SECOND} friend friendid alter", are_ids), Role("weight? w?", are_figures)
_CELL = Role("cell cellid bs station basestation tower ap", are_ids)
_STAY = {"user": Role(USER_NAMES, are_ids), "cell": _CELL}

_CONTACTS = Roles({"a": _A, "b": _B, "date": DATE, **_SPAN}, ("a", "b", "start"), "workload.contact_columns")
_TIES = Roles({"a": _A, "b": _FRIEND, "weight": _WEIGHT}, ("a", "b"), "workload.tie_columns")
_CELLS = Roles(_STAY | _SPAN, ("user", "cell", "start"), "workload.association_columns")

_EVENT = (
    r"(?i)^\s*(?P<start>[0-9.e+]+(?:,[0-9]+)?)[\s,;]+CONN[\s,;]+(?P<a>[^\s,;]+)[\s,;]+(?P<b>[^\s,;]+)[\s,;]+"
    r"(?P<state>up|down)(?:[\s,;]|$)"
)
_are_states = look.mostly("up|down|(dis)?connect(ed)?")
_SCAN_SECONDS = 20
"""A SocioPatterns row stands for a contact during this long before its time."""

_SCANS = {"start": [0], "a": [1], "b": [2]}
_INTERVALS = {"a": [0], "b": [1], "start": [2], "either": [3]}  # an end or a duration


def read_contacts(inputs: Inputs, path: Path) -> tuple[Sequence[str], Intervals]:
    """The people, and their contacts with overlaps merged, each pair once."""
    settings, source = inputs.settings, only_source(path, inputs.settings.encoding, inputs.progress)
    picks, kind = picks_of(settings.contact_columns), settings.contact_format
    events = _find_events(source, kind == "one") if kind == "one" or not (kind or picks) else None
    choice = Choice(events, _CONTACTS, {}) if events else _find_contact_table(inputs, path)
    reading = Reading(inputs, choice.layout, "contacts")
    (_read_events if events else _read_table)(reading)
    ids, (a, b) = reading.finish_people("a", "b")
    inputs.findings.contacts = reading.counter.rows
    if not (reading.layout.header or kind or picks):
        _check_same_people(choice, a, b)
    low, high, start = np.minimum(a, b), np.maximum(a, b), reading.column("start")
    if events:
        contacts = _pair_events(reading, low, high, start).merged()
    else:
        end, lasting = reading.column("end"), reading.layout.columns.keys() & {"end", "duration"}
        contacts = Intervals(low, high, start if lasting else end - _scan_period(reading, end), end).merged()
    reading.report("contact", people=len(ids), seconds=contacts.seconds())
    return ids, contacts


def _read_table(reading: Reading) -> None:
    columns = reading.layout.columns
    if "either" in columns:
        role = _end_or_duration(reading)
        columns[role] = columns.pop("either")
    if not reading.layout.header and not picks_of(reading.settings.contact_columns) and columns["a"] != [1]:
        reading.note(f"its columns were read as {', '.join(sorted(columns, key=columns.__getitem__))}")
    spans = _Spans(reading)
    for batch in reading.batches():
        start, end = spans.read(batch)
        _keep_pairs(reading, batch, "self-contact", start=start, end=end)


def _end_or_duration(reading: Reading) -> str:
    """An end is not below its start, and a duration soon is.

    It is an end if three quarters of its values reach the start, which allows for damaged rows. It is a
    duration if at most half do, as those early in a trace may. In between, the user must say.
    """
    starts, others = reading.times("start", "s"), reading.times("either", "s")
    above = below = 0
    for batch in reading.layout.look_ahead(**reading.layout.columns):
        start, other = starts.read(batch.text("start")), others.read(batch.text("either"))
        above, below = above + int((other >= start).sum()), below + int((other < start).sum())
    if below >= above > 0 or not above:
        return "duration"
    if above >= 3 * below:
        return "end"
    raise reading.source.error(f"the fourth column may be an end or a duration; set {_CONTACTS.key}")


def _scan_period(reading: Reading, time: FloatArray) -> float:
    """How long a row with one time stands for: the step of the scans, where the times show one.

    That is the commonest gap, if it comes four times. A gap of up to 1 s may be only the clock's resolution.
    """
    settings = reading.settings
    if settings.contact_period or settings.contact_format == "sociopatterns":
        return settings.contact_period or _SCAN_SECONDS
    gaps = np.diff(np.unique(time)).round(3)
    steps, counts = np.unique(gaps, return_counts=True)
    period = float(_SCAN_SECONDS)
    if counts.max(initial=0) >= 4 and (step := float(steps[counts.argmax()])) > 1:
        period = step if (gaps % step == 0).mean() > _ON_THE_GRID else period
    if period != _SCAN_SECONDS or (gaps % _SCAN_SECONDS != 0).sum() > len(gaps) / 5:
        reading.note(f"a row was taken for a contact of {period:g} s; workload.contact_period sets another")
    return period


def _find_events(source: Source, forced: bool) -> Layout | None:
    if not forced and (sumo.find_floating_car_data(source) or binary.find_parquet(source)):
        return None
    if (events := match_lines(source, _EVENT, share=0 if forced else 1e-9)) is None:
        return None
    columns = {name: [position] for position, name in enumerate(events.groups)}
    return replace(events, columns=columns, mismatch="not a CONN event", mismatch_is_damage=False)


def _read_events(reading: Reading) -> None:
    times = reading.times("start", reading.settings.contact_time_unit)
    for batch in reading.batches():
        batch.cells["start"] = [batch.text("start").str.replace(",", ".", literal=True)]
        up = (batch.text("state").str.len_chars() == len("up")).to_numpy()
        _keep_pairs(reading, batch, "self-contact", start=times.moments(batch), up=up)


def _pair_events(reading: Reading, low: IdArray, high: IdArray, time: FloatArray) -> Intervals:
    """A contact lasts from an `up` to the pair's next event, or else to the end of the trace.

    So a repeated `up` carries the contact on, and a `down` with no `up` does nothing.
    """
    order = np.lexsort((time, high, low))
    low, high, time, up = low[order], high[order], time[order], reading.column("up")[order]
    same_pair = np.append((low[1:] == low[:-1]) & (high[1:] == high[:-1]), False)
    end = np.where(same_pair, np.roll(time, -1), time.max())
    contacts = Intervals(low, high, time, end).take(up & (end > time))
    if not len(contacts):
        raise reading.source.error("no connection in it lasts any time")
    return contacts


def _find_contact_table(inputs: Inputs, path: Path) -> Choice:
    choice = inputs.table(path, _CONTACTS, inputs.settings.contact_columns, least_width=3)
    layout, columns, picks, kind = choice.layout, choice.columns, choice.picks, inputs.settings.contact_format
    _keep_one_ending(choice)
    if "end" in columns and "start" not in columns and "a" in columns and "b" in columns:
        columns["start"] = columns.pop("end")
    if layout.header and "end" not in columns and {"a", "b"} <= columns.keys():
        choice.settle_time("start")
    columns.pop("date", None)
    choice.settle_days()
    if any(role not in columns for role in _CONTACTS.required):
        if not kind and not picks and resemblance(layout):
            choice.refuse("its rows are no contacts")
        _add_usual_columns(layout, kind)
    choice.check()
    lasting = bool({"end", "duration", "either"} & set(columns))
    if not (lasting or kind or picks) and choice.left_over(_are_states, look.vary):
        choice.refuse("its rows open and close connections, which are read only as `time CONN a b up`")
    if layout.header and not lasting and kind != "sociopatterns" and "start" not in picks:
        following = columns["start"][0] + 1
        spare = following not in layout.positions and layout.holds_numbers(following)
        named = choice.left_over(are_figures, named=f"{ENDING}|dur|minutes", unless="id$")
        if kind or named or (spare and min(look.numbers(layout.values(following)), default=0) >= 0):
            choice.refuse("found no end or duration column, and no contact_format")
    return choice


def _keep_one_ending(choice: Choice) -> None:
    """Of an end and a duration, the one that the user chose, or else the end."""
    if "end" in choice.columns and "duration" in choice.columns:
        del choice.columns["end" if "duration" in choice.picks else "duration"]


def _add_usual_columns(layout: Layout, kind: str | None) -> None:
    columns = layout.columns
    if "end" in columns or "duration" in columns:
        usual = {role: _INTERVALS[role] for role in _CONTACTS.required}
    else:
        usual = {"sociopatterns": _SCANS, "intervals": _INTERVALS}[kind] if kind else _guess_columns(layout)
    free = {role: at for role, at in usual.items() if role not in columns}
    if all(at not in columns.values() and at[0] < layout.width for at in free.values()):
        columns.update(free)


def _guess_columns(layout: Layout) -> dict[str, list[int]]:
    """The people stand before their times, or after them."""
    timed = [layout.holds_numbers(position) for position in range(4)]
    later = {"start": [0], "either": [1], "a": [2], "b": [3]}
    if all(are_moments(layout.values(at)) == (at < 2) for at in range(4)) and _people_columns(layout, [2]):
        return later
    starts = [start for start, possible in enumerate((timed[2], timed[0])) if possible]
    likely = _people_columns(layout, starts)
    if len(likely) == 2:
        steps = [step for step in np.diff(look.numbers(layout.values(0))).tolist() if step]
        on_the_grid = sum(step % _SCAN_SECONDS == 0 for step in steps) > _ON_THE_GRID * len(steps)
        by_time = look.rise(layout.values(0)) and not look.rise(layout.values(2))
        likely = [int(on_the_grid or (not timed[3] and (by_time or len(layout.sample) == 1)))]
    if not likely:
        return later if timed[0] and timed[1] and _people_columns(layout, [2]) else {}
    if likely == [1]:
        return _SCANS
    people = {"a": [0], "b": [1]}
    if timed[3] and are_moments(layout.values(3)) and not are_moments(layout.values(2)):
        return people | {"start": [3]}  # after a weight, as in KONECT's files
    signal_strength = max(look.numbers(layout.values(3)), default=1) <= 0
    return _INTERVALS if timed[3] and not signal_strength else people | {"start": [2]}


def read_ties(inputs: Inputs, path: Path) -> tuple[Reading, Sequence[str], IdArray, IdArray]:
    """The people, and for each row who names whom as a friend."""
    choice = inputs.table(path, _TIES, inputs.settings.tie_columns)
    layout = choice.layout
    if guessed := not {"a", "b"} <= layout.columns.keys() and layout.width >= 2 and not choice.picks:
        widths = Counter(map(len, layout.sample))
        if len(widths) > 2 and 5 * widths[layout.width] < 4 * len(layout.sample):
            choice.refuse("its rows differ in length, as in a list of each person's friends, not of pairs")
        if resemblance(layout) or 0 not in _people_columns(layout, [0]):
            choice.refuse("its first two columns are not people")
        layout.columns.clear()
        layout.columns |= {"a": [0], "b": [1]}
        third = layout.values(2)  # weights, unless they rise from 0 as times do
        weighted = 0 in look.numbers(third) and layout.holds_numbers(2) and not look.rise(third)
        if layout.width == 3 and (weighted or set(third) == {"0", "1"}):
            layout.columns["weight"] = [2]
    choice.check()
    reading = Reading(inputs, layout, "ties")
    weights = reading.numbers("weight")
    for batch in reading.batches():
        if "weight" in batch.cells:  # such a file lists the pairs that are no friends as well
            batch.drop(weights.read(batch.text("weight")) == 0, "weight 0", unreadable=False)
        _keep_pairs(reading, batch, "self-tie")
    ids, (a, b) = reading.finish_people("a", "b")
    if guessed:
        _check_same_people(choice, a, b)
    reading.report("tie", people=len(ids), rows=len(a))
    return reading, ids, a, b


def read_cells(inputs: Inputs, path: Path) -> tuple[Reading, Sequence[str], Sequence[str], Intervals]:
    """The people, the cells, and who was in which when."""
    choice = inputs.table(path, _CELLS, inputs.settings.association_columns, least_width=4)
    layout = choice.layout
    if not layout.header and layout.width >= 4 and not choice.picks:
        if resemblance(layout) or are_moments(layout.values(2)) != are_moments(layout.values(3)):
            choice.refuse("its rows are no stays of user, cell, start and end")
        layout.columns |= {role: [at] for at, role in enumerate((*_CELLS.required, "end"))}
    _keep_one_ending(choice)
    choice.settle_days()
    choice.check()
    if not layout.columns.keys() & {"end", "duration"}:
        choice.refuse("found no end or duration column")
    reading = Reading(inputs, layout, "association")
    cells, spans = Numbering(), _Spans(reading)
    for batch in reading.batches():
        user, cell = id_cells(batch, "user"), id_cells(batch, "cell")
        batch.drop(blank(user) | blank(cell), "no user or cell")
        start, end = spans.read(batch)
        reading.keep_rows(batch, {"user": user}, start=start, end=end)
        reading.keep(cell=cells.draft(batch.keep(cell)))
    (user_ids, (users,)), (cell_ids, number) = reading.finish_people("user"), cells.finish()
    stays = Intervals(users, number[reading.column("cell")], reading.column("start"), reading.column("end"))
    reading.report("association", people=len(user_ids), seconds=stays.seconds(), cells=len(cell_ids))
    return reading, user_ids, cell_ids, stays


def _people_columns(layout: Layout, starts: Sequence[int]) -> list[int]:
    """Of these positions, those at which two columns of people may start. Several are equally likely.

    Two columns of people hold the same ids. Failing that, they hold fewer values than one of them does
    together with a column of times.
    """
    pairs = {at: (layout.values(at), layout.values(at + 1)) for at in starts if at + 1 < layout.width}
    alike = (at for at, (a, b) in pairs.items() if look.are_unix_times(a) == look.are_unix_times(b))
    starts = [at for at in alike if all(map(are_ids, pairs[at]))]
    if len(starts) < 2:
        return starts
    ahead = next(layout.look_ahead(**{str(at): [at] for at in range(max(starts) + 2)}))
    ids = [id_cells(ahead, column).unique() for column in ahead.cells]
    union = {at: pl.concat(ids[at : at + 2]).n_unique() for at in starts}
    shared = {at: (len(ids[at]) + len(ids[at + 1]) - union[at]) / max(union[at], 1) for at in starts}
    if max(shared.values()) >= _SHARED:
        return [at for at in starts if shared[at] > max(shared.values()) - _CLEAR_LEAD]
    return [at for at in starts if union[at] == min(union.values())]


def _keep_pairs(reading: Reading, batch: Batch, alone: str, **columns: NDArray[Any]) -> None:
    """Keep the two people of each row as `a` and `b`. A row with one person twice is skipped as `alone`."""
    a, b = id_cells(batch, "a"), id_cells(batch, "b")
    batch.drop(blank(a) | blank(b), "no person")
    # Bluetooth scans log -1 for an empty scan, and -2 for a device outside the study.
    batch.drop(a.is_in(("-1", "-2")) | b.is_in(("-1", "-2")), "nobody (id -1 or -2)", unreadable=False)
    batch.drop(a == b, alone, unreadable=False)
    reading.keep_rows(batch, {"a": a, "b": b}, **columns)


def _check_same_people(choice: Choice, a: IdArray, b: IdArray) -> None:
    """Refuse two columns that were taken for people by their places, and have hardly an id in common.

    That is under one in twenty. Among few rows or few people it may be chance, so those pass.
    """
    one, other = np.unique(a), np.unique(b)
    fewer = min(len(one), len(other))
    if len(a) >= 50 and fewer > 5 and 20 * len(np.intersect1d(one, other)) < fewer:
        names = f"{choice.layout.name('a')} and {choice.layout.name('b')}"
        choice.refuse(f"{names} have hardly an id in common, so they are not two columns of people")


class _Spans:
    """Reads each row's start and end. With no end or duration, both are the row's one time."""

    def __init__(self, reading: Reading) -> None:
        unit = reading.settings.contact_time_unit
        self._starts, self._ends = reading.times("start", unit), reading.times("end", unit)
        self._durations = Durations(reading.numbers("duration"), unit, self._starts)
        start, end = (reading.layout.columns.get(role, []) for role in ("start", "end"))
        self._share_a_day = len(end) == 2 and start[0] == end[0]

    def read(self, batch: Batch) -> tuple[FloatArray, FloatArray]:
        start = end = self._starts.moments(batch)
        if "end" in batch.cells:
            end = self._ends.moments(batch)
            if self._share_a_day:  # so from 23:50 to 00:10 ends on the next one
                end = np.where(end < start, end + timedelta(days=1).total_seconds(), end)
        elif "duration" in batch.cells:
            end = start + self._durations.read(batch.text("duration"))
        batch.drop(np.isnan(end), "unreadable time")
        if end is not start:
            batch.drop(end < start, "ends before it starts")
            batch.drop(end == start, "zero length", unreadable=False)
        return start, end
