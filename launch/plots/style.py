"""The look that all pictures share: fit for print, and readable in gray or without seeing red and green."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import cycle
from pathlib import Path
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from launch.results.labels import Labels
from launch.telemetry.text import printable
from protocol.tables import FloatArray

# The palette of Okabe and Ito.
BLUE, SKY, GREEN, ORANGE, RED, PINK, GRAY = (
    *("#0072B2", "#56B4E9", "#009E73", "#E69F00"),
    *("#D55E00", "#CC79A7", "#7F7F7F"),
)
TIER_COLORS = {"local": GREEN, "d2d": SKY, "bs": BLUE, "peer": PINK, "origin": ORANGE}
USUAL_FORMATS = ("png", "pdf")
SHORTEST_MS = 0.001  # the resolution of requests.csv; a logarithmic axis has no 0

Style = dict[str, Any]


def _style(color: str, marker: str, line: str, **more: Any) -> Style:
    return {"color": color, "marker": marker, "linestyle": line, "markerfacecolor": "none", **more}


_SCHEMES = {
    # Larger and behind, because another scheme often lies on top of it.
    "optimized": _style(RED, "o", "-", markersize=7.5, linewidth=2, zorder=1.9),
    "joint": _style("#332288", "X", "-"),
    "fastest": _style("#7B3294", "H", "-"),
    "paper": _style(BLUE, "s", "-"),
    "paper-printed": _style(BLUE, "d", ":"),
    "adaptive": _style("black", "*", "-"),
    "exact": _style("#882255", "P", ":"),
    "femtor": _style(GREEN, "^", "--"),
    "mpc": _style(ORANGE, "v", "-."),
    "huec": _style(SKY, "x", "--"),
    "lru": _style(PINK, "D", ":"),
    "fifo": _style("#999933", "<", ":"),
    "random": _style("#661100", "2", "--"),
    "lfu": _style("#44AA99", ">", "-."),
    "sieve": _style("#AA4499", "p", "--"),
    "s3fifo": _style("#117733", "h", ":"),
    "arc": _style("#CC6677", "1", "-."),
    "gdsf": _style("#6699CC", "8", "--"),
    "belady": _style("black", ".", "--"),
    "none": _style(GRAY, "+", ":"),
}
_COLORS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, "black")
_MARKERS = "os^vD<>p"
_LINES = ("-", "--", "-.", ":")
_LETTERS_AT_EACH_END = 29  # of a long label; paths, and schemes in one file, differ only at their end
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "savefig.dpi": 200,
    "svg.fonttype": "none",  # text stays text, which can be searched and edited
    "text.usetex": False,
}
_NO_DATES: dict[str, Any] = {
    "pdf": {"CreationDate": None},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
}


def literal(text: str) -> str:
    """Users' text as a label, which Matplotlib must not read as mathematics."""
    text = printable(text)
    if len(text) > 2 * _LETTERS_AT_EACH_END + 2:
        text = f"{text[:_LETTERS_AT_EACH_END]}…{text[-_LETTERS_AT_EACH_END:]}"
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a legend leaves out a label that starts so


def distinct_styles(names: Iterable[str]) -> dict[str, Style]:
    """A look for each name. The lists have different lengths, so no look repeats among the first 56."""
    looks = zip(dict.fromkeys(names), cycle(_COLORS), cycle(_MARKERS), cycle(_LINES))
    return {name: _style(*look) for name, *look in looks}


def scheme_styles(schemes: Iterable[str]) -> dict[str, Style]:
    """A built-in scheme looks the same in every picture."""
    return {scheme: _SCHEMES.get(scheme, style) for scheme, style in distinct_styles(schemes).items()}


class _NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


@dataclass(slots=True)
class Gallery:
    """Where pictures are saved, in which formats and with which labels; and the files saved so far."""

    folder: Path | None = None
    formats: Sequence[str] = USUAL_FORMATS
    labels: Labels = field(default_factory=Labels)
    files: list[str] = field(default_factory=list)

    def name(self, text: str) -> str:
        """The label of a scheme, a value or a run."""
        return literal(self.labels(text))

    @contextmanager
    def picture(self, name: str, width: float, height: float) -> Iterator[Figure]:
        """A figure of this many inches, which is saved as NAME in each format if there is a folder."""
        # The salt makes an SVG's ids repeat from run to run, and differ between the pictures of a page.
        with matplotlib.rc_context(_SETTINGS | {"svg.hashsalt": name}), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # such as a letter that the font lacks
            figure = _NotebookFigure(figsize=(width, height), layout="constrained")
            yield figure
            for text in figure.findobj(Text) if self.labels else ():
                if (own := self.labels.of_other_text(text.get_text())) is not None:
                    text.set_text(literal(own))
            if self.folder is None:
                figure.draw_without_rendering()  # ticks take their look when they are first drawn
                return
            for kind in self.formats:
                figure.savefig(self.folder / f"{name}.{kind}", metadata=_NO_DATES.get(kind))
                figure.set_layout_engine("none")  # laying out again would take as long as drawing
                self.files.append(f"{name}.{kind}")


def scale_for_latency(panel: Axes, along: Literal["x", "y"], latency_ms: FloatArray) -> None:
    """A logarithmic axis that spans these latencies. Any of 0, as on the virtual clock, lie off it."""
    shown = latency_ms[latency_ms > SHORTEST_MS]
    low, high = (shown.min() / 1.6, shown.max() * 1.6) if len(shown) else (SHORTEST_MS / 1.6, 1)
    panel.set(**{f"{along}scale": "log", f"{along}lim": (low, high), f"{along}label": "Latency (ms)"})
    axis = panel.xaxis if along == "x" else panel.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def _legend_entries(panels: Sequence[Axes]) -> tuple[list[Any], list[str]]:
    """The handles and their labels. Panels share an entry, but two lines of one panel never do."""
    entries: dict[tuple[str, int], Any] = {}
    for panel in panels:
        handles, labels = panel.get_legend_handles_labels()
        for place, label in enumerate(labels):
            entries[label, labels[:place].count(label)] = handles[place]
    return list(entries.values()), [label for label, _ in entries]


def legend_above(figure: Figure, panels: Sequence[Axes], columns: int, title: str = "") -> None:
    """One legend for all the panels."""
    figure.legend(*_legend_entries(panels), loc="outside upper center", ncols=columns, title=title or None)


def legend_beside(panels: Sequence[Axes], reverse: bool = False) -> None:
    """One legend for a row of panels, to the right of the last."""
    handles, labels = _legend_entries(panels)
    if handles:
        panels[-1].legend(handles, labels, loc="center left", bbox_to_anchor=(1, 0.5), reverse=reverse)
