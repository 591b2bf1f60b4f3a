"""What contacts and ties share: two columns of people, which must be told from the other columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from launch.workloads.readers.ids import Numbering, blank, id_cells, plain_integers
from launch.workloads.readers.layout import Layout
from launch.workloads.readers.reading import Reading
from launch.workloads.readers.roles import Role, Roles, refuse
from launch.workloads.readers.rows import Batch
from launch.workloads.readers.values import are_ids, are_unix_times
from protocol.tables import IdArray

FIRST = Role(
    "a i u source src id1 ida node1 nodea user1 usera device1 devicea person1 host1 user ego from?", are_ids
)
SECOND = Role(
    "b j v target dst id2 idb node2 nodeb user2 userb device2 deviceb person2 host2 peer other to?", are_ids
)

_SHARED = 0.25  # two columns of the same people have at least this share of their ids in common
_CLEAR_LEAD = 0.2


def people_columns(layout: Layout, starts: Sequence[int]) -> list[int]:
    """Of these positions, those at which two columns of people may start. Several are equally likely.

    Two columns of people hold the same ids. Failing that, they hold fewer values than one of them does
    together with a column of times.
    """
    starts = [start for start in starts if start + 1 < layout.width and _may_be_people(layout, start)]
    if len(starts) < 2:
        return starts
    ahead = next(layout.look_ahead(cells=list(range(max(starts) + 2))))
    ids = [plain_integers(column).unique() for column in ahead.cells["cells"]]
    union = {at: pl.concat(ids[at : at + 2]).n_unique() for at in starts}
    shared = {at: (len(ids[at]) + len(ids[at + 1]) - union[at]) / max(union[at], 1) for at in starts}
    if max(shared.values()) >= _SHARED:
        return [at for at in starts if shared[at] > max(shared.values()) - _CLEAR_LEAD]
    return [at for at in starts if union[at] == min(union.values())]


def _may_be_people(layout: Layout, start: int) -> bool:
    one, other = layout.values(start), layout.values(start + 1)
    return are_ids(one) and are_ids(other) and are_unix_times(one) == are_unix_times(other)


def keep_pairs(
    reading: Reading, batch: Batch, people: Numbering, alone: str, **columns: NDArray[Any]
) -> None:
    """Keep the two people of each row as `a` and `b`. A row with one person twice is skipped as `alone`."""
    a, b = id_cells(batch, "a"), id_cells(batch, "b")
    batch.drop(blank(a) | blank(b), "no person")
    # Bluetooth scans log -1 for an empty scan, and -2 for a device outside the study.
    batch.drop(a.is_in(("-1", "-2")) | b.is_in(("-1", "-2")), "nobody (id -1 or -2)", unreadable=False)
    batch.drop(a == b, alone, unreadable=False)
    reading.keep(a=people.draft(batch.keep(a)), b=people.draft(batch.keep(b)))
    reading.keep(**{name: values[batch.kept] for name, values in columns.items()})
    reading.limit_people(people)


def check_same_people(layout: Layout, roles: Roles, a: IdArray, b: IdArray) -> None:
    """Refuse two columns that were taken for people by their places, and have hardly an id in common."""
    one, other = np.unique(a), np.unique(b)
    fewer = min(len(one), len(other))
    if len(a) >= 50 and fewer > 5 and 20 * len(np.intersect1d(one, other)) < fewer:
        names = f"{layout.name('a')} and {layout.name('b')}"
        refuse(layout, roles, f"{names} have hardly an id in common, so they are not two columns of people")
