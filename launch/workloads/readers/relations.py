"""Files of friendships, and of the cells that users were in."""

from collections.abc import Sequence

import numpy as np

from launch.workloads.intervals import Intervals
from launch.workloads.readers import contacts
from launch.workloads.readers.ids import Numbering, blank, id_cells
from launch.workloads.readers.layout import Roles, find_layout, require_columns
from launch.workloads.readers.reading import USER_NAMES, Reading
from protocol.tables import IdArray

_TIES = Roles({"a": contacts.FIRST_NAMES, "b": f"{contacts.SECOND_NAMES} friend friendid alter"}, ("a", "b"))
_CELLS = Roles(
    {
        "user": USER_NAMES,
        "cell": "cell cellid bs station basestation tower ap",
        "start": contacts.START_NAMES,
        "end": contacts.END_NAMES,
        "duration": contacts.DURATION_NAMES,
    },
    required=("user", "cell", "start", "end"),
)


def read_ties(reading: Reading) -> tuple[Sequence[str], IdArray, IdArray]:
    """The people, and for each row who names whom as a friend."""
    layout = reading.layout = find_layout(reading.source, _TIES, {})
    if len(layout.columns) < 2 and layout.width >= 2:
        layout.columns = {"a": [0], "b": [1]}
    require_columns(reading.source, layout, _TIES)
    people = Numbering()
    for batch in reading.batches():
        a, b = id_cells(batch, "a"), id_cells(batch, "b")
        batch.drop(blank(a) | blank(b), "no person")
        batch.drop(np.fromiter(map(str.__eq__, a, b), np.bool_, len(a)), "self-tie", unreadable=False)
        reading.keep(a=people.draft(batch.keep(a)), b=people.draft(batch.keep(b)))
        reading.limit_people(people)
    reading.finish()
    ids, final = reading.number_people(people)
    return ids, final[reading.column("a")], final[reading.column("b")]


def read_cells(reading: Reading) -> tuple[Sequence[str], Sequence[str], Intervals]:
    """The people, the cells, and who was in which when."""
    layout = reading.layout = find_layout(reading.source, _CELLS, {}, least_width=4)
    if not layout.header and layout.width >= 4:
        layout.columns = {role: [position] for position, role in enumerate(_CELLS.required)}
    if "duration" not in layout.columns or not {"user", "cell", "start"} <= set(layout.columns):
        require_columns(reading.source, layout, _CELLS)
    people, cells, spans = Numbering(), Numbering(), contacts.Spans(reading)
    for batch in reading.batches():
        user, cell = id_cells(batch, "user"), id_cells(batch, "cell")
        batch.drop(blank(user) | blank(cell), "no user or cell")
        start, end = spans.read(batch)
        reading.keep(user=people.draft(batch.keep(user)), cell=cells.draft(batch.keep(cell)))
        reading.keep(start=start[batch.kept], end=end[batch.kept])
        reading.limit_people(people)
    reading.finish()
    (user_ids, user_number), (cell_ids, cell_number) = reading.number_people(people), cells.finish()
    columns = user_number[reading.column("user")], cell_number[reading.column("cell")]
    return user_ids, cell_ids, Intervals(*columns, reading.column("start"), reading.column("end"))
