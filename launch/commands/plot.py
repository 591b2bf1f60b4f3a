"""`edgecache plot`."""

from pathlib import Path
from typing import Annotated

import typer

from launch.options import Lines, Plotted
from protocol.errors import InputError

_RUN, _SWEEP, _REPRODUCTION = "report.json", "sweep.json", "reproduce.json"
_FOLDERS = "The output folder of run, simulate, sweep or reproduce; or those of several runs, to compare."
_OUT = "Where to draw. Default: in DIR, or for several runs in a new folder in results/."


def command(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR", help=_FOLDERS)],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=_OUT)] = None,
    plot: Plotted = None,
    lines: Lines = None,
) -> None:
    """Draw a finished run or sweep, or several runs side by side, as PNG and PDF."""
    from launch.plots.run import plot_runs, read_runs
    from launch.plots.style import Drawn
    from launch.plots.sweep import plot_stored_sweep
    from launch.results.files import prepare_folder
    from launch.results.summary import files_line, note_lines, print_parts
    from launch.sweep.reproduction import plot_reproduction
    from launch.telemetry.progress import progress_display

    first, held = folders[0], _checked_contents(folders, out)
    if (plot or lines) and _SWEEP not in held:
        raise InputError("--plot and --lines are for the folder of a sweep")
    drawn = []
    with progress_display() as progress:
        progress("reading the results", 0)
        runs = read_runs(folders) if _RUN in held else []
        out = prepare_folder(out or (first if len(folders) == 1 else None), "plot", force=False, owned=())
        progress("drawing", 0.3)
        if runs:
            drawn.append(plot_runs(out, runs))
        if _SWEEP in held:
            drawn.append(plot_stored_sweep(first, out, plot or (), lines))
        if _REPRODUCTION in held:
            drawn.append(Drawn(plot_reproduction(first, out), []))
    files, notes = [name for each in drawn for name in each.files], [n for each in drawn for n in each.notes]
    if not files:
        raise InputError(f"{first}: {' '.join(notes)}")
    print_parts([*note_lines(notes), files_line(out, files)])


def _contents(folder: Path) -> list[str]:
    return [name for name in (_RUN, _SWEEP, _REPRODUCTION) if (folder / name).exists()]


def _checked_contents(folders: list[Path], out: Path | None) -> list[str]:
    """The kinds of result that are to be drawn, each by the file that marks it."""
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder")
        if not _contents(folder):
            raise InputError(f"{folder} holds no finished run or sweep: it has no {_RUN} and no {_SWEEP}")
        if len(folders) > 1 and _RUN not in _contents(folder):
            raise InputError(f"{folder} holds no run, and only runs are drawn side by side")
    if out and _contents(out) and [out.resolve()] != [folder.resolve() for folder in folders]:
        raise InputError(f"{out} holds results whose own pictures would be replaced; change --out")
    return _contents(folders[0]) if len(folders) == 1 else [_RUN]
