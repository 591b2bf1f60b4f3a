"""`edgecache plot`."""

from pathlib import Path
from typing import Annotated

import typer

from protocol.errors import InputError


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The output folder of run, simulate, sweep or reproduce.")
    ],
) -> None:
    """Draw the pictures of a finished run or sweep, as PNG and PDF in its folder."""
    from launch.results.summary import files_line, print_parts

    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    files = []
    if (folder / "report.json").exists():
        from launch.plots.run import plot_run

        files += plot_run(folder)
    if (folder / "sweep.json").exists():
        from launch.plots.sweep import plot_sweep
        from launch.results.sweep_tables import read_points

        files += plot_sweep(folder, read_points(folder / "points.csv"))
    if (folder / "reproduce.json").exists():
        from launch.sweep.reproduction import plot_reproduction

        files += plot_reproduction(folder)
    if not files:
        raise InputError(f"{folder} holds no report.json of a run, and no finished point of a sweep")
    print_parts([files_line(folder, files)])
