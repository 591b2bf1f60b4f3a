import math

import pytest
from matplotlib.figure import Figure

from launch.plots.sweep import draw_schemes, plot_choice, plot_sweep
from launch.results.sweep_tables import Row, SeedMean
from protocol.errors import InputError


@pytest.mark.parametrize(
    ("values", "places", "scale"),
    [
        (["10%", "2%", "5%"], [0.02, 0.05, 0.1], "linear"),
        (["1GB", "1MB", "30MB"], [1e6, 3e7, 1e9], "log"),
        (["0", "20ms", "1s"], [0, 0.02, 1], "linear"),
        (["1Gbps", "unlimited"], [0, 1], "linear"),
        (["5%", "1GB"], [0, 1], "linear"),
    ],
)
def test_values_of_one_kind_get_a_true_axis(values, places, scale):
    panel = Figure().add_subplot()
    draw_schemes(
        panel, {("lru", value): {"net_offload": SeedMean(1, 0.5, None)} for value in values}, "net_offload"
    )
    assert list(panel.lines[0].get_xdata()) == pytest.approx(places)
    assert panel.get_xscale() == scale


@pytest.mark.parametrize(("values", "slanted"), [("50ms 100ms 200ms 400ms", True), ("1s 2s 4s 8s", False)])
def test_labels_that_would_touch_are_slanted(values, slanted):
    panel = Figure().add_subplot()
    means = {("lru", value): {"net_offload": SeedMean(1, 0.5, None)} for value in values.split()}
    draw_schemes(panel, means, "net_offload")
    assert [label.get_rotation() > 0 for label in panel.get_xticklabels()] == [slanted] * 4


def test_a_mean_has_its_interval_and_a_failed_point_leaves_a_gap():
    panel = Figure().add_subplot()
    draw_schemes(
        panel, {("lru", "2"): {}, ("lru", "1"): {"net_offload": SeedMean(3, 0.5, 0.1)}}, "net_offload"
    )
    assert list(panel.lines[0].get_ydata()) == pytest.approx([50, math.nan], nan_ok=True)
    assert panel.collections[0].get_segments()[0].tolist() == [[1, 40], [1, 60]]


@pytest.mark.parametrize(
    ("metric", "mean", "ends"),
    [
        ("latency_p99_ms", 1.5, [0, 3.5]),
        ("fault_failed", 0.5, [0, 2.5]),
        ("traffic_offload", 0.5, [0, 100]),
        ("net_offload", 0.5, [-150, 100]),
    ],
)
def test_an_error_bar_stops_where_its_quantity_must(metric, mean, ends):
    panel = Figure().add_subplot()
    draw_schemes(panel, {("lru", "1"): {metric: SeedMean(2, mean, 2)}}, metric)
    assert panel.collections[0].get_segments()[0][:, 1].tolist() == ends


KEYS = ["network.survive", "testbed.heartbeat"]


def outage(schemes):
    return [
        Row(
            {"scheme": scheme, "network.survive": str(survive), "testbed.heartbeat": str(beat), "seed": "1"},
            "done",
            {"traffic_offload": 0.5, "detect_seconds": 5 * beat + survive, "failed": 0},
        )
        for scheme in schemes
        for survive in (0, 1)
        for beat in (1, 2)
    ]


@pytest.mark.parametrize(("schemes", "titles"), [(["a"], [""]), (["a", "b"], ["scheme = a", "scheme = b"])])
def test_the_user_chooses_the_metrics_and_the_key_of_the_lines(tmp_path, figures, schemes, titles):
    drawn = plot_sweep(
        tmp_path, outage(schemes), plot_choice(["detect_seconds,fault_failed"], "survive", KEYS)
    )
    assert drawn == (
        ["detect_seconds.png", "detect_seconds.pdf"],
        ["No point has fault_failed, so there is no picture of it."],
    )
    panels = figures["detect_seconds"].axes
    assert [panel.get_title() for panel in panels] == titles
    assert panels[0].get_xlabel() == "testbed.heartbeat"
    lines, labels = panels[0].get_legend_handles_labels()
    assert (labels, [list(line.get_ydata()) for line in lines]) == (["0", "1"], [[5, 10], [6, 11]])


def test_each_line_has_its_entry_in_the_legend_however_long_its_name(tmp_path, figures):
    folder = "/a/long/path" * 4
    schemes = [f"{folder}/{part}{folder}/mine.py:{name}" for part, name in ("aA", "aB", "bB")]
    plot_sweep(tmp_path, outage(schemes), plot_choice(["traffic_offload"], "scheme", KEYS))
    (legend,) = figures["traffic_offload"].legends
    assert [text.get_text()[-4:] for text in legend.get_texts()] == ["py:A", "py:B", "py:B"]


def test_failures_are_drawn_unasked_only_if_there_are_any(tmp_path, figures):
    usual = plot_choice([], "scheme", KEYS)
    plot_sweep(tmp_path, outage(["a"]), usual)
    assert list(figures) == ["traffic_offload", "detect_seconds"]
    all_failed = [Row({"scheme": "a", "seed": "1"}, "done", {"failed": 9})]
    assert plot_sweep(tmp_path, all_failed, usual).files == ["failed.png", "failed.pdf"]


@pytest.mark.parametrize(("slowest", "failed", "scale"), [(30, 0, "linear"), (3000, 0.25, "log")])
def test_a_latency_has_its_failures_below_it_and_nothing_near_zero_is_drawn(
    tmp_path, figures, slowest, failed, scale
):
    rows = [
        Row(
            {"scheme": "a", "testbed.rate": rate, "seed": "1"},
            "done",
            {"latency_p95_ms": latency, "failed_share": share, "link_utilization": 0.0004},
        )
        for rate, latency, share in (("1", 10, 0), ("2", slowest, failed))
    ]
    plot_sweep(tmp_path, rows, plot_choice([], "scheme", []))
    assert list(figures) == ["latency_p95_ms"]
    latency, *below = figures["latency_p95_ms"].axes
    assert latency.get_yscale() == scale
    assert [list(panel.lines[0].get_ydata()) for panel in below] == [[0, 25]] * bool(failed)
    assert ("none failed" in latency.get_ylabel()) == (not failed)


@pytest.mark.parametrize(
    ("metrics", "lines", "cause"),
    [
        (["latency_p99"], "scheme", "did you mean 'latency_p99_ms'"),
        ([], "seed", "not a key that this sweep varies"),
    ],
)
def test_an_unknown_metric_or_key_is_refused(metrics, lines, cause):
    with pytest.raises(InputError, match=cause):
        plot_choice(metrics, lines, KEYS)
