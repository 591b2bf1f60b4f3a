"""The picture of where the time went, over the course of a traced run."""

import numpy as np
from matplotlib.figure import Figure

from launch.plots.stored_run import StoredRun
from launch.plots.style import BLUE, GRAY, GREEN, ORANGE, PINK, RED, SKY, Gallery, legend_beside
from protocol.messages.spans import PARTS

_REQUESTS_IN_A_SPAN, _MOST_SPANS = 20, 120
_COLORS = dict(zip(PARTS, (BLUE, SKY, ORANGE, PINK, RED, GREEN, GRAY, "#F0E442"), strict=True))


def plot_parts(gallery: Gallery, run: StoredRun) -> Figure:
    """Draw `parts`: the mean of each part in each span of time, and apart from that for failed requests."""
    rows, count = run.rows, int(np.clip(len(run.rows.time) // _REQUESTS_IN_A_SPAN, 1, _MOST_SPANS))
    assert rows.parts_ms is not None
    traced, edges = ~np.isnan(rows.parts_ms[:, 0]), np.linspace(0, max(rows.time.max(), 1e-3), count + 1)
    groups = {"Delivered": traced & rows.delivered, "Failed": traced & ~rows.delivered}
    groups = {name: chosen for name, chosen in groups.items() if chosen.any() or name == "Delivered"}
    with gallery.picture("parts", 7, 0.9 + 1.8 * len(groups)) as figure:
        panels = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
        for panel, (name, chosen) in zip(panels, groups.items(), strict=True):
            span, floor = np.digitize(rows.time[chosen], edges[1:-1]), np.zeros(count)
            requests = np.maximum(np.bincount(span, minlength=count), 1)
            for part, column in zip(PARTS, rows.parts_ms[chosen].T, strict=True):
                top = floor + np.bincount(span, column, count) / requests
                panel.stairs(top, edges, baseline=floor, fill=True, color=_COLORS[part], label=part)
                floor = top
            for fault in run.report.faults or ():
                end = edges[-1] if fault.end is None else fault.end
                panel.axvspan(fault.start, end, color="black", alpha=0.09, linewidth=0, zorder=0)
            panel.set(ylabel=f"{name} requests,\nmean (ms)", xlim=(0, edges[-1]), ylim=(0, None))
        shaded = "; faults are shaded" if run.report.faults else ""
        panels[0].set_title(
            f"Scheme {gallery.name(run.report.scheme)}: where the time went{shaded}", loc="left"
        )
        panels[-1].set_xlabel("Time since the first request (s)")
        legend_beside([panels[0]], reverse=True)
    return figure
