"""Which columns of a table of contacts are the two people, and which say when they met."""

from itertools import pairwise

from launch.workloads.readers.layout import Layout
from launch.workloads.readers.pairs import FIRST, SECOND, people_columns
from launch.workloads.readers.reading import find_table
from launch.workloads.readers.resemblance import resemblance
from launch.workloads.readers.roles import Picks, Roles, check_guesses, refuse
from launch.workloads.readers.source import Source
from launch.workloads.readers.spans import SPAN_ROLES
from launch.workloads.readers.values import are_moments, numbers, rise

SCAN_SECONDS = 20
"""A SocioPatterns row stands for a contact during this long before its time."""

CONTACT_ROLES = Roles(
    {"a": FIRST, "b": SECOND, **SPAN_ROLES}, ("a", "b", "start"), "workload.contact_columns"
)

Columns = dict[str, list[int]]
_SCANS = {"start": [0], "a": [1], "b": [2]}
_INTERVALS = {"a": [0], "b": [1], "start": [2], "either": [3]}  # an end or a duration


def find_contact_table(source: Source, picks: Picks, kind: str | None) -> Layout:
    layout = find_table(source, CONTACT_ROLES, picks, least_width=3)
    columns = layout.columns
    if "end" in columns and "duration" in columns:
        del columns["end" if "duration" in picks else "duration"]
    if "end" in columns and "start" not in columns and "a" in columns and "b" in columns:
        columns["start"] = columns.pop("end")
    if any(role not in columns for role in CONTACT_ROLES.required):
        if not kind and not picks and resemblance(layout):
            refuse(layout, CONTACT_ROLES, "its rows are no contacts")
        _add_usual_columns(layout, kind)
    check_guesses(layout, CONTACT_ROLES, picks)
    lasting = bool({"end", "duration", "either"} & set(columns))
    if layout.header and not lasting and kind != "sociopatterns" and "start" not in picks:
        following = columns["start"][0] + 1
        spare = following not in layout.positions and layout.holds_numbers(following)
        if kind or (spare and min(numbers(layout.values(following)), default=0) >= 0):
            raise source.error(f"found no end or duration column; set {CONTACT_ROLES.key} or contact_format")
    return layout


def _add_usual_columns(layout: Layout, kind: str | None) -> None:
    columns = layout.columns
    if "end" in columns or "duration" in columns:
        usual = {role: _INTERVALS[role] for role in CONTACT_ROLES.required}
    else:
        usual = {"sociopatterns": _SCANS, "intervals": _INTERVALS}[kind] if kind else _guess_columns(layout)
    free = {role: at for role, at in usual.items() if role not in columns}
    if all(at not in columns.values() and at[0] < layout.width for at in free.values()):
        columns.update(free)


def _guess_columns(layout: Layout) -> Columns:
    """The people stand before their times, or after them."""
    timed = [layout.holds_numbers(position) for position in range(4)]
    later = {"start": [0], "either": [1], "a": [2], "b": [3]}
    if all(are_moments(layout.values(at)) == (at < 2) for at in range(4)) and people_columns(layout, [2]):
        return later
    starts = [start for start, possible in enumerate((timed[2], timed[0])) if possible]
    likely = people_columns(layout, starts)
    if len(likely) == 2:
        by_time = rise(layout.values(0)) and not rise(layout.values(2))
        likely = [int(_on_scan_grid(layout) or (not timed[3] and (by_time or len(layout.sample) == 1)))]
    if not likely:
        return later if timed[0] and timed[1] and people_columns(layout, [2]) else {}
    if likely == [1]:
        return _SCANS
    people = {"a": [0], "b": [1]}
    if timed[3] and are_moments(layout.values(3)) and not are_moments(layout.values(2)):
        return people | {"start": [3]}  # after a weight, as in KONECT's files
    signal_strength = max(numbers(layout.values(3)), default=1) <= 0
    return _INTERVALS if timed[3] and not signal_strength else people | {"start": [2]}


def _on_scan_grid(layout: Layout) -> bool:
    steps = [later - earlier for earlier, later in pairwise(numbers(layout.values(0))) if later != earlier]
    return sum(step % SCAN_SECONDS == 0 for step in steps) > 0.8 * len(steps)
