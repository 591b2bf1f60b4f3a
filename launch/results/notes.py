"""The notes of a report or of a sweep, and which of them are warnings."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from core.units import parse_size
from launch.results.report import Report, fault_name
from launch.telemetry.text import MACHINE_BOUND
from protocol.notes import WarningNote, warnings_among

# With its unit of size, if it has one. The digits of a name, such as bs:3 or 1.log, are no number.
_NUMBER = re.compile(r"((?<![\w:./-])\d+(?:,\d{3})*(?:\.\d+)?(?: ?[KMGT]?i?B|%)?(?![\w/]|[.,:-]\w))")


def with_warnings(report: Report) -> Report:
    """The finished report. `notes` holds all its notes as text, and `warnings` repeats the marked ones."""
    return report | {"notes": [*map(str, report["notes"])], "warnings": [*warnings_among(report["notes"])]}


def _from_figures(report: Report) -> Iterator[str]:
    """The warnings that follow from a report's figures."""
    if report.get("malformed"):
        yield f"{report['malformed']:,} malformed messages were dropped"
    for fault in report.get("faults") or ():
        if fault.get("touches_nothing"):
            yield f"The fault {fault_name(fault)} changes no link of this network, so it tests nothing."
    if report.get("command") == "plan":  # it shows only predictions, so whatever qualifies them matters
        yield from (note for note in (report.get("planner") or {}).get("notes") or () if "predict" in note)
    if report.get("machine_bound"):
        cause = MACHINE_BOUND
        if added := report.get("machine_ms"):
            mean = report["latency_ms"]["mean"]
            cause = f"The machine added {added:,.1f} ms of the mean latency of {mean:,.1f} ms."
        yield f"{cause} Use --virtual, or lower testbed.rate or testbed.payload_scale."


def marked(notes: Iterable[str], warnings: Iterable[str] | None) -> list[str]:
    """Stored notes, each once, with the warnings first and marked.

    Before 0.4.0 no `warnings` were stored, so any of the notes may be one.
    """
    notes = list(notes)
    return list(dict.fromkeys([*map(WarningNote, notes if warnings is None else warnings), *notes]))


def notes_of(report: Report) -> list[str]:
    """Those of a report and of its planner."""
    notes: list[str] = [*map(WarningNote, _from_figures(report))]
    for part in (report, report.get("planner") or {}):
        notes += marked(part.get("notes") or (), part.get("warnings"))
    return marked(notes, warnings_among(notes))


def _amount(number: str) -> float:
    number = number.replace(",", "").removesuffix("%")
    with suppress(ValueError):
        return parse_size(number) if number.endswith("B") else float(number)
    return math.inf


def _span(texts: Sequence[str]) -> str:
    """What several notes have at one place: the same text, or numbers from the least to the greatest."""
    return texts[0] if len(set(texts)) == 1 else f"{min(texts, key=_amount)} to {max(texts, key=_amount)}"


def merged_notes(points: Sequence[Iterable[str]]) -> list[str]:
    """The notes of a sweep's points, commonest first. Those that differ only in their numbers become one."""
    alike: dict[tuple[type[str], tuple[str, ...]], list[tuple[int, list[str]]]] = {}
    for point, notes in enumerate(points):
        for note in notes:
            pieces = _NUMBER.split(note)
            alike.setdefault((type(note), tuple(pieces[::2])), []).append((point, pieces))
    counted = []
    for (kind, _), found in alike.items():
        text = "".join(map(_span, zip(*(pieces for _, pieces in found), strict=True)))
        count = len({point for point, _ in found})
        counted.append(
            (count, kind(text if count == len(points) else f"{text} ({count:,} of {len(points):,} points)"))
        )
    return [note for _, note in sorted(counted, key=lambda pair: -pair[0])]
