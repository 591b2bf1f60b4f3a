"""A sweep's pictures: one for each metric, with a line for each scheme."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from matplotlib.axes import Axes

from core.units import parse_percent, parse_rate, parse_size, parse_time
from launch.plots.style import both_formats, legend_above, literal, picture, scheme_styles
from launch.results.sweep_tables import Row, Summary, summarize, varied_keys
from launch.telemetry.terminal import announce

AXIS_TITLES = {
    "traffic_offload": "Traffic offload (%)",
    "net_offload": "Offload net of refills (%)",
    "supported_requests": "Supported requests (%)",
    "cost_reduction": "Cost reduction (%)",
    "link_utilization": "Link utilization (%)",
    "latency_p95_ms": "Latency, 95th percentile (ms)",
}
PICTURES = both_formats(AXIS_TITLES)

_MOST_PANELS = 16
_LOG_SPREAD = 20
_CLOSEST_TICKS = 0.09  # of the axis


def _amounts(values: Sequence[str]) -> list[float] | None:
    """The values as numbers, if they are all of one kind."""
    readers: tuple[Callable[[str], float], ...] = (float, parse_percent, parse_size, parse_time, parse_rate)
    for read in readers:
        with suppress(ValueError):
            amounts = [0 if value == "0" else read(value) for value in values]
            if all(map(math.isfinite, amounts)) and len(set(amounts)) == len(values):
                return amounts
    return None


def _lay_out_x(panel: Axes, values: Sequence[str]) -> dict[str, float]:
    """Set up the x axis, and return each value's place on it, from left to right."""
    amounts = _amounts(values)
    places = dict(sorted(zip(values, amounts or range(len(values)), strict=True), key=lambda pair: pair[1]))
    along = list(places.values())
    if amounts and len(along) > 2 and along[0] > 0 and along[-1] >= _LOG_SPREAD * along[0]:
        panel.set_xscale("log")
        panel.minorticks_off()
        along = [math.log(place) for place in along]
    ticks, last = {}, -math.inf
    for (value, place), distance in zip(places.items(), along, strict=True):
        if not amounts or distance - last >= _CLOSEST_TICKS * (along[-1] - along[0]):
            ticks[place], last = literal(value), distance
    crowded = sum(map(len, ticks.values())) > 32
    panel.set_xticks(list(ticks), ticks.values(), rotation=30 * crowded, ha="right" if crowded else "center")
    return places


def draw_schemes(panel: Axes, summary: Summary, metric: str, others: tuple[str, ...] = ()) -> None:
    """`metric` against the first key, where the other keys have the values `others`."""
    scale = 1 if metric.endswith("_ms") else 100
    styles = scheme_styles(labels[0] for labels in summary)
    keyed = len(next(iter(summary))) > 1
    values = list(dict.fromkeys(labels[1] for labels in summary)) if keyed else list(styles)
    places = _lay_out_x(panel, values)
    if not keyed:
        panel.set_xlim(-0.5, len(values) - 0.5)
    for scheme, style in styles.items():
        where = (
            {(scheme, value, *others): x for value, x in places.items()}
            if keyed
            else {(scheme,): places[scheme]}
        )
        found = [summary.get(labels, {}).get(metric) for labels in where]
        means = [value.mean * scale if value else math.nan for value in found]
        margins = [value.margin * scale if value and value.margin else math.nan for value in found]
        panel.plot(list(where.values()), means, label=literal(scheme), **style)
        panel.errorbar(
            list(where.values()), means, margins, fmt="none", ecolor=style["color"], lw=0.7, capsize=2
        )
    panel.ticklabel_format(axis="y", useOffset=False)


def plot_sweep(folder: Path, rows: Sequence[Row]) -> list[str]:
    """Draw each metric that the sweep measured, and return the names of the files."""
    summary = summarize(rows)
    metrics = [metric for metric in AXIS_TITLES if any(metric in group for group in summary.values())]
    if not metrics:
        return []
    keys = varied_keys(rows)
    facets = list(dict.fromkeys(labels[2:] for labels in summary))
    if len(facets) > _MOST_PANELS:
        announce(f"The plots show {_MOST_PANELS} of {len(facets):,} panels; summary.csv has them all.")
        del facets[_MOST_PANELS:]
    columns = len(facets) if len(facets) <= 3 else math.ceil(math.sqrt(len(facets)))
    lines = math.ceil(len(facets) / columns)
    for metric in metrics:
        with picture(folder, metric, 1.1 + 2.4 * columns, 0.7 + 2.1 * lines) as figure:
            panels: list[Axes] = []
            for number, others in enumerate(facets):
                panel = figure.add_subplot(lines, columns, number + 1, sharey=panels[0] if panels else None)
                panels.append(panel)
                draw_schemes(panel, summary, metric, others)
                panel.set_title(
                    "\n".join(literal(f"{k} = {v}") for k, v in zip(keys[1:], others, strict=True))
                )
                panel.set_xlabel(literal(keys[0]) if keys else "")
                panel.set_ylabel("" if number % columns else AXIS_TITLES[metric])
            if keys:
                legend_above(figure, panels, 3 * columns)
    return list(both_formats(metrics))
