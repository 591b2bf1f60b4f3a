"""A sweep's pictures: one for each metric, with a line for each scheme or each value of another key."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes

from core.config import nearest
from core.units import parse_percent, parse_rate, parse_size, parse_time
from launch.plots.style import (
    Gallery,
    Style,
    distinct_styles,
    legend_above,
    literal,
    scale_for_latency,
    scheme_styles,
)
from launch.results.sweep_folder import PlotChoice, StoredSweep
from launch.results.sweep_metrics import ALIASES, METRICS, Metric
from launch.results.sweep_tables import Row, SeedMean, Summary, summarize, varied_keys
from launch.telemetry.text import METRIC_NAMES
from protocol.errors import InputError
from protocol.notes import WarningNote
from protocol.tables import FloatArray

_USUAL = (
    *(*METRIC_NAMES, "busiest_link", "net_offload", "latency_mean_ms", "latency_p95_ms"),
    "estimated_latency_ms",
    *("fault_latency_p99_ms", "fault_offload", "settle_seconds", "detect_seconds", "recover_seconds"),
    *("failed", "failed_byte_share", "fault_failed"),
)
_NEAR_ZERO = 0.005  # in a metric's bare unit: half a percent, or 5 ms of a time in seconds
_MOST_PANELS = 16  # four by four still fit a page
_LOG_SPREAD = 20  # values that span this factor would crowd at one end of a linear axis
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


def _lay_out_x(gallery: Gallery, panel: Axes, values: Sequence[str]) -> dict[str, float]:
    """Set up the x axis, and return each value's place on it, from left to right."""
    amounts = _amounts(values)
    places = dict(sorted(zip(values, amounts or range(len(values)), strict=True), key=lambda pair: pair[1]))
    along = list(places.values())
    if amounts and len(along) > 2 and along[0] > 0 and along[-1] >= _LOG_SPREAD * along[0]:
        panel.set_xscale("log")
        panel.minorticks_off()
        along = [math.log(place) for place in along]
    ticks: dict[float, str] = {}
    last, letters = -math.inf, 0.0
    for (value, place), distance in zip(places.items(), along, strict=True):
        if not amounts or distance - last >= _CLOSEST_TICKS * (along[-1] - along[0]):
            label = gallery.name(value)
            if ticks:  # how many letters the axis would need if all ticks were this close
                letters = max(letters, len(label) * (along[-1] - along[0]) / (distance - last))
            ticks[place], last = label, distance
    crowded = max(letters, sum(map(len, ticks.values()))) > 32
    panel.set_xticks(list(ticks), ticks.values(), rotation=30 * crowded, ha="right" if crowded else "center")
    return places


def _interval(value: SeedMean | None, metric: Metric) -> tuple[float, float]:
    """How far the error bar reaches below and above the mean. It stops where the quantity must."""
    if value is None or not value.margin:
        return math.nan, math.nan
    below, above = (
        min(value.margin, value.mean - metric.lowest),
        min(value.margin, metric.highest - value.mean),
    )
    return max(below, 0) * metric.scale, max(above, 0) * metric.scale


def _draw_lines(
    gallery: Gallery,
    panel: Axes,
    summary: Summary,
    name: str,
    styles: dict[str, Style],
    others: tuple[str, ...] = (),
) -> None:
    """A line for each first label, against the second, where the remaining labels are `others`."""
    metric = METRICS[name]
    has_x = len(next(iter(summary))) > 1
    values = list(dict.fromkeys(labels[1] for labels in summary)) if has_x else list(styles)
    places = _lay_out_x(gallery, panel, values)
    if not has_x:
        panel.margins(x=0.5 / len(values))
    for line, style in styles.items():
        where = (
            {(line, value, *others): x for value, x in places.items()} if has_x else {(line,): places[line]}
        )
        found = [summary.get(labels, {}).get(name) for labels in where]
        means = [value.mean * metric.scale if value else math.nan for value in found]
        bars = list(zip(*(_interval(value, metric) for value in found), strict=True))
        panel.plot(list(where.values()), means, label=gallery.name(line), **style)
        panel.errorbar(
            list(where.values()), means, bars, fmt="none", ecolor=style["color"], lw=0.7, capsize=2
        )
    panel.ticklabel_format(axis="y", useOffset=False)


def draw_schemes(gallery: Gallery, panel: Axes, summary: Summary, metric: str) -> None:
    """`metric` against the one key that varies, with a line for each scheme."""
    _draw_lines(gallery, panel, summary, metric, scheme_styles(labels[0] for labels in summary))


def plot_choice(metrics: Sequence[str], lines: str, keys: Sequence[str]) -> PlotChoice:
    """`--plot` and `--lines`, checked against the dotted `keys` that a sweep varies."""
    names = [name.strip().lower() for option in metrics for name in option.split(",")]
    names = [ALIASES.get(name, name) for name in names]
    for name in names:
        if name not in METRICS:
            raise InputError(f"--plot: {name!r} is not a metric; {nearest(name, [*METRICS, *ALIASES])}")
    lines, known = lines.strip().lower(), ["scheme", *keys]
    # The console's tables name a key by its last part, so that is accepted too.
    meant = [lines] if lines in known else [key for key in known if key.endswith(f".{lines}")]
    if len(meant) != 1:
        raise InputError(f"--lines: {lines!r} is not a key that this sweep varies; {nearest(lines, known)}")
    return PlotChoice(tuple(dict.fromkeys(names)), meant[0])


def with_choice(sweep: StoredSweep, metrics: Sequence[str] | None, lines: str | None) -> StoredSweep:
    """Where the user chooses nothing, the sweep's own choice holds."""
    own = sweep.choice
    return sweep._replace(
        choice=plot_choice(metrics or own.metrics, lines or own.lines, varied_keys(sweep.rows))
    )


def _arrange(rows: Sequence[Row], lines: str) -> tuple[list[str], Summary]:
    """The keys in the order of lines, x axis and panels, and the means by their values in that order."""
    keys = [key for key in varied_keys(rows) if key != lines]
    if lines != "scheme" and (not keys or len({row.labels["scheme"] for row in rows}) > 1):
        keys.append("scheme")
    keys.insert(0, lines)
    return keys, summarize(row._replace(labels={key: row.labels[key] for key in keys}) for row in rows)


def _means(summary: Summary, metric: str) -> FloatArray:
    return np.array([group[metric].mean for group in summary.values() if metric in group])


def _plot_metric(
    gallery: Gallery, metric: str, summary: Summary, keys: Sequence[str], facets: Sequence[tuple[str, ...]]
) -> None:
    of_schemes = keys[0] == "scheme"
    titles = [
        gallery.labels.key(key, values) for key, values in zip(keys, zip(*summary, strict=True), strict=True)
    ]
    styles = (scheme_styles if of_schemes else distinct_styles)(labels[0] for labels in summary)
    columns = len(facets) if len(facets) <= 3 else math.ceil(math.sqrt(len(facets)))
    rows = math.ceil(len(facets) / columns)
    legend_rows = math.ceil(len(styles) / (3 * columns)) + (not of_schemes)
    is_latency = METRICS[metric].unit == "ms"
    failures = f"{metric.partition('latency')[0]}failed_share"
    # Below a latency stands the share of the requests that are not in it.
    heights = {metric: 2.1} | ({failures: 0.9} if is_latency and _means(summary, failures).any() else {})
    height = 0.55 + 0.15 * legend_rows + sum(heights.values()) * rows
    with gallery.picture(metric, 1.1 + 2.4 * columns, height) as figure:
        grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=[*heights.values()] * rows)
        drawn: dict[str, list[Axes]] = {name: [] for name in heights}
        for number, others in enumerate(facets):
            row, column = divmod(number, columns)
            for level, (name, alike) in enumerate(drawn.items()):
                place = grid[row * len(heights) + level, column]
                alike.append(figure.add_subplot(place, sharey=alike[0] if alike else None))
                _draw_lines(gallery, alike[-1], summary, name, styles, others)
            pairs = zip(titles[2:], others, strict=True)
            drawn[metric][-1].set_title(
                "\n".join(f"{literal(key)}: {gallery.name(value)}" for key, value in pairs)
            )
            figure.axes[-1].set_xlabel(literal(titles[1]) if len(keys) > 1 else "")
        panels, means = drawn.pop(metric), _means(summary, metric)
        label = literal(gallery.labels.metric(metric))
        if is_latency and 0 < _LOG_SPREAD * means.min() <= means.max():
            scale_for_latency(panels[0], "y", means)
        for panel in panels[::columns]:
            panel.set_ylabel(f"{label}\nnone failed" if is_latency and not drawn else label)
        for panel in drawn.get(failures, [])[::columns]:
            panel.set_ylabel(literal(gallery.labels.metric(failures, "Failed")))
        if len(keys) > 1:
            legend_above(figure, panels, 3 * columns, "" if of_schemes else literal(titles[0]))


def plot_sweep(gallery: Gallery, rows: Sequence[Row], choice: PlotChoice) -> list[str]:
    """Draw the chosen metrics, or else the usual ones, where they were measured. Returns what is missing."""
    done = [row.figures for row in rows if row.status == "done"]
    if not done:
        return [WarningNote("No point of the sweep is done, so there is nothing to draw.")]
    wanted = choice.metrics or [
        name for name in _USUAL if any(abs(each.get(name, 0)) >= _NEAR_ZERO for each in done)
    ]
    metrics = [metric for metric in wanted if any(metric in each for each in done)]
    notes = [
        f"No point has {name}, so there is no picture of it."
        for name in choice.metrics
        if name not in metrics
    ]
    if not wanted:
        notes.append("Every usual metric is near zero throughout; --plot draws one all the same.")
    keys, summary = _arrange(rows, choice.lines)
    facets = list(dict.fromkeys(labels[2:] for labels in summary))
    if len(facets) > _MOST_PANELS:
        notes.append(f"The plots show {_MOST_PANELS} of {len(facets):,} panels; summary.csv has them all.")
    for metric in metrics:
        _plot_metric(gallery, metric, summary, keys, facets[:_MOST_PANELS])
    return [*map(WarningNote, notes)]
