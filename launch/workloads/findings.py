"""What was read, skipped and generated, for the report."""

from dataclasses import dataclass, field
from typing import Any

_EXAMPLE_LENGTH = 200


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
            "skipped": {key: skips.reasons for key, skips in self._skips.items() if skips.reasons},
            "generated": self.generated,
        }

    def all_notes(self) -> tuple[str, ...]:
        skipped = [
            f"Skipped in {key}: "
            + ", ".join(f"{entry['count']:,} {reason}" for reason, entry in skips.reasons.items())
            + "."
            for key, skips in self._skips.items()
            if skips.reasons
        ]
        return tuple(dict.fromkeys([*skipped, *self.notes]))
