"""`edgecache plot`."""

from typing import Annotated

import typer

from launch.options import Destination, Labelled, Lines, Plotted, ResultFolders, chosen_formats
from protocol.errors import InputError

Formats = Annotated[
    list[str] | None,
    typer.Option("--format", metavar="A,B", help="The picture formats: png, pdf or svg. Default: png,pdf."),
]


def command(
    folders: ResultFolders,
    out: Destination = None,
    plot: Plotted = None,
    lines: Lines = None,
    formats: Formats = None,
    label: Labelled = None,
) -> None:
    """Draw a finished run or sweep, or several runs side by side."""
    from launch.plots.folders import REPRODUCTION, RUN, SWEEP, checked_contents, destination, run_names
    from launch.plots.run import plot_runs
    from launch.plots.stored_run import read_run
    from launch.plots.style import USUAL_FORMATS, Gallery
    from launch.plots.sweep import plot_sweep, with_choice
    from launch.results.files import PICTURE_FORMATS
    from launch.results.labels import Labels
    from launch.results.summary import files_line, note_lines, print_parts, shown_notes
    from launch.results.sweep_folder import read_sweep
    from launch.sweep.reproduction import plot_reproduction
    from launch.telemetry.progress import progress_display

    kinds, labels = chosen_formats(formats or USUAL_FORMATS, PICTURE_FORMATS), Labels(label or ())
    first, held = folders[0], checked_contents(folders, out, plot, lines)
    notes = []
    with progress_display() as progress:
        progress("reading the results", 0)
        runs = [read_run(folder, name) for name, folder in run_names(folders).items() if RUN in held]
        out = destination(folders, out, "plot")
        gallery = Gallery(out, kinds, labels)
        progress("drawing", 0.3)
        if runs:
            notes += plot_runs(gallery, runs)
        if SWEEP in held:
            sweep = with_choice(read_sweep(first), plot, lines)
            notes += plot_sweep(gallery, sweep.rows, sweep.choice) + shown_notes(sweep.notes, verbose=False)
        if REPRODUCTION in held:
            plot_reproduction(gallery, first)
    if not gallery.files:
        raise InputError(f"{first}: {' '.join(notes)}")
    print_parts([*note_lines([*notes, *labels.unused()]), files_line(out, gallery.files)])
