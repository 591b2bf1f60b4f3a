"""When do D2D and cooperation between base stations (BSs) make downloads faster, and when slower?

    python examples/real_networks.py [FOLDER]

This runs the study of docs/results/real-networks.md on the virtual clock. It prints the tables, and writes
them, the sweeps and three figures to FOLDER, by default results/real-networks. A second start resumes.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import polars as pl

import edgecache

TREE = edgecache.load_scenario(Path(__file__).with_name("real-networks.toml"))
SEEDS = 5
SCHEMES = ["none", "mpc", "paper", "optimized", "fastest", "s3fifo"]
ALONE = "no cooperation"  # `optimized` with no links between BSs, which is the baseline

MESH = {"topology.graph": "mesh", "links.backhaul.bandwidth": "200Mbps"}
RING = {"topology.graph": "ring"}
NETWORKS = {
    "ideal mesh": MESH | {"links.tcp": "ideal", "links.forwarding": False},
    "mesh with TCP": MESH,
    "star": {"topology.graph": "star"},
    "tree": {},
    "ring": RING,
    "tree, Zipf skew of 1.2": {"workload.zipf_skew": 1.2},
    "tree, contents 10 times as large": {
        "workload.min_size": "1280KiB",
        "workload.max_size": "20MB",
        "network.packet_size": "640KiB",
        "workload.request_interval": "8s",  # a tenth of the requests a second, so the load is the same
        "testbed.rate": 10,
        "testbed.deadline": "50s",
        "testbed.heartbeat": "2s",
    },
}

CUT = {"at": "5s", "duration": "8s", "kind": "partition"}
FAULTS = {
    "ring, while a fibre is cut": RING | {"faults": [CUT | {"between": ["node:0", "node:1"]}]},
    "tree, while a switch is down": {"faults": [CUT | {"target": "node:switch0"}]},
}


def far_peers(origin_ms):
    return {"links.bs.delay": "5ms", "links.backhaul.delay": f"{origin_ms}ms"}


def narrow_mesh(mbps):
    """The planners are told what the links can carry."""
    return MESH | {"links.bs.bandwidth": f"{mbps}Mbps", "network.link_capacity": f"{mbps}Mbps"}


CURVES = {
    "Tree: core's link (Mbps)": {x: {"links.backhaul.bandwidth": f"{x}Mbps"} for x in (125, 250, 1600)},
    "Tree: edges (Mbps)": {x: {"links.bs.bandwidth": f"{x}Mbps"} for x in (80, 150, 1000)},
    "Tree, 5 ms edges: core's delay (ms)": {x: far_peers(x) for x in (1, 5, 25)},
    "Mesh: links between BSs (Mbps)": {x: narrow_mesh(x) for x in (7, 15, 1000)},
}

# Where the paper's scheme loses, its model has costs and capacities with which to tell it more.
RETUNED = {
    "near origin, link_cost 1": far_peers(1) | {"network.link_cost": 1},
    "narrow mesh, link_cost 1": narrow_mesh(7) | {"network.link_cost": 1},
    "narrow mesh, link_capacity 1Mbps": narrow_mesh(7) | {"network.link_capacity": "1Mbps"},
}

CELLS = {"Roomy cells (150 Mbps)": "150Mbps", "Nearly full cells (40 Mbps)": "40Mbps"}
D2D_MBPS = (5, 20, 100)
OTHER_WORKLOADS = {
    "large contents": NETWORKS["tree, contents 10 times as large"],
    "device caches of 5%": {"network.device_cache": "5%"},
    "every request known": {"workload.learn": "all", "learning.shrink": False},
}


def sweep(folder, changes, schemes, vary=None):
    scenarios = {name: edgecache.change_scenario(TREE, keys) for name, keys in changes.items()}
    return edgecache.sweep(
        scenarios, schemes, vary, SEEDS, "virtual", folder, plot=["latency_mean_ms"], progress=True
    )


def with_baseline(folder, changes, schemes):
    alone = {name: keys | {"network.link_capacity": 0} for name, keys in changes.items()}
    baseline = sweep(folder / "baseline", alone, ["optimized"]).with_columns(scheme=pl.lit(ALONE))
    return pl.concat([baseline, sweep(folder / "schemes", changes, schemes)])


def table(points, differences, during=""):
    """The means over the seeds, and the paired differences with the margins of their 95% intervals."""
    keys = points.columns[: points.columns.index("seed")]
    rows = points.group_by(keys, maintain_order=True).agg(
        ms=pl.mean(f"{during}latency_mean_ms"),
        p99_ms=pl.mean(f"{during}latency_p99_ms"),
        failed_percent=100 * pl.mean(f"{during}failed_share"),
        busiest_link_percent=100 * pl.mean("busiest_link"),
        offload_percent=100 * pl.mean(f"{during or 'traffic_'}offload"),
        own_cache_percent=100 * pl.mean("local_share"),
        d2d_percent=100 * pl.mean("d2d_share"),
    )
    for name, metric, scale in (("ms", "latency_mean_ms", 1), ("failed", "failed_share", 100)):
        paired = differences.filter(metric=during + metric).select(
            *keys,
            (scale * pl.col("mean")).alias(f"{name}_change"),
            (scale * (pl.col("ci95_high") - pl.col("mean"))).alias(f"{name}_margin"),
        )
        rows = rows.join(paired, keys, how="left", maintain_order="left")
    return rows


def measure(folder):
    curves = {f"{title} {x}": keys for title, values in CURVES.items() for x, keys in values.items()}
    points = with_baseline(folder / "cooperation", NETWORKS | curves | FAULTS, SCHEMES)
    paired, faulty = edgecache.differences(points), pl.col("scenario").is_in(list(FAULTS))
    steady, during = table(points.filter(~faulty), paired), table(points.filter(faulty), paired, "fault_")
    tables = {"cooperation": pl.concat([steady, during])}
    points = points.filter(pl.col("scenario").is_in(list(NETWORKS)), pl.col("scheme").is_in(["mpc", "paper"]))
    tables["paper-against-mpc"] = table(points, edgecache.differences(points, "mpc"))

    points = with_baseline(folder / "retuned", RETUNED, ["paper"])
    tables["retuned"] = table(points, edgecache.differences(points))

    radios = {"no D2D": {"workload.neighbors": 0}}
    radios |= {f"D2D of {mbps} Mbps": {"links.d2d.bandwidth": f"{mbps}Mbps"} for mbps in D2D_MBPS}
    points = sweep(
        folder / "d2d", radios, ["paper", "optimized"], {"links.cellular.bandwidth": CELLS.values()}
    )
    tables["d2d"] = table(points, edgecache.differences(points, "no D2D", key="scenario"))
    points = sweep(folder / "d2d-workloads", OTHER_WORKLOADS, ["paper"], {"workload.neighbors": [0, 4]})
    tables["d2d-workloads"] = table(points, edgecache.differences(points, 0, key="workload.neighbors"))
    return tables


def look(scheme):
    place = SCHEMES.index(scheme)
    color = ("#7F7F7F", "#E69F00", "#0072B2", "#D55E00", "#7B3294", "#117733")[place]
    label = "none (no caches)" if scheme == "none" else scheme
    return {"color": color, "marker": "xvsoHD"[place], "markerfacecolor": "none", "label": label}


def draw_networks(rows):
    names = [*NETWORKS, *FAULTS]
    rows = rows.filter(pl.col("scenario").is_in(names))
    figure, (change, failed) = plt.subplots(1, 2, sharey=True, width_ratios=(5, 1), figsize=(8, 5))
    for place, scheme in enumerate(SCHEMES):
        own, y = rows.filter(scheme=scheme), [row + (place - 2.5) / 8 for row in range(len(names))]
        change.errorbar(own["ms_change"], y, xerr=own["ms_margin"], linestyle="", **look(scheme))
        failed.plot(own["failed_percent"], y, linestyle="", **look(scheme))
    baselines = rows.filter(scheme=ALONE).select("scenario", "ms").rows()
    change.set_yticks(range(len(names)), [f"{name}\n({ALONE}: {ms:,.0f} ms)" for name, ms in baselines])
    change.set_xscale("symlog", linthresh=100, linscale=3)
    change.set_xticks([-100, -50, 0, 50, 100, 300], ["−100", "−50", "0", "50", "100", "300"])
    change.set(xlabel=f"Mean latency minus that with {ALONE} (ms)", ylim=(len(names) - 0.5, -0.5))
    change.axvline(0, color="black", linewidth=0.7)
    failed.set(xlabel="Failed (%)", xlim=(-0.1, max(1, 1.1 * rows["failed_percent"].max())))
    for panel in (change, failed):
        panel.yaxis.grid(visible=False)
        for row in range(0, len(names), 2):
            panel.axhspan(row - 0.5, row + 0.5, color="#F4F4F4", zorder=0)
    return figure


def draw_curves(columns, label):
    """Each of `columns` is the name of an x axis, its values, and a row for each scheme and value."""
    size = (2 + 2.1 * len(columns), 3.8)
    figure, panels = plt.subplots(
        2, len(columns), sharex="col", sharey="row", height_ratios=(3, 1), figsize=size
    )
    for (name, x, rows), change, failed in zip(columns, *panels, strict=True):
        for (scheme,), own in rows.drop_nulls("ms_change").group_by("scheme", maintain_order=True):
            change.errorbar(x, own["ms_change"], own["ms_margin"], **look(scheme))
            failed.plot(x, own["failed_percent"], **look(scheme))
        change.axhline(0, color="black", linewidth=0.7)
        change.set_yscale("symlog", linthresh=100, linscale=2.5)
        failed.set(xscale="log", xlabel=name)
        failed.set_xticks(x, map(str, x))
        failed.minorticks_off()
    change, failed = panels[:, 0]
    limits, ticks = change.get_ylim(), [-1000, -300, *range(-100, 101, 25), 300, 1000]
    change.set_yticks(ticks, [f"{tick:,}".replace("-", "−") for tick in ticks])
    change.set(ylabel=f"Mean latency minus that\nwith {label} (ms)", ylim=limits)
    top = max(1, failed.get_ylim()[1])
    failed.set(ylabel="Failed (%)", ylim=(-0.08 * top, top))
    return figure


def draw(tables):
    rows, d2d = tables["cooperation"], tables["d2d"]
    curves = [
        (name, list(x), rows.filter(pl.col("scenario").str.starts_with(name))) for name, x in CURVES.items()
    ]
    cells = [
        (f"{name}: D2D (Mbps)", D2D_MBPS, d2d.filter(pl.col("links.cellular.bandwidth") == bandwidth))
        for name, bandwidth in CELLS.items()
    ]
    return {
        "real-networks": draw_networks(rows),
        "real-bottlenecks": draw_curves(curves, ALONE),
        "real-d2d": draw_curves(cells, "no D2D"),
    }


def main(folder):
    tables = measure(folder)
    pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, fmt_str_lengths=60, float_precision=1)
    pl.Config(tbl_formatting="NOTHING", tbl_hide_column_data_types=True, tbl_hide_dataframe_shape=True)
    for name, rows in tables.items():
        print(f"\n{name}.csv\n{rows}")
        rows.write_csv(folder / f"{name}.csv", float_precision=2)
    plt.style.use({"font.size": 8, "lines.linewidth": 1, "lines.markersize": 4, "axes.grid": True})
    plt.style.use({"grid.color": "#E4E4E4", "figure.constrained_layout.use": True, "legend.frameon": False})
    for name, figure in draw(tables).items():
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
        figure.savefig(folder / f"{name}.png", dpi=150)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/real-networks"))
