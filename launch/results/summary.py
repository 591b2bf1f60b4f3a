"""Results on the console: the summaries that `plan`, `simulate`, `run` and `sweep` print at the end."""

import io
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from launch.results.files import RESULT_FILES
from launch.results.notes import notes_of
from launch.results.report import Report
from launch.results.run_findings import Finding, details, fault_finding, findings, headline
from launch.results.run_tables import fault_tables, run_tables, worst_faults
from launch.results.text_table import TextTable
from launch.telemetry.terminal import write
from launch.telemetry.text import printable
from protocol.notes import WarningNote

_MOST_FAULTS, _MOST_WARNINGS = 3, 8
_FAILURES = r"\b[1-9][\d,]* failed"
_NO_WRAPPING = 10_000
_NOTEBOOK_WIDTH = 100
_INTERNAL_FILES = ("cluster.json", "core.state", "agents.log")
_HEAD_RULE = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def plain(text: object, style: str = "") -> Text:
    return Text(printable(str(text)), style)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], words: int = 1) -> Table:
    """A table whose first `words` columns hold text and the others figures. No cell is read as markup."""
    result = Table(box=_HEAD_RULE, show_edge=False, pad_edge=False, collapse_padding=True, border_style="dim")
    for number, name in enumerate(header):
        result.add_column(plain(name), justify="left" if number < words else "right", overflow="fold")
    for row in rows:
        result.add_row(*map(plain, row))
    return result


def _page(parts: Iterable[RenderableType | None], width: int, styled: bool) -> str:
    """Each part that is there, after a blank line."""
    page = io.StringIO()
    console = Console(file=page, force_terminal=styled, force_jupyter=False, width=width)
    for part in parts:
        if part is not None:
            console.print()
            console.print(part, soft_wrap=isinstance(part, Text))
    return "".join(f"{line.rstrip()}\n" for line in page.getvalue().splitlines())


def print_parts(parts: Iterable[RenderableType | None]) -> None:
    """A closed pipe is no error."""
    real = Console(file=sys.stdout)
    write(sys.stdout, _page(parts, real.width if real.is_terminal else _NO_WRAPPING, real.is_terminal))


def _headline(report: Report) -> Text:
    line, status = plain(headline(report), "bold"), report.get("status")
    if status in ("interrupted", "failed"):
        line.append(f" ({status}: the figures are partial)", "bold red")
    return line


def _fact_list(facts: Iterable[Finding]) -> Table | None:
    grid = Table.grid(padding=(0, 1))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for name, fact in facts:
        text = plain(fact, "yellow" if isinstance(fact, WarningNote) else "")
        text.highlight_regex(_FAILURES, "bold red")
        grid.add_row(name, text)
    return grid if grid.row_count else None


def table_part(each: TextTable) -> Group:
    """A part for `print_parts`, whose title and caption may be wider than the table."""
    title = [plain(each.title, "bold")] if each.title else []
    caption = [plain(each.caption, "dim")] if each.caption else []
    return Group(*title, table(each.header, each.rows, each.words), *caption)


def shown_notes(notes: Iterable[str], verbose: bool) -> list[str]:
    """The first few warnings, or with `verbose` every note."""
    if verbose:
        return list(notes)
    warnings: list[str] = [note for note in notes if isinstance(note, WarningNote)]
    more = len(warnings) - _MOST_WARNINGS
    return warnings if more <= 0 else [*warnings[:_MOST_WARNINGS], f"--verbose shows {more:,} more warnings."]


def note_lines(notes: Iterable[str]) -> list[Table]:
    """The notes as one part for `print_parts`, or as none."""
    grid = _fact_list(("Warning" if isinstance(note, WarningNote) else "Note", note) for note in notes)
    return [] if grid is None else [grid]


def files_line(folder: Path, names: Iterable[str]) -> Text:
    """Those of `names` that are in `folder`."""
    written = ", ".join(name for name in names if (folder / name).exists())
    return Text.assemble("Results in ", plain(folder, "bold"), plain(f": {written}" if written else ""))


def _summary_parts(report: Report, verbose: bool) -> list[RenderableType | None]:
    count = len(report.get("faults") or ())
    faults = worst_faults(report, count if verbose else _MOST_FAULTS)
    more = [("", f"--verbose shows {count - len(faults):,} more.")] * (count > len(faults))
    return [
        Group(_headline(report), *filter(None, [_fact_list(findings(report))])),
        *(table(each.header, each.rows, each.words) for each in run_tables(report)),
        _fact_list([*map(fault_finding, faults), *more]),
        *(table(each.header, each.rows, each.words) for each in fault_tables(faults)),
        _fact_list(details(report) if verbose else ()),
        *note_lines(shown_notes(notes_of(report), verbose)),
    ]


def summary_text(report: Report, width: int = _NOTEBOOK_WIDTH) -> str:
    return _page(_summary_parts(report, verbose=False), width, styled=False).strip("\n")


def print_summary(report: Report, folder: Path, verbose: bool = False) -> None:
    files = files_line(folder, (name for name in RESULT_FILES if name not in _INTERNAL_FILES))
    print_parts((*_summary_parts(report, verbose), files))
