"""`edgecache report`."""

from pathlib import Path
from typing import Annotated

import typer

from launch.options import Baseline, Destination, Labelled, Lines, Plotted, ResultFolders, chosen_formats
from protocol.errors import InputError

Formats = Annotated[
    list[str] | None,
    typer.Option(
        "--format", metavar="A,B", help="html writes report.html, and latex writes table.tex. Default: html."
    ),
]


def command(
    folders: ResultFolders,
    out: Destination = None,
    plot: Plotted = None,
    lines: Lines = None,
    formats: Formats = None,
    label: Labelled = None,
    baseline: Baseline = None,
) -> None:
    """Write an HTML page or LaTeX tables for a run, several runs or a sweep."""
    from tempfile import TemporaryDirectory

    from launch.page.html import html_of
    from launch.page.latex import latex_of
    from launch.page.sections import reproduction_sections, run_sections, sweep_section
    from launch.plots.folders import REPRODUCTION, RUN, SWEEP, checked_contents, destination, run_names
    from launch.plots.style import Gallery
    from launch.results.files import DOCUMENTS
    from launch.results.labels import Labels
    from launch.results.summary import files_line, note_lines, print_parts
    from launch.telemetry.progress import progress_display

    kinds, labels = chosen_formats(formats or ["html"], list(DOCUMENTS)), Labels(label or ())
    first, held = folders[0], checked_contents(folders, out, plot, lines)
    if baseline and held == [RUN]:
        raise InputError("--baseline is for the folder of a sweep")
    with TemporaryDirectory(prefix="edgecache-") as pictures, progress_display() as progress:
        progress("drawing", 0)
        gallery = Gallery(Path(pictures), ["svg"] if "html" in kinds else [], labels)
        sections = run_sections(gallery, run_names(folders)) if RUN in held else []
        if SWEEP in held:
            sections.append(sweep_section(gallery, first, plot, lines, baseline))
        if REPRODUCTION in held:
            sections += reproduction_sections(gallery, first, baseline)
        # Of several runs, LaTeX gets the tables that compare them.
        tabled = sections if len(folders) == 1 else sections[:1]
        tables = [table for section in tabled for table in (*section.tables, *section.fault_tables)]
        out = destination(folders, out, "report")
        for kind in kinds:
            text = html_of(sections) if kind == "html" else latex_of(tables)
            (out / DOCUMENTS[kind]).write_text(text, encoding="utf-8", errors="backslashreplace")
    print_parts([*note_lines(labels.unused()), files_line(out, (DOCUMENTS[kind] for kind in kinds))])
