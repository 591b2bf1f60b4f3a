"""The look that all pictures share: fit for print, and readable in gray or without seeing red and green."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launch.telemetry.text import printable

# The palette of Okabe and Ito.
BLUE, SKY, GREEN, ORANGE, RED, PINK, GRAY = (
    *("#0072B2", "#56B4E9", "#009E73", "#E69F00"),
    *("#D55E00", "#CC79A7", "#7F7F7F"),
)
TIER_COLORS = {"local": GREEN, "d2d": SKY, "bs": BLUE, "peer": PINK, "origin": ORANGE}

_SCHEMES = {
    "optimized": (RED, "o", "-"),
    "paper": (BLUE, "s", "-"),
    "adaptive": ("black", "*", "-"),
    "exact": ("#882255", "P", ":"),
    "femtor": (GREEN, "^", "--"),
    "mpc": (ORANGE, "v", "-."),
    "lru": (PINK, "D", ":"),
    "huec": (SKY, "x", "--"),
    "none": (GRAY, "+", ":"),
}
_OTHERS = (("#332288", "<", "-"), ("#999933", ">", "--"), ("#44AA99", "p", "-."), ("#AA4499", "h", ":"))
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
    "text.usetex": False,
}


def literal(text: str) -> str:
    """Users' text as a label, which Matplotlib must not read as mathematics."""
    text = printable(text)
    return (text if len(text) <= 60 else f"{text[:59]}…").replace("$", r"\$")


def scheme_styles(schemes: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A scheme looks the same in every picture."""
    others = cycle(_OTHERS)
    looks = {scheme: _SCHEMES.get(scheme) or next(others) for scheme in dict.fromkeys(schemes)}
    styles: dict[str, dict[str, Any]] = {
        scheme: {"color": color, "marker": marker, "linestyle": line, "markerfacecolor": "none"}
        for scheme, (color, marker, line) in looks.items()
    }
    if "optimized" in styles:  # another scheme often lies on top of it
        styles["optimized"] |= {"markersize": 7.5, "linewidth": 2, "zorder": 1.9}
    return styles


def both_formats(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"{name}.{kind}" for name in names for kind in ("png", "pdf"))


@contextmanager
def picture(folder: Path, name: str, width: float, height: float) -> Iterator[Figure]:
    """A figure of this many inches, saved as NAME.png and NAME.pdf."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # such as a letter that the font lacks
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        figure.savefig(folder / f"{name}.png")
        figure.set_layout_engine("none")  # laying out again would take as long as drawing
        figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})


def legend_above(figure: Figure, panels: Sequence[Axes], columns: int) -> None:
    """One legend for all the panels."""
    entries: dict[str, Any] = {}
    for panel in panels:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)
