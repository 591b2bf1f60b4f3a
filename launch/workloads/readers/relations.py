"""Files of friendships, and of the cells that users were in."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from launch.workloads.intervals import Intervals
from launch.workloads.readers.ids import Numbering, blank, id_cells
from launch.workloads.readers.layout import Layout
from launch.workloads.readers.pairs import FIRST, SECOND, check_same_people, keep_pairs, people_columns
from launch.workloads.readers.reading import USER_NAMES, Inputs, Reading, find_table
from launch.workloads.readers.resemblance import resemblance
from launch.workloads.readers.roles import Role, Roles, check_guesses, picks_of, refuse
from launch.workloads.readers.spans import SPAN_ROLES, Spans
from launch.workloads.readers.values import are_figures, are_ids, are_moments
from protocol.tables import IdArray

_TIES = Roles(
    {
        "a": FIRST,
        "b": replace(SECOND, names=f"{SECOND.names} friend friendid alter"),
        "weight": Role("weight? w?", are_figures),
    },
    required=("a", "b"),
    key="workload.tie_columns",
)
_CELLS = Roles(
    {
        "user": Role(USER_NAMES, are_ids),
        "cell": Role("cell cellid bs station basestation tower ap", are_ids),
        **SPAN_ROLES,
    },
    required=("user", "cell", "start"),
    key="workload.association_columns",
)


def read_ties(inputs: Inputs, path: Path) -> tuple[Reading, Sequence[str], IdArray, IdArray]:
    """The people, and for each row who names whom as a friend."""
    picks = picks_of(inputs.settings.tie_columns)
    layout = find_table(inputs.source(path), _TIES, picks)
    guessed = not {"a", "b"} <= layout.columns.keys() and layout.width >= 2 and not picks
    if guessed:
        _check_list_of_pairs(layout)
        layout.columns = {"a": [0], "b": [1]}
        if layout.width == 3 and set(layout.values(2)) == {"0", "1"}:
            layout.columns["weight"] = [2]
    check_guesses(layout, _TIES, picks)
    reading, people = Reading(inputs, layout, "ties"), Numbering()
    weights = reading.numbers("weight")
    for batch in reading.batches():
        if "weight" in batch.cells:  # such a file lists the pairs that are no friends as well
            batch.drop(weights.read(batch.text("weight")) == 0, "weight 0", unreadable=False)
        keep_pairs(reading, batch, people, "self-tie")
    reading.finish()
    ids, final = reading.number_people(people)
    a, b = final[reading.column("a")], final[reading.column("b")]
    if guessed:
        check_same_people(layout, _TIES, a, b)
    return reading, ids, a, b


def _check_list_of_pairs(layout: Layout) -> None:
    widths = Counter(map(len, layout.sample))
    if len(widths) > 2 and 5 * widths[layout.width] < 4 * len(layout.sample):
        refuse(
            layout, _TIES, "its rows differ in length, as in a list of each person's friends, not of pairs"
        )
    if resemblance(layout) or 0 not in people_columns(layout, [0]):
        refuse(layout, _TIES, "its first two columns are not people")


def read_cells(inputs: Inputs, path: Path) -> tuple[Reading, Sequence[str], Sequence[str], Intervals]:
    """The people, the cells, and who was in which when."""
    picks = picks_of(inputs.settings.association_columns)
    layout = find_table(inputs.source(path), _CELLS, picks, least_width=4)
    if not layout.header and layout.width >= 4 and not picks:
        if resemblance(layout) or are_moments(layout.values(2)) != are_moments(layout.values(3)):
            refuse(layout, _CELLS, "its rows are no stays of user, cell, start and end")
        layout.columns = {role: [at] for at, role in enumerate((*_CELLS.required, "end"))}
    check_guesses(layout, _CELLS, picks)
    if not layout.columns.keys() & {"end", "duration"}:
        refuse(layout, _CELLS, "found no end or duration column")
    reading = Reading(inputs, layout, "association")
    people, cells, spans = Numbering(), Numbering(), Spans(reading)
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
    return reading, user_ids, cell_ids, Intervals(*columns, reading.column("start"), reading.column("end"))
