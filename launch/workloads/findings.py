"""What was read, skipped and generated, for the report."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from protocol.notes import WarningNote

_FEW_ROWS = 0.01
_EXAMPLE_LENGTH = 200
# For each file beside the log: how its keys in the report start, and its figures with their words.
_FILES = {
    "Contacts": ("contact", {"people": "people", "seconds": ""}),
    "Positions": ("position", {"people": "people", "seconds": ""}),
    "Ties": ("tie", {"people": "people", "rows": "ties"}),
    "Association": ("association", {"people": "people", "cells": "cells", "seconds": ""}),
    "Sites": ("site", {"rows": "sites"}),
}


def excerpt(text: str) -> str:
    """A user's text, short and safe to print."""
    return repr(text if len(text) <= _EXAMPLE_LENGTH else text[:_EXAMPLE_LENGTH] + "...")


@dataclass(slots=True)
class Skips:
    """The rows of one input that did not count, by reason."""

    reasons: dict[str, dict[str, Any]] = field(default_factory=dict)

    def add(self, reason: str, count: int, line: int | None, example: str) -> None:
        entry = self.reasons.setdefault(
            reason, {"count": 0, "line": line, "example": example[:_EXAMPLE_LENGTH]}
        )
        entry["count"] += count

    def include(self, other: "Skips", file: str | None) -> None:
        """Add the rows of `other`. Where an input has several files, an example names its `file`."""
        for reason, entry in other.reasons.items():
            first = entry | {"count": 0} | ({"file": file} if file else {})
            self.reasons.setdefault(reason, first)["count"] += entry["count"]

    def why_no_rows(self) -> str:
        return f"no row counts: {self.describe()}" if self.reasons else "the file has no rows of data"

    def describe(self) -> str:
        def one(reason: str, entry: dict[str, Any]) -> str:
            where = f"line {entry['line']}: " if entry["line"] else ""
            return f"{entry['count']:,} {reason} (first: {where}{excerpt(entry['example'])})"

        return "; ".join(one(reason, entry) for reason, entry in self.reasons.items())


@dataclass(slots=True)
class Findings:
    """What the readers and generators of one workload have to report."""

    rows: int | None = None
    counted: int | None = None
    requests: int | None = None  # that the counted rows make
    logged_bytes: int | None = None
    contacts: int | None = None
    format: str | None = None  # of the log
    columns: dict[str, str] | None = None  # the log's fields that were used, by role
    users: int | None = None  # of the log
    seconds: float | None = None  # from its first request to its last
    files: dict[str, Any] = field(default_factory=dict)  # what came of the other files, by the report's keys
    generated: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _skips: dict[str, Skips] = field(default_factory=dict)

    def skips(self, key: str) -> Skips:
        """The skipped rows of the input that this scenario key names."""
        return self._skips.setdefault(key, Skips())

    def summary(self, devices: int, contents: int) -> dict[str, Any]:
        """The report's `input` part."""
        return {
            "rows": self.rows,
            "counted": self.counted,
            "requests": self.requests,
            "logged_bytes": self.logged_bytes,
            "contacts": self.contacts,
            "devices": devices,
            "contents": contents,
            "format": self.format,
            "columns": self.columns,
            "users": self.users,
            "seconds": self.seconds,
            **{f"{file}_{name}": None for file, figures in _FILES.values() for name in ("columns", *figures)},
            **self.files,
            "skipped": {key: skips.reasons for key, skips in self._skips.items() if skips.reasons},
            "generated": self.generated,
        }

    def warn(self, note: str) -> None:
        self.notes.append(WarningNote(note))

    def all_notes(self) -> tuple[str, ...]:
        skipped = (self._skipped(key, skips) for key, skips in self._skips.items() if skips.reasons)
        return tuple(dict.fromkeys([*skipped, *self.notes]))

    def _skipped(self, key: str, skips: Skips) -> str:
        """Any log has rows that are no downloads. Losing others is a warning, unless they are few."""
        counts = {reason: entry["count"] for reason, entry in skips.reasons.items()}
        note = f"Skipped in {key}: {', '.join(f'{count:,} {reason}' for reason, count in counts.items())}."
        lost = sum(count for reason, count in counts.items() if not reason.startswith(("status", "method")))
        rows = {"log": self.rows, "contacts": self.contacts}.get(key) or 0
        return WarningNote(note) if lost > _FEW_ROWS * rows else note


def input_lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """For each file of a report's `input`, which columns were used and what came of them."""
    if found.get("columns"):
        figures = {"requests": "requests", "contents": "contents", "users": "users", "seconds": ""}
        yield (
            "Log",
            f"{_what_came(found, '', figures)}; read as {found['format']}, with {named(found['columns'])}",
        )
    for title, (file, figures) in _FILES.items():
        if columns := found.get(f"{file}_columns"):
            contacts = (
                f", {_counted(found['contacts'], 'contacts')}" if file in ("contact", "position") else ""
            )
            yield title, f"{_what_came(found, f'{file}_', figures)}{contacts}; read with {named(columns)}"


def named(columns: dict[str, str]) -> str:
    return ", ".join(f"{role} = {excerpt(name)}" for role, name in columns.items())


def _counted(count: int, plural: str) -> str:
    return f"{count:,} {plural if count != 1 else plural.replace('people', 'person').removesuffix('s')}"


def _what_came(found: dict[str, Any], prefix: str, figures: dict[str, str]) -> str:
    counts = ((found.get(prefix + key), word) for key, word in figures.items() if word)
    text = ", ".join(_counted(count, word) for count, word in counts if count is not None)
    seconds = found.get(f"{prefix}seconds")
    if seconds is None:
        return text
    units = (("years", 365.25 * 86_400), ("days", 86_400), ("hours", 3600), ("minutes", 60))
    word, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))
    return f"{text} over {round(seconds / length, 1):,g} {word}"
