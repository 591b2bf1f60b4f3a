"""The paper's Figures 7 to 10: the schemes against the size of one level's caches."""

from collections.abc import Sequence
from pathlib import Path
from string import ascii_lowercase

from launch.plots.style import legend_above, picture
from launch.plots.sweep import draw_schemes
from launch.results.sweep_metrics import METRICS
from launch.results.sweep_tables import Row, summarize
from launch.telemetry.text import METRIC_NAMES

WHOLE_SYSTEM = [(metric, "", METRICS[metric].title) for metric in METRIC_NAMES]
BY_LEVEL = [
    (f"{level}_{figure}", title, METRICS[metric].title)
    for figure, metric in (("offload", "traffic_offload"), ("supported", "supported_requests"))
    for level, title in (("device", "Bottom level (devices)"), ("station", "Upper level (BSs)"))
]


def plot_comparison(
    folder: Path, name: str, rows: Sequence[Row], x_title: str, contents: Sequence[tuple[str, str, str]]
) -> None:
    """Four panels, each a (column of the sweep, title, y title) of `contents`."""
    summary = summarize(rows)
    with picture(folder, name, 7.2, 5.2) as figure:
        panels = list(figure.subplots(2, 2).flat)
        for letter, panel, (metric, title, y_title) in zip(ascii_lowercase, panels, contents, strict=False):
            draw_schemes(panel, summary, metric)
            panel.set_title(f"({letter}) {title}", loc="left")
            panel.set(xlabel=x_title, ylabel=y_title)
        legend_above(figure, panels, 6)
