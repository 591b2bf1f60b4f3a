"""Contact traces: scans such as those of SocioPatterns, The ONE's connection events, and intervals."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from launch.workloads.intervals import Intervals
from launch.workloads.readers.contact_layout import CONTACT_ROLES, SCAN_SECONDS, find_contact_table
from launch.workloads.readers.ids import Numbering
from launch.workloads.readers.layout import Layout
from launch.workloads.readers.pairs import check_same_people, keep_pairs
from launch.workloads.readers.parquet import is_parquet
from launch.workloads.readers.patterns import match_lines
from launch.workloads.readers.reading import Inputs, Reading
from launch.workloads.readers.roles import picks_of
from launch.workloads.readers.source import Source
from launch.workloads.readers.spans import Spans
from protocol.tables import FloatArray, IdArray

_EVENT = (
    r"(?i)^\s*(?P<start>[0-9.e+]+(?:,[0-9]+)?)[\s,;]+CONN[\s,;]+(?P<a>[^\s,;]+)[\s,;]+(?P<b>[^\s,;]+)[\s,;]+"
    r"(?P<state>up|down)(?:[\s,;]|$)"
)


def read_contacts(inputs: Inputs, path: Path) -> tuple[Sequence[str], Intervals]:
    """The people, and their contacts with overlaps merged, each pair once."""
    settings, source, people = inputs.settings, inputs.source(path), Numbering()
    picks, kind = picks_of(settings.contact_columns), settings.contact_format
    events = _find_events(source, kind == "one") if kind == "one" or not (kind or picks) else None
    reading = Reading(inputs, events or find_contact_table(source, picks, kind), "contacts")
    (_read_events if events else _read_table)(reading, people)
    reading.finish()
    inputs.findings.contacts = reading.counter.rows
    ids, final = reading.number_people(people)
    a, b = final[reading.column("a")], final[reading.column("b")]
    if not (reading.layout.header or kind or picks):
        check_same_people(reading.layout, CONTACT_ROLES, a, b)
    low, high, start = np.minimum(a, b), np.maximum(a, b), reading.column("start")
    if events:
        return ids, _pair_events(reading, low, high, start).merged()
    end = reading.column("end")
    if not reading.layout.columns.keys() & {"end", "duration"}:
        start = end - _scan_period(reading, end)
    return ids, Intervals(low, high, start, end).merged()


def _read_table(reading: Reading, people: Numbering) -> None:
    columns = reading.layout.columns
    if "either" in columns:
        columns[_end_or_duration(reading)] = columns["either"]
        del columns["either"]
    if not reading.layout.header and not picks_of(reading.settings.contact_columns) and columns["a"] != [1]:
        reading.note(f"its columns were read as {', '.join(sorted(columns, key=columns.__getitem__))}")
    spans = Spans(reading)
    for batch in reading.batches():
        start, end = spans.read(batch)
        keep_pairs(reading, batch, people, "self-contact", start=start, end=end)


def _end_or_duration(reading: Reading) -> str:
    """An end is not below its start, and a duration soon is."""
    starts, others = reading.times("start", "s"), reading.times("either", "s")
    above = below = 0
    for batch in reading.layout.look_ahead(**reading.layout.columns):
        start, other = starts.read(batch.text("start")), others.read(batch.text("either"))
        above, below = above + int((other >= start).sum()), below + int((other < start).sum())
    if below >= above > 0 or not above:
        return "duration"
    if above >= 3 * below:
        return "end"
    raise reading.source.error(f"the fourth column may be an end or a duration; set {CONTACT_ROLES.key}")


def _scan_period(reading: Reading, time: FloatArray) -> float:
    """How long a row with one time stands for: the step of the scans, where the times show one."""
    settings = reading.settings
    if settings.contact_period or settings.contact_format == "sociopatterns":
        return settings.contact_period or SCAN_SECONDS
    gaps = np.diff(np.unique(time)).round(3)
    steps, counts = np.unique(gaps, return_counts=True)
    period = float(SCAN_SECONDS)
    if counts.max(initial=0) >= 4 and (step := float(steps[counts.argmax()])) > 1:
        period = step if (gaps % step == 0).mean() > 0.8 else period
    if period != SCAN_SECONDS or (gaps % SCAN_SECONDS != 0).sum() > len(gaps) / 5:
        reading.note(f"a row was taken for a contact of {period:g} s; workload.contact_period sets another")
    return period


def _find_events(source: Source, forced: bool) -> Layout | None:
    if is_parquet(source) and not forced:
        return None
    events = match_lines(source, (_EVENT,), 0 if forced else 1e-9)
    if events is None:
        return None
    columns = {name: [position] for position, name in enumerate(events.header)}
    return replace(events, columns=columns, mismatch="not a CONN event", mismatch_is_damage=False)


def _read_events(reading: Reading, people: Numbering) -> None:
    times = reading.times("start", reading.settings.contact_time_unit)
    for batch in reading.batches():
        time = times.read(batch.text("start").str.replace(",", ".", literal=True))
        batch.drop(np.isnan(time), "unreadable time")
        up = (batch.text("state").str.len_chars() == len("up")).to_numpy()
        keep_pairs(reading, batch, people, "self-contact", start=time, up=up)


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
