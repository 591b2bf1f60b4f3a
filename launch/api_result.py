"""A finished run, as the Python API gives it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Literal, get_args

from launch.forking import check_polars, data_frame
from launch.results.files import PARTS_FILE
from launch.results.report import Report
from launch.results.summary import summary_text
from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from polars import DataFrame

Picture = Literal["timeline", "latency", "parts", "graph"]
Folder = str | PathLike[str]

_LOG_LETTERS = 4000


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The report and the requests of a run or a simulation. It is shown as the command's summary."""

    report: Report
    """`report.json`."""

    requests: "DataFrame"
    """`requests.csv`, and for a traced run the columns of `parts.csv`."""

    folder: Path | None = None
    """Where its files are, if they were kept."""

    def plot(self, picture: Picture = "timeline") -> "Figure":
        """One of the pictures of `edgecache plot`."""
        from launch.plots.graph import plot_graph
        from launch.plots.latency import plot_latency_by_tier
        from launch.plots.parts import plot_parts
        from launch.plots.stored_run import stored_run
        from launch.plots.style import Gallery
        from launch.plots.timeline import plot_timeline

        if picture not in (known := get_args(Picture)):
            raise InputError(f"{picture!r} is not a picture of a run; choose from {', '.join(known)}")
        check_polars("plot")
        run = stored_run("this run", self.report, self.requests)
        if picture == "timeline":
            return plot_timeline(Gallery(), [run])
        if picture == "parts":
            if run.rows.parts_ms is None:
                raise InputError("this run has no trace; set testbed.trace = true")
            return plot_parts(Gallery(), run)
        if picture == "graph":
            if run.report.topology is None:
                raise InputError("this run's network is a mesh, and has no graph; set topology.graph")
            return plot_graph(Gallery(), run)
        if not run.rows.timed.any():
            raise InputError("this run has no latency: it is a simulation, or all its requests failed")
        return plot_latency_by_tier(Gallery(), run.rows)

    def __repr__(self) -> str:
        return summary_text(self.report)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def load_result(folder: Folder) -> Result:
    """The result that `run` or `simulate` has stored in this folder."""
    return read_result(Path(folder), kept=True)


def read_result(folder: Path, kept: bool) -> Result:
    from launch.plots.stored_run import read_report, read_requests

    report = read_report(folder / "report.json")
    requests = data_frame(read_requests, folder / "requests.csv", beside=[PARTS_FILE])
    return Result(report, requests, folder if kept else None)


@contextmanager
def output_folder(out: Folder | None) -> Iterator[Path]:
    """`out`, or else a temporary folder. The system's errors, such as a full disk, become `RunError`."""
    try:
        if out is not None:
            yield Path(out).absolute()
            return
        with TemporaryDirectory(prefix="edgecache-") as name:
            try:
                yield Path(name)
            except RunError as error:
                if (log := Path(name, "agents.log")).exists():
                    text = log.read_text(errors="replace")[-_LOG_LETTERS:]
                    error.add_note(f"Without `out`, agents.log is not kept. It ended with:\n{text}")
                raise
    except OSError as error:
        raise RunError(str(error)) from error
