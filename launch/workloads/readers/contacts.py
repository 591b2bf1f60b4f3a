"""Contact traces: SocioPatterns samples, The ONE's connection events, and intervals."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from launch.workloads.intervals import Intervals
from launch.workloads.readers.ids import Numbering, blank, id_cells, plain_integers
from launch.workloads.readers.layout import Layout, Roles, find_layout, require_columns
from launch.workloads.readers.reading import Reading
from launch.workloads.readers.rows import Batch, matched_batches
from protocol.tables import FloatArray, IdArray

SAMPLE_SECONDS = 20
"""A SocioPatterns row stands for a contact during this long before its time."""

FIRST_NAMES = "a i u source src id1 ida node1 nodea user1 usera device1 devicea person1 host1 user ego from"
SECOND_NAMES = "b j v target dst id2 idb node2 nodeb user2 userb device2 deviceb person2 host2 peer other to"
START_NAMES = "start starttime tstart begin timestart t time timestamp ts datetime from"
END_NAMES = "end endtime tend stop timeend finish to"
DURATION_NAMES = "duration length seconds dur"

_ROLES = Roles(
    {"a": FIRST_NAMES, "b": SECOND_NAMES, "start": START_NAMES, "end": END_NAMES, "duration": DURATION_NAMES},
    required=("a", "b", "start"),
    key="workload.contact_columns",
)
_EVENT = re.compile(
    r"\s*+(?P<start>[\d.eE+]++(?:,\d++)?)[\s,;]++CONN[\s,;]++(?P<a>[^\s,;]++)[\s,;]++(?P<b>[^\s,;]++)[\s,;]++"
    r"(?P<state>up|down)\b",
    re.IGNORECASE,
)
_SAMPLES = {"start": [0], "a": [1], "b": [2]}
_INTERVALS = {"a": [0], "b": [1], "start": [2], "either": [3]}  # an end or a duration


def read_contacts(reading: Reading) -> tuple[Sequence[str], Intervals]:
    """The people, and their contacts with overlaps merged, each pair once."""
    people, kind = Numbering(), reading.settings.contact_format
    picked = reading.settings.contact_columns.model_dump(exclude_none=True)
    if kind is None and not picked and any(_EVENT.match(line) for _, line in reading.source.sample()):
        kind = "one"
    if kind == "one":
        _read_events(reading, people)
    else:
        reading.layout = _layout(reading, kind)
        _read_table(reading, people)
    reading.finish()
    ids, final = reading.number_people(people)
    a, b = final[reading.column("a")], final[reading.column("b")]
    low, high, start = np.minimum(a, b), np.maximum(a, b), reading.column("start")
    if kind == "one":
        contacts = _pair_events(reading, low, high, start)
    else:
        contacts = Intervals(low, high, start, reading.column("end"))
    return ids, contacts.merged()


def _layout(reading: Reading, kind: str | None) -> Layout:
    picks = reading.settings.contact_columns.model_dump()
    layout = find_layout(reading.source, _ROLES, picks, least_width=3)
    columns = layout.columns
    if "end" in columns and "duration" in columns:
        del columns["end" if picks["duration"] is not None else "duration"]
    if "end" in columns and "start" not in columns and "a" in columns and "b" in columns:
        columns["start"] = columns.pop("end")
    if any(role not in columns for role in _ROLES.required):
        usual = {"sociopatterns": _SAMPLES, "intervals": _INTERVALS}.get(kind or _guess_format(layout), {})
        if "end" in columns or "duration" in columns:
            usual = {role: _INTERVALS[role] for role in _ROLES.required}
        taken = list(columns.values())
        free = {role: at for role, at in usual.items() if role not in columns}
        if all(at not in taken and at[0] < layout.width for at in free.values()):
            columns.update(free)
    require_columns(reading.source, layout, _ROLES)
    lasting = bool({"end", "duration", "either"} & set(columns))
    if layout.header and not lasting and kind != "sociopatterns" and picks["start"] is None:
        spare = set(range(layout.width)) - {at[0] for at in columns.values()}
        if kind or (columns["start"][0] + 1 in spare and layout.holds_numbers(columns["start"][0] + 1)):
            raise reading.source.error(f"found no end or duration column; set {_ROLES.key} or contact_format")
    return layout


def _guess_format(layout: Layout) -> str:
    first = plain_integers(layout.values(0))
    times = [int(cell) for cell in first if cell.isdecimal() and len(cell) < 20]
    steps = [later - earlier for earlier, later in pairwise(times) if later != earlier]
    on_grid = sum(step % SAMPLE_SECONDS == 0 for step in steps) > 0.8 * len(steps)
    are_people = 2 * len(set(first) & set(plain_integers(layout.values(1)))) >= len(set(first))
    if layout.width >= 4 and layout.holds_numbers(2) and layout.holds_numbers(3):
        return "sociopatterns" if on_grid and not are_people else "intervals"
    if layout.holds_numbers(0) and (on_grid or not are_people):
        return "sociopatterns"
    return ""


def _keep_pairs(reading: Reading, batch: Batch, people: Numbering, **columns: FloatArray) -> None:
    a, b = id_cells(batch, "a"), id_cells(batch, "b")
    batch.drop(blank(a) | blank(b), "no person")
    batch.drop(np.fromiter(map(str.__eq__, a, b), np.bool_, len(a)), "self-contact", unreadable=False)
    reading.keep(a=people.draft(batch.keep(a)), b=people.draft(batch.keep(b)))
    reading.keep(**{name: values[batch.kept] for name, values in columns.items()})
    reading.limit_people(people)


def _read_table(reading: Reading, people: Numbering) -> None:
    assert reading.layout is not None
    columns = reading.layout.columns
    if "either" in columns:
        role = _end_or_duration(reading)
        columns[role] = columns.pop("either")
        reading.note(f"its columns were read as a, b, start, {role}")
    spans = Spans(reading)
    for batch in reading.batches():
        start, end = spans.read(batch)
        _keep_pairs(reading, batch, people, start=start, end=end)


def _end_or_duration(reading: Reading) -> str:
    """An end is not below its start, and a duration soon is."""
    starts, others = reading.times("start", "s"), reading.times("either", "s")
    above = below = 0
    for batch in reading.batches(counted=False):
        start, other = starts.read(batch.text("start")), others.read(batch.text("either"))
        above, below = above + int((other >= start).sum()), below + int((other < start).sum())
    if below >= above > 0 or not above:
        return "duration"
    if above >= 3 * below:
        return "end"
    raise reading.source.error(f"the fourth column may be an end or a duration; set {_ROLES.key}")


class Spans:
    """Reads the start and the end of each row, from the columns that the table has."""

    def __init__(self, reading: Reading) -> None:
        unit, spelling = reading.settings.contact_time_unit, reading.settings.time_format
        self._starts, self._ends = (reading.times(role, unit, spelling) for role in ("start", "end"))
        self._durations = reading.times("duration", "s")

    def read(self, batch: Batch) -> tuple[FloatArray, FloatArray]:
        start = self._starts.read(batch.text("start"))
        if "end" in batch.cells:
            end = self._ends.read(batch.text("end"))
        elif "duration" in batch.cells:
            end = start + self._durations.read(batch.text("duration")) / (self._starts.per_second or 1)
        else:
            start, end = start - SAMPLE_SECONDS, start
        batch.drop(np.isnan(start) | np.isnan(end), "unreadable time")
        batch.drop(end < start, "ends before it starts")
        batch.drop(end == start, "zero length", unreadable=False)
        return start, end


def _read_events(reading: Reading, people: Numbering) -> None:
    times = reading.times("start", reading.settings.contact_time_unit)
    for batch in matched_batches(reading.tally, _EVENT, "not a CONN event", unreadable=False):
        time = times.read([cell.replace(",", ".") for cell in batch.text("start")])
        batch.drop(np.isnan(time), "unreadable time")
        up = np.array([len(state) == 2 for state in batch.text("state")], float)
        _keep_pairs(reading, batch, people, start=time, up=up)


def _pair_events(reading: Reading, low: IdArray, high: IdArray, time: FloatArray) -> Intervals:
    """A contact lasts from an `up` to the pair's next event, or else to the end of the trace.

    So a repeated `up` carries the contact on, and a `down` with no `up` does nothing.
    """
    order = np.lexsort((time, high, low))
    low, high, time, up = low[order], high[order], time[order], reading.column("up")[order] > 0
    same_pair = np.append((low[1:] == low[:-1]) & (high[1:] == high[:-1]), False)
    end = np.where(same_pair, np.roll(time, -1), time.max())
    contacts = Intervals(low, high, time, end).take(up & (end > time))
    if not len(contacts):
        raise reading.source.error("no connection in it lasts any time")
    return contacts
