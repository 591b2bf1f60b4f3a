import math

import pytest
from matplotlib.figure import Figure

from launch.plots.style import Gallery
from launch.plots.sweep import draw_schemes, plot_choice, plot_sweep
from launch.results.labels import Labels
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
        Gallery(),
        panel,
        {("lru", value): {"net_offload": SeedMean(1, 0.5, None)} for value in values},
        "net_offload",
    )
    assert list(panel.lines[0].get_xdata()) == pytest.approx(places)
    assert panel.get_xscale() == scale


@pytest.mark.parametrize(("values", "slanted"), [("50ms 100ms 200ms 400ms", True), ("1s 2s 4s 8s", False)])
def test_labels_that_would_touch_are_slanted(values, slanted):
    panel = Figure().add_subplot()
    means = {("lru", value): {"net_offload": SeedMean(1, 0.5, None)} for value in values.split()}
    draw_schemes(Gallery(), panel, means, "net_offload")
    assert [label.get_rotation() > 0 for label in panel.get_xticklabels()] == [slanted] * 4


def test_a_mean_has_its_interval_and_a_failed_point_leaves_a_gap():
    panel = Figure().add_subplot()
    draw_schemes(
        Gallery(),
        panel,
        {("lru", "2"): {}, ("lru", "1"): {"net_offload": SeedMean(3, 0.5, 0.1)}},
        "net_offload",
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
    draw_schemes(Gallery(), panel, {("lru", "1"): {metric: SeedMean(2, mean, 2)}}, metric)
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


@pytest.mark.parametrize(("schemes", "titles"), [(["a"], [""]), (["a", "b"], ["Scheme: a", "Scheme: b"])])
def test_the_user_chooses_the_metrics_and_the_key_of_the_lines(tmp_path, figures, schemes, titles):
    gallery, choice = Gallery(tmp_path), plot_choice(["detect_seconds,fault_failed"], "survive", KEYS)
    assert plot_sweep(gallery, outage(schemes), choice) == [
        "No point has fault_failed, so there is no picture of it."
    ]
    assert gallery.files == ["detect_seconds.png", "detect_seconds.pdf"]
    panels = figures["detect_seconds"].axes
    assert [panel.get_title() for panel in panels] == titles
    assert panels[0].get_xlabel() == "Heartbeat interval (s)"
    lines, labels = panels[0].get_legend_handles_labels()
    assert (labels, [list(line.get_ydata()) for line in lines]) == (["0", "1"], [[5, 10], [6, 11]])


def test_each_line_has_its_entry_in_the_legend_however_long_its_name(tmp_path, figures):
    folder = "/a/long/path" * 4
    schemes = [f"{folder}/{part}{folder}/mine.py:{name}" for part, name in ("aA", "aB", "bB")]
    plot_sweep(Gallery(tmp_path), outage(schemes), plot_choice(["traffic_offload"], "scheme", KEYS))
    (legend,) = figures["traffic_offload"].legends
    assert [text.get_text()[-4:] for text in legend.get_texts()] == ["py:A", "py:B", "py:B"]


def test_failures_are_drawn_unasked_only_if_there_are_any(tmp_path, figures):
    usual = plot_choice([], "scheme", KEYS)
    plot_sweep(Gallery(tmp_path), outage(["a"]), usual)
    assert list(figures) == ["traffic_offload", "detect_seconds"]
    all_failed = [Row({"scheme": "a", "seed": "1"}, "done", {"failed": 9})]
    plot_sweep(gallery := Gallery(tmp_path), all_failed, usual)
    assert gallery.files == ["failed.png", "failed.pdf"]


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
    plot_sweep(Gallery(tmp_path), rows, plot_choice([], "scheme", []))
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


def test_the_fields_usual_names_for_hit_ratios_are_accepted():
    assert plot_choice(["Hit_Ratio,byte_hit_ratio"], "scheme", KEYS).metrics == (
        "supported_requests",
        "traffic_offload",
    )


def test_a_label_renames_a_scheme_a_key_a_value_and_a_metric(tmp_path, figures):
    labels = Labels(["a=b", "b=a", "heartbeat=Beat", "1=one", "byte_hit_ratio=Saved"])
    plot_sweep(
        Gallery(tmp_path, labels=labels),
        outage(["a", "b", "c"]),
        plot_choice(["traffic_offload"], "heartbeat", KEYS),
    )
    figure = figures["traffic_offload"]
    assert [panel.get_title() for panel in figure.axes] == ["Scheme: b", "Scheme: a", "Scheme: c"]
    assert figure.legends[0].get_title().get_text() == "Beat (s)"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["one", "2"]
    assert figure.axes[0].get_ylabel() == "Saved (%)"

    labels = Labels(["a=b", "b=a", "Scheme: c=Third"])
    plot_sweep(
        Gallery(tmp_path, labels=labels), outage(["a", "b"]), plot_choice(["traffic_offload"], "scheme", KEYS)
    )
    assert [text.get_text() for text in figures["traffic_offload"].legends[0].get_texts()] == ["b", "a"]
    assert list(labels.unused()) == [
        "--label 'Scheme: c=Third' names nothing that is shown; did you mean 'scheme'?"
    ]
