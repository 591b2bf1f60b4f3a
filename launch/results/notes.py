"""The notes of a report, and which of them are warnings."""

from collections.abc import Iterator

from launch.results.report import Report
from launch.telemetry.text import MACHINE_BOUND
from protocol.notes import WarningNote, warnings_among


def with_warnings(report: Report) -> Report:
    """The finished report. `notes` holds all its notes as text, and `warnings` repeats the marked ones."""
    return report | {"notes": [*map(str, report["notes"])], "warnings": [*warnings_among(report["notes"])]}


def _from_figures(report: Report) -> Iterator[str]:
    """The warnings that follow from a report's figures."""
    if report.get("malformed"):
        yield f"{report['malformed']:,} malformed messages were dropped"
    for fault in report.get("faults") or ():
        if fault.get("touches_nothing"):
            name = f"{fault['kind']} {fault['target']}"
            yield f"The fault {name} changes no link of this network, so it tests nothing."
    if report.get("machine_bound"):
        yield f"{MACHINE_BOUND} Lower testbed.rate or testbed.payload_scale."


def notes_of(report: Report) -> list[str]:
    """Each note of a report and of its planner once, with the warnings first, and those marked."""
    warnings = [*_from_figures(report)]
    notes: list[str] = []
    for part in (report, report.get("planner") or {}):
        notes += part.get("notes") or ()
        # Before 0.4.0 a report did not tell them apart, and any of its notes may matter.
        warnings += part.get("warnings", part.get("notes")) or ()
    return list(dict.fromkeys([*map(WarningNote, warnings), *notes]))
