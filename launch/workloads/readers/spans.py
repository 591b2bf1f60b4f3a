"""The start and the end of a contact or a stay, from whichever columns a table has."""

import numpy as np

from launch.workloads.readers.reading import Reading
from launch.workloads.readers.roles import Role
from launch.workloads.readers.rows import Batch
from launch.workloads.readers.values import are_figures, are_times
from protocol.tables import FloatArray

SPAN_ROLES = {
    "start": Role(
        "start starttime tstart begin timestart t time timestamp ts datetime contacttime from?", are_times
    ),
    "end": Role("end endtime tend stop timeend finish to?", are_times),
    "duration": Role("duration length seconds dur", are_figures),
}


class Spans:
    """Reads each row's start and end. With no end or duration, both are the row's one time."""

    def __init__(self, reading: Reading) -> None:
        unit, spelling = reading.settings.contact_time_unit, reading.settings.time_format
        self._starts, self._ends = (reading.times(role, unit, spelling) for role in ("start", "end"))
        self._durations = reading.times("duration", "s")

    def read(self, batch: Batch) -> tuple[FloatArray, FloatArray]:
        start = end = self._starts.read(batch.text("start"))
        if "end" in batch.cells:
            end = self._ends.read(batch.text("end"))
        elif "duration" in batch.cells:
            end = start + self._durations.read(batch.text("duration")) / (self._starts.per_second or 1)
        batch.drop(np.isnan(start) | np.isnan(end), "unreadable time")
        if end is not start:
            batch.drop(end < start, "ends before it starts")
            batch.drop(end == start, "zero length", unreadable=False)
        return start, end
